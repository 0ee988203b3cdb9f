"""A solver of matrix games for kernels, to which the maximiser's options can be added.

The minimiser knows a state, which is drawn from a belief:

    minimise over y   the largest of  options[j] . y
    subject to        y >= 0, and the moves of each state s sum to belief[s]

The first option's best move in each state takes what the others leave. The variables are those
others, and by how much the value exceeds the first option's. So the costs are not negative.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.lp.pivoting import jitter
from openspiel_hsvi.lp.tableau import Tableau, new_tableau, optimise, tableau_size
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, embedded, inlined

_PERTURBATION = 1e-12


class Minimax(NamedTuple):
    """The game as an LP. A *move* is an action of the minimiser in one state."""

    tableau: Tableau  # with a constraint for each state, and for each option after the first
    starts: Ints  # of each state's moves
    belief: Floats
    first: Floats  # (moves,) the first option
    variables: Ints  # (moves,) each one's variable, or -1 for a state's reference move
    references: Ints  # (states,)


@inlined
def new_minimax(starts: Ints, belief: Floats, room: int) -> Minimax:
    """An empty game with room for `room` options."""
    num_states, num_moves = len(belief), starts[len(belief)]
    size, width = num_moves - num_states + 1, num_states + room - 1
    numbers, tight = np.empty(tableau_size(size, width)), np.empty(size, np.int64)
    variables, references = np.empty(num_moves, np.int64), np.empty(num_states, np.int64)
    tableau = new_tableau(size, width, numbers, tight)
    return Minimax(tableau, starts, belief, np.empty(num_moves), variables, references)


@embedded
def _set_first(game: Minimax, option: Floats) -> None:
    """Writes option 0, which fixes each state's reference move and the costs."""
    tableau, starts, belief, first, variables, references = game
    size, num_states = len(tableau.point), len(belief)
    for move in range(len(first)):
        first[move] = option[move]
    for i in range(size):
        for s in range(num_states):
            tableau.rows[i, s] = 0.0
    count = 0
    for s in range(num_states):
        best = starts[s]
        for move in range(starts[s], starts[s + 1]):
            if first[move] < first[best]:
                best = move
        references[s], variables[best], tableau.constants[s] = best, -1, belief[s]
        for move in range(starts[s], starts[s + 1]):
            if move != best:
                variables[move], tableau.rows[count, s] = count, -1.0
                tableau.duals[count] = first[move] - first[best] + _PERTURBATION * jitter(count)
                count += 1
    tableau.duals[count] = 1.0


@embedded
def set_option(game: Minimax, index: int, option: Floats) -> None:
    """Writes option `index`, which has no weight at present. Option 0 comes first, and once."""
    if index == 0:
        _set_first(game, option)
        return
    tableau, starts, belief, first, variables, references = game
    j, constant = len(belief) + index - 1, 0.0
    for s in range(len(belief)):
        base = first[references[s]] - option[references[s]]
        constant += belief[s] * base
        for move in range(starts[s], starts[s + 1]):
            if variables[move] >= 0:
                tableau.rows[variables[move], j] = first[move] - option[move] - base
    tableau.rows[len(tableau.point) - 1, j], tableau.constants[j] = 1.0, constant


@embedded
def solve_minimax(game: Minimax, count: int, fuel: Floats, plan: Floats) -> float:
    """Solves the game with its first `count` options, and returns the value.

    `plan` gets the minimiser's y, which is feasible however inexact the solve was.
    """
    tableau, starts, belief, first, variables, references = game
    optimise(tableau, len(belief) + count - 1, np.inf, fuel)
    value = tableau.point[len(tableau.point) - 1]
    for s in range(len(belief)):
        total = 0.0
        for move in range(starts[s], starts[s + 1]):
            level = tableau.point[variables[move]] if variables[move] >= 0 else 0.0
            plan[move] = level if level > 0 else 0.0
            total += plan[move]
        plan[references[s]] = max(belief[s] - total, 0.0)
        for move in range(starts[s], starts[s + 1]):
            if total > belief[s]:
                plan[move] *= belief[s] / total
            value += first[move] * plan[move]
    return value


@borrowing
def maximiser(game: Minimax, weights: Floats) -> None:
    """Writes the maximiser's distribution over the options. Each tight one has some weight."""
    tableau, num_states, total = game.tableau, len(game.belief), 0.0
    for j in range(len(weights)):
        weights[j] = 0.0
    for k in range(len(tableau.tight)):
        j = tableau.tight[k]
        if j >= num_states or j == -len(tableau.tight):
            weight = tableau.duals[k] if tableau.duals[k] > 0 else 1e-300
            weights[max(j - num_states + 1, 0)] += weight
            total += weight
    if total == 0:
        weights[0] = total = 1.0
    for j in range(len(weights)):
        weights[j] /= total
