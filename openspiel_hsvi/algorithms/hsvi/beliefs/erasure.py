"""The erasure bound: a second upper bound, for POMDPs whose hidden part moves without chance.

A noisy observation is a mix of exact ones. A sensor that is right with probability 0.9 tells the
truth with probability 0.8, and otherwise tosses a coin. An agent that is told which of the two
happened does at least as well: its channel *erases*, and never lies. Its beliefs are the first one
with states struck out, so they repeat exactly, and need a table in place of the sawtooth.

Each branch is a weighted sum of *filters*, which strike states out and move the rest. The branch's
probability differs between states, and each distinct one gives a *level*: the filter that keeps the
states with at least that probability, weighted by the step from the next smaller one. The value is
convex and homogeneous, so the levels' values sum to at least the branch's.

The table is tightened along trajectories of this relaxed POMDP. A true belief is a *mix* of relaxed
ones, those that its history may have given the relaxed agent, and gets its bound from theirs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import NOISE
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, run_starts, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# Blocks must share their filters and rewards, since each belief remembers what all of them do.
_MOST_COLUMNS = 256
_MOST_BRANCHES = 100_000

# Beliefs whose masses differ by this share are one. The margin for rounding covers that.
_SAME = 1e-14
# Belief 0 is the empty one, which is worth nothing. `children` holds each number plus 1, so that it
# starts as zeros.
_EMPTY, _UNKNOWN, _NO_ROOM = 0, -1, -2

_TABLE_BYTES = 4e8
# For each state of a block, a true backup allows at most this many relaxed ones. It also stops once
# this many more trajectories have gained nothing than have gained.
_FUEL, _IDLE_TRAJECTORIES = 16, 8
_ROOT_EFFORT = 50  # The root's bound is the certificate, so it gets this many times as much.
_FEW_BELIEFS = 64  # A mix may have so many more than a block has states.
_MOST_LEVELS = 2e7  # that one call may visit, since it cannot look at the budget

_MOST_STEPS = 500  # of a relaxed trajectory


@by_reference
class Levels(NamedTuple):
    """The relaxed POMDP as tables.

    States are places in a block, so that one belief or filter serves every block.
    """

    choice_starts: Ints  # by block
    reward_rows: Ints  # (choices,)
    rewards: Floats  # (distinct rows, places)
    starts: Ints  # by choice
    filters: Ints  # (levels,)
    weights: Floats  # (levels,) times the discount
    blocks: Ints  # (levels,) the next
    branches: Ints  # (levels,) counted from the choice's first
    entry_starts: Ints  # (filters, places + 1)
    entry_places: Ints  # (entries,)
    entry_chances: Floats  # (entries,) those of a place sum to 1


def levels_of(graph: BlockGraph, budget: Budget) -> Levels | None:
    """The relaxed POMDP, or None if its beliefs would not repeat or its blocks differ too much."""
    blocks, size = graph.blocks, graph.most_states
    is_ragged = size * graph.num_blocks > 4 * len(graph.slot_states)
    if graph.top or is_ragged or not 0 < len(blocks.branch_blocks) <= _MOST_BRANCHES:
        return None
    rewards: dict[bytes, int] = {}
    filters = _Filters(size)
    reward_rows, counts, found = [], [], []
    owners = np.repeat(np.arange(graph.num_blocks), np.diff(blocks.choice_starts))
    for choice, block in enumerate(owners.tolist()):
        budget.check()
        first = blocks.cell_offsets[choice] + blocks.move_starts[blocks.slot_starts[block]]
        row = np.zeros(size)
        row[: graph.size(block)] = blocks.rewards[first : first + graph.size(block)]
        reward_rows.append(rewards.setdefault(row.tobytes(), len(rewards)))
        starts = blocks.entry_starts[first : first + graph.size(block) + 1]
        levels = _levels_of_choice(graph, choice, starts, filters)
        if levels is None or len(rewards) + len(filters.parts) > _MOST_COLUMNS:
            return None
        counts.append(len(levels))
        found += levels
    if not found:
        return None
    numbers, weights, targets, branches = map(np.array, zip(*found, strict=True))
    return Levels(
        blocks.choice_starts,
        np.array(reward_rows),
        np.array([np.frombuffer(row) for row in rewards]),
        offsets(counts),
        numbers,
        weights,
        targets,
        branches,
        *filters.tables(),
    )


class _Filters:
    """The distinct filters, numbered as they are met."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._numbers: dict[bytes, int] = {}
        self.parts: list[tuple[Ints, Ints, Floats]] = []

    def number(self, sources: Ints, targets: Ints, chances: Floats) -> int:
        key = sources.tobytes() + targets.tobytes() + chances.tobytes()
        if self._numbers.setdefault(key, len(self.parts)) == len(self.parts):
            self.parts.append((sources, targets, chances))
        return self._numbers[key]

    def tables(self) -> tuple[Ints, Ints, Floats]:
        sources, targets, chances = zip(*self.parts, strict=True)
        starts = np.array(
            [offsets(np.bincount(places, minlength=self._size)) for places in sources]
        )
        starts += offsets(starts[:, -1])[:-1, None]
        return starts, np.concatenate(targets), np.concatenate(chances)


def _levels_of_choice(
    graph: BlockGraph, choice: int, starts: Ints, filters: _Filters
) -> list[tuple[int, float, int, int]] | None:
    """Each level's filter, weight, next block and branch. `starts` has each place's entries."""
    blocks, entries, found = graph.blocks, slice(starts[0], starts[-1]), []
    first, end = blocks.branch_starts[choice : choice + 2].tolist()
    origins = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    ports = blocks.entry_ports[entries] + blocks.port_starts[first]
    for branch in range(first, end):
        is_in = (blocks.port_starts[branch] <= ports) & (ports < blocks.port_starts[branch + 1])
        sources, chances = origins[is_in], blocks.entry_chances[entries][is_in]
        # Chance may spread only a state that is known, as the one before the start is.
        if len(starts) > 2 and len(run_starts(sources)) < len(sources):
            return None
        block = int(blocks.branch_blocks[branch])
        targets = blocks.port_slots[ports[is_in]] - blocks.slot_starts[block]
        totals, below = sum_by(sources, chances, 0)[sources], 0.0
        if len(heights := np.unique(totals[totals > 0])) > _MOST_COLUMNS:
            return None
        for height in heights.tolist():
            kept = totals >= height
            number = filters.number(sources[kept], targets[kept], chances[kept] / totals[kept])
            found.append((number, height - below, block, branch - first))
            below = height
    return found


@by_reference
class BeliefTable(NamedTuple):
    """A hash table of the relaxed beliefs met so far, each with an upper bound for every block."""

    counts: Ints  # the beliefs so far, and the state of the random numbers
    values: Floats  # (beliefs, blocks)
    rewards: Floats  # (beliefs, distinct rows)
    children: NDArray[np.int32]  # (beliefs, filters)
    shares: Floats  # (beliefs, filters) the mass that passes
    starts: Ints  # by belief
    places: NDArray[np.int32]  # (entries,)
    masses: Floats  # (entries,)
    buckets: NDArray[np.int32]  # a power of 2 of them, each a belief or 0
    corners: Floats  # (places, blocks) whose plane is a new belief's bound
    dense: Floats  # (places,) zeros, with which to work


def _new_table(levels: Levels, corners: Floats, num_bytes: float) -> BeliefTable:
    """An empty table of about `num_bytes`, which takes memory only as it is written."""
    (size, num_blocks), num_filters = corners.shape, len(levels.entry_starts)
    row_bytes = 8 * (num_blocks + len(levels.rewards)) + 12 * num_filters + 24
    rows, entries = 3 + int(0.8 * num_bytes / row_bytes), 2 * size + int(0.2 * num_bytes / 12)
    return BeliefTable(
        counts=np.ones(2, np.int64),
        values=np.zeros((rows, num_blocks)),
        rewards=np.zeros((rows, len(levels.rewards))),
        children=np.zeros((rows, num_filters), np.int32),
        shares=np.zeros((rows, num_filters)),
        starts=np.zeros(rows + 1, np.int64),
        places=np.zeros(entries, np.int32),
        masses=np.zeros(entries),
        buckets=np.zeros(2 << rows.bit_length(), np.int32),
        corners=corners,
        dense=np.zeros(size),
    )


@borrowing
def _filtered(levels: Levels, table: BeliefTable, belief: int, number: int) -> int:
    """The belief after a filter, which is remembered with its share; or `_NO_ROOM`."""
    starts, dense, share = levels.entry_starts[number], table.dense, 0.0
    low, high = len(dense), 0
    for k in range(table.starts[belief], table.starts[belief + 1]):
        for entry in range(starts[table.places[k]], starts[table.places[k] + 1]):
            place, mass = levels.entry_places[entry], table.masses[k] * levels.entry_chances[entry]
            dense[place] += mass
            low, high, share = min(low, place), max(high, place + 1), share + mass
    child = _intern_belief(levels, table, low, high, share) if share > 0 else _EMPTY
    table.shares[belief, number], table.children[belief, number] = share, child + 1
    return child


@borrowing
def _intern_belief(levels: Levels, table: BeliefTable, low: int, high: int, total: float) -> int:
    """The number of the belief in `dense[low:high]`, which is added if new; or `_NO_ROOM`.

    The entries sum to `total`, and are cleared.
    """
    new, dense, places, masses = table.counts[0], table.dense, table.places, table.masses
    first = end = table.starts[new]
    has_room, key = first + len(dense) <= len(places), 0
    for place in range(low, high):
        if dense[place] > 0:
            if has_room:
                places[end], masses[end] = place, dense[place] / total
                key = (key * 1_000_003 + place + int(masses[end] * 123_456_789.0)) % (2**42 - 11)
                end += 1
            dense[place] = 0.0
    if not has_room:
        return _NO_ROOM
    bucket = (key * 1_000_003 >> 13) & (len(table.buckets) - 1)
    while table.buckets[bucket]:
        old = int(table.buckets[bucket])
        is_same, shift = table.starts[old + 1] - table.starts[old] == end - first, 0
        while is_same and shift < end - first:
            entry, other = first + shift, table.starts[old] + shift
            is_same = places[entry] == places[other]
            is_same &= abs(masses[entry] - masses[other]) <= _SAME * masses[entry]
            shift += 1
        if is_same:
            return old
        bucket = (bucket + 1) & (len(table.buckets) - 1)
    if new + 1 == len(table.values):
        return _NO_ROOM
    values, rewards = table.values[new], table.rewards[new]
    for k in range(first, end):
        corners, mass = table.corners[places[k]], masses[k]
        for block in range(len(values)):
            values[block] += mass * corners[block]
        for row in range(len(rewards)):
            rewards[row] += mass * levels.rewards[row, places[k]]
    table.starts[new + 1], table.buckets[bucket], table.counts[0] = end, new, new + 1
    return new


class RelaxedMix(NamedTuple):
    """Relaxed beliefs, whose weighted sum is a true one."""

    beliefs: Ints
    weights: Floats


class ErasureBound:
    """The erasure bound, as the search on true beliefs uses it."""

    def __init__(self, graph: BlockGraph, levels: Levels, corners: Floats) -> None:
        """`corners` has an upper bound for each slot."""
        self._levels, self._size, starts = levels, graph.most_states, graph.blocks.slot_starts
        blocks = np.repeat(np.arange(graph.num_blocks), np.diff(starts))
        by_place = np.zeros((graph.most_states, graph.num_blocks))
        by_place[np.arange(len(blocks)) - starts[blocks], blocks] = corners
        self._table = _new_table(levels, by_place, _TABLE_BYTES)
        self._table.dense[: len(graph.belief)] = graph.belief
        self.root = RelaxedMix(np.array([_first_belief(levels, self._table)]), np.ones(1))
        self._branch_starts = graph.blocks.branch_starts
        self._most_fuel = int(_MOST_LEVELS / np.diff(levels.starts[levels.choice_starts]).max())

    def tighten(self, block: int, mix: RelaxedMix, q_upper: Floats, caps: Floats) -> None:
        """Lowers the bounds on each choice, and writes those on each of its branches."""
        effort = _ROOT_EFFORT if mix is self.root else 1
        fuel = min(effort * _FUEL * self._size, self._most_fuel)
        _tighten(
            self._levels, self._table, block, *mix, fuel, effort * _IDLE_TRAJECTORIES, q_upper, caps
        )

    def after(self, mix: RelaxedMix, branch: int) -> RelaxedMix | None:
        """The next belief's mix, or None if that is too large or the table lacks part of it."""
        levels, table = self._levels, self._table
        choice = int(self._branch_starts.searchsorted(branch, side="right")) - 1
        taken = np.arange(*levels.starts[choice : choice + 2])
        taken = taken[levels.branches[taken] == branch - self._branch_starts[choice]]
        cells = mix.beliefs[:, None], levels.filters[taken]
        children = table.children[cells].astype(np.int64) - 1
        weights = mix.weights[:, None] * table.shares[cells] * levels.weights[taken]
        beliefs, places = np.unique(children[weights > 0], return_inverse=True)
        if not 0 < len(beliefs) <= self._size + _FEW_BELIEFS or beliefs[0] < 0:
            return None
        return RelaxedMix(beliefs, sum_by(places, weights[weights > 0], 0) / weights.sum())


@kernel
def _first_belief(levels: Levels, table: BeliefTable) -> int:
    """The number of the belief in `table.dense`."""
    return _intern_belief(levels, table, 0, len(table.dense), 1.0)


@kernel
def _tighten(
    levels: Levels,
    table: BeliefTable,
    block: int,
    beliefs: Ints,
    weights: Floats,
    fuel: int,
    patience: int,
    q_upper: Floats,
    caps: Floats,
) -> None:
    """Runs trajectories from a mix. Then lowers `q_upper`, and writes the branches' `caps`.

    It stops after `fuel` backups, or once the trajectories without gain outnumber the others by
    `patience`. A cap is infinite if the table has no room for its beliefs.
    """
    path = np.empty((_MOST_STEPS, 2), np.int64)
    while fuel > 0 and patience > 0:
        k, left = 0, _random(table) - weights[0]
        while left > 0 and k + 1 < len(weights):
            k += 1
            left -= weights[k]
        before = table.values[beliefs[k], block]
        fuel -= _explore(levels, table, block, beliefs[k], path)
        patience += 1 if table.values[beliefs[k], block] < before - NOISE else -1

    first = levels.choice_starts[block]
    for a in range(len(q_upper)):
        q = 0.0
        for branch in range(caps.shape[1]):
            caps[a, branch] = 0.0
        for k in range(len(beliefs)):
            q += weights[k] * table.rewards[beliefs[k], levels.reward_rows[first + a]]
        for level in range(levels.starts[first + a], levels.starts[first + a + 1]):
            number, total = levels.filters[level], 0.0
            for k in range(len(beliefs)):
                child = _child(levels, table, beliefs[k], number)
                later = np.inf if child == _NO_ROOM else table.values[child, levels.blocks[level]]
                total += weights[k] * table.shares[beliefs[k], number] * later
            caps[a, levels.branches[level]] += levels.weights[level] * total
            q += levels.weights[level] * total
        if q < q_upper[a]:
            q_upper[a] = q


@borrowing
def _explore(levels: Levels, table: BeliefTable, block: int, belief: int, path: Ints) -> int:
    """Follows the optimistic choices, with levels drawn by their discounted chances.

    So a belief is visited in proportion to its weight in the bound. Returns the number of backups.
    """
    steps = 0
    while steps < len(path):
        choice, leaving = _back_up(levels, table, block, belief)
        if choice < 0:
            break
        path[steps, 0], path[steps, 1] = block, belief
        steps, left = steps + 1, leaving * _random(table)
        for level in range(levels.starts[choice], levels.starts[choice + 1]):
            child = table.children[belief, levels.filters[level]] - 1
            if child != belief or levels.blocks[level] != block:
                left -= levels.weights[level] * table.shares[belief, levels.filters[level]]
                if left < 0:
                    block, belief = levels.blocks[level], child
                    break
        if left >= 0:
            break
    for step in range(steps - 2, -1, -1):
        _back_up(levels, table, path[step, 0], path[step, 1])
    return 2 * steps + 1


@borrowing
def _back_up(levels: Levels, table: BeliefTable, block: int, belief: int) -> tuple[int, float]:
    """Backs up a relaxed belief. Returns the optimistic choice or -1, and its chance of leaving.

    That is 1 less the choice's discounted probability of changing nothing.

    A choice is valued as if repeated until something changes, which spares that many backups.
    """
    best, best_choice, best_leaving = -np.inf, -1, 1.0
    shares, rewards = table.shares[belief], table.rewards[belief]
    for choice in range(levels.choice_starts[block], levels.choice_starts[block + 1]):
        total, leaving = rewards[levels.reward_rows[choice]], 1.0
        for index in range(levels.starts[choice], levels.starts[choice + 1]):
            level = np.uint64(index)
            number, target = np.uint64(levels.filters[level]), levels.blocks[level]
            child = table.children[np.uint64(belief), number] - 1
            if child < 0:
                child = _child(levels, table, belief, levels.filters[level])
                if child == _NO_ROOM:
                    return -1, 1.0
            weight = levels.weights[level] * shares[number]
            if child == belief and target == block:
                leaving -= weight
            else:
                total += weight * table.values[np.uint64(child), np.uint64(target)]
        if total > best * leaving:
            best, best_choice, best_leaving = total / leaving, choice, leaving
    if best_choice >= 0:
        table.values[belief, block] = min(table.values[belief, block], best)
    return best_choice, best_leaving


@borrowing
def _child(levels: Levels, table: BeliefTable, belief: int, number: int) -> int:
    """The belief after a filter, which is computed at its first use."""
    child = table.children[belief, number] - 1
    return _filtered(levels, table, belief, number) if child == _UNKNOWN else child


@borrowing
def _random(table: BeliefTable) -> float:
    """A uniform number from Lehmer's generator, whose state is in the table so that runs repeat."""
    table.counts[1] = table.counts[1] * 48_271 % (2**31 - 1)
    return table.counts[1] / (2**31 - 1)
