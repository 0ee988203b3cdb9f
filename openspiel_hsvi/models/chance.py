"""The chance term of an occupancy state or a public state, with histories merged without loss.

Two histories of a player are merged into one *class* if they give proportional weights to every
pair of an opponent's history and a world state. Whatever the opponent plays, the two then lead to
the same beliefs, so an optimal strategy can treat them alike.

A *move* is a class with one of its choices, and an *arrival* is a move with the observation that
follows it. Both are numbered in that order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics, Rules, Steps
from openspiel_hsvi.runtime.arrays import (
    Floats,
    Ints,
    Sparse,
    offsets,
    ranges,
    row_keys,
    run_starts,
    sum_by,
)
from openspiel_hsvi.runtime.budget import Budget

# Weights count as equal within this ratio. `merging_error` is what that can cost.
TOLERANCE = 1e-13
# What an entry takes at the peak of advancing, and of building a stage's LPs from it.
_BYTES_PER_OUTCOME = 130
_BYTES_PER_REWARD = 400


@dataclass(frozen=True, eq=False)
class Chance:
    """C[class of 0, class of 1, world state] as a sorted list of its positive entries.

    States from which no reward can come are left out.
    """

    game: Rules
    num_classes: tuple[int, ...]  # (2,)
    classes: Ints  # (2, entries)
    states: Ints
    weights: Floats

    @classmethod
    def initial(cls, game: Rules) -> "Chance":
        states, weights = game.first_states()
        return cls(game, (1, 1), np.zeros((2, len(states)), np.int64), states, weights)

    @cached_property
    def move_starts(self) -> tuple[Ints, ...]:
        """For each player, class i has the moves `move_starts[i]:move_starts[i + 1]`."""
        counts = (self.game.num_choices[p, self.examples[p]] for p in (0, 1))
        return tuple(offsets(np.maximum(count, 1)) for count in counts)

    @cached_property
    def examples(self) -> tuple[Ints, ...]:
        """For each player, a state of each class. A class's states share one menu."""
        return self._examples(0), self._examples(1)

    @property
    def num_outcomes(self) -> int:
        """The length of `outcomes`."""
        steps, rows = self.game.steps(self.states)
        return int((steps.outcome_starts[rows + 1] - steps.outcome_starts[rows]).sum())

    @cached_property
    def pair_starts(self) -> Ints:
        """The first entry of each pair of classes."""
        return run_starts(self.classes[0] * self.num_classes[1] + self.classes[1])

    def by_pair(self, values: Floats) -> Sparse:
        """For each pair of classes, the weighted sum of a value, or a row of them, per state."""
        sums = np.add.reduceat((values[self.states].T * self.weights).T, self.pair_starts)
        rows, columns = self.classes[:, self.pair_starts]
        return Sparse(rows, columns, sums)

    def menu(self, player: int, class_index: int) -> tuple[int, ...]:
        return self.game.menu(self.examples[player][class_index], player)

    def arrival(self, player: int, classes: Ints, choices: Ints, observations: Ints) -> Ints:
        moves = self.move_starts[player][classes] + choices
        return moves * self.game.observation_limits[player] + observations

    def follow(
        self, player: int, class_index: int, action: int, observation: int, mapping: Sparse
    ) -> Sparse:
        """The entries of a sorted map from arrivals that a class, action and observation select."""
        menu = self.menu(player, class_index)
        if action not in menu:
            return mapping.select(slice(0))
        key = self.arrival(player, *np.array([class_index, menu.index(action), observation]))
        return mapping.select(slice(*mapping.rows.searchsorted([key, key + 1])))

    def moves(self, player: int, arrivals: Ints) -> Ints:
        return arrivals // self.game.observation_limits[player]

    def parts(self, player: int, arrivals: Ints) -> tuple[Ints, Ints, Ints]:
        """The inverse of `arrival`."""
        moves, observations = np.divmod(arrivals, self.game.observation_limits[player])
        classes = self.move_starts[player].searchsorted(moves, side="right") - 1
        return classes, moves - self.move_starts[player][classes], observations

    def rewards(self, budget: Budget, is_counted: NDArray[np.bool_] | bool = True) -> Sparse:
        """The chance-weighted reward of each pair of moves, from the counted joint actions."""
        steps, rows = self.game.steps(self.states)
        paying = np.flatnonzero(is_counted & (steps.rewards != 0))
        firsts, ends = paying.searchsorted(steps.joint_starts[np.array([rows, rows + 1])])
        budget.afford(_BYTES_PER_REWARD * int((ends - firsts).sum()))
        entries, places = _spread(firsts, ends)
        return self._rewards(steps, entries, paying[places])

    def all_rewards(self) -> Sparse:
        """Like `rewards`, but with the zeros in its sums, whose rounding stored files hash."""
        steps, rows = self.game.steps(self.states)
        spans = steps.joint_starts[rows], steps.joint_starts[rows + 1]
        return self._rewards(steps, *_spread(*spans))

    def outcomes(self) -> tuple[list[Ints], Ints, Floats]:
        """For each entry's outcomes: both players' arrivals, the next state, and the weight."""
        steps, rows = self.game.steps(self.states)
        entries, outcomes = _spread(steps.outcome_starts[rows], steps.outcome_starts[rows + 1])
        joints, arrivals = steps.outcome_joints[outcomes], []
        for p in (0, 1):
            chosen = self.classes[p][entries], steps.joint_choices[p][joints]
            arrivals.append(self.arrival(p, *chosen, steps.observations[p][outcomes]))
        weights = self.weights[entries] * steps.probabilities[outcomes]
        return arrivals, steps.next_states[outcomes], weights

    def advance(self, budget: Budget) -> tuple["Chance", tuple[Sparse, ...]]:
        """The term a step later, and for each player the class and the weight of every arrival."""
        budget.afford(_BYTES_PER_OUTCOME * self.num_outcomes)
        game, (arrivals, states, weights) = self.game, self.outcomes()
        if not weights.all():  # Some weights have underflowed.
            arrivals = [keys[weights > 0] for keys in arrivals]
            states, weights = states[weights > 0], weights[weights > 0]
        classes = np.empty((2, len(weights)), np.int64)
        for p in (0, 1):
            budget.afford_sorting(len(weights))
            arrivals[p], classes[p] = _ranked(arrivals[p])

        maps = {}
        sizes = [len(distinct) for distinct in arrivals]
        for p in (1, 0):  # In this order the result is sorted by player 0's classes.
            budget.afford_sorting(len(weights))
            keys = row_keys(
                (classes[p], classes[1 - p], states), (sizes[p], sizes[1 - p], game.num_states)
            )
            order = np.argsort(keys, kind="stable")
            firsts = run_starts(keys[order])
            weights = np.add.reduceat(weights[order], firsts)
            classes, states = classes[:, order[firsts]], states[order[firsts]]

            budget.afford_sorting(len(weights))
            starts = run_starts(classes[p])
            scales = np.maximum.reduceat(weights, starts)
            weights /= scales[classes[p]]
            leaders = _leaders(starts, classes[1 - p] * game.num_states + states, weights)
            distinct, merged = _ranked(leaders)
            maps[p], sizes[p] = Sparse(arrivals[p], merged, scales), len(distinct)
            is_kept = leaders[classes[p]] == classes[p]
            classes, states, weights = classes[:, is_kept], states[is_kept], weights[is_kept]
            classes[p] = merged[classes[p]]
        return Chance(game, tuple(sizes), classes, states, weights), (maps[0], maps[1])

    def _rewards(self, steps: Steps, entries: Ints, joints: Ints) -> Sparse:
        first, second = (
            self.move_starts[p][self.classes[p]][entries] + steps.joint_choices[p][joints]
            for p in (0, 1)
        )
        return Sparse(first, second, self.weights[entries] * steps.rewards[joints]).summed()

    def _examples(self, player: int) -> Ints:
        game, classes = self.game, self.classes[player]
        examples = np.zeros(self.num_classes[player], np.int64)
        examples[classes] = self.states
        menus = game.state_menus[player]
        for entry in np.flatnonzero(menus[self.states] != menus[examples[classes]])[:1]:
            raise game.unequal_menus(player, self.states[entry], examples[classes[entry]])
        return examples


def merging_error(game: Dynamics) -> float:
    """The most by which merging and rounding can move any strategies' payoff.

    Each step changes the weights by a few times `TOLERANCE`, and so all the rewards after it.
    """
    steps = game.steps_worth()
    return 4 * TOLERANCE * steps**2 * game.reward_scale


def _spread(firsts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Pairs each entry with the items from its first to its end."""
    counts = ends - firsts
    return np.repeat(np.arange(len(counts)), counts), ranges(firsts, counts)


def _ranked(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and the place of each key among them."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_present = np.bincount(keys) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[keys]


def _leaders(starts: Ints, places: Ints, weights: Floats) -> Ints:
    """For each run of entries, the first that equals it. A hash proposes, and entries decide."""
    counts = np.diff(starts, append=len(places))
    bits = weights.astype(np.float32).view(np.uint32).astype(np.uint64)
    hashes = (places.astype(np.uint64) << np.uint64(32)) + bits
    for _ in range(2):
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    _, firsts, groups = np.unique(
        np.add.reduceat(hashes, starts), return_index=True, return_inverse=True
    )
    runs = np.arange(len(starts))
    leaders = np.where(counts[firsts[groups]] == counts, firsts[groups], runs)
    twins = ranges(starts[leaders], counts)
    differs = (places != places[twins]) | (np.abs(weights - weights[twins]) > TOLERANCE * weights)
    return np.where(sum_by(np.repeat(runs, counts), differs, len(runs)) > 0, runs, leaders)
