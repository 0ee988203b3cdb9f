"""The bounds before any search, by value iteration on the states.

    one-sided game:  uniform play below, and the game of perfect information above
    POMDP:           the blind policies below, and the fast informed bound above

Without a horizon each value starts from its safe side and is updated in place, so every iterate is
a bound that its strategy achieves, and the iteration may stop at any time.
"""

import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from openspiel_hsvi.lp.minimax import new_minimax, set_option, solve_minimax
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks, gather, pull, pull_all
from openspiel_hsvi.runtime.arrays import Floats, Mask, sum_by
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.compiled import embedded, kernel

# A large model settles for this tolerance once iteration has taken so many products,
_LOOSE_TOLERANCE = 1e-2
_MUCH_WORK = 3e7
# and stops in any case after this many.
_MAX_WORK = 1e9
_WORK_PER_SWEEP = 10_000

# Value iteration stops within about this share of the values' range of the fixed point.
_ONE_SIDED_TOLERANCE, _POMDP_TOLERANCE = 1e-4, 1e-7
# Player 1's strategy is chosen afresh once in so many sweeps: that takes an LP for each state.
_SWEEPS_PER_CHOICE = 4

# A POMDP gets a head start if one sweep takes more products than this.
_LARGE_SWEEP = 2e6
_HEAD_START_WORK = 3e8  # products, for all the blind policies and again for the MDP
_HEAD_START_TOLERANCE = 1e-9  # in units of the largest reward


def value_range(graph: BlockGraph) -> tuple[float, float]:
    """A lower and an upper value that no backup can leave. With a horizon both are 0."""
    blocks = graph.blocks
    if graph.top or len(blocks.rewards) == 0:
        return 0.0, 0.0
    cells = np.repeat(np.arange(len(blocks.rewards)), np.diff(blocks.entry_starts))
    staying = np.minimum(sum_by(cells, blocks.entry_chances, len(blocks.rewards)), 1 - 1e-16)
    levels = blocks.rewards / (1 - staying)
    return float(levels.min()), float(levels.max())


def new_layers(graph: BlockGraph, shape: tuple[int, ...], value: float, budget: Budget) -> Floats:
    """An array of the shape (layers, *shape), filled with `value`."""
    budget.reserve(16 * (graph.top + 1) * math.prod(shape))
    return np.full((graph.top + 1, *shape), value)


def iterate_values(
    graph: BlockGraph,
    sweep: Callable[[int, int, int], float],
    tolerance: float,
    budget: Budget,
    passes: int = 1,
) -> None:
    """Runs value iteration by calling `sweep(number, later layer, layer)` for its largest change.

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


def uniform_play(graph: BlockGraph, budget: Budget) -> tuple[Floats, Floats]:
    """What player 0 gets at worst under any strategies, and what uniform play guarantees it.

    Both results have the shape (layers, slots).
    """
    least = new_layers(graph, (len(graph.slot_states),), value_range(graph)[0], budget)
    uniform, ports = least.copy(), np.zeros(graph.most_ports)

    def sweep(_: int, later: int, layer: int) -> float:
        values = least[later], uniform[later], least[layer], uniform[layer]
        return _sweep_uniform(graph.blocks, *values, ports)

    iterate_values(graph, sweep, _ONE_SIDED_TOLERANCE, budget)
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
        change = _sweep_perfect_information(graph.blocks, allowed, chooses, *arrays)
        return change if chooses else np.inf

    iterate_values(graph, sweep, _ONE_SIDED_TOLERANCE, budget)
    return values, plans


@kernel
def _sweep_uniform(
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
                low = min(low, lows[move - first])
                mean = min(mean, means[move - first] / len(choices))
            change = max(change, abs(low - least[slot]), abs(mean - uniform[slot]))
            least[slot], uniform[slot] = low, mean
    return change


@kernel
def _sweep_perfect_information(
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


@embedded
def _conceded(payoffs: Floats, count: int, first: int, plan: Floats) -> float:
    """The most that one of the first `count` rows gets against a plan of the moves from `first`."""
    value = -np.inf if count else 0.0
    for row in range(count):
        total = 0.0
        for move in range(len(plan)):
            total += plan[move] * payoffs[row, first + move]
        value = max(value, total)
    return value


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
        return _sweep_blind_and_informed(graph.blocks, *values, ports)

    iterate_values(graph, sweep, _POMDP_TOLERANCE, budget, shape[0])
    return blind, informed


@kernel
def _sweep_blind_and_informed(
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


def give_head_start(graph: BlockGraph, blind: Floats, informed: Floats, budget: Budget) -> None:
    """Tightens the blind and the informed bound of a large POMDP, which affords few sweeps.

    From above, a cycle of states loses its excess only by the discount. From below, values spread
    along the best paths within a few sweeps. So the MDP is solved from below, and raised by its
    residual. Both arrays have the shape (choices, slots), and there is no horizon.
    """
    sweeps = int(_HEAD_START_WORK / max(len(graph.blocks.entry_ports), 1)) + 1

    def settle(values: Floats, first: int, count: int) -> float:
        """Iterates from below. Returns the most by which a further backup can raise a value."""
        for number in range(sweeps):
            budget.check()
            before = values.copy()
            _raise_values(graph.blocks, first, count, number % 2, values)
            if (change := float((values - before).max())) <= _HEAD_START_TOLERANCE:
                break
        return change

    with contextlib.suppress(OutOfTime):  # The caller's next check raises it again.
        for choice, values in enumerate(blind):
            settle(values, choice, 1)
        values = blind.max(axis=0)
        residual = settle(values, 0, len(blind))
        np.minimum(informed, values + residual / (1 - graph.game.discount), out=informed)


@kernel
def _raise_values(blocks: Blocks, first: int, count: int, is_backward: int, values: Floats) -> None:
    """One sweep from below, over `count` choices of each block from `first` on.

    A choice is valued as if repeated until the state changes.
    """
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
