"""Boards, ranges, sizes and game strings of `holdem`, as people write them."""

import itertools
import math
import pickle
import random

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.load import load_game
from openspiel_hsvi.games.poker.notation import read_ranges

RANKS = "23456789TJQKA"
HANDS = list(itertools.combinations([rank + suit for rank in RANKS for suit in "shdc"], 2))
USUAL = {"board": "Ks9h5d2c", "pot": 100, "stack": 300}


def game(**changes):
    return hsvi.holdem(**USUAL | changes)


def weights(listed):
    """The weights of classes and of single hands, such as "AKs AhKd:0.5"."""
    given = {word.partition(":")[0]: float(word.partition(":")[2] or 1) for word in listed.split()}
    found = []
    for low, high in HANDS:
        kind = "" if low[0] == high[0] else "s" if low[1] == high[1] else "o"
        names = high + low, low + high, high[0] + low[0] + kind
        found.append(next((given[name] for name in names if name in given), 0.0))
    return found


@pytest.mark.parametrize(
    ("text", "listed"),
    [
        ("QQ+", "QQ KK AA"),
        ("AK", "AKs AKo"),
        ("ka, 9tS;jqO\n\t22,", "AKs AKo T9s QJo 22"),
        ("99-77 33 - 44", "99 88 77 44 33"),
        ("A5s\N{EN DASH}A3s, K2o-K3o", "A5s A4s A3s K3o K2o"),
        ("T9s-76s, 53-64", "T9s 98s 87s 76s 53s 53o 64s 64o"),
        ("KTo+, AJ+", "KTo KJo KQo AJs AJo AQs AQo AKs AKo"),
        ("JTs+", "JTs QJs KQs AKs"),
        ("1010, A10s, 109o, 10h9h", "TT ATs T9o Th9h"),
        ("AhKh, kdAS, A♠\ufe0fA♦, 7♧2♡", "AhKh AsKd AsAd 7c2h"),
        ("AhQh+, 9c8d-8c7d", "AhQh AhKh 9c8d 8c7d"),
        ("KQo:0.5, JJ: 33%, 22:.25, 33:1e-3", "KQo:0.5 JJ:0.33 22:0.25 33:0.001"),
        ("QQ+, KK:0, AsAh:0.5", "QQ AA AsAh:0.5"),
        ("AA:0.5, KK+", "KK AA"),
        ("\ufeffAA,[62.5]KK,QQ[/62.5],JJ", "AA KK:0.625 QQ:0.625 JJ"),
        (["AA", "KQs:0.5"], "AA KQs:0.5"),
        ({"KK+": 1, "AKs": "50%"}, "AA KK AKs:0.5"),
    ],
)
def test_a_range_has_the_hands_that_players_mean(text, listed):
    assert read_ranges((text, "all"), ())[0].tolist() == weights(listed)


@pytest.mark.parametrize("text", ["all", "Any two", "random", "100%", None, [True] * 1326])
def test_a_word_stands_for_every_hand(text):
    assert read_ranges((text, "all:0.5"), ()).tolist() == [[1] * 1326, [0.5] * 1326]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *(
            ({"ranges": ("AA", text)}, f"player 1's range.*{cause}")
            for text, cause in [
                ("KK, AAs", "'AAs' is an unknown hand: a pair"),
                ("AhAh", "has Ah twice"),
                ("A1s", "'A1s' is an unknown hand"),
                ("Ah Kh", "'Ah' is an unknown hand"),
                ("15%", "'15%' is an unknown hand"),
                ("AKs-", "'AKs-' is an unknown hand"),
                ("AKs-Q9s", "'AKs-Q9s' is no run"),
                ("AKs-A2o", "is no run"),
                ("AA-A2", "is no run"),
                ("KK:-0.5", "weight in 'KK:-0.5'"),
                ("KK:nan", "weight in 'KK:nan'"),
                ("KK:50", "weight in 'KK:50'"),
                ("KK:0,75", "'KK:0,75' may be a weight with a decimal comma"),
                ("", "is empty"),
                ("KK:0", "is empty"),
                ("KsKh, 9h8h", "empty: each of its hands has a card of the board"),
                ([1.0] * 1325, "has 1,325 weights"),
                ("0.5 " * 169, "has 169 weights"),
                ([-1] + [1] * 1325, "weight of 2s2h cannot be -1"),
                (np.full(1326, np.nan), "cannot be nan"),
                ([math.inf] * 1326, "cannot be inf"),
                (0.5, "neither text nor"),
            ]
        ),
        ({"ranges": "AA"}, "Give one for each player"),
        ({"ranges": np.ones(1326)}, "a list of 1,326"),
        ({"ranges": ("AhKh", "AhQh, KhQh")}, "can never meet"),
        ({"board": "Ks9hks"}, "has Ks twice"),
        ({"board": "Ks9h"}, "has 2 cards"),
        ({"board": "Ks9h5d2c7h8h"}, "has 6 cards"),
        ({"board": "Ks9h1d"}, "'1d' in the board"),
        ({"board": "Ks9h5d2"}, "'2' in the board"),
        ({"board": [1, 2, 3]}, "the board cannot be"),
        *(({"pot": pot}, "the pot") for pot in (0, -1, 5.5, math.nan, math.inf, True, "9", 2**31)),
        ({"stack": 0}, "the stack must be a positive number"),
        *(
            ({"bets": [0.5, size]}, "bets: .* is no bet")
            for size in (0, -1, math.nan, math.inf, True, "big", "0%", "2.5x", None, [1])
        ),
        ({"raises": {"turn": [1], "river": [0.0]}}, "raises: 0.0 is no bet"),
        ({"bets": {"turn": [1]}}, "no sizes for the river"),
        ({"bets": {"preflop": [1]}}, "'preflop' is no street"),
        ({"bets": [[1], [1], [1]]}, "sizes for 3 streets, but the game has the turn, river"),
        ({"stack": 10**9, "raises": [0.001]}, "raises are so small"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_name(changes, cause):
    with pytest.raises(hsvi.InputError, match=cause):
        game(**changes)


@pytest.mark.parametrize(
    "other",
    [
        lambda: game(
            board="9H, k♠ 5d | 2c",
            pot=100.0,
            stack=np.int64(300),
            ranges=np.array([weights("AA KK KsKd:0.2"), weights("22")]),
            bets={"flop": [9], "Turn": ["All In", "33 %", 0.33], "river": np.float32([0.33])},
            raises=[],
        ),
        lambda: game(
            board=["Ks", "9h", "5d", "2c"],
            ranges=weights("AA KK") + weights("22"),
            bets=[(0.33, "allin"), ["33/100"]],
            raises="none",
        ),
        "hsvi_holdem(board=Ks 9h 5d 2c,pot=100,stack=300,range0=KK AA,range1=22,"
        "bets=0.33 all-in|0.33,raises=)",
        "hsvi_holdem(board=Ks,9h,5d,2c, pot=100, stack=300, range0=KK, AA, range1=22-22, "
        "raises=[], bets=[[0.33, 'all-in'], [0.33]])",
    ],
)
def test_the_spellings_of_a_game_have_one_string_and_one_identity(other):
    loaded = load_game(other if isinstance(other, str) else other())[0]
    text = (
        "hsvi_holdem(bets=33% all-in|33%,board=Ks9h5d2c,pot=100,raises=none,range0=KK+,"
        "range1=22:1,stack=300)"
    )
    assert str(loaded) == text
    assert identity.name_of(loaded) == identity.name_of(pyspiel.load_game(text))
    assert identity.is_built_in(loaded)


@pytest.mark.parametrize("seed", range(8))
def test_a_games_string_and_its_pickle_give_the_same_numbers(seed):
    generator = random.Random(seed)
    classes = [a + b + kind for a, b in itertools.combinations(RANKS[::-1], 2) for kind in "so"]
    classes += [2 * rank for rank in RANKS]
    coarse = " ".join(f"{name}:{generator.choice([0, 0.1, 1, 1])}" for name in classes)
    fine = [generator.random() ** 40 * 10 ** (seed % 2 * 200) for _ in HANDS]
    board = ["KsKhKd", "AsAhAdAc", "2s3s4s5s6s", "Ks9h5d"][seed // 2]
    made = hsvi.holdem(board, 7, 90, (weights(coarse), fine), [generator.random(), 1e-7, 1e22])
    is_live = [a not in board and b not in board for a, b in HANDS]
    for again in (pyspiel.load_game(str(made)), pickle.loads(pickle.dumps(made))):
        assert again.ranges.tolist() == (np.array([weights(coarse), fine]) * is_live).tolist()
        assert (again.betting.bets, str(again)) == (made.betting.bets, str(made))


def test_a_game_string_takes_numbers_for_texts_within_a_wrapper_too():
    text = "zerosum(game=hsvi_holdem(range0=22+,range1=76,bets=0.5,raises=1))"
    given = load_game(text)[0].get_parameters()["game"]
    inner = pyspiel.load_game(given.pop("name"), given).get_parameters()
    assert [inner[key] for key in ("range0", "range1", "bets", "raises")] == [
        *("22+:1", "76s 76o", "50%", "100%")
    ]
