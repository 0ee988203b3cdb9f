"""The upper bound of a POMDP: the sawtooth of its points, under the fast informed bound.

A point lies some *drop* below the corners' plane. At a belief b the point lowers that plane by
its drop, times the largest multiple of its own belief that fits under b (Hauskrecht, 2000).

A column of a stage's sheet describes a point, whose belief is a run of the sparse entries. The
largest masses come first, since those soonest show that the point does not fit.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    ROOM,
    SUSPECTS,
    Sheets,
    next_suspect,
    no_sheets,
    remove_column,
    row_of_sheets,
    sheet_of,
)
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

# The rows of a sheet. The last two repeat the point's first entry, which rules out most points.
_VALUE, _DROP, _START, _END, _TOP_PLACE, _TOP_INVERSE = range(6)
TOOTH_HEIGHT = 6
_MANY_ENTRIES = 1_000_000


@by_reference
class Sawtooth(NamedTuple):
    """The points and the corners of all stages, with the fast informed bound."""

    informed: Floats  # (layers, choices, slots)
    corners: Floats  # (layers, slots)
    sheets: Sheets
    places: NDArray[np.int32]  # (entries,) the first counts those in use
    inverses: Floats  # (entries,) 1 over the masses
    dense: Floats  # (most states of a block,) zeros, with which to work


def first_sawtooth(graph: BlockGraph, informed: Floats) -> Sawtooth:
    """A sawtooth without points."""
    entries, dense = (np.zeros(1, np.int32), np.zeros(1)), np.zeros(graph.most_states)
    return Sawtooth(informed, informed.max(axis=1), no_sheets(graph.num_stages), *entries, dense)


def with_entries(saw: Sawtooth, count: int, budget: Budget) -> Sawtooth:
    """The sawtooth with room for `count` more entries. Making room frees those of pruned points."""
    if saw.places[0] + count < len(saw.places):
        return saw
    numbers, shapes = saw.sheets.numbers.copy(), saw.sheets.shapes.copy()
    columns = ranges(shapes[:, 0], shapes[:, COUNT])
    rooms = np.repeat(shapes[:, ROOM], shapes[:, COUNT])
    firsts, ends = (numbers[columns + row * rooms].astype(np.int64) for row in (_START, _END))
    starts = 1 + offsets(ends - firsts)
    numbers[columns + _START * rooms], numbers[columns + _END * rooms] = starts[:-1], starts[1:]
    budget.reserve(12 * starts[-1])
    room = 1000 + starts[-1] + min(starts[-1], max(starts[-1] // 3, _MANY_ENTRIES)) + count
    places, inverses = np.zeros(room, np.int32), np.zeros(room)  # Free room takes no memory yet.
    places[0] = starts[-1] - 1
    cuts = [*starts.searchsorted(np.arange(1, starts[-1], _MANY_ENTRIES)).tolist(), len(firsts)]
    for low, high in itertools.pairwise(cuts):
        kept = ranges(firsts[low:high], ends[low:high] - firsts[low:high])
        span = slice(starts[low], starts[high])
        places[span], inverses[span] = saw.places[kept], saw.inverses[kept]
    return saw._replace(sheets=Sheets(numbers, shapes), places=places, inverses=inverses)


def require_within_stages(saw: Sawtooth, sizes: Ints) -> None:
    """Raises `ValueError` unless each saved point lies among the `sizes[stage]` states."""
    (firsts, stages), (ends, _), (tops, _) = (
        row_of_sheets(saw.sheets, row) for row in (_START, _END, _TOP_PLACE)
    )
    places, inverses = saw.places, saw.inverses
    is_sound = (places.dtype, inverses.dtype) == (np.int64, np.float64)
    is_sound &= inverses.shape == (len(places),)
    is_sound = is_sound and places.ndim == 1 and 0 <= places[0] < len(places)
    if is_sound and ((firsts >= 1) & (firsts < ends) & (ends <= places[0] + 1)).all():
        starts = firsts.astype(np.int64)
        counts = ends.astype(np.int64) - starts
        if counts.sum() <= places[0] and (tops == places[starts]).all():
            used = places[ranges(starts, counts)]
            if ((used >= 0) & (used < sizes[stages].repeat(counts))).all():
                return
    raise ValueError("its points lie outside their blocks")


@borrowing
def interpolate(
    blocks: Blocks, saw: Sawtooth, layer: int, block: int, places: Ints, masses: Floats
) -> float:
    """The upper bound at a sparse belief of any mass."""
    first_slot, plane, informed = blocks.slot_starts[block], 0.0, -np.inf
    for k in range(len(places)):
        plane += masses[k] * saw.corners[layer, first_slot + places[k]]
    for f in range(saw.informed.shape[1]):
        total = 0.0
        for k in range(len(places)):
            total += masses[k] * saw.informed[layer, f, first_slot + places[k]]
        informed = max(informed, total)
    for k in range(len(places)):
        saw.dense[places[k]] = masses[k]
    stage = layer * (len(blocks.slot_starts) - 1) + block
    drop = _deepest(saw, stage, max(plane - informed, 0.0))
    for k in range(len(places)):
        saw.dense[places[k]] = 0.0
    return plane - drop


@borrowing
def _deepest(saw: Sawtooth, stage: int, deepest: float) -> float:
    """The most that a point lowers the plane at the belief `saw.dense`, if more than `deepest`."""
    if saw.sheets.shapes[stage, COUNT] == 0:
        return deepest
    sheet, belief = sheet_of(saw.sheets, stage), saw.dense
    drops, tops, inverses = sheet[_DROP], sheet[_TOP_PLACE], sheet[_TOP_INVERSE]
    # The latest points are the lowest, and so let the others be dismissed soonest.
    for index in range(saw.sheets.shapes[stage, COUNT] - 1, -1, -1):
        j = np.uint64(index)
        drop = drops[j]
        least = drop * inverses[j] * belief[np.uint64(np.int64(tops[j]))]
        if least > deepest:
            entry, end = np.uint64(sheet[_START, j]), np.uint64(sheet[_END, j])
            while entry < end and least > deepest:
                least = min(
                    least, drop * saw.inverses[entry] * belief[np.uint64(saw.places[entry])]
                )
                entry += np.uint64(1)
            deepest = max(deepest, least)
    return deepest


@borrowing
def add_tooth(
    blocks: Blocks,
    saw: Sawtooth,
    layer: int,
    block: int,
    places: Ints,
    masses: Floats,
    value: float,
) -> None:
    """Adds a point below the bound, and prunes some that lie on or above it."""
    stage = layer * (len(blocks.slot_starts) - 1) + block
    corners, sheet = saw.corners[layer, blocks.slot_starts[block] :], sheet_of(saw.sheets, stage)
    new = saw.sheets.shapes[stage, COUNT]
    if len(places) == 1:
        corners[places[0]] = value / masses[0]
        for j in range(new):
            _measure_drop(saw, sheet, j, corners)
        return

    start = end = np.int64(saw.places[0]) + 1
    for k in range(len(places)):
        saw.places[end], saw.inverses[end] = places[k], 1 / masses[k]
        end += 1
    _sort_entries(saw.places[start:end], saw.inverses[start:end])
    sheet[_VALUE, new], sheet[_START, new], sheet[_END, new] = value, start, end
    sheet[_TOP_PLACE, new], sheet[_TOP_INVERSE, new] = saw.places[start], saw.inverses[start]
    _measure_drop(saw, sheet, new, corners)
    saw.places[0], saw.sheets.shapes[stage, COUNT] = end - 1, new + 1

    for _ in range(SUSPECTS):
        if saw.sheets.shapes[stage, COUNT] == 1:
            break
        j = next_suspect(saw.sheets, stage)
        entries = range(int(sheet[_START, j]), int(sheet[_END, j]))
        for entry in entries:
            saw.dense[saw.places[entry]] = 1 / saw.inverses[entry]
        drop, sheet[_DROP, j] = sheet[_DROP, j], 0.0
        is_above = drop <= 0 or _deepest(saw, stage, drop) > drop
        sheet[_DROP, j] = drop
        for entry in entries:
            saw.dense[saw.places[entry]] = 0.0
        if is_above:
            remove_column(saw.sheets, stage, j)


@borrowing
def _measure_drop(saw: Sawtooth, sheet: Floats, column: int, corners: Floats) -> None:
    """Sets how far a point lies below the corners' plane."""
    drop = -sheet[_VALUE, column]
    for entry in range(int(sheet[_START, column]), int(sheet[_END, column])):
        drop += corners[saw.places[entry]] / saw.inverses[entry]
    sheet[_DROP, column] = drop


@borrowing
def _sort_entries(places: NDArray[np.int32], inverses: Floats) -> None:
    """Sorts a point's entries, the largest mass first, by Shell's sort, which needs no memory."""
    stride = len(places)
    while stride > 1:
        stride = stride // 3 + (stride < 3)
        for k in range(stride, len(places)):
            place, inverse, hole = places[k], inverses[k], k
            while hole >= stride and inverses[hole - stride] > inverse:
                places[hole], inverses[hole] = places[hole - stride], inverses[hole - stride]
                hole -= stride
            places[hole], inverses[hole] = place, inverse
