"""One method's course in a race, and a forecast of how it goes on."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.problems.problem import Problem

# A forecast takes the gap to fall as a power of the time, as it did since the time was this share
# of what it is now. The power is drawn towards 1 by the second share, since a gap falls in steps.
_WINDOW, _DOUBT = 0.25, 0.2
_MOST_POWER = 3.0


class Entrant(NamedTuple):
    """A method that may run. The figures are estimates."""

    name: str
    problem: Problem  # the game as that method opens it
    start: Callable[[], Method]
    seconds: float  # until it shows how fast it gains, or until its LP is set up
    num_bytes: float
    lp_seconds: float = 0.0  # of a method that gains nothing until it ends
    is_staged: bool = False  # whether `seconds` go to its start, and it may then gain very fast


class Lane:
    """An entrant with its method, once that has started, and with its gaps over its own time."""

    def __init__(self, entrant: Entrant) -> None:
        self.entrant = entrant
        self.method: Method | None = None
        self.spent = 0.0  # seconds, with those of attempts that were cut short
        self.patience = 1.0  # a factor on the estimates, which grows with each such attempt
        self._times: list[float] = []
        self._gaps: list[float] = []

    @property
    def is_anytime(self) -> bool:
        return not self.entrant.lp_seconds

    @property
    def has_run(self) -> bool:
        return len(self._times) > 1

    @property
    def running_seconds(self) -> float:
        return self._times[-1] if self._times else 0.0

    @property
    def gap(self) -> float:
        return self._gaps[-1] if self._gaps else math.inf

    def note(self, seconds: float) -> None:
        """Records the gap after so many more seconds of iterations."""
        assert self.method is not None
        lower, upper = self.method.bounds()
        self._times.append(self.running_seconds + seconds)
        self._gaps.append(max(upper - lower, math.ulp(0.0)))

    def gap_after(self, seconds: float) -> float:
        return self.gap * (1 + seconds / self._clock) ** -self._power

    def seconds_to(self, gap: float) -> float:
        growth = math.log(max(self.gap / gap, 1)) / self._power
        return self._clock * math.expm1(min(growth, 100))

    @property
    def _clock(self) -> float:
        return max(self.running_seconds, 1e-6)

    @property
    def _power(self) -> float:
        earlier = max(bisect.bisect(self._times, _WINDOW * self._clock) - 1, 0)
        since = self._times[earlier] or _WINDOW * self._clock
        fall = math.log(self._gaps[earlier]) - math.log(self.gap)
        measured = fall / math.log(self._clock / since) if math.isfinite(fall) else 0.0
        return (1 - _DOUBT) * min(max(measured, 0), _MOST_POWER) + _DOUBT
