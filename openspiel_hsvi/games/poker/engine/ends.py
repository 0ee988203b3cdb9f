"""What folds and showdowns pay on one board, for a batch of them at once.

Running sums over the sorted hands give a showdown's values in linear time (Johanson et al., 2011).
Each sum waits for the one before, but all ends on a board share the order of the hands. So the
opponent's reach is transposed, and each lane of a vector is one end.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.poker.engine.boards import BY_CARD, MEMBERS, BoardTables
from openspiel_hsvi.games.poker.engine.sections import FOLD, OPPOSING, SHOWDOWN, SectionTables
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import borrowing, embedded
from openspiel_hsvi.runtime.lanes import (
    LANES,
    Vector,
    add_columns,
    gather_columns,
    like,
    load,
    prefetch,
    store,
)

# The work array starts with a vector for each card: the reach of the hands that hold it.
_CARDS = 52 * LANES


def room_for(width: int) -> int:
    """How much of the work array `pay` takes, on boards of up to so many slots."""
    return _CARDS + 2 * LANES * width


@borrowing
def pay(
    sections: SectionTables,
    boards: BoardTables,
    work: NDArray,
    starts: Ints,
    batch: int,
    board: int,
    reach: int,
    values: int,
    tables: tuple,
    soon: tuple,
) -> None:
    """Adds a batch's payoffs to the rows from `values` on, by the opponent's from `reach` on.

    The memory is idle meanwhile, so LANES rows of three `tables` are fetched, from `soon` on.
    """
    first = boards.slot_starts[board]
    width = boards.slot_starts[board + 1] - first
    given, shown = _CARDS, _CARDS + LANES * width  # a vector for each slot
    shows, folds = sections.has_ends[batch, SHOWDOWN], sections.has_ends[batch, FOLD]
    for lane in range(LANES):
        starts[OPPOSING, lane] = reach + width * sections.batches[batch, OPPOSING, lane]
        starts[SHOWDOWN, lane] = values + width * sections.batches[batch, SHOWDOWN, lane]
        starts[FOLD, lane] = values + width * sections.batches[batch, FOLD, lane]
    total = like(work, 0.0)
    for place in range(0, _CARDS, LANES):
        store(work, place, total)

    # A hand wins what is weaker and loses what is stronger. That is what comes before its run of
    # ties, plus what comes up to the run's end, less all that it can meet.
    # These loops end by a flag, since LLVM would unroll a count, and mispredict twice for each run.
    high = turned = 0
    while high < width:
        low, goes_on = high, shows != 0
        while goes_on:
            store(work, shown + LANES * high, _met(boards, work, first + high, total))
            high, goes_on = high + 1, boards.ties_next[np.uint64(first + high)]
        high = high if shows else low + LANES
        while turned < high:
            gather_columns(work, given + LANES * turned, starts[OPPOSING], turned)
            turned += LANES
        slot, goes_on = low, True
        while goes_on:
            total = _added(boards, work, first + slot, total, load(work, given + LANES * slot))
            prefetch(tables[0], soon[0] + LANES * slot)
            prefetch(tables[1], soon[1] + LANES * slot)
            goes_on = boards.ties_next[np.uint64(first + slot)] if shows else slot + 1 < high
            slot += 1
        slot, goes_on = low, shows != 0
        while goes_on:
            place = shown + LANES * slot
            store(work, place, load(work, place) + _met(boards, work, first + slot, total))
            slot, goes_on = slot + 1, boards.ties_next[np.uint64(first + slot)]

    won = like(work, load(sections.stakes, LANES * (3 * batch + SHOWDOWN)))
    taken = like(work, load(sections.stakes, LANES * (3 * batch + FOLD)))
    for low in range(0, width, LANES):
        for slot in range(low, low + LANES):
            met, place = _met(boards, work, first + slot, total), LANES * slot
            prefetch(tables[2], soon[2] + place)
            if shows:
                store(work, shown + place, won * (load(work, shown + place) - met))
            if folds:  # The same hand has been taken off twice.
                store(work, given + place, taken * (met + load(work, given + place)))
        for kind in range(SHOWDOWN if shows else FOLD, FOLD + folds):
            add_columns(work, (given if kind == FOLD else shown) + LANES * low, starts[kind], low)


@embedded
def _met(boards: BoardTables, work: NDArray, slot: Any, total: Vector) -> Vector:
    """The reach so far, less that of the hands with the slot's first card, and with its second."""
    slot = np.uint64(slot)
    return total - load(work, boards.cards[slot, 0]) - load(work, boards.cards[slot, 1])


@embedded
def _added(boards: BoardTables, work: NDArray, slot: Any, total: Vector, reach: Vector) -> Vector:
    """Adds a slot's reach to the sums of its cards, and returns the new total."""
    slot = np.uint64(slot)
    for side in range(2):
        place = boards.cards[slot, side]
        store(work, place, load(work, place) + reach * boards.factors[slot, BY_CARD + side])
    return total + reach * boards.factors[slot, MEMBERS]
