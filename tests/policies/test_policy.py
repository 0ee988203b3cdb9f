import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import (
    cfr,
    evaluate_bots,
    expected_game_score,
    exploitability,
    sequence_form_lp,
)
from open_spiel.python.bots.policy import PolicyBot

import openspiel_hsvi as hsvi
from tests.support import games
from tests.support.oracles import all_states, turn_based
from tests.support.tree_game import TreeGame, end, joint, move

OSHI_ZUMO = "oshi_zumo(coins=4,size=1,min_bid=1)"
REPEATED = "repeated_game(stage_game=matrix_brps(),num_repetitions=2)"
WITH_STRINGS = [
    "kuhn_poker",
    "python_kuhn_poker",
    "restricted_nash_response(game=kuhn_poker(),p=0.0)",
    "matrix_brps",
    games.GOOFSPIEL_3,
    "goofspiel(num_cards=3)",
    OSHI_ZUMO,
    REPEATED,
]


@pytest.fixture(scope="module", params=WITH_STRINGS, ids=lambda game: game[:24])
def result(request):
    return hsvi.solve(request.param, epsilon=1e-7, moves_per_stage=2)


def forms(result):
    game = result.policy.game
    return game, turn_based(game), hsvi.with_full_recall(game)


def expected_score(game, policy):
    # OpenSpiel wants one policy for a simultaneous game, and a list of them for a sequential one.
    policies = [policy] * 2 if turn_based(game) is game else policy
    return expected_game_score.policy_value(game.new_initial_state(), policies)[0]


def test_nash_conv_takes_the_policy_on_every_form_of_the_game(result):
    assert isinstance(result.policy, policy_lib.Policy)
    for game in forms(result):
        assert exploitability.nash_conv(game, result.policy) <= result.gap


def test_its_expected_score_lies_within_the_bounds(result):
    for game in forms(result):
        assert result.lower_bound <= expected_score(game, result.policy) <= result.upper_bound


@pytest.mark.long
def test_it_plays_as_a_bot(result):
    generator = np.random.RandomState(0)
    bots = [PolicyBot(player, generator, result.policy) for player in (0, 1)]
    for game in forms(result):
        scores = [
            evaluate_bots.evaluate_bots(game.new_initial_state(), bots, generator)[0]
            for _ in range(200)
        ]
        error = np.std(scores) / np.sqrt(len(scores))
        assert np.mean(scores) == pytest.approx(result.lower_bound, abs=4 * error + 1e-6)


def test_every_information_state_has_a_distribution_over_all_legal_actions(result):
    for state in all_states(turn_based(result.policy.game)):
        if state.is_player_node():
            row = result.policy.action_probabilities(state)
            assert list(row) == state.legal_actions()
            assert min(row.values()) >= 0
            assert sum(row.values()) == pytest.approx(1, abs=1e-12)


def test_it_converts_to_both_kinds_of_table(result):
    tabular, game = result.policy.to_tabular(), result.policy.turn_based_game
    assert isinstance(tabular, policy_lib.TabularPolicy)
    for form in forms(result):
        assert exploitability.nash_conv(form, tabular) <= result.gap
    assert (
        pyspiel.nash_conv(game, policy_lib.python_policy_to_pyspiel_policy(tabular)) <= result.gap
    )
    assert (
        pyspiel.nash_conv(turn_based(result.policy.game), result.policy.to_pyspiel()) <= result.gap
    )


def test_a_bot_makes_a_forced_move_whose_number_is_zero():
    game = TreeGame(move(0, "", move(1, "", end(7))))
    generator = np.random.RandomState(0)
    bot = PolicyBot(0, generator, hsvi.solve(game).policy)
    assert bot.step(game.new_initial_state()) == 0


def test_players_who_share_a_string_keep_their_own_strategies():
    def keyless(node):
        return type(node)(node.player, node.children, ("same", "same"))

    rows = [keyless(move(1, "", end(a), end(b))) for a, b in ((3, 0), (1, 2))]
    game = TreeGame(keyless(move(0, "", *rows)))
    result = hsvi.solve(game, epsilon=1e-8)
    root = game.new_initial_state()
    for policy in (result.policy, result.policy.to_tabular()):
        assert policy.action_probabilities(root)[0] == pytest.approx(0.25)
        assert policy.action_probabilities(root.child(0))[0] == pytest.approx(0.5)
    assert pyspiel.nash_conv(hsvi.with_full_recall(game), result.policy.to_pyspiel()) <= 1e-8


def test_the_policy_of_a_turn_based_form_plays_the_simultaneous_game():
    game = pyspiel.load_game(games.GOOFSPIEL_3)
    result = hsvi.solve(turn_based(game))
    assert exploitability.nash_conv(game, result.policy) <= result.gap


@pytest.mark.parametrize(
    ("game", "restore_recall"),
    [
        ("markov_soccer(horizon=2)", False),
        ("turn_based_simultaneous_game(game=markov_soccer(horizon=2))", False),
        ("phantom_go(board_size=2,max_game_length=4,komi=0.0)", False),
        ("liars_dice_ir(dice_sides=3)", True),
    ],
)
def test_openspiels_tools_work_on_the_wrapper_of_a_game_without_good_strings(game, restore_recall):
    result = hsvi.solve(game, epsilon=1e-7, restore_recall=restore_recall)
    wrapper = hsvi.with_full_recall(game)
    assert exploitability.nash_conv(wrapper, result.policy) <= result.gap
    assert pyspiel.nash_conv(wrapper, result.policy.to_pyspiel()) <= result.gap
    score = expected_score(result.policy.game, result.policy)
    assert result.lower_bound <= score <= result.upper_bound


def test_a_policy_without_strings_ignores_what_an_idle_player_is_given_to_play():
    pennies = joint(["a", "b"], [[end(2), end(-1)], [end(-1), end(1)]])
    root = joint(["first", None], [[pennies], [end(-1)]])
    game = TreeGame(root, simultaneous=True, strings="observation")
    policy = hsvi.solve(game, epsilon=1e-8).policy
    for filler in (0, pyspiel.INVALID_ACTION):
        state = game.new_initial_state()
        state.apply_actions([0, filler])
        assert policy.action_probabilities(state, 1)[0] == pytest.approx(0.4)


def test_the_wrapper_is_a_sound_game_that_openspiel_solves_and_pickles():
    wrapper = pickle.loads(pickle.dumps(hsvi.with_full_recall("liars_dice_ir(dice_sides=3)")))
    pyspiel.random_sim_test(wrapper, num_sims=5, serialize=False, verbose=False)
    value = hsvi.solve("liars_dice(dice_sides=3)", epsilon=1e-8).lower_bound
    assert sequence_form_lp.solve_zero_sum_game(wrapper)[0] == pytest.approx(value, abs=1e-6)
    assert hsvi.solve(wrapper, epsilon=1e-8).lower_bound == pytest.approx(value, abs=1e-7)


def test_openspiels_python_cfr_runs_on_the_wrapper_despite_chance_of_zero():
    wrapper = hsvi.with_full_recall(WITH_STRINGS[2])
    solver = cfr.CFRPlusSolver(wrapper)
    for _ in range(20):
        solver.evaluate_and_update_policy()
    assert exploitability.nash_conv(wrapper, solver.average_policy()) < 0.05


def test_a_result_pickles():
    result = pickle.loads(pickle.dumps(hsvi.solve("kuhn_poker", epsilon=1e-7, moves_per_stage=1)))
    assert exploitability.nash_conv(pyspiel.load_game("kuhn_poker"), result.policy) <= 1e-7


def test_a_state_of_another_game_is_refused():
    policy = hsvi.solve("kuhn_poker").policy
    with pytest.raises(hsvi.InputError, match="not in the game that this policy solves"):
        policy.action_probabilities(pyspiel.load_game("tic_tac_toe").new_initial_state())


def test_a_simultaneous_node_needs_a_player():
    policy = hsvi.solve("matrix_rps").policy
    with pytest.raises(hsvi.InputError, match="Pass player_id"):
        policy.action_probabilities(policy.game.new_initial_state())
