"""The payoff operator of a model's steps, which never pairs the two players' histories.

Each history of the opponent has a *row*: for each world state and node of the player that can go
with it, what each sequence of that node's block earns from there on. From the last step back,

    row(h)[cell, a] = sum over b of plan[h b] * reward(state, a, b)
    row(h)[cell, block of (a, z)] = sum over outcomes of probability * row(h b z')[next cell, :]

and the row of the empty history is the product. Rows are made in batches, depth first, so that
most stay in the cache. A history below which the plan is zero gets none.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.step_rows import (
    BLOCK,
    LINKS,
    NODE,
    OWN,
    ROW,
    UNREACHED,
    Recipe,
    sum_rows,
)
from openspiel_hsvi.sequence_form.view import View

# A batch has so many numbers and histories at most, unless one history's children have more.
_BATCH_VALUES, _BATCH_HISTORIES = 1 << 19, 1 << 15
_SCANNED = 256
_UNEXPANDED = -1


class Scratch(NamedTuple):
    """For each step, the most that a batch holds."""

    values: Ints
    histories: Ints

    @classmethod
    def of(cls, view: View, recipe: Recipe, counts: Floats) -> "Scratch":
        """`counts` is the number of the opponent's histories in each node."""

        def most(family: Ints, usual: int) -> Ints:
            firsts = view.layers[:-1]
            batch = np.maximum(np.maximum.reduceat(family, firsts), usual)
            return np.minimum(np.add.reduceat(counts * family, firsts), batch).astype(np.int64)

        sizes = np.diff(view.edge_starts)
        return cls(most(recipe.family_widths, _BATCH_VALUES), most(sizes, _BATCH_HISTORIES))

    @property
    def num_bytes(self) -> float:
        return 8 * float(self.values.sum(dtype=float) + (LINKS + 2) * self.histories.sum())


@by_reference
class _Batches(NamedTuple):
    """For each step, the children of some of its histories. The empty history comes before all."""

    history_starts: Ints  # (steps + 1,)
    value_starts: Ints  # (steps + 1,)
    histories: Ints  # (histories, 5)
    links: Ints  # for each edge of each parent, its child's row in `values`, or UNREACHED
    values: Floats

    @classmethod
    def of(cls, scratch: Scratch) -> "_Batches":
        starts, value_starts = 1 + offsets(scratch.histories), offsets(scratch.values)
        histories, links = np.empty((starts[-1], 5), np.int64), np.empty(starts[-1], np.int64)
        return cls(starts, value_starts, histories, links, np.empty(value_starts[-1]))


class StepForm:
    """A `Form`. Its products are linear, so they take any vector for a plan."""

    def __init__(
        self, views: tuple[View, ...], recipes: tuple[Recipe, ...], scratch: Scratch, work: float
    ) -> None:
        self.treeplexes, self.work = tuple(view.treeplex() for view in views), work
        self._views, self._recipes, self._scratch = views, recipes, scratch
        self._lock = threading.Lock()
        self._batches: _Batches | None = None

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        """As in `Form`."""
        view, recipe = self._views[1 - player], self._recipes[player]
        sizes = [treeplex.num_sequences for treeplex in self.treeplexes]
        if (len(out), len(plan)) != (sizes[player], sizes[1 - player]):
            raise ValueError("the vectors do not fit the sequence form")
        out[0] = 0.0
        # The empty sequence has a place in the first row only if the player starts idle.
        row, plan = out[len(out) - recipe.widths[0] :], np.ascontiguousarray(plan, np.float64)
        with self._lock:
            self._batches = batches = self._batches or _Batches.of(self._scratch)
            batches.histories[0] = 0, 1, view.num_actions[0] > 0, 0, 0
            _fill(partial(_work_off, view, recipe, batches, plan, row), len(view.layers))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_batches": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _fill(work_off: Callable[..., int], depth: int) -> None:
    """Leaves the tasks to one kernel, but for those that are worth sharing among threads."""
    tasks, size = np.empty((2 * depth, 4), np.int64), 1
    tasks[0] = 0, 0, 1, _UNEXPANDED
    while size := work_off(tasks, size, 2 * threads.LEAST_WORK, 0, 1):
        size -= 1
        count = threads.num_parts(tasks[size, 3])
        threads.run(partial(_share, work_off, tasks[size : size + 1], count), count)


def _share(work_off: Callable[..., int], task: Ints, count: int, part: int) -> None:
    work_off(task, 1, np.iinfo(np.int64).max, part, count)


@kernel
def _work_off(
    view: View,
    recipe: Recipe,
    batches: _Batches,
    plan: Floats,
    out: Floats,
    tasks: Ints,
    size: int,
    too_much: int,
    part: int,
    count: int,
) -> int:
    """Runs a stack of tasks until one has too much work, and returns how many are left.

    A task is a step, the first and the end of a run of histories, and the work of summing their
    rows, which is _UNEXPANDED until their children's tasks lie above it.
    """
    while size and tasks[size - 1, 3] < too_much:
        size -= 1
        step, first, end = tasks[size, 0], tasks[size, 1], tasks[size, 2]
        if tasks[size, 3] != _UNEXPANDED:
            parents, rows = batches.histories[first:end], batches.values if step else out
            sum_rows(recipe, plan, parents, batches.links, batches.values, rows, part, count)
            continue
        middle, last, work = _expand(view, recipe, batches, plan, step, first, end)
        size = _pushed(tasks, size, step, middle, end, _UNEXPANDED)
        size = _pushed(tasks, size, step, first, middle, work)
        size = _pushed(tasks, size, step + 1, batches.history_starts[step], last, _UNEXPANDED)
    return size


@borrowing
def _pushed(tasks: Ints, size: int, step: int, first: int, end: int, work: int) -> int:
    if first == end:
        return size
    tasks[size, 0], tasks[size, 1], tasks[size, 2], tasks[size, 3] = step, first, end, work
    return size + 1


@borrowing
def _expand(
    view: View, recipe: Recipe, batches: _Batches, plan: Floats, step: int, low: int, high: int
) -> tuple[int, int, int]:
    """Lists the children of as many parents as fit. Returns where both end, and the work."""
    histories, links = batches.histories, batches.links
    child = link = batches.history_starts[step]
    used, work = batches.value_starts[step], 0
    for parent in range(low, high):
        node = histories[parent, NODE]
        first, end = view.edge_starts[node], view.edge_starts[node + 1]
        if (
            link + end - first > batches.history_starts[step + 1]
            or used + recipe.family_widths[node] > batches.value_starts[step + 1]
        ):
            return parent, child, work
        histories[parent, LINKS] = link
        work += recipe.costs[node]
        for edge in range(first, end):
            target, last = view.targets[edge], histories[parent, OWN] + view.choices[edge]
            block = histories[parent, BLOCK] + view.sequence_offsets[edge]
            links[link] = UNREACHED
            if recipe.widths[target] and (
                plan[last] != 0 or _has_mass(plan, block, block + view.num_sequences[target])
            ):
                histories[child, NODE], histories[child, BLOCK] = target, block
                histories[child, OWN] = block if view.num_actions[target] else last
                histories[child, ROW] = links[link] = used
                child, used = child + 1, used + recipe.widths[target]
            link += 1
    return high, child, work


@borrowing
def _has_mass(plan: Floats, first: int, end: int) -> bool:
    for start in range(first, end, _SCANNED):
        found = 0
        for sequence in range(np.uint64(start), np.uint64(min(start + _SCANNED, end))):
            found += plan[sequence] != 0
        if found:
            return True
    return False
