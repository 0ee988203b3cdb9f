"""One player's pass over the sections and the boards, depth first.

On entering a section on a board, the opponent's reach goes down its betting, and the ends turn that
into values. On leaving it, the player decides from its last decision up, and the values of the
lines go to the parent. A *table* has a player's rows of each board, with an entry for each slot.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.poker.engine.boards import UPWARDS, BoardTables
from openspiel_hsvi.games.poker.engine.ends import pay
from openspiel_hsvi.games.poker.engine.sections import BEFORE, COUNT, FIRST, SectionTables
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import borrowing, embedded
from openspiel_hsvi.runtime.lanes import LANES, like, load, maximum, store, where
from openspiel_hsvi.runtime.tuple_views import by_reference

NO_FAULT = -1
# What the player does at a decision. To PAY is to store the values, and to hand nothing up.
PAY, FOLLOW, RESPOND, CHOOSE, REGRET, PREDICT = range(6)

# A section, a board, and whether it is being left.
Cursor = tuple[int, int, bool]


@by_reference
class PassLayout(NamedTuple):
    """What a pass goes over, and where its vectors lie."""

    sections: SectionTables
    boards: BoardTables
    bases: Ints  # (2, boards + 1) of each board in a player's tables
    regions: Ints  # (streets, 2) of the reach and of the values in the work array


class Opponent(NamedTuple):
    """How the opponent's reach is found."""

    table: NDArray
    sums: NDArray
    weight: float = 0.0  # with which the reach is added to the sums
    least: float = 0.0  # A lower reach counts as none, since subnormal numbers are slow.
    is_plan: bool = False  # whether the table has the reach itself, and not weights
    is_alone: bool = False  # whether the pass is only for the sums


class Decider(NamedTuple):
    """How the player decides, in the passes that are built in."""

    kind: int
    strategy: NDArray  # It is the regrets themselves, unless they are to PREDICT.
    regrets: NDArray
    keep_gain: float = 1.0
    keep_loss: float = 1.0
    # This is added to a regret and taken off again, which rounds a negligible one to 0.
    coarse: float = 0.0


def pass_around(decide: Callable[..., int], source: Callable) -> Callable[..., int]:
    """The kernel of a pass that calls `decide` at each of the player's decisions.

    That takes the arguments of `_decide`, and returns a faulty place in the table, or `NO_FAULT`.
    The decider has a `strategy`, and `source` is the function that `decide` is made from.
    """

    @compiled.named_after(source)
    def run(
        layout: PassLayout,
        work: NDArray,
        starts: Ints,
        player: int,
        opponent: Opponent,
        decider: Any,
        position: Cursor,
        stop: Cursor,
    ) -> int:
        sections, boards = layout.sections, layout.boards
        while position != stop:
            section, board, is_leaving = position
            if not is_leaving:
                _enter(layout, work, starts, player, opponent, decider.strategy, section, board)
            elif not opponent.is_alone:
                width = boards.slot_starts[board + 1] - boards.slot_starts[board]
                values = layout.regions[sections.streets[section], 1]
                table = layout.bases[player, board] + width * sections.shifts[player, section]
                first = sections.decision_starts[player, section]
                for k in range(sections.decision_starts[player, section + 1] - 1, first - 1, -1):
                    row, count = width * sections.decisions[k, FIRST], sections.decisions[k, COUNT]
                    before = values + width * sections.decisions[k, BEFORE]
                    places = before, values + row, table + row
                    fault = decide(decider, work, board, width, count, places)
                    if fault != NO_FAULT:
                        return fault
                _hand_up(layout, work, player, section, board)
            position = _after(sections, boards, position)
        return NO_FAULT

    return compiled.kernel_around(run, source)


@borrowing
def _after(sections: SectionTables, boards: BoardTables, position: Cursor) -> Cursor:
    """The next position. All the sections below one are played on a board before the next board."""
    section, board, is_leaving = position
    if not is_leaving:
        below, later = sections.child_starts[section], boards.child_starts[board]
        if below < sections.child_starts[section + 1] and later < boards.child_starts[board + 1]:
            return below, later, False
        return section, board, True
    above, earlier = sections.parents[section], boards.parents[board]
    if section + 1 < sections.child_starts[above + 1]:
        return section + 1, board, False
    if board + 1 < boards.child_starts[earlier + 1]:
        return sections.child_starts[above], board + 1, False
    return above, earlier, True


@borrowing
def _enter(
    layout: PassLayout,
    work: NDArray,
    starts: Ints,
    player: int,
    opponent: Opponent,
    strategy: NDArray,
    section: int,
    board: int,
) -> None:
    sections, boards, other = layout.sections, layout.boards, 1 - player
    first, parent, street = (
        boards.slot_starts[board],
        boards.parents[board],
        sections.streets[section],
    )
    width = boards.slot_starts[board + 1] - first
    reach, values = layout.regions[street, 0], layout.regions[street, 1]
    for line in range(sections.line_starts[section], sections.line_starts[section + 1]):
        source = layout.regions[street - 1, 0] + sections.entries[other, line] * (
            boards.slot_starts[parent + 1] - boards.slot_starts[parent]
        )
        target = np.uint64(reach + width * (line - sections.line_starts[section]))
        for slot in range(np.uint64(width)):
            work[target + slot] = work[np.uint64(source + boards.above[np.uint64(first) + slot])]
    table = layout.bases[other, board] + width * sections.shifts[other, section]
    for k in range(
        sections.decision_starts[other, section], sections.decision_starts[other, section + 1]
    ):
        row, count = width * sections.decisions[k, FIRST], sections.decisions[k, COUNT]
        places = reach + width * sections.decisions[k, BEFORE], reach + row, table + row
        _spread(opponent, work, width, count, places)
    if opponent.is_alone:
        return
    for place in range(values, values + width * (sections.heights[player, section] + 1), LANES):
        store(work, place, like(work, 0.0))
    # The player's rows of this section come next, and then the opponent's that follow it.
    lines = sections.line_starts[section + 1] - sections.line_starts[section]
    own = layout.bases[player, board] + width * (sections.shifts[player, section] + lines)
    table += width * sections.heights[other, section]
    tables, batches = (strategy, opponent.table, opponent.sums), sections.batch_starts
    for batch in range(batches[player, section], batches[player, section + 1]):
        soon = own, table, table
        pay(sections, boards, work, starts, batch, board, reach, values, tables, soon)
        own, table = own + LANES * width, table + LANES * width


@borrowing
def _hand_up(layout: PassLayout, work: NDArray, player: int, section: int, board: int) -> None:
    sections, boards = layout.sections, layout.boards
    first, parent, street = (
        boards.slot_starts[board],
        boards.parents[board],
        sections.streets[section],
    )
    width, chance = boards.slot_starts[board + 1] - first, boards.chances[board]
    for line in range(sections.line_starts[section], sections.line_starts[section + 1]):
        source = layout.regions[street, 1] + width * (line - sections.line_starts[section])
        target = layout.regions[street - 1, 1] + sections.entries[player, line] * (
            boards.slot_starts[parent + 1] - boards.slot_starts[parent]
        )
        for place in range(source, source + width, LANES):
            store(work, place, load(work, place) * chance)
        for slot in range(np.uint64(width)):
            value = (
                work[np.uint64(source) + slot] * boards.factors[np.uint64(first) + slot, UPWARDS]
            )
            work[np.uint64(target + boards.above[np.uint64(first) + slot])] += value


@embedded
def _shares(table: NDArray, work: NDArray, place: int, width: int, count: int) -> tuple:
    """What to add to each positive weight at a decision, and their sum then.

    Without any weight each action gets 1.
    """
    total = like(work, 0.0)
    for action in range(count):
        total = total + maximum(load(table, place + width * action), 0.0)
    extra = where(total > 0, 0.0, like(work, 1.0))
    return extra, total + extra * count


@borrowing
def _spread(opponent: Opponent, work: NDArray, width: int, count: int, places: tuple) -> None:
    """Shares the reach before a decision among its actions."""
    if opponent.is_plan:
        for slot in range(0, width * count, LANES):
            store(work, places[1] + slot, load(opponent.table, places[2] + slot))
    elif count == 2:  # With a constant count, the weights stay in registers.
        _share(opponent, work, width, 2, places)
    elif count == 3:
        _share(opponent, work, width, 3, places)
    else:
        _share(opponent, work, width, count, places)


@embedded
def _share(opponent: Opponent, work: NDArray, width: int, count: int, places: tuple) -> None:
    before, reach, first = places
    table, sums, weight, least, _, _ = opponent
    for slot in range(0, width, LANES):
        extra, total = _shares(table, work, first + slot, width, count)
        scale = load(work, before + slot) / total
        for action in range(count):
            row = slot + width * action
            share = (maximum(load(table, first + row), 0.0) + extra) * scale
            share = where(share > least, share, 0.0)
            store(work, reach + row, share)
            if weight > 0:
                store(sums, first + row, load(sums, first + row) + share * weight)


@borrowing
def _decide(
    decider: Decider, work: NDArray, board: int, width: int, count: int, places: tuple
) -> int:
    """Adds a decision's value to the row before it. `places` has that, its values and its table."""
    if decider.kind == PAY:
        for slot in range(0, width * count, LANES):
            store(decider.strategy, places[2] + slot, load(work, places[1] + slot))
    elif decider.kind in (RESPOND, CHOOSE):
        _respond(decider, work, width, count, places)
    elif count == 2:
        _follow(decider, work, width, 2, places)
    elif count == 3:
        _follow(decider, work, width, 3, places)
    else:
        _follow(decider, work, width, count, places)
    return NO_FAULT


@embedded
def _respond(decider: Decider, work: NDArray, width: int, count: int, places: tuple) -> None:
    """Takes the best action's value. To CHOOSE is also to play the first action that has it."""
    before, values, first = places
    for slot in range(0, width, LANES):
        best, is_open = load(work, values + slot), like(work, 1.0)
        for action in range(1, count):
            best = maximum(best, load(work, values + slot + width * action))
        for action in range(count if decider.kind == CHOOSE else 0):
            row = slot + width * action
            is_chosen = where(load(work, values + row) == best, is_open, 0.0)
            store(decider.strategy, first + row, is_chosen)
            is_open = is_open - is_chosen
        store(work, before + slot, load(work, before + slot) + best)


@embedded
def _follow(decider: Decider, work: NDArray, width: int, count: int, places: tuple) -> None:
    """Takes the strategy's value, and makes any update of `algorithms/cfr/regrets.py`."""
    before, values, first = places
    kind, strategy, regrets, keep_gain, keep_loss, coarse = decider
    for slot in range(0, width, LANES):
        (extra, total), value = _shares(strategy, work, first + slot, width, count), like(work, 0.0)
        for action in range(count):
            row = slot + width * action
            share = maximum(load(strategy, first + row), 0.0) + extra
            value = value + share * load(work, values + row)
        value = value / total
        store(work, before + slot, load(work, before + slot) + value)
        if kind == FOLLOW:
            continue
        for action in range(count):
            row = slot + width * action
            gain = load(work, values + row) - value
            regret = load(regrets, first + row) + gain
            regret = regret * keep_loss + coarse + maximum(regret, 0.0) * (keep_gain - keep_loss)
            store(regrets, first + row, regret := regret - coarse)
            if kind == PREDICT:
                store(strategy, first + row, regret + gain + coarse - coarse)


built_in_pass = pass_around(_decide, pass_around)
