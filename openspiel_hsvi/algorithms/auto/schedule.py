"""Whose turn it is in a race, and for how long.

The *leader* is the method whose forecast is best at the time when the run is likely to end. The
others get a share of the time, so that a wrong forecast is found out. An LP has no forecast, and
loses its work when it is cut short. So it is tried once the leader looks slower than its estimate,
and again with more time when the others have had theirs.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.problems.problem import Problem

# A forecast takes the gap to fall as a power of the time, as it did since the time was this share
# of what it is now. The power is drawn towards 1 by the second share, since a gap falls in steps.
_WINDOW, _DOUBT = 0.25, 0.2
_MOST_POWER = 3.0


# The leader's place goes to a method whose forecast gap is less than this share of the leader's.
_LEAD = 0.7
# Each other method gets the first share of the run's time, or the second if its forecast gap is
# larger by the third factor.
_SHARE, _LEAST_SHARE, _HOPELESS = 0.15, 0.05, 30.0
# The method that the facts speak for gets this many times the share, since CFR starts slowly.
_FAVOUR = 2.0
# Nobody catches up once the leader has less than this share of its time before it.
_HOME_STRAIGHT = 0.5
# No first turn is shorter, so a game that the first method solves at once sees no other.
_LEAST_SECONDS = 0.06
# An attempt may take this many times its estimate.
_OVERRUN = 2.5
# An LP may have this share of the run's time, and of what is left of a limit.
_LP_SHARE = 0.35
# HSVI gains slowly at first, so after staging a tree it searches for this share of that time.
_FIRST_SEARCH = 0.4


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
        """The forecast of the gap after so many more seconds."""
        return self.gap * (1 + seconds / self._clock) ** -self._power

    def seconds_to(self, gap: float) -> float:
        """The forecast of the seconds until the gap is reached."""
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


class Turn(NamedTuple):
    """A lane's turn to run."""

    lane: Lane
    seconds: float = math.inf  # after which it is cut short


class Schedule:
    """The rule that picks each turn of a race."""

    def __init__(self, epsilon: float) -> None:
        self._epsilon = max(epsilon, 1e-100)  # The forecasts divide by it.
        self._leader: Lane | None = None

    def next_turn(self, lanes: Sequence[Lane], elapsed: float, remaining: float) -> Turn:
        """The next turn among the remaining `lanes`, of which the likeliest to win is first."""
        first, anytime = lanes[0], [lane for lane in lanes if lane.is_anytime]
        if len(lanes) == 1 or not anytime:
            return Turn(first)
        if not first.is_anytime and first.patience == 1:
            return self._lp_turn(first, elapsed, remaining)
        if not (tried := [lane for lane in anytime if lane.has_run]):
            return Turn(anytime[0])

        needed = min(lane.seconds_to(self._epsilon) for lane in tried)
        ahead = max(min(needed, remaining), 0)
        leader = self._leader = self._best(tried, ahead)
        # At a time limit the gap counts, which falls about as the square of the time.
        allowance = elapsed if needed <= remaining else elapsed / 2
        if ahead > _HOME_STRAIGHT * leader.running_seconds:
            for lane in (lane for lane in lanes if lane is not leader):
                if lane.is_anytime:
                    weight = _FAVOUR if lane is anytime[0] else 1
                    if turn := self._trial(lane, leader, weight * allowance, ahead):
                        return turn
                elif self._is_lp_due(lane, leader, elapsed, remaining, needed):
                    return self._lp_turn(lane, elapsed, remaining)
        return Turn(leader)

    def _best(self, lanes: Sequence[Lane], ahead: float) -> Lane:
        return min(lanes, key=lambda lane: lane.gap_after(ahead) * _LEAD ** (lane is self._leader))

    @staticmethod
    def _trial(lane: Lane, leader: Lane, allowance: float, ahead: float) -> Turn | None:
        entrant = lane.entrant
        if lane.method is None:
            seconds = max(lane.patience * entrant.seconds, _LEAST_SECONDS)
            # Staging costs less than the walk, which all have paid.
            share, gain = (1.0, ahead / 2) if entrant.is_staged else (_SHARE, ahead)
            is_due = seconds <= min(share * allowance - lane.spent, gain)
            return Turn(lane, _OVERRUN * seconds) if is_due else None
        is_hopeless = lane.has_run and lane.gap_after(ahead) > _HOPELESS * leader.gap_after(ahead)
        spent = lane.running_seconds if entrant.is_staged else lane.spent
        allowed = (_LEAST_SHARE if is_hopeless else _SHARE) * allowance - spent
        # After a long walk, a share of the run's time is more than the leader has had.
        allowed = min(allowed, leader.running_seconds - lane.running_seconds)
        if entrant.is_staged:
            allowed = max(allowed, _FIRST_SEARCH * entrant.seconds - spent)
        # An iteration that is cut short loses little, but one of HSVI's may be very long.
        return Turn(lane, max(lane.spent, _LEAST_SECONDS)) if allowed > 0 else None

    @staticmethod
    def _is_lp_due(
        lane: Lane, leader: Lane, elapsed: float, remaining: float, needed: float
    ) -> bool:
        estimate = lane.patience * lane.entrant.lp_seconds
        estimate += lane.entrant.seconds if lane.method is None else 0.0
        is_likely_faster = 2 * estimate < min(needed, remaining)
        if lane.patience > 1:
            cost = _OVERRUN * estimate
            return is_likely_faster and lane.spent + cost < _LP_SHARE * (elapsed + cost)
        # HSVI's first forecasts on a tree are too gloomy, since its gap soon falls geometrically.
        wait = leader.entrant.seconds if leader.entrant.is_staged else 0.0
        is_forecast_ripe = leader.running_seconds > max(_SHARE * estimate, _LEAST_SECONDS, wait)
        return is_likely_faster and is_forecast_ripe and elapsed > _LP_SHARE * estimate

    @staticmethod
    def _lp_turn(lane: Lane, elapsed: float, remaining: float) -> Turn:
        if lane.method is None:
            return Turn(lane, _OVERRUN * lane.patience * max(lane.entrant.seconds, _LEAST_SECONDS))
        estimate = lane.patience * lane.entrant.lp_seconds
        seconds = max(_OVERRUN * estimate, _LP_SHARE * elapsed, 8 * _LEAST_SECONDS)
        return Turn(lane, min(seconds, max(_LP_SHARE * remaining, estimate)))
