"""Whose turn it is in a race, and for how long.

The *leader* is the method whose forecast is best at the time when the run is likely to end. The
others get a share of the time, so that a wrong forecast is found out. An LP has no forecast, and
loses its work when it is cut short. So it is tried once the leader looks slower than its estimate,
and again with more time when the others have had theirs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from openspiel_hsvi.algorithms.auto.lane import Lane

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


class Turn(NamedTuple):
    lane: Lane
    seconds: float = math.inf  # after which it is cut short


class Schedule:
    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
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
        return min(lanes, key=lambda own: own.gap_after(ahead) * _LEAD ** (own is self._leader))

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
