"""Which successors of a stage the search enters, and with what thresholds.

A stage's threshold is shared out by the successors' *spreads*: the widths of their envelopes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.single_move import Defaults
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.lp.covering import WORST, Supply, dot
from openspiel_hsvi.occupancy.stage import LEAST, MOST, Occupancy, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, sum_by
from openspiel_hsvi.runtime.compiled import kernel

# A successor is entered if its excess is above this share of the largest. The others would cost as
# many backups, and gain little.
_SIDE_SHARE = 0.1

# The mover's LP knows a successor only by its cuts. So one whose envelope is exact is entered too.
_LEAST_WIDTH = 1e-9


@dataclass(frozen=True, slots=True)
class Outlook:
    """The successors of a stage under both players' optimistic plans, in the stage's units."""

    gaps: Floats  # (successors,) at most each one's gap, and together at least the stage's
    spreads: Floats  # (successors,) the width of each one's envelope
    spread: float  # the width of the stage's own envelope
    # Where the search goes on, which may be short of the optimistic plans:
    outflows: tuple[Floats, ...]  # for each player, the reach at its ports
    entered_spreads: Floats  # (successors,) the widths there


def next_visits(
    stage: Stage, visit: Visit, outlook: Outlook, swept: dict[int, float]
) -> Iterator[Visit]:
    """The successors whose gaps exceed their part of the threshold, the largest excess first.

    The parts go by the widths of the envelopes. The stage keeps some itself, so that it can meet
    its threshold once the successors meet theirs. That part is only half of the stage's share of
    the width, so thresholds grow against the envelopes, and a trajectory ends even on a cycle.

    A stage with one input for each player has a single occupancy state. Such a stage does not count
    as a trajectory, and is entered again only with half the threshold. So a Markov game is swept.
    """
    candidates = outlook.spreads.nonzero()[0]
    if len(candidates) == 0:
        return
    spreads = outlook.spreads[candidates]
    passed_on = (1 + spreads.sum() / max(outlook.spread, spreads.sum())) / 2
    passed_on *= visit.threshold
    excesses = outlook.gaps[candidates] - passed_on * (spreads / spreads.sum())
    thresholds = passed_on * (outlook.entered_spreads[candidates] / spreads.sum())
    order = (-excesses).argsort(kind="stable")
    order = order[excesses[order] > max(_SIDE_SHARE * excesses[order[0]], 0)]
    if len(order) > max(visit.trajectories, 1):
        is_point = (np.diff(stage.ports[0]) * np.diff(stage.ports[1]) == 1)[candidates[order]]
        order = order[is_point | (np.cumsum(~is_point) <= max(visit.trajectories, 1))]
    total = float(excesses[order].sum())
    for k in order.tolist():
        successor, index = candidates[k], int(stage.successors[candidates[k]])
        x, y = stage.transition(outlook.outflows, successor)
        x_mass, y_mass = float(x.sum()), float(y.sum())
        threshold = float(thresholds[k]) / x_mass / y_mass / float(stage.scales[successor])
        if len(x) == len(y) == 1:
            if index in swept and threshold >= swept[index] / 2:
                continue
            swept[index] = threshold
        yield Visit(
            stage=index,
            occupancy=(x / x_mass, y / y_mass),
            threshold=threshold,
            trajectories=visit.trajectories * float(excesses[k]) / total,
            is_repeat=visit.is_repeat,
        )


def visits_for_pieces(stage: Stage, visit: Visit, outlook: Outlook, mover: int) -> Iterator[Visit]:
    """Visits to the successors that have no spread, but still hold a single move's gap open.

    The mover can play into a successor only by one of its cuts, so each needs one backup, and
    `next_visits` never goes there.
    """
    is_blocked = (outlook.spreads == 0) & (outlook.gaps > _SIDE_SHARE * visit.threshold)
    for successor in np.flatnonzero(is_blocked).tolist():
        reaches = stage.transition(outlook.outflows, successor)
        if reaches[mover].any():
            x, y = (reach if reach.any() else np.ones(len(reach)) for reach in reaches)
            yield Visit(int(stage.successors[successor]), (x / x.sum(), y / y.sum()), np.inf, 1.0)


class Spreads(Protocol):
    """The widths of the envelopes of a stage, at an occupancy state, and of its successors."""

    # No plan's payoff, in the stage or in any of its successors, is larger than this.
    magnitude: float

    def at(self, occupancy: Occupancy) -> float: ...

    def of_successors(self, outflows: Sequence[Floats]) -> Floats: ...


class SparseSpreads:
    """The `Spreads` of a general stage, from its envelope and its port envelope."""

    def __init__(self, stage: Stage, present: Sparse, future: Sparse) -> None:
        self._widths, self._ports = (
            m._replace(values=m.values[:, MOST] - m.values[:, LEAST]) for m in (present, future)
        )
        self._count = len(stage.successors)
        self._owners = np.arange(self._count).repeat(np.diff(stage.ports[0]))
        self.magnitude = float(
            np.abs(stage.payoffs.values).sum() + np.abs(future.values).max(axis=1).sum()
        )

    def at(self, occupancy: Occupancy) -> float:
        x, y = occupancy
        return float(x @ self._widths.times(y, len(x)))

    def of_successors(self, outflows: Sequence[Floats]) -> Floats:
        by_port = outflows[0] * self._ports.times(outflows[1], len(outflows[0]))
        return sum_by(self._owners, by_port, self._count)


class DenseSpreads:
    """The `Spreads` of a single move, from the worst prices in both players' `Defaults`."""

    def __init__(
        self, stage: Stage, index: int, is_twin: bool, defaults: Sequence[Defaults]
    ) -> None:
        """`index` is the number of the stage, or of its twin."""
        self._order = -1 if is_twin else 1
        self._stage, self._index, self._defaults = stage, np.array([index]), defaults
        for side in defaults:
            side.prepare([index, *stage.successors.tolist()])
        later = [defaults[0].magnitudes[later] for later in stage.successors.tolist()]
        self.magnitude = float(np.abs(stage.payoffs.values).sum() + stage.scales @ later)

    def at(self, occupancy: Occupancy) -> float:
        occupancy = occupancy[:: self._order]
        ports = [np.array([0, len(reach)]) for reach in occupancy]
        return float(self._widths(self._index, ports, occupancy)[0])

    def of_successors(self, outflows: Sequence[Floats]) -> Floats:
        stage = self._stage
        return stage.scales * self._widths(stage.successors, stage.ports, outflows)

    def _widths(self, stages: Ints, ports: Sequence[Ints], flows: Sequence[Floats]) -> Floats:
        widths = np.zeros(len(stages))
        for p, defaults in enumerate(self._defaults):
            _subtract_worst(
                defaults.supply, stages, ports[p], ports[1 - p], flows[p], flows[1 - p], widths
            )
        return np.maximum(widths, 0)


@kernel
def _subtract_worst(
    supply: Supply,
    stages: Ints,
    ports: Ints,
    other_ports: Ints,
    reach: Floats,
    opposing: Floats,
    totals: Floats,
) -> None:
    for c in range(len(stages)):
        own, other = ports[c + 1] - ports[c], other_ports[c + 1] - other_ports[c]
        least = 0.0
        for i in range(other):
            least += _LEAST_WIDTH * opposing[other_ports[c] + i]
        for j in range(own):
            if reach[ports[c] + j] != 0:
                first = supply.first_defaults[stages[c]] + (WORST * own + j) * other
                worst = dot(supply.defaults, first, opposing, other_ports[c], other)
                totals[c] -= reach[ports[c] + j] * (worst - least)
