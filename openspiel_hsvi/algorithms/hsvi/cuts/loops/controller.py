"""A finite-state controller, and what its nodes concede. All certificates of loops rest on this.

A node is a cut whose strategy may be changed, and may lead back to itself. With h steps to go, it
is the cut that plays its plan and goes on with its links' cuts for h - 1 steps. So its values are a
best response to those, as at the end of a backup: backward induction, without an LP.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut, BackedUp, Cut
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.models.tables import matrix_of
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1, Stage, StageGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse
from openspiel_hsvi.runtime.budget import Budget

_NO_INTS, _NO_FLOATS, _NO_CUTS = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, object)

# What a computed value may be off by, for each unit of the terms that were summed for it.
_ROUNDING = 16 * np.finfo(np.float64).eps

# For each stage that has nodes, a row for each: (nodes, responder's inputs).
Values = dict[int, Floats]


@dataclass(slots=True, eq=False)
class LoopNode:
    """A strategy from a stage of the endless graph, for any number of steps.

    The fields are those of a `Cut`. What the links do not cover of the plan's outflow is played
    uniformly, and what they cover in excess is removed, so any links make a strategy.
    """

    stage: int
    reach: Floats
    plan: Floats
    successors: Ints
    weights: Floats
    links: list["LoopNode"] = field(default_factory=list)
    values: Floats | None = None  # They guide the search. No certificate rests on them.


def reached(roots: Iterable[LoopNode]) -> list[LoopNode]:
    """The roots, and all that they lead to."""
    nodes = list(dict.fromkeys(roots))
    seen = set(nodes)
    for node in nodes:
        if not seen.issuperset(node.links):
            nodes += (new := [link for link in dict.fromkeys(node.links) if link not in seen])
            seen.update(new)
    return nodes


class NodeLender:
    """Puts one player's nodes into a pool as cuts, and makes nodes of the cuts that backups add."""

    def __init__(self, pool: CutPool, graph: StageGraph, player: int) -> None:
        """`graph` is the endless one, whichever graph the pool is for."""
        self.pool, self._graph, self._player = pool, graph, player
        self._nodes: dict[AnyCut, LoopNode] = {}
        self.new: list[LoopNode] = []

    def lend(self, index: int, node: LoopNode, values: Floats) -> None:
        cut = Cut(node.reach, values, node.plan, _NO_INTS, _NO_CUTS, _NO_FLOATS, _NO_FLOATS)
        self._nodes[cut] = node
        self.pool.add(index, cut)

    def nodes(self, cuts: Iterable[AnyCut], stages: Iterable[int]) -> list[LoopNode]:
        """The node of each cut, at its stage of the endless graph."""
        pending: list[tuple[LoopNode, AnyCut]] = []
        nodes = [self._node(*pair, pending) for pair in zip(cuts, stages, strict=True)]
        for node, cut in pending:
            later = self._graph.stage(node.stage).successors[cut.successors].tolist()
            links: Iterable[AnyCut] = cut.cuts
            node.links = [self._node(*pair, pending) for pair in zip(links, later, strict=True)]
        return nodes

    def _node(self, cut: AnyCut, stage: int, pending: list[tuple[LoopNode, AnyCut]]) -> LoopNode:
        if cut not in self._nodes:
            plan, size = cut.plan, self._graph.stage(stage).treeplexes[self._player].num_inputs
            node = self._nodes[cut] = LoopNode(
                stage, plan[:size], plan, cut.successors, cut.weights
            )
            node.values = cut.values if isinstance(cut, BackedUp) else None
            self.new.append(node)
            pending.append((node, cut))
        return self._nodes[cut]


class NodeTable(NamedTuple):
    """The nodes of one stage, as arrays."""

    stage: Stage
    plans: Floats  # (nodes, committer's sequences)
    links: dict[int, sparse.csr_array]  # by successor: (nodes, the successor's nodes)
    missing: Floats  # (nodes, committer's ports) to play uniformly, or if negative to remove
    payoffs: Floats  # (nodes, responder's sequences) of this step
    exits: sparse.csr_array  # the responder's: (sequences, ports)


class LoopController:
    """One player's nodes, as a `NodeTable` for each stage. All their links must lead among them."""

    def __init__(
        self, graph: ModelGraph, player: int, nodes: Iterable[LoopNode], budget: Budget
    ) -> None:
        self._graph, self._player, self._budget = graph, player, budget
        self.nodes: dict[int, list[LoopNode]] = {}
        self.rows: dict[LoopNode, int] = {}
        for node in nodes:
            self.rows[node] = len(group := self.nodes.setdefault(node.stage, []))
            group.append(node)
        reaches = {k: np.array([node.reach for node in group]) for k, group in self.nodes.items()}
        self.tables = {index: self._table(index, reaches) for index in self.nodes}

    def zeros(self) -> Values:
        """The values with no step to go."""
        return {
            index: np.zeros((len(table.plans), table.stage.treeplexes[1 - self._player].num_inputs))
            for index, table in self.tables.items()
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
        later, values = {index: _rounded_up(rows) for index, rows in later.items()}, {}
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

    def visits(self, root: LoopNode, num_steps: int) -> dict[LoopNode, float]:
        """How much each node is used in the first steps: its shares of their mixes, summed."""
        shares = {index: np.zeros(len(group)) for index, group in self.nodes.items()}
        shares[root.stage][self.rows[root]] = 1
        totals = dict(shares)
        for _ in range(num_steps):
            shares, before = {index: 0 * part for index, part in shares.items()}, shares
            for index, table in self.tables.items():
                for c, weights in table.links.items():
                    shares[int(table.stage.successors[c])] += before[index] @ weights
            mass = sum(part.sum() for part in shares.values()) or 1.0
            shares = {index: part / mass for index, part in shares.items()}
            totals = {index: part + shares[index] for index, part in totals.items()}
        pairs = (zip(group, totals[k].tolist(), strict=True) for k, group in self.nodes.items())
        return {node: share for group in pairs for node, share in group}

    def _table(self, index: int, reaches: Mapping[int, Floats]) -> NodeTable:
        stage, nodes, player = self._graph.stage(index), self.nodes[index], self._player
        size, other_size = (stage.treeplexes[p].num_sequences for p in (player, 1 - player))
        ports, num_other_ports = stage.ports[player], stage.num_ports(1 - player)
        counts = [len(node.links) for node in nodes]
        widths = size + other_size + int(ports[-1]) + num_other_ports
        self._budget.afford(32 * len(nodes) * widths + 64 * sum(counts))

        plans = np.array([node.plan for node in nodes])
        missing = (matrix_of(stage.exits[player], (ports[-1], size)) @ plans.T).T
        origins = np.arange(len(nodes)).repeat(counts)
        targets = np.array([self.rows[link] for node in nodes for link in node.links], np.int64)
        entries = Sparse(origins, targets, np.concatenate([node.weights for node in nodes]))
        successors, links = np.concatenate([node.successors for node in nodes]), {}
        for c in np.unique(successors).tolist():
            later = reaches[int(stage.successors[c])]
            links[c] = matrix_of(entries.select(successors == c), (len(nodes), len(later)))
            missing[:, ports[c] : ports[c + 1]] -= links[c] @ later

        rewards = stage.payoffs if player else stage.payoffs.transposed().scaled(-1.0)
        rewards = rewards._replace(values=_rounded_up(rewards.values))
        payoffs = (matrix_of(rewards, (other_size, size)) @ plans.T).T
        exits = matrix_of(stage.exits[1 - player].transposed(), (other_size, num_other_ports))
        return NodeTable(stage, plans, links, missing, payoffs, exits)

    def _prices(self, index: int, state_values: Floats) -> Floats:
        """A stage's corner and removal cuts: (2, committer's inputs, responder's inputs)."""
        envelope = self._graph.envelope_from(index, state_values)
        rows, columns, values = envelope.payoffs
        dense = np.zeros((4, *envelope.num_inputs))
        dense[:, rows, columns] = values.T
        if self._player:
            return _rounded_up(np.array([dense[UNIFORM_1].T, -dense[LEAST].T]))
        return _rounded_up(np.array([-dense[UNIFORM_0], dense[MOST]]))


def _rounded_up(values: Floats) -> Floats:
    return values + _ROUNDING * np.abs(values)
