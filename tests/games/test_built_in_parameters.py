"""Each built-in factoring agrees with the walk, at random parameters that include odd ones."""

import random
import zlib

import pytest
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.hooks import built_in, has_phantom_form
from openspiel_hsvi.adapters.information import has_strings

MOST_HISTORIES = 30_000
BOOL = True, False


def poker(draw):
    rounds, ranks, suits = draw.randint(1, 3), draw.randint(2, 7), draw.randint(1, 3)

    def listed(count, choices):
        """Lists may be longer than the rounds or the players, and have extra spaces."""
        return " ".join(str(draw.choice(choices)) for _ in range(count + draw.randint(0, 2)))

    parameters = {
        "betting": draw.choice(["limit", "nolimit"]),
        "bettingAbstraction": draw.choice(["fc", "fcpa", "fcpa", "fchpa", "fullgame"]),
        "numRounds": rounds,
        "numRanks": ranks,
        "numSuits": suits,
        "numHoleCards": draw.choice([1, 1, 2]),
        "numBoardCards": listed(max(rounds, 2), [0, 0, 1, 1, 2, 3]),
        "blind": listed(2, [1, 2]),
        "stack": listed(2, [2, 3, 5]),
        "raiseSize": listed(max(rounds, 2), [1, 3]),
        "maxRaises": listed(max(rounds, 2), [0, 1, 1, 2]),
        "firstPlayer": listed(max(rounds, 2), [1, 2]),
        "potSize": draw.choice([0, 0, 2, 4]),
    }
    deck = [rank + suit for rank in "2345678"[:ranks] for suit in "cdh"[:suits]]
    board = draw.sample(deck, min(draw.choice([0, 0, 1, 2, 4]), len(deck)))
    return parameters | ({"boardCards": "".join(board)} if board else {})


def battleship(draw):
    sizes = [draw.randint(1, 2) for _ in range(draw.randint(1, 2))]
    values = [draw.choice([1, 2.5, 0]) for _ in sizes]
    return {
        "board_width": draw.randint(1, 3),
        "board_height": draw.randint(1, 2),
        "ship_sizes": f"[{';'.join(map(str, sizes))}]",
        "ship_values": f"[{';'.join(map(str, values))}]",
        "num_shots": draw.randint(1, 3),
        "allow_repeated_shots": draw.choice(BOOL),
    }


def among(**choices):
    return lambda draw: {name: draw.choice(values) for name, values in choices.items()}


PARAMETERS = {
    "universal_poker": poker,
    "battleship": battleship,
    "liars_dice": among(
        numdice=[1, 1, 2], dice_sides=[1, 2, 3], bidding_rule=["reset-face", "reset-quantity"]
    ),
    "leduc_poker": among(starting_player=[0, 1], suit_isomorphism=BOOL),
    "repeated_leduc_poker": among(num_hands=[1], suit_isomorphism=BOOL),
    "python_liars_poker": among(hand_length=[1], num_digits=[2]),
    "goofspiel": among(
        num_cards=[1, 2, 3, 4],
        num_turns=[-1, -1, 1, 2, 3],
        imp_info=BOOL,
        egocentric=BOOL,
        points_order=["random", "ascending", "descending"],
        returns_type=["win_loss", "point_difference"],
    ),
    "oshi_zumo": among(
        coins=[0, 1, 3, 4], size=[0, 1, 2], horizon=[0, 1, 2, 4], min_bid=[0, 1, 2], alesia=BOOL
    ),
    "markov_soccer": among(horizon=[0, 1, 2, 3], grid=["AOB", "A.\nOB", ".O.\nA.B\n.O."]),
    "pig": among(winscore=[1, 2, 4], diceoutcomes=[1, 2, 3], horizon=[0, 1, 3, 5], piglet=BOOL),
    "laser_tag": among(zero_sum=[True], horizon=[1, 2], grid=["S.S", "SS", "S*\n.S"]),
    "nim": among(pile_sizes=["1;1", "0;3", "2;2;1", "1;0;2"], is_misere=BOOL),
    "connect_four": among(rows=[1, 2, 3], columns=[1, 2, 3], x_in_row=[1, 2, 3]),
    "dark_hex": among(num_rows=[2], num_cols=[2], board_size=[2, 5], gameversion=["adh"]),
}


class Skewed(policy_lib.Policy):
    """A fixed mixed strategy that goes by what the player knows."""

    def action_probabilities(self, state, player_id=None):
        player = state.current_player() if player_id is None else player_id
        known = state.information_state_string if has_strings(self.game) else None
        text = (known or state.observation_string)(player)
        odds = {a: 1 + zlib.crc32(f"{a} {text}".encode()) % 7 for a in state.legal_actions(player)}
        return {action: odd / sum(odds.values()) for action, odd in odds.items()}


def walked_game(name, seed):
    """The first drawn game that is taken and can be walked, its policy, and that one's measures."""
    draw = random.Random(f"{name} {seed}")
    while True:
        text = ",".join(f"{key}={value}" for key, value in PARAMETERS[name](draw).items())
        try:
            game = hsvi.to_openspiel(f"{name}({text})")
            if built_in(game) is None and not has_phantom_form(game):
                continue
            policy, options = Skewed(game, [0, 1]), {"restore_recall": True, "literal": True}
            walked = hsvi.evaluate(
                game, policy, factoring=None, max_histories=MOST_HISTORIES, **options
            )
        except hsvi.InputError:
            continue
        return game, policy, walked, options


def cases():
    counts = {"universal_poker": 150, "repeated_leduc_poker": 1, "leduc_poker": 3, "battleship": 4}
    for name in PARAMETERS:
        for seed in range(counts.get(name, 8)):
            is_quick = name == "universal_poker" and seed in (1, 2)
            yield pytest.param(name, seed, marks=[] if is_quick else [pytest.mark.long])


@pytest.mark.parametrize(("name", "seed"), list(cases()))
def test_a_factoring_gives_what_the_walk_does(name, seed):
    game, policy, walked, options = walked_game(name, seed)
    try:
        factored = hsvi.evaluate(game, policy, factoring="built-in", **options)
    except hsvi.InputError as refusal:
        if "make the same bet" in str(refusal):
            return
        raise
    assert factored.value == pytest.approx(walked.value, abs=1e-9)
    assert factored.best_response_values == pytest.approx(walked.best_response_values, abs=1e-9)
    method = "dcfr+" if has_phantom_form(game) else "hsvi"
    result = hsvi.solve(game, method, 0.05, factoring="built-in", **options)
    achieved = hsvi.evaluate(game, result.policy, factoring=None).best_response_values
    assert achieved[0] <= result.upper_bound + 1e-9
    assert -achieved[1] >= result.lower_bound - 1e-9
