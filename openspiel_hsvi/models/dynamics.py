"""The one form in which every model is solved and played: its rules, as flat tables."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, offsets, ranges
from openspiel_hsvi.runtime.errors import InputError

# One player's (action, observation) at each step so far, by their numbers.
PrivateHistory = tuple[tuple[int, int], ...]


class Steps(NamedTuple):
    """The joint actions and outcomes of some states, each of which has a *row*.

    Joint actions are in row-major order of the choices. Outcomes after which no reward can come are
    left out.
    """

    joint_starts: Ints  # (rows + 1,)
    joint_choices: Ints  # (2, joint actions)
    rewards: Floats  # (joint actions,) expected, for player 0
    outcome_starts: Ints  # (rows + 1,)
    outcome_joints: Ints  # (outcomes,) ascending
    next_states: Ints
    probabilities: Floats
    observations: Ints  # (2, outcomes)


class Expansion(NamedTuple):
    """The steps from one state. Outcomes that end the game count only in the rewards."""

    rewards: Floats  # (choices of 0, choices of 1) expected
    joints: Ints  # (outcomes,) places in `rewards.flat`
    next_states: Ints
    probabilities: Floats
    observations: Ints  # (outcomes, 2), and empty in a Markov game


class Rules(Protocol):
    """What building stages asks of a game: the steps from a few states at a time.

    A model has them all in its `Dynamics`. A factored OpenSpiel game finds them when it is asked.
    States are numbered as they become known, and the arrays by state may have room for more.
    """

    @property
    def num_states(self) -> int: ...

    @property
    def state_menus(self) -> Ints:
        """The number of each player's menu, as (2, states). Equal menus have equal numbers."""

    @property
    def num_choices(self) -> Ints:
        """The length of each player's menu, as (2, states)."""

    @property
    def observation_limits(self) -> tuple[int, ...]:
        """For each player, a number above those of all its observations."""

    @property
    def discount(self) -> float: ...

    @property
    def horizon(self) -> int | None:
        """The step at which the game is cut off, if its states do not say when it ends."""

    @property
    def length(self) -> int | None:
        """At least as many steps as the game can last, or None if it need not end."""

    @property
    def reward_scale(self) -> float:
        """The unit in which payoffs are solved."""

    def first_states(self) -> tuple[Ints, Floats]:
        """The states at the start from which a reward can come, and their probabilities."""

    def steps(self, states: Ints) -> tuple[Steps, Ints]:
        """A table that has the steps from `states`, and the row of each."""

    def menu(self, state: int, player: int) -> tuple[int, ...]: ...

    def unequal_menus(self, player: int, one: int, other: int) -> InputError: ...


class Observation(NamedTuple):
    private: Any
    public: Any = None


class ModelOutcome(NamedTuple):
    """One outcome of a joint action, as Python numbers."""

    state: int
    probability: float
    reward: float
    observations: tuple[int, ...]  # (2,)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`Rules` in full: states, the *joint actions* of each, and the *outcomes* of those.

    A state offers each player a *menu* of actions, and a *choice* is a place in the menu. A
    terminal state has empty menus. A state's joint actions are in row-major order of the choices.
    Rewards are player 0's, who maximises them.
    """

    start: Floats  # (states,)
    state_menus: Ints  # (2, states)
    menus: tuple[tuple[int, ...], ...]  # the numbers of the actions in each, ascending

    rewards: Floats  # (joint actions,) expected
    starts: Ints  # (joint actions + 1,) joint action k has the outcomes starts[k]:starts[k + 1]

    next_states: Ints  # (outcomes,)
    probabilities: Floats  # (outcomes,) positive
    outcome_rewards: Floats  # (outcomes,)
    outcome_observations: Ints  # (2, outcomes)

    # What the numbers stand for in the user's model. The last two have a tuple for each player.
    states: tuple[Any, ...]
    actions: tuple[tuple[Any, ...], ...]
    observations: tuple[Sequence[Observation], ...]
    is_factored: bool  # whether observations have a public part, as a FOG's do

    discount: float
    horizon: int | None  # None if the game goes on until a terminal state, perhaps for ever

    # In a one-sided game or a POMDP: the partition of each state, which player 0 always knows.
    partitions: Ints | None = None
    # Whether the first step only tells player 1 where the game starts. `horizon` counts that step,
    # and the rewards are divided by the discount to make up for it.
    has_opening: bool = False

    @property
    def num_states(self) -> int:
        return len(self.start)

    @cached_property
    def num_choices(self) -> Ints:
        """The length of each player's menu, as (2, states)."""
        return np.array([len(menu) for menu in self.menus], np.int64)[self.state_menus]

    def menu_pool(self) -> tuple[Ints, Ints]:
        """Where each menu starts in a pool of actions, and the pool."""
        pool = np.array([action for menu in self.menus for action in menu], np.int64)
        return offsets([len(menu) for menu in self.menus]), pool

    @cached_property
    def joint_starts(self) -> Ints:
        """State s has the joint actions from `joint_starts[s]` up to those of the next."""
        return offsets(self.num_choices[0] * self.num_choices[1])

    @cached_property
    def joint_states(self) -> Ints:
        return np.repeat(np.arange(self.num_states), np.diff(self.joint_starts))

    @cached_property
    def joint_choices(self) -> Ints:
        """Each player's choice, as (2, joint actions)."""
        states = self.joint_states
        places = np.arange(len(states)) - self.joint_starts[states]
        return np.array(np.divmod(places, self.num_choices[1, states]))

    @cached_property
    def outcome_joints(self) -> Ints:
        return np.repeat(np.arange(len(self.rewards)), np.diff(self.starts))

    @cached_property
    def outcome_origins(self) -> Ints:
        """The state that each outcome leaves."""
        return np.repeat(np.arange(self.num_states), np.diff(self.starts[self.joint_starts]))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the rules without their names, by which stored files know the game."""
        digest = hashlib.sha256(repr((self.menus, self.discount, self.horizon)).encode())
        outcomes = self.next_states, self.probabilities, self.outcome_rewards
        for table in (self.start, self.state_menus, self.starts, *outcomes):
            digest.update(table.tobytes())
        digest.update(self.outcome_observations.tobytes())
        return digest.hexdigest()

    @property
    def observation_limits(self) -> tuple[int, ...]:
        return len(self.observations[0]), len(self.observations[1])

    def first_states(self) -> tuple[Ints, Floats]:
        states = np.flatnonzero((self.start > 0) & self.is_live)
        return states, self.start[states]

    def steps(self, states: Ints) -> tuple[Steps, Ints]:
        return self._steps, states

    @cached_property
    def _steps(self) -> Steps:
        is_kept = self.is_live[self.next_states]
        kept = slice(None) if is_kept.all() else is_kept
        return Steps(
            joint_starts=self.joint_starts,
            joint_choices=self.joint_choices,
            rewards=self.rewards,
            outcome_starts=offsets(is_kept.astype(np.int64))[self.starts[self.joint_starts]],
            outcome_joints=self.outcome_joints[kept],
            next_states=self.next_states[kept],
            probabilities=self.probabilities[kept],
            observations=np.ascontiguousarray(self.outcome_observations[:, kept]),
        )

    def menu(self, state: int, player: int) -> tuple[int, ...]:
        return self.menus[self.state_menus[player, state]]

    def unequal_menus(self, player: int, one: int, other: int) -> InputError:
        return InputError(
            f"player {player} cannot tell the states {self.states[one]!r} and "
            f"{self.states[other]!r} apart, but has different actions in them. "
            "Give it the same actions, or an observation."
        )

    def joint_action(self, state: int, first: int, second: int) -> int:
        """The number of a pair of legal actions."""
        row, columns = self.menu(state, 0).index(first), self.menu(state, 1)
        return int(self.joint_starts[state]) + row * len(columns) + columns.index(second)

    def outcomes(self, joint_action: int) -> list[ModelOutcome]:
        span = slice(*self.starts[joint_action : joint_action + 2].tolist())
        columns = (self.next_states, self.probabilities, self.outcome_rewards)
        seen = map(tuple, self.outcome_observations[:, span].T.tolist())
        return list(map(ModelOutcome, *(column[span].tolist() for column in columns), seen))

    @cached_property
    def is_live(self) -> Mask:
        """Whether a reward can still come from each state. Solving ignores the other states."""
        return self.leading_to(self.joint_states[self.rewards != 0])

    def leading_to(self, states: Ints) -> Mask:
        """Whether play can get from each state to one of these, or is there."""
        return _reached(states, self.next_states, self.outcome_origins, self)

    @cached_property
    def length(self) -> int | None:
        """The most steps that the game can last, or None if it need not end."""
        return (
            self.horizon if self.horizon is not None else self.longest_path(self.num_choices[0] > 0)
        )

    def longest_path(self, is_counted: Mask) -> int | None:
        """The most of the given states that play passes before any other; None if no limit."""
        origins = self.outcome_origins
        inner = is_counted[origins] & is_counted[self.next_states]
        tails, heads = origins[inner], self.next_states[inner]
        first = np.flatnonzero((self.start > 0) & is_counted)
        is_reached = _reached(first, tails, heads, self)
        tails, heads = tails[is_reached[tails]], heads[is_reached[tails]]
        # Peel off the states that nothing leads to. What is left lies on a cycle or behind one.
        starts = offsets(np.bincount(tails, minlength=self.num_states))
        entries = np.bincount(heads, minlength=self.num_states)
        layer, depth = first[entries[first] == 0], 0
        while len(layer):
            later = heads[ranges(starts[layer], starts[layer + 1] - starts[layer])]
            np.subtract.at(entries, later, 1)
            layer, depth = np.unique(later[entries[later] == 0]), depth + 1
        return None if entries.any() else depth

    def steps_worth(self, step: int = 0) -> float:
        """The discounted number of steps from `step` to the end: h in Delage et al."""
        left = math.inf if self.length is None else max(self.length - step, 0)
        return left if self.discount == 1 else (1 - self.discount**left) / (1 - self.discount)

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        """The least and the most expected reward of a step, counting 0 once the game has ended."""
        rewards = self.rewards if self.num_choices.all() else np.append(self.rewards, 0.0)
        return float(rewards.min()), float(rewards.max())

    def return_range(self) -> tuple[float, float]:
        """Bounds on the expected return under any play: constants that no step can leave."""
        goes_on = self.probabilities * (self.num_choices[0] > 0)[self.next_states]
        staying = self.discount * np.add.reduceat(goes_on, self.starts[:-1])
        levels = self.rewards / np.maximum(1 - staying - 1e-14, 1e-100)
        return float(levels.min(initial=0)), float(levels.max(initial=0))

    @property
    def reward_scale(self) -> float:
        """The size of the largest expected reward."""
        return max(map(abs, self.reward_range))


def _reached(first: Ints, tails: Ints, heads: Ints, game: Dynamics) -> Mask:
    """The states that edges from `tails` to `heads` lead to from `first`, and those themselves."""
    is_reached = np.zeros(game.num_states, bool)
    is_reached[first] = True
    useful = ~is_reached[heads]
    tails, heads = tails[useful], heads[useful]
    heads = heads[np.argsort(tails, kind="stable")]
    starts = offsets(np.bincount(tails, minlength=game.num_states))
    layer = np.flatnonzero(is_reached)
    while len(layer):
        later = heads[ranges(starts[layer], starts[layer + 1] - starts[layer])]
        layer = np.unique(later[~is_reached[later]])
        is_reached[layer] = True
    return is_reached
