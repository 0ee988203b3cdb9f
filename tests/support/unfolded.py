"""Small instances of every factoring, and networks to measure on them."""

import random

import numpy as np

from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import RESPONSES, FormRequest

POKER = "universal_poker(numRanks=3,numSuits=2,stack=700 500)"
LIMIT_POKER = "universal_poker(betting=limit,numRanks=3,numSuits=2,numHoleCards=2,maxRaises=1 1)"
BATTLESHIP = (
    "battleship(board_width=3,board_height=1,ship_sizes=[1;2],ship_values=[1;2],num_shots=3)"
)
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True)"
DICE = "liars_dice(numdice=2,dice_sides=2)"
LIARS_POKER = "python_liars_poker(hand_length=1,num_digits=2)"
ENDGAME = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=4,blind=500 500,firstPlayer=2 1 1 1,"
    "numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,stack=2000 2000,"
    "bettingAbstraction=fcpa,potSize=1000,boardCards={},handReaches={})"
)


def endgame(board, num_hands=1326, seed=0):
    """Each player's range has so many random hands."""
    generator, reaches = random.Random(seed), []
    for _ in range(2):
        held = set(generator.sample(range(1326), num_hands))
        reaches += [round(generator.uniform(0.1, 1), 3) * (hand in held) for hand in range(1326)]
    return ENDGAME.format(board, " ".join(map(str, reaches)))


def unfolded(game, factoring="built-in", **options):
    problem = open_problem(GameSpec(game, factoring=factoring, **options), Purpose.ITERATE)
    return choose_sequences(
        problem, Purpose.ITERATE, FormRequest(problem.name, RESPONSES, Budget())
    )


def network(seed, sparsity=0.0):
    """A function of the whole tensor. It drops about that share of the actions."""

    def play(player, tensors, legal):
        generator = np.random.default_rng([seed, player])
        matrix = generator.normal(size=(tensors.shape[1], legal.shape[1]))
        scores = 0.5 + 0.5 * np.sin(np.cbrt(tensors.astype(np.float64)) @ matrix + matrix[0])
        scores = legal * (scores + 0.01)
        scores *= (scores > sparsity) | (scores == scores.max(axis=1, keepdims=True))
        return scores / scores.sum(axis=1, keepdims=True)

    return play
