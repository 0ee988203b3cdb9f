"""What a player knows in an OpenSpiel game: its keys, and a `Position` that carries its memory."""

import random
import re
from collections.abc import Callable
from dataclasses import dataclass

import pyspiel

from openspiel_hsvi.adapters.playing import vast_deal_at
from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.runtime.errors import InputError

# The move of a player who has no legal action at a simultaneous node.
IDLE = int(pyspiel.INVALID_ACTION)
# The short name of what `pyspiel.convert_to_turn_based` returns.
TURN_BASED = "turn_based_simultaneous_game"

# How C++ games, and Python games without an observer, say that they have no strings.
_NO_STRINGS = r"(?i)not implemented|unimplemented|make_py_observer|string_from|NoneType"
# A game may deal for ever.
_MAX_DEALS = 10_000

# What each player has gathered on the way to a state.
Memory = tuple[str, ...]


class Information:
    """The game's own information-state strings. Subclasses stand in where those will not do."""

    description = "information-state strings"
    # Whether keys depend on the `Memory`.
    remembers = False

    def start(self, num_players: int) -> Memory:
        return ("",) * num_players

    def observe(self, memory: Memory, state: pyspiel.State) -> Memory:
        """The memory on arriving at `state`."""
        return memory

    def act(self, memory: Memory, state: pyspiel.State, player: int, action: int) -> Memory:
        """The memory after `player`, who may be chance, chooses `action` at `state`."""
        return memory

    def key(self, memory: Memory, state: pyspiel.State, player: int) -> str:
        """The player's information state, as a string."""
        return state.information_state_string(player)


class RestoredRecall(Information):
    """The string now, and the strings and actions at all the player's earlier decisions."""

    description = "information-state strings, with recall restored"
    remembers = True

    def act(self, memory: Memory, state: pyspiel.State, player: int, action: int) -> Memory:
        if player < 0:
            return memory
        return _extended(memory, player, f"{state.information_state_string(player)!r} {action}\n")

    def key(self, memory: Memory, state: pyspiel.State, player: int) -> str:
        return memory[player] + repr(state.information_state_string(player))


class Histories(Information):
    """The whole history, which all players see in a game of perfect information."""

    description = "histories"

    def key(self, memory: Memory, state: pyspiel.State, player: int) -> str:
        return state.history_str()


class Observations(Information):
    """The player's observations at every state so far, and its own actions."""

    description = "actions and observation strings"
    remembers = True

    def observe(self, memory: Memory, state: pyspiel.State) -> Memory:
        return tuple([f"{own}{state.observation_string(p)!r}\n" for p, own in enumerate(memory)])

    def act(self, memory: Memory, state: pyspiel.State, player: int, action: int) -> Memory:
        return memory if player < 0 else _extended(memory, player, f"{action}\n")

    def key(self, memory: Memory, state: pyspiel.State, player: int) -> str:
        return memory[player]


def choose_information(game: pyspiel.Game, name: str, restore_recall: bool) -> Information:
    """The best source of keys that the game has. It is asked, since its flags can be wrong."""
    state = game.new_initial_state()
    if (deal := vast_deal_at(state)) is not None:
        state.apply_action(deal.draw(random.Random(0)))
    for _ in range(_MAX_DEALS):
        if not (state.is_chance_node() and (outcomes := state.chance_outcomes())):
            break
        state.apply_action(max(outcomes, key=lambda outcome: outcome[1])[0])
    player = max(state.current_player(), 0)
    if state.is_terminal():
        player, state = 0, game.new_initial_state()

    # A state with so many deals behind it may take seconds to describe.
    is_dealing = state.is_chance_node() and state.move_number() >= _MAX_DEALS
    is_trusted = is_dealing and game.get_type().provides_information_state_string
    if is_trusted or _answers(state.information_state_string, player):
        return RestoredRecall() if restore_recall else Information()
    kinds = pyspiel.GameType.Information
    if game.get_type().information == kinds.PERFECT_INFORMATION:
        return Histories()
    if _answers(state.observation_string, player):
        return Observations()
    raise InputError(
        f"{name} has imperfect information, but neither information-state strings nor observation "
        "strings, so what its players know is undefined. Give the game either kind of string."
    )


def has_strings(game: pyspiel.Game) -> bool:
    return type(choose_information(game, str(game), restore_recall=False)) is Information


def view(state: pyspiel.State, player: int) -> str:
    """What a person in the player's seat may be shown."""
    kinds, game_type = pyspiel.GameType, state.get_game().get_type()
    if game_type.short_name == TURN_BASED:
        return view(state.simultaneous_game_state(), player)
    if game_type.information == kinds.Information.PERFECT_INFORMATION:
        return str(state)
    if _answers(state.information_state_string, player):
        return state.information_state_string(player)
    return state.observation_string(player)


def _answers(describe: Callable[[int], str], player: int) -> bool:
    try:
        with quiet_errors():
            describe(player)
    except (RuntimeError, AttributeError) as error:
        if isinstance(error, NotImplementedError) or re.search(_NO_STRINGS, str(error)):
            return False
        raise
    return True


def _extended(memory: Memory, player: int, text: str) -> Memory:
    extended = list(memory)
    extended[player] += text
    return tuple(extended)


@dataclass(frozen=True, slots=True)
class Position:
    """An immutable state in turn-based form, with what the players remember.

    At a simultaneous node the players choose in their order, unseen by each other.
    """

    information: Information
    state: pyspiel.State
    memory: Memory
    chosen: tuple[int, ...] = ()  # so far, at a simultaneous node

    @classmethod
    def initial(cls, game: pyspiel.Game, information: Information) -> "Position":
        memory = information.start(game.num_players())
        return cls._arrive(information, game.new_initial_state(), memory)

    @classmethod
    def replay(
        cls, game: pyspiel.Game, information: Information, state: pyspiel.State
    ) -> "Position":
        """The position that has the history of `state`, a state of `game` in any of its forms."""
        position = cls.initial(game, information)
        for action in moves_of(state):
            if action not in position.legal_actions():
                raise LookupError(action)
            position = position.child(action)
        return position

    @classmethod
    def _arrive(cls, information: Information, state: pyspiel.State, memory: Memory) -> "Position":
        if not state.is_terminal():
            memory = information.observe(memory, state)
        return cls(information, state, memory)._past_idle_player()

    @property
    def player(self) -> int:
        if self.state.is_simultaneous_node():
            return len(self.chosen)
        return self.state.current_player()

    def legal_actions(self) -> list[int]:
        if self.state.is_simultaneous_node():
            return self.state.legal_actions(self.player)
        return self.state.legal_actions()

    def key(self, player: int) -> str:
        return self.information.key(self.memory, self.state, player)

    def child(self, action: int) -> "Position":
        information, state = self.information, self.state
        memory = self.memory
        if action != IDLE:
            memory = information.act(memory, state, self.player, action)
        if not state.is_simultaneous_node():
            return self._arrive(information, state.child(action), memory)
        if len(chosen := (*self.chosen, action)) < len(memory):
            return Position(information, state, memory, chosen)._past_idle_player()
        state = state.clone()
        state.apply_actions(list(chosen))
        return self._arrive(information, state, memory)

    def _past_idle_player(self) -> "Position":
        is_idle = self.state.is_simultaneous_node() and not self.legal_actions()
        return self.child(IDLE) if is_idle else self

    def __deepcopy__(self, memo: dict) -> "Position":
        # OpenSpiel clones a Python state by a deep copy, which would pickle the state within.
        return self


def moves_of(state: pyspiel.State) -> list[int]:
    """The actions that lead to a state, as they are in its game's turn-based form."""
    form = state.get_game()
    history = state.history()[len(form.new_initial_state().history()) :]
    if form.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return _without_idle_moves(form, history)
    return history


def _without_idle_moves(game: pyspiel.Game, history: list[int]) -> list[int]:
    """A history without the arbitrary entries of players who had no action in a joint move."""
    state, moves, done = game.new_initial_state(), [], 0
    while done < len(history):
        if state.is_simultaneous_node():
            actions = history[done : done + game.num_players()]
            moves += [action for p, action in enumerate(actions) if state.legal_actions(p)]
            state.apply_actions(actions)
        else:
            actions = history[done : done + 1]
            moves += actions
            state.apply_action(actions[0])
        done += len(actions)
    return moves
