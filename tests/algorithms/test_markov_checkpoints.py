"""A Markov game with a horizon keeps its work in a checkpoint: the stepped states and the sweep."""

import itertools
import pickle
import shutil
from pathlib import Path

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.algorithms.hsvi.markov import layers, timed
from openspiel_hsvi.runtime.budget import OutOfTime
from tests.support import markov, stored

SUMO = "oshi_zumo(coins=3,size=1,horizon=6)"
PIG = "pig(winscore=3,diceoutcomes=3,horizon=8)"
OLD, OLD_SUMO = stored.FILES / "v1" / "markov" / "sumo.json", "oshi_zumo(coins=5,size=1,horizon=5)"


class Ration:
    """Ends each run after so many steps of states and pauses of sweeps, and counts them."""

    def __init__(self, monkeypatch):
        self.left, self.used = np.inf, 0
        monkeypatch.setattr(timed, "_LEAST_ENTRIES", 8)
        monkeypatch.setattr(layers, "_WORK_PER_PAUSE", 200.0)
        for owner, name in ((MarkovWorld, "step"), (layers, "_sweep")):
            monkeypatch.setattr(owner, name, self._counting(getattr(owner, name)))

    def _counting(self, function):
        def counted(*arguments):
            if self.left == 0:
                raise OutOfTime
            self.left, self.used = self.left - 1, self.used + 1
            return function(*arguments)

        return counted

    def runs(self, size, game, **options):
        for _ in range(20):
            self.left = size
            yield (result := hsvi.solve(game, **options))
            if result.converged:
                return
        pytest.fail("the runs do not converge")


@pytest.fixture
def ration(monkeypatch):
    return Ration(monkeypatch)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        SUMO,
        PIG,
        pytest.param("markov_soccer(horizon=5)", marks=pytest.mark.long),
        pytest.param("laser_tag(zero_sum=True,horizon=3,grid=S.S)", marks=pytest.mark.long),
    ],
)
def test_short_runs_converge_with_the_work_of_one(tmp_path, ration, name):
    whole, game = hsvi.solve(name), pyspiel.load_game(name)
    work, ration.used = ration.used, 0
    results = list(ration.runs(work // 7 + 1, name, checkpoint=tmp_path / "run.json"))
    assert (ration.used, results[-1].iterations) == (work, whole.iterations)
    for result in results[-3:]:
        markov.assert_achieves(game, result.policy, result.lower_bound, result.upper_bound)


def test_a_models_sweep_goes_on_where_it_was(tmp_path, ration):
    transitions, rewards, game = markov.random_game(0, 1.0)
    whole = hsvi.solve(game, epsilon=1e-7, horizon=20)
    work, ration.used = ration.used, 0
    options = {"epsilon": 1e-7, "horizon": 20, "checkpoint": tmp_path / "run.json"}
    results = list(ration.runs(work // 4 + 1, game, **options))
    assert (ration.used, results[-1].gap) == (work, whole.gap)
    assert all(later.gap < own.gap for own, later in itertools.pairwise(results))
    for result in results:
        lower, upper = markov.achieved_in_model(transitions, rewards, 1.0, result.policy, 20)
        assert result.lower_bound <= lower <= upper + 1e-12
        assert upper <= result.upper_bound


def test_a_solver_and_its_pickle_go_on_within_a_sweep(ration):
    hsvi.solve(SUMO)
    ration.left, solver = ration.used - 1, hsvi.HSVISolver(SUMO)
    assert not solver.solve().converged
    for own in (pickle.loads(pickle.dumps(solver)), solver):
        ration.left = 1
        assert own.solve().converged


def test_an_old_checkpoints_bounds_are_kept_at_each_state_and_time(tmp_path, ration, monkeypatch):
    """Also if the first runs end before its states have been stepped."""
    monkeypatch.setattr(timed, "_LEAST_ENTRIES", 0)  # No further state is stepped.
    path, searches, begin = shutil.copy(OLD, tmp_path), [], timed.TimedSearch._begin_sweep
    monkeypatch.setattr(
        timed.TimedSearch, "_begin_sweep", lambda own: searches.append(own) or begin(own)
    )

    def stop(_):
        raise KeyboardInterrupt

    for result in ration.runs(25, OLD_SUMO, checkpoint=path, callback=stop):
        if result.stop_reason != "time_limit":
            break
    ration.left, saved, world = np.inf, stored.read(OLD), searches[-1]._game
    assert len(searches) > 1
    assert result.gap <= saved["result"]["upper_bound"] - saved["result"]["lower_bound"]
    states = origins.retrace(world.game, origins.moves_in(saved["search"]["states"]))
    conceded = [searches[-1].conceded_at(step) for step in range(7)]
    for player, own in enumerate(saved["search"]["players"]):
        assert (own["conceded"] < 0.99).sum() > 10
        for number, bound in zip(own["ruled"], own["conceded"], strict=True):
            if number:
                step, state = states[number].move_number() + 1, world.numbers[str(states[number])]
                assert conceded[step][state, player] <= bound + 1e-3
    for own in (result, last := hsvi.solve(OLD_SUMO, checkpoint=path)):
        game = pyspiel.load_game(OLD_SUMO)
        markov.assert_achieves(game, own.policy, own.lower_bound, own.upper_bound)
    assert last.converged


@pytest.fixture
def in_a_sweep(tmp_path):
    return Path(shutil.copy(stored.FILES / "v2" / "markov" / "sumo.json", tmp_path))


def test_a_stored_sweep_is_finished_without_a_step(in_a_sweep, ration):
    ration.left = 1
    result, game = hsvi.solve(SUMO, checkpoint=in_a_sweep), pyspiel.load_game(SUMO)
    assert result.converged
    markov.assert_achieves(game, result.policy, result.lower_bound, result.upper_bound)


def test_a_number_outside_the_game_is_refused(tmp_path, in_a_sweep):
    fields = {
        "table": ["parents", "moves", "columns", "joints", "targets"],
        "sweep": ["counts", "log"],
    }
    for part, names in fields.items():
        for name, number in itertools.product(names, (-2, 10**6)):

            def spoil(document, part=part, name=name, number=number):
                field = document["search"][part][name]
                (field[3] if name == "log" else field)[..., -1] = number

            stored.forge(path := shutil.copy(in_a_sweep, tmp_path / "forged.json"), spoil)
            with pytest.raises(hsvi.InputError, match="damaged"):
                hsvi.solve(SUMO, checkpoint=path)


def test_states_that_print_otherwise_are_stepped_again(in_a_sweep):
    def respell(document):
        strings = document["search"]["table"]["strings"]
        strings[strings == ord("W")] = ord("w")

    stored.forge(in_a_sweep, respell)
    with pytest.warns(UserWarning, match="the stages differ"):
        result = hsvi.solve(SUMO, checkpoint=in_a_sweep)
    assert result.converged
    game = pyspiel.load_game(SUMO)
    markov.assert_achieves(game, result.policy, result.lower_bound, result.upper_bound)
