"""Games with other than two players, or a general sum, against OpenSpiel's own measures."""

import json
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
from open_spiel.python.games import iterated_prisoners_dilemma

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.cli.main import main

KUHN = "kuhn_poker(players=3)"
UNIFORM = pyspiel.UniformPolicy()
# Selten's horse, with a reward on the way.
HORSE = """EFG 2 R "" { "a" "b" "c" } ""
p "" 1 1 "" { "C" "D" } 0
p "" 2 1 "" { "c" "d" } 9 "" { 1 0 0 }
t "" 1 "" { 1 1 1 }
p "" 3 1 "" { "L" "R" } 0
t "" 2 "" { 4, 4, 0 }
t "" 3 "" { 0 0 1 }
p "" 3 1 "" { "L" "R" } 0
t "" 4 "" { 3 3 2 }
t "" 5 "" { 0 0 0 }
"""


def turn_based(game):
    is_sequential = game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
    return game if is_sequential else pyspiel.convert_to_turn_based(game)


def random_table(form, seed=0):
    table = policy_lib.TabularPolicy(form)
    odds = np.random.default_rng(seed).random(table.legal_actions_mask.shape)
    odds *= table.legal_actions_mask
    table.action_probability_array = odds / odds.sum(axis=1, keepdims=True)
    return table


def native(form, policy):
    table = policy_lib.tabular_policy_from_callable(form, policy.action_probabilities)
    return policy_lib.python_policy_to_pyspiel_policy(table)


def returns_of(form, table):
    return pyspiel.expected_returns(form.new_initial_state(), table, -1, True)


def require_equal_to_openspiel(report, form, table):
    assert report.values == pytest.approx(returns_of(form, table))
    assert report.value == report.values[0]
    start = form.new_initial_state()
    responses = [pyspiel.TabularBestResponse(form, p, table) for p in range(form.num_players())]
    assert report.best_response_values == pytest.approx(
        [own.value_from_state(start) for own in responses]
    )
    assert report.nash_conv == pytest.approx(pyspiel.nash_conv(form, table))
    assert report.exploitability == pytest.approx(report.nash_conv / form.num_players())


@pytest.mark.parametrize(
    "name",
    [
        KUHN,
        "tiny_hanabi",
        "cliff_walking(width=3,height=2,horizon=3)",
        "matrix_pd",
        "blotto(players=3,coins=2,fields=2)",
        "goofspiel(players=3,num_cards=2,imp_info=True,returns_type=total_points)",
        "sheriff(max_bribe=1,max_items=1,num_rounds=2)",
        "first_sealed_auction(players=3,max_value=2)",
        "kuhn_poker",
    ],
)
def test_a_random_table_has_openspiels_measures(name):
    form = turn_based(pyspiel.load_game(name))
    table = random_table(form)
    cpp = policy_lib.python_policy_to_pyspiel_policy(table)
    require_equal_to_openspiel(hsvi.evaluate(name, table), form, cpp)


def test_a_python_game_may_move_at_once_and_pay_on_the_way():
    game = iterated_prisoners_dilemma.IteratedPrisonersDilemmaGame(
        {"termination_probability": 0.25, "max_game_length": 2}
    )
    report = hsvi.evaluate(game, UNIFORM)
    # A round pays 5, 0, 10 or 1, and the second is played three times in four.
    assert report.values == pytest.approx((1.75 * 4, 1.75 * 4))
    assert report.best_response_values == pytest.approx((1.75 * 5.5, 1.75 * 5.5))


def test_one_walk_serves_tables_and_other_policies(monkeypatch):
    hsvi.evaluate(game := pyspiel.load_game(KUHN), UNIFORM)
    monkeypatch.delattr(Walker, "walk")
    assert hsvi.nash_conv(game, policy_lib.TabularPolicy(game)) == pytest.approx(2.0625)


def test_the_values_of_a_constant_sum_game_add_up_to_it():
    game = pyspiel.create_matrix_game([[3, 1], [0, 2]], [[2, 4], [5, 3]])
    assert hsvi.evaluate(game, UNIFORM).values == pytest.approx((1.5, 3.5))


def network(player, tensors, legal):
    odds = legal * (1.5 + np.sin(tensors @ np.arange(tensors.shape[1]))[:, None] * [1, -1])
    return odds / odds.sum(axis=1, keepdims=True)


def test_every_kind_of_policy_is_measured():
    game = pyspiel.load_game(KUHN)
    table, tensor = random_table(game), hsvi.TensorPolicy(KUHN, network)
    solver = pyspiel.CFRSolver(game)
    solver.evaluate_and_update_policy()
    solver.evaluate_and_update_policy()
    require_equal_to_openspiel(
        hsvi.evaluate(game, average := solver.average_policy()), game, average
    )
    seats = table, tensor, policy_lib.FirstActionPolicy(game)
    mixture = hsvi.Mixture([seats, tensor, native(game, table).policy_table()], [0.5, 0.3, 0.2])
    for policy, asked in (tensor, tensor), (seats, hsvi.Mixture([seats])), (mixture, mixture):
        require_equal_to_openspiel(hsvi.evaluate(game, policy), game, native(game, asked))
    assert hsvi.exploitability(game, table) == pytest.approx(
        pyspiel.exploitability(game, native(game, table))
    )


def test_agents_with_observations_or_memory_are_measured():
    def step(player, tensors, legal, memory):
        return network(player, tensors + memory, legal), memory + 0.3

    game = pyspiel.load_game(KUHN)
    seeing = hsvi.TensorPolicy(game, network, tensors="observation")
    for policy in seeing, hsvi.RecurrentPolicy(game, step, np.zeros(1), tensors="observation"):
        require_equal_to_openspiel(hsvi.evaluate(game, policy), game, native(game, policy))


@pytest.mark.parametrize("name", [KUHN, "blotto(players=3,coins=2,fields=2)"])
def test_a_best_response_wins_its_value_and_comes_back_from_a_table(name, tmp_path):
    form = turn_based(pyspiel.load_game(name))
    table = random_table(form)
    response = hsvi.best_response(name, (table, table, None), 2)
    best = exploitability.best_response(form, table, 2)["best_response_value"]
    assert response.value == pytest.approx(best)
    assert returns_of(form, native(form, response.policy))[2] == pytest.approx(best)
    with pytest.raises(hsvi.InputError, match="policy_table"):
        response.save(path := tmp_path / "response.json")
    path.write_text(json.dumps(response.policy.to_pyspiel().policy_table()))
    for policy in hsvi.load_policy(path, name), pickle.loads(pickle.dumps(response.policy)):
        assert hsvi.evaluate(name, policy).values[2] == pytest.approx(best)


def test_gambits_files_have_any_number_of_players(tmp_path):
    (path := tmp_path / "horse.efg").write_text(HORSE)
    report = hsvi.evaluate(path, UNIFORM)
    assert report.values == pytest.approx((2, 1.5, 0.875))
    assert report.best_response_values == pytest.approx((2.5, 1.75, 1.25))

    payoffs = np.random.default_rng(0).integers(9, size=(4, 3, 2, 3))  # The first player is last.
    text = 'NFG 1 R "" { "a" "b" "c" } { 2 3 4 }\n\n' + " ".join(map(str, payoffs.ravel())) + "\n"
    (path := tmp_path / "cube.nfg").write_text(text)
    form = turn_based(pyspiel.load_nfg_game(text))
    table = native(form, random_table(form))
    for game in path, f"nfg_game(filename={path})":
        require_equal_to_openspiel(hsvi.evaluate(game, table), form, table)


def test_a_forgetful_third_player_is_refused_until_recall_is_restored(tmp_path):
    guess = 'p "" 3 2 "" { "l" "r" } 0\nt "" 0 "" { 0 0 %d }\nt "" 0 "" { 0 0 %d }\n'
    start = 'EFG 2 R "" { "a" "b" "c" } ""\np "" 3 1 "" { "L" "R" } 0\n'
    (path := tmp_path / "forgets.efg").write_text(start + guess % (1, 0) + guess % (0, 3))
    with pytest.raises(hsvi.InputError, match="player 2 forgets"):
        hsvi.evaluate(path, UNIFORM)
    assert hsvi.nash_conv(path, UNIFORM, restore_recall=True) == pytest.approx(2)


class Peeking(policy_lib.Policy):
    def action_probabilities(self, state, player_id=None):
        return {int(state.current_player() == 2 and state.history()[1] == 3): 1.0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hsvi.evaluate(KUHN, (UNIFORM, UNIFORM)), "a tuple of 3"),
        (lambda: hsvi.evaluate(KUHN, Peeking(None, [0, 1, 2])), "player 2 differently"),
        (
            lambda: hsvi.evaluate(KUHN, hsvi.best_response("kuhn_poker", UNIFORM, 0).policy),
            "is for",
        ),
        (lambda: hsvi.evaluate(KUHN, UNIFORM, max_histories=100), r"too large.*histories=\)\.$"),
        (lambda: hsvi.evaluate(KUHN, UNIFORM, factoring="built-in"), "Leave the factoring out"),
        (lambda: hsvi.evaluate("mfg_crowd_modelling", UNIFORM), "mean-field"),
        (lambda: hsvi.evaluate("negotiation", UNIFORM), "samples its chance"),
        (lambda: hsvi.best_response(KUHN, UNIFORM, 3), "0, 1, 2"),
        (lambda: hsvi.solve(KUHN), "3 players.*evaluate"),
        (lambda: hsvi.solve("matrix_pd"), "general-sum.*evaluate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hsvi.InputError, match=message):
        call()


def test_the_command_reports_no_bounds(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["evaluate", KUHN, "uniform", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert (report["nash_conv"], report["exploitability"]) == pytest.approx((2.0625, 0.6875))
    assert report["values"] == pytest.approx([15 / 64, -3 / 64, -12 / 64])
    assert report["lower_bound"] is report["upper_bound"] is None


@pytest.mark.long
def test_compare_measures_policies_and_says_what_it_leaves_out(tmp_path):
    policies = {"uniform": "uniform", "network": (network,) * 3}
    run, uniform, mine = hsvi.compare([KUHN], ["cfr"], policies=policies, output=tmp_path)
    assert run.status == "refused"
    assert "evaluate" in run.cause
    game = pyspiel.load_game(KUHN)
    table = native(game, hsvi.TensorPolicy(game, network))
    assert uniform.exploitability == pytest.approx(0.6875)
    assert mine.exploitability == pytest.approx(pyspiel.exploitability(game, table))
    assert (mine.status, mine.lower_bound, mine.head_to_head) == ("measured", None, {})
    assert mine.head_to_head_cause in (tmp_path / "head_to_head.csv").read_text()
    assert "two players" in mine.head_to_head_cause
    assert (tmp_path / "exploitability.png").exists()


@pytest.mark.long
def test_three_player_leduc_has_the_nash_conv_that_openspiel_finds():
    assert hsvi.nash_conv("leduc_poker(players=3)", UNIFORM) == pytest.approx(12.611221340)
