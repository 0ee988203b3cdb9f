"""Random play: chance moves, and the play-outs on which the checks and the matches are built."""

import random
from collections.abc import Callable, Iterator, Mapping

import pyspiel

from openspiel_hsvi.adapters.hooks import VastDeal, vast_deal_of

# One action or chance outcome, or else an entry for each player, with `IDLE` if it does not act.
Actions = tuple[int, ...]
# The state before, the actions, and the state after.
Transition = tuple[pyspiel.State, Actions, pyspiel.State]


def vast_deal_at(state: pyspiel.State) -> VastDeal | None:
    """The game's vast deal, if the state is about to make it."""
    return vast_deal_of(state.get_game()) if state.move_number() == 0 else None


def outcomes_of(state: pyspiel.State) -> list[tuple[int, float]]:
    """A chance node's outcomes with their probabilities. Those of probability 0 may be missing."""
    deal = vast_deal_at(state)
    return state.chance_outcomes() if deal is None else deal.deals()


def random_outcome(state: pyspiel.State, generator: random.Random) -> int:
    if (deal := vast_deal_at(state)) is not None:
        return deal.draw(generator)
    actions, chances = zip(*state.chance_outcomes(), strict=True)
    return generator.choices(actions, chances)[0]


def is_legal(state: pyspiel.State, action: int) -> bool:
    """Whether the action is legal at a chance node, or at one where a single player acts."""
    deal = vast_deal_at(state)
    return action in state.legal_actions() if deal is None else deal.is_deal(action)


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
