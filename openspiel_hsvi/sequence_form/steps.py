"""The payoff operator of a model's steps, which never pairs the two players' histories.

Each history of the opponent has a *row*: for each world state and node of the player that can go
with it, what each sequence of that node's block earns from there on. From the last step back,

    row(h)[cell, a] = sum over b of plan[h b] * reward(state, a, b)
    row(h)[cell, block of (a, z)] = sum over outcomes of probability * row(h b z')[next cell, :]

and the row of the empty history is the product. Rows are made in batches, depth first, so that
most stay in the cache. A history below which the plan is zero gets none.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi import threads
from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.compiled import borrowing, kernel
from openspiel_hsvi.sequence_form.view import View
from openspiel_hsvi.tuple_views import by_reference

# A batch has so many numbers and histories at most, unless one history's children have more.
_BATCH_VALUES, _BATCH_HISTORIES = 1 << 19, 1 << 15
# A long row is summed in chunks, so that its terms are read from memory only once.
_CHUNK = 1024
# Below this length, vector instructions do not pay for their start.
_SHORT = 48
_SCANNED = 256
# A history's columns. _OWN is the sequence of its first choice, and for an idle player the last one
# before. _LINKS is where the list of its children's rows starts.
_NODE, _BLOCK, _OWN, _ROW, _LINKS = range(5)
_UNREACHED = -1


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
        return 8 * float(self.values.sum(dtype=float) + (_LINKS + 2) * self.histories.sum())


class _Batch(NamedTuple):
    """The children of some histories of one step."""

    histories: Ints  # (children, 5)
    links: Ints  # for each edge of each parent, its child's place in `values`, or _UNREACHED
    values: Floats


class StepForm:
    """A `Form`. Its products are linear, so they take any vector for a plan."""

    def __init__(
        self, views: tuple[View, ...], recipes: tuple[Recipe, ...], scratch: Scratch, work: float
    ) -> None:
        self.treeplexes, self.work = tuple(view.treeplex() for view in views), work
        self._views, self._recipes, self._scratch = views, recipes, scratch
        self._lock = threading.Lock()
        self._batches: list[_Batch] = []

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        """As in `Form`."""
        view, recipe = self._views[1 - player], self._recipes[player]
        sizes = [treeplex.num_sequences for treeplex in self.treeplexes]
        if (len(out), len(plan)) != (sizes[player], sizes[1 - player]):
            raise ValueError("the vectors do not fit the sequence form")
        root = np.array([[0, 1, int(view.num_actions[0] > 0), 0, 0]], np.int64)
        out[0] = 0.0
        # The empty sequence has a place in the first row only if the player starts idle.
        top = _Batch(root, root[0], out[len(out) - recipe.widths[0] :])
        with self._lock:
            self._batches = self._batches or [
                _Batch(np.empty((count, 5), np.int64), np.empty(count, np.int64), np.empty(size))
                for size, count in zip(*self._scratch, strict=True)
            ]
            _fill(view, recipe, np.ascontiguousarray(plan, np.float64), [top, *self._batches])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_batches": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _fill(view: View, recipe: Recipe, plan: Floats, batches: list[_Batch]) -> None:
    """Makes the row of the first batch. There may be too many steps for recursion."""
    # A task is a step, a run of its batch, and once the children's rows are made, its work.
    tasks: list[tuple[int, int, int, int | None]] = [(0, 0, 1, None)]
    while tasks:
        step, first, end, work = tasks.pop()
        batch, children = batches[step], batches[step + 1]
        parents = batch.histories[first:end]
        if work is not None:
            _sum_in_parts(recipe, plan, parents, children, batch.values, work)
            continue
        taken, count, work = _expand(view, recipe, plan, parents, *children)
        if first + taken < end:
            tasks.append((step, first + taken, end, None))
        tasks.append((step, first, first + taken, work))
        if count:
            tasks.append((step + 1, 0, count, None))


def _sum_in_parts(
    recipe: Recipe, plan: Floats, parents: Ints, children: _Batch, out: Floats, work: int
) -> None:
    count, (_, links, values) = threads.num_parts(work // 2), children
    threads.run(lambda k: _sum_rows(recipe, plan, parents, links, values, out, k, count), count)


@kernel
def _expand(
    view: View,
    recipe: Recipe,
    plan: Floats,
    parents: Ints,
    children: Ints,
    links: Ints,
    values: Floats,
) -> tuple[int, int, int]:
    """Lists the children of as many parents as fit. Returns both numbers, and the parents' work."""
    count, link, used, work = 0, 0, 0, 0
    for parent in range(len(parents)):
        node = parents[parent, _NODE]
        first, end = view.edge_starts[node], view.edge_starts[node + 1]
        if link + end - first > len(links) or used + recipe.family_widths[node] > len(values):
            return parent, count, work
        parents[parent, _LINKS] = link
        work += recipe.costs[node]
        for edge in range(first, end):
            target, last = view.targets[edge], parents[parent, _OWN] + view.choices[edge]
            block = parents[parent, _BLOCK] + view.sequence_offsets[edge]
            links[link] = _UNREACHED
            if recipe.widths[target] and (
                plan[last] != 0 or _has_mass(plan, block, block + view.num_sequences[target])
            ):
                children[count, _NODE], children[count, _BLOCK] = target, block
                children[count, _OWN] = block if view.num_actions[target] else last
                children[count, _ROW] = links[link] = used
                count, used = count + 1, used + recipe.widths[target]
            link += 1
    return len(parents), count, work


@borrowing
def _has_mass(plan: Floats, first: int, end: int) -> bool:
    for start in range(first, end, _SCANNED):
        found = 0
        for sequence in range(np.uint64(start), np.uint64(min(start + _SCANNED, end))):
            found += plan[sequence] != 0
        if found:
            return True
    return False


@kernel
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
    """Threads share a long row by its chunks, and short rows by their place in the batch."""
    low, high = len(parents) * part // count, len(parents) * (part + 1) // count
    for parent in range(len(parents)):
        node = np.uint64(parents[parent, _NODE])
        first, end = recipe.segment_starts[node], recipe.segment_starts[node + np.uint64(1)]
        if first == end:
            continue
        start, stop = 0, recipe.lengths[first]
        if stop >= 4 * count * _CHUNK:
            start, stop = stop * part // count, stop * (part + 1) // count
        elif not low <= parent < high:
            continue
        row, own, link = parents[parent, _ROW], parents[parent, _OWN], parents[parent, _LINKS]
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


@borrowing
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
    """Adds the terms in the order of `_sum_long`, so where a chunk ends changes no result."""
    total, after = 0.0, segment + np.uint64(1)
    term, end = np.uint64(recipe.term_starts[segment]), np.uint64(recipe.term_starts[after])
    while term < end:
        child = links[np.uint64(link + recipe.edges[term])]
        if child != _UNREACHED:
            source = np.uint64(child + recipe.sources[term] + shift)
            total += recipe.probabilities[term] * values[source]
        term += np.uint64(1)
    term, end = np.uint64(recipe.reward_starts[segment]), np.uint64(recipe.reward_starts[after])
    while term < end:
        total += recipe.rewards[term] * plan[np.uint64(own + recipe.choices[term])]
        term += np.uint64(1)
    return total


@borrowing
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
        if child != _UNREACHED:
            source, p = np.uint64(child + recipe.sources[term] + shift), recipe.probabilities[term]
            a, b = a + p * values[source], b + p * values[source + second]
            c, d = c + p * values[source + third], d + p * values[source + last]
        term += second
    first = np.uint64(place)
    out[first], out[first + second], out[first + third], out[first + last] = a, b, c, d


@borrowing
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
    """Adds up to three terms in each pass."""
    first, size, is_new = np.uint64(place), np.uint64(length), True
    a = b = c = np.uint64(0)
    p = q = r = 0.0
    held = 0
    for term in range(recipe.term_starts[segment], recipe.term_starts[segment + np.uint64(1)]):
        child = links[np.uint64(link + recipe.edges[np.uint64(term)])]
        if child == _UNREACHED:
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
