import math
from dataclasses import replace

import pyspiel
import pytest
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import openspiel
from tests.support import games, models, oracles
from tests.support.tree_game import TreeGame

KUHN = pyspiel.load_game("kuhn_poker")


@pytest.fixture(scope="module")
def kuhn():
    return hsvi.solve(KUHN)


def statuses(report):
    return [row.status for row in report.rows]


def test_a_right_result_passes_all_three_rows(kuhn):
    report = hsvi.cross_check(KUHN, kuhn)
    assert report.passed
    assert [(row.method, row.status) for row in report.rows] == [
        ("openspiel-best-response", "agrees"),
        ("openspiel-cfr+", "agrees"),
        ("openspiel-lp", "agrees"),
    ]
    for row in report.rows:
        assert row.lower_bound - 1e-12 <= -1 / 18 <= row.upper_bound + 1e-12


def test_its_exploitability_is_openspiels():
    result = hsvi.solve(KUHN, "openspiel-cfr", epsilon=0.1)
    expected = pyspiel.exploitability(KUHN, result.policy.to_pyspiel())
    assert hsvi.cross_check(KUHN, result).rows[0].exploitability == pytest.approx(expected)


@pytest.mark.parametrize("shift", [-0.01, 0.01, math.nan])
def test_bounds_that_miss_the_value_fail_every_row(kuhn, shift):
    wrong = replace(
        kuhn, lower_bound=kuhn.lower_bound + shift, upper_bound=kuhn.upper_bound + shift
    )
    report = hsvi.cross_check(KUHN, wrong)
    assert not report.passed
    assert statuses(report) == ["disagrees"] * 3


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_small_error_is_caught_at_any_scale(scale):
    game = TreeGame(games.bluff(scale))
    result = hsvi.solve(game, epsilon=1e-2 * scale)
    assert hsvi.cross_check(game, result).passed
    wrong = replace(result, lower_bound=scale * (games.BLUFF_VALUE + 1e-7))
    assert not hsvi.cross_check(game, wrong).passed


def test_right_bounds_with_a_wrong_policy_fail(kuhn):
    report = hsvi.cross_check(KUHN, replace(kuhn, policy=policy_lib.UniformRandomPolicy(KUHN)))
    assert statuses(report) == ["disagrees", "agrees", "agrees"]


@pytest.mark.parametrize(
    ("row", "note"),
    [([0, 1], "best response"), ([1.5, -0.5], "no distribution"), ([0.5, 0], "no distribution")],
)
def test_one_wrong_row_fails(kuhn, row, note):
    policy = kuhn.policy.to_tabular()
    policy.policy_for_key("0b")[:] = row
    report = hsvi.cross_check(KUHN, replace(kuhn, policy=policy))
    assert not report.passed
    assert note in report.rows[0].note


def test_the_result_of_another_game_fails(kuhn):
    report = hsvi.cross_check("liars_dice(dice_sides=2)", kuhn)
    assert "no answer" in report.rows[0].note
    assert not report.passed


def test_the_lp_is_skipped_on_a_constant_sum_game():
    game = pyspiel.create_matrix_game([[5, 2], [2, 4]], [[1, 4], [4, 2]])
    report = hsvi.cross_check(game, hsvi.solve(game))
    assert (report.passed, statuses(report)) == (True, ["agrees", "agrees", "skipped"])
    assert "constant-sum" in report.rows[2].note


def test_the_lp_is_skipped_past_its_memory(monkeypatch, kuhn):
    monkeypatch.setattr(openspiel, "_MAX_LP_BYTES", 1000)
    row = hsvi.cross_check(KUHN, kuhn).rows[2]
    assert (row.status, "memory" in row.note) == ("skipped", True)


def test_the_best_response_and_the_lp_run_whatever_the_time_limit(kuhn):
    assert statuses(hsvi.cross_check(KUHN, kuhn, time_limit=1e-9)) == [
        "agrees",
        "skipped",
        "agrees",
    ]


@pytest.mark.long
def test_a_game_too_deep_for_openspiels_lp():
    game = TreeGame(games.bluff(waiting=1200))
    report = hsvi.cross_check(game, hsvi.solve(game), time_limit=1e-9)
    assert statuses(report) == ["agrees", "skipped", "skipped"]
    assert "too deep" in report.rows[2].note


@pytest.mark.parametrize(
    ("game", "restore_recall"),
    [
        (games.GOOFSPIEL_3, False),
        ("restricted_nash_response(game=kuhn_poker(),p=0.0)", False),
        ("repeated_game(stage_game=matrix_brps(),num_repetitions=2)", False),
        ("liars_dice_ir(dice_sides=2)", True),
        (TreeGame(games.bluff(), strings="observation"), False),
    ],
    ids=["simultaneous", "chance of zero", "shared strings", "forgetful", "no strings"],
)
def test_awkward_games_pass(game, restore_recall):
    result = hsvi.solve(game, epsilon=0.05, restore_recall=restore_recall)
    assert statuses(hsvi.cross_check(game, result, time_limit=None)) == ["agrees"] * 3


DICE = "liars_dice(dice_sides=3)"


@pytest.mark.long
@pytest.mark.parametrize("method", ["hsvi", "dcfr+"])
@pytest.mark.parametrize("game", [DICE, "oshi_zumo(coins=6,min_bid=1)", "hsvi_mabc(horizon=3)"])
def test_without_a_walk_our_best_response_finds_what_openspiels_does(game, method):
    result = hsvi.solve(game, method, 0.05, max_histories=2000 if "mabc" in game else 100)
    report = hsvi.cross_check(game, result, time_limit=0.05)
    (row,) = report.rows
    assert (row.method, row.status, report.passed) == ("exact-best-response", "agrees", True)
    assert report.is_statistical
    assert f"rests on the same {'factoring' if result.factoring else 'tables'}" in row.note
    oracle = oracles.BestResponse(oracles.turn_based(game))
    oracle.assert_achieves(result.policy, row.lower_bound - 1e-12, row.upper_bound + 1e-12)
    for bound in ({"lower_bound": row.lower_bound + 1e-6}, {"upper_bound": row.upper_bound - 1e-6}):
        report = hsvi.cross_check(game, replace(result, **bound), time_limit=1e-9)
        assert (report.passed, statuses(report)) == (False, ["disagrees"])


def test_a_form_over_the_memory_limit_leaves_the_matches():
    result = hsvi.solve(DICE, epsilon=0.1, max_histories=100)
    report = hsvi.cross_check(DICE, result, time_limit=0.05, memory_limit=1e-6)
    assert (report.passed, statuses(report), len(report.matches)) == (True, ["skipped"], 4)
    assert "memory limit" in report.rows[0].note


def test_a_long_model_of_costs_is_checked_in_costs():
    model = models.random_posg(3, values="cost")
    result = hsvi.solve(model, "dcfr+", 0.01, horizon=4, max_histories=10)
    report = hsvi.cross_check(model, result, time_limit=0.2)
    (row,) = report.rows
    assert report.passed
    assert (row.lower_bound, row.upper_bound) == pytest.approx(
        (result.lower_bound, result.upper_bound), abs=1e-6
    )
    assert [(m.opponent, m.player) for m in report.matches] == [("random", 0), ("random", 1)]
    assert report.matches[0].interval[0] <= result.upper_bound
    wrong = replace(result, lower_bound=-1e3, upper_bound=-1e3)
    match = hsvi.cross_check(model, wrong, time_limit=1e-9).matches[0]
    assert (match.status, match.note) == ("disagrees", "the bot beats the upper bound")


@pytest.mark.long
def test_a_poker_subgame_is_checked_without_listing_its_deals():
    game = (
        "universal_poker(betting=nolimit,numPlayers=2,numRounds=4,blind=250 250,"
        "firstPlayer=2 1 1 1,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,"
        "stack=2000 2000,bettingAbstraction=fcpa,potSize=500,boardCards=7s9h9cTc2d,"
        f"handReaches={' '.join(['0.5'] * 2652)})"
    )
    report = hsvi.cross_check(game, hsvi.solve(game, "dcfr+", 5), time_limit=1)
    assert (report.passed, statuses(report)) == (True, ["agrees"])
    assert [match.status for match in report.matches] == ["agrees"] * 2 + ["skipped"] * 2
