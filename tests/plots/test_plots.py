"""What the figures show, read back from their artists."""

import itertools
import random
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.games.poker.deck import deck_of
from openspiel_hsvi.games.poker.history import spot_after
from openspiel_hsvi.games.scotland_yard import plot as board

GAMES = Path(__file__).parents[2] / "games"


def test_the_bounds_are_drawn_from_the_history(tmp_path):
    result = hsvi.solve("leduc_poker", epsilon=0.1)
    figure = hsvi.plot_bounds(result, tmp_path / "bounds.pdf", title="$\\bad{name$")
    upper, lower = figure.axes[0].lines
    assert list(lower.get_ydata())[:-1] == [own.lower_bound for own in result.history]
    assert upper.get_ydata()[-1] == result.upper_bound
    assert b"/Type3" not in (tmp_path / "bounds.pdf").read_bytes()
    with pytest.raises(hsvi.InputError, match=r"End it in \.png"):
        hsvi.plot_bounds(result, tmp_path / "bounds.txt")


@pytest.mark.long
@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.svg"])
def test_a_plot_replaces_an_earlier_plot_and_no_other_file(tmp_path, name):
    result, path = hsvi.solve("kuhn_poker", "lp"), tmp_path / name
    path.write_text("mine")
    with pytest.raises(hsvi.InputError, match="is no plot, and would be overwritten"):
        hsvi.plot_bounds(result, path)
    assert path.read_text() == "mine"
    path.unlink()
    hsvi.plot_bounds(result, path)
    first = path.read_bytes()
    hsvi.plot_bounds(result, path, title="Kuhn poker")
    assert path.read_bytes() != first


def test_the_strategy_table_has_kuhns_known_call():
    policy = hsvi.solve("kuhn_poker", "lp").policy
    panel = hsvi.plot_strategy("kuhn_poker", policy).axes[1]
    row = [label.get_text() for label in panel.get_yticklabels()].index("1b")
    assert list(panel.images[0].get_array()[row]) == pytest.approx([2 / 3, 1 / 3])
    with pytest.raises(hsvi.InputError, match="468 information states"):
        hsvi.plot_strategy("leduc_poker", policy)


def test_the_cops_belief_is_the_frequency_of_the_thiefs_places(tmp_path):
    policy = hsvi.solve(GAMES / "grid12.yard", epsilon=10).policy
    seen = {}
    for seed in range(400):
        title, cops, thief, belief = board._play(policy, 12, 1, random.Random(seed))[-1]
        seen.setdefault((title, *cops), (belief, []))[1].append(thief)
    belief, places = max(seen.values(), key=lambda own: len(own[1]))
    assert np.bincount(places, minlength=12) / len(places) == pytest.approx(belief, abs=0.12)

    figure = hsvi.plot_board(GAMES / "grid12.yard", policy, tmp_path / "board.png", steps=1)
    assert figure.axes[0].collections[0].get_array().argmax() == 11
    with pytest.raises(hsvi.InputError, match="is not for"):
        hsvi.plot_board(GAMES / "five.yard", policy)


def test_a_strategy_is_drawn_under_each_states_own_names(tmp_path):
    path = tmp_path / "game.efg"
    path.write_text(
        """EFG 2 R "" { "A" "B" } c "" 1 "" { "one" 1/2 "two" 1/2 } 0
        p "" 1 1 "open" { "Raise" "Fold" } 0 t "" 1 "" { 1, -1 } t "" 2 "" { -1, 1 }
        p "" 1 2 "facing" { "Call" "Fold" } 0 t "" 1 t "" 2"""
    )
    (panel,) = hsvi.plot_strategy(path, hsvi.solve(path, "lp").policy).axes
    names = [label.get_text() for label in panel.get_xticklabels()]
    cells = {(*text.get_position(), text.get_text()) for text in panel.texts}
    assert {(row, names[column], chance) for column, row, chance in cells} == {
        (0, "Raise", "1.00"),
        (0, "Fold", "0.00"),
        (1, "Call", "1.00"),
        (1, "Fold", "0.00"),
    }


SMALL_HOLDEM = (
    "universal_poker(betting=nolimit,bettingAbstraction=fcpa,numPlayers=2,numRounds=2,blind=2 1,"
    "firstPlayer=2 1,numSuits=3,numRanks=4,numHoleCards=2,numBoardCards=0 1,stack=40 40)"
)
CARDS = [rank + suit for rank in "23456789TJQKA" for suit in "shdc"]
HANDS = list(itertools.combinations(CARDS, 2))


def endgame(first, second, board="Ks9h5d2c"):
    """The ranges map hands to weights."""
    reaches = " ".join(str(own.get("".join(hand), 0)) for own in (first, second) for hand in HANDS)
    return pyspiel.load_game(
        "universal_poker(betting=nolimit,bettingAbstraction=fchpa,numPlayers=2,numRounds=4,"
        "numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,firstPlayer=2 1 1 1,"
        f"stack=900 900,blind=50 50,potSize=100,boardCards={board},handReaches={reaches})"
    )


class Arbitrary:
    """Another distribution at each information state."""

    def action_probabilities(self, state, player=None):
        generator = random.Random(state.information_state_string())
        odds = {action: generator.random() for action in state.legal_actions()}
        return {action: own / sum(odds.values()) for action, own in odds.items()}


def hole_cards(state):
    return state.information_state_string().split("Private: ")[1][:4]


def areas(figure):
    """The area of each action in each cell, by their names in the figure."""
    (axes,), found = figure.axes, {}
    names = {tuple(map(int, text.get_position())): text.get_text() for text in axes.texts}
    for bars in axes.containers:
        for bar in bars:
            (left, bottom), (right, top) = bar.get_bbox().get_points()
            if (area := (right - left) * (bottom - top)) > 0:
                cell = names[int((left + right) / 2), int((bottom + top) / 2)]
                found[cell, bars.get_label().partition(":")[0]] = area
    return found


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_grid_has_the_mean_reach_of_each_cell_over_openspiel_deals():
    game, policy, reaches = pyspiel.load_game(SMALL_HOLDEM), Arbitrary(), {}
    labels, board = {0: "fold", 1: "call 12", 2: "raise to 48", 3: "all-in 34"}, 10  # 5d
    free = [card for card in range(12) if card != board]
    for hand in itertools.combinations(free, 2):
        state, reach = game.new_initial_state(), 1.0
        for move in [*[card for card in free if card not in hand][:2], *hand, 2, 1, board, 2]:
            if state.current_player() == 1:
                reach *= policy.action_probabilities(state)[move]
            state.apply_action(move)
        high, suit, low, other = hole_cards(state)
        cell = high + low + ("" if high == low else "s" if suit == other else "o")
        for action, chance in policy.action_probabilities(state).items():
            reaches.setdefault((cell, labels[action]), []).append(reach * chance)
    figure = hsvi.plot_range(game, policy, "raise call 5d bet")
    assert areas(figure) == pytest.approx({key: np.mean(own) for key, own in reaches.items()})
    assert areas(hsvi.plot_range(game, (None, policy), [2, "Call", "5d", "2"])) == areas(figure)
    total = sum(map(sum, reaches.values()))
    folded = sum(sum(own) for (_, label), own in reaches.items() if label == "fold")
    assert legend(figure)[-1] == f"fold: {folded / total:.1%}"
    places = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert [places[name] for name in ("55", "52s", "52o")] == [(0.5, 0.5), (3.5, 0.5), (0.5, 3.5)]
    assert figure.axes[0].yaxis_inverted()


def test_an_endgame_is_weighted_by_its_range_and_loses_what_the_board_blocks(tmp_path):
    first = {"AsAh": 4, "AdAc": 2, "7h8h": 4, "7s8s": 1, "QsKs": 4, "JdQc": 4}
    game = endgame(first, {"3s3h": 1, "4d4c": 1})
    figure = hsvi.plot_range(game, pyspiel.UniformPolicy(), "check check 7h", tmp_path / "r.svg")
    bets = "all-in 850", "bet 100", "bet 50", "check"
    assert legend(figure) == [f"{label}: 25.0%" for label in bets]
    # Player 0 checked with a quarter of each hand. The board leaves three of the four 87s.
    heights = {"AA": 1.5 / 6 / 4, "87s": 0.25 / 3 / 4, "QJo": 1 / 12 / 4}
    expected = {(cell, label): height / 4 for cell, height in heights.items() for label in bets}
    assert areas(figure) == pytest.approx(expected)
    assert figure.axes[0].get_title().startswith("player 0, board Ks 9h 5d 2c 7h, pot 100\n")
    assert (tmp_path / "r.svg").exists()
    facing = hsvi.plot_range(game, pyspiel.UniformPolicy(), "half-pot")
    assert {cell for cell, _ in areas(facing)} == {"33", "44"}
    assert {"raise to 250", "call 50"} <= {label for _, label in areas(facing)}


@pytest.mark.long
def test_hand_reaches_are_in_the_order_that_the_manual_gives():
    generator = random.Random(0)
    ranges = [{"".join(hand): generator.randint(1, 99) for hand in HANDS} for _ in range(2)]
    root, ratios = endgame(*ranges).new_initial_state(), []
    for outcome, chance in generator.sample([own for own in root.chance_outcomes() if own[1]], 500):
        for own, state in zip(
            ranges, (root.child(outcome), root.child(outcome).child(1)), strict=True
        ):
            cards = hole_cards(state)
            chance /= own.get(cards) or own[cards[2:] + cards[:2]]
        ratios.append(chance)
    assert min(ratios) == pytest.approx(max(ratios), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("check", r"'check' cannot come at the start, where player 1 acts. Choose from fold \(0\)"),
        ([7], "7 cannot come at the start"),
        ("call 5d", "'5d' cannot come after 'call', where player 0 acts"),
        ("call check", "a card is dealt after 'call check'. Add one"),
        ("call check bet", "where a card is dealt"),
        ("call check Ah", "where a card is dealt"),
        ("fold", "the hand is over after 'fold'"),
        ("fold call", "where the hand is over"),
        ([1.0], "cannot hold 1.0"),
        (None, "cannot be of type NoneType"),
    ],
)
def test_a_history_that_leads_to_no_decision_is_refused(history, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.plot_range(SMALL_HOLDEM, pyspiel.UniformPolicy(), history)


@pytest.mark.parametrize(
    ("game", "row", "message"),
    [
        ("leduc_poker", {1: 1.0}, "has no grid of hands"),
        (SMALL_HOLDEM.replace("HoleCards=2", "HoleCards=1"), {1: 1.0}, "has no grid of hands"),
        (SMALL_HOLDEM, {1: 1.0}, "no hand of player 1's range gets to this history"),
        (SMALL_HOLDEM, {1: 0.5}, "sums to 0.5"),
        (SMALL_HOLDEM, {1: 1.0, 9: 0.5}, "not legal there"),
        (SMALL_HOLDEM, {1: np.nan}, "not a number"),
    ],
)
def test_a_range_needs_holdem_and_a_policy_that_gets_there(game, row, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.plot_range(game, defaultdict(lambda: row), "raise raise")


def holdem_turn():
    ranges = "AA, 87s:0.5", "33, 44"
    return hsvi.holdem("5d Ks 9h 2c", 1000, 9000, ranges, [0.33, 0.75, "all-in"], [1, "all-in"])


@pytest.mark.parametrize(
    "history",
    [
        "check check 7h check bet 750",
        "check, check, 7H, check, bet 0.75",
        "call call 7♥ check 75%",
        ["check", 1, "7h", "check", "Bet 75%"],
        "1 1 7h 1 3",
    ],
)
def test_a_bet_in_holdem_is_named_by_its_chips_or_its_share(history):
    game = holdem_turn()
    spot = spot_after(game, game.deck, history)
    assert (spot.moves, spot.player, spot.pot) == ((1, 1, 22, 1, 3), 0, 1750)


def test_holdem_is_drawn_with_its_own_sizes_and_board():
    history = "bet 330 raise call 7h check bet 3/4"
    figure = hsvi.plot_range(holdem_turn(), pyspiel.UniformPolicy(), history)
    assert figure.axes[0].get_title() == (
        "player 0, board Ks 9h 5d 2c 7h, pot 8,715\n"
        "after bet 330, raise to 1,990, call 1,660, check, bet 3,735"
    )
    # Player 0 has taken one of 4, 4 and 4 actions. The river leaves it three of the four 87s.
    labels = "all-in 7,010", "call 3,735", "fold"
    heights = {"AA": 1 / 64, "87s": 0.5 / 64}
    expected = {(cell, label): height / 3 for cell, height in heights.items() for label in labels}
    assert areas(figure) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("bet", r"without its size: it may be bet 330 \(2\), bet 750 \(3\)\. Add the chips"),
        ("bet 500", r"'bet 500' cannot come at the start.*bet 750 \(3\), all-in 9,000 \(5\)"),
        ("bet -0.75", "cannot come"),
        ("all in raise", "'raise' cannot come after 'all in'"),
        ("check check Ks", "where a card is dealt"),
        ("check check 3s 3h 3d 4s 4h 4d", "leaves no cards for the players"),
    ],
)
def test_a_history_of_holdem_that_is_ambiguous_or_illegal_is_refused(history, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.plot_range(holdem_turn(), pyspiel.UniformPolicy(), history)


def test_a_number_after_a_bet_of_universal_poker_is_the_next_action_unless_it_is_a_size():
    game = pyspiel.load_game(SMALL_HOLDEM)
    for history in ("raise 1 5d", "raise to 6 call 5d", "raise 100% call 5d", "pot call 5d"):
        assert spot_after(game, deck_of(game), history).moves == (2, 1, 10)


def test_a_range_is_not_drawn_from_what_is_no_policy_of_the_game():
    with pytest.raises(hsvi.InputError, match="a function is no policy"):
        hsvi.plot_range(SMALL_HOLDEM, lambda: None)
    with pytest.raises(hsvi.InputError, match="has no answer for"):
        hsvi.plot_range(SMALL_HOLDEM, {})


def test_among_bets_of_every_size_only_those_that_are_played_are_drawn():
    game = SMALL_HOLDEM.replace("fcpa", "fullgame")
    figure = hsvi.plot_range(game, defaultdict(lambda: {5: 0.25, 9: 0.75}))
    assert legend(figure) == ["raise to 9: 75.0%", "raise to 5: 25.0%"]
    with pytest.raises(hsvi.InputError, match="plays 39 actions there"):
        hsvi.plot_range(game, pyspiel.UniformPolicy())
