"""The relaxed beliefs that have been met, each with an upper bound for every block."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.levels import Levels
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

# Beliefs whose masses differ by this share are one. The margin for rounding covers that.
_SAME = 1e-14
# Belief 0 is the empty one, which is worth nothing. `children` holds each number plus 1, so that it
# starts as zeros.
EMPTY, UNKNOWN, NO_ROOM = 0, -1, -2


@by_reference
class Table(NamedTuple):
    counts: Ints  # the beliefs so far, and the state of the random numbers
    values: Floats  # (beliefs, blocks)
    rewards: Floats  # (beliefs, distinct rows)
    children: NDArray[np.int32]  # (beliefs, filters)
    shares: Floats  # (beliefs, filters) the mass that passes
    starts: Ints  # by belief
    places: NDArray[np.int32]  # (entries,)
    masses: Floats  # (entries,)
    buckets: NDArray[np.int32]  # a power of 2 of them, each a belief or 0
    corners: Floats  # (places, blocks) whose plane is a new belief's bound
    dense: Floats  # (places,) zeros, with which to work


def new_table(levels: Levels, corners: Floats, num_bytes: float) -> Table:
    """The table has all its room from the start, which takes memory only once it is written."""
    (size, num_blocks), num_filters = corners.shape, len(levels.entry_starts)
    row_bytes = 8 * (num_blocks + len(levels.rewards)) + 12 * num_filters + 24
    rows, entries = 3 + int(0.8 * num_bytes / row_bytes), 2 * size + int(0.2 * num_bytes / 12)
    return Table(
        counts=np.ones(2, np.int64),
        values=np.zeros((rows, num_blocks)),
        rewards=np.zeros((rows, len(levels.rewards))),
        children=np.zeros((rows, num_filters), np.int32),
        shares=np.zeros((rows, num_filters)),
        starts=np.zeros(rows + 1, np.int64),
        places=np.zeros(entries, np.int32),
        masses=np.zeros(entries),
        buckets=np.zeros(2 << rows.bit_length(), np.int32),
        corners=corners,
        dense=np.zeros(size),
    )


@borrowing
def filtered(levels: Levels, table: Table, belief: int, number: int) -> int:
    """The belief after a filter, which is remembered with its share; or `NO_ROOM`."""
    starts, dense, share = levels.entry_starts[number], table.dense, 0.0
    low, high = len(dense), 0
    for k in range(table.starts[belief], table.starts[belief + 1]):
        for entry in range(starts[table.places[k]], starts[table.places[k] + 1]):
            place, mass = levels.entry_places[entry], table.masses[k] * levels.entry_chances[entry]
            dense[place] += mass
            low, high, share = min(low, place), max(high, place + 1), share + mass
    child = file_belief(levels, table, low, high, share) if share > 0 else EMPTY
    table.shares[belief, number], table.children[belief, number] = share, child + 1
    return child


@borrowing
def file_belief(levels: Levels, table: Table, low: int, high: int, total: float) -> int:
    """Clears `dense[low:high]`, which sums to `total`. Returns its belief, or `NO_ROOM`."""
    new, dense, places, masses = table.counts[0], table.dense, table.places, table.masses
    first = end = table.starts[new]
    has_room, key = first + len(dense) <= len(places), 0
    for place in range(low, high):
        if dense[place] > 0:
            if has_room:
                places[end], masses[end] = place, dense[place] / total
                key = (key * 1_000_003 + place + int(masses[end] * 123_456_789.0)) % (2**42 - 11)
                end += 1
            dense[place] = 0.0
    if not has_room:
        return NO_ROOM
    bucket = (key * 1_000_003 >> 13) & (len(table.buckets) - 1)
    while table.buckets[bucket]:
        old = int(table.buckets[bucket])
        is_same, shift = table.starts[old + 1] - table.starts[old] == end - first, 0
        while is_same and shift < end - first:
            own, other = first + shift, table.starts[old] + shift
            is_same = places[own] == places[other]
            is_same &= abs(masses[own] - masses[other]) <= _SAME * masses[own]
            shift += 1
        if is_same:
            return old
        bucket = (bucket + 1) & (len(table.buckets) - 1)
    if new + 1 == len(table.values):
        return NO_ROOM
    values, rewards = table.values[new], table.rewards[new]
    for k in range(first, end):
        corners, mass = table.corners[places[k]], masses[k]
        for block in range(len(values)):
            values[block] += mass * corners[block]
        for row in range(len(rewards)):
            rewards[row] += mass * levels.rewards[row, places[k]]
    table.starts[new + 1], table.buckets[bucket], table.counts[0] = end, new, new + 1
    return new
