"""The promise: the bounds hold the value, and the policy achieves them, at every moment."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import bounds
from openspiel_hsvi.lp.warm_program import LinearProgram
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games
from tests.support.oracles import BestResponse, assert_certified, turn_based
from tests.support.tree_game import TreeGame, chance, end, move

SMALL = ["kuhn_poker", "liars_dice(dice_sides=3)", games.GOOFSPIEL_3, "matrix_brps"]


def check_every_iteration(game, epsilon=1e-7, most=300, **options):
    oracle, solver = BestResponse(turn_based(game)), hsvi.HSVISolver(game, **options)
    for _ in range(most):
        oracle.assert_achieves(solver.current_policy(), solver.lower_bound, solver.upper_bound)
        if solver.gap <= epsilon:
            break
        solver.evaluate_and_update_policy()
    return solver


@pytest.mark.parametrize("moves", [1, 2, 3, 4])
@pytest.mark.parametrize("game", SMALL)
def test_the_policy_achieves_the_bounds_after_every_iteration(game, moves):
    assert check_every_iteration(game, moves_per_stage=moves).gap <= 1e-7


@pytest.mark.long
@pytest.mark.parametrize("moves", [1, 4])
def test_the_policy_achieves_the_bounds_in_the_first_iterations_of_leduc(moves):
    solver = check_every_iteration("leduc_poker", most=20, moves_per_stage=moves)
    assert solver.lower_bound <= games.LEDUC_VALUE <= solver.upper_bound
    assert solver.gap < solver.history[0].gap / 4


@given(seed=st.integers(0, 10**6), moves=st.integers(1, 4))
def test_random_sequential_games(seed, moves):
    game = games.random_game(seed, depth=6)
    assert check_every_iteration(game, moves_per_stage=moves).gap <= 1e-7


@given(seed=st.integers(0, 10**6), moves=st.integers(1, 4))
def test_random_simultaneous_games(seed, moves):
    game = games.random_game(seed, simultaneous=True, depth=4)
    assert check_every_iteration(game, moves_per_stage=moves).gap <= 1e-7


@given(seed=st.integers(0, 10**6), moves=st.integers(1, 4))
def test_random_games_with_payoffs_of_very_different_sizes(seed, moves):
    game = games.random_game(seed, depth=6, decades=4)
    assert check_every_iteration(game, epsilon=1e-4, moves_per_stage=moves).gap <= 1e-4


@pytest.mark.parametrize("lp_solver", ["highs", "glop"])
def test_every_lp_back_end_gives_a_certificate(lp_solver):
    solver = check_every_iteration(SMALL[1], moves_per_stage=1, lp_solver=lp_solver)
    assert solver.gap <= 1e-7


def test_the_certificate_survives_a_sloppy_lp_solver(monkeypatch):
    noise, solve = np.random.default_rng(0), LinearProgram.solve

    def sloppy(self, costs, rhs, slack):
        solution = solve(self, costs, rhs, slack)
        return solution._replace(
            primal=solution.primal + noise.normal(0, 0.01, len(solution.primal))
        )

    monkeypatch.setattr(LinearProgram, "solve", sloppy)
    solver = check_every_iteration(SMALL[1], most=30, moves_per_stage=1)
    assert 1e-4 < solver.gap < solver.history[0].gap


def test_the_search_goes_on_when_its_lps_do_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(bounds, "_MAX_LP_BYTES", 0)
    assert check_every_iteration(SMALL[1], moves_per_stage=1).gap <= 1e-7


def test_an_interrupt_within_any_iteration_keeps_the_certificate_and_the_solver(monkeypatch):
    solver = hsvi.HSVISolver(SMALL[1], epsilon=1e-7, moves_per_stage=1)
    oracle = BestResponse(turn_based(SMALL[1]))
    for checks in range(1, 60, 3):
        calls = itertools.count()

        def interrupt(self, calls=calls, checks=checks):
            if next(calls) == checks:
                raise KeyboardInterrupt

        monkeypatch.setattr(Budget, "check", interrupt)
        result = solver.solve()
        oracle.assert_achieves(result.policy, result.lower_bound, result.upper_bound)
        if result.converged:
            break
        assert result.stop_reason == "interrupted"
    monkeypatch.undo()
    assert solver.solve().converged


@pytest.mark.parametrize("moves", [1, 4])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_the_scale_of_the_payoffs_does_not_matter(scale, moves):
    game = TreeGame(games.bluff(scale, waiting=6))
    result = hsvi.solve(game, epsilon=1e-7 * scale, moves_per_stage=moves)
    assert result.converged
    assert result.lower_bound <= scale * games.BLUFF_VALUE <= result.upper_bound
    assert_certified(game, result)


@pytest.mark.parametrize("moves", [1, 4])
def test_a_huge_penalty_does_not_drown_the_rest_of_the_game(moves):
    game = TreeGame(move(0, "blunder", end(-1e6), games.bluff(waiting=4)))
    result = hsvi.solve(game, epsilon=1e-4, moves_per_stage=moves)
    assert result.converged
    assert result.lower_bound <= games.BLUFF_VALUE <= result.upper_bound


@pytest.mark.long
@pytest.mark.parametrize("moves", [1, 4])
def test_a_game_2000_moves_deep(moves):
    game = TreeGame(games.bluff(waiting=2000))
    result = hsvi.solve(game, epsilon=1e-6, moves_per_stage=moves)
    assert result.converged
    assert result.lower_bound <= games.BLUFF_VALUE <= result.upper_bound
    assert_certified(game, result)


def test_a_deep_game_whose_chance_underflows():
    node = end(0.0)
    for step in range(1200):
        node = move(
            step % 2, step, end(1 if step % 2 else -1), chance((0.5, end(0.5)), (0.5, node))
        )
    result = hsvi.solve(TreeGame(node), epsilon=1e-6)
    assert result.converged
    assert result.lower_bound <= 0.5 <= result.upper_bound


@pytest.mark.parametrize(
    ("root", "value"),
    [
        (end(3), 3),
        (chance((0.25, end(4)), (0.75, end(0))), 1),
        (move(1, "", end(2), end(-5)), -5),
        (move(0, "", end(0), end(0)), 0),
        (games.untimeable(), 0.25),
    ],
    ids=["no move", "only chance", "one player", "no payoffs", "untimeable"],
)
def test_degenerate_games(root, value):
    result = hsvi.solve(TreeGame(root), epsilon=1e-8, moves_per_stage=1)
    assert result.converged
    assert result.lower_bound <= value <= result.upper_bound
