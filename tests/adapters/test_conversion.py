"""The kinds of game that are taken, and those that are refused once they are played."""

import math
import re

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.walking import size, walker
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games
from tests.support.oracles import assert_certified
from tests.support.tree_game import TreeGame, chance, end, move, paying


def assert_value(game, value, **options):
    result = hsvi.solve(game, epsilon=1e-7, **options)
    assert result.converged
    assert result.lower_bound <= value <= result.upper_bound
    return result


def needs_game(name):
    is_missing = name not in pyspiel.registered_names()
    return pytest.mark.skipif(is_missing, reason=f"this version of OpenSpiel has no {name}")


@pytest.mark.parametrize(
    ("game", "value"),
    [
        ("python_kuhn_poker", -1 / 18),
        ("zerosum(game=python_iterated_prisoners_dilemma(max_game_length=2))", 0),
        ("normal_form_extensive_game(game=kuhn_poker())", -1 / 18),
        ("nim(pile_sizes=2;2,is_misere=False)", -1),
        pytest.param("nim(pile_sizes=1;2;3,is_misere=False)", -1, marks=pytest.mark.long),
        pytest.param("laser_tag(horizon=1,zero_sum=True)", 0, marks=pytest.mark.long),
        pytest.param("capture_the_flag(horizon=2)", 0, marks=needs_game("capture_the_flag")),
    ],
)
def test_games_of_every_kind(game, value):
    assert_value(game, value)


def test_a_matrix_game_and_its_repetition_with_rewards_before_the_end():
    rows = [[2.0, -1.0], [-1.0, 1.0]]
    stage = pyspiel.create_matrix_game(rows, [[-payoff for payoff in row] for row in rows])
    assert_value(stage, 0.2)
    assert_value(pyspiel.create_repeated_game(stage, {"num_repetitions": 4}), 0.8)


def test_an_efg_game():
    assert_value(pyspiel.load_efg_game(pyspiel.get_kuhn_poker_efg_data()), -1 / 18)


def test_a_constant_sum_game_has_bounds_on_the_payoff_of_player_0():
    rows = [[5.0, 2.0], [2.0, 4.0]]
    game = pyspiel.create_matrix_game(rows, [[6 - payoff for payoff in row] for row in rows])
    assert_certified(game, assert_value(game, 3.2))


def test_rewards_count_once_whatever_reward_model_the_game_declares():
    root = move(0, "", paying(1, move(1, "", end(2), end(3))), end(2.5))
    assert_value(TreeGame(root, rewards=True), 3)
    assert_value(TreeGame(root, rewards=False), 3)


def test_a_game_with_only_observation_strings_keeps_its_secrets():
    assert_value(TreeGame(games.bluff(), strings="observation"), games.BLUFF_VALUE)


def test_a_game_of_imperfect_information_with_no_strings_at_all_is_refused():
    with pytest.raises(hsvi.InputError, match="neither information-state strings nor observation"):
        hsvi.solve(TreeGame(games.bluff(), strings=None))


def test_repeated_poker_which_has_no_information_state_strings():
    hand = "universal_poker(numRanks=2,numSuits=1,numBoardCards=0 0,stack=200 200)"
    game = (
        "repeated_poker(max_num_hands=2,reset_stacks=True,rotate_dealer=True,"
        f"universal_poker_game_string={hand})"
    )
    assert_value(game, 0)  # Each player has each seat once.


FORGETFUL = [
    "goofspiel(num_cards=4)",
    "dark_hex(num_rows=2,num_cols=3)",
    "leduc_poker(action_mapping=True)",
    pytest.param("go_fish(ranks=3,suits=2,initial_cards=1)", marks=needs_game("go_fish")),
    "liars_dice_ir(dice_sides=3)",
]


@pytest.mark.parametrize("name", FORGETFUL)
def test_imperfect_recall_is_refused_with_two_histories_that_show_it(name):
    with pytest.raises(hsvi.InputError, match="--restore-recall") as refusal:
        hsvi.solve(name, factoring=None if name.startswith("goofspiel") else "auto")
    pattern = r"player (\d) forgets.*histories ([\d ]+) and ([\d ]+) end"
    player, *histories = re.search(pattern, str(refusal.value)).groups()
    game, pasts = pyspiel.load_game_as_turn_based(name), []
    for history in histories:
        state, past = game.new_initial_state(), []
        for action in map(int, history.split()):
            if state.current_player() == int(player):
                past.append((state.information_state_string(), action))
            state.apply_action(action)
        assert state.current_player() == int(player)
        pasts.append((past, state.information_state_string()))
    assert pasts[0][0] != pasts[1][0]
    assert pasts[0][1] == pasts[1][1]


def test_restoring_recall_solves_the_game_in_which_the_players_remember():
    assert_value("liars_dice_ir(dice_sides=4)", 0.0625, restore_recall=True)
    assert_value("goofspiel(num_cards=4)", 0, restore_recall=True)


def test_restoring_recall_changes_nothing_where_nothing_is_forgotten():
    assert_certified("kuhn_poker", assert_value("kuhn_poker", -1 / 18, restore_recall=True))


@pytest.mark.parametrize(
    ("root", "message"),
    [
        (move(0, "", end(1), end(math.inf)), "the history 1 pays .*not finite"),
        (move(0, "", end(1, math.nan), end(1)), "the history 0 pays .*not finite"),
        (move(0, "", end(1), end(1, 0)), "not sum to a constant.*0 after the history 0.*1 after 1"),
        (move(0, "", end(1e-9), end(1e-9, 0)), "not sum to a constant"),
        (chance((0.5, end(1)), (0.4, end(0))), r"probabilities \[0.5, 0.4\]"),
        (chance((1.5, end(1)), (-0.5, end(0))), "non-negative"),
        (move(0, "", move(1, "")), "no legal action after the history 0"),
        (
            move(0, "", move(1, "", end(0)), move(1, "", end(0), end(1))),
            "cannot tell which actions are legal",
        ),
    ],
)
def test_a_broken_game_is_refused_with_the_place(root, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(TreeGame(root))


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "chess",
        "phantom_ttt(obstype=reveal-numturns)",
        "gin_rummy",
        "liars_dice_ir(numdice=2,dice_sides=4)",
    ],
)
def test_a_tree_that_is_too_large_is_refused_without_a_walk(monkeypatch, name):
    monkeypatch.setattr(walker, "walk", lambda *_: pytest.fail("the tree was walked"))
    with pytest.raises(hsvi.InputError, match=r"limit of 20,000,000 histories.*--max-histories"):
        hsvi.solve(name)


def test_the_limit_is_exact():
    assert hsvi.solve("leduc_poker", epsilon=1, max_histories=9457, factoring=None).converged
    with pytest.raises(hsvi.InputError, match="limit of 9,456"):
        hsvi.solve("leduc_poker", max_histories=9456, factoring=None)


@pytest.mark.parametrize(
    ("name", "histories"),
    [
        ("liars_dice", 294_883),
        ("tic_tac_toe", 549_946),
        ("goofspiel(num_cards=5,imp_info=True,points_order=descending)", 26_931),
    ],
)
def test_the_estimate_of_the_size_is_close(name, histories):
    estimate = size.estimate_histories(pyspiel.load_game(name), 4096, math.inf, Budget())
    assert estimate == pytest.approx(histories, rel=0.04)
