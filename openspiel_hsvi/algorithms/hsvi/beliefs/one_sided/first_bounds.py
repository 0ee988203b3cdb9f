"""A one-sided game's bounds before any search: uniform play, and perfect information."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.value_iteration import (
    iterate_values,
    new_layers,
    value_range,
)
from openspiel_hsvi.lp.minimax import new_minimax, set_option, solve_minimax
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, gather, pull_all
from openspiel_hsvi.runtime.arrays import Floats, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel

# Value iteration stops within about this share of the values' range of the fixed point.
_TOLERANCE = 1e-4
# Player 1's strategy is chosen afresh once in so many sweeps: that takes an LP for each state.
_SWEEPS_PER_CHOICE = 4


def uniform_play(graph: BlockGraph, budget: Budget) -> tuple[Floats, Floats]:
    """What player 0 gets at worst under any strategies, and by playing uniformly.

    Both results have the shape (layers, slots).
    """
    least = new_layers(graph, (len(graph.slot_states),), value_range(graph)[0], budget)
    uniform, ports = least.copy(), np.zeros(graph.most_ports)

    def sweep(_: int, later: int, layer: int) -> float:
        values = least[later], uniform[later], least[layer], uniform[layer]
        return _sweep_lower(graph.blocks, *values, ports)

    iterate_values(graph, sweep, _TOLERANCE, budget)
    return least, uniform


def perfect_information(graph: BlockGraph, allowed: Mask, budget: Budget) -> tuple[Floats, Floats]:
    """The values of the game in which player 0 sees the state, and player 1's play in it.

    Player 0 has the `allowed` choices. The shapes are (layers, slots) and (layers, moves).
    """
    counts, ports = np.diff(graph.blocks.move_starts), np.zeros(graph.most_ports)
    values = new_layers(graph, counts.shape, value_range(graph)[1], budget)
    plans = new_layers(graph, (int(counts.sum()),), 0.0, budget)
    plans[:] = np.repeat(1 / np.maximum(counts, 1), counts)

    def sweep(number: int, later: int, layer: int) -> float:
        chooses = later != layer or number % _SWEEPS_PER_CHOICE == 0
        arrays = values[later], values[layer], plans[layer], ports
        change = _sweep_upper(graph.blocks, allowed, chooses, *arrays)
        return change if chooses else np.inf

    iterate_values(graph, sweep, _TOLERANCE, budget)
    return values, plans


@kernel
def _sweep_lower(
    blocks: Blocks,
    later_least: Floats,
    later_uniform: Floats,
    least: Floats,
    uniform: Floats,
    ports: Floats,
) -> float:
    change = 0.0
    for block in range(len(blocks.slot_starts) - 1):
        slots = range(blocks.slot_starts[block], blocks.slot_starts[block + 1])
        first, end = blocks.move_starts[slots.start], blocks.move_starts[slots.stop]
        choices = range(blocks.choice_starts[block], blocks.choice_starts[block + 1])
        lows, means, totals = np.empty(end - first), np.empty(end - first), np.empty(end - first)
        for m in range(end - first):
            lows[m], means[m] = np.inf, 0.0
        for choice in choices:
            gather(blocks, choice, later_least, ports)
            pull_all(blocks, choice, first, ports, totals)
            for m in range(end - first):
                lows[m] = min(lows[m], totals[m])
            gather(blocks, choice, later_uniform, ports)
            pull_all(blocks, choice, first, ports, totals)
            for m in range(end - first):
                means[m] += totals[m]
        for slot in slots:
            low = mean = np.inf if len(choices) else 0.0
            for move in range(blocks.move_starts[slot], blocks.move_starts[slot + 1]):
                low, mean = (
                    min(low, lows[move - first]),
                    min(mean, means[move - first] / len(choices)),
                )
            change = max(change, abs(low - least[slot]), abs(mean - uniform[slot]))
            least[slot], uniform[slot] = low, mean
    return change


@kernel
def _sweep_upper(
    blocks: Blocks,
    allowed: Mask,
    chooses: bool,
    later: Floats,
    values: Floats,
    plans: Floats,
    ports: Floats,
) -> float:
    change, one, fuel = 0.0, np.empty(1), np.empty(1)
    one[0], fuel[0] = 1.0, np.inf
    for block in range(len(blocks.slot_starts) - 1):
        slots = range(blocks.slot_starts[block], blocks.slot_starts[block + 1])
        first, end = blocks.move_starts[slots.start], blocks.move_starts[slots.stop]
        choices = range(blocks.choice_starts[block], blocks.choice_starts[block + 1])
        payoffs, count = np.empty((len(choices), end - first)), 0
        for choice in choices:
            if allowed[choice]:
                gather(blocks, choice, later, ports)
                pull_all(blocks, choice, first, ports, payoffs[count])
                count += 1
        plan, starts = np.empty(end - first), np.empty(2, np.int64)
        for slot in slots:
            low, high = blocks.move_starts[slot] - first, blocks.move_starts[slot + 1] - first
            slot_plan = plans[first + low : first + high]
            value = _conceded(payoffs, count, low, slot_plan)
            if chooses and high - low > 1:
                starts[0], starts[1] = 0, high - low
                game = new_minimax(starts, one, count)
                for option in range(count):
                    set_option(game, option, payoffs[option][low:high])
                solve_minimax(game, count, fuel, plan)
                better = _conceded(payoffs, count, low, plan[: high - low])
                if better < value:
                    value = better
                    for move in range(high - low):
                        slot_plan[move] = plan[move]
            change, values[slot] = max(change, abs(value - values[slot])), value
    return change


@borrowing
def _conceded(payoffs: Floats, count: int, first: int, plan: Floats) -> float:
    """The most that one of the first `count` rows gets against a plan of the moves from `first`."""
    value = -np.inf if count else 0.0
    for row in range(count):
        total = 0.0
        for move in range(len(plan)):
            total += plan[move] * payoffs[row, first + move]
        value = max(value, total)
    return value
