"""One state for each information state of a game, for OpenSpiel's `TabularPolicy`."""

import pyspiel

from openspiel_hsvi.runtime.budget import Budget


def first_states(game: pyspiel.Game, budget: Budget) -> dict[str, pyspiel.State]:
    """The states of a turn-based game that get a table's rows, by their histories.

    `TabularPolicy` would hold every state of the game, to take the first of each information state
    in the order of the histories. Given only those, it has the same rows in the same order.
    """
    firsts: dict[tuple[int, str], tuple[str, pyspiel.State]] = {}
    stack = list[tuple[pyspiel.State, list[int]]]()

    def enter(state: pyspiel.State) -> None:
        if (player := state.current_player()) >= 0:
            key, history = (player, state.information_state_string(player)), state.history_str()
            if key not in firsts or history < firsts[key][0]:
                firsts[key] = history, state
        if player != pyspiel.PlayerId.TERMINAL:
            stack.append((state, state.legal_actions()))

    enter(game.new_initial_state())
    while stack:
        budget.poll()
        state, actions = stack[-1]
        if actions:
            enter(state.child(actions.pop()))
        else:
            stack.pop()
    return dict(firsts.values())
