"""A state in turn-based form, together with what the players remember."""

from dataclasses import dataclass

import pyspiel

from openspiel_hsvi.adapters.information import IDLE, Information, Memory


@dataclass(frozen=True, slots=True)
class Position:
    """Immutable. At a simultaneous node player 0 chooses first, unseen by player 1."""

    information: Information
    state: pyspiel.State
    memory: Memory
    chosen: tuple[int, ...] = ()  # so far, at a simultaneous node

    @classmethod
    def initial(cls, game: pyspiel.Game, information: Information) -> "Position":
        return cls._arrive(information, game.new_initial_state(), information.start())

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
        if not self.chosen:
            return Position(information, state, memory, (action,))._past_idle_player()
        state = state.clone()
        state.apply_actions([*self.chosen, action])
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
    """A simultaneous game's history holds an arbitrary entry for a player who has no action."""
    state, moves, done = game.new_initial_state(), [], 0
    while done < len(history):
        if state.is_simultaneous_node():
            actions = history[done : done + 2]
            moves += [action for p, action in enumerate(actions) if state.legal_actions(p)]
            state.apply_actions(actions)
        else:
            actions = history[done : done + 1]
            moves += actions
            state.apply_action(actions[0])
        done += len(actions)
    return moves
