"""Markov games whose values grow with the horizon, and the clocks of timed games."""

from fractions import Fraction

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.factoring.builtin import Clock

REWARDS = [[[3, -1], [-1, 1]], [[0, 2], [1, -2]]]
FIRST, SECOND = Fraction(1, 3), Fraction(2, 5)  # the values of the two matrices
STEPS = 10**6


def assert_converges_to(value, moves, steps, rewards=REWARDS, **options):
    """`moves` has each state's next states, whatever is played."""
    transitions = np.broadcast_to(np.array(moves)[:, None, None], (len(moves), 2, 2, len(moves)))
    result = hsvi.solve(hsvi.POSG.markov_game(transitions, rewards, 0), horizon=steps, **options)
    assert result.converged
    assert all(Fraction(own.lower_bound) <= value <= own.upper_bound for own in result.history)


@pytest.mark.parametrize(
    ("moves", "value"),
    [
        ([[1, 0], [0, 1]], STEPS * FIRST),
        pytest.param([[0, 1], [1, 0]], STEPS * (FIRST + SECOND) / 2, marks=pytest.mark.long),
        pytest.param(
            [[0.5, 0.5]] * 2, FIRST + (STEPS - 1) * (FIRST + SECOND) / 2, marks=pytest.mark.long
        ),
    ],
    ids=["staying", "alternating", "mixing"],
)
def test_a_million_steps(moves, value):
    assert_converges_to(value, moves, STEPS)


def test_a_start_that_leads_to_a_winning_and_a_losing_state():
    rewards = [REWARDS[1], REWARDS[0], -np.transpose(REWARDS[0])]
    moves = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    assert_converges_to(SECOND, moves, 10**4, rewards, epsilon=1e-7)


def test_the_action_of_a_player_decides_the_next_state():
    transitions = np.broadcast_to(np.eye(2)[:, None], (2, 2, 2, 2))
    game = hsvi.POSG.markov_game(transitions, REWARDS, start=0)
    near, far = (hsvi.solve(game, horizon=steps, epsilon=1e-8) for steps in (100, 2100))
    # In the long run a step is worth 7/19.
    assert far.converged
    assert far.lower_bound - near.lower_bound == pytest.approx(2000 * 7 / 19, abs=2e-8)


@pytest.mark.parametrize("name", ["oshi_zumo", "markov_soccer", "laser_tag"])
def test_a_clock_does_not_go_by_the_move_number(name, monkeypatch):
    monkeypatch.setattr(pyspiel.State, "move_number", lambda _: 99)
    state = pyspiel.load_game(name).new_initial_state()
    for step in range(4):
        while state.is_chance_node():
            state.apply_action(state.legal_actions()[0])
        assert Clock(10).elapsed(state) == step
        state.apply_actions([state.legal_actions(player)[1] for player in (0, 1)])
