"""The stage LP of one bound of a one-sided game, by column generation.

Player 1 minimises, over its plan y, the most that a choice a of player 0 is worth:

    Q_a(y) = R_a . y + sum over the branches c of a of V_c(B_c y)

Each V_c is the largest of linear functions: alpha vectors, or tangents of the hull. So a choice
with one of those for each branch is an *option* in a matrix game. Options are added where y asks
for them, which keeps the LP as small as the belief's moves, however many successors there are.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import Alphas, best_alpha, lay_alpha
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.hull import TANGENT, Hull, Workspace, project
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import UPPER
from openspiel_hsvi.lp.minimax import maximiser, new_minimax, set_option, solve_minimax
from openspiel_hsvi.occupancy.from_model.blocks import Blocks, Support, arrivals, pull, push
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.compiled import borrowing, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# Every move has this weight at least, so that each state that it can lead to gets a value.
_TRACE = 1e-30
# An option is added if it is above the LP's value by this share of the tolerance, and by more than
# the LPs' perturbations.
_GAIN = 0.1
_NOISE = 1e-12
_MAX_ROUNDS = 200


@by_reference
class Context(NamedTuple):
    """Both bounds, and room to work in."""

    blocks: Blocks
    alphas: Alphas
    hull: Hull
    ports: Floats  # (2, most ports of a choice)
    places: Ints  # (most states of a block,)
    masses: Floats  # (the same,)
    work: Workspace


class Solution(NamedTuple):
    """Both players' strategies in one bound's stage game."""

    value: float  # the most that any choice gets against `plan`
    plan: Floats  # over the support's moves
    weights: Floats  # (options,) player 0's mix
    choices: Ints  # (options,)
    columns: Ints  # (options, branches) of the alpha vectors


@subkernel
def solve_stage(
    context: Context,
    bound: int,
    later: int,
    block: int,
    support: Support,
    guess: Floats,
    is_tried: Mask,
    is_allowed: Mask,
    tolerance: float,
    margin: float,
) -> Solution:
    """Solves the stage game to within `tolerance`, with one `bound` of the layer `later`.

    The first round prices all the allowed choices of the block at the plan `guess`, and takes those
    within `margin` of the best. Later rounds price the ones that are marked as tried. When they
    agree with the LP, a *check* prices the others at the best plan, and marks the best response.
    """
    blocks, size, fuel = context.blocks, len(support.moves), context.work.fuel
    first, num_choices = blocks.choice_starts[block], len(is_tried)
    room, width = 3 * (size - len(support.places) + num_choices) + 4, 0
    for choice in range(first, first + num_choices):
        width = max(width, blocks.branch_starts[choice + 1] - blocks.branch_starts[choice])
    choices, columns = np.empty(room, np.int64), np.empty((room + 1, width), np.int64)
    weights, vectors = np.empty(room), np.empty((3, size))
    best_plan, query, option = vectors[0], vectors[1], vectors[2]
    game = new_minimax(support.starts, support.masses, room)

    count = cursor = 0
    value, lp_value, is_check = np.inf, -np.inf, False
    for number in range(_MAX_ROUNDS + 1):
        for m in range(size):
            query[m] = max(
                guess[m] if number == 0 else best_plan[m] if is_check else query[m], _TRACE
            )
        best_q, best_action = -np.inf, -1
        for k in range(num_choices):
            if not (is_allowed[k] and (number == 0 or is_tried[k] != is_check)):
                continue
            bar = best_q - margin if number == 0 else lp_value + _GAIN * tolerance
            q = _q_value(
                context, bound, later, first + k, support, query, bar, option, columns[room]
            )
            if q > best_q:
                best_q, best_action = q, k
            if q > bar + _NOISE or count == 0:
                index = count
                while index == room or (count == room and weights[index] > 0):
                    index = cursor = 1 + cursor % (room - 1)  # An option without weight makes way.
                set_option(game, index, option)
                count, choices[index], weights[index] = max(count, index + 1), first + k, 1.0
                for branch in range(width):
                    columns[index, branch] = columns[room, branch]

        if is_check:
            value = max(value, best_q)
        elif best_q < value:
            value = best_q
            for m in range(size):
                best_plan[m] = query[m]
        lp_value = solve_minimax(game, count, fuel, query)
        maximiser(game, weights)
        is_done = value - lp_value <= tolerance or number >= _MAX_ROUNDS - 1 or fuel[0] < 0
        if is_check or number == 0:
            for j in range(count):
                is_tried[choices[j] - first] |= weights[j] > 0
            if is_done:
                break
            if best_action >= 0:
                is_tried[best_action] = True
        is_check = is_done
    return Solution(value, best_plan, weights[:count], choices, columns)


@borrowing
def _q_value(
    context: Context,
    bound: int,
    later: int,
    choice: int,
    support: Support,
    plan: Floats,
    bar: float,
    option: Floats,
    columns: Ints,
) -> float:
    """Returns the choice's Q(plan), and writes the option that is worth as much there.

    If Q(plan) is below `bar`, the result is any number between the two, and the option is useless.
    """
    blocks, hull, masses = context.blocks, context.hull, context.masses
    is_upper = bound == UPPER
    flows, values, tangent = context.ports[0], context.ports[1], context.work.vectors[TANGENT]
    first, end = blocks.branch_starts[choice], blocks.branch_starts[choice + 1]
    q, base = push(blocks, choice, support.moves, plan, flows), blocks.port_starts[first]
    # The upper bound starts from the corners, and each branch's LP takes something off.
    for port in range(base, blocks.port_starts[end] if is_upper else base):
        q += flows[port - base] * hull.corners[later, blocks.port_slots[port]]
    for branch in range(first, end):
        if is_upper and q <= bar:
            return q
        places = context.places[: arrivals(blocks, choice, branch, flows, context.places, masses)]
        block, columns[branch - first] = blocks.branch_blocks[branch], -1
        if len(places) > 0 and is_upper:
            q += project(blocks, hull, later, block, places, masses, q - bar, context.work)
            k = 0
            for port in range(blocks.port_starts[branch], blocks.port_starts[branch + 1]):
                if flows[port - base] > 0:
                    q -= masses[k] * hull.corners[later, blocks.port_slots[port]]
                    values[port - base] = tangent[k]
                    k += 1
        elif len(places) > 0:
            value, column = best_alpha(blocks, context.alphas, later, block, places, masses)
            lay_alpha(blocks, context.alphas, later, choice, branch, column, values)
            q, columns[branch - first] = q + value, column
    if q > bar:
        for m in range(len(option)):
            option[m] = pull(blocks, choice, support.moves[m], values)
    return q
