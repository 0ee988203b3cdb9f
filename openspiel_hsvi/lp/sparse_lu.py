"""Sparse LU factors of a basis, with the updates of Forrest and Tomlin (1972).

Pivots are numbered by *slot*, in the order that makes L and U triangular. An update gives the
entering column a new last slot, and leaves the old one dead. So no entry is ever deleted: what
falls on a dead slot is not read.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.lp.backend import Columns
from openspiel_hsvi.lp.pivoting import FEASIBILITY, NEGLIGIBLE
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# Factors serve for so many updates, and one more for so many rows.
_UPDATES, _ROWS_PER_UPDATE = 64, 20
# A pivot is at least this share of the largest entry in its column.
_THRESHOLD = 0.1
# What the singletons leave is eliminated in a square array, in one go: at most so many rows, and
# about half a second's multiplications.
_MAX_NUCLEUS, _MAX_WORK = 2500, 300_000_000
_UNSET = -1
_SINGULAR, _TOO_DENSE = -1, -2

Places = NDArray[np.uint32]  # Unsigned indices spare the check for negative ones.


class TooDense(Exception):
    """The factors of the basis would be too dense for this method."""


@by_reference
class Lines(NamedTuple):
    """The rows or the columns of a sparse matrix."""

    starts: Places
    places: Places
    values: Floats


@by_reference
class Factors(NamedTuple):
    """L, U and the updates since the basis was factored."""

    sizes: Ints  # the slots in use, and the entries that the updates may still add
    row_slots: Ints  # (rows,)
    slots: Ints  # (rows,) of each position in the basis
    reciprocals: Floats  # (slots,) of U's diagonal, or 0 at a dead slot
    first_lower: int  # The slots before these have empty columns in L, and in U.
    first_upper: int
    l_columns: Lines
    l_rows: Lines
    u_columns: Lines  # Updates append to these,
    u_rows: Lines  # and not to these.
    etas: Lines  # for each update, its row as a sum of earlier ones
    work: Floats  # (slots,)
    spike: Floats  # (slots,) the latest column, before U was applied
    eta: Floats  # (slots,) the latest row, after U was applied


def factors_of(matrix: Columns, basis: Ints) -> Factors | None:
    """The LU factors of a basis, or None if it is singular."""
    size = len(basis)
    room = size + _UPDATES + size // _ROWS_PER_UPDATE
    row_slots, slots, diagonal = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(room)
    rows, columns, values, num_lower = _eliminate(*matrix, basis, row_slots, slots, diagonal)
    if num_lower == _TOO_DENSE:
        raise TooDense
    if num_lower == _SINGULAR:
        return None
    diagonal[:size] = 1 / diagonal[:size]
    # Once the updates hold as much as the factors, new ones are cheaper.
    spare, lower, upper = len(values) + 4 * room, slice(num_lower), slice(num_lower, None)
    return Factors(
        np.array([size, spare - 2 * room]),
        row_slots,
        slots,
        diagonal,
        int(columns[lower].min(initial=size)),
        int(columns[upper].min(initial=size)),
        lines_of(columns[lower], rows[lower], values[lower], size),
        lines_of(rows[lower], columns[lower], values[lower], size),
        lines_of(columns[upper], rows[upper], values[upper], room, spare),
        lines_of(rows[upper], columns[upper], values[upper], size),
        lines_of(rows[:0], columns[:0], values[:0], room - size, spare),
        *np.empty((3, room)),
    )


def lines_of(lines: Ints, places: Ints, values: Floats, count: int, spare: int = 0) -> Lines:
    """Sorts entries into `count` rows or columns, with room for `spare` more entries."""
    size = len(values) + spare
    result = Lines(np.zeros(count + 2, np.uint32), np.empty(size, np.uint32), np.empty(size))
    _sort(lines, places, values, result)
    return result


@kernel
def _sort(lines: Ints, places: Ints, values: Floats, result: Lines) -> None:
    starts = result.starts
    for line in lines:
        starts[line + 2] += 1
    for line in range(2, len(starts)):
        starts[line] += starts[line - 1]
    for entry in range(len(lines)):
        target = starts[lines[entry] + 1]
        result.places[target], result.values[target] = places[entry], values[entry]
        starts[lines[entry] + 1] += 1


@borrowing
def subtract(lines: Lines, line: int, factor: float, vector: Floats) -> None:
    """Subtracts a multiple of one line from a dense vector."""
    places, values = lines.places, lines.values
    for entry in range(np.uint64(lines.starts[line]), np.uint64(lines.starts[line + 1])):
        vector[places[entry]] -= factor * values[entry]


@borrowing
def _dot(lines: Lines, line: int, vector: Floats) -> float:
    places, values, total = lines.places, lines.values, 0.0
    for entry in range(np.uint64(lines.starts[line]), np.uint64(lines.starts[line + 1])):
        total += vector[places[entry]] * values[entry]
    return total


@borrowing
def solve_column(factors: Factors, vector: Floats) -> None:
    """FTRAN: replaces a vector over the rows by its coefficients in the basis."""
    work, size, count = factors.work, len(vector), factors.sizes[0]
    for row in range(size):
        work[np.uint64(factors.row_slots[row])] = vector[row]
    for slot in range(factors.first_lower, size):
        if abs(work[slot]) > NEGLIGIBLE:
            subtract(factors.l_columns, slot, work[slot], work)
    for slot in range(size, count):
        work[slot] = _dot(factors.etas, slot - size, work)
    for slot in range(count):
        factors.spike[slot] = work[slot]
    for slot in range(count - 1, factors.first_upper - 1, -1):
        value = work[slot] * factors.reciprocals[slot]
        if abs(value) > NEGLIGIBLE:
            subtract(factors.u_columns, slot, value, work)
    for position in range(size):
        final_slot = np.uint64(factors.slots[position])
        value = work[final_slot] * factors.reciprocals[final_slot]
        vector[position] = value if abs(value) > NEGLIGIBLE else 0.0


@borrowing
def solve_row(factors: Factors, vector: Floats) -> None:
    """BTRAN: replaces a vector over the basis by the multiples of the rows that sum to it."""
    work, size, count = factors.work, len(vector), factors.sizes[0]
    for slot in range(count):
        work[slot] = 0.0
    for position in range(size):
        work[np.uint64(factors.slots[position])] = vector[position]
    for slot in range(size):
        work[slot] = value = work[slot] * factors.reciprocals[slot]
        if abs(value) > NEGLIGIBLE:
            subtract(factors.u_rows, slot, value, work)
    for slot in range(size, count):
        work[slot] = (work[slot] - _dot(factors.u_columns, slot, work)) * factors.reciprocals[slot]
    for slot in range(count):
        factors.eta[slot] = work[slot]
    for slot in range(count - 1, size - 1, -1):
        if work[slot] != 0:
            subtract(factors.etas, slot - size, -work[slot], work)
    for slot in range(size - 1, factors.first_lower, -1):
        if abs(work[slot]) > NEGLIGIBLE:
            subtract(factors.l_rows, slot, work[slot], work)
    for row in range(size):
        value = work[np.uint64(factors.row_slots[row])]
        vector[row] = value if abs(value) > NEGLIGIBLE else 0.0


@borrowing
def has_room(factors: Factors) -> bool:
    """Whether the factors can take another update."""
    return factors.sizes[0] < len(factors.work) and factors.sizes[1] > 0


@borrowing
def update(factors: Factors, position: int, pivot: float) -> None:
    """Puts the latest solved column at `position`, whose unit vector is the latest solved row."""
    old, new = factors.slots[position], factors.sizes[0]
    scale, number = 1 / factors.reciprocals[old], new - len(factors.slots)
    _append(factors, factors.etas, number, factors.eta, scale)
    factors.reciprocals[old] = 0.0
    _append(factors, factors.u_columns, new, factors.spike, 1.0)
    factors.slots[position], factors.reciprocals[new] = new, 1 / (pivot * scale)
    factors.sizes[0] = new + 1


@borrowing
def _append(factors: Factors, lines: Lines, line: int, vector: Floats, scale: float) -> None:
    first = end = np.int64(lines.starts[line])
    for slot in range(factors.sizes[0]):
        value = scale * vector[slot]
        lines.places[np.uint64(end)], lines.values[np.uint64(end)] = slot, value
        end += (abs(value) > NEGLIGIBLE) & (factors.reciprocals[slot] != 0)
    lines.starts[line + 1] = end
    factors.sizes[1] -= end - first


@kernel
def _eliminate(
    starts: Ints,
    rows: Ints,
    values: Floats,
    basis: Ints,
    row_slots: Ints,
    slots: Ints,
    diagonal: Floats,
) -> tuple[Ints, Ints, Floats, int]:
    """Factors a basis: first its singletons, and then the dense *nucleus* that they leave.

    Returns the rows, columns and values of L and then of U, by slot, and the number of L's entries.
    """
    size, total = len(basis), 0
    for column in basis:
        total += starts[column + 1] - starts[column]
    # The basis, with one entry for each place. Each is in a linked list of its row and its column.
    entries, numbers = np.empty((total, 4), np.int64), np.empty(total)
    heads, counts = np.empty((2, size), np.int64), np.empty((2, size), np.int64)
    sums = np.empty(size)
    for i in range(size):
        heads[0, i] = heads[1, i] = row_slots[i] = slots[i] = _UNSET
        counts[0, i], counts[1, i], sums[i] = 0, 0, 0.0
    count = 0
    for position in range(size):
        first, end = starts[basis[position]], starts[basis[position] + 1]
        for entry in range(first, end):
            sums[rows[entry]] += values[entry]
        for entry in range(first, end):
            row = rows[entry]
            if abs(sums[row]) > NEGLIGIBLE:
                entries[count, 0], entries[count, 1], numbers[count] = row, position, sums[row]
                entries[count, 2], entries[count, 3] = heads[0, row], heads[1, position]
                heads[0, row] = heads[1, position] = count
                counts[0, row] += 1
                counts[1, position] += 1
                count += 1
            sums[row] = 0.0

    pending = np.empty(size, np.int64)
    done = _singletons(1, entries, numbers, heads, counts, slots, row_slots, diagonal, pending, 0)
    done = _singletons(
        0, entries, numbers, heads, counts, row_slots, slots, diagonal, pending, done
    )
    if size - done > _MAX_NUCLEUS:
        return basis, basis, values, _TOO_DENSE

    # Until the nucleus is eliminated, its rows and columns have their slots in any order.
    width, kept = size - done, 0
    for line_slots in (row_slots, slots):
        slot = done
        for i in range(size):
            if line_slots[i] == _UNSET:
                line_slots[i] = slot
                slot += 1
    square, pattern = np.zeros((width, width)), np.zeros((width, width), np.uint8)
    lengths, ranks = np.zeros((2, width), np.int64), np.empty((2, width), np.int64)
    for entry in range(count):
        row, column = row_slots[entries[entry, 0]], slots[entries[entry, 1]]
        if row >= done and column >= done:
            square[column - done, row - done] = numbers[entry]
            pattern[row - done, column - done] = 1
            lengths[0, row - done] += 1
            lengths[1, column - done] += 1
        elif row != column:
            entries[kept, 0], entries[kept, 1], numbers[kept] = row, column, numbers[entry]
            kept += 1
    filled = _markowitz(square, pattern, lengths, ranks, pending, sums, diagonal[done:])
    if filled < 0:
        return basis, basis, values, filled

    for i in range(size):
        if row_slots[i] >= done:
            row_slots[i] = done + ranks[0, row_slots[i] - done]
        if slots[i] >= done:
            slots[i] = done + ranks[1, slots[i] - done]
    total = kept + filled
    found, weights, ends = np.empty((2, total), np.int64), np.empty(total), np.zeros(2, np.int64)
    for entry in range(kept):
        row, column = entries[entry, 0], entries[entry, 1]
        row = row if row < done else done + ranks[0, row - done]
        column = column if column < done else done + ranks[1, column - done]
        _store_entry(row, column, numbers[entry], diagonal, found, weights, ends)
    for i in range(width):
        for j in range(width):
            if pattern[i, j] and ranks[0, i] != ranks[1, j]:
                row, column = done + ranks[0, i], done + ranks[1, j]
                _store_entry(row, column, square[j, i], diagonal, found, weights, ends)
    return found[0], found[1], weights, ends[0]


@borrowing
def _store_entry(
    row: int, column: int, value: float, diagonal: Floats, found: Ints, weights: Floats, ends: Ints
) -> None:
    """Stores an entry of the factors: L's at the front of the arrays, and U's at the back."""
    if row > column:
        place, value = ends[0], value / diagonal[column]
        ends[0] += 1
    else:
        ends[1] += 1
        place = len(weights) - ends[1]
    found[0, place], found[1, place], weights[place] = row, column, value


@borrowing
def _singletons(
    side: int,
    entries: Ints,
    numbers: Floats,
    heads: Ints,
    counts: Ints,
    slots: Ints,
    crossing: Ints,
    diagonal: Floats,
    pending: Ints,
    done: int,
) -> int:
    """Gives slots to the rows (side 0) or columns with one entry left. They need no arithmetic."""
    count = 0
    for line in range(len(slots)):
        if slots[line] == _UNSET and counts[side, line] == 1:
            pending[count] = line
            count += 1
    taken = 0
    while taken < count:
        line, taken = pending[taken], taken + 1
        entry = heads[side, line]
        while entry != _UNSET and crossing[entries[entry, 1 - side]] != _UNSET:
            entry = entries[entry, 2 + side]
        if entry == _UNSET or abs(numbers[entry]) < FEASIBILITY:
            continue  # The nucleus will be singular.
        other = entries[entry, 1 - side]
        slots[line], crossing[other], diagonal[done] = done, done, numbers[entry]
        done += 1
        entry = heads[1 - side, other]
        while entry != _UNSET:
            line = entries[entry, side]
            counts[side, line] -= 1
            if counts[side, line] == 1 and slots[line] == _UNSET:
                pending[count] = line
                count += 1
            entry = entries[entry, 3 - side]
    return done


@subkernel
def _markowitz(
    square: Floats,
    pattern: NDArray[np.uint8],
    lengths: Ints,
    ranks: Ints,
    below: Ints,
    ratios: Floats,
    diagonal: Floats,
) -> int:
    """Eliminates in place, the shortest column first, by its shortest row with a large entry.

    `square` is by column, and `pattern` by row. Returns the number of entries off the diagonal.
    """
    width, work, filled = len(square), 0, 0
    for i in range(width):
        ranks[0, i] = ranks[1, i] = _UNSET
    for rank in range(width):
        shortest = width * width + width
        for j in range(width):
            shortest = min(shortest, lengths[1, j] * width + j)
        column, count, largest = shortest % width, 0, 0.0
        for i in range(width):
            if square[column, i] != 0 and ranks[0, i] == _UNSET:
                below[count], largest = i, max(largest, abs(square[column, i]))
                count += 1
        if not largest > FEASIBILITY:
            return _SINGULAR
        best = -1
        for k in range(count):
            lengths[0, below[k]] -= 1
            is_large = abs(square[column, below[k]]) >= _THRESHOLD * largest
            if is_large and (best < 0 or lengths[0, below[k]] < lengths[0, below[best]]):
                best = k
        count -= 1
        row, below[best] = below[best], below[count]
        ranks[0, row] = ranks[1, column] = rank
        diagonal[rank], lengths[1, column] = square[column, row], 2 * width
        for k in range(count):
            ratios[k] = square[column, below[k]] / diagonal[rank]
        for j in range(width):
            if pattern[row, j] and ranks[1, j] == _UNSET:
                lengths[1, j] -= 1
                factor, work = square[j, row], work + count
                for k in range(count):
                    target = np.uint64(below[k])
                    if square[j, target] == 0 and not pattern[target, j]:
                        pattern[target, j] = 1
                        lengths[0, target] += 1
                        lengths[1, j] += 1
                    square[j, target] -= factor * ratios[k]
        if work > _MAX_WORK:
            return _TOO_DENSE
    for i in range(width):
        for j in range(width):
            filled += pattern[i, j]
    return filled - width
