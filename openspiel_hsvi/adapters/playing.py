"""Playing one game to its end."""

import random
from collections.abc import Callable, Mapping

import pyspiel

from openspiel_hsvi.adapters.chance import random_outcome


def draw(chances: Mapping[int, float], generator: random.Random) -> int:
    return generator.choices(list(chances), list(chances.values()))[0]


def play_out(
    game: pyspiel.Game, choose: Callable[[pyspiel.State, int], int], generator: random.Random
) -> pyspiel.State:
    """The terminal state. `choose` gives a player's action, and the generator those of chance."""
    state = game.new_initial_state()
    while not state.is_terminal():
        if state.is_chance_node():
            state.apply_action(random_outcome(state, generator))
        elif state.is_simultaneous_node():
            state.apply_actions([choose(state, 0), choose(state, 1)])
        else:
            state.apply_action(choose(state, state.current_player()))
    return state
