"""A checkpoint resumes with its cuts wherever a limit fell."""

import itertools
import pickle

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import checkpoints
from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory, OutOfTime
from tests.support import games
from tests.support.factored import random_factored

OWN_GAME, OWN_FACTORING = random_factored(3, True)
CASES = {
    "tree": ("kuhn_poker", {"moves_per_stage": 1}),
    "factored": ("liars_dice(dice_sides=2)", {"factoring": "built-in"}),
    "own": (OWN_GAME, {"factoring": OWN_FACTORING}),
    "markov": ("oshi_zumo(coins=3,size=1,min_bid=1)", {}),
    "model": ("hsvi_mabc(horizon=3)", {}),
    "relaxed": ("hsvi_adversarial_tiger(horizon=3)", {}),
    "beliefs": ("hsvi_scotland_yard(horizon=3)", {}),
}


class Tripwire:
    """Raises at one of the budget's checks, as a limit or Ctrl-C would."""

    def __init__(self, monkeypatch):
        self.count, self.due, self.stop = 0, 0, OutOfTime
        monkeypatch.setattr(Budget, "check", lambda _: self.check())
        # A real poll goes by the clock, so two runs would count differently.
        monkeypatch.setattr(Budget, "poll", lambda _: self.check() or True)

    def set(self, due, stop=OutOfTime):
        self.count, self.due, self.stop = 0, due, stop

    def check(self):
        self.count += 1
        if self.count == self.due:
            raise self.stop


def stop(progress):
    raise KeyboardInterrupt


@pytest.fixture
def case(request, monkeypatch):
    if request.param == "relaxed":
        monkeypatch.setattr(ladder, "EXACT_CLASSES", 2)
        monkeypatch.setattr(ladder, "FIRST_CLASSES", 2)
    return CASES[request.param]


@pytest.mark.long
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [6, 40])
@pytest.mark.parametrize("case", CASES, indirect=True)
def test_wherever_a_run_stops_its_checkpoint_resumes(tmp_path, monkeypatch, case, samples):
    (game, options), wire, resumed = case, Tripwire(monkeypatch), 0
    hsvi.HSVISolver(game, **options)
    start = wire.count
    wire.set(0)
    hsvi.solve(game, callback=stop, **options)
    places = range(start + 1, wire.count, max((wire.count - start) // samples, 1))
    for due, kind in zip(places, itertools.cycle([OutOfTime, OutOfMemory, KeyboardInterrupt])):
        wire.set(due, kind)
        first = hsvi.solve(game, checkpoint=(path := tmp_path / f"{due}.json"), **options)
        wire.set(0)
        if not path.exists():  # It stopped before the search had started.
            continue
        resumed += 1
        second = hsvi.solve(game, checkpoint=path, callback=stop, **options)
        assert second.history[0].gap <= first.gap
        assert hsvi.nash_conv(game, second.policy) <= second.gap
    assert resumed > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", ["factored", "own", "relaxed"], indirect=True)
def test_a_solver_that_is_stopped_again_and_again_still_pickles_with_its_cuts(monkeypatch, case):
    (game, options), wire = case, Tripwire(monkeypatch)
    if game is OWN_GAME:
        game, options = games.GOOFSPIEL_3, {"factoring": "built-in"}
    solver = hsvi.HSVISolver(game, **options)
    for due in range(2, 60, 3):
        wire.set(due)
        solver.solve()
    wire.set(0)
    copy = pickle.loads(pickle.dumps(solver))
    assert sum(map(len, copy._search.export()["rungs"][0]["players"][0]["cuts"])) > 0
    assert copy.gap <= solver.gap


def test_a_check_that_would_pass_the_time_limit_is_left_undone(tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    hsvi.solve("kuhn_poker", checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr(checkpoints, "_GRACE", 0.0)
    with pytest.warns(UserWarning, match="its bounds are not used"):
        result = hsvi.solve("kuhn_poker", time_limit=1e-9, checkpoint=path)
    assert (result.lower_bound, result.upper_bound, path.read_bytes()) == (-2, 2, before)


def test_a_run_leaves_the_time_that_its_last_write_needs(tmp_path, monkeypatch):
    seconds = itertools.count(step=100.0)  # Each write takes 100 seconds.
    monkeypatch.setattr(checkpoints, "time", type("Clock", (), {"monotonic": seconds.__next__}))
    result = hsvi.solve("leduc_poker", time_limit=150, checkpoint=tmp_path / "run.json")
    assert (result.stop_reason, result.iterations) == ("time_limit", 2)
