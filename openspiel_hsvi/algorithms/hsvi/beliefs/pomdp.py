"""HSVI's point backup of a POMDP (Smith and Simmons, 2004), which needs no LP.

The lower bound is a set of alpha vectors, and the upper bound a sawtooth, which the erasure bound
may tighten.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBackup, BeliefBounds, KernelResult
from openspiel_hsvi.algorithms.hsvi.beliefs.erasure import ErasureBound, RelaxedMix, levels_of
from openspiel_hsvi.algorithms.hsvi.beliefs.initial_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.lookahead import BoundsSnapshot
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import (
    Alphas,
    LowerBound,
    add_alpha,
    best_alpha,
    lay_alpha,
    node_at,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sawtooth import (
    TOOTH_HEIGHT,
    Sawtooth,
    add_tooth,
    first_sawtooth,
    interpolate,
    require_within_stages,
    with_entries,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    LOWER,
    NOISE,
    UPPER,
    Sheets,
    export_bound,
    restored,
    with_column,
)
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.occupancy.from_model.blocks import (
    BlockGraph,
    Blocks,
    Support,
    arrivals,
    pull,
    push,
    support_of,
)
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# The share of a threshold that a whole trajectory may lose by rounding its beliefs to sparser ones.
_SLACK = 0.5
# Sparser points lower the sawtooth at more beliefs. So trajectories take turns to round by these
# multiples of what is safe. The safe trajectories ensure that the search converges.
_ROUNDING_FACTORS = (1, 100, 100, 100)
_MOST_ROUNDED = 0.1  # the most mass that a belief may lose
_MAX_REMEMBERED = 10_000_000  # numbers, of the beliefs whose `q_upper` is kept
# The erasure bound is tried once the backups' beliefs have had so many states in all. A model that
# is solved by then is spared its tables, and the compiling of its kernels.
_PATIENCE = 5e5
_TURNS_PER_PLAIN = 16  # One trajectory in so many then runs without it.
# With the erasure bound, the lower bound lags. So every other trajectory goes deeper, with this
# share of the threshold.
_DEEP = 0.15
# In a block of so many states, the way down adds no alpha vector that the way up would replace.
_LONG = 100

_Hint = tuple[Floats, RelaxedMix | None]

_UNREACHED = -(2**62)  # the column of a branch that the belief cannot take


class PomdpBounds(BeliefBounds):
    """Alpha vectors and a sawtooth, for any game in which player 1 has no choice."""

    def __init__(self, graph: BlockGraph, budget: Budget) -> None:
        blind, informed = blind_and_informed(graph, budget)
        steps = max(graph.game.steps_worth(), 1)
        super().__init__(graph, LowerBound(graph, blind), _SLACK / steps, budget)
        # Two values differ by at most twice the steps, in units of the largest reward.
        width = 2 * steps**2 * max(graph.game.reward_scale / graph.scale, 1.0)
        self._roundings = itertools.cycle([factor * _SLACK / width for factor in _ROUNDING_FACTORS])
        self._rounding = 0.0
        self._saw = first_sawtooth(graph, informed)
        self._num_choices = np.diff(graph.blocks.choice_starts).tolist()
        # Trajectories share their first beliefs, where most choices have long been ruled out.
        self._q_uppers: dict[tuple[int, bytes], Floats] = {}
        self._no_caps = np.full((informed.shape[1], graph.most_branches), np.inf)
        self._caps = self._no_caps.copy()
        self._relaxed: ErasureBound | None = None
        self._patience, self._turn = _PATIENCE, 0
        self._mix: RelaxedMix | None = None  # of the next belief on the way down

    def begin(self) -> tuple[int, Occupancy]:
        if self._patience < 0:
            self.relax()
        self._turn += 1
        # A mix stands for an exact belief. The trajectories without one ensure convergence.
        if self._relaxed is not None and self._turn % _TURNS_PER_PLAIN:
            self._mix, self._rounding = self._relaxed.root, 0.0
        else:
            self._mix, self._rounding = None, next(self._roundings)
        return super().begin()

    def back_up(self, visit: Visit, earlier: BeliefBackup | None) -> BeliefBackup:
        if self._mix is not None and visit.occupancy is self._root and self._turn % 2:
            visit = visit._replace(threshold=_DEEP * visit.threshold)
        return super().back_up(visit, earlier)

    def found(self) -> BoundsSnapshot:
        """A snapshot of both bounds, for queries. Later backups leave it valid."""
        saw = self._saw
        sheets = Sheets(saw.sheets.numbers.copy(), saw.sheets.shapes.copy())
        return BoundsSnapshot(
            self.lower.alphas, saw._replace(corners=saw.corners.copy(), sheets=sheets)
        )

    def relax(self) -> None:
        """Adds the erasure bound, if the model has one."""
        if (levels := levels_of(self.graph, self._budget)) is not None:
            self._relaxed = ErasureBound(self.graph, levels, self._saw.corners[0])
        self._patience = math.inf

    def export_upper(self) -> Document:
        saw, used = self._saw, slice(self._saw.places[0] + 1)
        entries = {"places": saw.places[used].astype(np.int64), "inverses": saw.inverses[used]}
        return export_bound(saw, "informed", "corners") | entries

    def restore_upper(self, saved: Document) -> None:
        heights = np.full(self.graph.num_stages, TOOTH_HEIGHT)
        entries = {name: saved[name].copy() for name in ("places", "inverses")}
        saw = restored(self._saw, saved, heights, "informed", "corners")._replace(**entries)
        require_within_stages(saw, np.tile(self._sizes, self.graph.top + 1))
        self._saw = saw._replace(places=saw.places.astype(np.int32))

    def _upper_vectors(self) -> Floats:
        return self._saw.informed

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: _Hint | None
    ) -> tuple[KernelResult, _Hint]:
        lower, belief, budget = self.lower, visit.occupancy[1], self._budget
        sheets = with_column(self._saw.sheets, visit.stage, TOOTH_HEIGHT, budget)
        if sheets is not self._saw.sheets:
            self._saw = self._saw._replace(sheets=sheets)
        self._saw = with_entries(self._saw, len(belief), budget)
        q_upper, mix = hint or (self._recall_q_upper(visit.stage, block, belief), self._mix)
        self._patience, is_root = self._patience - len(belief), visit.occupancy is self._root
        if self._relaxed is not None and mix is not None:
            self._relaxed.tighten(block, mix, q_upper, self._caps)
        outcome = back_up_pomdp(
            PomdpContext(self.graph.blocks, lower.alphas, self._saw, *self._scratch),
            layer,
            block,
            belief,
            threshold,
            # Above its threshold the visit is backed up again, which makes long vectors obsolete.
            visit.threshold if len(belief) >= _LONG and not is_root else math.inf,
            min(self._rounding * visit.threshold, _MOST_ROUNDED),
            q_upper,
            self._no_caps if mix is None else self._caps,
            len(lower.controller),
            lower.links,
            self._next_belief,
        )
        if self._relaxed is not None and mix is not None and outcome[-1] >= 0:
            self._mix = self._relaxed.after(mix, outcome[-1])
        return outcome, (q_upper, mix)

    def _recall_q_upper(self, stage: int, block: int, belief: Floats) -> Floats:
        """The upper bounds on Q from earlier visits to the same belief, or infinite ones."""
        key = stage, belief.tobytes()
        if key not in self._q_uppers:
            room = _MAX_REMEMBERED / (4 if len(belief) > 1000 else 1)  # A large model has less.
            if len(self._q_uppers) * (40 + len(belief)) > room:
                self._q_uppers.clear()
            self._q_uppers[key] = np.full(self._num_choices[block], np.inf)
        return self._q_uppers[key]


@by_reference
class PomdpContext(NamedTuple):
    """What the kernels take: the POMDP, both bounds, and scratch arrays."""

    blocks: Blocks
    alphas: Alphas
    saw: Sawtooth
    ports: Floats  # (2, most ports of a choice)
    places: Ints  # (most states of a block,)
    masses: Floats  # (the same,)


@kernel
def back_up_pomdp(
    context: PomdpContext,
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
    """Backs up both bounds at a belief. Arguments and results are as in `back_up_one_sided`.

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
    context: PomdpContext,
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
    context: PomdpContext,
    later: int,
    block: int,
    choice: int,
    columns: Ints,
    alpha: Floats,
    links: Ints,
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
    context: PomdpContext,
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
