import numpy as np
import pyspiel
import pytest
from hypothesis import given, strategies as st
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score, exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation import conversions
from openspiel_hsvi.problems.kinds import TreeProblem
from tests.support import games, models, oracles
from tests.support.tree_game import TreeGame, end, move

KUHN = pyspiel.load_game("kuhn_poker")


def noisy(game, seed=0):
    return policy_lib.TabularPolicy(game).copy_with_noise(1.0, 1.0, np.random.RandomState(seed))


class Asked(policy_lib.Policy):
    """A policy that shows no table."""

    def __init__(self, inner):
        super().__init__(inner.game, [0, 1])
        self.action_probabilities = inner.action_probabilities


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker",
        "leduc_poker",
        games.GOOFSPIEL_3,
        "matrix_rpsw",
        "oshi_zumo(coins=3,size=1,min_bid=1)",
        "hsvi_adversarial_tiger(horizon=2)",
        "hsvi_scotland_yard(horizon=2)",
    ],
)
def test_every_kind_of_policy_has_openspiels_nash_conv(name):
    form = oracles.turn_based(name)
    policy = noisy(form)
    table = policy_lib.python_policy_to_pyspiel_policy(policy)
    rows = {key: dict(row) for key, row in table.policy_table().items()}
    expected = pyspiel.nash_conv(form, table)
    for game in (name, form):
        for own in (policy, Asked(policy), table, table.policy_table(), rows, policy.to_dict()):
            assert hsvi.nash_conv(game, own) == pytest.approx(expected, abs=1e-9)
    assert hsvi.exploitability(name, policy) == pytest.approx(expected / 2, abs=1e-9)


@pytest.mark.parametrize("name", ["leduc_poker", games.GOOFSPIEL_3])
def test_the_policies_of_openspiels_cpp_solvers_are_taken(name):
    form = oracles.turn_based(name)
    solver = pyspiel.CFRPlusSolver(form)
    for _ in range(3):
        solver.evaluate_and_update_policy()
    uniform = pyspiel.UniformRandomPolicy(form)
    for policy in (solver.average_policy(), solver.current_policy(), uniform):
        expected = pyspiel.nash_conv(form, policy)
        assert hsvi.nash_conv(name, policy) == pytest.approx(expected, abs=1e-9)


def test_a_policy_of_the_simultaneous_game_itself_is_taken():
    game, form = pyspiel.load_game(games.GOOFSPIEL_3), oracles.turn_based(games.GOOFSPIEL_3)
    policy = noisy(game)
    rows = {
        f"Current player: {player}\n{key}": policy.to_dict()[key]
        for player in (0, 1)
        for key in policy.states_per_player[player]
    }
    table = policy_lib.TabularPolicy(form)
    for key, row in rows.items():
        table.policy_for_key(key)[:] = [chance for _, chance in row]
    expected = exploitability.nash_conv(form, table)
    for own in (policy, Asked(policy)):
        assert hsvi.nash_conv(game, own) == pytest.approx(expected, abs=1e-9)


@given(st.integers(0, 10**6), st.booleans())
def test_random_games_have_the_best_responses_of_openspiel(seed, simultaneous):
    game = games.random_game(seed, simultaneous, depth=4)
    form = hsvi.with_full_recall(game)
    if not any(state.is_player_node() for state in oracles.all_states(form)):
        return
    policy = noisy(form, seed)
    lower, upper = oracles.BestResponse(form).bounds(policy)
    for own in (policy, Asked(policy)):
        assert hsvi.best_response(game, own, 0).value == pytest.approx(upper, abs=1e-9)
        assert hsvi.best_response(game, own, 1).value == pytest.approx(-lower, abs=1e-9)


@pytest.mark.parametrize("player", [0, 1])
def test_a_best_response_earns_its_value_and_needs_only_the_opponents_rows(player):
    game = pyspiel.load_game("leduc_poker")
    policy = noisy(game)
    half = {key: policy.to_dict()[key] for key in policy.states_per_player[1 - player]}
    response = hsvi.best_response(game, half, player)
    pair = [response.policy if p == player else policy for p in (0, 1)]
    earned = expected_game_score.policy_value(game.new_initial_state(), pair)[player]
    theirs = exploitability.best_response(game, policy, player)["best_response_value"]
    assert response.value == pytest.approx(earned, abs=1e-9) == theirs


def test_a_policy_for_the_turn_based_form_of_another_game_is_refused():
    policy = policy_lib.UniformRandomPolicy(oracles.turn_based("matrix_mp"))
    with pytest.raises(hsvi.InputError, match="the policy is for"):
        hsvi.nash_conv("matrix_rps", policy)


def test_a_constant_sum_is_in_the_value_of_player_1():
    root = games.move(0, "", *(games.move(1, "", games.end(a, 5 - a)) for a in (1, 2)))
    game = games.TreeGame(root, total=5.0)
    policy = policy_lib.UniformRandomPolicy(game)
    assert hsvi.best_response(game, policy, 1).value == pytest.approx(3.5)
    assert hsvi.nash_conv(game, policy) == pytest.approx(0.5)


def test_forgetful_strings_are_read_once_recall_is_restored():
    name = "goofspiel(num_cards=4,points_order=descending)"
    policy = noisy(oracles.turn_based(name))
    with pytest.raises(hsvi.InputError, match="restore-recall"):
        hsvi.nash_conv(name, policy)
    expected = hsvi.nash_conv(name, Asked(policy), restore_recall=True)
    assert hsvi.nash_conv(name, policy, restore_recall=True) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_a_solvers_policy_brings_its_horizon(seed):
    model = models.random_posg(seed)
    policy = hsvi.solve(model, epsilon=0.5, horizon=3).policy
    lower, upper = models.best_response_bounds(model, policy, 3)
    assert hsvi.nash_conv(model, policy) == pytest.approx(upper - lower, abs=1e-9)


def test_a_game_is_converted_once_unless_it_may_have_changed(monkeypatch, tmp_path):
    calls, convert = [], TreeProblem.sequences
    monkeypatch.setattr(TreeProblem, "sequences", lambda *a: calls.append(1) or convert(*a))
    conversions._kept.clear()
    policy = noisy(KUHN)
    for game in (KUHN, KUHN, "kuhn_poker", "kuhn_poker"):
        hsvi.nash_conv(game, policy)
    assert len(calls) == 2
    policy.action_probability_array[:] = 0.5
    assert hsvi.nash_conv(KUHN, policy) == pytest.approx(11 / 12)

    path, values = tmp_path / "game.nfg", []
    for stake in (1, 3):
        path.write_text(f'NFG 1 R "" {{ "a" "b" }} {{ 2 1 }}\n{stake} {-stake} 0 0\n')
        for name in (str(path), f"nfg_game(filename={path})"):
            values.append(hsvi.nash_conv(name, policy_lib.UniformRandomPolicy(KUHN)))
    assert values == [0.5, 0.5, 1.5, 1.5]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (None, "lacks player 1's information state '1b'"),
        ({0: -0.5, 1: 1.5}, "'1b' has an entry that is negative"),
        ({0: float("nan"), 1: 1.0}, "'1b' has an entry that is negative or not a number"),
        ({0: 0.5, 1: 0.4}, "'1b' sums to 0.9"),
        ({0: 0.5, 2: 0.5}, "player 1's information state '1b' plays the action 2"),
        ([(0, 0.5), (0, 0.5), (1, 0.5)], "'1b' cannot be"),
        ({0: "0.5", 1: "0.5"}, "'1b' cannot be"),
    ],
)
def test_a_bad_row_is_refused_by_its_state(row, message):
    table = policy_lib.TabularPolicy(KUHN).to_dict() | {"1b": row}
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.nash_conv(KUHN, {key: row for key, row in table.items() if row is not None})


def test_other_bad_policies_are_refused():
    policy = policy_lib.TabularPolicy(KUHN)
    policy.policy_for_key("2pb")[:] = 0.7
    with pytest.raises(hsvi.InputError, match=r"'2pb' sums to 1\.4"):
        hsvi.nash_conv(KUHN, policy)
    solver = pyspiel.CFRSolver(KUHN)  # Its policy is a view, which must not outlive it.
    for other in (policy, Asked(policy), solver.average_policy()):
        with pytest.raises(hsvi.InputError, match=r"player 0's information state .*Observer"):
            hsvi.nash_conv("leduc_poker", other)
    with pytest.raises(hsvi.InputError, match="a Result is no policy"):
        hsvi.nash_conv(KUHN, hsvi.solve(KUHN))


@pytest.mark.parametrize("policy", [pyspiel.UniformPolicy(), pyspiel.PreferredActionPolicy([1, 0])])
def test_openspiels_stock_policies_are_read(policy):
    assert hsvi.nash_conv(KUHN, policy) == pytest.approx(pyspiel.nash_conv(KUHN, policy, True))


@pytest.mark.parametrize(("size", "digits"), [(3, 6), (3, 4), (7, 4), (1326, 4)])
def test_rounded_rows_are_renormalised(size, digits):
    game = TreeGame(move(0, "x", *(end(k % 2) for k in range(size))))
    row = dict.fromkeys(range(size), round(1 / size, digits))
    assert hsvi.nash_conv(game, {"0:x": row}) == pytest.approx(1 - size // 2 / size, abs=1e-12)
    with pytest.raises(hsvi.InputError, match="sums to"):
        hsvi.nash_conv(game, {"0:x": row | {0: row[0] + 0.011 + size * 1e-4}})
