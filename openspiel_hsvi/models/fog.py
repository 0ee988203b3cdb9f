"""Factored-observation games (Kovařík, Schmid, Burch, Bowling and Lisý, 2019, sections 2 and 4)."""

import abc
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from openspiel_hsvi.errors import InputError

# World states, actions and observations may be any hashable values.
JointAction = tuple[Any, Any]
# One player's (action, private observation, public observation) at each step so far.
InformationState = tuple[tuple[Any, Any, Any], ...]


@dataclass(frozen=True)
class Transition:
    """One outcome of a joint action."""

    state: Any
    probability: float = 1.0
    reward: float = 0.0  # to player 0
    public: Any = None  # what both players observe
    private: tuple[Any, Any] = (None, None)  # what each player alone observes


class FOG(abc.ABC):
    """A two-player zero-sum game in which each observation has a public and a private part.

    Both players act in every world state that is not terminal; one who has no choice has the single
    action None. Subclass it with the three abstract methods, or use `from_table`.
    """

    @abc.abstractmethod
    def initial_state(self) -> Any:
        """The world state in which the game starts."""

    @abc.abstractmethod
    def legal_actions(self, state: Any, player: int) -> Sequence[Any]:
        """The player's actions. In a terminal state neither player has any."""

    @abc.abstractmethod
    def transitions(self, state: Any, actions: JointAction) -> Sequence[Transition]:
        """The outcomes of a joint action, with probabilities that sum to 1."""

    @staticmethod
    def from_table(
        initial_state: Hashable, table: Mapping[Any, Mapping[JointAction, Sequence[Transition]]]
    ) -> "FOG":
        """The game with the transitions `table[state][actions]`. A terminal state has `{}`."""
        return _TableFOG(initial_state, table)

    def is_terminal(self, state: Any) -> bool:
        return not self.legal_actions(state, 0)

    def joint_actions(self, state: Any) -> list[JointAction]:
        return list(itertools.product(self.legal_actions(state, 0), self.legal_actions(state, 1)))

    def reward(self, state: Any, actions: JointAction) -> float:
        """The expected reward of a joint action, to player 0."""
        return sum(step.probability * step.reward for step in self.transitions(state, actions))

    def public_tree(self) -> "PublicState":
        """The root of the public tree. Its nodes are built as they are asked for."""
        return PublicState(self, (), (History(self.initial_state(), 1.0, 0.0, ((), ())),))

    def subgame(
        self,
        public_state: "PublicState",
        reach: Sequence[Mapping[InformationState, float]] | None = None,
    ) -> "FOG":
        """The game that starts at a public state.

        Its first step draws a history, and shows each player its information state. A history's
        weight is its chance times `reach[player][information state]` for both players. Left out,
        every reach is 1; in a mapping, a missing one is 0. Rewards earned earlier are not counted.
        """
        weights = []
        for history in public_state.histories:
            ranges = zip(reach or (), history.information_states, strict=False)
            weights.append(history.chance * math.prod(own.get(key, 0.0) for own, key in ranges))
        total = sum(weights)
        if not (0 < total < math.inf and min(weights) >= 0):
            raise InputError(
                "the reach must be non-negative, and positive for some history of the public "
                "state. Key it by the public state's information_states(player)."
            )
        entries = [
            Transition(
                h.state, weight / total, 0.0, public_state.observations, h.information_states
            )
            for h, weight in zip(public_state.histories, weights, strict=True)
            if weight > 0
        ]
        return _Subgame(self, entries)


@dataclass(frozen=True)
class History:
    """One way to reach a world state."""

    state: Any
    chance: float  # the product of the transitions' probabilities
    reward: float  # their sum of rewards, to player 0
    information_states: tuple[InformationState, InformationState]

    def extended(self, actions: JointAction, step: Transition) -> "History":
        first, second = (
            (*past, (actions[player], step.private[player], step.public))
            for player, past in enumerate(self.information_states)
        )
        chance, reward = self.chance * step.probability, self.reward + step.reward
        return History(step.state, chance, reward, (first, second))


@dataclass(frozen=True)
class PublicState:
    """A node of the public tree: a sequence of public observations, and the histories with it."""

    game: FOG = field(repr=False)
    observations: tuple[Any, ...]
    histories: tuple[History, ...] = field(repr=False)

    def information_states(self, player: int) -> list[InformationState]:
        return list(dict.fromkeys(history.information_states[player] for history in self.histories))

    def children(self) -> dict[Any, "PublicState"]:
        """The public state after each public observation that can come next."""
        groups = defaultdict(list)
        for history in self.histories:
            for actions in self.game.joint_actions(history.state):
                for step in checked_transitions(self.game, history.state, actions):
                    groups[step.public].append(history.extended(actions, step))
        return {
            public: PublicState(self.game, (*self.observations, public), tuple(histories))
            for public, histories in groups.items()
        }

    def walk(self) -> Iterator["PublicState"]:
        """This public state and all that extend it, depth first."""
        stack = [self]
        while stack:
            public_state = stack.pop()
            yield public_state
            stack.extend(reversed(public_state.children().values()))


def checked_transitions(game: FOG, state: Any, actions: JointAction) -> list[Transition]:
    """The outcomes that can happen."""
    steps = _listed(game.transitions(state, actions))
    _require_distribution(state, actions, steps)
    return [step for step in steps if step.probability > 0]


def _listed(steps: Any) -> list[Any]:
    """A list for `_require_distribution` to check. A lone `Transition` counts as a list of one."""
    return list(steps) if isinstance(steps, Iterable) else [steps]


def _require_distribution(state: Any, actions: JointAction, steps: Sequence[Transition]) -> None:
    def refuse(fault: str) -> InputError:
        return InputError(f"the transitions from state {state!r} under {actions!r} {fault}")

    for step in steps:
        if not isinstance(step, Transition):
            raise refuse(f"include {step!r}. Give a list of Transition objects.")
        if not (isinstance(step.reward, numbers.Real) and math.isfinite(step.reward)):
            raise refuse("have a reward that is not finite. Give one number, for player 0.")
        if not (isinstance(step.private, tuple | list) and len(step.private) == 2):
            raise refuse(f"have private={step.private!r}. Give a pair, with one for each player.")
    chances = [step.probability for step in steps]
    are_real = all(isinstance(chance, numbers.Real) for chance in chances)
    if not (are_real and abs(sum(chances) - 1) <= 1e-6 and min(chances) >= 0):
        raise refuse(f"have the probabilities {chances}. They must be non-negative and sum to 1.")


class _TableFOG(FOG):
    def __init__(
        self, initial_state: Any, table: Mapping[Any, Mapping[JointAction, Sequence[Transition]]]
    ) -> None:
        self._initial_state = initial_state
        self._table = {
            state: {actions: _listed(steps) for actions, steps in row.items()}
            for state, row in table.items()
        }
        self._require_known(initial_state)
        for state, row in self._table.items():
            if not all(isinstance(actions, tuple) and len(actions) == 2 for actions in row):
                raise InputError(
                    f"state {state!r} has a joint action that is not a pair. "
                    "Give one action for each player, with None for one who has no choice."
                )
            for actions in self.joint_actions(state):
                if actions not in row:
                    raise InputError(
                        f"state {state!r} has no transitions under {actions!r}. "
                        "List every pair of the players' actions."
                    )
                _require_distribution(state, actions, row[actions])
                for step in row[actions]:
                    self._require_known(step.state)

    def _require_known(self, state: Any) -> None:
        if state not in self._table:
            raise InputError(
                f"state {state!r} is not in the table. If it is terminal, give it {{}}."
            )

    def initial_state(self) -> Any:
        return self._initial_state

    def legal_actions(self, state: Any, player: int) -> Sequence[Any]:
        return list(dict.fromkeys(actions[player] for actions in self._table[state]))

    def transitions(self, state: Any, actions: JointAction) -> Sequence[Transition]:
        return self._table[state][actions]


class _Subgame(FOG):
    """A game behind a first step of chance, from a world state that is the subgame itself."""

    def __init__(self, game: FOG, entries: Sequence[Transition]) -> None:
        self._game, self._entries = game, entries

    def initial_state(self) -> Any:
        return self

    def legal_actions(self, state: Any, player: int) -> Sequence[Any]:
        return [None] if state is self else self._game.legal_actions(state, player)

    def transitions(self, state: Any, actions: JointAction) -> Sequence[Transition]:
        return self._entries if state is self else self._game.transitions(state, actions)
