"""The backup of a Markov game's state: a matrix game for each bound.

    conceded[p](s) = min over p's rules, max over the opponent's actions, of
                     p's expected loss + the sum over s' of P(s') conceded[p](s')

A matrix lies row by row, with a row for each choice of player 0. A pair of `plans` is a weight for
each row and then for each column: the player's safest rule, and the opponent's optimistic one.

The searches' kernels back up most states themselves. They leave two kinds to Python: a large state,
whose LPs pause for the budget (`solve_state`), and one with penalties (`solve_beside_penalties`).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.lp.minimax import maximiser, new_minimax, set_option, solve_minimax
from openspiel_hsvi.lp.tableau import Tableau
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.dynamics import Expansion
from openspiel_hsvi.models.markov import COLUMNS, END, FIRST, REWARD, ROWS, MarkovTable
from openspiel_hsvi.runtime.arrays import Floats, Ints, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel, subkernel

# An LP that cannot pause stops after so many multiplications. Its rule is valued as it then is.
_MOST_WORK = 5e8

# What a computed value may be off by, for each of its terms, in units of the largest.
ROUNDING = 4 * np.finfo(np.float64).eps
# A matrix game with more actions than this pauses for the budget, after so many multiplications or
# pivots, whichever is more.
PAUSING_ACTIONS = 200
_WORK_PER_PAUSE, _PIVOTS_PER_PAUSE = 5e7, 20
_NO_PAUSES = np.zeros((2, 0))
_FRESH, _PAUSED, _SOLVED = 0.0, 1.0, 2.0


@borrowing
def fill(table: MarkovTable, state: int, conceded: Floats, matrices: Floats) -> float:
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
def fill_gains(
    table: MarkovTable, state: int, conceded: Floats, matrices: Floats, lost: Floats
) -> float:
    """Writes the matrices of `fill` less the state's bounds, so they stay small as bounds grow.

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
def rate_plans(matrix: Floats, rows: int, player: int, plans: Floats, sums: Floats) -> tuple:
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
def best_pure_plans(matrix: Floats, rows: int, player: int, plans: Floats) -> tuple:
    """Writes the best pure plans, and returns what `rate_plans` would."""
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
def best_mixed_plans(matrix: Floats, rows: int, player: int, plans: Floats, scale: float) -> float:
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
    return scale * _solve_matrix_game(payoffs, rule, response, no_pauses, _MOST_WORK)


class StateSolution(NamedTuple):
    """Both bounds' solutions of one state."""

    values: Sequence[float]  # what each player concedes
    rules: Sequence[Floats]
    gaps: Floats  # (outcomes,) each one's share of the gap under the optimistic rules


def solve_state(
    steps: Expansion, conceded: tuple[Floats, ...], budget: Budget, is_hurried: bool
) -> StateSolution:
    """Backs up one state. Large LPs pause for the budget, and stop there if `is_hurried`."""
    rewards, joints, later, chances, _ = steps
    rows, columns = rewards.shape
    paused, fuel, rounds = _NO_PAUSES, np.inf, 1
    if rows + columns > PAUSING_ACTIONS and min(rows, columns) > 1:
        size = max(rows, columns)
        if not is_hurried:
            budget.reserve(32 * (size * size + rows * columns))
            rounds = 3 + size  # These allow all the pivots of a solve without pauses.
        paused = np.zeros((2, 1 + size * (size + 3)))
        fuel = max(_WORK_PER_PAUSE, _PIVOTS_PER_PAUSE * 3.0 * size * (size + 1))
    while True:
        rules, gaps = (np.empty(rows), np.empty(columns)), np.empty(len(joints))
        values = _back_up(rewards, joints, later, chances, conceded, rules, gaps, paused, fuel)
        if (rounds := rounds - 1) == 0 or _PAUSED not in paused[:, 0]:
            return StateSolution(values, rules, gaps)
        budget.check()


def solve_beside_penalties(
    steps: Expansion, conceded: tuple[Floats, ...], solve: Callable[..., StateSolution]
) -> StateSolution | None:
    """Backs up one state on clipped payoffs, or gives None if none dwarfs those of cautious play.

    Each rule then loses the actions that risk a clipped loss, and is valued on the true payoffs.
    """
    rewards, joints, later, chances, _ = steps
    terms = [chances * bound[later] for bound in conceded]
    # What each player loses, and the size of the terms, by its action and then the opponent's.
    losses, sizes = [], []
    for player, sign in enumerate((-1, 1)):
        sums = (sum_by(joints, t, rewards.size) for t in (terms[player], np.abs(terms[player])))
        loss, size = (total.reshape(rewards.shape) for total in sums)
        losses.append((loss + sign * rewards).swapaxes(0, player))
        sizes.append((size + np.abs(rewards)).swapaxes(0, player))
    clip = PENALTY_RATIO * max(1.0, *(abs(loss.max(axis=1).min()) for loss in losses))
    if max(size.max() for size in sizes) <= clip:
        return None
    # Each joint action leads to a state of its own, which holds its clipped losses.
    each = np.arange(rewards.size)
    clipped = tuple(m.swapaxes(0, p).clip(-clip, clip).ravel() for p, m in enumerate(losses))
    found = solve(
        Expansion(0 * rewards, each, each, np.ones(len(each)), steps.observations), clipped
    )
    values, rules = [], []
    for loss, size, rule in zip(losses, sizes, found.rules, strict=True):
        worst = loss + ROUNDING * (sum(rewards.shape) + len(joints)) * size
        safe = rule * (loss.max(axis=1) <= clip)
        options = [weights / weights.sum() for weights in (rule, safe) if weights.sum() > 0]
        rules.append(min(options, key=lambda option: (option @ worst).max()))
        values.append(float((rules[-1] @ worst).max()))
    return StateSolution(values, rules, (found.gaps[joints] != 0) * (terms[0] + terms[1]))


@kernel
def _back_up(
    rewards: Floats,
    joints: Ints,
    next_states: Ints,
    probabilities: Floats,
    conceded: tuple[Floats, ...],
    rules: tuple[Floats, ...],
    gaps: Floats,
    paused: Floats,
    fuel: float,
) -> tuple[float, float]:
    """Writes each player's safest rule, and returns what those concede.

    Each player's LP gets so much `fuel`, and goes on from its row of `paused` if that has room.
    """
    (rows, columns), (conceded_0, conceded_1), (rule_0, rule_1) = rewards.shape, conceded, rules
    scale = 0.0
    for reward in rewards.flat:
        scale = max(scale, abs(reward))
    for later in next_states:
        scale = max(scale, abs(conceded_0[later]), abs(conceded_1[later]))
    if scale == 0:  # Any rules will do, and nothing is rounded.
        rule_0[:], rule_1[:], gaps[:] = 1.0, 1.0, 0.0
        return 0.0, 0.0
    # A row of each matrix is an action of the opponent.
    against_0, against_1 = np.empty((columns, rows)), np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            against_0[j, i], against_1[i, j] = -rewards[i, j] / scale, rewards[i, j] / scale
    for k in range(len(joints)):
        i, j = joints[k] // columns, joints[k] % columns
        against_0[j, i] += probabilities[k] * conceded_0[next_states[k]] / scale
        against_1[i, j] += probabilities[k] * conceded_1[next_states[k]] / scale
    optimistic_0, optimistic_1 = np.empty(rows), np.empty(columns)
    first = _solve_matrix_game(against_0, rule_0, optimistic_1, paused[0], fuel)
    second = _solve_matrix_game(against_1, rule_1, optimistic_0, paused[1], fuel)
    for k in range(len(joints)):
        reach = (
            optimistic_0[joints[k] // columns]
            * optimistic_1[joints[k] % columns]
            * probabilities[k]
        )
        gaps[k] = reach * (conceded_0[next_states[k]] + conceded_1[next_states[k]])
    rounding = ROUNDING * (rows + columns + len(joints))
    return scale * (first + rounding), scale * (second + rounding)


@subkernel
def _solve_matrix_game(
    payoffs: Floats, rule: Floats, response: Floats, paused: Floats, work: float
) -> float:
    """Solves a matrix game. The value is a best response's, so it holds however inexact the LP."""
    if len(response) == 1:  # The tableau would take the square of the actions.
        best = 0
        for j in range(len(rule)):
            rule[j] = 0.0
            if payoffs[0, j] < payoffs[0, best]:
                best = j
        rule[best] = response[0] = 1.0
        return payoffs[0, best]
    starts, fuel = np.zeros(2, np.int64), np.ones(1)
    starts[1], fuel[0] = len(rule), work
    game = new_minimax(starts, np.ones(1), len(response))
    for i in range(len(response)):
        set_option(game, i, payoffs[i])
    if len(paused) and paused[0] != _FRESH:
        _swap(game.tableau, paused)
        fuel[0] = work if paused[0] == _PAUSED else 0.0
    is_solved = fuel[0] == 0
    solve_minimax(game, len(response), fuel, rule)
    maximiser(game, response)
    if len(paused):
        paused[0] = _SOLVED if is_solved or fuel[0] >= 0 else _PAUSED
        _swap(game.tableau, paused)
    most = -np.inf
    for i in range(len(response)):
        total = 0.0
        for j in range(len(rule)):
            total += payoffs[i, j] * rule[j]
        most = max(most, total)
    return most


@subkernel
def _swap(tableau: Tableau, paused: Floats) -> None:
    """Exchanges all that pivots change with `paused[1:]`."""
    size, directions = len(tableau.point), tableau.directions
    for i in range(size):
        row = paused[1 + i * (size + 3) :]
        for k in range(size):
            row[k], directions[i, k] = directions[i, k], row[k]
        row[size], tableau.point[i] = tableau.point[i], row[size]
        row[size + 1], tableau.duals[i] = tableau.duals[i], row[size + 1]
        row[size + 2], tableau.tight[i] = tableau.tight[i], int(row[size + 2])
