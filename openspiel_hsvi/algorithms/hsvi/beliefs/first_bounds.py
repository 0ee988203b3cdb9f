"""The bounds before any search, by value iteration on the states.

Without a horizon each value starts from its safe side and is updated in place, so every iterate is
a bound that its strategy achieves, and the iteration may stop at any time.
"""

import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from openspiel_hsvi.arrays import Floats, Mask, sum_by
from openspiel_hsvi.budget import Budget, OutOfTime
from openspiel_hsvi.compiled import borrowing, kernel
from openspiel_hsvi.lp.minimax import new_minimax, set_option, solve_minimax
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, gather, pull, pull_all

# Iteration stops when the values are within about this share of their range of the fixed point,
_GAME_TOLERANCE = 1e-4
_POMDP_TOLERANCE = 1e-7
# and within this share once it has taken so many products,
_LOOSE_TOLERANCE = 1e-2
_MUCH_WORK = 3e7
# and in any case after this many.
_MAX_WORK = 1e9
_WORK_PER_SWEEP = 10_000
# Player 1's strategy is chosen afresh once in so many sweeps: that takes an LP for each state.
_SWEEPS_PER_CHOICE = 4


def uniform_play(graph: BlockGraph, budget: Budget) -> tuple[Floats, Floats]:
    """What player 0 gets at worst under any strategies, and by playing uniformly.

    Both have the shape (layers, slots).
    """
    least = _layers(graph, (len(graph.slot_states),), _range(graph)[0], budget)
    uniform, ports = least.copy(), np.zeros(graph.most_ports)

    def sweep(_: int, later: int, layer: int) -> float:
        values = least[later], uniform[later], least[layer], uniform[layer]
        return _sweep_below(graph.blocks, *values, ports)

    _iterate(graph, sweep, _GAME_TOLERANCE, budget)
    return least, uniform


def perfect_information(graph: BlockGraph, allowed: Mask, budget: Budget) -> tuple[Floats, Floats]:
    """The values of the game in which player 0 sees the state, and player 1's play in it.

    Player 0 has the `allowed` choices. The shapes are (layers, slots) and (layers, moves).
    """
    counts, ports = np.diff(graph.blocks.move_starts), np.zeros(graph.most_ports)
    values = _layers(graph, counts.shape, _range(graph)[1], budget)
    plans = _layers(graph, (int(counts.sum()),), 0.0, budget)
    plans[:] = np.repeat(1 / np.maximum(counts, 1), counts)

    def sweep(number: int, later: int, layer: int) -> float:
        chooses = later != layer or number % _SWEEPS_PER_CHOICE == 0
        arrays = values[later], values[layer], plans[layer], ports
        change = _sweep_above(graph.blocks, allowed, chooses, *arrays)
        return change if chooses else np.inf

    _iterate(graph, sweep, _GAME_TOLERANCE, budget)
    return values, plans


def blind_and_informed(graph: BlockGraph, budget: Budget) -> tuple[Floats, Floats]:
    """Without an opponent: the values of repeating each choice, and the fast informed bound.

    Both have the shape (layers, choices of the block with most, slots). A block with fewer counts
    round them again (Hauskrecht, 2000).
    """
    shape = int(np.diff(graph.blocks.choice_starts).max(initial=1)), len(graph.slot_states)
    blind, informed = (_layers(graph, shape, value, budget) for value in _range(graph))
    ports = np.zeros(graph.most_ports)

    def sweep(_: int, later: int, layer: int) -> float:
        values = blind[later], informed[later], blind[layer], informed[layer]
        return _sweep_alone(graph.blocks, *values, ports)

    _iterate(graph, sweep, _POMDP_TOLERANCE, budget, shape[0])
    return blind, informed


def _range(graph: BlockGraph) -> tuple[float, float]:
    """Constants that one step of any play cannot leave; zeros if there is a horizon."""
    blocks = graph.blocks
    if graph.top or len(blocks.rewards) == 0:
        return 0.0, 0.0
    cells = np.repeat(np.arange(len(blocks.rewards)), np.diff(blocks.entry_starts))
    staying = np.minimum(sum_by(cells, blocks.entry_chances, len(blocks.rewards)), 1 - 1e-16)
    levels = blocks.rewards / (1 - staying)
    return float(levels.min()), float(levels.max())


def _layers(graph: BlockGraph, shape: tuple[int, ...], value: float, budget: Budget) -> Floats:
    budget.reserve(16 * (graph.top + 1) * math.prod(shape))
    return np.full((graph.top + 1, *shape), value)


def _iterate(
    graph: BlockGraph,
    sweep: Callable[[int, int, int], float],
    tolerance: float,
    budget: Budget,
    passes: int = 1,
) -> None:
    """Calls `sweep(number, later layer, layer)`, which returns its largest change."""
    for layer in range(graph.top):
        budget.check()
        sweep(layer, layer, layer + 1)
    if graph.top == 0:
        least, most = _range(graph)
        span = min((1 - graph.game.discount) * (most - least), 2.0)  # Penalties do not count.
        work = passes * len(graph.blocks.entry_ports) + _WORK_PER_SWEEP
        with contextlib.suppress(OutOfTime):  # The caller's next check raises it again.
            for number in itertools.count():
                budget.check()
                enough = span * (tolerance if number * work < _MUCH_WORK else _LOOSE_TOLERANCE)
                if sweep(number, 0, 0) <= enough or number * work > _MAX_WORK:
                    break


@kernel
def _sweep_below(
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
def _sweep_above(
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
            own = plans[first + low : first + high]
            value = _conceded(payoffs, count, low, own)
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
                        own[move] = plan[move]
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


@kernel
def _sweep_alone(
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
