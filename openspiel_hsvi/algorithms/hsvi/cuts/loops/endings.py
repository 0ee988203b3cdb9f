"""From a loop's controller to a guarantee in the true game, which has a horizon.

Play that is good for ever can be poor in the last steps. So those are searched as stages of their
own, which start with the controller's cuts, and the most used nodes get *endings* there.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.loops.controller import (
    LoopController,
    LoopNode,
    NodeLender,
    Values,
)
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop_strategy import LoopStrategy, packed
from openspiel_hsvi.algorithms.hsvi.cuts.loops.policy_iteration import (
    LongModel,
    Loop,
    Relinker,
    ShallowSearch,
)
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Visit
from openspiel_hsvi.occupancy.from_model.graph import Countdown, side_of
from openspiel_hsvi.runtime.arrays import Floats, sum_by

_LAST_STEPS = 8
_MOST_ENDINGS = 1600
# By so many steps to go, the differences between the values of a node have settled.
_SETTLING_STEPS = 100
# With which the last steps are searched from a node.
_THRESHOLD, _TRAJECTORIES = 1e-4, 16.0


def guarantee(loop: Loop, endings: Mapping[LoopNode, LoopNode]) -> Guarantee:
    """What the player concedes in the true game, if these nodes take over for the last steps."""
    model, player, steps = loop.model, loop.player, _last_steps(loop.model)
    looping = loop.controller(player, [root := loop.root(player)])
    whole = loop.controller(player, [root, *endings.values()])
    values = _values(model, whole, whole.zeros(), range(steps))
    values = {
        index: values[index][[whole.rows[endings.get(node, node)] for node in nodes]]
        for index, nodes in looping.nodes.items()
    }
    values = _values(model, looping, values, range(steps, model.horizon))
    sides, stages = partial(side_of, loop.graph.built), packed(whole, endings)
    strategy = LoopStrategy.of(sides, player, stages, model.horizon - steps)
    return Guarantee(loop.graph.scale * float(values[0][0, 0]), strategy)


def find_endings(loop: Loop, num_visits: float) -> dict[LoopNode, LoopNode]:
    """An ending for each of the most used nodes, by a search of about `num_visits` visits.

    A node's ending has its reach, and comes as near to its values as the last steps allow.
    """
    model, player, steps = loop.model, loop.player, _last_steps(loop.model)
    graph = Countdown(loop.graph, model.values, model.game.discount)
    bounds = CutBounds(graph, model.lp_solver, model.budget)
    lenders = [NodeLender(pool, loop.graph, p) for p, pool in enumerate(bounds.pools)]
    conceded = [_lend(loop, graph, lender, p) for p, lender in enumerate(lenders)][player]
    shares = {node: share for node, share in loop.shares(player).items() if node.stage and share}
    used = sorted(shares, key=lambda node: -shares[node])[:_MOST_ENDINGS]
    if not (targets := _targets(loop, {node: shares[node] for node in used}, conceded)):
        return {}
    used, relinker = list(targets), Relinker(loop.graph, graph, player, lenders[player], model)
    chances = np.array([shares[node] for node in used])
    search, generator = ShallowSearch(bounds, model.budget, steps), np.random.default_rng(0)
    for place in generator.choice(len(used), int(num_visits), p=chances / chances.sum()):
        if search.num_visits >= num_visits:
            break
        node = used[place]
        if solved := relinker.solve(index := graph.index(node.stage, steps), node, targets[node]):
            occupancy = node.reach / node.reach.sum(), solved.worst_reach
            search.explore(
                Visit(index, occupancy[:: -1 if player else 1], _THRESHOLD, _TRAJECTORIES)
            )
    loop.work += search.work
    found = (relinker.solve(graph.index(node.stage, steps), node, targets[node]) for node in used)
    return {node: solved.node for node, solved in zip(used, found, strict=True) if solved}


def _last_steps(model: LongModel) -> int:
    return min(_LAST_STEPS, (model.horizon + 1) // 2)


def _values(model: LongModel, controller: LoopController, values: Values, steps: range) -> Values:
    """Takes the values in the true game from `steps.start` steps to go to `steps.stop`."""
    for later in steps:
        uncovered = controller.uncovered(model.values.values(later))
        values = controller.step(values, uncovered, model.game.discount)
    return values


def _lend(loop: Loop, graph: Countdown, lender: NodeLender, player: int) -> dict[LoopNode, Floats]:
    """Lends each node to each of the last steps. Returns their values at the first of those."""
    controller = loop.controller(player, loop.nodes[player])
    values = _values(loop.model, controller, controller.zeros(), range(1))
    for steps in range(1, _last_steps(loop.model)):
        for node, row in controller.rows.items():
            lender.lend(graph.index(node.stage, steps), node, values[node.stage][row])
        values = _values(loop.model, controller, values, range(steps, steps + 1))
    return {node: values[node.stage][row] for node, row in controller.rows.items()}


def _targets(
    loop: Loop, shares: Mapping[LoopNode, float], conceded: Mapping[LoopNode, Floats]
) -> dict[LoopNode, Floats]:
    """The nodes' values far from the end, less the constant by which they exceed `conceded`."""
    model, player = loop.model, loop.player
    controller = loop.controller(player, list(shares))
    settled = _values(
        model, controller, controller.zeros(), range(min(model.horizon, _SETTLING_STEPS))
    )
    found, excess, mass = {}, 0.0, 0.0
    for node, share in shares.items():
        values = settled[node.stage][controller.rows[node]]
        if np.isfinite(values).all() and node.reach.any():
            chance = loop.graph.step(node.stage).chance
            weights = chance.weights * node.reach[chance.classes[player]]
            masses = sum_by(chance.classes[1 - player], weights, len(values))
            excess += share * float((values - conceded[node]).sum())
            mass += share * float(masses.sum())
            found[node] = values, masses
    return {
        node: values - excess / mass * masses for node, (values, masses) in found.items() if mass
    }
