"""The checks that stand between a wrong factoring and a false certificate."""

import pyspiel
import pytest
from hypothesis import given, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.factoring import builtin
from openspiel_hsvi.games.goofspiel import Goofspiel
from openspiel_hsvi.games.liars_dice import LiarsDice
from tests.support.factored import random_factored
from tests.support.tree_game import TreeGame, chance, end, move

DICE = "liars_dice(dice_sides=3)"
OSHI = "oshi_zumo(coins=4,size=1,min_bid=1)"


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "liars_dice(dice_sides=2)",
        "liars_dice(dice_sides=4)",
        "liars_dice(numdice=2,dice_sides=2)",
        "liars_dice(dice_sides=3,bidding_rule=reset-quantity)",
        "leduc_poker",
        "leduc_poker(suit_isomorphism=True,starting_player=1)",
        "goofspiel(num_cards=1)",
        "goofspiel(num_cards=3)",
        "goofspiel(num_cards=4,points_order=ascending,returns_type=point_difference)",
        "goofspiel(num_cards=4,num_turns=2)",
        "goofspiel(num_cards=3,imp_info=True,egocentric=True)",
        "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
        "turn_based_simultaneous_game(game=goofspiel(num_cards=3,imp_info=True))",
        OSHI,
        "oshi_zumo(coins=6,size=2,min_bid=2,alesia=True)",
        "oshi_zumo(coins=5,size=2,min_bid=1,horizon=4)",
        "oshi_zumo(coins=5,size=3,min_bid=1,horizon=5)",
        "oshi_zumo(coins=2,size=1,horizon=4)",
        "markov_soccer(horizon=2)",
        "markov_soccer(horizon=3)",
        "oshi_zumo(coins=2,size=1,horizon=3,alesia=True)",
        "pig(winscore=4,diceoutcomes=3,horizon=5)",
        "pig(winscore=2,piglet=True,horizon=6)",
        "nim(pile_sizes=1;2;3)",
        "nim(pile_sizes=2;3,is_misere=False)",
        "connect_four(rows=2,columns=3,x_in_row=2)",
        pytest.param("laser_tag(zero_sum=True,horizon=2,grid=S.S)", marks=pytest.mark.long),
    ],
)
def test_the_built_in_factorings_agree_with_the_tree(name):
    report = hsvi.check_factoring(name)
    assert (report.passed, report.fault) == (True, "")
    assert report.world_states <= report.decisions


def test_liars_dice_has_a_world_state_for_each_deal_bid_and_player():
    report = hsvi.check_factoring(DICE)
    # Any subset of the 6 bids is a history. After the least bid, player 0 is never to move.
    assert (report.decisions, report.world_states) == (9 * 2**6, 9 * (1 + 2 * 6 - 1))


@pytest.mark.long
@given(st.integers(0, 2**32), st.booleans())
def test_a_right_factoring_of_a_random_game_passes(seed, hidden):
    assert hsvi.check_factoring(*random_factored(seed, hidden, depth=2)).passed


class ForgetsTheTurn(LiarsDice):
    def key(self, state):
        return super().key(state)[:3]


class ForgetsAHand(LiarsDice):
    def key(self, state):
        return super().key(state)[1:]


class ShowsBothHands(LiarsDice):
    def private(self, move, player):
        return move.chance


class HidesTheHands(LiarsDice):
    def private(self, move, player):
        return None


class ShowsEverything(hsvi.Factoring):
    def key(self, state):
        return str(state)


class ForgetsTheWrestler(hsvi.Factoring):
    def key(self, state):
        return str(state).partition(",")[0]


class ForgetsTheLead(Goofspiel):
    def key(self, state):
        return super().key(state)[:-1]


WRONG = [
    (DICE, ForgetsTheTurn(1), "the player to move differ"),
    (DICE, ForgetsAHand(1), "player 0 gets"),
    (DICE, ShowsBothHands(1), "which the game does not"),
    (DICE, HidesTheHands(1), "hides from player"),
    (DICE, ShowsEverything(), "which the game does not"),
    (OSHI, ForgetsTheWrestler(), "one key"),
    ("goofspiel(num_cards=4,points_order=descending)", ForgetsTheLead(), "player 0 gets"),
    ("oshi_zumo(coins=2,size=1,horizon=4)", builtin.Board(is_timed=False), "one key"),
]


@pytest.mark.parametrize(("name", "factoring", "fault"), WRONG)
def test_the_checker_shows_two_histories_of_a_wrong_factoring(name, factoring, fault):
    report = hsvi.check_factoring(name, factoring)
    assert not report.passed
    assert fault in report.fault
    one, other = report.histories
    assert one != other
    assert " ".join(map(str, other)) in report.fault


def test_the_histories_that_are_shown_do_have_one_key():
    keys = set()
    for history in hsvi.check_factoring(DICE, ForgetsAHand(1)).histories:
        state = pyspiel.load_game(DICE).new_initial_state()
        for action in history:
            state.apply_action(action)
        keys.add(ForgetsAHand(1).key(state))
    assert len(keys) == 1


@pytest.mark.parametrize(
    ("name", "factoring"),
    [
        *(case[:2] for case in WRONG),
        ("liars_dice(numdice=2)", ForgetsAHand(2)),
        ("liars_dice(numdice=2)", ShowsBothHands(2)),
        ("oshi_zumo(coins=20,min_bid=1)", ForgetsTheWrestler()),
        ("goofspiel(num_cards=6)", ForgetsTheLead()),
        ("markov_soccer(horizon=200)", builtin.Board(is_timed=False)),
    ],
)
def test_solve_refuses_a_wrong_factoring(name, factoring):
    with pytest.raises(hsvi.InputError, match="the factoring is wrong"):
        hsvi.solve(name, factoring=factoring)


class Depth(hsvi.Factoring):
    def key(self, state):
        return len(state.history())


def coin(heads):
    return chance((heads, move(0, f"{heads} h", end(1))), (1 - heads, end(0)))


def test_unequal_probabilities_behind_one_key_are_found():
    game = TreeGame(move(0, "", move(0, "a", coin(0.5)), move(0, "b", coin(0.25))), limit=1)
    assert "the probabilities differ" in hsvi.check_factoring(game, Depth()).fault


class Unhashable(hsvi.Factoring):
    def key(self, state):
        return state.history()


class ByIdentity(hsvi.Factoring):
    def key(self, state):
        return state


class Crashes(hsvi.Factoring):
    def key(self, state):
        return 1 / 0


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        (OSHI, {"factoring": Unhashable()}, "key returns something that is unhashable"),
        (OSHI, {"factoring": ByIdentity()}, "differs for a copy of the state"),
        (OSHI, {"factoring": Crashes()}, r"test_factoring.py:\d+: ZeroDivisionError"),
        (OSHI, {"factoring": Crashes}, "an instance of a subclass"),
        (OSHI, {"factoring": "builtin"}, "Give auto, built-in"),
        (OSHI, {"factoring": "missing.py"}, "missing.py"),
        (OSHI, {"factoring": "built-in", "method": "lp"}, "lp takes no factoring"),
        ("kuhn_poker", {"factoring": "built-in"}, "no built-in factoring covers"),
        ("hsvi_mabc", {"factoring": Depth()}, "needs no factoring"),
        (TreeGame(move(0, "", end(3)), limit=1), {"factoring": Depth()}, "outside the declared"),
        (TreeGame(move(0, "", end(1), end(1, 1))), {"factoring": Depth()}, "sum to a constant"),
        (TreeGame(chance((0.5, end(1)))), {"factoring": Depth()}, "sum to 1"),
        (TreeGame(move(0, "")), {"factoring": Depth()}, "nobody has a legal action"),
    ],
)
def test_bad_input_is_refused(game, options, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(game, **options)


def test_the_checker_refuses_a_large_tree():
    with pytest.raises(hsvi.InputError, match="Choose smaller parameters"):
        hsvi.check_factoring("liars_dice(numdice=2)")


def test_a_factoring_of_a_forgetful_game_needs_its_recall_restored():
    name, factoring = "liars_dice_ir(dice_sides=4)", LiarsDice(1)
    with pytest.raises(hsvi.InputError, match="--restore-recall"):
        hsvi.check_factoring(name, factoring)
    assert hsvi.check_factoring(name, factoring, restore_recall=True).passed
