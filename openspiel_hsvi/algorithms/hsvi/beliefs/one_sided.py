"""PG-HSVI's backup of a one-sided game (Horák, Bošanský and Pěchouček, 2017).

The lower bound is a set of alpha vectors, and the upper bound a hull of points. In the stage game
of either bound, player 1 minimises over its plan y the most that a choice a of player 0 is worth:

    Q_a(y) = R_a . y + sum over the branches c of a of V_c(B_c y)

Each V_c is the largest of linear functions: alpha vectors, or tangents of the hull. So a choice
with one of those for each branch is an *option* in a matrix game. Column generation adds options
where y asks for them, which keeps the LP as small as the belief's moves, however many successors
there are.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds, KernelResult
from openspiel_hsvi.algorithms.hsvi.beliefs.hull import (
    HULL_ARRAYS,
    TANGENT,
    Hull,
    Workspace,
    add_point,
    new_workspace,
    point_heights,
    project,
    projected_plan,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.initial_bounds import (
    perfect_information,
    uniform_play,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import (
    Alphas,
    LowerBound,
    add_alpha,
    best_alpha,
    lay_alpha,
    node_at,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    LOWER,
    NOISE,
    UPPER,
    export_bound,
    no_sheets,
    restored,
    with_column,
)
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.lp.minimax import maximiser, new_minimax, set_option, solve_minimax
from openspiel_hsvi.occupancy.from_model.blocks import (
    BlockGraph,
    Blocks,
    Support,
    arrivals,
    pull,
    push,
    support_of,
)
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# A kernel cannot be interrupted, so its LPs get only so many multiplications, and more if they
# run out. The LPs do at least this many in a second.
_FIRST_FUEL = 1e8
_FUEL_PER_SECOND = 3e8
_SMALL_MOVES = 200  # The LPs of a block with fewer moves need no look at the memory limit.

# Every move has this weight at least, so that each state that it can lead to gets a value.
_LEAST_WEIGHT = 1e-30
# An option is added if it is above the LP's value by this share of the tolerance, and by more than
# the LPs' perturbations.
_GAIN = 0.1
_NOISE = 1e-12
_MAX_ROUNDS = 200

# A mass or a weight below this is only a placeholder, and is not explored.
_TRACE = 1e-14
# The upper bound's first options are those within this share of the gap of the best.
_MARGIN = 0.3


class OneSidedBounds(BeliefBounds):
    """Alpha vectors and a hull, for the game in which player 0 has only the `allowed` choices."""

    def __init__(
        self,
        graph: BlockGraph,
        lower: LowerBound,
        least: Floats,
        allowed: Mask,
        budget: Budget,
        generated: Mask | None = None,
    ) -> None:
        """`least` comes from `uniform_play`, and `generated` is as in `back_up_one_sided`."""
        # Over a whole trajectory, inexact backups then use up less than half of the threshold.
        self._slack = 0.5 / max(graph.game.steps_worth(), 1)
        super().__init__(graph, lower, self._slack, budget)
        corners, plans = perfect_information(graph, allowed, budget)
        self.hull = Hull(least, corners, plans, no_sheets(graph.num_stages))
        self._choices = allowed, np.zeros(0, bool) if generated is None else generated
        self._work, self._fuel = new_workspace(graph.most_states), _FIRST_FUEL
        self._heights = point_heights(graph)
        self._num_moves = np.diff(graph.blocks.move_starts[graph.blocks.slot_starts]).tolist()

    @classmethod
    def of(
        cls, graph: BlockGraph, budget: Budget, generated: Mask | None = None
    ) -> "OneSidedBounds":
        """The initial bounds of the game in which player 0 has all its choices."""
        least, uniform = uniform_play(graph, budget)
        lower = LowerBound(graph, uniform[:, None].copy())
        everything = np.ones(graph.num_choices, bool)
        return cls(graph, lower, least, everything, budget, generated)

    def export_upper(self) -> Document:
        return export_bound(self.hull, *HULL_ARRAYS)

    def restore_upper(self, saved: Document) -> None:
        self.hull = restored(self.hull, saved, self._heights, *HULL_ARRAYS)

    def _upper_vectors(self) -> Floats:
        return self.hull.corners[:, None]

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: Floats | None
    ) -> tuple[KernelResult, Floats]:
        lower, budget, num_moves = self.lower, self._budget, self._num_moves[block]
        self._make_room(visit, block)
        plans = np.full((2, num_moves), -1.0) if hint is None else hint
        fuel = self._work.fuel
        fuel[0] = min(self._fuel, _FUEL_PER_SECOND * budget.remaining)
        outcome = back_up_one_sided(
            OneSidedContext(self.graph.blocks, lower.alphas, self.hull, *self._scratch, self._work),
            *self._choices,
            layer,
            block,
            visit.occupancy[1],
            self._slack * visit.threshold / 2,
            threshold,
            plans,
            len(lower.controller),
            lower.weights,
            lower.links,
            self._next_belief,
        )
        if fuel[0] < 0:
            self._fuel *= 2
        return outcome, plans

    def _make_room(self, visit: Visit, block: int) -> None:
        """Makes sure that the kernel has room for a new point, and for its LPs."""
        graph, budget, num_moves = self.graph, self._budget, self._num_moves[block]
        height = self._heights.item(visit.stage)
        sheets = with_column(self.hull.sheets, visit.stage, height, budget)
        if sheets is not self.hull.sheets:
            self.hull = self.hull._replace(sheets=sheets)
        if wanted := int(self._work.wanted[0]):
            budget.reserve(32 * wanted)
            self._work = new_workspace(graph.most_states, 2 * wanted)
        if num_moves > _SMALL_MOVES:  # The stage's LPs are dense in the belief's moves.
            starts = graph.blocks.move_starts[graph.blocks.slot_starts[block] :]
            counts = np.diff(starts[: self._sizes[block] + 1])
            budget.reserve(64 * int(counts[visit.occupancy[1] > 0].sum()) ** 2)


@by_reference
class OneSidedContext(NamedTuple):
    """What the kernels take: the game, both bounds, and scratch arrays."""

    blocks: Blocks
    alphas: Alphas
    hull: Hull
    ports: Floats  # (2, most ports of a choice)
    places: Ints  # (most states of a block,)
    masses: Floats  # (the same,)
    work: Workspace


class StageSolution(NamedTuple):
    """Both players' strategies in one bound's stage game."""

    value: float  # the most that any choice gets against `plan`
    plan: Floats  # over the support's moves
    weights: Floats  # (options,) player 0's mix
    choices: Ints  # (options,)
    columns: Ints  # (options, branches) of the alpha vectors


@subkernel
def _solve_stage(
    context: OneSidedContext,
    bound: int,
    later: int,
    block: int,
    support: Support,
    guess: Floats,
    is_tried: Mask,
    is_allowed: Mask,
    tolerance: float,
    margin: float,
) -> StageSolution:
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
                guess[m] if number == 0 else best_plan[m] if is_check else query[m], _LEAST_WEIGHT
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
    return StageSolution(value, best_plan, weights[:count], choices, columns)


@borrowing
def _q_value(
    context: OneSidedContext,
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


@kernel
def back_up_one_sided(
    context: OneSidedContext,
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
    _plan_on_support(support, plans[UPPER], first_move, guess)
    margin = _MARGIN * max(upper - lower, 0.0)
    by_upper = _solve_stage(
        context, UPPER, later, block, support, guess, tried, usable, tolerance, margin
    )
    _plan_on_block(support, by_upper.plan, first_move, plans[UPPER])
    if len(generated) > 0:
        usable = generated[first:end]
        for k in range(end - first):
            usable[k] = tried[k]
    _plan_on_support(
        support, plans[UPPER] if plans[LOWER, 0] < 0 else plans[LOWER], first_move, guess
    )
    by_lower = _solve_stage(
        context, LOWER, later, block, support, guess, tried, usable, tolerance, np.inf
    )
    _plan_on_block(support, by_lower.plan, first_move, plans[LOWER])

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
def _plan_on_support(support: Support, whole: Floats, first_move: int, plan: Floats) -> None:
    """Writes the plan at the belief that plays as `whole` does, which is over the block's moves."""
    for k in range(len(support.places)):
        moves, total = range(support.starts[k], support.starts[k + 1]), 0.0
        for m in moves:
            total += whole[support.moves[m] - first_move]
        for m in moves:
            share = whole[support.moves[m] - first_move] / total if total > 0 else 1 / len(moves)
            plan[m] = support.masses[k] * share


@borrowing
def _plan_on_block(support: Support, plan: Floats, first_move: int, whole: Floats) -> None:
    """Copies a plan over the support's moves to `whole`, which is over the block's."""
    for move in range(len(whole)):
        whole[move] = 0.0
    for m in range(len(plan)):
        whole[support.moves[m] - first_move] = plan[m]


@borrowing
def _make_alpha(
    context: OneSidedContext,
    later: int,
    block: int,
    by_lower: StageSolution,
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
    context: OneSidedContext,
    later: int,
    support: Support,
    by_upper: StageSolution,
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
