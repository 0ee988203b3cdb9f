"""A model as an OpenSpiel game, with what its players see as strings and as tensors."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.game_types import game_type
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.kinds import Model
from openspiel_hsvi.models.names import labels
from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.errors import InputError

_CHANCE = int(pyspiel.PlayerId.CHANCE)
_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_UNDRAWN = -1
# OpenSpiel adds lengths in 32 bits.
_MAX_STEPS = 2**28


class Moment(NamedTuple):
    """All that a state holds. It is immutable, so that clones can share it."""

    world: int  # _UNDRAWN before the start is drawn
    player: int = _CHANCE
    histories: tuple[PrivateHistory, ...] = ((), ())
    chosen: tuple[int, ...] = ()  # the actions of this step so far
    earned: float = 0.0  # by player 0, discounted
    reward: float = 0.0  # the part of it that the last move brought

    @property
    def step(self) -> int:
        return len(self.histories[0])

    def __deepcopy__(self, memo: dict) -> "Moment":
        return self


class ModelGame(pyspiel.Game):
    """A model as a turn-based game. In each step player 0 acts, then player 1, and then chance.

    Player 1 does not see player 0's action. A player whose only action is None is passed over, and
    so is a chance move that changes nothing.
    """

    def __init__(
        self, model: Model, dynamics: Dynamics, name: str, parameters: dict[str, Any]
    ) -> None:
        self.model, self.dynamics, self._identity = model, dynamics, (name, parameters)
        self.vocabulary = Vocabulary(dynamics)
        self.starts = np.flatnonzero(dynamics.start).tolist()
        steps, rewards = dynamics.steps_worth(), dynamics.outcome_rewards
        # The range holds both players' returns, and allows for rounding in their sums.
        largest = float(np.abs(rewards).max(initial=0.0)) * steps * (1 + 1e-12)
        self._max_steps = min(
            _MAX_STEPS if dynamics.length is None else dynamics.length, _MAX_STEPS
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=max(1, *map(len, dynamics.actions)),
            max_chance_outcomes=int(np.diff(dynamics.starts).max(initial=len(self.starts))),
            num_players=2,
            min_utility=-largest,
            max_utility=largest,
            utility_sum=0.0,
            max_game_length=2 * self._max_steps,
        )
        super().__init__(game_type(name, dynamics.length is not None), info, parameters)

    def new_initial_state(self) -> "ModelState":
        is_known = len(self.starts) == 1
        moment = self._settled(Moment(self.starts[0])) if is_known else Moment(_UNDRAWN)
        return ModelState(self, moment)

    def max_chance_nodes_in_history(self) -> int:
        return self._max_steps + 1

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "ModelObserver":
        return ModelObserver(self.vocabulary, iig_obs_type, params)

    def __reduce__(self) -> tuple:
        return ModelGame, (self.model, self.dynamics, *self._identity)

    def information_key(self, player: int, history: PrivateHistory) -> str:
        """The player's information-state string when it is to act after its history."""
        kind = pyspiel.IIGObservationType(perfect_recall=True)
        return self.vocabulary.describe(Moment(_UNDRAWN, player, (history,) * 2), player, kind)

    def state_after(self, world: int, outcomes: list[int], player: int) -> "ModelState":
        """The state at the player's next turn, after some outcomes from a first world state."""
        game, play = self.dynamics, self.new_initial_state()
        if len(self.starts) > 1:
            play.apply_action(self.starts.index(world))
        for outcome in outcomes:
            joint, step = game.outcome_joints[outcome], play.moment.step
            while play.moment.step == step:
                mover = play.current_player()
                if play.is_chance_node():
                    play.apply_action(outcome - int(game.starts[joint]))
                else:
                    play.apply_action(game.menu(world, mover)[game.joint_choices[mover, joint]])
            world = int(game.next_states[outcome])
        if play.current_player() != player:
            play.apply_action(play.legal_actions()[0])
        return play

    def chance_outcomes(self, moment: Moment) -> list[tuple[int, float]]:
        game = self.dynamics
        if moment.world == _UNDRAWN:
            return list(enumerate(game.start[self.starts].tolist()))
        joint = game.joint_action(moment.world, *moment.chosen)
        return list(
            enumerate(game.probabilities[game.starts[joint] : game.starts[joint + 1]].tolist())
        )

    def after(self, moment: Moment, action: int) -> Moment:
        if moment.world == _UNDRAWN:
            return self._settled(Moment(self.starts[action]))
        if moment.player == _CHANCE:
            return self._resolved(moment, action)
        moment = self._settled(moment._replace(chosen=(*moment.chosen, action), reward=0.0))
        if moment.player != _CHANCE:
            return moment
        game = self.dynamics
        joint = game.joint_action(moment.world, *moment.chosen)
        if game.starts[joint + 1] - game.starts[joint] == 1:
            return self._resolved(moment, 0)
        if moment.step + 1 == game.horizon:  # What is observed after the last step is of no use.
            reward = game.discount**moment.step * float(game.rewards[joint])
            return moment._replace(player=_TERMINAL, earned=moment.earned + reward, reward=reward)
        return moment

    def _resolved(self, moment: Moment, outcome: int) -> Moment:
        game = self.dynamics
        outcome += int(game.starts[game.joint_action(moment.world, *moment.chosen)])
        seen = game.outcome_observations[:, outcome].tolist()
        histories = tuple((*moment.histories[p], (moment.chosen[p], seen[p])) for p in (0, 1))
        reward = game.discount**moment.step * float(game.outcome_rewards[outcome])
        world, earned = int(game.next_states[outcome]), moment.earned + reward
        return self._settled(Moment(world, _CHANCE, histories, (), earned, reward))

    def _settled(self, moment: Moment) -> Moment:
        """The moment with the player who is to move."""
        game, chosen = self.dynamics, moment.chosen
        if moment.step == game.horizon or not game.menu(moment.world, 0):
            return moment._replace(player=_TERMINAL)
        for player in range(len(chosen), 2):
            menu = game.menu(moment.world, player)
            if len(menu) > 1 or game.actions[player][menu[0]] is not None:
                return moment._replace(player=player, chosen=chosen)
            chosen += menu
        return moment._replace(player=_CHANCE, chosen=chosen)


class ModelState(pyspiel.State):
    """A state of a `ModelGame`."""

    def __init__(self, game: ModelGame, moment: Moment) -> None:
        super().__init__(game)
        self.moment = moment

    def current_player(self) -> int:
        return self.moment.player

    def is_terminal(self) -> bool:
        return self.moment.player == _TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(self.get_game().dynamics.menu(self.moment.world, player))

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self.get_game().chance_outcomes(self.moment)

    def _apply_action(self, action: int) -> None:
        if action not in self.legal_actions():
            raise pyspiel.SpielError(f"action {action} is not among {self.legal_actions()}")
        self.moment = self.get_game().after(self.moment, int(action))

    def _action_to_string(self, player: int, action: int) -> str:
        if player == _CHANCE:
            return f"outcome {action}"
        return self.get_game().vocabulary.actions[player][action]

    def returns(self) -> list[float]:
        is_paid = self.is_terminal() or self.get_game().dynamics.length is None
        return [self.moment.earned, -self.moment.earned] if is_paid else [0.0, 0.0]

    def rewards(self) -> list[float]:
        if self.get_game().dynamics.length is None:
            return [self.moment.reward, -self.moment.reward]
        return self.returns()

    def __str__(self) -> str:
        moment, names = self.moment, self.get_game().vocabulary
        if moment.world == _UNDRAWN:
            return "start"
        lines = [f"state {names.states[moment.world]} at step {moment.step}"]
        lines += [names.recall(moment, player) for player in (0, 1)]
        return "\n".join([*lines, f"history: {self.history_str()}"])


class Part(NamedTuple):
    """The private or the public part of one player's observations."""

    labels: tuple[str, ...]
    numbers: tuple[int, ...]  # for each observation, the place of its part in `labels`


class Vocabulary:
    """A game's labels, each made at its first use."""

    def __init__(self, game: Dynamics) -> None:
        self.game = game

    @cached_property
    def states(self) -> tuple[str, ...]:
        return labels(self.game.states)

    @cached_property
    def actions(self) -> list[tuple[str, ...]]:
        return list(map(labels, self.game.actions))

    @cached_property
    def private(self) -> list[Part]:
        parts = [[seen.private for seen in own] for own in self.game.observations]
        return [_part(own, own) for own in parts]

    @cached_property
    def public(self) -> list[Part]:
        parts = [[seen.public for seen in own] for own in self.game.observations]
        return [_part(own, parts[0]) for own in parts]

    def describe(self, moment: Moment, player: int, kind: Any) -> str:
        """What an observer of the given `IIGObservationType` shows to the player."""
        since = _since(moment, kind)
        parts = [f"step {moment.step}"]
        parts += [self.recall(moment, shown, since) for shown in _shown(player, kind)]
        if kind.public_info and self.game.is_factored:
            names, numbers = self.public[player]
            seen = [names[numbers[z]] for _, z in moment.histories[player][since:]]
            parts.append(" ".join(["public:", *seen]))
        return " | ".join(parts)

    def recall(self, moment: Moment, player: int, since: int = 0) -> str:
        """The player's actions and private observations from a step on."""
        actions, (names, numbers) = self.actions[player], self.private[player]
        words = [f"{actions[a]}:{names[numbers[z]]}" for a, z in moment.histories[player][since:]]
        words += [actions[action] for action in moment.chosen[player : player + 1]]
        return " ".join([f"player {player}:", *words])


def _part(values: list[Any], everything: list[Any]) -> Part:
    numbers = {value: number for number, value in enumerate(dict.fromkeys(everything))}
    return Part(labels(numbers), tuple(numbers[value] for value in values))


def _since(moment: Moment, kind: Any) -> int:
    return 0 if kind.perfect_recall else max(moment.step - 1, 0)


def _shown(player: int, kind: Any) -> tuple[int, ...]:
    """The players whose private information is shown."""
    if kind.private_info == pyspiel.PrivateInfoType.NONE:
        return ()
    return (0, 1) if kind.private_info == pyspiel.PrivateInfoType.ALL_PLAYERS else (player,)


class ModelObserver:
    """An OpenSpiel observer, which shows the whole past with perfect recall, or else one step.

    The tensor is one-hot throughout. An endless game has none with perfect recall.
    """

    def __init__(self, vocabulary: Vocabulary, kind: Any, parameters: Any) -> None:
        if parameters:
            raise InputError(f"the observer takes no parameters, and got {parameters}. Drop them.")
        self._names, game = vocabulary, vocabulary.game
        self._kind = kind = kind or pyspiel.IIGObservationType(perfect_recall=False)
        self._rows = game.length if kind.perfect_recall else 1
        shapes: dict[str, tuple[int, ...]] = {}
        if self._rows is not None:
            shapes["step"] = (1 if game.length is None else game.length + 1,)
            if kind.public_info and game.is_factored:
                shapes["public"] = self._rows, len(vocabulary.public[0].labels)
            if count := len(_shown(0, kind)):
                actions = max(map(len, game.actions))
                shapes["player"] = (2,)
                shapes["choice"] = count, actions
                shapes["actions"] = count, self._rows, actions
                shapes["private"] = (
                    count,
                    self._rows,
                    max(len(p.labels) for p in vocabulary.private),
                )
        sizes = [int(np.prod(shape)) for shape in shapes.values()]
        self.tensor = np.zeros(sum(sizes), np.float32) if shapes else None
        pieces = [] if self.tensor is None else np.split(self.tensor, np.cumsum(sizes)[:-1])
        self.dict = {name: p.reshape(shapes[name]) for name, p in zip(shapes, pieces, strict=True)}

    def set_from(self, state: ModelState, player: int) -> None:
        if self.tensor is None:
            return
        self.tensor.fill(0)
        moment, names, pieces = state.moment, self._names, self.dict
        since = _since(moment, self._kind)
        pieces["step"][min(moment.step, len(pieces["step"]) - 1)] = 1
        if "public" in pieces:
            for row, (_, seen) in enumerate(moment.histories[0][since:]):
                pieces["public"][row, names.public[0].numbers[seen]] = 1
        for place, shown in enumerate(_shown(player, self._kind)):
            pieces["player"][player] = 1
            pieces["choice"][place, list(moment.chosen[shown : shown + 1])] = 1
            for row, (action, seen) in enumerate(moment.histories[shown][since:]):
                pieces["actions"][place, row, action] = 1
                pieces["private"][place, row, names.private[shown].numbers[seen]] = 1

    def recalled(
        self, player: int, paths: Ints, actions: Ints, observations: Ints
    ) -> NDArray[np.float32]:
        """The tensors of many histories, each at the player's own turn.

        A row of `paths` has each step's place in `actions` and `observations`, and then -1.
        """
        names, sizes = self._names, [piece.size for piece in self.dict.values()]
        firsts = dict(zip(self.dict, offsets(sizes).tolist(), strict=False))
        tensors = np.zeros((len(paths), sum(sizes)), np.float32)
        lengths = (paths >= 0).sum(axis=1)
        tensors[np.arange(len(paths)), firsts["step"] + lengths.clip(max=sizes[0] - 1)] = 1
        if not self._kind.perfect_recall:  # The last step alone. Without one, this takes a -1.
            paths = np.take_along_axis(paths, lengths[:, None] - 1, 1) if paths.size else paths
        tensors[:, firsts["player"] + player] = 1
        hot = {"actions": actions, "private": np.array(names.private[player].numbers)[observations]}
        if "public" in firsts:
            hot["public"] = np.array(names.public[player].numbers)[observations]
        rows, steps = np.nonzero(paths >= 0)
        taken, starts = paths[rows, steps], rows * sum(sizes)
        for name, places in hot.items():
            columns = firsts[name] + steps * self.dict[name].shape[-1] + places[taken]
            tensors.reshape(-1)[starts + columns] = 1
        return tensors

    def string_from(self, state: ModelState, player: int) -> str:
        return self._names.describe(state.moment, player, self._kind)
