"""HSVI for one player's guarantee at a long horizon, with cuts that all the steps share.

The search runs on a relaxation without the horizon, under a discount near 1. Its cuts become the
nodes of a controller: the most used are linked anew to the best of the pool, themselves included,
and all are evaluated again. That is policy iteration, whose work does not grow with the horizon.
"""

import heapq
import itertools

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.loops.controller import Controller
from openspiel_hsvi.algorithms.hsvi.cuts.loops.model import LongModel
from openspiel_hsvi.algorithms.hsvi.cuts.loops.nodes import Loan, Node, reached
from openspiel_hsvi.algorithms.hsvi.cuts.loops.relinking import Relinker
from openspiel_hsvi.algorithms.hsvi.cuts.loops.shallow import ShallowSearch
from openspiel_hsvi.algorithms.hsvi.cuts.loops.strategy import Nodes, packed, require_fit
from openspiel_hsvi.occupancy.from_model.graph import side_of
from openspiel_hsvi.runtime.arrays import Document, columns_of, records_of
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch

# A round has so many visits, and links so many nodes anew: the player's, and its opponent's.
_VISITS, _RELINKS, _OPPOSING_RELINKS = 200, 200, 50
# The depths of the rounds' trajectories, in turn. Evaluation carries the values further. Most games
# soon forget their start, and the deep rounds are for those that do not.
_DEPTHS = 10, 10, 10, 25
# Sweeps of evaluation, for each step that the discount looks ahead: in a round, and from nothing.
_SWEEPS, _FIRST_SWEEPS = 2, 12
_MIXING_STEPS = 15  # over which the use of a node is counted


class Loop:
    """Both players' nodes on the relaxation in which the past of `player` is told."""

    def __init__(self, model: LongModel, player: int, max_classes: int) -> None:
        self.model, self.player, self.max_classes = model, player, max_classes
        self.graph = model.graph(player, max_classes)
        self.nodes: list[list[Node]] = [[], []]
        self._recent: list[list[Node]] = [[], []]  # those of the last round, which may yet be used
        self.progress: list[float] = []  # after each round, what the player concedes in the graph
        self.num_visits, self.work = 0, 0.0

    def improve(self) -> None:
        """A round of HSVI, and of policy iteration on both bounds."""
        bounds = CutBounds(self.graph, self.model.lp_solver, self.model.budget)
        loans = [Loan(pool, self.graph, p) for p, pool in enumerate(bounds.pools)]
        for loan, nodes in zip(loans, self.nodes, strict=True):
            for node in nodes:
                if node.values is not None:
                    loan.lend(node.stage, node, node.values)
        rounds = len(self.progress)
        search = ShallowSearch(bounds, self.model.budget, _DEPTHS[rounds % len(_DEPTHS)])
        due = _VISITS * (rounds + 1)
        try:
            search.iterate()
            while self.num_visits + search.num_visits < due:
                search.iterate()
        finally:  # A round that is cut short loses no finished backup.
            self.num_visits += search.num_visits
            self.work += 2 * search.work  # The rest of the round takes as long.
            for loan, nodes in zip(loans, self.nodes, strict=True):
                for index, cuts in loan.pool.backed_up.items():
                    loan.nodes(cuts, [index] * len(cuts))
                nodes += loan.new
        for player, loan in enumerate(loans):
            relinked = self._relink(player, loan)
            kept = [self.root(player), *relinked, *loan.new, *self._recent[player]]
            self.nodes[player], self._recent[player] = reached(kept), loan.new
            self._evaluate(player, _SWEEPS)
        self.progress.append(self.graph.scale * _root_value(self.root(self.player)))

    def root(self, player: int) -> Node:
        return min((node for node in self.nodes[player] if node.stage == 0), key=_root_value)

    def controller(self, player: int, roots: list[Node]) -> Controller:
        return Controller(self.graph, player, reached(roots), self.model.budget)

    def shares(self, player: int) -> dict[Node, float]:
        """How much the best root's strategy uses each node that it leads to."""
        return self.controller(player, [root := self.root(player)]).visits(root, _MIXING_STEPS)

    def export(self) -> Document:
        players = []
        for player, nodes in enumerate(self.nodes):
            stages = packed(Controller(self.graph, player, reached(nodes), Budget()), {})
            players.append({"stages": list(stages)} | columns_of(list(stages.values())))
        return {"limit": self.max_classes, "built": list(self.graph.built), "players": players}

    def restore(self, saved: Document) -> None:
        """Stages are numbered as they are met, so they are built in the order that they were."""
        try:
            for index in saved["built"]:
                self.model.budget.check()
                self.graph.stage(abs(index))
            nodes = [self._unpacked(*own) for own in enumerate(saved["players"])]
        except (LookupError, ValueError):
            raise OtherSearch from None
        self.nodes = nodes
        for player in (0, 1):
            self._evaluate(player, _FIRST_SWEEPS)

    def _unpacked(self, player: int, saved: Document) -> list[Node]:
        stages = dict(zip(saved["stages"], records_of(Nodes, saved), strict=True))
        nodes: dict[int, list[Node]] = {}
        for index, table in stages.items():
            require_fit(stages, index, side_of(self.graph.built, index, player)[1])
            treeplex, nodes[index] = self.graph.stage(index).treeplexes[player], []
            for row, plan in enumerate(table.plans.reshape(len(table.endings), -1).astype(float)):
                # Whatever the file holds, this is a plan, and the root's has the reach 1.
                reach = plan[: treeplex.num_inputs] if index else np.ones(1)
                links = slice(*table.link_origins.searchsorted([row, row + 1]))
                onward = table.link_successors[links], table.link_weights[links]
                nodes[index].append(Node(index, reach, treeplex.plan(reach, plan), *onward))
        for index, table in stages.items():
            later = self.graph.stage(index).successors[table.link_successors].tolist()
            targets = iter(zip(later, table.link_targets.tolist(), strict=True))
            for node in nodes[index]:
                node.links = [
                    nodes[k][row] for k, row in itertools.islice(targets, len(node.weights))
                ]
        return list(itertools.chain(*nodes.values()))

    def _relink(self, player: int, loan: Loan) -> list[Node]:
        """Links the most used nodes anew. A node passes its use on to those that it links to."""
        shares, order = self.shares(player), itertools.count()
        relinker = Relinker(self.graph, self.graph, player, loan, self.model)
        heap = [(-share, next(order), node) for node, share in shares.items()]
        heapq.heapify(heap)
        done: dict[Node, None] = {}
        while heap and len(done) < (_RELINKS if player == self.player else _OPPOSING_RELINKS):
            if (node := heapq.heappop(heap)[2]) in done or node.values is None:
                continue
            done[node] = None
            if (solved := relinker.solve(node.stage, node, node.values)) is None:
                continue
            node.plan, node.successors = solved.node.plan, solved.node.successors
            node.weights, node.links = solved.node.weights, solved.node.links
            parts = (shares[node] * node.weights / node.weights.sum()).tolist()
            for later, part in zip(node.links, parts, strict=True):
                if later not in done:
                    shares[later] = shares.get(later, 0.0) + part
                    heapq.heappush(heap, (-shares[later], next(order), later))
        return list(done)

    def _evaluate(self, player: int, sweeps: float) -> None:
        """Value iteration under the discount, from the values that the nodes have."""
        controller, discount = (
            self.controller(player, self.nodes[player]),
            self.model.endless.discount,
        )
        uncovered = controller.uncovered(self.model.endless_values.values(None))
        values = controller.zeros()
        for count in (1, round(sweeps / (1 - discount))):  # The first is for nodes without values.
            for node, row in controller.rows.items():
                if node.values is not None:
                    values[node.stage][row] = node.values
            for _ in range(count):
                values = controller.step(values, uncovered, discount)
        if all(np.isfinite(own).all() for own in values.values()):
            for node, row in controller.rows.items():
                node.values = values[node.stage][row]


def _root_value(node: Node) -> float:
    return np.inf if node.values is None else float(node.values[0])
