"""A public tree's tensors in bulk, as sums of rows that are learnt from OpenSpiel.

Some columns of a tensor depend only on the hand, and each edge adds something to the others. So
OpenSpiel is asked about one history for each token of a hand or an edge, and not for each state.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from openspiel_hsvi.adapters.tensors import Tensors
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.sequence_form.public_tree.graph import (
    HANDS,
    STATES,
    TABLE,
    TARGET,
    TOKEN,
    TOKENS,
    PublicGraph,
)
from openspiel_hsvi.sequence_form.public_tree.states import Features, Paths, features

Ask: TypeAlias = Callable[[list[int], int], Tensors]  # OpenSpiel's tensor, by edges and a hand

_SPOT_CHECKS = 200
# The rows are not worth learning for fewer states than this for each token.
_STATES_PER_TOKEN = 2


def learnt(
    graph: PublicGraph, paths: Paths, player: int, width: int, ask: Ask, window: int
) -> Features | None:
    """The rows of the hands and the edges. None if they fail at random states, or would not pay."""
    edges = np.unique(graph.edges[:, TOKEN], return_index=True)[1]
    num_states, num_hand_tokens = int(graph.states_below[player, 0]), graph.tokens.max() + 1
    if num_states < _STATES_PER_TOKEN * (len(edges) + num_hand_tokens):
        return None
    sources, path = _ways(graph)
    rows = _blank(graph, width, window)
    is_known, is_private = np.zeros(num_hand_tokens, bool), np.zeros(width, bool)
    for node in (1 + np.unique(graph.nodes[1:, TOKENS + player], return_index=True)[1]).tolist():
        count = graph.tables[graph.nodes[node, TABLE + player], HANDS]
        tokens = graph.tokens[graph.nodes[node, TOKENS + player] :][:count]
        if not is_known[tokens].all():
            way = path(node)
            rows.of_hands[tokens] = found = np.array([ask(way, hand) for hand in range(count)])
            is_known[tokens] = True
            is_private |= (found != found[0]).any(axis=0)
    for way in sorted(([*path(sources[edge]), edge] for edge in edges.tolist()), key=len):
        token = graph.edges[way[-1], TOKEN]
        before = ask(way[:-1], paths.past(player, way, 0)[-1].hand) if way[:-1] else 0
        rows.of_edges[token] = ask(way, 0) - before
        if 0 < window < len(way) - 1:  # The edge has pushed an earlier one out.
            rows.of_edges[token] += rows.of_edges[graph.edges[way[-1 - window], TOKEN]]
    rows.of_edges[:, is_private] = rows.of_hands[:, ~is_private] = 0
    return _checked(graph, paths, player, rows, ask)


def learnt_by_node(
    graph: PublicGraph, paths: Paths, player: int, width: int, ask: Ask
) -> Features | None:
    """As `learnt`, where the player who acts has one hand, whose token stands for all it sees."""
    rows, path = _blank(graph, width, 0), _ways(graph)[1]
    for node in np.flatnonzero(graph.tables[graph.nodes[:, TABLE + player], STATES]).tolist():
        rows.of_hands[graph.tokens[graph.nodes[node, TOKENS + player]]] = ask(path(node), 0)
    return _checked(graph, paths, player, rows, ask)


def _blank(graph: PublicGraph, width: int, window: int) -> Features:
    counts = graph.edges[:, TOKEN].max() + 1, graph.tokens.max() + 1
    of_edges, of_hands = (np.zeros((count, width), np.float32) for count in counts)
    return Features(of_edges, of_hands, window)


def _ways(graph: PublicGraph) -> tuple[Ints, Callable[[int], list[int]]]:
    """Each edge's source, and a function that gives the edges of some path to a node."""
    sources = np.arange(len(graph.nodes)).repeat(np.diff(graph.edge_starts))
    entering = np.zeros(len(graph.nodes), np.int64)
    entering[graph.edges[:, TARGET]] = np.arange(len(sources))

    def path(node: int) -> list[int]:
        found = []
        while node:
            found.append(int(entering[node]))
            node = sources[found[-1]]
        return found[::-1]

    return sources, path


def _checked(
    graph: PublicGraph, paths: Paths, player: int, rows: Features, ask: Ask
) -> Features | None:
    num_states = int(graph.states_below[player, 0])
    states = np.sort(np.random.default_rng(0).integers(num_states, size=_SPOT_CHECKS))
    expected = [ask(*paths.to(player, state)) for state in states.tolist()]
    return rows if np.array_equal(features(graph, player, states, rows), expected) else None
