"""Which successors of a stage the search enters, and with what thresholds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.runtime.arrays import Floats

# A successor is entered if its excess is above this share of the largest. The others would cost as
# many backups, and gain little.
_SIDE_SHARE = 0.1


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
    """One backup of each successor that holds a single move's gap open, though nothing is at stake.

    The mover can play into a successor only by one of its cuts, and `next_visits` never goes there.
    """
    is_blocked = (outlook.spreads == 0) & (outlook.gaps > _SIDE_SHARE * visit.threshold)
    for successor in np.flatnonzero(is_blocked).tolist():
        reaches = stage.transition(outlook.outflows, successor)
        if reaches[mover].any():
            x, y = (reach if reach.any() else np.ones(len(reach)) for reach in reaches)
            yield Visit(int(stage.successors[successor]), (x / x.sum(), y / y.sum()), np.inf, 1.0)
