"""A game that hides nothing, as a table of its states that kernels read, and that may grow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics, Expansion
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.tuple_views import by_reference

# The columns of `MarkovTable.states`: each player's number of choices, the place of the first in
# `rules`, the span of the entries, and whether those are known. The rest belong to the search.
ROWS, COLUMNS, RULES, FIRST, END, IS_STEPPED, VISIT, PARENT, WINDOW = range(9)
NUM_COLUMNS = WINDOW + 2
# The target of an entry whose weight counts towards player 0's expected reward.
REWARD = -1
_ENTRIES = "joints", "targets", "weights"

LOST = -1  # the state after a history that cannot occur, or that has ended the game
# Most models that hide something show it within so many outcomes.
_FIRST_OUTCOMES = 10_000
_BYTES_PER_OUTCOME = 80


@by_reference
class MarkovTable(NamedTuple):
    """A Markov game's states, decision rules and transitions.

    A joint action is worth its reward plus the weighted values of its targets.
    The arrays may have room for more. Entries are narrow, since a sweep reads millions of them.
    """

    states: Ints  # (states, NUM_COLUMNS)
    conceded: Floats  # (states, 2) the most that each player's opponent gets against `rules`
    rules: Floats  # player 0's and then player 1's for each state; all zero for any play
    joints: NDArray[np.int32]  # (entries,) ascending places in a state's matrix, row by row
    targets: NDArray[np.int32]  # (entries,) a state, or `REWARD`
    weights: Floats  # (entries,) a discounted probability, or a part of the reward


def indices(numbers: NDArray, ends: Ints | int, first: int = 0) -> NDArray:
    """Checks that a stored list of indices lies from `first` to below `ends`, and returns it."""
    is_list = numbers.ndim == 1 and (numbers.dtype.kind in "iu" or not len(numbers))
    if not is_list or numbers.min(initial=first) < first or (numbers >= ends).any():
        raise ValueError("it names a state, a choice or a time that the game lacks")
    return numbers


class MarkovGame:
    """A Markov game whose states are numbered as they are met. A subclass may step them lazily."""

    root, discount = 0, 1.0
    # The steps from the root after which the game is cut off, if its states do not say when.
    horizon: int | None = None

    def __init__(self, table: MarkovTable, scale: float, budget: Budget) -> None:
        """`scale` is the size of the payoffs."""
        self.table, self.scale, self.budget = table, scale, budget
        self.num_states, self.num_entries = len(table.states), len(table.targets)
        self.num_rules = len(table.rules)
        rows, columns = table.states[:, ROWS], table.states[:, COLUMNS]
        self.most_joints = int((rows * columns).max(initial=1))
        # What some states' rewards may be off by, beyond rounding at their own size.
        self.reward_errors: dict[int, float] = {}

    def step(self, state: int) -> None:
        """Finds the state's entries. That may replace `table`."""
        raise NotImplementedError

    def steps_worth(self, steps: int) -> float:
        """At least the discounted number of so many steps."""
        return steps if self.discount == 1 else min(steps, 1 / (1 - self.discount))

    def final_payoffs(self) -> Floats:
        """What player 0 gets at each state, if the horizon comes there."""
        return np.zeros(self.num_states)

    def repeated_state(self, state: int) -> InputError | None:
        """The refusal, if play must not come back to a state."""
        return None

    def expansion(self, state: int) -> Expansion:
        table = self.table
        rows, columns, _, first, end = table.states[state, :IS_STEPPED].tolist()
        joints, targets = (
            array[first:end].astype(np.int64) for array in (table.joints, table.targets)
        )
        weights, moves = table.weights[first:end], targets != REWARD
        rewards = sum_by(joints[~moves], weights[~moves], rows * columns).reshape(rows, columns)
        unseen = np.zeros((0, 2), np.int64)
        return Expansion(rewards, joints[moves], targets[moves], weights[moves], unseen)


class GrowingGame(MarkovGame):
    """A Markov game that steps its states on demand, and so grows its table."""

    def __init__(self, limits: tuple[float, float], scale: float, budget: Budget) -> None:
        """`limits` is what each player concedes at most, at a state of which nothing is known."""
        entries = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        states = np.zeros((0, NUM_COLUMNS), np.int64)
        empty = MarkovTable(states, np.zeros((0, 2)), np.zeros(0), *entries)
        super().__init__(empty, scale, budget)
        self._limits = limits

    def _export_table(self) -> Document:
        """What has been stepped. The entries are views, since they never change."""
        states = self.table.states[: self.num_states, :VISIT].T.copy()
        entries = {name: getattr(self.table, name)[: self.num_entries] for name in _ENTRIES}
        return {"columns": states} | entries

    def _restore_table(self, saved: Document) -> None:
        """The inverse, before any step. Kernels check no index, so this does."""
        rows, columns, rules, firsts, ends, is_stepped = saved["columns"].astype(np.int64)
        size, count = len(rows), len(saved["targets"])
        self.budget.reserve(4 * count + 100 * size)
        indices(np.concatenate([rows, columns, rules]), 2**31)
        indices(firsts, indices(ends, count + 1) + 1)
        indices(is_stepped, 1 + (rows * columns > 0))
        order = np.flatnonzero(ends > firsts)
        order = order[firsts[order].argsort()]
        joints, weights = indices(saved["joints"], 2**31 - 1), saved["weights"]
        if (
            not np.array_equal(np.append(firsts[order], count), np.append(0, ends[order]))
            or not joints.shape == weights.shape == (count,)
            or not np.isfinite(weights).all()
            or rules.max() > (rows + columns).sum()
        ):
            raise ValueError("its states do not cover their entries")
        indices(np.maximum.reduceat(joints, firsts[order]), (rows * columns)[order])
        indices(saved["targets"], size, REWARD)
        self._count_states(size)
        self.table.states[:size, :VISIT] = saved["columns"].T
        self.num_entries, self.num_rules = count, int((rules + rows + columns).max())
        self.most_joints = int((rows * columns).max(initial=1))
        del joints  # Each of the file's wide arrays is let go before the next is copied.
        entries = {
            n: saved.pop(n).astype(getattr(self.table, n).dtype, copy=False) for n in _ENTRIES
        }
        self.table = self.table._replace(rules=np.zeros(self.num_rules), **entries)

    def _count_states(self, count: int) -> None:
        if count > len(self.table.states):
            self._grow(count, "states", "conceded")
        self.table.conceded[self.num_states : count] = self._limits
        self.num_states = count

    def _shape(self, state: int, rows: int, columns: int) -> None:
        """Makes room for the state's rules."""
        if self.table.states.item(state, ROWS):
            return
        first, end = self.num_rules, self.num_rules + rows + columns
        if end > len(self.table.rules):
            self._grow(end, "rules")
        self.num_rules, self.most_joints = end, max(self.most_joints, rows * columns)
        self.table.states[state, :FIRST] = rows, columns, first

    def _enter(
        self,
        state: int,
        joints: Sequence[int] | Ints,
        targets: Sequence[int],
        weights: Sequence[float],
    ) -> None:
        first, end = self.num_entries, self.num_entries + len(targets)
        if end > len(self.table.targets):
            self._grow(end, *_ENTRIES)
        table, self.num_entries = self.table, end
        table.joints[first:end], table.targets[first:end] = joints, targets
        table.weights[first:end] = weights
        table.states[state, FIRST:VISIT] = first, end, 1

    def _grow(self, size: int, *names: str) -> None:
        """Lengthens the named arrays. Unwritten zeros take no memory, so only the copy counts."""
        self.budget.reserve(sum(getattr(self.table, name).nbytes for name in names))
        longer = {}
        for name in names:
            array = getattr(self.table, name)
            longer[name] = np.zeros((2 * size, *array.shape[1:]), array.dtype)
            longer[name][: len(array)] = array
        self.table = self.table._replace(**longer)


class Tracker(NamedTuple):
    """How one player finds the next state from the last one, its choice and its observation."""

    first: int  # the state at the start
    choice_starts: Ints  # (states + 1,) each state's choices, numbered through
    num_observations: int
    keys: Ints  # ascending, of a choice and an observation
    next_states: Ints  # by key

    def follow(self, states: Ints, choices: Ints, observations: Ints) -> Ints:
        keys = (self.choice_starts[states] + choices) * self.num_observations + observations
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.next_states[places], LOST)


def tracker(game: Dynamics, player: int, budget: Budget) -> Tracker | None:
    """The player's `Tracker`, or None if it cannot always tell the state."""
    if len(firsts := np.flatnonzero(game.start)) != 1:
        return None
    starts, count = offsets(game.num_choices[player]), game.observation_limits[player]
    for end in (_FIRST_OUTCOMES, len(game.next_states)):
        budget.afford(_BYTES_PER_OUTCOME * end)
        budget.afford_sorting(end)
        kept = np.flatnonzero(game.num_choices[0, game.next_states[:end]])
        joints = game.outcome_joints[kept]
        choices = starts[game.joint_states[joints]] + game.joint_choices[player, joints]
        keys, later = (
            choices * count + game.outcome_observations[player, kept],
            game.next_states[kept],
        )
        keys, examples, same = np.unique(keys, return_index=True, return_inverse=True)
        if (later[examples][same] != later).any():
            return None
    return Tracker(
        int(firsts[0]), starts, count, np.append(-1, keys), np.append(LOST, later[examples])
    )


def trackers(game: Dynamics, budget: Budget) -> list[Tracker | None] | None:
    """Each player's `Tracker` (None if it never has a choice), or None for no Markov game.

    A model is one if each player can tell the state from its own history. It need not see the
    opponent's actions: a rule by the state holds against any of them.
    """
    if np.count_nonzero(game.start) != 1 or not game.is_live[game.start.argmax()]:
        return None
    found: list[Tracker | None] = []
    for player in (0, 1):
        has_choice = game.num_choices[player].max() > 1
        found.append(tracker(game, player, budget) if has_choice else None)
        if has_choice and found[-1] is None:
            return None
    return found


def markov_game(game: Dynamics, budget: Budget) -> MarkovGame:
    """The model as a `MarkovGame` with its numbering, less the states that can pay nothing."""
    budget.afford(_BYTES_PER_OUTCOME * (len(game.next_states) + len(game.rewards)))
    kept, paid = np.flatnonzero(game.is_live[game.next_states]), np.flatnonzero(game.rewards)
    places = game.outcome_joints[kept].searchsorted(paid)
    joints = np.insert(game.outcome_joints[kept], places, paid)
    targets = np.insert(game.next_states[kept], places, REWARD)
    weights = np.insert(game.discount * game.probabilities[kept], places, game.rewards[paid])
    spans, rules = joints.searchsorted(game.joint_starts), offsets(game.num_choices.sum(axis=0))
    joints -= game.joint_starts[game.joint_states[joints]]

    states = np.zeros((game.num_states, NUM_COLUMNS), np.int64)
    states.T[: IS_STEPPED + 1] = *game.num_choices, rules[:-1], spans[:-1], spans[1:], game.is_live
    (least, most), (low, high), steps = game.reward_range, game.return_range(), game.steps_worth()
    limits = min(steps * max(-least, 0), -low), min(steps * max(most, 0), high)
    conceded = np.outer(game.is_live, limits) * (1 + 1e-9)  # Both have been rounded.
    entries = joints.astype(np.int32), targets.astype(np.int32), weights
    found = MarkovGame(
        MarkovTable(states, conceded, np.zeros(rules[-1]), *entries), game.reward_scale, budget
    )
    found.root, found.discount, found.horizon = (
        int(game.start.argmax()),
        game.discount,
        game.horizon,
    )
    if game.is_factored and game.horizon is not None:  # A FOG's states may hold the time.
        longest = game.longest_path(game.is_live)
        found.horizon = None if longest is not None and longest <= game.horizon else game.horizon
    return found
