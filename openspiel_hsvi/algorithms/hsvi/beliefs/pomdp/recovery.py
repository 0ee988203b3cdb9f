"""Bounds from a POMDP's saved controller, whose file holds neither alpha vectors nor points.

The vectors are worked out again, for the nodes that the strategy can reach. The upper bound is the
first one.
"""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import NODE, Alphas, lay_alpha
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import Controller
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.first_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.lookahead import Found
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.sawtooth import first_sawtooth
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    FIRST,
    HEIGHT,
    ROOM,
    Sheets,
    sheet_of,
)
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, pull
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel


def recovered(graph: BlockGraph, controller: Controller, root: int) -> Found:
    """Raises `ValueError` unless the controller is one that a search on this POMDP can make."""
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
    return Found(alphas, first_sawtooth(graph, informed))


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
    """Gives each node a column. It links only to older ones, which have theirs."""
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
