import math

import pytest
from hypothesis import assume, given, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi import FOG, Transition
from tests.support import games
from tests.support.oracles import fog_value
from tests.support.tree_game import TreeGame


def bluff_table():
    table = {"deal": {(None, None): []}, "over": {}}
    for card, sign in (("high", 1), ("low", -1)):
        table["deal"][None, None].append(Transition(card, 0.5, private=(card, None)))
        table[card] = {
            ("check", None): [Transition("over", reward=sign, public="check")],
            ("bet", None): [Transition((card, "bet"), public="bet")],
        }
        table[card, "bet"] = {
            (None, "fold"): [Transition("over", reward=1, public="fold")],
            (None, "call"): [Transition("over", reward=2 * sign, public="call")],
        }
    return table


@pytest.fixture
def bluff():
    return FOG.from_table("deal", bluff_table())


def test_a_fog_from_a_table_answers_queries(bluff):
    assert bluff.joint_actions("high") == [("check", None), ("bet", None)]
    assert bluff.reward(("low", "bet"), (None, "call")) == -2
    assert bluff.is_terminal("over")
    assert not bluff.is_terminal("deal")
    assert fog_value(bluff) == pytest.approx(games.BLUFF_VALUE)


def test_the_public_tree_groups_histories_by_their_public_observations(bluff):
    states = {state.observations[1:]: state for state in bluff.public_tree().walk()}
    assert list(states) == [(), ("check",), ("bet",), ("bet", "fold"), ("bet", "call")]
    assert [len(states["bet",].information_states(player)) for player in (0, 1)] == [2, 1]
    assert [(h.chance, h.reward) for h in states["bet", "call"].histories] == [(0.5, 2), (0.5, -2)]


def test_a_subgame_has_the_value_that_the_ranges_give_it(bluff):
    bet = bluff.public_tree().children()[None].children()["bet"]
    (high, low), (waiting,) = bet.information_states(0), bet.information_states(1)
    assert fog_value(bluff.subgame(bet)) == pytest.approx(0)  # Player 1 calls.
    assert fog_value(bluff.subgame(bet, [{high: 1}, {waiting: 1}])) == pytest.approx(1)
    assert fog_value(bluff.subgame(bet, [{high: 1, low: 0.5}, {waiting: 1}])) == pytest.approx(
        2 / 3
    )
    with pytest.raises(hsvi.InputError, match="reach"):
        bluff.subgame(bet, [{}, {}])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({(0, 0): [Transition("over", 0.9)]}, "sum to 1"),
        ({(0, 0): [Transition("over", 1.5), Transition("over", -0.5)]}, "non-negative"),
        ({(0, 0): [Transition("over", reward=math.inf)]}, "not finite"),
        ({(0, 0): [Transition("ovre")]}, "'ovre' is not in the table"),
        ({(0, 0): [Transition("over")], (1, 1): [Transition("over")]}, r"under \(0, 1\)"),
        ({"go": [Transition("over")]}, "not a pair"),
    ],
)
def test_a_wrong_table_is_refused(row, message):
    with pytest.raises(hsvi.InputError, match=message):
        FOG.from_table("start", {"start": row, "over": {}})


def inner_public_states(fog):
    return [s for s in fog.public_tree().walk() if not fog.is_terminal(s.histories[0].state)]


def test_the_public_states_of_kuhn_poker_are_its_betting_sequences():
    fog = hsvi.to_fog("kuhn_poker")
    dealt = [state for state in inner_public_states(fog) if len(state.observations) >= 2]
    bets = [{history.state.history[2:] for history in state.histories} for state in dealt]
    assert bets == [{()}, {(0,)}, {(0, 1)}, {(1,)}]
    assert all(len(state.histories) == 6 for state in dealt)
    assert [known[-1][1] for known in dealt[0].information_states(0)] == ["0", "1", "2"]


def test_a_game_without_a_public_observer_gets_its_public_states():
    fog = hsvi.to_fog("liars_dice(dice_sides=2)")
    assert len(inner_public_states(fog)) == 2 + 2**4  # Two rolls, and each set of bids.


def test_a_simultaneous_move_is_one_joint_action():
    fog = hsvi.to_fog("matrix_rps")
    start = fog.initial_state()
    rewards = [fog.reward(start, actions) for actions in fog.joint_actions(start)]
    assert rewards == [0, -1, 1, 1, 0, -1, -1, 1, 0]
    with pytest.raises(hsvi.InputError, match="not legal"):
        fog.transitions(start, (0, 3))


def test_rewards_come_when_they_are_earned():
    fog = hsvi.to_fog("repeated_game(stage_game=matrix_rps(),num_repetitions=2)")
    (step,) = fog.transitions(fog.initial_state(), (1, 0))
    assert (step.reward, fog.is_terminal(step.state)) == (1, False)


def test_information_states_at_several_depths_are_padded_to_one_time():
    fog, times, is_padded = hsvi.to_fog(games.PHANTOM), {}, False
    for public_state in inner_public_states(fog):
        for history in public_state.histories:
            is_padded |= history.state.time > len(history.state.history)
            for player, known in enumerate(history.information_states):
                if known and known[-1][1] is not None:
                    assert times.setdefault((player, known[-1][1]), len(known)) == len(known)
    assert is_padded


@pytest.mark.parametrize(
    ("game", "value"),
    [("kuhn_poker", -1 / 18), ("dark_hex(num_rows=2,num_cols=2)", 1), (games.GOOFSPIEL_3, 0)],
)
def test_the_fog_has_the_value_of_the_game(game, value):
    assert fog_value(hsvi.to_fog(game)) == pytest.approx(value, abs=1e-8)


@given(seed=st.integers(0, 10**6), simultaneous=st.booleans())
def test_the_fog_of_a_random_game_has_its_value(seed, simultaneous):
    game = games.random_game(seed, simultaneous, depth=3 if simultaneous else 5)
    try:
        fog = hsvi.to_fog(game)
    except hsvi.InputError as error:
        assume("cannot be timed" not in str(error))
        raise
    assert fog_value(fog) == pytest.approx(hsvi.solve(game, epsilon=1e-8).lower_bound, abs=1e-7)


def test_a_game_that_cannot_be_timed_has_no_fog():
    with pytest.raises(hsvi.InputError, match=r"cannot be timed.*can still be solved"):
        hsvi.to_fog(TreeGame(games.untimeable()))
