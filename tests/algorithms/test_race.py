"""Races of made-up methods on a clock that only they advance."""

import math
from types import SimpleNamespace

import pytest

from openspiel_hsvi.algorithms.anytime import Run
from openspiel_hsvi.algorithms.auto.race import Race
from openspiel_hsvi.algorithms.auto.schedule import Entrant
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory
from openspiel_hsvi.runtime.errors import SolverError, TooLarge

PROBLEM = SimpleNamespace(factoring=None)


class Clock(Budget):
    @property
    def elapsed(self):
        return self._spent


class Curve:
    """A method whose gap is a function of its own time."""

    is_stalled = False

    def __init__(self, name, gap, budget, lower_share=0.5, fails=None):
        self.name, self._gap, self._budget = name, gap, budget
        self._share, self._fails = lower_share, fails
        self.seconds, self.iterations = 0.0, 0

    def iterate(self):
        if self._fails and self.seconds > self._fails[0]:
            raise self._fails[1]
        step = max(0.01, 0.05 * self.seconds)
        self._budget.charge(step)
        self.seconds, self.iterations = self.seconds + step, self.iterations + 1

    def bounds(self):
        gap = min(self._gap(self.seconds), 1) if self.seconds else 1
        return -self._share * gap, (1 - self._share) * gap

    def policy(self):
        return self.name


class Lp(Curve):
    """It needs its seconds in one piece."""

    def iterate(self):
        for _ in range(round(100 * self._gap)):
            self._budget.charge(0.01)
            self._budget.check()
        self.is_stalled, self.iterations = True, 1

    def bounds(self):
        return (0.0, 0.0) if self.is_stalled else (-0.5, 0.5)


def race(*specs, epsilon=1e-3, limit=None):
    """A spec has a name, a curve or an LP's true and estimated seconds, and options."""
    budget, entrants = Clock(), []
    for name, curve, *options in specs:
        kind, (gap, estimate) = (Curve, (curve, 0.0)) if callable(curve) else (Lp, curve)

        def start(kind=kind, name=name, gap=gap, options=options):
            return kind(name, gap, budget, **dict(*options))

        entrants.append(Entrant(name, PROBLEM, start, 0.0, 0.0, estimate))
    with budget.running(limit):
        method = Race(entrants, lambda *policies: policies, epsilon, budget)
        return Run(method, epsilon, budget).finish(None)


def reaching(seconds, power):
    return lambda t: 1e-3 * (t / seconds) ** -power


@pytest.mark.parametrize("seconds", [2, 20, 200])
@pytest.mark.parametrize(("power", "slow_power"), [(1, 1), (2, 1), (1, 2), (1.5, 0.3)])
@pytest.mark.parametrize("is_favourite", [True, False])
def test_the_race_takes_under_twice_the_best_methods_time(seconds, power, slow_power, is_favourite):
    specs = [("fast", reaching(seconds, power)), ("slow", reaching(10 * seconds, slow_power))]
    result = race(*specs[:: 1 if is_favourite else -1])
    assert (result.method, result.converged) == ("fast", True)
    assert result.seconds < (1.5 if is_favourite else 2) * seconds


def test_at_a_time_limit_the_better_gap_wins_and_not_the_better_end():
    early, late = ("early", lambda t: 0.01 * t**-0.1), ("late", lambda t: 10 * t**-1.5)
    assert race(late, early, limit=10).method == "early"
    assert race(early, late, limit=1000).method == "late"


def test_an_lp_takes_over_from_a_slow_method():
    result = race(("slow", reaching(1000, 1)), ("lp", (3, 2)))
    assert (result.method, result.gap) == ("lp", 0)
    assert result.seconds < 6


def test_an_lp_that_passes_its_estimate_is_cut_short_and_tried_again():
    assert race(("lp", (1e4, 0.1)), ("cfr", reaching(20, 1))).seconds < 40
    assert race(("lp", (30, 1)), ("cfr", reaching(1e5, 1))).method == "lp"


def test_each_player_keeps_its_best_strategy():
    curve = reaching(100, 1)
    specs = [("a", curve, {"lower_share": 0.01}), ("b", curve, {"lower_share": 0.99})]
    result = race(*specs, limit=30)
    assert (result.method, result.policy) == ("a and b", ("a", "b"))
    assert result.gap < curve(30) / 2
    lowers, uppers = zip(
        *((own.lower_bound, own.upper_bound) for own in result.history), strict=True
    )
    assert (list(lowers), list(uppers)) == (sorted(lowers), sorted(uppers, reverse=True))


@pytest.mark.parametrize("failure", [OutOfMemory(), TooLarge(), SolverError()])
def test_a_failure_ends_only_its_own_method(failure):
    failing = "a", reaching(10, 1), {"fails": (0.1, failure)}
    assert race(failing, ("b", reaching(20, 1))).method == "b"


def test_the_bounds_survive_the_failure_of_every_method():
    specs = [
        ("a", reaching(10, 1), {"fails": (1, OutOfMemory())}),
        ("b", reaching(10, 1), {"fails": (-1, TooLarge())}),
    ]
    result = race(*specs)
    assert (result.method, result.stop_reason) == ("a", "memory_limit")
    assert math.isclose(result.gap, 0.01, rel_tol=0.1)


def test_hsvi_is_staged_after_a_long_walk_and_then_gets_its_turns():
    budget = Clock()

    def entrant(name, gap, seconds, **options):
        def start():
            budget.charge(seconds)
            return Curve(name, gap, budget)

        return Entrant(name, PROBLEM, start, seconds, 0.0, **options)

    cfr = entrant("cfr", lambda t: 0.01 / t, 10.0)
    hsvi = entrant("hsvi", lambda t: math.exp(-14 * t), 4.0, is_staged=True)
    with budget.running():
        result = Run(Race([cfr, hsvi], max, 1e-6, budget), 1e-6, budget).finish(None)
    assert result.method == "hsvi"
    assert result.seconds < 1.2 * (10 + 4 + 1)
