"""Passes over some betting on some boards, on several cores."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from openspiel_hsvi.games.poker.engine import passes
from openspiel_hsvi.games.poker.engine.boards import MEMBERS, Boards
from openspiel_hsvi.games.poker.engine.ends import room_for
from openspiel_hsvi.games.poker.engine.passes import NO_FAULT, Cursor, Opponent, PassLayout
from openspiel_hsvi.games.poker.engine.sections import Sections
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import offsets
from openspiel_hsvi.runtime.lanes import LANES, aligned

# The boards of the first deal are shared among up to so many tasks. Each sums into values of its
# own, and has at least this many times their entries.
_MOST_TASKS, _ENTRIES_PER_SUM = 8, 50
# An entry of a table costs a pass as much as so many of the other operators' operations.
_WORK_PER_ENTRY = 1.5
_END: Cursor = 0, 0, True


class DeciderFault(Exception):
    """A decider has failed. The argument is the place in its table."""


class Operator:
    """The sections on the boards. No result depends on the number of threads."""

    def __init__(self, sections: Sections, boards: Boards) -> None:
        self.sections, self.boards, widths = sections, boards, boards.widths
        bases = np.array([offsets(rows[boards.streets] * widths) for rows in sections.heights])
        self.sizes = bases[:, -1].tolist()  # of each player's tables
        self.work = _WORK_PER_ENTRY * sum(self.sizes)
        heights = np.zeros(sections.depth + 1, np.int64)
        np.maximum.at(heights, sections.tables.streets, 1 + sections.tables.heights.max(axis=0))
        regions = room_for(widths.max()) + offsets(widths.max() * heights.repeat(2))
        self._size = int(regions[-1])
        self.layout = PassLayout(sections.tables, boards.tables, bases, regions[:-1].reshape(-1, 2))
        # The ranges, and the chance of a deal of two hands that have the weight 1.
        self.weights, self.unit = boards.deck.relative_weights, 1 / boards.deck.relative_total
        # (2, 1, slots) The ranges on the first board, in each precision.
        ranges = self.weights[:, None, boards.tables.hands[: widths[0]]]
        self.ranges = {kind: ranges.astype(kind) for kind in (np.float32, np.float64)}
        is_empty = len(widths) == 1 or len(sections.tables.parents) == 1
        self._start: Cursor = _END if is_empty else (1, 1, False)
        self._cuts = self._cut_into_tasks()
        self._spare: dict[DTypeLike, list[tuple[NDArray, NDArray]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": {}}

    def run(
        self,
        player: int,
        reach: NDArray,
        opponent: Opponent,
        decider: tuple,
        kernel: Callable[..., int] = passes.built_in_pass,
    ) -> NDArray:
        """The player's values by line and slot, from the opponent's reach, in that precision."""
        spare, count = self._spare.setdefault(reach.dtype, []), max(len(self._cuts) - 1, 1)
        try:
            works, starts = spare.pop()  # Another thread may be in a pass too.
        except IndexError:
            works = aligned(count * self._size, reach.dtype).reshape(count, -1)
            starts = np.zeros((count, 3, LANES), np.int64)

        regions, cuts = self.layout.regions, self._cuts

        def run(task: int, first: Cursor, stop: Cursor) -> None:
            arguments = works[task], starts[task], player, opponent, decider, first, stop
            if (fault := kernel(self.layout, *arguments)) != NO_FAULT:
                raise DeciderFault(fault)

        def run_share(parts: int, part: int) -> None:
            for task in range(part, count, parts):
                run(task, cuts[task], cuts[task + 1])

        values = works[0, regions[0, 1] :][: reach.size]
        works[0, regions[0, 0] :][: reach.size], values[:] = reach.ravel(), 0
        position = self._start
        if cuts:
            run(0, position, cuts[0])
            street, position = self.layout.sections.streets[cuts[-1][0]], cuts[-1]
            first, middle, end = regions.ravel()[2 * street :][:3]
            works[1:, first:middle], works[1:, middle:end] = works[0, first:middle], 0
            parts = min(threads.num_parts(self.work), count)
            threads.run(partial(run_share, parts), parts)
            for task in range(1, count):
                works[0, middle:end] += works[task, middle:end]
        run(0, position, _END)
        values = values.reshape(reach.shape).copy()
        spare.append((works, starts))
        return values

    def total(self, player: int, values: NDArray) -> float:
        """The player's expected return, from its values against the opponent's `ranges`."""
        members = self.boards.tables.factors[: values.size, MEMBERS]
        return self.unit * float((self.ranges[np.float64][player] * members * values).sum())

    def _cut_into_tasks(self) -> list[Cursor]:
        """Where each task starts, and where the last one ends. Empty if there is only one."""
        sections, boards = self.layout.sections, self.layout.boards
        section = board = 0
        while (
            np.ptp(below := sections.child_starts[section : section + 2]) == 1
            and np.ptp(boards.child_starts[board : board + 2]) == 1
        ):
            section, board = int(below[0]), int(boards.child_starts[board])
        first, end = boards.child_starts[board : board + 2].tolist()
        summed = sections.heights[:, section].max() * self.boards.widths[board]
        most = min(_MOST_TASKS, end - first, sum(self.sizes) // (_ENTRIES_PER_SUM * summed))
        if most < 2 or below[0] == below[1] or self.work < threads.LEAST_WORK:
            return []
        sums, count = offsets(self.boards.widths[first:end]), 1 << int(most).bit_length() - 1
        firsts = np.unique(first + sums[:-1].searchsorted(sums[-1] * np.arange(count) / count))
        starts = ((int(below[0]), k, False) for k in firsts[firsts < end].tolist())
        return list(itertools.chain(starts, [(section, board, True)]))
