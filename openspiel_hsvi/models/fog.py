"""Factored-observation games (Kovařík, Schmid, Burch, Bowling and Lisý, 2019, sections 2 and 4)."""

import abc
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from openspiel_hsvi.runtime.errors import InputError

# World states, actions and observations may be any hashable values.
JointAction = tuple[Any, Any]
# One player's (action, private observation, public observation) at each step so far.
InformationState = tuple[tuple[Any, Any, Any], ...]


@dataclass(frozen=True)
class Transition:
    """One outcome of a joint action in a `FOG`. States and observations are any hashable values.

    Attributes:
        state: The next world state.
        probability: The chance of this outcome, given the world state and the joint action.
        reward: What the step pays player 0. Player 1 gets its negative.
        public: What both players observe.
        private: What player 0 alone observes, and what player 1 alone observes.
    """

    state: Any
    probability: float = 1.0
    reward: float = 0.0
    public: Any = None
    private: tuple[Any, Any] = (None, None)


class FOG(abc.ABC):
    """A factored-observation game: each observation has a public and a private part.

    The game has two players and is zero-sum. Both act in every world state that is not terminal;
    one who has no choice has the single action None. States, actions and observations are any
    hashable values. Subclass it with `initial_state`, `legal_actions` and `transitions`, or use
    `from_table`.

    Example:
        Player 0 hides a coin, and pays 1 if player 1 guesses its side.

        >>> import openspiel_hsvi as hsvi
        >>> table = {"hide": {}, "over": {}}
        >>> for side in "HT":
        ...     table["hide"][side, None] = [hsvi.Transition(side)]
        ...     table[side] = {
        ...         (None, guess): [hsvi.Transition("over", reward=-(guess == side))]
        ...         for guess in "HT"
        ...     }
        >>> result = hsvi.solve(hsvi.FOG.from_table("hide", table))
        >>> result.lower_bound <= -0.5 <= result.upper_bound
        True
    """

    @abc.abstractmethod
    def initial_state(self) -> Any:
        """The start of the game.

        Returns:
            The world state in which the game starts.
        """

    @abc.abstractmethod
    def legal_actions(self, state: Any, player: int) -> Sequence[Any]:
        """A player's actions. They must be the same in states that it cannot tell apart.

        Args:
            state: A world state.
            player: 0 or 1.

        Returns:
            The actions: `[None]` if the player has no choice, and none in a terminal state.
        """

    @abc.abstractmethod
    def transitions(self, state: Any, actions: JointAction) -> Sequence[Transition]:
        """The outcomes of a joint action.

        Args:
            state: A world state that is not terminal.
            actions: A legal action of player 0, and one of player 1.

        Returns:
            A `Transition` for each outcome, with probabilities that sum to 1.
        """

    @staticmethod
    def from_table(
        initial_state: Hashable, table: Mapping[Any, Mapping[JointAction, Sequence[Transition]]]
    ) -> "FOG":
        """The game whose rules are listed in a table.

        Args:
            initial_state: The world state in which the game starts.
            table: `table[state][action0, action1]` is a list of `Transition`s. A state has every
                pair of the players' actions there, and a terminal state has `{}`.

        Returns:
            The `FOG`.

        Raises:
            InputError: A state or a pair of actions is missing, or a list is no distribution.
        """
        return _TableFOG(initial_state, table)

    def is_terminal(self, state: Any) -> bool:
        """Whether the game has ended.

        Args:
            state: A world state.

        Returns:
            True if the players have no actions there.
        """
        return not self.legal_actions(state, 0)

    def joint_actions(self, state: Any) -> list[JointAction]:
        """The pairs of actions that can be played in a world state.

        Args:
            state: A world state.

        Returns:
            Every pair of a legal action of player 0 and one of player 1.
        """
        return list(itertools.product(self.legal_actions(state, 0), self.legal_actions(state, 1)))

    def reward(self, state: Any, actions: JointAction) -> float:
        """The expected reward of a joint action.

        Args:
            state: A world state that is not terminal.
            actions: A legal action of player 0, and one of player 1.

        Returns:
            Player 0's reward, averaged over the outcomes.
        """
        return sum(step.probability * step.reward for step in self.transitions(state, actions))

    def public_tree(self) -> "PublicState":
        """The tree of public observations. Its nodes are built as they are asked for.

        Returns:
            The `PublicState` at the root, before any observation.
        """
        return PublicState(self, (), (History(self.initial_state(), 1.0, 0.0, ((), ())),))

    def subgame(
        self,
        public_state: "PublicState",
        reach: Sequence[Mapping[InformationState, float]] | None = None,
    ) -> "FOG":
        """The game that starts at a public state.

        Its first step draws a history, and shows each player its information state. A history's
        weight is its chance times both players' reach. Rewards earned earlier are not counted.

        Args:
            public_state: A node of this game's `public_tree()`.
            reach: For each player, a mapping from its information states there to the probability
                that its own play leads to them. A missing one is 0. With None, every reach is 1.

        Returns:
            The subgame, as a `FOG`.

        Raises:
            InputError: A history's weight is negative, or none is positive.
        """
        weights = []
        for history in public_state.histories:
            ranges = zip(reach or (), history.information_states, strict=False)
            weights.append(history.chance * math.prod(given.get(key, 0.0) for given, key in ranges))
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
        return _SubgameFOG(self, entries)


@dataclass(frozen=True)
class History:
    """One way to reach a world state of a `FOG`.

    Attributes:
        state: The world state that is reached.
        chance: The product of the probabilities of the transitions on the way.
        reward: The sum of player 0's rewards on the way.
        information_states: For each player, a tuple with its (action, private observation, public
            observation) at each step.
    """

    state: Any
    chance: float
    reward: float
    information_states: tuple[InformationState, InformationState]

    def extended(self, actions: JointAction, step: Transition) -> "History":
        """The history that is one step longer.

        Args:
            actions: The action of player 0, and that of player 1.
            step: The outcome of those actions.

        Returns:
            A new `History`, which ends in `step.state`.
        """
        first, second = (
            (*past, (actions[player], step.private[player], step.public))
            for player, past in enumerate(self.information_states)
        )
        chance, reward = self.chance * step.probability, self.reward + step.reward
        return History(step.state, chance, reward, (first, second))


@dataclass(frozen=True)
class PublicState:
    """A node of a `FOG`'s public tree. `FOG.public_tree` gives the root.

    Attributes:
        game: The game whose tree it is in.
        observations: The public observation of each step so far.
        histories: Every `History` that has those observations.
    """

    game: FOG = field(repr=False)
    observations: tuple[Any, ...]
    histories: tuple[History, ...] = field(repr=False)

    def information_states(self, player: int) -> list[InformationState]:
        """What a player may know at this public state.

        Args:
            player: 0 or 1.

        Returns:
            The player's distinct information states. Each is a tuple with its (action, private
            observation, public observation) at each step.
        """
        return list(dict.fromkeys(history.information_states[player] for history in self.histories))

    def children(self) -> dict[Any, "PublicState"]:
        """The public states one step later.

        Returns:
            A dict from each public observation that can come next to the `PublicState` after it.
            It is empty if the game has ended in all the histories.
        """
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
        """The part of the public tree that starts here, depth first.

        Yields:
            This public state, and then each that extends it.
        """
        stack = [self]
        while stack:
            public_state = stack.pop()
            yield public_state
            stack.extend(reversed(public_state.children().values()))


def checked_transitions(game: FOG, state: Any, actions: JointAction) -> list[Transition]:
    """The transitions of positive probability, after checking that they are a distribution."""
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


class _SubgameFOG(FOG):
    """A game behind a first step of chance, from a world state that is the subgame itself."""

    def __init__(self, game: FOG, entries: Sequence[Transition]) -> None:
        self._game, self._entries = game, entries

    def initial_state(self) -> Any:
        return self

    def legal_actions(self, state: Any, player: int) -> Sequence[Any]:
        return [None] if state is self else self._game.legal_actions(state, player)

    def transitions(self, state: Any, actions: JointAction) -> Sequence[Transition]:
        return self._entries if state is self else self._game.transitions(state, actions)
