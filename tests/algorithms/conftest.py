import itertools

import pytest

from openspiel_hsvi.runtime import budget


@pytest.fixture
def ticking_clock(monkeypatch):
    """A clock that moves by a millisecond whenever it is read."""
    ticks = itertools.count()
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: next(ticks) / 1000)})
    monkeypatch.setattr(budget, "time", clock)
    monkeypatch.setattr(budget.Budget, "poll", lambda _: None)  # It reads the clock at every move.
