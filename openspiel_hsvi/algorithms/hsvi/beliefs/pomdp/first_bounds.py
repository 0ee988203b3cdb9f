"""A POMDP's bounds before any search: the blind policies, and the fast informed bound."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.head_start import give_head_start
from openspiel_hsvi.algorithms.hsvi.beliefs.value_iteration import (
    iterate_values,
    new_layers,
    value_range,
)
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, gather, pull
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel

# Value iteration stops within about this share of the values' range of the fixed point.
_TOLERANCE = 1e-7
_LARGE_SWEEP = 2e6  # products


def blind_and_informed(graph: BlockGraph, budget: Budget) -> tuple[Floats, Floats]:
    """The values of repeating each choice, and the fast informed bound (Hauskrecht, 2000).

    Both results have the shape (layers, choices of the block with most, slots). A block with fewer
    choices counts round them again.
    """
    shape = int(np.diff(graph.blocks.choice_starts).max(initial=1)), len(graph.slot_states)
    blind, informed = (new_layers(graph, shape, value, budget) for value in value_range(graph))
    if graph.top == 0 and shape[0] * len(graph.blocks.entry_ports) > _LARGE_SWEEP:
        give_head_start(graph, blind[0], informed[0], budget)
    ports = np.zeros(graph.most_ports)

    def sweep(_: int, later: int, layer: int) -> float:
        values = blind[later], informed[later], blind[layer], informed[layer]
        return _sweep(graph.blocks, *values, ports)

    iterate_values(graph, sweep, _TOLERANCE, budget, shape[0])
    return blind, informed


@kernel
def _sweep(
    blocks: Blocks,
    later_blind: Floats,
    later_informed: Floats,
    blind: Floats,
    informed: Floats,
    ports: Floats,
) -> float:
    change, width, totals = 0.0, len(blind), np.empty(len(blind))
    for block in range(len(blocks.slot_starts) - 1):
        first = blocks.choice_starts[block]
        count = blocks.choice_starts[block + 1] - first
        for f in range(width if count else 0):
            choice = first + f % count
            base = blocks.port_starts[blocks.branch_starts[choice]]
            gather(blocks, choice, later_blind[f], ports)
            for slot in range(blocks.slot_starts[block], blocks.slot_starts[block + 1]):
                move = blocks.move_starts[slot]
                low, cell = pull(blocks, choice, move, ports), blocks.cell_offsets[choice] + move
                # The next choice may depend on the observation, and on the state that is left.
                high, branch = blocks.rewards[cell], blocks.branch_starts[choice]
                entry, end = blocks.entry_starts[cell], blocks.entry_starts[cell + 1]
                while entry < end:
                    while blocks.port_starts[branch + 1] <= base + blocks.entry_ports[entry]:
                        branch += 1
                    limit = blocks.port_starts[branch + 1] - base
                    for k in range(width):
                        totals[k] = 0.0
                    while entry < end and blocks.entry_ports[entry] < limit:
                        target = blocks.port_slots[base + blocks.entry_ports[entry]]
                        for k in range(width):
                            totals[k] += blocks.entry_chances[entry] * later_informed[k, target]
                        entry += 1
                    best = -np.inf
                    for k in range(width):
                        best = max(best, totals[k])
                    high += best
                change = max(change, abs(low - blind[f, slot]), abs(high - informed[f, slot]))
                blind[f, slot], informed[f, slot] = low, high
    return change
