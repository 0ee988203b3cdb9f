"""From one information state up to the root, in Python, with the rows that were lately used."""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.sequence_form.public_tree import graph as g

_MAX_KEPT = 20_000


class Arrival(NamedTuple):
    """How a hand came about."""

    hand: int  # before
    action: int | None
    label: int  # of the private observation


_Columns = tuple[list[int], list[int | None], list[int]]  # of the `Arrival`s of all hands


class Paths:
    def __init__(self, graph: g.PublicGraph) -> None:
        self._graph = graph
        self._node = functools.lru_cache(_MAX_KEPT)(self._listed_node)
        self._edge = functools.lru_cache(_MAX_KEPT)(self._listed_edge)
        self._arrivals = functools.lru_cache(_MAX_KEPT)(self._listed_arrivals)

    def __reduce__(self) -> tuple[type, tuple[g.PublicGraph]]:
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
        """One for each edge of a path to the hand."""
        past = []
        for edge in reversed(edges):
            hands, actions, labels = self._edge(edge, player)
            past.append(Arrival(hands[hand], actions[hand], labels[hand]))
            hand = hands[hand]
        return past[::-1]

    def _listed_node(self, node: int, player: int) -> tuple[list[int], int, list[int], list[int]]:
        graph, table = self._graph, g.table_of(self._graph, node, player)
        first, end = graph.edge_starts[node : node + 2].tolist()
        actors = graph.actors[table[g.FIRST_HAND] :][: table[g.STATES]]
        before, targets = graph.states_before[player, first:end], graph.edges[first:end, g.TARGET]
        return actors.tolist(), first, before.tolist(), targets.tolist()

    def _listed_edge(self, edge: int, player: int) -> _Columns:
        graph, row = self._graph, self._graph.edges[edge].tolist()
        source = int(graph.edge_starts.searchsorted(edge, side="right")) - 1
        first, count = g.table_of(graph, source, player)[: g.HANDS + 1]
        later = g.table_of(graph, row[g.TARGET], player)[g.HANDS]
        return self._arrivals(first, count, row[g.ARRIVALS + player], later, row[g.SHIFT + player])

    def _listed_arrivals(self, first: int, count: int, at: int, later: int, shift: int) -> _Columns:
        """Many edges share these."""
        graph = self._graph
        moves, starts = (
            graph.arrivals[at : at + later] + shift,
            graph.move_starts[first:][: count + 1],
        )
        hands = starts.searchsorted(moves, side="right") - 1
        menus = graph.menus[first + hands]
        actions, acts = np.full(later, None), menus != g.NO_MENU
        actions[acts] = graph.actions[(menus + moves - starts[hands])[acts]].tolist()
        return hands.tolist(), actions.tolist(), graph.arrival_labels[at : at + later].tolist()
