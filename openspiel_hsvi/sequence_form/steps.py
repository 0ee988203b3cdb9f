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
from openspiel_hsvi.runtime.compiled import borrowing, embedded, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.view import View

# A long row is summed in chunks, so that its terms are read from memory only once.
_CHUNK = 1024
# Below this length, a vectorised loop does not pay for its start.
_SHORT = 48
# A history's columns. OWN is the sequence of its first choice, and for an idle player the last one
# before. LINKS is where the list of its children's rows starts.
NODE, BLOCK, OWN, ROW, LINKS = range(5)
UNREACHED = -1

# A batch has so many numbers and histories at most, unless one history's children have more.
_BATCH_VALUES, _BATCH_HISTORIES = 1 << 19, 1 << 15
_SCANNED = 256
_UNEXPANDED = -1


@by_reference
class Recipe(NamedTuple):
    """How one player's rows are summed, by the opponent's node. *Segments* partition each row."""

    widths: Ints  # (nodes,) of the row
    family_widths: Ints  # (nodes,) of all the children's rows
    costs: Ints  # (nodes,) the operations for one row
    segment_starts: Ints  # (nodes + 1,) the longest segment comes first

    places: Ints  # (segments,) within the row
    lengths: Ints  # (segments,)
    term_starts: Ints  # (segments + 1,)
    reward_starts: Ints  # (segments + 1,) only a segment of length 1 has rewards

    edges: Ints  # (terms,) the opponent's, counted within its node
    sources: Ints  # (terms,) within the child's row
    probabilities: Floats  # (terms,)

    choices: Ints  # (rewards,) the opponent's
    rewards: Floats  # (rewards,) the player's own, discounted


@borrowing
def _sum_rows(
    recipe: Recipe,
    plan: Floats,
    parents: Ints,
    links: Ints,
    values: Floats,
    out: Floats,
    part: int,
    count: int,
) -> None:
    """Sums the parents' rows. Threads share a long row by chunks, and short rows by place."""
    low, high = len(parents) * part // count, len(parents) * (part + 1) // count
    for parent in range(len(parents)):
        node = np.uint64(parents[parent, NODE])
        first, end = recipe.segment_starts[node], recipe.segment_starts[node + np.uint64(1)]
        if first == end:
            continue
        start, stop = 0, recipe.lengths[first]
        if stop >= 4 * count * _CHUNK:
            start, stop = stop * part // count, stop * (part + 1) // count
        elif not low <= parent < high:
            continue
        row, own, link = parents[parent, ROW], parents[parent, OWN], parents[parent, LINKS]
        for shift in range(start, stop, _CHUNK):
            for segment in range(np.uint64(first), np.uint64(end)):
                length = min(min(recipe.lengths[segment], stop) - shift, _CHUNK)
                place = row + recipe.places[segment] + shift
                if length <= 0:
                    break
                if length >= _SHORT:
                    _sum_long(recipe, segment, links, link, values, shift, out, place, length)
                    continue
                for k in range(0, length - 1, 4):
                    _sum_few(
                        recipe, segment, links, link, values, shift + k, out, place + k, length - k
                    )
                if length % 4 == 1:
                    out[np.uint64(place + length - 1)] = _sum_one(
                        recipe, segment, plan, own, links, link, values, shift + length - 1
                    )


@embedded
def _sum_one(
    recipe: Recipe,
    segment: Any,
    plan: Floats,
    own: int,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
) -> float:
    """One entry of a row, added in the order of `_sum_long` so that chunks change no result."""
    total, after = 0.0, segment + np.uint64(1)
    term, end = np.uint64(recipe.term_starts[segment]), np.uint64(recipe.term_starts[after])
    while term < end:
        child = links[np.uint64(link + recipe.edges[term])]
        if child != UNREACHED:
            source = np.uint64(child + recipe.sources[term] + shift)
            total += recipe.probabilities[term] * values[source]
        term += np.uint64(1)
    term, end = np.uint64(recipe.reward_starts[segment]), np.uint64(recipe.reward_starts[after])
    while term < end:
        total += recipe.rewards[term] * plan[np.uint64(own + recipe.choices[term])]
        term += np.uint64(1)
    return total


@embedded
def _sum_few(
    recipe: Recipe,
    segment: Any,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
    out: Floats,
    place: int,
    length: int,
) -> None:
    """The first two to four sums, in registers. Beyond `length` it repeats the last."""
    second, third, last = np.uint64(1), np.uint64(min(length - 1, 2)), np.uint64(min(length - 1, 3))
    a = b = c = d = 0.0
    term, end = np.uint64(recipe.term_starts[segment]), recipe.term_starts[segment + second]
    while term < np.uint64(end):
        child = links[np.uint64(link + recipe.edges[term])]
        if child != UNREACHED:
            source, p = np.uint64(child + recipe.sources[term] + shift), recipe.probabilities[term]
            a, b = a + p * values[source], b + p * values[source + second]
            c, d = c + p * values[source + third], d + p * values[source + last]
        term += second
    first = np.uint64(place)
    out[first], out[first + second], out[first + third], out[first + last] = a, b, c, d


@embedded
def _sum_long(
    recipe: Recipe,
    segment: Any,
    links: Ints,
    link: int,
    values: Floats,
    shift: int,
    out: Floats,
    place: int,
    length: int,
) -> None:
    """Sums a long segment, with up to three terms in each pass."""
    first, size, is_new = np.uint64(place), np.uint64(length), True
    a = b = c = np.uint64(0)
    p = q = r = 0.0
    held = 0
    for term in range(recipe.term_starts[segment], recipe.term_starts[segment + np.uint64(1)]):
        child = links[np.uint64(link + recipe.edges[np.uint64(term)])]
        if child == UNREACHED:
            continue
        a, b, c = b, c, np.uint64(child + recipe.sources[np.uint64(term)] + shift)
        p, q, r = q, r, recipe.probabilities[np.uint64(term)]
        held += 1
        if held == 3:
            for k in range(size):
                before = 0.0 if is_new else out[first + k]
                out[first + k] = before + p * values[a + k] + q * values[b + k] + r * values[c + k]
            held, is_new = 0, False
    if held == 2:
        for k in range(size):
            before = 0.0 if is_new else out[first + k]
            out[first + k] = before + q * values[b + k] + r * values[c + k]
    elif held == 1:
        for k in range(size):
            out[first + k] = (0.0 if is_new else out[first + k]) + r * values[c + k]
    elif is_new:
        for k in range(size):
            out[first + k] = 0.0


class BatchSizes(NamedTuple):
    """For each step, the most that a batch holds."""

    values: Ints
    histories: Ints

    @classmethod
    def of(cls, view: View, recipe: Recipe, counts: Floats) -> "BatchSizes":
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
class _RowBatches(NamedTuple):
    """The rows that are being summed: a batch for each step, and before those the root's row."""

    history_starts: Ints  # (steps + 1,)
    value_starts: Ints  # (steps + 1,)
    histories: Ints  # (histories, 5)
    links: Ints  # for each edge of each parent, its child's row in `values`, or UNREACHED
    values: Floats

    @classmethod
    def of(cls, sizes: BatchSizes) -> "_RowBatches":
        starts, value_starts = 1 + offsets(sizes.histories), offsets(sizes.values)
        histories, links = np.empty((starts[-1], 5), np.int64), np.empty(starts[-1], np.int64)
        return cls(starts, value_starts, histories, links, np.empty(value_starts[-1]))


class StepForm:
    """The `Form` of a model's steps. Its products are linear, so any vector may be the plan."""

    def __init__(
        self, views: tuple[View, ...], recipes: tuple[Recipe, ...], sizes: BatchSizes, work: float
    ) -> None:
        self.treeplexes, self.work = tuple(view.treeplex() for view in views), work
        self._views, self._recipes, self._batch_sizes = views, recipes, sizes
        self._lock = threading.Lock()
        self._batches: _RowBatches | None = None

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        """As in `Form`."""
        view, recipe = self._views[1 - player], self._recipes[player]
        lengths = [treeplex.num_sequences for treeplex in self.treeplexes]
        if (len(out), len(plan)) != (lengths[player], lengths[1 - player]):
            raise ValueError("the vectors do not fit the sequence form")
        out[0] = 0.0
        # The empty sequence has a place in the first row only if the player starts idle.
        row, plan = out[len(out) - recipe.widths[0] :], np.ascontiguousarray(plan, np.float64)
        with self._lock:
            self._batches = batches = self._batches or _RowBatches.of(self._batch_sizes)
            batches.histories[0] = 0, 1, view.num_actions[0] > 0, 0, 0
            _fill(partial(_work_off, view, recipe, batches, plan, row), len(view.layers))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_batches": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _fill(work_off: Callable[..., int], depth: int) -> None:
    """Runs a product's tasks in one kernel, except those that are worth sharing among threads."""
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
    batches: _RowBatches,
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
            _sum_rows(recipe, plan, parents, batches.links, batches.values, rows, part, count)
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
    view: View, recipe: Recipe, batches: _RowBatches, plan: Floats, step: int, low: int, high: int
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


@embedded
def _has_mass(plan: Floats, first: int, end: int) -> bool:
    for start in range(first, end, _SCANNED):
        found = 0
        for sequence in range(np.uint64(start), np.uint64(min(start + _SCANNED, end))):
            found += plan[sequence] != 0
        if found:
            return True
    return False
