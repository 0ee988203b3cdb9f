"""The tuning of the search. Nothing here bears on whether the bounds hold, only on their speed."""

import math
from typing import NamedTuple

# While the gap does not move, one iteration in so many is fully optimistic, as convergence needs.
_CAUTION_PERIOD = 4
# A few cuts settle a stage with so few ports, so it is explored again until it meets its threshold.
# Otherwise a long game would need an iteration for each step.
_NARROW_PORTS = 12
# Each first visit to a narrow stage pays for this many repeated ones, or fewer to wider stages.
_REPEATS = 16

# The gap has moved when it falls below this share of what it was when it last moved.
_PROGRESS = 0.99
# Below this gap, in units of the root's payoffs, the LPs' tolerances may be what holds it open.
_SMALL_GAP = 1e-6
# Such a search has stalled after so many idle iterations, plus a quarter of all that it has made.
_PATIENCE = 30


class Tactics(NamedTuple):
    """The settings of the search that differ between kinds of game."""

    # An iteration branches into about this many at most, which keeps deep games from exploding.
    trajectories: float = 64.0
    # Optimistic plans swing between extremes. Keeping this share of the committed plans damps that.
    caution: float = 0.0
    # An iteration aims for this share of the root's gap,
    target: float = 0.1
    pressure: float = 1.0  # divided by 1 plus this for each iteration since the gap last moved.
    # No iteration aims below this gap, in the game's units, unless to halve the present one.
    enough: float = 0.0
    # The first iteration branches into at most so many, and each later one into twice as many.
    first_trajectories: float = math.inf


class Tactician:
    """Applies `Tactics` to one search. All gaps are the root's, in units of its payoffs."""

    def __init__(self, tactics: Tactics, scale: float, gap: float) -> None:
        self._tactics, self._enough = tactics, tactics.enough / scale
        self._last_gap, self._idle = gap, 0  # when it last moved, and the iterations since
        self._repeats = 0.0  # the repeated visits that this iteration may still make
        self._trajectories = min(tactics.first_trajectories, tactics.trajectories)
        self.has_failed = False  # whether some LP was beyond every back end

    def begin(self, gap: float) -> tuple[float, float]:
        """Starts an iteration. Returns the root's threshold, and its number of trajectories."""
        gap, tactics, self._repeats = max(gap, 0), self._tactics, 0.0
        threshold = max(tactics.target * gap, min(self._enough, gap / 2))
        return threshold / (1 + tactics.pressure * self._idle), self._trajectories

    def enter(self, num_ports: float, is_repeat: bool) -> float:
        """Counts a visit to a stage. Returns the caution with which to choose its successors."""
        is_narrow = num_ports <= _NARROW_PORTS
        if is_repeat:
            self._repeats -= max(num_ports / _NARROW_PORTS, 1)
        elif is_narrow:
            self._repeats += _REPEATS
        is_optimistic = is_narrow or (self._idle + 1) % _CAUTION_PERIOD == 0
        return 0.0 if is_optimistic else self._tactics.caution

    def may_repeat(self, num_ports: float) -> bool:
        """Whether a stage that still misses its threshold is explored again in the same visit."""
        return num_ports <= _NARROW_PORTS and self._repeats > 0

    def end(self, gap: float) -> None:
        """Ends an iteration that was not cut short."""
        self._idle += 1
        self._trajectories = min(2 * self._trajectories, self._tactics.trajectories)
        if gap < _PROGRESS * self._last_gap:
            self._last_gap, self._idle = gap, 0

    def is_stalled(self, gap: float, iterations: int) -> bool:
        """Whether the gap is closed, or has long stood still where the LPs limit its accuracy."""
        is_idle = self._idle > _PATIENCE + iterations // 4
        return gap <= 0 or (is_idle and (gap < _SMALL_GAP or self.has_failed))
