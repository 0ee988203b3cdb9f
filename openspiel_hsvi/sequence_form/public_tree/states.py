"""A player's information states in a public tree: their treeplex, and what each one is."""

import bisect
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.sequence_form.public_tree.graph import (
    ARRIVALS,
    FIRST_HAND,
    HANDS,
    MOVES,
    NO_MENU,
    SHIFT,
    STATES,
    TABLE,
    TARGET,
    TOKEN,
    TOKENS,
    PublicGraph,
    sizes_of,
    table_of,
)
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_MAX_KEPT = 20_000
ROOT = np.zeros(1, np.int64)


class Features(NamedTuple):
    """Rows that sum to a state's tensor: its hand's, and those of the edges that lead to it."""

    of_edges: NDArray[np.float32]  # (edge tokens, features)
    of_hands: NDArray[np.float32]  # (hand tokens, features)
    window: int = 0  # If not 0, only the first edge and the last so many count.


_NO_FEATURES = Features(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32))


def unfold(graph: PublicGraph, player: int, roots: Ints = ROOT, is_deep: bool = True) -> Treeplex:
    """The player's treeplex at these nodes or in their subtrees, with their hands as its inputs.

    Its times are the depths below them.
    """
    inputs, count, _ = (int(sizes[player].sum()) for sizes in sizes_of(graph, roots, is_deep))
    parents, starts = np.empty(count, np.int64), np.empty(count + 1, np.int64)
    times, starts[0] = np.empty(count, np.int32), inputs
    lasts = np.empty((graph.height + 1, graph.tables[:, MOVES].max()), np.int64)
    pending = np.empty((graph.height + 1, 2), np.int64)
    _unfold(graph, player, roots, is_deep, lasts, pending, parents, starts, times)
    return Treeplex(parents, starts, times)  # type: ignore[arg-type]


def unfold_both(
    graph: PublicGraph, roots: Ints, is_deep: bool, work: float
) -> tuple[Treeplex, ...]:
    treeplexes: list[Any] = [None, None]
    count = min(threads.num_parts(work), 2)

    def unfold_some(first: int) -> None:
        treeplexes[first::count] = [
            unfold(graph, p, roots, is_deep) for p in range(first, 2, count)
        ]

    threads.run(unfold_some, count)
    return tuple(treeplexes)


def places(graph: PublicGraph, player: int, states: Ints) -> tuple[Ints, Ints]:
    """The node of each state, and its place among the tables' hands."""
    return _described(graph, player, states, _NO_FEATURES)[:2]


def features(graph: PublicGraph, player: int, states: Ints, rows: Features) -> NDArray[np.float32]:
    return _described(graph, player, states, rows)[2]


def _described(
    graph: PublicGraph, player: int, states: Ints, rows: Features
) -> tuple[Ints, Ints, NDArray[np.float32]]:
    (nodes, hands), width = np.empty((2, len(states)), np.int64), rows.of_hands.shape[1]
    out = np.empty((len(states), width), np.float32)
    path, sums = np.zeros((graph.height, 2), np.int64), np.zeros((graph.height, width), np.float32)
    _describe(graph, player, states, *rows, path, sums, nodes, hands, out)
    return nodes, hands, out


@kernel
def _unfold(
    graph: PublicGraph,
    player: int,
    roots: Ints,
    is_deep: bool,
    lasts: Ints,
    pending: Ints,
    parents: Ints,
    starts: Ints,
    times: NDArray[np.int32],
) -> None:
    """Fills the treeplex. By depth, `lasts` has each move's last sequence, and `pending` edges."""
    depth, state, sequence, root, inputs = 0, 0, starts[0], 0, 0
    node, arrivals, shift = 0, 0, 0
    while depth > 0 or root < len(roots):
        if depth == 0:
            node, arrivals, shift, root = roots[root], 0, 0, root + 1
            for hand in range(graph.tables[graph.nodes[node, TABLE + player], HANDS]):
                lasts[0, hand] = inputs
                inputs += 1
        table = graph.nodes[node, TABLE + player]
        first = graph.tables[table, FIRST_HAND]
        for hand in range(graph.tables[table, HANDS]):
            last = lasts[depth, graph.arrivals[arrivals + hand] + shift]
            if graph.menus[first + hand] == NO_MENU:
                lasts[depth + 1, graph.move_starts[first + hand]] = last
                continue
            parents[state], starts[state], times[state] = last, sequence, depth
            state += 1
            for move in range(graph.move_starts[first + hand], graph.move_starts[first + hand + 1]):
                lasts[depth + 1, move] = sequence
                sequence += 1
        depth += 1
        pending[depth, 0] = graph.edge_starts[node]
        pending[depth, 1] = graph.edge_starts[node + is_deep]
        while depth > 0:
            edge = pending[depth, 0]
            if edge == pending[depth, 1]:
                depth -= 1
                continue
            pending[depth, 0] += 1
            node = graph.edges[edge, TARGET]
            if graph.states_below[player, node] > 0:
                arrivals = graph.edges[edge, ARRIVALS + player]
                shift = graph.edges[edge, SHIFT + player]
                break
    starts[state] = sequence


@kernel
def _describe(
    graph: PublicGraph,
    player: int,
    states: Ints,
    of_edges: NDArray[np.float32],
    of_hands: NDArray[np.float32],
    window: int,
    path: Ints,
    sums: NDArray[np.float32],
    nodes: Ints,
    hands: Ints,
    out: NDArray[np.float32],
) -> None:
    """Finds each state's node, hand and features.

    `path` has the node and the first state at each depth. Neighbours share most of it.
    """
    depth, width = 0, out.shape[1]
    for row in range(len(states)):
        state = states[row]
        while not 0 <= state - path[depth, 1] < graph.states_below[player, path[depth, 0]]:
            depth -= 1
        node, local = path[depth, 0], state - path[depth, 1]
        while local >= graph.tables[graph.nodes[node, TABLE + player], STATES]:
            edge, end = graph.edge_starts[node], graph.edge_starts[node + 1]
            while end - edge > 1:
                middle = (edge + end) // 2
                is_past = graph.states_before[player, middle] > local
                edge, end = (edge, middle) if is_past else (middle, end)
            node, local = graph.edges[edge, TARGET], local - graph.states_before[player, edge]
            depth += 1
            path[depth, 0], path[depth, 1] = node, state - local
            token = np.uint64(graph.edges[edge, TOKEN])
            here, above = np.uint64(depth), np.uint64(depth - 1)
            for column in range(width):
                sums[here, column] = sums[above, column] + of_edges[token, column]
        first = graph.tables[graph.nodes[node, TABLE + player], FIRST_HAND]
        hand = graph.actors[first + local]
        nodes[row], hands[row] = node, first + hand
        if width:
            token = np.uint64(graph.tokens[graph.nodes[node, TOKENS + player] + hand])
            here = np.uint64(depth)
            for column in range(width):
                out[row, column] = sums[here, column] + of_hands[token, column]
            if 0 < window < depth - 1:
                past = np.uint64(depth - window)
                for column in range(width):
                    out[row, column] -= sums[past, column] - sums[1, column]


class Arrival(NamedTuple):
    """The earlier hand, action and private observation from which a hand came."""

    hand: int  # before
    action: int | None
    label: int  # of the private observation


_Columns = tuple[list[int], list[int | None], list[int]]  # of the `Arrival`s of all hands


class Paths:
    """Finds the path to one information state in Python, and caches the rows that it reads."""

    def __init__(self, graph: PublicGraph) -> None:
        self._graph = graph
        self._node = functools.lru_cache(_MAX_KEPT)(self._listed_node)
        self._edge = functools.lru_cache(_MAX_KEPT)(self._listed_edge)
        self._arrivals = functools.lru_cache(_MAX_KEPT)(self._listed_arrivals)

    def __reduce__(self) -> tuple[type, tuple[PublicGraph]]:
        return Paths, (self._graph,)

    def to(self, player: int, state: int) -> tuple[list[int], int]:
        """The edges that lead to a state's public state, and its hand there."""
        node, edges = 0, list[int]()
        while True:
            actors, first, before, targets = self._node(node, player)
            if state < len(actors):
                return edges, actors[state]
            place = bisect.bisect_right(before, state) - 1
            edges.append(first + place)
            node, state = targets[place], state - before[place]

    def past(self, player: int, edges: list[int], hand: int) -> list[Arrival]:
        """The `Arrival` along each edge of a path to the hand."""
        past = []
        for edge in reversed(edges):
            hands, actions, labels = self._edge(edge, player)
            past.append(Arrival(hands[hand], actions[hand], labels[hand]))
            hand = hands[hand]
        return past[::-1]

    def _listed_node(self, node: int, player: int) -> tuple[list[int], int, list[int], list[int]]:
        graph, table = self._graph, table_of(self._graph, node, player)
        first, end = graph.edge_starts[node : node + 2].tolist()
        actors = graph.actors[table[FIRST_HAND] :][: table[STATES]]
        before, targets = graph.states_before[player, first:end], graph.edges[first:end, TARGET]
        return actors.tolist(), first, before.tolist(), targets.tolist()

    def _listed_edge(self, edge: int, player: int) -> _Columns:
        graph, row = self._graph, self._graph.edges[edge].tolist()
        source = int(graph.edge_starts.searchsorted(edge, side="right")) - 1
        first, count = table_of(graph, source, player)[: HANDS + 1]
        later = table_of(graph, row[TARGET], player)[HANDS]
        return self._arrivals(first, count, row[ARRIVALS + player], later, row[SHIFT + player])

    def _listed_arrivals(self, first: int, count: int, at: int, later: int, shift: int) -> _Columns:
        """The arrivals of all of a target's hands, which many edges share."""
        graph = self._graph
        moves, starts = (
            graph.arrivals[at : at + later] + shift,
            graph.move_starts[first:][: count + 1],
        )
        hands = starts.searchsorted(moves, side="right") - 1
        menus = graph.menus[first + hands]
        actions, acts = np.full(later, None), menus != NO_MENU
        actions[acts] = graph.actions[(menus + moves - starts[hands])[acts]].tolist()
        return hands.tolist(), actions.tolist(), graph.arrival_labels[at : at + later].tolist()
