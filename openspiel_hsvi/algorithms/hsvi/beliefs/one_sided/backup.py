"""PG-HSVI's backup of both bounds at a belief, and its choice of the next belief."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import add_alpha, best_alpha, lay_alpha, node_at
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.hull import add_point, project, projected_plan
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.stage_game import (
    Context,
    Solution,
    solve_stage,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import LOWER, NOISE, UPPER
from openspiel_hsvi.occupancy.from_model.blocks import Support, arrivals, pull, push, support_of
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.compiled import borrowing, kernel

# A mass or a weight below this is a trace that only marks its place.
_TRACE = 1e-14
# The upper bound's first options are those within this share of the gap of the best.
_MARGIN = 0.3


@kernel
def back_up_game(
    context: Context,
    allowed: Mask,
    generated: Mask,
    layer: int,
    block: int,
    belief: Floats,
    tolerance: float,
    threshold: float,
    plans: Floats,
    node: int,
    weights: Floats,
    links: Ints,
    next_belief: Floats,
) -> tuple[float, float, int, int, int]:
    """Solves both stage games to within `tolerance`, and adds what improves the bounds.

    Args:
        allowed: The choices that player 0 has.
        generated: Empty, or else the choices that the lower bound uses. Best responses join them.
        threshold: The gap that is good enough at the next belief.
        plans: (2, moves) Gets player 1's plan in each bound. Those not negative are guesses.
        node: The name of a new alpha vector. `weights` and `links` get its options.
        next_belief: Gets the next belief.

    Returns:
        Both bounds, the node that gives the lower, the new node's number of options, and the next
        branch or -1.
    """
    blocks, alphas, hull, work = context.blocks, context.alphas, context.hull, context.work
    later, stage = max(layer - 1, 0), layer * (len(blocks.slot_starts) - 1) + block
    first, end = blocks.choice_starts[block], blocks.choice_starts[block + 1]
    support = support_of(blocks, block, belief)
    first_move = blocks.move_starts[blocks.slot_starts[block]]
    places, masses, guess = support.places, support.masses, np.empty(len(support.moves))
    upper = project(blocks, hull, layer, block, places, masses, np.inf, work)
    if plans[UPPER, 0] < 0:
        projected_plan(blocks, hull, layer, block, places, masses, work, plans[UPPER])
    lower, column = best_alpha(blocks, alphas, layer, block, places, masses)
    best_node = node_at(alphas, stage, column)

    usable, tried = allowed[first:end], np.empty(end - first, np.bool_)
    for k in range(end - first):
        tried[k] = len(generated) > 0 and generated[first + k]
    _fit(support, plans[UPPER], first_move, guess)
    margin = _MARGIN * max(upper - lower, 0.0)
    by_upper = solve_stage(
        context, UPPER, later, block, support, guess, tried, usable, tolerance, margin
    )
    _spread(support, by_upper.plan, first_move, plans[UPPER])
    if len(generated) > 0:
        usable = generated[first:end]
        for k in range(end - first):
            usable[k] = tried[k]
    _fit(support, plans[UPPER] if plans[LOWER, 0] < 0 else plans[LOWER], first_move, guess)
    by_lower = solve_stage(
        context, LOWER, later, block, support, guess, tried, usable, tolerance, np.inf
    )
    _spread(support, by_lower.plan, first_move, plans[LOWER])

    alpha, earned, value = np.empty(len(belief)), np.empty(plans.shape[1]), 0.0
    count = _make_alpha(context, later, block, by_lower, earned, alpha, weights, links)
    for s in range(len(belief)):
        value += belief[s] * alpha[s]
    if value > lower + NOISE:
        lower, best_node = value, node
        add_alpha(alphas, stage, alpha, belief, node)
    if by_upper.value < upper - NOISE:
        upper = by_upper.value
        add_point(blocks, hull, layer, block, belief, plans[UPPER], upper, work)
    branch = -1
    if threshold < np.inf:
        branch = _most_excess(
            context, later, support, by_upper, by_lower.plan, threshold, next_belief
        )
    return lower, upper, best_node, count if best_node == node else 0, branch


@borrowing
def _fit(support: Support, whole: Floats, first_move: int, plan: Floats) -> None:
    """Writes the plan over the support's moves that plays as `whole`, over the block's, does."""
    for k in range(len(support.places)):
        moves, total = range(support.starts[k], support.starts[k + 1]), 0.0
        for m in moves:
            total += whole[support.moves[m] - first_move]
        for m in moves:
            share = whole[support.moves[m] - first_move] / total if total > 0 else 1 / len(moves)
            plan[m] = support.masses[k] * share


@borrowing
def _spread(support: Support, plan: Floats, first_move: int, whole: Floats) -> None:
    for move in range(len(whole)):
        whole[move] = 0.0
    for m in range(len(plan)):
        whole[support.moves[m] - first_move] = plan[m]


@borrowing
def _make_alpha(
    context: Context,
    later: int,
    block: int,
    by_lower: Solution,
    earned: Floats,
    alpha: Floats,
    weights: Floats,
    links: Ints,
) -> int:
    """Writes player 0's payoff against each move, and the alpha vector: each state's least.

    The alpha vector is valid however inexact the LP was. Returns the number of options in the mix.
    """
    blocks, ports, count = context.blocks, context.ports[1], 0
    move_starts = blocks.move_starts[blocks.slot_starts[block] :]
    for move in range(len(earned)):
        earned[move] = 0.0
    for j in range(len(by_lower.weights)):
        if by_lower.weights[j] < 1e-100:
            continue
        choice, first = by_lower.choices[j], blocks.branch_starts[by_lower.choices[j]]
        weights[count], links[count, 0] = by_lower.weights[j], choice
        for k in range(blocks.branch_starts[choice + 1] - first):
            column = by_lower.columns[j, k]
            node = lay_alpha(blocks, context.alphas, later, choice, first + k, column, ports)
            links[count, 1 + k] = node
        for move in range(len(earned)):
            earned[move] += by_lower.weights[j] * pull(blocks, choice, move_starts[0] + move, ports)
        count += 1
    for s in range(len(alpha)):
        alpha[s] = np.inf
        for move in range(move_starts[s], move_starts[s + 1]):
            alpha[s] = min(alpha[s], earned[move - move_starts[0]])
    return count


@borrowing
def _most_excess(
    context: Context,
    later: int,
    support: Support,
    by_upper: Solution,
    plan: Floats,
    threshold: float,
    next_belief: Floats,
) -> int:
    """The branch whose gap exceeds the threshold most, weighted by both optimistic plans, or -1."""
    blocks, flows, masses = context.blocks, context.ports[0], context.masses
    best_branch, most = -1, 0.0
    for j in range(len(by_upper.weights)):
        choice, share = by_upper.choices[j], by_upper.weights[j]
        if share < _TRACE:
            continue
        for other in range(j + 1, len(by_upper.weights)):
            if by_upper.choices[other] == choice:
                share, by_upper.weights[other] = share + by_upper.weights[other], 0.0
        push(blocks, choice, support.moves, plan, flows)
        for port in range(len(flows)):
            flows[port] *= flows[port] > _TRACE
        for branch in range(blocks.branch_starts[choice], blocks.branch_starts[choice + 1]):
            count = arrivals(blocks, choice, branch, flows, context.places, masses)
            places, block, mass = context.places[:count], blocks.branch_blocks[branch], 0.0
            if count == 0:
                continue
            for k in range(count):
                mass += masses[k]
            gap = project(blocks, context.hull, later, block, places, masses, np.inf, context.work)
            gap -= best_alpha(blocks, context.alphas, later, block, places, masses)[0]
            if share * (gap - mass * threshold) > most:
                best_branch, most = branch, share * (gap - mass * threshold)
                for s in range(blocks.slot_starts[block + 1] - blocks.slot_starts[block]):
                    next_belief[s] = 0.0
                for k in range(count):
                    next_belief[places[k]] = masses[k] / mass
    return best_branch
