"""HSVI for one player's guarantee at a long horizon, with cuts that all the steps share.

The search runs on a relaxation without the horizon, under a discount near 1. Its cuts become the
nodes of a controller: the most used are linked anew to the best of the pool, themselves included,
and all are evaluated again. That is policy iteration, whose work does not grow with the horizon.
"""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.backup import StageProgram
from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.loops.controller import (
    LoopController,
    LoopNode,
    NodeLender,
    reached,
)
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop_strategy import Nodes, packed, require_fit
from openspiel_hsvi.algorithms.hsvi.search import Search, Visit
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.envelope import port_envelope
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph, side_of
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation
from openspiel_hsvi.occupancy.stage import Stage, StageGraph
from openspiel_hsvi.runtime.arrays import (
    Document,
    Floats,
    Sparse,
    added,
    columns_of,
    records_of,
    sum_by,
)
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# The discount looks so many steps ahead at most. More would slow the search, and gain little.
_FORESIGHT = 50

_TACTICS = Tactics(trajectories=4.0, caution=0.9, target=0.3)  # of a `ShallowSearch`

# A round has so many visits, and links so many nodes anew: the player's, and its opponent's.
_VISITS, _RELINKS, _OPPOSING_RELINKS = 200, 200, 50
# The depths of the rounds' trajectories, in turn. Evaluation carries the values further. Most games
# soon forget their start, and the deep rounds are for those that do not.
_DEPTHS = 10, 10, 10, 25
# Sweeps of evaluation, for each step that the discount looks ahead: in a round, and from nothing.
_SWEEPS, _FIRST_SWEEPS = 2, 12
_MIXING_STEPS = 15  # over which the use of a node is counted

_SLACK = 1e-8  # the tolerance of the `Relinker`'s LPs
# An input of less mass than this share of the largest would scale the LP badly.
_LEAST_MASS = 1e-4


class LongModel:
    """A model with a long horizon, and the discounted, endless one on which its loops search."""

    def __init__(self, game: Dynamics, values: Relaxation, lp_solver: str, budget: Budget) -> None:
        assert game.horizon is not None
        self.game, self.horizon, self.values = game, game.horizon, values
        self.lp_solver, self.budget = lp_solver, budget
        discount = game.discount * (1 - 1 / min(max(self.horizon / 2, 2), _FORESIGHT))
        self.endless = dataclasses.replace(game, horizon=None, discount=discount)
        self.endless_values = Relaxation(self.endless, budget)

    @property
    def ratio(self) -> float:
        """About what a unit of the endless game's value is worth in the true one."""
        return self.game.steps_worth() * (1 - self.endless.discount)

    def graph(self, player: int, max_classes: int) -> ModelGraph:
        """The endless relaxation that tells the player's past to its opponent."""
        catalogue = Catalogue(self.endless, self.budget)
        return ModelGraph(catalogue, self.endless_values, max_classes, player)


def work_of(num_ports: float) -> float:
    """An estimate of a visit's microseconds. Timing it would make runs differ."""
    return 300 + num_ports**2 / 4


class ShallowSearch(Search):
    """A search of limited depth from any stage, where thresholds would end trajectories too late.

    It cannot be used again after an error.
    """

    def __init__(self, bounds: CutBounds, budget: Budget, depth: int) -> None:
        super().__init__(bounds, budget, _TACTICS)
        self._steps_left, self.num_visits, self.work = depth, 0, 0.0

    def explore(self, visit: Visit) -> None:
        self._descend(visit)

    def _explore(self, visit: Visit) -> Iterator[Visit]:
        """`Search._explore` with the depth limit, and without repeated visits to a stage."""
        bounds = self._bounds[visit.stage]
        self.num_visits, self.work = self.num_visits + 1, self.work + work_of(bounds.most_ports)
        backup = bounds.back_up(visit, None)
        if self._steps_left > 0 and backup.gap > visit.threshold:
            self._steps_left -= 1
            yield from backup.next_visits(self._tactician.enter(bounds.most_ports, False))
            self._steps_left += 1
            backup = bounds.back_up(visit, backup)
        if found := backup.keep():
            self.offer(found)


class Loop:
    """Policy iteration for both players, in the relaxation that tells the past of `player`."""

    def __init__(self, model: LongModel, player: int, max_classes: int) -> None:
        self.model, self.player, self.max_classes = model, player, max_classes
        self.graph = model.graph(player, max_classes)
        self.nodes: list[list[LoopNode]] = [[], []]
        self._recent: list[list[LoopNode]] = [
            [],
            [],
        ]  # those of the last round, which may yet be used
        self.progress: list[float] = []  # after each round, what the player concedes in the graph
        self.num_visits, self.work = 0, 0.0

    def improve(self) -> None:
        """Runs a round of HSVI, and of policy iteration on both bounds."""
        bounds = CutBounds(self.graph, self.model.lp_solver, self.model.budget)
        lenders = [NodeLender(pool, self.graph, p) for p, pool in enumerate(bounds.pools)]
        for lender, nodes in zip(lenders, self.nodes, strict=True):
            for node in nodes:
                if node.values is not None:
                    lender.lend(node.stage, node, node.values)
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
            for lender, nodes in zip(lenders, self.nodes, strict=True):
                for index, cuts in lender.pool.backed_up.items():
                    lender.nodes(cuts, [index] * len(cuts))
                nodes += lender.new
        for player, lender in enumerate(lenders):
            relinked = self._relink(player, lender)
            kept = [self.root(player), *relinked, *lender.new, *self._recent[player]]
            self.nodes[player], self._recent[player] = reached(kept), lender.new
            self._evaluate(player, _SWEEPS)
        self.progress.append(self.graph.scale * _root_value(self.root(self.player)))

    def root(self, player: int) -> LoopNode:
        """The player's best node at the first stage."""
        return min((node for node in self.nodes[player] if node.stage == 0), key=_root_value)

    def controller(self, player: int, roots: list[LoopNode]) -> LoopController:
        return LoopController(self.graph, player, reached(roots), self.model.budget)

    def shares(self, player: int) -> dict[LoopNode, float]:
        """How much the best root's strategy uses each node that it leads to."""
        return self.controller(player, [root := self.root(player)]).visits(root, _MIXING_STEPS)

    def export(self) -> Document:
        players = []
        for player, nodes in enumerate(self.nodes):
            stages = packed(LoopController(self.graph, player, reached(nodes), Budget()), {})
            players.append({"stages": list(stages)} | columns_of(list(stages.values())))
        return {"limit": self.max_classes, "built": list(self.graph.built), "players": players}

    def restore(self, saved: Document) -> None:
        """Loads the nodes. Stages are numbered as they are met, so their order is replayed."""
        try:
            for index in saved["built"]:
                self.model.budget.check()
                self.graph.stage(abs(index))
            nodes = [self._unpacked(*pair) for pair in enumerate(saved["players"])]
        except (LookupError, ValueError):
            raise OtherSearch from None
        self.nodes = nodes
        for player in (0, 1):
            self._evaluate(player, _FIRST_SWEEPS)

    def _unpacked(self, player: int, saved: Document) -> list[LoopNode]:
        stages = dict(zip(saved["stages"], records_of(Nodes, saved), strict=True))
        nodes: dict[int, list[LoopNode]] = {}
        for index, table in stages.items():
            require_fit(stages, index, side_of(self.graph.built, index, player)[1])
            treeplex, nodes[index] = self.graph.stage(index).treeplexes[player], []
            for row, plan in enumerate(table.plans.reshape(len(table.endings), -1).astype(float)):
                # Whatever the file holds, this is a plan, and the root's has the reach 1.
                reach = plan[: treeplex.num_inputs] if index else np.ones(1)
                links = slice(*table.link_origins.searchsorted([row, row + 1]))
                onward = table.link_successors[links], table.link_weights[links]
                nodes[index].append(LoopNode(index, reach, treeplex.plan(reach, plan), *onward))
        for index, table in stages.items():
            later = self.graph.stage(index).successors[table.link_successors].tolist()
            targets = iter(zip(later, table.link_targets.tolist(), strict=True))
            for node in nodes[index]:
                node.links = [
                    nodes[k][row] for k, row in itertools.islice(targets, len(node.weights))
                ]
        return list(itertools.chain(*nodes.values()))

    def _relink(self, player: int, lender: NodeLender) -> list[LoopNode]:
        """Links the most used nodes anew. A node passes its use on to those that it links to."""
        shares, order = self.shares(player), itertools.count()
        relinker = Relinker(self.graph, self.graph, player, lender, self.model)
        heap = [(-share, next(order), node) for node, share in shares.items()]
        heapq.heapify(heap)
        done: dict[LoopNode, None] = {}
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
        controller = self.controller(player, self.nodes[player])
        discount = self.model.endless.discount
        uncovered = controller.uncovered(self.model.endless_values.values(None))
        values = controller.zeros()
        for count in (1, round(sweeps / (1 - discount))):  # The first is for nodes without values.
            for node, row in controller.rows.items():
                if node.values is not None:
                    values[node.stage][row] = node.values
            for _ in range(count):
                values = controller.step(values, uncovered, discount)
        if all(np.isfinite(rows).all() for rows in values.values()):
            for node, row in controller.rows.items():
                node.values = values[node.stage][row]


def _root_value(node: LoopNode) -> float:
    return np.inf if node.values is None else float(node.values[0])


class Relinked(NamedTuple):
    """A node with new links, and the point at which it improves least on the old one."""

    node: LoopNode
    worst_reach: Floats  # the responder's, at which the margin is attained


@dataclasses.dataclass(frozen=True, eq=False)
class Relinker:
    """Solves a node's stage again, against the cuts of `lender`, whose pool is for `graph`.

    The nodes that link to a node rely on all its values, and not just on their sum at one point. So
    the LP is that of max-margin subgame re-solving: with m[i] the mass of the responder's input i,
    it minimises the largest (new values[i] - values[i]) / m[i]. That is the backup of a stage in
    which the responder first picks an input, and pays the old value for it. The old values enter as
    the reach of further inputs of the committer, so one LP serves all the nodes of a stage.
    """

    endless: ModelGraph
    graph: StageGraph
    player: int
    lender: NodeLender
    model: LongModel
    _programs: dict[int, tuple[StageProgram, Floats]] = dataclasses.field(default_factory=dict)

    def solve(self, index: int, node: LoopNode, values: Floats) -> Relinked | None:
        """The node of this one's reach at the stage `index` with the best margin on `values`."""
        self.model.budget.check()
        program, masses = self._program(index, node.stage)
        # Adding a multiple of the masses moves all margins alike.
        owed = np.maximum(values - masses * (values / masses).min(), 0)
        occupancy = (np.append(node.reach, owed), np.ones(1))[:: -1 if self.player else 1]
        estimate = program.solve(occupancy, 0.0, _SLACK)
        if estimate.has_failed:
            return None
        cut, size = program.cut(occupancy), len(node.reach)
        plan = np.delete(cut.plan, slice(size, size + len(owed)))
        later = self.endless.stage(node.stage).successors[cut.successors].tolist()
        links = self.lender.nodes(cut.cuts, later)
        reach = estimate.response[1 : 1 + len(owed)] / masses
        solved = LoopNode(node.stage, node.reach, plan, cut.successors, cut.weights, links)
        return Relinked(solved, reach / reach.sum())

    def _program(self, index: int, endless_index: int) -> tuple[StageProgram, Floats]:
        if index not in self._programs:
            chance, other = self.endless.step(endless_index).chance, 1 - self.player
            masses = sum_by(chance.classes[other], chance.weights, chance.num_classes[other])
            masses = np.maximum(masses / (masses.max() or 1), _LEAST_MASS)
            stage = _gadget(self.graph.stage(index), self.player, masses)
            future = port_envelope(
                stage, [self.graph.envelope(k) for k in stage.successors.tolist()]
            )
            arguments = self.player, self.lender.pool, self.model.lp_solver, self.model.budget
            self._programs[index] = StageProgram(stage, future, *arguments), masses
        return self._programs[index]


def _gadget(stage: Stage, player: int, masses: Floats) -> Stage:
    """The stage in which the responder picks an input, with its payoffs for each unit of mass."""
    own, other = stage.treeplexes[player], stage.treeplexes[1 - player]
    inputs, order = np.arange(len(masses)), -1 if player else 1
    committer = Treeplex(own.parents, own.starts + len(masses), own.times + 1)
    responder = Treeplex(
        np.append(0, other.parents + 1),
        np.append(1, other.starts + 1),
        np.append(0, other.times + 1),
    )
    # The new number of each of the committer's sequences, and a factor for the responder's.
    numbers = np.arange(own.num_sequences)
    numbers[own.num_inputs :] += len(masses)
    factors = 1 / masses[np.append(inputs, other.parents.repeat(other.num_actions))]

    rows, columns, values = stage.payoffs.transposed() if player else stage.payoffs
    played = Sparse(numbers[rows], columns + 1, values * factors[columns])
    payoffs = added([played, Sparse(own.num_inputs + inputs, inputs + 1, order / masses)])
    ports, sequences, weights = stage.exits[1 - player]
    exits = (
        stage.exits[player]._replace(columns=numbers[stage.exits[player].columns]),
        Sparse(ports, sequences + 1, weights * factors[sequences]),
    )
    return dataclasses.replace(
        stage,
        treeplexes=(committer, responder)[::order],
        payoffs=payoffs.transposed() if player else payoffs,
        exits=exits[::order],
    )
