"""How a run starts, reports and stops."""

import dataclasses
import itertools
import math
import signal
import threading

import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability

import openspiel_hsvi as hsvi
from tests.support import games
from tests.support.oracles import assert_certified
from tests.support.tree_game import TreeGame, end, move


def bounds_of(history):
    return [(progress.lower_bound, progress.upper_bound) for progress in history]


def test_the_history_narrows_to_the_result_and_the_callback_sees_each_iteration():
    seen = []
    result = hsvi.solve("leduc_poker", epsilon=0.05, callback=seen.append)
    assert (result.method, result.stop_reason, result.converged) == ("hsvi", "converged", True)
    assert list(result.history[1:]) == seen
    assert [progress.iterations for progress in result.history] == list(
        range(result.iterations + 1)
    )
    assert bounds_of(result.history[-1:]) == bounds_of([result])
    for earlier, later in itertools.pairwise(result.history):
        assert earlier.lower_bound <= later.lower_bound <= later.upper_bound <= earlier.upper_bound
        assert earlier.seconds <= later.seconds <= result.seconds


def test_two_runs_agree_to_the_last_bit():
    first, second = (hsvi.solve("leduc_poker", epsilon=0.01) for _ in range(2))
    assert bounds_of(first.history) == bounds_of(second.history)
    assert first.policy.to_pyspiel().policy_table() == second.policy.to_pyspiel().policy_table()


def test_stepping_a_solver_is_the_same_as_solving():
    solver = hsvi.HSVISolver(pyspiel.load_game("leduc_poker"), epsilon=0.05)
    for _ in range(3):
        solver.evaluate_and_update_policy()
    assert solver.iterations == 3
    whole = hsvi.solve("leduc_poker", epsilon=0.05)
    assert bounds_of(solver.solve().history) == bounds_of(whole.history)
    assert bounds_of(solver.history) == bounds_of(whole.history)


def test_a_policy_does_not_change_with_later_iterations():
    game = pyspiel.load_game("kuhn_poker")
    solver = hsvi.HSVISolver(game, epsilon=1e-8, moves_per_stage=1)
    early = solver.average_policy()
    solver.solve()
    assert exploitability.nash_conv(game, early) == pytest.approx(11 / 12)  # uniform play
    assert exploitability.nash_conv(game, solver.average_policy()) <= 1e-8


@pytest.mark.parametrize("method", ["hsvi", "openspiel-cfr"])
def test_a_time_limit_leaves_a_certificate(ticking_clock, method):
    result = hsvi.solve(
        "liars_dice(dice_sides=3)", method, 1e-30, 0.25, moves_per_stage=1, factoring=None
    )
    assert (result.stop_reason, result.converged) == ("time_limit", False)
    assert result.iterations > 0
    assert result.seconds < 0.26
    assert_certified("liars_dice(dice_sides=3)", result)


def test_a_time_limit_within_the_conversion_leaves_the_range_of_the_payoffs(ticking_clock):
    result = hsvi.solve("leduc_poker", time_limit=0.005)
    assert (result.stop_reason, result.iterations) == ("time_limit", 0)
    assert (result.lower_bound, result.upper_bound) == (-13, 13)
    assert_certified("leduc_poker", result)
    uniform = pyspiel.nash_conv(result.policy.game, result.policy.to_pyspiel())
    assert uniform == pytest.approx(4.747222222)


def test_ctrl_c_returns_the_result_so_far_and_restores_the_handler():
    def press(progress):
        if progress.iterations == 5:
            signal.raise_signal(signal.SIGINT)

    result = hsvi.solve("leduc_poker", epsilon=1e-6, callback=press)
    assert (result.stop_reason, result.iterations) == ("interrupted", 5)
    assert_certified("leduc_poker", result)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_it_solves_outside_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(hsvi.solve("kuhn_poker")))
    thread.start()
    thread.join()
    assert results[0].converged


def test_an_epsilon_below_the_precision_ends_with_the_best_bounds():
    result = hsvi.solve("liars_dice(dice_sides=3)", epsilon=1e-30, moves_per_stage=1)
    assert (result.stop_reason, result.converged) == ("stalled", False)
    assert result.gap < 1e-8


@pytest.mark.parametrize("game", ["kuhn_poker", games.GOOFSPIEL_3])
@pytest.mark.parametrize("method", ["openspiel-cfr", "openspiel-cfr+", "openspiel-lp"])
def test_openspiel_methods_give_the_same_kind_of_certificate(method, game):
    result = hsvi.solve(game, method, epsilon=0.02)
    assert (result.method, result.converged) == (method, True)
    assert_certified(game, result)


def test_the_negative_probabilities_of_openspiels_lp_are_repaired():
    result = hsvi.solve("liars_dice(dice_sides=4)", "openspiel-lp", epsilon=1e-5)
    assert result.converged
    assert result.policy.to_tabular().action_probability_array.min() >= 0


def test_a_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        hsvi.solve("matrix_rps").lower_bound = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"epsilon": bad}, "epsilon must be a positive") for bad in (0, -1, math.nan, "1", None)),
        *(({"time_limit": bad}, "time limit must be a positive") for bad in (0, -1, math.nan)),
        ({"epsilon": math.inf}, "epsilon must be finite"),
        ({"method": "hvsi"}, "Choose from hsvi, omg-hsvi, isg-hsvi"),
        ({"horizon": 3}, "takes no horizon"),
        ({"discount": 0.9}, "takes no discount"),
        ({"moves_per_stage": 0}, "Choose from 1, 2, 3, 4"),
        ({"moves_per_stage": 5}, "Choose from 1, 2, 3, 4"),
        ({"max_histories": 0}, "max_histories must be a positive"),
        ({"max_histories": 99.5}, "max_histories must be a whole"),
        ({"lp_solver": "cplex"}, "Choose from auto, highs, glop"),
        ({"callback": 3}, "not callable"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve("kuhn_poker", **options)


def test_the_solver_class_refuses_them_too():
    with pytest.raises(hsvi.InputError, match="epsilon"):
        hsvi.HSVISolver("kuhn_poker", epsilon=0)
    with pytest.raises(ValueError, match="time limit"):
        hsvi.HSVISolver("kuhn_poker").solve(time_limit=-1)


def test_openspiels_lp_refuses_a_constant_sum_game_with_the_way_out():
    game = TreeGame(move(0, "", end(1, 0), end(0, 1)), total=1.0)
    with pytest.raises(hsvi.InputError, match=r"constant-sum.*Use the method hsvi"):
        hsvi.solve(game, "openspiel-lp")
