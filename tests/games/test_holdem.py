"""The rules of `holdem`, against `universal_poker` and against the rules in words."""

import itertools
import json
import math
import pickle
import random
from fractions import Fraction

import numpy as np
import pyspiel
import pytest
from open_spiel.python import observation
from open_spiel.python.algorithms import exploitability
from scipy.sparse.linalg import LinearOperator

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main

CARDS = [rank + suit for rank in "23456789TJQKA" for suit in "cdhs"]
HANDS = list(
    itertools.combinations([rank + suit for rank in "23456789TJQKA" for suit in "shdc"], 2)
)
NARROW = "AsAh:0.5, QhJh, 9c9d:0.25", "AsKd, KhQh:0.75, 5c5s"


def play(game, generator, hands=()):
    """The states of a random game. Chance deals the given hands."""
    state = game.new_initial_state()
    for hand in hands:
        state.apply_action(hand)
    yield state
    while not state.is_terminal():
        yield (state := state.child(generator.choice(state.legal_actions())))


def twin(game, board, pot, stack):
    """The `universal_poker` with the same cards and ranges, and bets of the pot or all-in."""
    return pyspiel.load_game(
        "universal_poker(betting=nolimit,bettingAbstraction=fcpa,numPlayers=2,numRounds=4,"
        "numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,firstPlayer=2 1 1 1,"
        f"stack={stack + pot // 2} {stack + pot // 2},blind={pot // 2} {pot // 2},potSize={pot},"
        f"boardCards={board},handReaches={' '.join(map(str, game.ranges.ravel()))})"
    )


def twins_deal(hands):
    cards = [card for hand in hands for card in sorted(map(CARDS.index, HANDS[hand]))]
    return int(np.ravel_multi_index(cards, [52] * 4))


def deals(game):
    root = game.new_initial_state()
    return {
        (first, second): chance * given
        for first, chance in root.chance_outcomes()
        for second, given in root.child(first).chance_outcomes()
    }


@pytest.mark.parametrize("board", ["Ks9h5d", "Ks9h5d2c", "5s5hTd5cJd"])
def test_random_play_goes_as_in_universal_poker(board):
    game, generator = hsvi.holdem(board, 100, 2000, None, *[[1, "all-in"]] * 2), random.Random(0)
    other, signs = twin(game, board, 100, 2000), set()
    for _ in range(25):
        states = list(play(game, generator))
        history = states[-1].history()
        theirs = other.new_initial_state()
        theirs.apply_action(twins_deal(history[:2]))
        for state, action in zip(states[2:], history[2:], strict=False):
            assert state.current_player() == theirs.current_player()
            assert state.legal_actions() == theirs.legal_actions()
            if state.is_chance_node():
                assert dict(state.chance_outcomes()) == pytest.approx(
                    dict(theirs.chance_outcomes())
                )
            theirs.apply_action(action)
        assert (theirs.is_terminal(), theirs.returns()) == (True, states[-1].returns())
        signs.add(np.sign(theirs.returns()[0]))
    assert signs >= {-1, 1}


@pytest.mark.long
def test_the_deal_and_the_value_are_those_of_universal_poker():
    game = hsvi.holdem("Ks9h5d2c7h", 100, 700, NARROW, *[[1, "all-in"]] * 2)
    other = twin(game, "Ks9h5d2c7h", 100, 700)
    theirs = {deal: p for deal, p in other.new_initial_state().chance_outcomes() if p}
    assert {twins_deal(hands): p for hands, p in deals(game).items()} == pytest.approx(theirs)
    ours, known = (hsvi.solve(each, "lp", epsilon=1e-6) for each in (game, other))
    assert ours.lower_bound == pytest.approx(known.lower_bound, abs=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-250, 1e250])
def test_two_hands_come_as_often_as_the_product_of_their_weights(scale):
    listed = [{"AsAh": 3, "JhQh": 1, "9hTh": 1, "KhAh": 1e-30}, {"KdAs": 1, "QhKh": 1e-20}]
    ranges = [[scale * own.get("".join(hand), 0) for hand in HANDS] for own in listed]
    found = deals(hsvi.holdem("Ks9h5d", 2, 2, ranges))
    named = {" ".join("".join(HANDS[hand]) for hand in hands): p for hands, p in found.items()}
    expected = {"AsAh QhKh": 3e-20, "JhQh KdAs": 1, "KhAh KdAs": 1e-30}
    assert named == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_the_whole_betting_follows_the_rule_for_sizes(seed):
    generator = random.Random(seed)
    pot, stack = generator.choice([1, 5, 10, 25]), generator.randint(1, 30)
    menu = ["1%", "35%", "50%", "55%", "100%", "300%", "all-in"]
    bets, raises = ([generator.sample(menu, generator.randint(0, 3)) for _ in "tr"] for _ in "br")
    game = hsvi.holdem("Ks9h5d2c", pot, stack, ("AhAd", "QhQd"), bets, raises)

    def visit(state, spent, street, num_moves):
        assert len(state.history()) <= game.max_history_length()
        player, called = state.current_player(), max(spent)
        sizes = (raises if called > spent[player] else bets)[street]
        shares = [stack if size == "all-in" else Fraction(size[:-1]) / 100 for size in sizes]
        chips = (math.floor(share * (pot + 2 * called) + Fraction(1, 2)) for share in shares)
        totals = [called, *sorted({min(called + more, stack) for more in chips} - {called})]
        actions = state.legal_actions()
        if called > spent[player]:
            lost = pot / 2 + spent[player]
            assert state.child(actions.pop(0)).returns()[player] == -lost
        for action, total in zip(actions, totals, strict=True):
            after, now = state.child(action), [spent[0], total] if player else [total, spent[1]]
            assert (state.action_to_string(action) == "all-in") == (called < total == stack)
            if total > called or not num_moves:
                assert after.current_player() == 1 - player
                visit(after, now, street, num_moves + 1)
                continue
            if street == 0:
                after.apply_action(CARDS.index("3c"))
            if street == 0 and total < stack:
                assert after.current_player() == 0
                visit(after, now, 1, 0)
            else:
                assert after.returns() == [pot / 2 + total, -pot / 2 - total]

    visit(list(play(game, generator))[2], [0, 0], 0, 0)


def test_actions_and_states_are_in_words():
    game = hsvi.holdem("Ks9h5d2c", 101, 900, ("AhKh", "QsQd"))
    state = list(play(game, random.Random(0)))[2]
    for name in ("check", "bet 51", "call", "Th", "bet 203", "raise to 812"):
        state.apply_action(state.string_to_action(name))
    table = "player 0: AhKh | board Ks9h5d2cTh | pot 1218 | "
    assert (
        state.information_state_string() == table + "check, bet 51, call, Th, bet 203, raise to 812"
    )
    assert state.observation_string() == table + "player 0 to call 609"
    assert list(map(state.action_to_string, state.legal_actions())) == ["fold", "call", "all-in"]
    with pytest.raises(pyspiel.SpielError, match="action 2 is illegal"):
        state.apply_action(2)


@pytest.mark.parametrize("text", ["hsvi_holdem", "hsvi_holdem(board=Ks9h5d,pot=7,raises=10% a)"])
def test_openspiels_own_test_passes_and_states_pickle(text):
    game = pyspiel.load_game(text)
    pyspiel.random_sim_test(game, num_sims=2, serialize=True, verbose=False)
    for state in play(game, random.Random(0)):
        again = pickle.loads(pickle.dumps(state))
        assert (again.history(), str(again)) == (state.history(), str(state))


def test_strings_and_tensors_tell_apart_just_what_the_player_has_seen():
    game = hsvi.holdem("Ks9h5d", 100, 5000, NARROW, [0.05], [0.02, 0.03])
    generator, seen = random.Random(0), set()
    for _ in range(60):
        state = list(play(game, generator))[2]
        lengths = [generator.choice([0, 0, 30]) for _ in range(3)]
        while not state.is_terminal():
            history, actions = state.history(), state.legal_actions()
            for p in (0, 1):
                tensor = tuple(state.information_state_tensor(p))
                seen.add(((p, history[p], *history[2:]), state.information_state_string(p), tensor))
            if state.is_chance_node():  # The same two cards come in either order.
                actions = [card for card in actions if card < 2]
            else:
                lengths[0] -= 1
                actions = actions[1 + (actions[0] == 0) :] if lengths[0] > 0 else []
                lengths = lengths if actions else [*lengths[1:], 0]
            state.apply_action(generator.choice(actions or [1]))
    assert {len(set(column)) for column in zip(*seen, strict=True)} == {len(seen)}
    assert game.max_game_length() > 300 > game.information_state_tensor_size() - 54


def test_a_tensor_is_a_sum_of_rows_for_the_hand_the_board_and_the_betting():
    game = hsvi.holdem("Ks9h5d", 100, 5000)

    def tensor(hand, cards, moves):
        state = game.new_initial_state()
        for action in (hand, 1325, *moves[0], cards[0], *moves[1], cards[1], *moves[2]):
            state.apply_action(action)
        return np.array(state.information_state_tensor(0))

    usual, other = (0, (20, 21), [[1, 1], [1, 1], []]), (700, (21, 8), [[2, 1], [1, 3, 3, 1], [2]])
    steps = [tensor(*usual[:k], other[k], *usual[k + 1 :]) - tensor(*usual) for k in range(3)]
    assert (tensor(*usual) + sum(steps) == tensor(*other)).all()


def test_the_public_observer_shows_no_hand():
    game = hsvi.holdem("Ks9h5d", 100, 500)
    kind = pyspiel.IIGObservationType(True, True, pyspiel.PrivateInfoType.NONE)
    observer, views = observation.make_observation(game, kind), set()
    for hands in ((0, 1325), (1325, 0)):
        observer.set_from(state := next(play(game, None, hands)).child(2), 0)
        views.add(
            (observer.string_from(state, 0), observer.tensor.sum(), observer.tensor.tobytes())
        )
    assert [view[:2] for view in views] == [("board Ks9h5d | pot 150 | bet 50", 1)]


def test_resampling_draws_from_what_the_cards_leave_of_the_range():
    game = hsvi.holdem("Ks9h5d2c", 10, 10, ("AhKh", "AsAd, AhAd, QsQd:0.25, JsJd"))
    state = game.new_initial_state()
    for name in ("AhKh", "AsAd", "check", "check", "Js"):
        state.apply_action(state.string_to_action(name))
    drawn = [state.resample_from_infostate(0, lambda k=k: (k + 0.5) / 10) for k in range(10)]
    assert {each.information_state_string(0) for each in drawn} == {
        state.information_state_string()
    }
    assert [each.information_state_string(1)[10] for each in drawn] == [*"QQAAAAAAAA"]


def test_a_bluff_has_the_textbook_value_by_hsvi_and_its_policy_is_saved(tmp_path):
    # With an all-in of the pot, the 7 winners carry 3.5 of the 12 losers: 10.5 of 19 hands win it.
    game = hsvi.holdem("Ks9h5d2c7h", 101, 101, ("AA, KhKd, 43o", "QsQh"), ["all-in"], [])
    result = hsvi.solve(game, epsilon=1e-6)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((101 / 19,) * 2, abs=1e-6)
    result.save(tmp_path / "policy.json")
    assert exploitability.nash_conv(game, hsvi.load_policy(tmp_path / "policy.json")) < 2e-6


def test_the_factoring_is_right():
    game = hsvi.holdem("Ks9h5d2c", 10, 10, ("AhAd, QhJh", "KhQh, KdQd"), [[], [1]], [])
    assert not hsvi.check_factoring(game).fault


def test_a_tree_that_would_take_seconds_to_walk_gets_the_operator():
    form = hsvi.SequenceFormGame(hsvi.holdem("Ks9h5d2c7h", 100, 300, ("22+, A9+", "22+, KT+")))
    assert isinstance(form.A, LinearOperator)


def test_hsvi_refuses_whole_ranges_and_names_the_method():
    with pytest.raises(hsvi.InputError, match=r"too large for hsvi.*dcfr\+"):
        hsvi.solve("hsvi_holdem(board=Ks9h5d)")


@pytest.mark.long
def test_the_commands_take_a_game_string(tmp_path, capfd):
    def run(*arguments):
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*map(str, arguments), "--json"])
        return json.loads(capfd.readouterr().out)

    text, file = "hsvi_holdem(board=Ks 10h 5d 2c 7h,range0=22+, AK,bets=0.5)", tmp_path / "p.json"
    solved = run("solve", text, "--method", "dcfr+", "--epsilon", 5, "--output", file)
    measured = run("evaluate", "hsvi_holdem(board=ThKs5d2c7h,range0=KA 22+,bets=50%)", file)
    assert measured["nash_conv"] == pytest.approx(solved["gap"], abs=1e-6)


@pytest.mark.long
def test_an_experiment_gives_long_games_short_and_distinct_names(tmp_path):
    ranges = np.random.default_rng(0).random((2, 1326))
    games = []
    for weight in (0.25, 0.5):
        ranges[0, HANDS.index(("8s", "Qd"))] = weight
        games.append(hsvi.holdem("Ks9h5d2c7h", 100, 100, ranges))
    records = hsvi.compare(games, ["dcfr+"], epsilon=1, output=tmp_path)
    assert [record.status for record in records] == ["converged"] * 2
    for name in ("table.md", "table.tex"):
        rows = [row for row in (tmp_path / name).read_text().splitlines() if "holdem" in row]
        assert len({row[:130] for row in rows}) == 2
        assert max(map(len, rows)) < 200
