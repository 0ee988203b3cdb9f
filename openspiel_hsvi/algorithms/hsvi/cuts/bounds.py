"""The bounds of any stage graph: cuts, and two LPs for each stage."""

import weakref
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.backup import StageEstimate, StageProgram
from openspiel_hsvi.algorithms.hsvi.cuts.cut import BackedUp
from openspiel_hsvi.algorithms.hsvi.cuts.lifting import Lifter, lifters
from openspiel_hsvi.algorithms.hsvi.cuts.mirrors import FoundMirrors, KnownMirrors, Mirrors
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.algorithms.hsvi.cuts.single_move import (
    AnswerProgram,
    Defaults,
    MoveProgram,
    lone_mover,
)
from openspiel_hsvi.algorithms.hsvi.cuts.successors import (
    DenseSpreads,
    Outlook,
    SparseSpreads,
    Spreads,
    next_visits,
    visits_for_pieces,
)
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Visit
from openspiel_hsvi.lp.warm_program import MAX_SPARSE_ROWS
from openspiel_hsvi.occupancy.envelope import port_envelope
from openspiel_hsvi.occupancy.stage import (
    UNIFORM_0,
    UNIFORM_1,
    Envelope,
    Occupancy,
    StageGraph,
)
from openspiel_hsvi.runtime.arrays import Sparse, sum_by
from openspiel_hsvi.runtime.budget import Budget

# Beyond this, the LPs of the least recently visited stages are dropped. Their cuts stay in the
# pools.
_MAX_LP_BYTES = 512 * 2**20
# Smoothing keeps the values of inputs without reach tight. Its mass may cost this share of a
# visit's threshold, so the mass shrinks as the search goes on.
_SMOOTHING = 0.2
_MAX_SMOOTHING = 0.01
# The LPs' tolerance is this share of the threshold. Early on, a tight one only stalls the pivots.
_SLACK = 1e-5
_MAX_SLACK = 1e-4
# In the program of a single move, a cut must gain this share of the stage's latest gap to enter.
_LEAST_GAIN = 0.01
# The two bounds' LPs share nothing. From this size on, a second thread pays.
_PARALLEL_ROWS = 400
# What an entry takes at the peak of building a stage's LPs, which counts above so many entries.
_BYTES_PER_ENTRY, _SMALL_STAGE = 150, 100_000
_ENVELOPES_PER_CHECK = 256


class StagePrograms:
    """The two LPs of a stage, indexed by the player who commits."""

    def __init__(self, bounds: "CutBounds", index: int) -> None:
        graph, lp_solver, budget = bounds.graph, bounds.lp_solver, bounds.budget
        self.stage = stage = graph.stage(index)
        # No cycle of references keeps the LPs alive once they are dropped.
        self._index, self._bounds, self.swept = index, weakref.proxy(bounds), bounds.swept
        self.mirrors = bounds.mirrors
        self.most_ports = max(stage.num_ports(0), stage.num_ports(1))
        self._is_checked = self._is_parallel = False
        self._gap = 0.0  # of the latest backup, or at first the width of the envelope
        self._programs: Sequence[StageProgram | MoveProgram | AnswerProgram]
        home = self.mirrors.home(index)
        self.mover = mover = (
            lone_mover(stage, bounds.lifters(home)) if lp_solver == "auto" else None
        )
        if mover is not None:
            (lifter,), defaults = bounds.lifters(home), bounds.defaults
            self._spreads: Spreads = DenseSpreads(stage, home, home != index, defaults)
            self._programs = [
                MoveProgram(stage, home, p, lifter, defaults[lifter.player], budget)
                if p == mover
                else AnswerProgram(stage, p, defaults[p], budget)
                for p in (0, 1)
            ]
        else:
            future = _future(graph, budget, index)
            self._spreads = SparseSpreads(stage, graph.envelope(index).payoffs, future)
            self._programs = programs = [
                StageProgram(stage, future, p, bounds.pools[p], lp_solver, budget) for p in (0, 1)
            ]
            self._is_parallel = lp_solver == "auto" and all(
                _PARALLEL_ROWS <= lp.num_rows <= MAX_SPARSE_ROWS for lp in programs
            )
        each = np.arange(len(stage.successors))
        self._port_owners = [np.repeat(each, np.diff(ports)) for ports in stage.ports]

    @property
    def num_bytes(self) -> int:
        return sum(program.num_bytes for program in self._programs)

    def back_up(self, visit: Visit, earlier: object) -> "_CutBackup":
        if not self._is_checked:
            self.mirrors.check(self._index)
            self._is_checked, self._gap = True, self._spreads.at(visit.occupancy)
        for program in self._programs:
            if not isinstance(program, StageProgram):
                program.least_gain = _LEAST_GAIN * self._gap
        backup = _CutBackup(self, visit, self._estimates(visit))
        self._gap = backup.gap
        return backup

    def _estimates(self, visit: Visit) -> list[StageEstimate]:
        """Solves both LPs, in parallel if they are large."""
        cost, slack = _SMOOTHING * visit.threshold, min(_SLACK * visit.threshold, _MAX_SLACK)
        magnitude = self._spreads.magnitude
        smoothing = min(cost / magnitude, _MAX_SMOOTHING) if magnitude else 0.0
        (first, second), arguments = self._programs, (visit.occupancy, smoothing, slack)
        if not self._is_parallel:
            return [first.solve(*arguments), second.solve(*arguments)]
        # A thread for each backup costs little at this size, and outlives no error and no fork.
        with ThreadPoolExecutor(1) as thread:
            pending = thread.submit(second.solve, *arguments)
            return [first.solve(*arguments), pending.result()]

    def outlook(
        self, occupancy: Occupancy, estimates: list[StageEstimate], caution: float
    ) -> Outlook:
        """Shares the gap out among the successors, without an LP for any of them.

        An LP's prices on a successor's ports are a tangent to that successor's bound. The two
        tangents at the optimistic plans differ by no more than the bounds do, and by LP duality
        the differences add up to at least the stage's gap.

        The outflows are those of plans with the share `caution` of each player's committed one.
        """
        stage, count = self.stage, len(self.stage.successors)
        outflows = tuple(stage.outflow(p, estimates[1 - p].response) for p in (0, 1))
        first, second = (
            sum_by(self._port_owners[p], estimates[p].prices * outflows[p], count) for p in (0, 1)
        )
        spreads = entered = self._spreads.of_successors(outflows)
        if caution:
            plans = (self._programs[p].plan(occupancy[p]) for p in (0, 1))
            outflows = tuple(
                (1 - caution) * outflows[p] + caution * stage.outflow(p, plan)
                for p, plan in enumerate(plans)
            )
            entered = self._spreads.of_successors(outflows)
        return Outlook(first + second, spreads, self._spreads.at(occupancy), outflows, entered)

    def conceded(self, player: int, occupancy: Occupancy) -> float:
        """The most that the player's opponent gets, by a backup that is not kept."""
        program = self._programs[player]
        program.solve(occupancy, 0.0)
        return float(program.cut(occupancy).values @ occupancy[1 - player])

    def tighten(self, occupancy: Occupancy) -> list[Guarantee]:
        """Adds the cuts of the latest estimates to the bounds. The root's are returned."""
        return self._bounds.keep(
            self._index, [program.cut(occupancy) for program in self._programs]
        )


def _future(graph: StageGraph, budget: Budget, index: int) -> Sparse:
    """The stage's port envelope. Raises `OutOfMemory` if there is no room for the stage's LPs."""
    stage = graph.stage(index)
    envelopes: list[Envelope] = []
    for successor in stage.successors.tolist():
        if len(envelopes) % _ENVELOPES_PER_CHECK == _ENVELOPES_PER_CHECK - 1:
            budget.check()
        envelopes.append(graph.envelope(successor))
    later = sum(len(envelope.payoffs.rows) for envelope in envelopes)
    if (size := len(stage.payoffs.rows) + 2 * later) > _SMALL_STAGE:
        budget.afford(_BYTES_PER_ENTRY * size)
    return port_envelope(stage, envelopes)


class _CutBackup(NamedTuple):
    """The `Backup` of one visit: both LPs' solutions, which become cuts when it is kept."""

    programs: StagePrograms
    visit: Visit
    estimates: list[StageEstimate]  # whose values sum to the gap

    @property
    def gap(self) -> float:
        return self.estimates[0].value + self.estimates[1].value

    @property
    def has_failed(self) -> bool:
        return self.estimates[0].has_failed or self.estimates[1].has_failed

    def next_visits(self, caution: float) -> Iterator[Visit]:
        programs, visit = self.programs, self.visit
        if len(programs.stage.successors) == 0:
            return iter(())
        outlook = programs.outlook(visit.occupancy, self.estimates, caution)
        visits = next_visits(programs.stage, visit, outlook, programs.swept)
        if programs.mover is not None:
            visits = chain(
                visits_for_pieces(programs.stage, visit, outlook, programs.mover), visits
            )
        return map(programs.mirrors.preferred, visits)

    def keep(self) -> list[Guarantee]:
        return self.programs.tighten(self.visit.occupancy)


class CutBounds:
    """The `Bounds` of the stages that have been entered. Indexing builds their LPs on demand."""

    def __init__(self, graph: StageGraph, lp_solver: str, budget: Budget) -> None:
        self.graph, self.lp_solver, self.budget = graph, lp_solver, budget
        self.scale, self.pools = graph.scale, (CutPool(), CutPool())
        self.defaults = [Defaults(graph, p, self.pools[p], budget) for p in (0, 1)]
        self.mirrors: Mirrors = (
            KnownMirrors(graph.mirror)
            if hasattr(graph, "mirror")
            else FoundMirrors(graph, partial(_future, graph, budget))
        )
        # The stages of one input each that this iteration has entered, and with what threshold.
        self.swept: dict[int, float] = {}
        self._alive: OrderedDict[int, StagePrograms] = OrderedDict()
        self._num_bytes = 0
        self._lifters: dict[int, list[Lifter]] = {}  # Lifters outlive the LPs.
        self._has_begun = False

    def first_guarantees(self) -> tuple[Guarantee, ...]:
        """Each player's best guarantee at hand, whose strategy is a cut, or None for uniform."""
        uniform = self.scale * self.graph.envelope(0).payoffs.values.sum(axis=0)
        values, guarantees = (-float(uniform[UNIFORM_0]), float(uniform[UNIFORM_1])), []
        for value, pool in zip(values, self.pools, strict=True):
            options = map(self._guarantee, pool.backed_up.get(0, []))
            guarantees.append(min([Guarantee(value, None), *options], key=lambda each: each.value))
        return tuple(guarantees)

    def begin(self) -> tuple[int, Occupancy]:
        if not self._has_begun and any(pool.cuts for pool in self.pools):  # from a checkpoint
            self.mirrors.distrust()
        self._has_begun = True
        self.swept.clear()
        return 0, (np.ones(1), np.ones(1))

    def __getitem__(self, index: int) -> StagePrograms:
        if index not in self._alive:
            while self._num_bytes > min(_MAX_LP_BYTES, self.budget.max_bytes / 6):
                self._num_bytes -= self._alive.popitem(last=False)[1].num_bytes
            self._alive[index] = bounds = StagePrograms(self, index)
            self._num_bytes += bounds.num_bytes
        self._alive.move_to_end(index)
        return self._alive[index]

    def lifters(self, index: int) -> list[Lifter]:
        if index not in self._lifters:
            self._lifters[index] = lifters(self.graph.stage(index), index, self.pools)
        return self._lifters[index]

    def keep(self, index: int, cuts: Sequence[BackedUp]) -> list[Guarantee]:
        """Adds a backup's cuts, and their images. At the root, returns each player's guarantee."""
        found: list[tuple[int, Sequence[BackedUp]]] = [(index, cuts)]
        if (twin := self.mirrors.twin(index)) is not None:
            found.append((twin, [self.mirrors.image(index, p, cuts[p]) for p in (1, 0)]))
        for stage, pair in found:
            for pool, cut in zip(self.pools, pair, strict=True):
                pool.add(stage, cut)
        for home in dict.fromkeys(self.mirrors.home(stage) for stage, _ in found):
            for lifter in self.lifters(home):
                lifter.lift()
        for pool in self.pools:
            if pool.is_due:
                pool.use(sorted(pool.backed_up.get(0, []), key=lambda cut: cut.values[0])[:1])
                pool.prune()
        if index:
            return []
        options = ([self._guarantee(pair[p]) for _, pair in found] for p in (0, 1))
        return [min(guarantees, key=lambda each: each.value) for guarantees in options]

    def _guarantee(self, cut: BackedUp) -> Guarantee:
        return Guarantee(self.scale * float(cut.values[0]), cut)

    def abandon(self) -> None:
        """Drops the LPs, one of which may be half updated. Their cuts stay."""
        self._alive.clear()
        for defaults in self.defaults:
            defaults.forget()
        self._num_bytes = 0
