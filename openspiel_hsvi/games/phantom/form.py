"""Products with a phantom game's payoff matrix, block by block.

For a few ends at a time, as the *lanes* of a vector: gather the opponent's plan by row and order,
sum the rows that fit each of the player's orders, hand each sum to the player's rows that fit the
opponent's order, and scatter those. The cost is the sides of the blocks' rectangles, not their
areas.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.phantom.blocks import (
    NO_TRY,
    OWN_STONE,
    Fit,
    Template,
    arrangements,
    fitting,
    templates,
)
from openspiel_hsvi.games.phantom.board import Ends, OpenBoard, cells_of, images_of
from openspiel_hsvi.games.phantom.views import (
    CHOICE,
    FAILED,
    NODE,
    OFFSET,
    PLACED,
    ROOT,
    SYMMETRY,
    Tries,
    orbits,
    views_of,
)
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.lanes import aligned, loader, store
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.public_tree.states import unfold
from openspiel_hsvi.sequence_form.public_tree.terms import clear

_LANES = 4
_load = loader(_LANES)
# Ends share sequences, so each part sums into a vector of its own. A fixed number of them keeps the
# sums the same on any machine.
_PARTS = 2
# The columns of a task, and of a timing. Add the player to those of a pair.
_FIRST_TIMING, _END_TIMING, _ROWS, _ORDERS, _SEQUENCES = 0, 1, 2, 4, 6
_LISTS, _FIRST_ROW, _IS_LAST = 0, 2, 4
# An entry that is gathered costs as much as so many that are added.
_GATHER_WORK = 8
# A game that is so many times too large is refused before its blocks are counted.
_HOPELESS = 10


@by_reference
class _BlockTables(NamedTuple):
    """The matrix's blocks, as the kernels read them. A *task* is a template with an end a lane."""

    tasks: Ints
    payoffs: Floats  # (tasks, lanes)
    # (2, timings, 5) For each player, in runs that have the same rows and lists of its own.
    timings: Ints
    list_starts: Ints  # from a timing's _LISTS on, for each of the opponent's orders
    listed_rows: NDArray[np.uint32]
    sequences: NDArray[np.uint32]  # from a task's _SEQUENCES on, by row, order and lane


class _Batch(NamedTuple):
    """All the tasks of one template."""

    template: Template
    ends: Ends


class Outline:
    """A `PhantomForm` without its large arrays, from which its size is known."""

    def __init__(self, board: OpenBoard, symmetries: Ints, request: FormRequest) -> None:
        for_views = replace(request, need=GRAPH)  # A refusal is to count both players.
        self.views = [views_of(board, player, symmetries, for_views) for player in (0, 1)]
        graphs = [views.graph for views in self.views]
        self.num_states = sum(int(graph.states_below[:, 0].sum()) for graph in graphs)
        self.sizes = [1 + int(graph.sequences_below[:, 0].sum()) for graph in graphs]
        if sum(self.sizes) > _HOPELESS * request.most_sequences:
            request.require(sum(self.sizes), self.num_states, is_exact=True)
        self.size, self.batches = board.size, list[_Batch]()
        for ends in board.ends:
            request.budget.check()
            distinct = _distinct(ends, symmetries)
            self.batches += (
                _Batch(found, distinct) for found in templates(ends, board.is_abrupt, board.size)
            )
        self.num_entries = sum(
            len(ends.boards) * len(rows) * math.factorial(count)
            for template, ends in self.batches
            for rows, count in zip(template.rows, ends.counts, strict=True)
        )

    @property
    def num_bytes(self) -> float:
        """The form's bytes, without the treeplexes and the vectors that are multiplied."""
        return 4.0 * self.num_entries + 8.0 * (_PARTS - 1) * max(self.sizes)


def _distinct(ends: Ends, symmetries: Ints) -> Ends:
    """One end of each orbit, which pays for all of them. Ends that pay nothing fill the lanes."""
    least = np.min([images_of(ends.boards, symmetry) for symmetry in symmetries], axis=0)
    _, kept, counts = np.unique(least, return_index=True, return_counts=True)
    spare = -len(kept) % _LANES
    payoffs = np.pad(ends.payoffs[kept] * counts, (0, spare))
    return ends._replace(boards=ends.boards[np.pad(kept, (0, spare), "edge")], payoffs=payoffs)


class PhantomForm:
    """The `Form` of a phantom game. With symmetries, a sequence's payoff is its orbit's sum."""

    def __init__(self, outline: Outline, request: FormRequest) -> None:
        self.treeplexes = tuple(unfold(outline.views[p].graph, p) for p in (0, 1))
        lists, tasks, timings = _Lists(), list[tuple[int, ...]](), [np.zeros((2, 0, 5), np.int64)]
        sequences, first, last_timing = np.empty(outline.num_entries, np.uint32), 0, 0
        self.work, self._scratch_size = 0.0, 0
        for template, ends in outline.batches:
            orders, count = [math.factorial(n) for n in ends.counts], len(ends.boards) // _LANES
            sizes = [len(template.rows[p]) * orders[p] * _LANES for p in (0, 1)]
            table, num_added = _timings(template, orders, lists)
            timings.append(table)
            span = last_timing, (last_timing := last_timing + len(template.timings))
            parts = np.split(sequences[first : first + count * sum(sizes)], [count * sizes[0]])
            _find_sequences(outline, template, ends, parts, request)
            for task in range(count):
                starts = first + task * sizes[0], first + count * sizes[0] + task * sizes[1]
                tasks.append((*span, *map(len, template.rows), *orders, *starts))
            first += count * sum(sizes)
            self.work += count * (_GATHER_WORK * sum(sizes) + _LANES * num_added)
            size = sum(sizes) + _LANES * (math.prod(orders) + max(orders))
            self._scratch_size = max(self._scratch_size, size)
        payoffs = np.concatenate([np.zeros(0), *(ends.payoffs for _, ends in outline.batches)])
        tables = np.array(tasks, np.int64).reshape(-1, 8), payoffs.reshape(-1, _LANES)
        self._blocks = _BlockTables._make((*tables, np.hstack(timings), *lists.arrays(), sequences))
        count = _PARTS if self.work >= threads.LEAST_WORK else 1
        self._parts = [np.arange(part, len(tasks), count) for part in range(count)]

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        parts = self._parts
        sums = [out, *(np.empty(len(out)) for _ in parts[1:])]
        count = min(threads.num_parts(self.work), len(parts))

        def run(thread: int) -> None:
            scratch = aligned(self._scratch_size)
            for part in range(thread, len(parts), count):
                sums[part].fill(0)
                _multiply(self._blocks, parts[part], player, plan, scratch, sums[part])

        threads.run(run, count)
        for other in sums[1:]:
            out += other


class _Lists:
    """The rows that fit each order, once for each `Fit`."""

    def __init__(self) -> None:
        self._known: dict[Fit, tuple[int, int]] = {}
        self._counts, self._rows, self._size = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], 0

    def of(self, fit: Fit) -> tuple[int, int]:
        """The number of its first list, and the entries of all its lists."""
        if fit not in self._known:
            fits = fitting(fit)
            self._counts.append(fits.sum(axis=1))
            self._rows.append(fits.nonzero()[1])
            self._known[fit], self._size = (self._size, len(self._rows[-1])), self._size + len(fits)
        return self._known[fit]

    def arrays(self) -> tuple[Ints, NDArray[np.uint32]]:
        return offsets(np.concatenate(self._counts)), np.concatenate(self._rows).astype(np.uint32)


def _timings(template: Template, orders: list[int], lists: _Lists) -> tuple[Ints, int]:
    """The template's part of `_BlockTables.timings`, and about its additions in each lane."""
    rows, num_added = [], 0
    for (fit_0, row_0), (fit_1, row_1) in template.timings:
        (list_0, count_0), (list_1, count_1) = lists.of(fit_0), lists.of(fit_1)
        rows.append((list_0, list_1, row_0, row_1, True))
        num_added += count_0 * orders[0] + count_1 * orders[1]
    tables = np.array([rows, rows], np.int64)
    for player, table in enumerate(tables):
        own = [_LISTS + player, _FIRST_ROW + player]
        table[:] = table[np.lexsort(table[:, own].T)]
        table[:-1, _IS_LAST] = np.diff(table[:, own], axis=0).any(axis=1)
    return tables, num_added


def _find_sequences(
    outline: Outline, template: Template, ends: Ends, parts: list[NDArray], request: FormRequest
) -> None:
    request.budget.check()
    stones = [cells_of(ends.boards[:, player], outline.size) for player in (0, 1)]
    count = threads.num_parts(_GATHER_WORK * sum(map(len, parts)))
    for player, rows in enumerate(template.rows):
        # The last stone comes after any order of the others. Only the mover's rows get that far.
        own, orders = np.column_stack([stones[player], ends.boards[:, 2]]), ends.counts[player]
        places = np.pad(arrangements(orders, orders), ((0, 0), (0, 1)), constant_values=orders)
        found = parts[player].reshape(-1, len(rows), len(places), _LANES)
        arguments = outline.views[player].tries, rows, places, own, stones[1 - player].copy(), found
        threads.run(partial(_follow, *arguments, count), count)


@kernel
def _follow(
    tries: Tries,
    rows: NDArray[np.int8],
    orders: Ints,
    own: Ints,
    opposing: Ints,
    found: NDArray[np.uint32],
    count: int,
    part: int,
) -> None:
    """The sequence of each task, row, order and lane."""
    table, is_folded = tries.table, len(tries.symmetries) > 1
    for item in range(part, len(found) * len(rows), count):
        task, row = item // len(rows), item % len(rows)
        for order in range(len(orders)):
            for lane in range(_LANES):
                end = task * _LANES + lane
                node, first, sequence, symmetry, placed, step = ROOT, 1, 0, 0, 0, 0
                while rows[row, step] != NO_TRY:
                    if rows[row, step] == OWN_STONE:
                        cell, outcome, placed = own[end, orders[order, placed]], PLACED, placed + 1
                    else:
                        cell, outcome = opposing[end, rows[row, step]], FAILED
                    if is_folded:
                        image = tries.symmetries[symmetry, cell]
                        symmetry = tries.products[table[node, image, SYMMETRY], symmetry]
                        cell = tries.symmetries[symmetry, cell]
                    here, there = np.uint64(node), np.uint64(cell)
                    sequence = first + table[here, there, CHOICE]
                    first += table[here, there, np.uint64(OFFSET + outcome)]
                    node, step = table[here, there, np.uint64(NODE + outcome)], step + 1
                found[task, row, order, lane] = sequence


@kernel
def _multiply(
    blocks: _BlockTables, tasks: Ints, player: int, plan: Floats, work: Floats, out: Floats
) -> None:
    """The kernel of a product.

    `work` has the opponent's reach, the player's values, and the sums by pairs of orders.
    """
    other, sign, sequences = 1 - player, -1.0 if player else 1.0, blocks.sequences
    timings = blocks.timings[player]
    for task in tasks:
        row = blocks.tasks[task]
        own_orders, opposing_orders = row[_ORDERS + player], row[_ORDERS + other]
        own_width, opposing_width = _LANES * own_orders, _LANES * opposing_orders
        values = row[_ROWS + other] * opposing_width
        sums = values + row[_ROWS + player] * own_width
        first, live = np.uint64(row[_SEQUENCES + other]), 0
        for place in range(np.uint64(values)):
            work[place] = reach = plan[sequences[first + place]]
            live += reach != 0
        if live == 0:
            continue
        clear(work, values, sums - values + own_orders * opposing_width)
        for timing in range(row[_FIRST_TIMING], row[_END_TIMING]):
            lists, start = timings[timing, _LISTS + other], timings[timing, _FIRST_ROW + other]
            for order in range(own_orders):
                target = sums + order * opposing_width
                _sum_rows(blocks, lists + order, start, opposing_width, work, target)
            if not timings[timing, _IS_LAST]:
                continue
            lists, start = timings[timing, _LISTS + player], timings[timing, _FIRST_ROW + player]
            turned = sums + own_orders * opposing_width
            for opposing in range(opposing_orders):
                for order in range(own_orders):
                    source = sums + order * opposing_width + _LANES * opposing
                    store(work, turned + _LANES * order, _load(work, source))
                _hand_out(
                    blocks, lists + opposing, values + start * own_width, own_width, work, turned
                )
            clear(work, sums, own_orders * opposing_width)
        first = np.uint64(row[_SEQUENCES + player])
        for place in range(np.uint64(sums - values)):
            payoff = sign * blocks.payoffs[task, place % np.uint64(_LANES)]
            out[sequences[first + place]] += payoff * work[np.uint64(values) + place]


@borrowing
def _sum_rows(
    blocks: _BlockTables, number: int, start: int, width: int, work: Floats, to: int
) -> None:
    """Adds a list's rows to the one at `to`. Several at a time save stores."""
    rows, entry, end = (
        blocks.listed_rows,
        blocks.list_starts[number],
        blocks.list_starts[number + 1],
    )
    while entry + 4 <= end:
        a, b = (start + rows[entry]) * width, (start + rows[entry + 1]) * width
        c, d = (start + rows[entry + 2]) * width, (start + rows[entry + 3]) * width
        for k in range(0, width, _LANES):
            total = _load(work, a + k) + _load(work, b + k) + _load(work, c + k)
            store(work, to + k, total + _load(work, d + k) + _load(work, to + k))
        entry += 4
    if entry + 2 <= end:
        a, b = (start + rows[entry]) * width, (start + rows[entry + 1]) * width
        for k in range(0, width, _LANES):
            store(work, to + k, _load(work, a + k) + _load(work, b + k) + _load(work, to + k))
        entry += 2
    if entry < end:
        a = (start + rows[entry]) * width
        for k in range(0, width, _LANES):
            store(work, to + k, _load(work, a + k) + _load(work, to + k))


@borrowing
def _hand_out(
    blocks: _BlockTables, number: int, start: int, width: int, work: Floats, of: int
) -> None:
    """Adds the row at `of` to each of a list's rows."""
    for entry in range(blocks.list_starts[number], blocks.list_starts[number + 1]):
        to = start + blocks.listed_rows[entry] * width
        for k in range(0, width, _LANES):
            store(work, to + k, _load(work, to + k) + _load(work, of + k))


class FoldedForm:
    """A `Form` whose sequences are orbits. A plan shares each one's reach among its members.

    Some equilibrium is symmetric, so the value is that of the whole game.
    """

    def __init__(self, whole: Outline, folded: Outline, request: FormRequest) -> None:
        self._form = PhantomForm(folded, request)
        self.treeplexes, self.work = self._form.treeplexes, self._form.work
        self._orbits = [orbits(whole.views[p], folded.views[p], p) for p in (0, 1)]
        self._sizes = [np.bincount(own).astype(np.uint8) for own in self._orbits]

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        self._form.product(player, plan / self._sizes[1 - player], out)
        out /= self._sizes[player]

    def unfolded(self, player: int, weights: NDArray) -> NDArray:
        """The weights of the same strategy in the whole game."""
        return (weights / self._sizes[player])[self._orbits[player]]
