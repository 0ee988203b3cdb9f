"""What the nodes of a controller concede, by backward induction. All its certificates rest on this.

With h steps to go, a node is the cut that plays its plan and goes on with its links' cuts for h - 1
steps. So its values are a best response to those, as at the end of a backup, and no LP is needed.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.hsvi.cuts.loops.nodes import Node
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse
from openspiel_hsvi.runtime.budget import Budget

# What a computed value may be off by, for each unit of the terms that were summed for it.
_ROUNDING = 16 * np.finfo(np.float64).eps

# For each stage that has nodes, a row for each: (nodes, responder's inputs).
Values = dict[int, Floats]


class Table(NamedTuple):
    """The nodes of one stage."""

    stage: Stage
    plans: Floats  # (nodes, committer's sequences)
    links: dict[int, sparse.csr_array]  # by successor: (nodes, the successor's nodes)
    missing: Floats  # (nodes, committer's ports) to play uniformly, or if negative to remove
    payoffs: Floats  # (nodes, responder's sequences) of this step
    exits: sparse.csr_array  # the responder's: (sequences, ports)


class Controller:
    """Nodes of one player as arrays. All that they link to must be among them."""

    def __init__(
        self, graph: ModelGraph, player: int, nodes: Iterable[Node], budget: Budget
    ) -> None:
        self._graph, self._player, self._budget = graph, player, budget
        self.nodes: dict[int, list[Node]] = {}
        self.rows: dict[Node, int] = {}
        for node in nodes:
            self.rows[node] = len(own := self.nodes.setdefault(node.stage, []))
            own.append(node)
        reaches = {k: np.array([node.reach for node in own]) for k, own in self.nodes.items()}
        self.tables = {index: self._table(index, reaches) for index in self.nodes}

    def zeros(self) -> Values:
        """The values with no step to go."""
        return {
            index: np.zeros((len(own.plans), own.stage.treeplexes[1 - self._player].num_inputs))
            for index, own in self.tables.items()
        }

    def uncovered(self, state_values: Floats) -> dict[int, Floats]:
        """What the corner and removal cuts concede at the responder's ports, for each node."""
        player, conceded, prices = self._player, {}, {}
        for index, table in self.tables.items():
            self._budget.check()
            own, other = table.stage.ports[player], table.stage.ports[1 - player]
            conceded[index] = np.empty((len(table.plans), other[-1]))
            for c, later in enumerate(table.stage.successors.tolist()):
                if later not in prices:
                    prices[later] = self._prices(later, state_values)
                missing, (corner, removal) = table.missing[:, own[c] : own[c + 1]], prices[later]
                values = np.maximum(missing, 0) @ corner + np.maximum(-missing, 0) @ removal
                conceded[index][:, other[c] : other[c + 1]] = values
        return conceded

    def step(self, later: Values, uncovered: Mapping[int, Floats], discount: float) -> Values:
        """The values with a step more to go than `later` and `uncovered` have."""
        later, values = {index: _rounded_up(own) for index, own in later.items()}, {}
        for index, (stage, _, links, _, payoffs, exits) in self.tables.items():
            self._budget.check()
            future, ports = uncovered[index].copy(), stage.ports[1 - self._player]
            for c, weights in links.items():
                future[:, ports[c] : ports[c + 1]] += weights @ later[int(stage.successors[c])]
            earned = payoffs + discount * (exits @ future.T).T
            responder = stage.treeplexes[1 - self._player]  # It has one turn at most.
            values[index] = earned[:, : responder.num_inputs].copy()
            if responder.num_states:
                best = np.maximum.reduceat(earned, responder.starts[:-1], axis=1)
                values[index][:, responder.parents] += best
        return values

    def visits(self, root: Node, num_steps: int) -> dict[Node, float]:
        """The share of each node in the mixes of the first steps, summed."""
        shares = {index: np.zeros(len(own)) for index, own in self.nodes.items()}
        shares[root.stage][self.rows[root]] = 1
        totals = dict(shares)
        for _ in range(num_steps):
            shares, before = {index: 0 * own for index, own in shares.items()}, shares
            for index, table in self.tables.items():
                for c, weights in table.links.items():
                    shares[int(table.stage.successors[c])] += before[index] @ weights
            mass = sum(own.sum() for own in shares.values()) or 1.0
            shares = {index: own / mass for index, own in shares.items()}
            totals = {index: own + shares[index] for index, own in totals.items()}
        pairs = (zip(own, totals[k].tolist(), strict=True) for k, own in self.nodes.items())
        return {node: share for own in pairs for node, share in own}

    def _table(self, index: int, reaches: Mapping[int, Floats]) -> Table:
        stage, nodes, player = self._graph.stage(index), self.nodes[index], self._player
        size, other_size = (stage.treeplexes[p].num_sequences for p in (player, 1 - player))
        ports, num_other_ports = stage.ports[player], stage.num_ports(1 - player)
        counts = [len(node.links) for node in nodes]
        widths = size + other_size + int(ports[-1]) + num_other_ports
        self._budget.afford(32 * len(nodes) * widths + 64 * sum(counts))

        plans = np.array([node.plan for node in nodes])
        missing = (_matrix(stage.exits[player], (ports[-1], size)) @ plans.T).T
        origins = np.arange(len(nodes)).repeat(counts)
        targets = np.array([self.rows[own] for node in nodes for own in node.links], np.int64)
        entries = Sparse(origins, targets, np.concatenate([node.weights for node in nodes]))
        successors, links = np.concatenate([node.successors for node in nodes]), {}
        for c in np.unique(successors).tolist():
            later = reaches[int(stage.successors[c])]
            links[c] = _matrix(entries.select(successors == c), (len(nodes), len(later)))
            missing[:, ports[c] : ports[c + 1]] -= links[c] @ later

        rewards = stage.payoffs if player else stage.payoffs.transposed().scaled(-1.0)
        rewards = rewards._replace(values=_rounded_up(rewards.values))
        payoffs = (_matrix(rewards, (other_size, size)) @ plans.T).T
        exits = _matrix(stage.exits[1 - player].transposed(), (other_size, num_other_ports))
        return Table(stage, plans, links, missing, payoffs, exits)

    def _prices(self, index: int, state_values: Floats) -> Floats:
        """A stage's corner and removal cuts: (2, committer's inputs, responder's inputs)."""
        envelope = self._graph.envelope_from(index, state_values)
        rows, columns, values = envelope.payoffs
        dense = np.zeros((4, *envelope.num_inputs))
        dense[:, rows, columns] = values.T
        if self._player:
            return _rounded_up(np.array([dense[UNIFORM_1].T, -dense[LEAST].T]))
        return _rounded_up(np.array([-dense[UNIFORM_0], dense[MOST]]))


def _matrix(entries: Sparse, shape: Sequence[int] | Ints) -> sparse.csr_array:
    return sparse.csr_array((entries.values, (entries.rows, entries.columns)), shape=shape)


def _rounded_up(values: Floats) -> Floats:
    return values + _ROUNDING * np.abs(values)
