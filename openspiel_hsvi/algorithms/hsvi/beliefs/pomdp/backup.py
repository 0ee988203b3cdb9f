"""HSVI's point backup of both bounds of a POMDP (Smith and Simmons, 2004), which needs no LP."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import (
    Alphas,
    add_alpha,
    best_alpha,
    lay_alpha,
    node_at,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.sawtooth import Sawtooth, add_tooth, interpolate
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import LOWER, NOISE, UPPER
from openspiel_hsvi.occupancy.from_model.blocks import (
    Blocks,
    Support,
    arrivals,
    pull,
    push,
    support_of,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference

_UNREACHED = -(2**62)  # the column of a branch that the belief cannot take


@by_reference
class Context(NamedTuple):
    """Both bounds, and room to work in."""

    blocks: Blocks
    alphas: Alphas
    saw: Sawtooth
    ports: Floats  # (2, most ports of a choice)
    places: Ints  # (most states of a block,)
    masses: Floats  # (the same,)


@kernel
def back_up_pomdp(
    context: Context,
    layer: int,
    block: int,
    belief: Floats,
    threshold: float,
    deferred_above: float,
    negligible: float,
    q_upper: Floats,
    caps: Floats,
    node: int,
    links: Ints,
    next_belief: Floats,
) -> tuple[float, float, int, int, int]:
    """Adds what improves the bounds. The arguments and the results are as in `back_up_game`.

    `q_upper` has an upper bound on each action's Q at the belief, and gets better ones. An action
    is evaluated only if that bound leaves it a chance to be the best. Actions count from the
    block's first choice. `caps` has further upper bounds on the values of each action's branches.

    If there is a next belief and the gap is above `deferred_above`, nothing is added.

    The next belief loses up to the mass `negligible` from its least likely states. Otherwise it
    could near a corner for ever without coming to it, and the corner's value would never fall.
    """
    blocks, alphas, saw = context.blocks, context.alphas, context.saw
    later, stage = max(layer - 1, 0), layer * (len(blocks.slot_starts) - 1) + block
    support, first = support_of(blocks, block, belief), blocks.choice_starts[block]
    places, masses, num_actions = support.places, support.masses, len(q_upper)
    upper = interpolate(blocks, saw, layer, block, places, masses)
    lower, column = best_alpha(blocks, alphas, layer, block, places, masses)
    best_node = node_at(alphas, stage, column)
    # For each action and observation: both bounds at the next belief, and its best alpha vector.
    values = np.empty((2, num_actions, links.shape[1]))
    columns = np.empty((num_actions, links.shape[1]), np.int64)

    # The optimistic action is the best by the upper bound.
    is_fresh, best_action = np.empty(num_actions, np.bool_), 0
    for a in range(num_actions):
        informed, is_fresh[a] = 0.0, False
        for j in range(len(places)):
            informed += masses[j] * saw.informed[layer, a, blocks.slot_starts[block] + places[j]]
        q_upper[a] = min(q_upper[a], informed)
    while True:
        for a in range(num_actions):
            if q_upper[a] > q_upper[best_action]:
                best_action = a
        if is_fresh[best_action]:
            break
        a = best_action
        q = _q_value(context, UPPER, later, first + a, support, values[UPPER, a], columns[a])
        for k in range(blocks.branch_starts[first + a + 1] - blocks.branch_starts[first + a]):
            if caps[a, k] < values[UPPER, a, k]:
                q, values[UPPER, a, k] = q - values[UPPER, a, k] + caps[a, k], caps[a, k]
        q_upper[a], is_fresh[a] = min(q_upper[a], q), True

    choice, branch = first + best_action, -1
    uppers, lowers = values[UPPER, best_action], values[LOWER, best_action]
    q = _q_value(context, LOWER, later, choice, support, lowers, columns[best_action])
    if threshold < np.inf:
        branch = _most_excess(
            context, choice, support, uppers, lowers, threshold, negligible, next_belief
        )
    if branch >= 0 and min(upper, q_upper[best_action]) - lower > deferred_above:
        return lower, min(upper, q_upper[best_action]), best_node, 0, branch

    # The new alpha vector is that of the best action by the lower bound.
    alpha_action, q_lower = (best_action, q) if q > lower + NOISE else (-1, lower + NOISE)
    for offset in range(1, num_actions):
        a = (best_action + offset) % num_actions
        if q_upper[a] > q_lower:
            q = _q_value(context, LOWER, later, first + a, support, values[LOWER, a], columns[a])
            if q > q_lower:
                alpha_action, q_lower = a, q
    if alpha_action >= 0:
        alpha = np.empty(len(belief))
        _make_alpha(
            context, later, block, first + alpha_action, columns[alpha_action], alpha, links[0]
        )
        add_alpha(alphas, stage, alpha, belief, node)
        lower, best_node = q_lower, node
    if q_upper[best_action] < upper - NOISE:
        upper = q_upper[best_action]
        add_tooth(blocks, saw, layer, block, places, masses, upper)
    return lower, upper, best_node, int(alpha_action >= 0), branch


@borrowing
def _q_value(
    context: Context,
    bound: int,
    later: int,
    choice: int,
    support: Support,
    values: Floats,
    columns: Ints,
) -> float:
    """Q(belief, choice) by one bound. Writes each branch's value, and its best alpha vector."""
    blocks, flows, masses = context.blocks, context.ports[0], context.masses
    q = push(blocks, choice, support.moves, support.masses, flows)
    for k in range(blocks.branch_starts[choice + 1] - blocks.branch_starts[choice]):
        branch = blocks.branch_starts[choice] + k
        places = context.places[: arrivals(blocks, choice, branch, flows, context.places, masses)]
        block = blocks.branch_blocks[branch]
        if len(places) == 0:
            values[k], columns[k] = 0.0, _UNREACHED
        elif bound == UPPER:
            values[k] = interpolate(blocks, context.saw, later, block, places, masses)
        else:
            values[k], columns[k] = best_alpha(blocks, context.alphas, later, block, places, masses)
        q += values[k]
    return q


@borrowing
def _make_alpha(
    context: Context, later: int, block: int, choice: int, columns: Ints, alpha: Floats, links: Ints
) -> None:
    """Writes the alpha vector of a choice that goes on with `columns`, and its node's links."""
    blocks, values, places = context.blocks, context.ports[1], context.places
    links[0] = choice
    for k in range(blocks.branch_starts[choice + 1] - blocks.branch_starts[choice]):
        branch, column = blocks.branch_starts[choice] + k, columns[k]
        # Other beliefs take such a branch, so it gets an alpha vector that is good all round.
        if column == _UNREACHED:
            target, first = blocks.branch_blocks[branch], blocks.port_starts[branch]
            count = blocks.port_starts[branch + 1] - first
            for j in range(count):
                places[j] = blocks.port_slots[first + j] - blocks.slot_starts[target]
                context.masses[j] = 1.0
            _, column = best_alpha(
                blocks, context.alphas, later, target, places[:count], context.masses
            )
        links[1 + k] = lay_alpha(blocks, context.alphas, later, choice, branch, column, values)
    for s in range(len(alpha)):
        alpha[s] = pull(blocks, choice, blocks.move_starts[blocks.slot_starts[block] + s], values)


@borrowing
def _most_excess(
    context: Context,
    choice: int,
    support: Support,
    uppers: Floats,
    lowers: Floats,
    threshold: float,
    negligible: float,
    next_belief: Floats,
) -> int:
    """The choice's branch whose gap exceeds the threshold most, weighted by its chance, or -1."""
    blocks, flows, masses = context.blocks, context.ports[0], context.masses
    push(blocks, choice, support.moves, support.masses, flows)
    best_branch, most, first = -1, 0.0, blocks.branch_starts[choice]
    for branch in range(first, blocks.branch_starts[choice + 1]):
        count, mass = arrivals(blocks, choice, branch, flows, context.places, masses), 0.0
        for k in range(count):
            mass += masses[k]
        excess = uppers[branch - first] - lowers[branch - first] - mass * threshold
        if excess > most:
            best_branch, most, block = branch, excess, blocks.branch_blocks[branch]
            for s in range(blocks.slot_starts[block + 1] - blocks.slot_starts[block]):
                next_belief[s] = 0.0
            least, mass = negligible * mass / count, 0.0
            for k in range(count):
                masses[k] *= masses[k] > least
                mass += masses[k]
            for k in range(count):
                next_belief[context.places[k]] = masses[k] / mass
    return best_branch
