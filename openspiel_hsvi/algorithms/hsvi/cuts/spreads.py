"""The widths of the envelopes of a stage and its successors, by which thresholds are shared out."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.defaults import Defaults
from openspiel_hsvi.lp.covering import WORST, Supply, dot
from openspiel_hsvi.occupancy.stage import LEAST, MOST, Occupancy, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, sum_by
from openspiel_hsvi.runtime.compiled import kernel

# The mover's LP knows a successor only by its cuts. So one whose envelope is exact is entered too.
_LEAST_WIDTH = 1e-9


class Spreads(Protocol):
    # No plan's payoff, in the stage or in any of its successors, is larger than this.
    magnitude: float

    def own(self, occupancy: Occupancy) -> float: ...

    def of_successors(self, outflows: Sequence[Floats]) -> Floats: ...


class SparseSpreads:
    """From the stage's envelope and its port envelope."""

    def __init__(self, stage: Stage, present: Sparse, future: Sparse) -> None:
        self._own, self._ports = (
            m._replace(values=m.values[:, MOST] - m.values[:, LEAST]) for m in (present, future)
        )
        self._count = len(stage.successors)
        self._owners = np.arange(self._count).repeat(np.diff(stage.ports[0]))
        self.magnitude = float(
            np.abs(stage.payoffs.values).sum() + np.abs(future.values).max(axis=1).sum()
        )

    def own(self, occupancy: Occupancy) -> float:
        x, y = occupancy
        return float(x @ self._own.times(y, len(x)))

    def of_successors(self, outflows: Sequence[Floats]) -> Floats:
        by_port = outflows[0] * self._ports.times(outflows[1], len(outflows[0]))
        return sum_by(self._owners, by_port, self._count)


class DenseSpreads:
    """From both players' worst prices, which all the stages share."""

    def __init__(
        self, stage: Stage, index: int, is_twin: bool, defaults: Sequence[Defaults]
    ) -> None:
        """`index` is the number of the stage, or of its twin."""
        self._order = -1 if is_twin else 1
        self._stage, self._index, self._defaults = stage, np.array([index]), defaults
        for own in defaults:
            own.prepare([index, *stage.successors.tolist()])
        later = [defaults[0].magnitudes[own] for own in stage.successors.tolist()]
        self.magnitude = float(np.abs(stage.payoffs.values).sum() + stage.scales @ later)

    def own(self, occupancy: Occupancy) -> float:
        occupancy = occupancy[:: self._order]
        ports = [np.array([0, len(reach)]) for reach in occupancy]
        return float(self._widths(self._index, ports, occupancy)[0])

    def of_successors(self, outflows: Sequence[Floats]) -> Floats:
        stage = self._stage
        return stage.scales * self._widths(stage.successors, stage.ports, outflows)

    def _widths(self, stages: Ints, ports: Sequence[Ints], flows: Sequence[Floats]) -> Floats:
        widths = np.zeros(len(stages))
        for p, own in enumerate(self._defaults):
            _subtract_worst(
                own.supply, stages, ports[p], ports[1 - p], flows[p], flows[1 - p], widths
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
