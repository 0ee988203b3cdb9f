"""Each branch of a POMDP as a weighted sum of *filters*, which strike states out and move the rest.

A branch's chance differs between states. Each distinct chance gives a *level*: the filter that
keeps the states with at least that chance, weighted by the step from the next smaller one. The
value is convex and homogeneous, so the levels' values sum to at least the branch's.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, run_starts, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.tuple_views import by_reference

# Blocks must share their filters and rewards, since each belief remembers what all of them do.
_MOST_COLUMNS = 256
_MOST_BRANCHES = 100_000


@by_reference
class Levels(NamedTuple):
    """States are places in a block, so that one belief or filter serves every block."""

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
    """None if the relaxed beliefs would not repeat, or the blocks have too little in common."""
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
        own = _levels_of_choice(graph, choice, starts, filters)
        if own is None or len(rewards) + len(filters.parts) > _MOST_COLUMNS:
            return None
        counts.append(len(own))
        found += own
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
    """Numbers the distinct ones."""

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
        starts = np.array([offsets(np.bincount(own, minlength=self._size)) for own in sources])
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
