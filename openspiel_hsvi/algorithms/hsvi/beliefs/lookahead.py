"""Bounds on each action's value at any belief of a POMDP, for queries to its policy.

A belief may lie in no block, where observations define the blocks. The next beliefs always do, so
the bounds look one step ahead.
"""

import itertools
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.initial_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import NODE, Alphas, Controller, lay_alpha
from openspiel_hsvi.algorithms.hsvi.beliefs.sawtooth import Sawtooth, first_sawtooth, interpolate
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    ERROR,
    FIRST,
    HEIGHT,
    ROOM,
    Sheets,
    sheet_of,
)
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, pull
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges, run_starts, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel


class BoundsSnapshot(NamedTuple):
    """Both bounds of a POMDP, as a search has left them."""

    alphas: Alphas  # of whose sheets only the vectors and the nodes are read
    saw: Sawtooth


class Lookahead:
    """Answers queries for the bounds on Q(belief, action)."""

    def __init__(self, graph: BlockGraph, controller: Controller, found: BoundsSnapshot) -> None:
        self._graph, self._controller, self._found = graph, controller, found
        self._slots = graph.slot_states.argsort(kind="stable")
        self._states = graph.slot_states[self._slots]

    def action_bounds(self, game: Dynamics, belief: Floats, step: int) -> Floats:
        """The lower and the upper bound on each action's value: (2, actions).

        `game` is the true one. That of the graph may have a milder opening.
        """
        graph, states = self._graph, np.flatnonzero(belief)
        layer = graph.top and graph.top - game.has_opening - step
        bounds = np.empty((2, len(game.menu(int(states[0]), 0))))
        for action in range(bounds.shape[1]):
            joints = game.joint_starts[states] + action
            later = self._after(game, joints, belief[states], max(layer - 1, 0))
            # A mild opening has scaled the later values by the ratio of the two discounts.
            bounds[:, action] = belief[states] @ game.rewards[joints] + graph.game.discount * later

        # Pruning may have taken the successors of what is known at the belief itself.
        if graph.game.discount == game.discount and (
            here := self._at(layer, states, belief[states])
        ):
            lower, upper, action = here
            bounds[0, action], bounds[1] = max(bounds[0, action], lower), bounds[1].clip(max=upper)
        steps = graph.game.steps_worth()
        sizes = steps * min(graph.game.reward_scale, graph.scale) + np.abs(bounds)
        bounds += ERROR * steps * sizes * np.array([[-1], [1]])
        return bounds * (game.discount if game.has_opening else 1)

    def _after(self, game: Dynamics, joints: Ints, masses: Floats, layer: int) -> Floats:
        """Both bounds at the next beliefs, summed over the observations."""
        counts = game.starts[joints + 1] - game.starts[joints]
        outcomes = ranges(game.starts[joints], counts)
        keys = game.outcome_observations[0, outcomes] * game.num_states + game.next_states[outcomes]
        keys, places = np.unique(keys, return_inverse=True)
        flows = sum_by(places, masses.repeat(counts) * game.probabilities[outcomes], 0)
        (seen, states), total = np.divmod(keys, game.num_states), np.zeros(2)
        for first, end in itertools.pairwise([*run_starts(seen).tolist(), len(seen)]):
            here = self._at(layer, states[first:end], flows[first:end])
            assert here is not None
            total += here[:2]
        return total

    def _at(self, layer: int, states: Ints, masses: Floats) -> tuple[float, float, int] | None:
        """Both bounds and the lower one's action, or None if no block holds the states."""
        graph, (alphas, saw) = self._graph, self._found
        is_live = graph.game.is_live[states]
        states, masses = states[is_live], masses[is_live]
        if len(states) == 0:
            return 0.0, 0.0, 0
        if (home := self._home(states)) is None:
            return None
        block, places = home
        values = alphas.floors[layer][:, graph.blocks.slot_starts[block] + places] @ masses
        lower, choice = values.max(), int(values.argmax())
        first, height, count, room, _ = alphas.sheets.shapes[layer * graph.num_blocks + block]
        sheet = alphas.sheets.numbers[first : first + height * room].reshape(height, room)
        if count and (values := masses @ sheet[places, :count]).max() > lower:
            ((_, choice, _),) = self._controller.options(int(sheet[NODE, values.argmax()]))
            lower, choice = values.max(), choice - int(graph.blocks.choice_starts[block])
        saw = saw._replace(dense=np.zeros(graph.size(block)))  # No two threads share it.
        upper = _upper_at(graph.blocks, saw, layer, block, places, masses)
        return graph.scale * float(lower), graph.scale * upper, choice

    def _home(self, states: Ints) -> tuple[int, Ints] | None:
        """A block that holds the states, and their places in it."""
        graph, starts = self._graph, self._graph.blocks.slot_starts
        slots = self._slots[slice(*self._states.searchsorted([states[0], states[0] + 1]))]
        blocks = (starts.searchsorted(slots, side="right") - 1).tolist()
        for block in blocks:
            members = graph.slot_states[starts[block] : starts[block + 1]]
            places = members.searchsorted(states).clip(max=len(members) - 1)
            if np.array_equal(members[places], states):
                return block, places
        return None


@kernel
def _upper_at(
    blocks: Blocks, saw: Sawtooth, layer: int, block: int, places: Ints, masses: Floats
) -> float:
    return interpolate(blocks, saw, layer, block, places, masses)


def recovered(graph: BlockGraph, controller: Controller, root: int) -> BoundsSnapshot:
    """Bounds from a saved controller, whose file holds neither alpha vectors nor points.

    The vectors are computed again, for the nodes that the strategy can reach. The upper bound is
    the initial one. Raises `ValueError` unless a search on this POMDP can have made the controller.
    """
    floors, informed = blind_and_informed(graph, Budget())
    links = controller.export()["links"]
    if len(links) != len(controller):
        raise ValueError("its controller mixes actions")
    is_branch = np.arange(controller.width - 1) < np.diff(graph.blocks.branch_starts)[links[:, :1]]
    links[:, 1:] = np.where(is_branch, links[:, 1:], -1)
    if links.min(initial=0) < -floors.shape[1]:
        raise ValueError("its controller repeats an action that there is not")
    layers = _layers(graph, links, root)
    nodes = np.flatnonzero(layers >= 0)
    stages = layers[nodes] * graph.num_blocks + controller.blocks(graph)[nodes]

    shapes = np.zeros((graph.num_stages, 5), np.int64)
    shapes[:, HEIGHT] = np.tile(np.diff(graph.blocks.slot_starts), graph.top + 1) - NODE
    shapes[:, ROOM] = np.bincount(stages, minlength=graph.num_stages)
    starts = 1 + offsets(shapes[:, HEIGHT] * shapes[:, ROOM])
    shapes[:, FIRST] = starts[:-1]
    alphas = Alphas(floors, Sheets(np.zeros(starts[-1]), shapes), np.zeros(1))
    _evaluate(graph.blocks, alphas, links, nodes, stages, np.zeros(graph.most_ports))
    return BoundsSnapshot(alphas, first_sawtooth(graph, informed))


def _layers(graph: BlockGraph, links: Ints, root: int) -> Ints:
    """The steps to go at each node: 0 without a horizon, and -1 if it is never reached."""
    layers, layer = np.full(len(links), -1), graph.top
    nodes = np.array([root] if root >= 0 else [], np.int64)
    while len(nodes):
        if graph.top and (layer == 0 or (layers[nodes] >= 0).any()):
            raise ValueError("its controller is for another horizon")
        layers[nodes], later = layer, np.unique(links[nodes, 1:])
        nodes, layer = later[later >= 0], max(layer - 1, 0)
        if not graph.top:
            nodes = nodes[layers[nodes] < 0]
    return layers


@kernel
def _evaluate(
    blocks: Blocks, alphas: Alphas, links: Ints, nodes: Ints, stages: Ints, ports: Floats
) -> None:
    """Computes each node's alpha vector. A node links only to older ones, which have theirs."""
    columns, num_blocks = np.empty(len(links), np.int64), len(blocks.slot_starts) - 1
    for k in range(len(nodes)):
        node, stage = nodes[k], stages[k]
        choice, later, block = links[node, 0], max(stage // num_blocks - 1, 0), stage % num_blocks
        for branch in range(blocks.branch_starts[choice], blocks.branch_starts[choice + 1]):
            link = links[node, 1 + branch - blocks.branch_starts[choice]]
            column = link if link < 0 else columns[link]
            lay_alpha(blocks, alphas, later, choice, branch, column, ports)
        sheet, columns[node] = sheet_of(alphas.sheets, stage), alphas.sheets.shapes[stage, COUNT]
        alphas.sheets.shapes[stage, COUNT] += 1
        sheet[NODE, columns[node]], first = node, blocks.slot_starts[block]
        for slot in range(first, blocks.slot_starts[block + 1]):
            sheet[slot - first, columns[node]] = pull(
                blocks, choice, blocks.move_starts[slot], ports
            )
