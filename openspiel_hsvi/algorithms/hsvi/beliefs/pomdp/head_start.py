"""A head start for the first bounds of a large POMDP, which can afford few of their sweeps.

From above, a cycle of states loses its excess only by the discount. From below, values spread along
the best paths within a few sweeps. So the MDP is solved from below, and raised by its residual.
"""

import contextlib

import numpy as np

from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.compiled import kernel

_MAX_WORK = 3e8  # products, for all the blind policies and again for the MDP
_TOLERANCE = 1e-9  # in units of the largest reward


def give_head_start(graph: BlockGraph, blind: Floats, informed: Floats, budget: Budget) -> None:
    """Tightens both bounds in place. They have the shape (choices, slots), and no horizon."""
    sweeps = int(_MAX_WORK / max(len(graph.blocks.entry_ports), 1)) + 1

    def settle(values: Floats, first: int, count: int) -> float:
        """Returns the most by which a further backup can raise a value."""
        for number in range(sweeps):
            budget.check()
            before = values.copy()
            _raise(graph.blocks, first, count, number % 2, values)
            if (change := float((values - before).max())) <= _TOLERANCE:
                break
        return change

    with contextlib.suppress(OutOfTime):  # The caller's next check raises it again.
        for choice, values in enumerate(blind):
            settle(values, choice, 1)
        values = blind.max(axis=0)
        residual = settle(values, 0, len(blind))
        np.minimum(informed, values + residual / (1 - graph.game.discount), out=informed)


@kernel
def _raise(blocks: Blocks, first: int, count: int, is_backward: int, values: Floats) -> None:
    """Raises each value to that of `count` of its block's choices, each repeated while it stays."""
    num_blocks = len(blocks.slot_starts) - 1
    for turn in range(num_blocks):
        block = num_blocks - 1 - turn if is_backward else turn
        width = blocks.choice_starts[block + 1] - blocks.choice_starts[block]
        for k in range(min(count, width)):
            choice = blocks.choice_starts[block] + (first + k) % width
            slots = blocks.port_slots[blocks.port_starts[blocks.branch_starts[choice]] :]
            for slot in range(blocks.slot_starts[block], blocks.slot_starts[block + 1]):
                cell = blocks.cell_offsets[choice] + blocks.move_starts[slot]
                total, leaving = blocks.rewards[cell], 1.0
                for entry in range(blocks.entry_starts[cell], blocks.entry_starts[cell + 1]):
                    target = slots[blocks.entry_ports[entry]]
                    if target == slot:
                        leaving -= blocks.entry_chances[entry]
                    else:
                        total += blocks.entry_chances[entry] * values[target]
                if leaving > 0:
                    values[slot] = max(values[slot], total / leaving)
