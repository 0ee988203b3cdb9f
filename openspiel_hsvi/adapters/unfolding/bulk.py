"""A solver's policy as weights on a public tree, without asking it at any of OpenSpiel's states."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.policies.factored import FactoredPolicy, parts_of
from openspiel_hsvi.adapters.policies.markov import MarkovPolicy, game_of, rules_of
from openspiel_hsvi.adapters.policies.model import BulkStrategy, Uniform
from openspiel_hsvi.adapters.unfolding.markov import MarkovRules
from openspiel_hsvi.adapters.unfolding.policy import PublicPolicy, weights_of
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.sequence_form.public_tree import graph as g
from openspiel_hsvi.sequence_form.public_tree.states import places
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_STATES_AT_ONCE = 1 << 18


def weights_in_bulk(
    rules: PublicRules, treeplex: Treeplex, policy: Any, player: int
) -> NDArray | None:
    """None if the policy has to be asked after all."""
    if isinstance(policy, PublicPolicy):
        return weights_of(policy, rules, player)
    if isinstance(policy, MarkovPolicy) and isinstance(rules, MarkovRules):
        is_same = _is_same(game_of(policy), rules.game)
        return _by_node(rules, treeplex, player, policy) if is_same else None
    if not isinstance(policy, FactoredPolicy):
        return None
    game, numbers, strategy = parts_of(policy, player)
    if not _is_same(game, rules.game):
        return None
    if isinstance(strategy, Uniform):
        return np.zeros(treeplex.num_sequences, np.uint8)
    if isinstance(strategy, BulkStrategy):
        return _Descent(rules, player, numbers, strategy).weights(treeplex.num_sequences)
    return None


def _is_same(game: FactoredGame, other: FactoredGame) -> bool:
    is_same = type(game.factoring) is type(other.factoring)
    return is_same and identity.name_of(game.game) == identity.name_of(other.game)


def _by_node(rules: MarkovRules, treeplex: Treeplex, player: int, policy: MarkovPolicy) -> Floats:
    graph = rules.graph
    counts = graph.tables[graph.nodes[:, g.TABLE + player], g.SEQUENCES].astype(np.int64)
    starts, weights = offsets(counts), np.zeros(treeplex.num_sequences)
    acting = {key: node for key, node in rules.keys.items() if counts[node]}
    own, rows = np.array(list(acting.values()), np.int64), np.zeros(starts[-1])
    rows[ranges(starts[own], counts[own])] = rules_of(policy, player, acting, counts[own])
    for first in range(0, treeplex.num_states, _STATES_AT_ONCE):
        end = min(first + _STATES_AT_ONCE, treeplex.num_states)
        nodes = places(graph, player, np.arange(first, end))[0]
        weights[treeplex.starts[first] : treeplex.starts[end]] = rows[
            ranges(starts[nodes], counts[nodes])
        ]
    return weights


class _Descent:
    """Carries the strategy down the public tree, for all the hands that it reaches at once."""

    def __init__(
        self, rules: PublicRules, player: int, numbers: dict[Hashable, int], strategy: BulkStrategy
    ) -> None:
        self._rules, self._graph, self._player = rules, rules.graph, player
        self._numbers, self._strategy = numbers, strategy
        self._ways: dict[int, tuple[Ints, Ints]] = {}

    def weights(self, size: int) -> Floats:
        graph, player, strategy = self._graph, self._player, self._strategy
        weights, root = np.zeros(size), strategy.start()
        stack = [] if root is None else [(0, 1, np.zeros(1, np.int64), root)]
        while stack:
            node, first, hands, group = stack.pop()
            table = g.table_of(graph, node, player)
            at = table[g.FIRST_HAND] + hands
            lows, counts = graph.move_starts[at], graph.move_starts[at + 1] - graph.move_starts[at]
            moves, members = ranges(lows, counts), np.arange(len(hands)).repeat(counts)
            member_of = np.full(table[g.MOVES], -1)
            member_of[moves] = members
            if table[g.STATES]:
                rows, acts = strategy.rows(group), (graph.menus[at] != g.NO_MENU)[members]
                weights[ranges(first + graph.sequence_starts[at], counts)[acts]] = rows[acts]
                is_ruled = np.add.reduceat(rows, offsets(counts)[:-1]) > 0
                member_of[moves[(rows <= 0) & is_ruled[members] & acts]] = -1
            for edge in range(*graph.edge_starts[node : node + 2].tolist()):
                target = int(graph.edges[edge, g.TARGET])
                if graph.states_below[player, target] == 0:
                    continue
                arrivals, seen = self._way(edge)
                if len(later := np.flatnonzero(member_of[arrivals] >= 0)):
                    sources = member_of[arrivals[later]]
                    choices, below = (
                        arrivals[later] - lows[sources],
                        graph.sequences_before[player, edge],
                    )
                    for taken, part in strategy.advance(group, sources, choices, seen[later]):
                        stack.append((target, first + below, later[taken], part))
        return weights

    def _way(self, edge: int) -> tuple[Ints, Ints]:
        """Each later hand's move, and the strategy's number for its observation."""
        if edge not in self._ways:
            labels, numbers = self._rules.labels, self._numbers
            (moves, privates), public = (
                g.arrivals_of(self._graph, edge, self._player),
                labels[self._graph.edges[edge, g.LABEL]],
            )
            distinct, same = np.unique(privates, return_inverse=True)
            unknown = (
                numbers.get(None, -1)
                if public is None and edge < self._graph.edge_starts[1]
                else -1
            )
            seen = [numbers.get((public, labels[k]), unknown) for k in distinct.tolist()]
            self._ways[edge] = moves, np.array(seen)[same]
        return self._ways[edge]
