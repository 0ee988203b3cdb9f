"""The generator of play-outs, on which the random checks and the matches are built."""

import random
from collections.abc import Callable, Iterator, Mapping

import pyspiel

from openspiel_hsvi.adapters.chance import random_outcome

# One action or chance outcome, or else an entry for each player, with `IDLE` if it does not act.
Actions = tuple[int, ...]
# The state before, the actions, and the state after.
Transition = tuple[pyspiel.State, Actions, pyspiel.State]


def in_place(state: pyspiel.State, actions: Actions) -> pyspiel.State:
    """Applies the actions to the state itself, and returns it."""
    if state.is_simultaneous_node():
        state.apply_actions(actions)
    else:
        state.apply_action(max(actions))
    return state


def in_copy(state: pyspiel.State, actions: Actions) -> pyspiel.State:
    """Applies the actions to a copy of the state, and returns that."""
    if state.is_simultaneous_node():
        return in_place(state.clone(), actions)
    return state.child(max(actions))


def transitions(
    state: pyspiel.State,
    choose: Callable[[pyspiel.State], Actions],
    apply: Callable[[pyspiel.State, Actions], pyspiel.State] = in_copy,
) -> Iterator[Transition]:
    """Plays from a state until the game ends, or `choose` gives no action.

    `choose` is asked at chance nodes too, and only when the next transition is wanted. By default
    the caller may keep the states. With `in_place` they are all one object, which is faster.
    """
    while not state.is_terminal() and (actions := choose(state)):
        before, state = state, apply(state, actions)
        yield before, actions, state


def draw(chances: Mapping[int, float], generator: random.Random) -> int:
    return generator.choices(list(chances), list(chances.values()))[0]


def play_out(
    game: pyspiel.Game, choose: Callable[[pyspiel.State, int], int], generator: random.Random
) -> pyspiel.State:
    """Plays one game and returns its end. `choose` gives a player's action."""

    def actions(state: pyspiel.State) -> Actions:
        if state.is_chance_node():
            return (random_outcome(state, generator),)
        if state.is_simultaneous_node():
            return choose(state, 0), choose(state, 1)
        return (choose(state, state.current_player()),)

    state = game.new_initial_state()
    for _ in transitions(state, actions, in_place):
        pass
    return state
