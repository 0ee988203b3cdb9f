"""A refusal gives the size of the whole game, and names a memory limit that is enough."""

import math
import re

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.unfolding.building import public_rules
from openspiel_hsvi.models import step_form
from openspiel_hsvi.problems.choice import Purpose
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from tests.support.processes import growth

FLOP = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,raiseSize=100 100,"
    "firstPlayer=1 2,maxRaises=3 3,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3)"
)
BATTLESHIP = (
    "battleship(board_width={},board_height=2,ship_sizes=[{}],ship_values=[{}],num_shots={},"
    "allow_repeated_shots={})"
)


class Bids(hsvi.Factoring):
    """Liar's Dice with one die each, as a user would write it."""

    def key(self, state):
        history = state.history()
        return *history[:2], *history[2:][-1:], len(history) % 2

    def public(self, move):
        return move.actions

    def private(self, move, player):
        return move.chance[player] if move.chance else None


def refusal(function, *arguments, **options):
    with pytest.raises(hsvi.InputError, match="too large") as caught:
        function(*arguments, **options)
    assert "or more" not in str(caught.value)
    return str(caught.value)


def figure(message, pattern=r"has (?:about )?(\S+) sequences"):
    return float(re.search(pattern, message)[1].replace(",", ""))


@pytest.mark.parametrize(("method", "gigabytes"), [("dcfr+", 1), ("cfr(fold=False)", 8), ("fp", 3)])
def test_flop_holdem_has_its_size_under_any_limit(method, gigabytes):
    """A hand has 21 sequences before the flop, and on each of its flops 20 for each of 7 lines."""
    message = refusal(hsvi.solve, FLOP, method, memory_limit=gigabytes)
    assert figure(message) == 2 + 1326 * (21 + math.comb(50, 3) * 7 * 20)


@pytest.mark.parametrize(
    ("game", "error"),
    [
        ("liars_dice(numdice=2,dice_sides=2)", 0),
        ("python_liars_poker(hand_length=1,num_digits=3)", 0),
        ("goofspiel(imp_info=True,num_cards=4)", 0),
        ("goofspiel(imp_info=True,num_cards=4,num_turns=2,points_order=descending)", 0),
        (BATTLESHIP.format(3, "2", "1", 3, False), 0.1),
        (BATTLESHIP.format(2, "1;2", "1;1", 3, True), 0.1),
    ],
)
def test_the_size_of_a_built_in_game_is_that_of_its_graph(game, error):
    factored = open_problem(GameSpec(game, factoring="built-in"), Purpose.ITERATE).factored
    graph = public_rules(factored, FormRequest(game, GRAPH, Budget())).graph
    size = factored.factoring.size(factored.game, Budget())
    assert size.sequences == pytest.approx(2 + graph.sequences_below[:, 0].sum(), rel=error)
    assert size.states == pytest.approx(graph.states_below[:, 0].sum(), rel=error)


def test_liars_dice_has_two_sequences_for_each_hand_and_set_of_bids():
    message = refusal(hsvi.nash_conv, "liars_dice(numdice=3)", pyspiel.UniformPolicy())
    assert figure(message) == pytest.approx(2 * 56 * 2**36, rel=0.05)
    assert "limited to 5e+10" in message


@pytest.mark.long
def test_a_users_factoring_is_sampled():
    message = refusal(hsvi.solve, "liars_dice(dice_sides=16)", "dcfr+", factoring=Bids())
    assert 0.2 < figure(message) / (2 * 16 * 2**32) < 5


@pytest.mark.long
def test_a_markov_game_is_sampled():
    """With k cards left, there are k prizes to show, and k cards for each player to bid."""
    message = refusal(hsvi.solve, "goofspiel(num_cards=9)", "dcfr+")
    nodes = [math.perm(9, turn + 1) * math.perm(9, turn) ** 2 for turn in range(8)]
    sequences = sum(2 * (9 - turn) * count for turn, count in enumerate(nodes))
    assert figure(message) == pytest.approx(sequences, rel=0.05)


@pytest.mark.long
def test_a_phantom_game_counts_both_players():
    message = refusal(hsvi.solve, "dark_hex(num_rows=4,num_cols=3)", "dcfr+")
    assert figure(message) > 8e10


def test_a_model_is_followed_to_its_horizon(monkeypatch):
    """Each player has two actions and two observations, at each of 40 steps."""
    monkeypatch.setattr(step_form, "_PATIENCE_BYTES", 3e5)
    message = refusal(hsvi.solve, "hsvi_mabc(horizon=40)", "dcfr+")
    assert "about" in message.partition("sequences")[0]
    assert figure(message) == pytest.approx(2 * 2 * 4**40 / 3, rel=0.05)


def test_a_size_beyond_any_number_says_so():
    assert "over 1e+280 sequences" in refusal(hsvi.solve, "hsvi_mabc(horizon=2000)", "dcfr+")


@pytest.mark.parametrize("limit", [100, 100_000])
def test_a_tree_has_its_size_under_any_limit(limit):
    message = refusal(hsvi.solve, "tic_tac_toe", "lp", max_histories=limit)
    assert figure(message, r"about (\S+) in all") == pytest.approx(549_946, rel=0.1)


def test_no_limit_is_named_that_the_machine_lacks(monkeypatch):
    monkeypatch.setattr(machine, "bytes_free", lambda: 5e9)
    message = refusal(hsvi.solve, "liars_dice(numdice=2)", "dcfr+")
    assert "5 GB are free" in message
    assert "memory_limit" not in message


@pytest.mark.long
@pytest.mark.parametrize(
    "call",
    [
        "hsvi.DCFRPlusSolver('liars_dice(dice_sides=9)', memory_limit={})",
        "hsvi.DCFRPlusSolver('hsvi_mabc(horizon=11)', memory_limit={})",
        "hsvi.DCFRPlusSolver('goofspiel(imp_info=True,num_cards=7,points_order=descending)', "
        "memory_limit={})",
        f"hsvi.DCFRPlusSolver('{BATTLESHIP.format(4, '2', '1', 3, False)}', memory_limit={{}})",
        "hsvi.SequenceFormGame('liars_dice(dice_sides=7)', factoring=None, memory_limit={})",
    ],
    ids=["dice", "model", "goofspiel", "battleship", "tree"],
)
def test_the_limit_that_is_named_is_enough(call):
    message = growth("", call.format(0.02)).refusal
    enough = figure(message, r"memory_limit=\) to ([\d.]+),")
    found = growth("", call.format(enough))
    assert not found.refusal
    assert enough / 5 < found.gigabytes + 0.1
