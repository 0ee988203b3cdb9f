"""Poker's parameters are read as OpenSpiel reads them, and what is not poker is refused."""

import itertools

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.games.poker import ranks, stepped_betting as poker

HANDS = list(
    itertools.combinations([rank + suit for rank in "23456789TJQKA" for suit in "shdc"], 2)
)
SMALL = "universal_poker(numRanks=3,numSuits=2,{})"
TABLE_BLINDS = SMALL.format("stack=400 400,blind=100 50,potSize=400,boardCards=2c")


def river(blinds, board="8c6d3s2h4h"):
    """Aces or jacks against queens, with one pot-sized bet left. Player 0 wins 50."""
    reaches = (int(a[0] == b[0] and a[0] in pairs) for pairs in ("AJ", "Q") for a, b in HANDS)
    return (
        "universal_poker(numRounds=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,"
        f"firstPlayer=2 1 1 1,stack=300 300,blind={blinds},potSize=200,boardCards={board},"
        f"handReaches={' '.join(map(str, reaches))})"
    )


def test_board_counts_after_the_last_round_are_ignored():
    name = "universal_poker(numRounds=1,numRanks=10,numSuits=3,numHoleCards=2,stack=400 400)"
    assert hsvi.nash_conv(name, pyspiel.UniformPolicy()) == pytest.approx(160.5601, abs=1e-3)


def test_the_spot_check_sees_a_wrong_all_in_payoff(monkeypatch):
    """Nobody can bet after the board's three cards, so only an all-in shows how they rank."""
    game = "universal_poker(numRanks=7,numSuits=2,numBoardCards=0 3,stack=100 100,blind=100 50)"
    monkeypatch.setattr(poker, "strengths", lambda *cards: ranks.strengths(*cards) % 7)
    with pytest.raises(hsvi.InputError, match="the payoffs of the history"):
        hsvi.nash_conv(game, pyspiel.UniformPolicy(), factoring="built-in")


@pytest.mark.parametrize(
    ("blinds", "literal", "value"),
    [("100 100", False, 50), ("100 5", False, 50), ("10 5", True, 72.5)],
)
def test_a_river_has_its_value(blinds, literal, value):
    result = hsvi.solve(river(blinds), "dcfr+", 0.05, literal=literal)
    assert result.lower_bound <= value <= result.upper_bound <= result.lower_bound + 0.05


@pytest.mark.parametrize(
    "call",
    [
        hsvi.solve,
        hsvi.HSVISolver,
        hsvi.CFRSolver,
        hsvi.SequenceFormGame,
        hsvi.to_fog,
        hsvi.check_factoring,
        lambda game, **options: hsvi.evaluate(game, pyspiel.UniformPolicy(), **options),
    ],
)
def test_blinds_that_do_not_match_the_pot_need_literal(call):
    with pytest.raises(hsvi.InputError, match=r"Set blind=200 200, or pass --literal"):
        call(TABLE_BLINDS)
    call(TABLE_BLINDS, literal=True)


@pytest.mark.parametrize(
    "form", [pyspiel.load_game, hsvi.with_full_recall, "zerosum(game={})".format]
)
def test_the_blinds_are_found_in_any_form_of_the_game(form):
    with pytest.raises(hsvi.InputError, match="blind"):
        hsvi.solve(form(TABLE_BLINDS))


def test_a_policy_carries_literal_for_its_own_game_alone(tmp_path):
    result = hsvi.solve(TABLE_BLINDS, "lp", literal=True)
    result.save(tmp_path / "policy.json")
    policy = hsvi.load_policy(tmp_path / "policy.json")
    assert hsvi.nash_conv(TABLE_BLINDS, policy) <= result.gap
    assert hsvi.cross_check(TABLE_BLINDS, result, time_limit=0.1).passed
    with pytest.raises(hsvi.InputError, match="blind"):
        hsvi.nash_conv(TABLE_BLINDS.replace("100 50", "90 50"), policy)


@pytest.mark.long
def test_it_carries_literal_into_an_experiment_too(tmp_path):
    hsvi.solve(TABLE_BLINDS, "lp", literal=True).save(path := tmp_path / "policy.json")
    policies = {"file": str(path), "object": hsvi.load_policy(path), "other": "uniform"}
    records = hsvi.compare([TABLE_BLINDS], [], policies=policies, output=tmp_path / "out")
    statuses = {record.method: record.status for record in records}
    assert statuses == {"file": "measured", "object": "measured", "other": "refused"}
    assert records[0].head_to_head.keys() == {"file", "object"}


def test_a_limit_endgame_gets_the_same_advice_and_is_then_solved_despite_its_utilities():
    game = SMALL.format("betting=limit,blind=1 1,raiseSize=1 1,maxRaises=1 1,potSize=100")
    with pytest.raises(hsvi.InputError, match="Set blind=50 50"):
        hsvi.solve(game, factoring="built-in")
    value = hsvi.solve(game, "lp", literal=True).lower_bound
    result = hsvi.solve(game, factoring="built-in", literal=True)
    assert result.lower_bound - 1e-9 <= value <= result.upper_bound


@pytest.mark.parametrize(
    ("game", "cause"),
    [
        (river("100 100", "8c6d3s2h2h"), "the card 2h stands 2 times"),
        (SMALL.format("boardCards=2c3c"), "boardCards has 2 cards"),
        (SMALL.format("stack=100 100"), "both players are all-in"),
    ],
    ids=["twice", "too many", "all-in"],
)
def test_what_cannot_be_meant_is_refused_even_if_literal(game, cause):
    with pytest.raises(hsvi.InputError, match=cause):
        hsvi.solve(game, "dcfr+", literal=True)


def test_a_game_whose_declared_length_overflows_gets_bounds():
    game = SMALL.format("betting=limit,bettingAbstraction=fullgame,blind=1 1,maxRaises=0 0")
    result = hsvi.solve(game, factoring="built-in")
    assert result.converged
    assert result.lower_bound <= 0 <= result.upper_bound


KUHN = """GAMEDEF
limit
numPlayers = 2
numSuits = 1
numRanks = 3
numHoleCards = 1
numRounds = 1
numBoardCards = 0
blind = 1 1
raiseSize = 1
maxRaises = 1
END GAMEDEF
"""


@pytest.mark.parametrize(
    "text",
    [
        KUHN,
        KUHN.lower().replace("\n", " \r\n"),
        "# Kuhn\n" + KUHN.replace("limit\n", "stack 9 9\n"),
    ],
    ids=["plain", "retyped", "defaults"],
)
def test_an_acpc_definition_of_kuhn_poker_has_its_value(tmp_path, text):
    (tmp_path / "kuhn.game").write_text(text)
    assert hsvi.solve(tmp_path / "kuhn.game", "lp").lower_bound == pytest.approx(-1 / 18)


def test_a_no_limit_definition_allows_every_bet_unless_it_names_an_abstraction(tmp_path):
    text, counts = KUHN.replace("limit", "nolimit\nstack = 6 6"), []
    for line in ("", "bettingAbstraction = fcpa\n"):
        (tmp_path / "a.game").write_text(text.replace("END", line + "END"))
        state = hsvi.to_openspiel(tmp_path / "a.game").new_initial_state().child(0).child(1)
        counts.append(len(state.legal_actions()))
    assert counts == [6, 3]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("numRanks", "numRank", r"game:5: .* Did you mean numRanks"),
        ("numRanks = 3\n", "", "lacks numRanks"),
        ("blind = 1 1", "blind = 1,potSize=4", "game:9: blind cannot be"),
        ("limit", "stack = 2 2", "may run out of chips"),
        ("numPlayers = 2", "numPlayers = 3", "a.game: .*blind"),
    ],
)
def test_a_faulty_definition_is_refused(tmp_path, old, new, cause):
    (tmp_path / "a.game").write_text(KUHN.replace(old, new))
    with pytest.raises(hsvi.InputError, match=cause):
        hsvi.solve(tmp_path / "a.game")
