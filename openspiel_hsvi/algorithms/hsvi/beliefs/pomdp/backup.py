"""HSVI's point backup of both bounds of a POMDP (Smith and Simmons, 2004). It needs no LP."""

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
from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.compiled import borrowing, kernel
from openspiel_hsvi.occupancy.from_model.blocks import (
    Blocks,
    Support,
    arrivals,
    pull,
    push,
    support_of,
)
from openspiel_hsvi.tuple_views import by_reference

# A bound that moves by less has only been rounded.
_NOISE = 1e-13
_UNREACHED = -(2**62)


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
    negligible: float,
    ceilings: Floats,
    node: int,
    links: Ints,
    following: Floats,
) -> tuple[float, float, int, int, int]:
    """Adds what improves the bounds. The arguments and the results are as in `back_up_game`.

    `ceilings` has an upper bound on each choice's Q at the belief, and gets better ones. A choice
    is evaluated only if its ceiling leaves it a chance to be the best.

    The next belief loses up to the mass `negligible` from its least likely states. Otherwise it
    could near a corner for ever without coming to it, and the corner's value would never fall.
    """
    blocks, alphas, saw = context.blocks, context.alphas, context.saw
    later, stage = max(layer - 1, 0), layer * (len(blocks.slot_starts) - 1) + block
    support, first = support_of(blocks, block, belief), blocks.choice_starts[block]
    places, masses, num_choices = support.places, support.masses, len(ceilings)
    upper = interpolate(blocks, saw, layer, block, places, masses)
    lower, column = best_alpha(blocks, alphas, layer, block, places, masses)
    best = node_at(alphas, stage, column)

    # For each choice and branch: the upper bound, the lower bound, and the alpha vector.
    bounds, columns = (
        np.empty((2, num_choices, links.shape[1])),
        np.empty((num_choices, links.shape[1]), np.int64),
    )
    is_fresh, hopeful = np.empty(num_choices, np.bool_), 0
    for k in range(num_choices):
        total, is_fresh[k] = 0.0, False
        for j in range(len(places)):
            total += masses[j] * saw.informed[layer, k, blocks.slot_starts[block] + places[j]]
        ceilings[k] = min(ceilings[k], total)
    while True:
        for k in range(num_choices):
            if ceilings[k] > ceilings[hopeful]:
                hopeful = k
        if is_fresh[hopeful]:
            break
        worth = _worth(
            context, True, later, first + hopeful, support, bounds[0, hopeful], columns[hopeful]
        )
        ceilings[hopeful], is_fresh[hopeful] = min(ceilings[hopeful], worth), True

    safest, value = -1, lower + _NOISE
    for offset in range(num_choices):
        k = (hopeful + offset) % num_choices
        if offset == 0 or ceilings[k] > value:
            worth = _worth(context, False, later, first + k, support, bounds[1, k], columns[k])
            if worth > value:
                safest, value = k, worth
    if safest >= 0:
        alpha = np.empty(len(belief))
        _make_alpha(context, later, block, first + safest, columns[safest], alpha, links[0])
        add_alpha(alphas, stage, alpha, belief, node)
        lower, best = value, node
    if ceilings[hopeful] < upper - _NOISE:
        upper = ceilings[hopeful]
        add_tooth(blocks, saw, layer, block, places, masses, upper)
    branch = -1
    if threshold < np.inf:
        above, below = bounds[0, hopeful], bounds[1, hopeful]
        branch = _most_excess(
            context, first + hopeful, support, above, below, threshold, negligible, following
        )
    return lower, upper, best, int(safest >= 0), branch


@borrowing
def _worth(
    context: Context,
    is_upper: bool,
    later: int,
    choice: int,
    support: Support,
    values: Floats,
    columns: Ints,
) -> float:
    """One bound on the choice's Q. Writes each branch's part, and its alpha vector."""
    blocks, flows, masses = context.blocks, context.ports[0], context.masses
    worth = push(blocks, choice, support.moves, support.masses, flows)
    for k in range(blocks.branch_starts[choice + 1] - blocks.branch_starts[choice]):
        branch = blocks.branch_starts[choice] + k
        places = context.places[: arrivals(blocks, choice, branch, flows, context.places, masses)]
        block = blocks.branch_blocks[branch]
        if len(places) == 0:
            values[k], columns[k] = 0.0, _UNREACHED
        elif is_upper:
            values[k] = interpolate(blocks, context.saw, later, block, places, masses)
        else:
            values[k], columns[k] = best_alpha(blocks, context.alphas, later, block, places, masses)
        worth += values[k]
    return worth


@borrowing
def _make_alpha(
    context: Context, later: int, block: int, choice: int, columns: Ints, alpha: Floats, links: Ints
) -> None:
    blocks, values, places = context.blocks, context.ports[1], context.places
    links[0] = choice
    for k in range(blocks.branch_starts[choice + 1] - blocks.branch_starts[choice]):
        branch, column = blocks.branch_starts[choice] + k, columns[k]
        if (
            column == _UNREACHED
        ):  # Other beliefs reach it, so it gets a vector that is good all round.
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
    above: Floats,
    below: Floats,
    threshold: float,
    negligible: float,
    following: Floats,
) -> int:
    """The choice's branch whose gap exceeds the threshold most, weighted by its chance, or -1."""
    blocks, flows, masses = context.blocks, context.ports[0], context.masses
    push(blocks, choice, support.moves, support.masses, flows)
    best, most, first = -1, 0.0, blocks.branch_starts[choice]
    for branch in range(first, blocks.branch_starts[choice + 1]):
        count, mass = arrivals(blocks, choice, branch, flows, context.places, masses), 0.0
        for k in range(count):
            mass += masses[k]
        excess = above[branch - first] - below[branch - first] - mass * threshold
        if excess > most:
            best, most, block = branch, excess, blocks.branch_blocks[branch]
            for s in range(blocks.slot_starts[block + 1] - blocks.slot_starts[block]):
                following[s] = 0.0
            least, mass = negligible * mass / count, 0.0
            for k in range(count):
                masses[k] *= masses[k] > least
                mass += masses[k]
            for k in range(count):
                following[context.places[k]] = masses[k] / mass
    return best
