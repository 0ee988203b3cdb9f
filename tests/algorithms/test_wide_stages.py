"""Mirrored seats, pruned pools and the programs of a single move, against best responses."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import mirrors, pool, single_move
from openspiel_hsvi.algorithms.hsvi.cuts.backup import StageProgram
from openspiel_hsvi.algorithms.hsvi.cuts.bounds import _future
from openspiel_hsvi.lp import covering
from openspiel_hsvi.runtime.budget import Budget
from tests.support import oracles
from tests.support.games import random_game

GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,points_order=descending)"


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *own: calls.append(own) or original(*own))
    return calls


def assert_each_iteration_is_certified(game, epsilon=1e-5, **options):
    solver = hsvi.HSVISolver(game, epsilon, **options)
    oracle = oracles.BestResponse(oracles.turn_based(game))
    while solver.gap > epsilon:
        solver.evaluate_and_update_policy()
        oracle.assert_achieves(solver.current_policy(), solver.lower_bound, solver.upper_bound)
        assert solver.iterations < 100
    return solver


def test_mirrored_seats_have_one_bound(tmp_path):
    solver = assert_each_iteration_is_certified(GOOFSPIEL, factoring="built-in")
    assert all(own.lower_bound == -own.upper_bound for own in solver.history[1:])
    (result := solver.solve()).save(tmp_path / "policy.json")
    for policy in (
        hsvi.load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(result.policy)),
    ):
        assert hsvi.nash_conv(GOOFSPIEL, policy) <= result.gap


def test_a_checkpoint_with_images_resumes(tmp_path):
    for epsilon in (0.5, 1e-5):
        result = hsvi.solve(
            GOOFSPIEL, epsilon=epsilon, factoring="built-in", checkpoint=tmp_path / "c"
        )
        assert result.converged
        oracles.assert_certified(GOOFSPIEL, result)


@pytest.mark.parametrize("part", ["payoffs", "exits", "future", "scales"])
def test_a_stage_with_one_number_changed_is_no_mirror_image(part):
    solver = hsvi.HSVISolver(GOOFSPIEL, factoring="built-in")
    solver.solve()
    bounds, generator, tried = solver._search._search._rungs[0].bounds, np.random.default_rng(0), 0
    for index, frame in bounds.mirrors._frames.items():
        pair = index, bounds.mirrors.twin(index)
        stages = [copy.deepcopy(bounds.graph.stage(own)) for own in pair]
        futures = [_future(bounds.graph, Budget(), own) for own in pair]
        assert mirrors.reflects(frame.reflection, stages, futures)
        numbers = {
            "payoffs": stages[0].payoffs.values,
            "exits": stages[0].exits[1].values,
            "future": futures[0].values.ravel(),
            "scales": stages[0].scales,
        }[part]
        if numbers.any():
            numbers[generator.choice(np.flatnonzero(numbers))] *= 1 + 1e-11
            assert not mirrors.reflects(frame.reflection, stages, futures)
            tried += 1
    assert tried


@pytest.mark.parametrize("checks", [2, 4, 9])
def test_images_stay_true_after_a_stage_that_has_no_mirror(checks, monkeypatch):
    left, reflects = iter(range(checks)), mirrors.reflects
    monkeypatch.setattr(mirrors, "reflects", lambda *own: next(left, -1) >= 0 and reflects(*own))
    assert_each_iteration_is_certified(GOOFSPIEL, factoring="built-in")
    assert next(left, None) is None


@pytest.fixture
def single_moves(monkeypatch):
    monkeypatch.setattr(single_move, "_LEAST_PORTS", 1)
    return counted(monkeypatch, covering.Covering, "solve")


@pytest.mark.long
@pytest.mark.parametrize("game", ["liars_dice(dice_sides=3)", "liars_dice(numdice=2,dice_sides=2)"])
def test_single_moves_are_certified(game, single_moves):
    assert_each_iteration_is_certified(game, 1e-7, factoring="built-in")
    assert single_moves


def test_solves_that_are_cut_short_are_certified(single_moves, monkeypatch):
    monkeypatch.setattr(covering, "_WORK_PER_PAUSE", 1)
    monkeypatch.setattr(single_move, "_EFFORT", 2)
    assert_each_iteration_is_certified("liars_dice(dice_sides=3)", factoring="built-in")
    assert max(effort for *_, effort, _ in single_moves) > 2


@pytest.mark.parametrize("attempts", [1, len(covering._SMALLEST_PIVOTS)])
@pytest.mark.parametrize("ruin", [np.nan, 1e30])
@pytest.mark.filterwarnings("error")
def test_a_ruined_solve_gives_no_cut(attempts, ruin, single_moves, monkeypatch):
    run = covering.Covering._run

    def ruining(self, supply, arguments, effort, budget):
        is_pivoting = self._state.counters[covering._PIVOTS] == 0
        left, pivot = run(self, supply, arguments, effort, budget), arguments[2]
        is_doomed = len(single_moves) % 7 == 0 and pivot in covering._SMALLEST_PIVOTS[:attempts]
        if is_pivoting and is_doomed:
            self._state.levels[:] = ruin
        return left

    monkeypatch.setattr(covering.Covering, "_run", ruining)
    solver = assert_each_iteration_is_certified("liars_dice(dice_sides=3)", factoring="built-in")
    assert all(np.abs(own.numbers).max() < 10 for own in solver._search._bounds.pools)


def test_pricing_weights_do_not_pile_up_at_a_recurring_point(monkeypatch):
    """If they overflow, the first bid's program stops short of its optimum for good."""
    largest, solve = [], covering.Covering.solve

    def watched(self, *arguments):
        solved, state = solve(self, *arguments), self._state
        largest.append(state.row_weights[: state.counters[covering._SIZE]].max())
        return solved

    monkeypatch.setattr(covering.Covering, "solve", watched)
    assert hsvi.solve("liars_dice(numdice=2,dice_sides=4)", epsilon=1e-6).converged
    assert max(largest) < 1e30


@pytest.mark.long
@pytest.mark.parametrize("options", [{"factoring": "built-in"}, {"moves_per_stage": 1}])
def test_single_moves_solve_leduc(options, single_moves):
    result = hsvi.solve("leduc_poker", epsilon=1e-3, **options)
    assert result.lower_bound <= -0.085606424 <= result.upper_bound <= result.lower_bound + 1e-3
    assert hsvi.nash_conv("leduc_poker", result.policy) <= result.gap
    assert single_moves


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
@example(seed=10_000)  # A move ends the game for the only hand that the opponent has.
@example(seed=16_384)  # A move both pays and goes on.
def test_single_moves_are_certified_in_random_trees(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(single_move, "_LEAST_PORTS", 1)
        game = random_game(seed)
        result = hsvi.solve(game, epsilon=1e-6, moves_per_stage=1, time_limit=10)
    assert result.converged
    oracles.assert_certified(game, result)


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_a_wide_game_resumes_and_its_policies_load(tmp_path):
    game = "liars_dice(dice_sides=8)"
    for epsilon in (0.1, 0.01, 1e-3):
        result = hsvi.solve(game, epsilon=epsilon, checkpoint=tmp_path / "checkpoint.json")
        result.save(tmp_path / "policy.json")
        assert (
            hsvi.nash_conv(game, hsvi.load_policy(tmp_path / "policy.json"))
            <= result.gap
            <= epsilon
        )


@pytest.mark.parametrize("work", [1, 10**9])
def test_an_answer_has_the_value_of_the_general_program(work, monkeypatch):
    monkeypatch.setattr(single_move, "_LEAST_PORTS", 1)
    monkeypatch.setattr(covering, "_WORK_PER_PAUSE", work)
    solver = hsvi.HSVISolver("liars_dice(numdice=2,dice_sides=3)", factoring="built-in")
    solver.evaluate_and_update_policy()
    bounds, generator = solver._search._bounds, np.random.default_rng(0)
    for index in (2, 4, 8, 14):
        stage, future = bounds.graph.stage(index), _future(bounds.graph, Budget(), index)
        occupancy = tuple(
            generator.dirichlet(np.ones(6)) * generator.permutation([0] + [1] * 5) for _ in (0, 1)
        )
        program = single_move.AnswerProgram(stage, 0, bounds.defaults[0], Budget())
        general = StageProgram(stage, future, 0, bounds.pools[0], "highs", Budget())
        value = general.solve(occupancy, 0.0).value
        assert program.solve(occupancy, 0.0).value == pytest.approx(value, abs=1e-8)
        assert program.cut(occupancy).values @ occupancy[1] == pytest.approx(value, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("least_ports", [1, 1000])
def test_a_pruned_search_converges_with_fewer_rows(least_ports, monkeypatch, tmp_path):
    monkeypatch.setattr(single_move, "_LEAST_PORTS", least_ports)
    game, rows = "liars_dice(numdice=2,dice_sides=3)", []
    for small in (10**9, 1):
        monkeypatch.setattr(pool, "_SMALL_POOL", small)
        monkeypatch.setattr(pool, "_NEWEST", 0.1)
        solver = hsvi.HSVISolver(game, 1e-7, factoring="built-in")
        assert solver.solve().converged
        rows.append(sum(own.counts.sum() for own in solver._search._bounds.pools))
    assert rows[1] < rows[0]
    resumed = pickle.loads(pickle.dumps(solver))
    resumed.evaluate_and_update_policy()
    assert hsvi.nash_conv(game, resumed.current_policy()) <= resumed.gap <= 1e-7
