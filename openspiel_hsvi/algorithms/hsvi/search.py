"""The search: trajectories from the root along which both bounds are tightened."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.bounds import Bounds, Outlook
from openspiel_hsvi.algorithms.hsvi.cuts import Cut
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.occupancy.stage import UNIFORM_0, UNIFORM_1, Occupancy, Stage, StageGraph

# While the gap does not move, one iteration in so many is fully optimistic, as convergence needs.
_CAUTION_PERIOD = 4
# A successor is entered if its excess is above this share of the largest.
_SIDE_SHARE = 0.1
# A few cuts settle a stage with so few ports, so it is explored again until it meets its threshold.
# Otherwise a long game would need an iteration for each step.
_NARROW_PORTS = 12
# Each first visit to such a stage pays for this many repeated ones, or fewer to wider stages.
_REPEATS = 16
# Smoothing may cost this share of a visit's threshold.
_SMOOTHING = 0.2

# Below this gap, in units of the root's payoffs, the LPs' tolerances may be what holds it open.
_SMALL_GAP = 1e-6
_PATIENCE = 30


class Tactics(NamedTuple):
    trajectories: float = 64.0  # An iteration branches into about this many at most.
    # Optimistic plans swing between extremes. Keeping this share of the committed plans damps that.
    caution: float = 0.0
    # An iteration aims for this share of the root's gap, and for less while the gap does not move.
    target: float = 0.1
    # It does not aim below this gap, in the game's units, unless to halve the present one.
    enough: float = 0.0


class Guarantee(NamedTuple):
    """A player's best strategy so far, and the most that its opponent can get against it."""

    value: float  # in the opponent's payoffs, and the game's units
    cut: Cut | None  # at the root; None is uniform play


class _Visit(NamedTuple):
    stage: int
    occupancy: Occupancy  # each reach vector sums to 1
    threshold: float  # the gap that is good enough here
    trajectories: float
    is_repeat: bool = False


class Search:
    """HSVI on a stage graph. `guarantees` is a certificate at every moment."""

    def __init__(self, graph: StageGraph, lp_solver: str, budget: Budget, tactics: Tactics) -> None:
        self._scale, self._budget, self._tactics = graph.scale, budget, tactics
        self.bounds = Bounds(graph, lp_solver, budget)
        uniform = graph.scale * graph.envelope(0).payoffs.values.sum(axis=0)
        self.guarantees = (
            Guarantee(-float(uniform[UNIFORM_0]), None),
            Guarantee(float(uniform[UNIFORM_1]), None),
        )
        self.iterations = 0
        self._has_failed = False  # whether some LP was beyond every back end
        # The stages of one input each that this iteration has entered, and with what threshold.
        self._swept: dict[int, float] = {}
        self._repeats = 0.0  # the repeated visits that this iteration may still make
        self._last_progress = 0, self._gap

    @property
    def is_stalled(self) -> bool:
        """Whether the gap is as small as floating-point arithmetic lets it get."""
        is_idle = self._idle_iterations > _PATIENCE + self.iterations // 4
        return self._gap <= 0 or (is_idle and (self._gap < _SMALL_GAP or self._has_failed))

    @property
    def _idle_iterations(self) -> int:
        return self.iterations - self._last_progress[0]

    @property
    def _caution(self) -> float:
        return self._tactics.caution if (self._idle_iterations + 1) % _CAUTION_PERIOD else 0.0

    @property
    def _gap(self) -> float:
        return (self.guarantees[0].value + self.guarantees[1].value) / self._scale

    def iterate(self) -> None:
        """Explores from the root. It may be cut short at any point, and loses no finished cut."""
        gap, enough = max(self._gap, 0), self._tactics.enough / self._scale
        threshold = max(self._tactics.target * gap, min(enough, gap / 2))
        threshold /= 1 + self._idle_iterations
        root = _Visit(0, (np.ones(1), np.ones(1)), threshold, self._tactics.trajectories)
        # Generators stand in for recursion, since horizons of thousands occur.
        self._swept.clear()
        stack, self._repeats = [self._explore(root)], 0.0
        try:
            while stack:
                self._budget.check()
                visit = next(stack[-1], None)
                if visit is None:
                    stack.pop()
                else:
                    stack.append(self._explore(visit))
        except BaseException:
            self.bounds.forget_programs()  # One of them may be half updated.
            raise
        self.iterations += 1
        if self._gap < 0.99 * self._last_progress[1]:
            self._last_progress = self.iterations, self._gap

    def _explore(self, visit: _Visit) -> Iterator[_Visit]:
        """Backs up both bounds, yields the successors to explore, and backs up again."""
        bounds = self.bounds[visit.stage]
        stage, slack = bounds.stage, _SMOOTHING * visit.threshold
        width = max(stage.num_ports(0), stage.num_ports(1)) / _NARROW_PORTS
        is_narrow = width <= 1
        caution = 0.0 if is_narrow else self._caution
        if visit.is_repeat:
            self._repeats -= max(width, 1)
        elif is_narrow:
            self._repeats += _REPEATS

        estimates = bounds.estimate(visit.occupancy, slack)
        while len(stage.successors) and sum(e.value for e in estimates) > visit.threshold:
            outlook = bounds.outlook(visit.occupancy, estimates, caution)
            has_explored = False
            for later in _next_visits(stage, visit, outlook, self._swept):
                has_explored = True
                yield later
            if not has_explored:
                break
            estimates = bounds.estimate(visit.occupancy, slack)
            if not (is_narrow and self._repeats > 0):
                break
            visit = visit._replace(is_repeat=True)
        self._has_failed |= any(estimate.has_failed for estimate in estimates)
        cuts = bounds.tighten(visit.occupancy, estimates)
        if visit.stage == 0:
            first, second = (
                min(old, Guarantee(self._scale * float(cut.values[0]), cut), key=lambda g: g.value)
                for old, cut in zip(self.guarantees, cuts, strict=True)
            )
            self.guarantees = first, second


def _next_visits(
    stage: Stage, visit: _Visit, outlook: Outlook, swept: dict[int, float]
) -> Iterator[_Visit]:
    """The successors whose gaps exceed their part of the threshold, the largest excess first.

    The parts go by the widths of the envelopes. The stage keeps some itself, so that it can meet
    its threshold once they meet theirs. It keeps only half of its share of the width, so thresholds
    grow against the envelopes, and a trajectory ends even on a cyclic graph.

    A stage with one input for each player has a single occupancy state. It does not count as a
    trajectory, and is entered again only with half the threshold. So a Markov game is swept.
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
        yield _Visit(
            stage=index,
            occupancy=(x / x_mass, y / y_mass),
            threshold=threshold,
            trajectories=visit.trajectories * float(excesses[k]) / total,
            is_repeat=visit.is_repeat,
        )
