"""Putting a `PublicGraph` together, and finding the size of its tree before that is unfolded."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree import graph as g

# A node or an edge costs a product this many operations.
_NODE_WORK = 40


class Cyclic(Exception):
    """The graph has a cycle. The argument is a node on it."""


# Each field of these three is a number. Or in every row it is an array, or is broadcast to one.
class Node(NamedTuple):
    table_0: Any
    table_1: Any
    tokens_0: Any = 0
    tokens_1: Any = 0


class Edge(NamedTuple):
    source: Any
    scale: Any
    target: Any
    arrivals_0: Any
    arrivals_1: Any
    shift_0: Any
    shift_1: Any
    label: Any
    token: Any = 0


class Term(NamedTuple):
    node: Any
    scale: Any
    core: Any
    selection_0: Any = g.NO_SELECTION
    selection_1: Any = g.NO_SELECTION
    shift_0: Any = 0
    shift_1: Any = 0
    values: Any = 0


class _Store:
    """Arrays that lie one after the other."""

    def __init__(self, *kinds: Any) -> None:
        self._parts: list[list[NDArray]] = [[] for _ in kinds]
        self._kinds, self.size = kinds, 0

    def add(self, *columns: Any) -> int:
        for part, column, kind in zip(self._parts, columns, self._kinds, strict=True):
            part.append(np.asarray(column, kind))
        self.size += len(columns[0])
        return self.size - len(columns[0])

    def arrays(self, *shape: int) -> list[NDArray]:
        pairs = zip(self._parts, self._kinds, strict=True)
        arrays = [np.concatenate([np.zeros((0, *shape), kind), *part]) for part, kind in pairs]
        self._parts = []
        return arrays


class Builder:
    """Builds a `PublicGraph`. Each method adds a part to be shared, and returns its number."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.terms: list[Term] = []
        self.labels: dict[Hashable, int] = {None: 0}
        self._menus: dict[tuple[int, ...], int] = {(): g.NO_MENU}
        self._tables: list[tuple[int, ...]] = []
        self._known_tables: dict[Hashable, int] = {}
        self._cores: list[tuple[int, ...]] = []
        self._core_work: list[int] = []
        self._selection_starts = [0]
        self._hands, self._arrivals = _Store(*[np.int64] * 4), _Store(np.int64, np.int64)
        self._selected, self._values = (_Store(np.int64, np.int64, np.float64), _Store(np.float64))
        self._actions, self._tokens, self._starts = (_Store(np.int64) for _ in range(3))
        self._entries = _Store(np.uint32)

    def label(self, observation: Hashable) -> int:
        return self.labels.setdefault(observation, len(self.labels))

    def table(self, menus: Sequence[tuple[int, ...]], repeats: int = 1) -> int:
        """A hand for each menu, so many times over. A hand with no choice has an empty menu."""
        if (key := (tuple(menus), repeats)) not in self._known_tables:
            for menu in menus:
                if menu not in self._menus:
                    self._menus[menu] = self._actions.add(menu)
            rows = [(self._menus[menu], len(menu)) for menu in menus] * repeats
            places, counts = np.array(rows, np.int64).reshape(-1, 2).T
            moves, sequences = offsets(np.maximum(counts, 1)), offsets(counts)
            actors = np.append(np.argsort(counts == 0, kind="stable"), 0)
            first = self._hands.add(np.append(places, g.NO_MENU), moves, sequences, actors)
            self._known_tables[key] = len(self._tables)
            states = np.count_nonzero(counts)
            self._tables.append((first, len(rows), moves[-1], int(states), sequences[-1]))
        return self._known_tables[key]

    def tokens(self, tokens: ArrayLike) -> int:
        return self._tokens.add(tokens)

    def arrivals(self, moves: Ints, labels: ArrayLike = 0) -> int:
        return self._arrivals.add(moves, np.broadcast_to(labels, len(moves)))

    def selection(self, moves: Ints, slots: ArrayLike, weights: ArrayLike = 1.0) -> int:
        self._selected.add(
            moves, *(np.broadcast_to(column, len(moves)) for column in (slots, weights))
        )
        self._selection_starts.append(self._selected.size)
        return len(self._selection_starts) - 2

    def values(self, values: ArrayLike) -> int:
        return self._values.add(values)

    def matrix(
        self, shape: tuple[int, ...], rows: NDArray, columns: NDArray, places: NDArray
    ) -> int:
        """A core whose entries are at these places among a term's values. Rows are player 0's."""
        firsts, sides = (
            [],
            [np.ascontiguousarray(column, np.uint32) for column in (rows, columns, places)],
        )
        for player in (0, 1):
            starts = np.zeros(shape[1 - player] + 1, np.int64)
            entries = np.empty((len(rows), 2), np.uint32)
            _sort_entries(sides[1 - player], sides[player], sides[2], starts, entries)
            firsts.append(self._starts.add(starts + self._entries.add(entries)))
        self._cores.append((*shape, *firsts))
        self._core_work.append(len(rows))
        return len(self._cores) - 1

    def term(self, shape: tuple[int, ...], payoffs: Sparse) -> Term | None:
        """A term with a matrix of its own, for any node. None if it pays nothing."""
        rows, columns, values = payoffs
        if len(values) == 0:
            return None
        core = self.matrix(shape, rows, columns, np.arange(len(values)))
        return Term(-1, 1.0, core, values=self.values(values))

    def finish(self, request: FormRequest) -> g.PublicGraph:
        """The finished graph. Raises `Cyclic`, or refuses a tree that will not fit."""
        nodes = _stacked(self.nodes, len(Node._fields)).astype(np.int64)
        edge_starts, edge_scales, edges = _by_node(self.edges, len(Edge._fields), len(nodes))
        term_starts, term_scales, terms = _by_node(self.terms, len(Term._fields), len(nodes))
        tables = np.array(self._tables, np.int64)
        sides = tables[nodes[:, g.TABLE : g.TABLE + 2]]
        work = _NODE_WORK + sides[:, :, g.MOVES].sum(axis=1).astype(np.float64)
        term_work = offsets(np.array(self._core_work, np.int64)[terms[:, g.CORE]])
        below = np.column_stack([sides[:, :, g.STATES], sides[:, :, g.SEQUENCES], work])
        below[:, -1] += np.diff(term_work[term_starts])
        before, heights = np.zeros((len(edges), below.shape[1])), np.zeros(len(nodes), np.int64)
        if (node := _sum_up(edge_starts, edges, below, before, heights)) >= 0:
            raise Cyclic(node)
        states, sequences = below[0, :2].sum(), 2 + below[0, 2:4].sum()
        request.require(sequences, states, 8.0 * self._entries.size, is_exact=True)

        most = tables[:, g.HANDS].max()
        edges[:, g.ARRIVALS : g.ARRIVALS + 2] += most
        arrivals = [np.append(np.arange(most), column) for column in self._arrivals.arrays()]
        sizes = [
            np.ascontiguousarray(table[:, first : first + 2].T, np.int64)
            for table in (below, before)
            for first in (0, 2)
        ]
        parts = (
            *(nodes, edge_starts, term_starts, tables, *self._hands.arrays()),
            *(*self._actions.arrays(), *self._tokens.arrays(), edges, edge_scales, *arrivals),
            *(terms, term_scales, np.array(self._selection_starts), *self._selected.arrays()),
            np.array(self._cores, np.int64).reshape(-1, 4),
            *(*self._starts.arrays(), *self._entries.arrays(2), *self._values.arrays()),
            *(*sizes, below[:, -1].copy(), int(heights[0])),
        )
        self.nodes, self.edges, self.terms = [], [], []
        return g.PublicGraph._make(parts)


def _stacked(rows: Sequence[tuple], width: int) -> Floats:
    if rows and np.ndim(rows[0][0]):
        blocks = [np.stack(np.broadcast_arrays(*row), axis=-1).reshape(-1, width) for row in rows]
        return np.concatenate(blocks, dtype=np.float64)
    return np.array(rows, np.float64).reshape(-1, width)


def _by_node(rows: Sequence[tuple], width: int, count: int) -> tuple[Ints, Floats, Ints]:
    table = _stacked(rows, width)
    table = table[table[:, 0].argsort(kind="stable")]
    starts = offsets(np.bincount(table[:, 0].astype(np.int64), minlength=count))
    return starts, table[:, 1].copy(), np.ascontiguousarray(table[:, 2:], np.int64)


@kernel
def _sort_entries(
    sources: NDArray, targets: NDArray, places: NDArray, starts: Ints, entries: NDArray
) -> None:
    for entry in range(len(sources)):
        starts[sources[entry]] += 1
    for source in range(1, len(starts)):
        starts[source] += starts[source - 1]
    for entry in range(len(sources) - 1, -1, -1):
        starts[sources[entry]] -= 1
        place = starts[sources[entry]]
        entries[place, 0], entries[place, 1] = targets[entry], places[entry]


@kernel
def _sum_up(edge_starts: Ints, edges: Ints, below: Floats, before: Floats, heights: Ints) -> int:
    """Adds each node's descendants to `below`. Returns a node on a cycle, or -1."""
    stack, cursors = np.empty(len(below), np.int64), edge_starts.copy()
    stack[0], depth, heights[0] = 0, 0, -1  # A negative height marks a node on the stack.
    while depth >= 0:
        node = stack[depth]
        edge = cursors[node]
        if edge == edge_starts[node + 1]:
            heights[node], depth = -heights[node], depth - 1
            continue
        target = edges[edge, g.TARGET]
        if heights[target] < 0:
            return target
        if heights[target] == 0:
            depth += 1
            stack[depth], heights[target] = target, -1
            continue
        for column in range(below.shape[1]):
            before[edge, column] = below[node, column]
            below[node, column] += below[target, column]
        heights[node] = min(heights[node], -heights[target] - 1)
        cursors[node] += 1
    return -1
