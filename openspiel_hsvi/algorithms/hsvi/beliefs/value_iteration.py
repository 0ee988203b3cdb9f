"""Value iteration on the states, which gives the bounds before any search.

Without a horizon each value starts from its safe side and is updated in place, so every iterate is
a bound that its strategy achieves, and the iteration may stop at any time.
"""

import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Floats, sum_by
from openspiel_hsvi.runtime.budget import Budget, OutOfTime

# A large model settles for this tolerance once iteration has taken so many products,
_LOOSE_TOLERANCE = 1e-2
_MUCH_WORK = 3e7
# and stops in any case after this many.
_MAX_WORK = 1e9
_WORK_PER_SWEEP = 10_000


def value_range(graph: BlockGraph) -> tuple[float, float]:
    """Constants that one step of any play cannot leave; zeros if there is a horizon."""
    blocks = graph.blocks
    if graph.top or len(blocks.rewards) == 0:
        return 0.0, 0.0
    cells = np.repeat(np.arange(len(blocks.rewards)), np.diff(blocks.entry_starts))
    staying = np.minimum(sum_by(cells, blocks.entry_chances, len(blocks.rewards)), 1 - 1e-16)
    levels = blocks.rewards / (1 - staying)
    return float(levels.min()), float(levels.max())


def new_layers(graph: BlockGraph, shape: tuple[int, ...], value: float, budget: Budget) -> Floats:
    budget.reserve(16 * (graph.top + 1) * math.prod(shape))
    return np.full((graph.top + 1, *shape), value)


def iterate_values(
    graph: BlockGraph,
    sweep: Callable[[int, int, int], float],
    tolerance: float,
    budget: Budget,
    passes: int = 1,
) -> None:
    """Calls `sweep(number, later layer, layer)`, which returns its largest change.

    Without a horizon, iteration stops within about the share `tolerance` of the values' range.
    """
    for layer in range(graph.top):
        budget.check()
        sweep(layer, layer, layer + 1)
    if graph.top == 0:
        least, most = value_range(graph)
        span = min((1 - graph.game.discount) * (most - least), 2.0)  # Penalties do not count.
        work = passes * len(graph.blocks.entry_ports) + _WORK_PER_SWEEP
        with contextlib.suppress(OutOfTime):  # The caller's next check raises it again.
            for number in itertools.count():
                budget.check()
                enough = span * (tolerance if number * work < _MUCH_WORK else _LOOSE_TOLERANCE)
                if sweep(number, 0, 0) <= enough or number * work > _MAX_WORK:
                    break
