"""The backup of a Markov game's state: a matrix game for each bound.

    conceded[p](s) = min over p's rules, max over the opponent's actions, of
                     p's expected loss + the sum over s' of P(s') conceded[p](s')

A matrix lies row by row, with a row for each choice of player 0. A pair of `plans` is a weight for
each row and then for each column: the player's safest rule, and the opponent's optimistic one.
"""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.markov.backup import commit
from openspiel_hsvi.models.markov import COLUMNS, END, FIRST, REWARD, ROWS, Table
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.compiled import borrowing, subkernel

# An LP that cannot pause stops after so many multiplications. Its rule is rated as it then is.
_MOST_WORK = 5e8


@borrowing
def fill(table: Table, state: int, conceded: Floats, matrices: Floats) -> float:
    """Writes what each player loses by each joint action. Returns the size of the largest term."""
    for place in range(table.states[state, ROWS] * table.states[state, COLUMNS]):
        matrices[0, place] = matrices[1, place] = 0.0
    scale = 0.0
    # Unsigned indices spare the test for negative ones.
    for k in range(np.uint64(table.states[state, FIRST]), np.uint64(table.states[state, END])):
        joint, weight, first, second = np.uint32(table.joints[k]), table.weights[k], -1.0, 1.0
        if table.targets[k] == REWARD:
            size = abs(weight) + abs(matrices[0, joint])
        else:
            target = np.uint32(table.targets[k])
            first, second = conceded[target, 0], conceded[target, 1]
            size = max(abs(first), abs(second))
        if size > scale:
            scale = size
        matrices[0, joint] += weight * first
        matrices[1, joint] += weight * second
    return scale


@borrowing
def fill_gains(table: Table, state: int, conceded: Floats, matrices: Floats, lost: Floats) -> float:
    """`fill`, less the state's own bounds, so that the entries stay small while the bounds grow.

    An entry is loss + sum of P(s') (conceded(s') - conceded(s)) - (1 - sum of P(s')) conceded(s).
    The last sum nearly cancels, so `lost` collects its rounding errors (Knuth's two-sum).
    """
    size = table.states[state, ROWS] * table.states[state, COLUMNS]
    first, end = table.states[state, FIRST], table.states[state, END]
    for place in range(size):
        matrices[0, place], lost[place] = -1.0, 0.0
    for k in range(first, end):
        if table.targets[k] != REWARD:
            joint, weight = table.joints[k], table.weights[k]
            before = matrices[0, joint]
            matrices[0, joint] = after = before + weight
            added = after - before
            lost[joint] += (before - (after - added)) + (weight - added)
    scale = 0.0
    for place in range(size):
        excess = matrices[0, place] + lost[place]
        for player in range(2):
            matrices[player, place] = excess * conceded[state, player]
            scale = max(scale, abs(matrices[player, place]))
    for k in range(first, end):
        for player in range(2):
            term = (2.0 * player - 1.0) * table.weights[k]
            if table.targets[k] != REWARD:
                gain = conceded[table.targets[k], player] - conceded[state, player]
                term = table.weights[k] * gain
            matrices[player, table.joints[k]] += term
            scale = max(scale, abs(term), abs(matrices[player, table.joints[k]]))
    return scale


@borrowing
def rated(matrix: Floats, rows: int, player: int, plans: Floats, sums: Floats) -> tuple:
    """The most that the player's rule concedes, and the least that any does to the other plan."""
    columns = len(plans) - rows
    for k in range(len(plans)):
        sums[k] = 0.0
    for i in range(rows):
        if plans[i] > 0:
            for j in range(columns):
                sums[rows + j] += plans[i] * matrix[i * columns + j]
    for j in range(columns):
        if plans[rows + j] > 0:
            for i in range(rows):
                sums[i] += plans[rows + j] * matrix[i * columns + j]
    most, least = -np.inf, np.inf
    for k in range(len(plans)):
        if (k >= rows) == (player == 0):
            most = max(most, sums[k])
        else:
            least = min(least, sums[k])
    return most, least


@borrowing
def saddle(matrix: Floats, rows: int, player: int, plans: Floats) -> tuple:
    """Writes the best pure plans, and returns what `rated` would."""
    columns, sign = len(plans) - rows, 1.0 - 2.0 * player
    # With this sign the rows minimise. Until the end, `plans` holds each column's least entry.
    for j in range(columns):
        plans[rows + j] = np.inf
    row, minimax = 0, np.inf
    for i in range(rows):
        plans[i], most = 0.0, -np.inf
        for j in range(columns):
            entry = sign * matrix[i * columns + j]
            most, plans[rows + j] = max(most, entry), min(plans[rows + j], entry)
        if most < minimax:
            row, minimax = i, most
    column, maximin = 0, -np.inf
    for j in range(columns):
        if plans[rows + j] > maximin:
            column, maximin = j, plans[rows + j]
        plans[rows + j] = 0.0
    plans[row] = plans[rows + column] = 1.0
    return (-maximin, -minimax) if player else (minimax, maximin)


@subkernel
def mixed(matrix: Floats, rows: int, player: int, plans: Floats, scale: float) -> float:
    """Writes the plans of the LP, and returns what the player's concedes."""
    columns = len(plans) - rows
    first, second, no_pauses = plans[:rows], plans[rows:], plans[:0]
    payoffs = np.empty((rows, columns) if player else (columns, rows))
    for i in range(rows):
        for j in range(columns):
            if player:
                payoffs[i, j] = matrix[i * columns + j] / scale
            else:
                payoffs[j, i] = matrix[i * columns + j] / scale
    rule, response = (second, first) if player else (first, second)
    return scale * commit(payoffs, rule, response, no_pauses, _MOST_WORK)
