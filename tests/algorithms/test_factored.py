"""HSVI with a factoring, against the walk and against OpenSpiel's best response."""

import dataclasses
import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given, strategies as st
from open_spiel.python.algorithms import evaluate_bots, exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.walking import walker
from openspiel_hsvi.algorithms.hsvi.cuts import ladder, pool as cuts
from tests.support import games, oracles
from tests.support.factored import random_factored

OSHI = "oshi_zumo(coins=5,size=1,min_bid=1)"
TURN_BASED = f"turn_based_simultaneous_game(game={games.GOOFSPIEL_3})"


def assert_certified(game, result):
    oracles.assert_certified(hsvi.with_full_recall(game), result)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "liars_dice(dice_sides=3)",
        "liars_dice(numdice=2,dice_sides=2)",
        "leduc_poker(suit_isomorphism=True)",
        "goofspiel(num_cards=1)",
        "goofspiel(num_cards=3)",
        "goofspiel(num_cards=4,points_order=descending,returns_type=point_difference)",
        games.GOOFSPIEL_4,
        TURN_BASED,
        OSHI,
        "oshi_zumo(coins=2,size=1,horizon=4)",
        "markov_soccer(horizon=3)",
    ],
)
def test_a_built_in_factoring_gives_the_value_of_the_walk(name):
    result = hsvi.solve(name, epsilon=1e-5, factoring="built-in")
    walked = hsvi.solve(name, "lp", restore_recall=True)
    assert result.converged
    assert (result.factoring is not None, walked.factoring) == (True, None)
    assert result.lower_bound <= walked.upper_bound
    assert walked.lower_bound <= result.upper_bound
    assert_certified(name, result)


@pytest.mark.long
@given(st.integers(0, 2**32), st.booleans())
def test_each_iteration_on_a_random_game_is_certified(seed, hidden):
    game, factoring = random_factored(seed, hidden)
    solver = hsvi.HSVISolver(game, 1e-6, factoring=factoring)
    oracle = oracles.BestResponse(oracles.turn_based(game))
    steps = [(solver.current_policy(), solver.lower_bound, solver.upper_bound)]
    solver.evaluate_and_update_policy()
    steps.append((solver.current_policy(), solver.lower_bound, solver.upper_bound))
    result = solver.solve()
    assert result.converged
    for step in [*steps, (result.policy, result.lower_bound, result.upper_bound)]:
        oracle.assert_achieves(*step)


@pytest.mark.long
@pytest.mark.parametrize("name", [OSHI, games.GOOFSPIEL_4])
@pytest.mark.parametrize("seconds", [0.002, 0.03, 0.08])
def test_a_time_limit_leaves_a_certificate(ticking_clock, name, seconds):
    result = hsvi.HSVISolver(name, 1e-30, factoring="built-in").solve(seconds)
    assert result.stop_reason == "time_limit"
    assert_certified(name, result)


def test_relaxations_of_a_factored_game_are_certified(monkeypatch):
    monkeypatch.setattr(ladder, "EXACT_CLASSES", 2)
    monkeypatch.setattr(ladder, "FIRST_CLASSES", 2)
    solver = hsvi.HSVISolver(games.GOOFSPIEL_4, factoring="built-in")
    oracle = oracles.BestResponse(oracles.turn_based(games.GOOFSPIEL_4))
    while solver.gap > 1e-3:
        solver.evaluate_and_update_policy()
        if solver.iterations % 4 == 0 or solver.gap <= 1e-3:
            oracle.assert_achieves(solver.current_policy(), solver.lower_bound, solver.upper_bound)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("liars_dice", -0.027131783),
        ("liars_dice(numdice=2,dice_sides=3)", 0.061728395),
        ("goofspiel(num_cards=5)", 0.0),
        ("oshi_zumo(coins=20,min_bid=1)", 0.0),
        ("turn_based_simultaneous_game(game=markov_soccer(horizon=6))", 0.0),
    ],
)
def test_solve_picks_a_factoring_and_never_walks(monkeypatch, name, value):
    monkeypatch.setattr(walker, "walk", lambda *_: pytest.fail("the tree was walked"))
    result = hsvi.solve(name)
    assert result.converged
    assert result.lower_bound <= value <= result.upper_bound
    game = oracles.turn_based(name)
    bots = [result.policy.bot(player, seed=player) for player in (0, 1)]
    assert (
        sum(evaluate_bots.evaluate_bots(game.new_initial_state(), bots, np.random.default_rng(0)))
        == 0
    )


@pytest.mark.long
def test_a_small_tree_is_walked_unless_it_is_over_the_limit():
    assert hsvi.solve("leduc_poker", epsilon=1).factoring is None
    result = hsvi.solve("leduc_poker", epsilon=0.1, max_histories=1000)
    assert result.factoring == "LeducPoker"
    assert result.lower_bound <= games.LEDUC_VALUE <= result.upper_bound


@pytest.mark.long
def test_parameters_without_a_factoring_fall_back_to_the_walk():
    with pytest.raises(hsvi.InputError, match="too large"):
        hsvi.solve("liars_dice(numdice=9)")


def test_the_search_steps_only_some_of_the_world():
    solver = hsvi.HSVISolver("oshi_zumo(coins=12,min_bid=1)")
    world = solver._search._world
    assert not world.num_entries
    assert solver.solve().converged
    assert len(world._stepped_states()) < world.num_states


@pytest.mark.long
def test_a_policy_of_a_forgetful_game_has_a_table_and_a_nash_conv():
    name = "goofspiel(num_cards=4,points_order=descending)"
    result = hsvi.solve(name)
    assert hsvi.nash_conv(name, result.policy) <= result.gap
    assert (
        pyspiel.nash_conv(result.policy.turn_based_game, result.policy.to_pyspiel()) <= result.gap
    )
    assert hsvi.cross_check(name, result, time_limit=0.1).passed


@pytest.mark.parametrize("name", [OSHI, games.GOOFSPIEL_3])
def test_a_policy_pickles_and_refuses_another_games_states(name):
    result = hsvi.solve(name, factoring="built-in")
    policy = pickle.loads(pickle.dumps(result.policy))
    assert exploitability.nash_conv(oracles.turn_based(name), policy) <= result.gap
    with pytest.raises(hsvi.InputError, match="is not in the game"):
        policy.action_probabilities(pyspiel.load_game("tic_tac_toe").new_initial_state())


def test_the_bots_play_the_simultaneous_form_too():
    game, policy = pyspiel.load_game(OSHI), hsvi.solve(OSHI).policy
    bots, state = [policy.bot(player, seed=0) for player in (0, 1)], game.new_initial_state()
    expected = [policy.action_probabilities(state, player) for player in (0, 1)]
    assert all(expected[p][bots[p].step(state)] > 0 for p in (0, 1))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "searcher"),
    [("liars_dice(dice_sides=3)", "is-mcts"), (games.GOOFSPIEL_4, "is-mcts"), (OSHI, "mcts")],
)
def test_matches_pass_a_true_claim_and_fail_a_false_one(monkeypatch, name, searcher):
    monkeypatch.setattr("openspiel_hsvi.evaluation.matches._SIMULATIONS", 4)
    monkeypatch.setattr("openspiel_hsvi.evaluation.matches._WORLDS", 1)
    monkeypatch.setattr("openspiel_hsvi.evaluation.matches._MAX_GAMES", 100)
    result = hsvi.solve(name, max_histories=100)
    report = hsvi.cross_check(name, result, time_limit=None)
    assert (report.passed, report.is_statistical) == (True, True)
    assert [(m.opponent, m.games) for m in report.matches[::2]] == [
        ("random", 100),
        (searcher, 100),
    ]

    uniform = hsvi.HSVISolver(name, max_histories=100).current_policy()
    claim = dataclasses.replace(result, policy=uniform, lower_bound=0.9, upper_bound=-0.9)
    report = hsvi.cross_check(name, claim, time_limit=None)
    assert [match.status for match in report.matches[:2]] == ["disagrees"] * 2
    assert not report.passed


def test_matches_refuse_another_game():
    with pytest.raises(hsvi.InputError, match="is not one of"):
        hsvi.cross_check("oshi_zumo(coins=30)", hsvi.solve(OSHI))


def test_an_unreachable_epsilon_stalls():
    result = hsvi.solve("oshi_zumo(coins=14,min_bid=1)", epsilon=1e-30)
    assert (result.stop_reason, result.gap < 1e-9) == ("stalled", True)


@pytest.mark.long
@pytest.mark.parametrize("has_simplex", [True, False])
def test_a_second_thread_changes_no_bound(monkeypatch, has_simplex):
    if not has_simplex:
        monkeypatch.setattr("openspiel_hsvi.lp.dense_simplex.DenseSimplex.solve", lambda *_: None)
    runs = []
    for rows in (10**6, 1):
        monkeypatch.setattr("openspiel_hsvi.algorithms.hsvi.cuts.bounds._PARALLEL_ROWS", rows)
        result = hsvi.solve(games.GOOFSPIEL_4, factoring="built-in")
        runs.append([(own.lower_bound, own.upper_bound) for own in result.history])
    assert runs[0] == runs[1]


@pytest.mark.long
@pytest.mark.parametrize("factoring", ["built-in", None])
def test_lifted_cuts_are_played_and_certified(monkeypatch, factoring):
    played, plan = [], cuts.Piece.plan.fget
    monkeypatch.setattr(cuts.Piece, "plan", property(lambda own: played.append(own) or plan(own)))
    name = "liars_dice(dice_sides=4)"
    solver = hsvi.HSVISolver(name, factoring=factoring, moves_per_stage=1)
    oracle = oracles.BestResponse(pyspiel.load_game(name))
    while solver.gap > 1e-6:
        solver.evaluate_and_update_policy()
        oracle.assert_achieves(solver.current_policy(), solver.lower_bound, solver.upper_bound)
    assert played
