"""The generator of play-outs, and the moves of a factored game that are built on it."""

import itertools
import random

import pyspiel
import pytest

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame
from openspiel_hsvi.adapters.playing import transitions
from openspiel_hsvi.runtime.budget import Budget
from tests.support.factored import ByTable


def random_moves(name, max_moves=None):
    game = FactoredGame(pyspiel.load_game(name), name, ByTable(), False)
    moves = game.random_moves(random.Random(0), Budget(), max_moves)
    return game, list(itertools.islice(moves, 40))


def test_the_states_of_a_play_out_may_be_kept():
    start = pyspiel.load_game("kuhn_poker").new_initial_state()
    played = list(transitions(start, lambda state: (state.legal_actions()[0],)))
    assert [before.history() for before, _, _ in played] == [[], [0], [0, 1], [0, 1, 0]]
    assert played[-1][-1].is_terminal()


@pytest.mark.parametrize("name", ["leduc_poker", "goofspiel(num_cards=4)", "tic_tac_toe"])
def test_random_moves_are_those_that_a_replay_of_their_history_gives(name):
    game, moves = random_moves(name)
    assert sum(after.is_terminal() for *_, after in moves) > 1
    for before, joint, chance, after in moves:
        if not after.is_terminal():
            *_, (earlier, *actions, _) = game.replay(after)
            assert (earlier.history(), actions) == (before.history(), [joint, chance])


def test_a_long_game_is_broken_off():
    _, moves = random_moves("tic_tac_toe", max_moves=4)
    assert [joint == OPENING for _, joint, _, _ in moves] == [True, False, False, False] * 10
