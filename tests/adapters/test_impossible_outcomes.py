"""Chance outcomes of probability 0 are walked where the game can play them, and only there."""

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from tests.support.tree_game import Node, TreeGame, chance, end, move


def pennies(name):
    return move(0, name, move(1, name, end(1), end(0)), move(1, name, end(0), end(2)))


# What follows an impossible deal: a state that does not exist, at once or later, or nonsense.
BEYOND = {
    "at once": None,
    "later": move(0, "never", end(0), move(1, "never", None)),
    "no action": move(0, "never"),
    "no payoff": end(float("nan")),
    "no odds": Node(-1, (end(0),), chances=(float("nan"),)),
}


@pytest.mark.long
@pytest.mark.parametrize("method", ["hsvi", "omg-hsvi", "lp", "cfr+"])
@pytest.mark.parametrize("beyond", BEYOND)
def test_a_game_that_fails_after_an_impossible_deal_is_solved(beyond, method):
    game = TreeGame(chance((0.0, BEYOND[beyond]), (1.0, pennies("dealt"))), limit=2)
    result = hsvi.solve(game, method, 0.01)
    assert result.converged
    assert result.lower_bound <= 2 / 3 <= result.upper_bound
    assert hsvi.nash_conv(game, result.policy) <= result.gap
    assert method != "hsvi" or hsvi.cross_check(game, result).passed


def test_the_same_failure_after_a_possible_deal_is_refused():
    game = TreeGame(chance((0.0, end(0)), (0.5, BEYOND["later"]), (0.5, pennies("dealt"))))
    with pytest.raises(hsvi.InputError, match="the game fails"):
        hsvi.solve(game)


def test_an_impossible_deal_that_can_be_played_stays_in_the_tree():
    game = TreeGame(chance((0.0, pennies("never")), (1.0, pennies("dealt"))))
    assert open_problem(GameSpec(game)).walker.tree.num_nodes == 15
    assert hsvi.solve(game).policy.action_probabilities(game.new_initial_state().child(0))


def test_impossible_deals_do_not_make_a_game_too_large():
    game = TreeGame(chance(*[(0.0, pennies("never"))] * 3, (1.0, pennies("dealt"))))
    assert open_problem(GameSpec(game, max_histories=10)).walker.tree.num_nodes == 8


def river(reaches):
    return pyspiel.load_game(
        "universal_poker(betting=nolimit,numPlayers=2,numRounds=4,blind=250 250,"
        "firstPlayer=2 1 1 1,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,"
        "stack=2000 2000,bettingAbstraction=fcpa,potSize=500,boardCards=4s8hTc9h2s,"
        f"handReaches={' '.join(map(str, reaches))})"
    )


@pytest.mark.long
def test_a_hold_em_subgame_is_refused_for_its_size(capfd):
    with pytest.raises(hsvi.InputError, match="is too large"):
        hsvi.solve(river([1] * 2652), "lp", max_histories=1_000_000)
    assert capfd.readouterr().err == ""
