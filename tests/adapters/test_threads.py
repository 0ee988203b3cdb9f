"""A policy gives the same answers from any number of threads."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import cut_strategy
from tests.support import oracles


@pytest.fixture
def restless():
    """Threads switch as often as they can."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


def decisions(policy, count):
    """Along play in which player 1 follows the policy, so that it has an answer of its own."""
    generator, states = random.Random(0), []
    while len(states) < count:
        state = oracles.turn_based(policy.game).new_initial_state()
        while not state.is_terminal() and len(state.history()) < 30:
            actions = state.legal_actions()
            if not state.is_chance_node():
                states.append(state.clone())
            if state.current_player() == 1:
                actions = [a for a, p in policy.action_probabilities(state).items() if p > 0]
            state.apply_action(generator.choice(actions))
    return states


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "options", "count"),
    [
        ("hsvi_pursuit_evasion(width=4,endless=True)", {"epsilon": 3}, 3000),
        ("hsvi_mabc(horizon=4)", {}, 1000),
        ("hsvi_mabc(horizon=3)", {"method": "omg-hsvi"}, 200),
        ("hsvi_mabc(horizon=3)", {"method": "cfr+"}, 200),
        ("leduc_poker", {"epsilon": 0.5}, 200),
        ("liars_dice(dice_sides=3)", {"factoring": "built-in"}, 200),
        ("markov_soccer(horizon=4)", {}, 200),
    ],
)
def test_threads_get_the_answers_of_one(monkeypatch, restless, game, options, count):
    monkeypatch.setattr(cut_strategy, "_MAX_REMEMBERED", 8)
    shared, alone = (
        hsvi.solve(game, **options).policy for _ in range(2)
    )  # Neither has been asked.
    states = decisions(alone, count)
    with ThreadPoolExecutor(4) as pool:
        parts = [states[k::4] for k in range(4)]
        found = list(pool.map(lambda own: list(map(shared.action_probabilities, own)), parts))
    assert found == [list(map(alone.action_probabilities, own)) for own in parts]
