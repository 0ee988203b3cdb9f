"""Both bounds at one stage, and where beyond it they disagree."""

from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.algorithms.hsvi.backup import Estimate, StageProgram
from openspiel_hsvi.algorithms.hsvi.cuts import Cut, CutPool
from openspiel_hsvi.arrays import Floats, sum_by
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.occupancy.envelope import port_envelope
from openspiel_hsvi.occupancy.stage import LEAST, MOST, Occupancy, StageGraph

# The LPs of the stages least lately visited are dropped beyond this. Their cuts stay in the pools.
_MAX_LP_BYTES = 512 * 2**20
_MAX_SMOOTHING = 0.01


@dataclass(frozen=True, slots=True)
class Outlook:
    """The successors of a stage under both players' optimistic plans, in the stage's units."""

    gaps: Floats  # (successors,) at most each one's gap, and together at least the stage's
    spreads: Floats  # (successors,) the width of each one's envelope
    spread: float  # that of the stage's own
    # Where the search goes on, which may be short of the optimistic plans:
    outflows: tuple[Floats, ...]  # for each player, the reach at its ports
    entered_spreads: Floats  # (successors,) the widths there


class StageBounds:
    """The two LPs of a stage, indexed by the player who commits."""

    def __init__(
        self,
        graph: StageGraph,
        index: int,
        pools: tuple[CutPool, ...],
        lp_solver: str,
        budget: Budget,
    ) -> None:
        self.stage = stage = graph.stage(index)
        self._index, self._pools = index, pools
        future = port_envelope(stage, [graph.envelope(c) for c in stage.successors.tolist()])
        self._programs = [
            StageProgram(stage, future, p, pools[p], lp_solver, budget) for p in (0, 1)
        ]
        own = graph.envelope(index).payoffs
        self._own_spreads, self._spreads = (
            m._replace(values=m.values[:, MOST] - m.values[:, LEAST]) for m in (own, future)
        )
        each = np.arange(len(stage.successors))
        self._port_owners = [np.repeat(each, np.diff(ports)) for ports in stage.ports]
        # No plan's payoff, in the stage or in any of its successors, is larger than this.
        self._magnitude = float(
            np.abs(stage.payoffs.values).sum() + np.abs(future.values).max(axis=1).sum()
        )

    @property
    def num_bytes(self) -> int:
        return sum(program.num_bytes for program in self._programs)

    def estimate(self, occupancy: Occupancy, slack: float) -> list[Estimate]:
        """Solves both LPs, whose values sum to the gap. Smoothing moves each by at most `slack`."""
        smoothing = min(slack / self._magnitude, _MAX_SMOOTHING) if self._magnitude else 0.0
        return [program.solve(occupancy, smoothing) for program in self._programs]

    def outlook(self, occupancy: Occupancy, estimates: list[Estimate], caution: float) -> Outlook:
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
        spreads = entered = self._successor_spreads(outflows)
        if caution:
            plans = (self._programs[p].plan(occupancy[p], estimates[p]) for p in (0, 1))
            outflows = tuple(
                (1 - caution) * outflows[p] + caution * stage.outflow(p, plan)
                for p, plan in enumerate(plans)
            )
            entered = self._successor_spreads(outflows)
        x, y = occupancy
        spread = float(x @ self._own_spreads.times(y, len(x)))
        return Outlook(first + second, spreads, spread, outflows, entered)

    def _successor_spreads(self, outflows: tuple[Floats, ...]) -> Floats:
        by_port = outflows[0] * self._spreads.times(outflows[1], len(outflows[0]))
        return sum_by(self._port_owners[0], by_port, len(self.stage.successors))

    def conceded(self, player: int, occupancy: Occupancy) -> float:
        """The most that the player's opponent gets, by a backup that is not kept."""
        program = self._programs[player]
        cut = program.cut(occupancy, program.solve(occupancy, 0.0))
        return float(cut.values @ occupancy[1 - player])

    def tighten(self, occupancy: Occupancy, estimates: list[Estimate]) -> list[Cut]:
        """Adds the cuts of the latest estimates to the bounds."""
        cuts = [self._programs[p].cut(occupancy, estimates[p]) for p in (0, 1)]
        for pool, cut in zip(self._pools, cuts, strict=True):
            pool.add(self._index, cut)
        return cuts


class Bounds:
    """The bounds of every stage that has been entered. Indexing builds a stage's LPs on demand."""

    def __init__(self, graph: StageGraph, lp_solver: str, budget: Budget) -> None:
        self._graph, self._lp_solver, self._budget = graph, lp_solver, budget
        self.pools = CutPool(), CutPool()
        self._alive: OrderedDict[int, StageBounds] = OrderedDict()
        self._num_bytes = 0

    def __getitem__(self, index: int) -> StageBounds:
        if index not in self._alive:
            while self._num_bytes > min(_MAX_LP_BYTES, self._budget.max_bytes / 4):
                self._num_bytes -= self._alive.popitem(last=False)[1].num_bytes
            bounds = StageBounds(self._graph, index, self.pools, self._lp_solver, self._budget)
            self._alive[index] = bounds
            self._num_bytes += bounds.num_bytes
        self._alive.move_to_end(index)
        return self._alive[index]

    def forget_programs(self) -> None:
        self._alive.clear()
        self._num_bytes = 0
