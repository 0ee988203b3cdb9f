"""A public tree's tensors in bulk, as sums of rows that are learnt from OpenSpiel.

Some columns of a tensor depend only on the hand, and each edge adds something to the others. So
OpenSpiel is asked about one history for each token of a hand or an edge, and not for each state.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from openspiel_hsvi.adapters.tensors import Tensors
from openspiel_hsvi.sequence_form.public_tree.graph import (
    HANDS,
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


def learnt(graph: PublicGraph, paths: Paths, player: int, width: int, ask: Ask) -> Features | None:
    """The rows of the hands and the edges. None if they fail at random states, or would not pay."""
    edge_tokens, edges = np.unique(graph.edges[:, TOKEN], return_index=True)
    num_states, num_hand_tokens = int(graph.states_below[player, 0]), graph.tokens.max() + 1
    if num_states < _STATES_PER_TOKEN * (len(edges) + num_hand_tokens):
        return None
    sources = np.arange(len(graph.nodes)).repeat(np.diff(graph.edge_starts))
    entering = np.zeros(len(graph.nodes), np.int64)
    entering[graph.edges[:, TARGET]] = np.arange(len(sources))

    def path(node: int) -> list[int]:
        found = []
        while node:
            found.append(int(entering[node]))
            node = sources[found[-1]]
        return found[::-1]

    rows = Features(
        *(np.zeros((n, width), np.float32) for n in (edge_tokens[-1] + 1, num_hand_tokens))
    )
    is_known, is_private = np.zeros(num_hand_tokens, bool), np.zeros(width, bool)
    for node in (1 + np.unique(graph.nodes[1:, TOKENS + player], return_index=True)[1]).tolist():
        count = graph.tables[graph.nodes[node, TABLE + player], HANDS]
        tokens = graph.tokens[graph.nodes[node, TOKENS + player] :][:count]
        if not is_known[tokens].all():
            way = path(node)
            rows.of_hands[tokens] = found = np.array([ask(way, hand) for hand in range(count)])
            is_known[tokens] = True
            is_private |= (found != found[0]).any(axis=0)
    for token, edge in zip(edge_tokens.tolist(), edges.tolist(), strict=True):
        way = [*path(sources[edge]), edge]
        before = ask(way[:-1], paths.past(player, way, 0)[-1].hand) if way[:-1] else 0
        rows.of_edges[token] = ask(way, 0) - before
    rows.of_edges[:, is_private] = rows.of_hands[:, ~is_private] = 0

    states = np.sort(np.random.default_rng(0).integers(num_states, size=_SPOT_CHECKS))
    expected = [ask(*paths.to(player, state)) for state in states.tolist()]
    return rows if np.array_equal(features(graph, player, states, rows), expected) else None
