"""The upper bound of a one-sided game: the Lipschitz hull of points.

At a belief b the hull is the least of

    sum_j w_j value_j + corners . c - least . r    over w, c, r >= 0 with sum_j w_j b_j + c - r = b

where `least` is what player 0 gets at worst under any strategies. The LP that is solved is the
dual: the highest vector between `least` and `corners` that passes under every point.

A column of a stage's sheet is a point's belief, player 1's plan there, the point's height above
`least`, and a mark for pruning.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    SUSPECTS,
    Sheets,
    next_suspect,
    remove_column,
    sheet_of,
    weigh,
)
from openspiel_hsvi.lp.pivoting import jitter
from openspiel_hsvi.lp.tableau import new_tableau, optimise, tableau_size
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

_HEIGHT, _IS_USED = -2, -1
_PERTURBATION = 1e-13


@by_reference
class Hull(NamedTuple):
    """The points and the corners of all stages."""

    least: Floats  # (layers, slots)
    corners: Floats  # (layers, slots) the bound where the state is known
    corner_plans: Floats  # (layers, moves) player 1's play there
    sheets: Sheets


HULL_ARRAYS = "least", "corners", "corner_plans"


@by_reference
class Workspace(NamedTuple):
    """The scratch arrays of `project`, which also hold its latest solution."""

    fuel: Floats  # (1,) the multiplications that LPs may still use
    wanted: Ints  # (1,) the length that `numbers` and `columns` need, if an LP has not fitted
    numbers: Floats
    columns: Ints
    vectors: Floats  # (4, most states of a block), with the rows below
    indices: Ints  # (3, the same)


TANGENT, _WEIGHTS, _WIDTHS, _MASSES = range(4)
_CHOSEN, _TIGHT, _PLACES = range(3)


def new_workspace(most_states: int, length: int = 2**17) -> Workspace:
    vectors, indices = np.zeros((4, most_states)), np.zeros((3, most_states), np.int64)
    rooms = np.empty(length), np.empty(length, np.int64)
    return Workspace(np.full(1, np.inf), np.zeros(1, np.int64), *rooms, vectors, indices)


def point_heights(graph: BlockGraph) -> Ints:
    """The number of rows of each stage's sheet."""
    slots, moves = graph.blocks.slot_starts, graph.blocks.move_starts
    return np.tile(np.diff(slots) + np.diff(moves[slots]) + 2, graph.top + 1)


@borrowing
def project(
    blocks: Blocks,
    hull: Hull,
    layer: int,
    block: int,
    places: Ints,
    masses: Floats,
    enough: float,
    work: Workspace,
) -> float:
    """The hull's value at a sparse belief of any mass.

    The LP may stop early, with a looser bound, once that is `enough` below the corners.

    The value is computed from the points' weights, so it is a bound however inexact the LP was.
    `work` keeps those weights, and the bound's slope at each place.
    """
    stage, size = layer * (len(blocks.slot_starts) - 1) + block, len(places)
    first_slot, count = blocks.slot_starts[block], hull.sheets.shapes[stage, COUNT]
    tangent, weights, widths = work.vectors[TANGENT], work.vectors[_WEIGHTS], work.vectors[_WIDTHS]
    sheet, chosen, value, mass = sheet_of(hull.sheets, stage), work.indices[_CHOSEN], 0.0, 0.0
    for k in range(size):
        tangent[k], weights[k] = hull.corners[layer, first_slot + places[k]], 0.0
        widths[k] = max(tangent[k] - hull.least[layer, first_slot + places[k]], 0.0)
        value += masses[k] * (tangent[k] - widths[k])
        mass += masses[k]

    used, need = 0, tableau_size(size, count + size)
    if count > 0 and need > len(work.numbers):
        work.wanted[0] = max(work.wanted[0], need)
    elif count > 0:
        # The variables are the vector's depths below the corners. Some points lie above all that.
        tableau = new_tableau(size, count + size, work.numbers, work.indices[_TIGHT])
        rows, constants, columns, useful = tableau.rows, tableau.constants, work.columns, 0
        weigh(sheet, count, places, widths, constants)
        heights = sheet[_HEIGHT]
        for j in range(count):
            slack = heights[j] - constants[j]
            constants[np.uint64(useful)], columns[np.uint64(useful)] = slack, j
            useful += slack < 0
        for k in range(size):
            row, constraint = sheet[places[k]], rows[k]
            for j in range(useful):
                constraint[j] = row[np.uint64(columns[j])]
            for j in range(size):
                constraint[useful + j] = -1.0 * (j == k)
            constants[useful + k] = widths[k]
            tableau.duals[k] = masses[k] / mass + _PERTURBATION * jitter(k)
        optimise(tableau, useful + size, enough / mass, work.fuel)
        for k in range(size):
            tangent[k] -= tableau.point[k]
            if 0 <= tableau.tight[k] < useful and tableau.duals[k] > 0:
                chosen[used], weights[used] = columns[tableau.tight[k]], mass * tableau.duals[k]
                value += weights[used] * heights[chosen[used]]
                sheet[_IS_USED, chosen[used]] = 1.0
                used += 1
    for k in range(size):
        uncovered = masses[k]
        for j in range(used):
            uncovered -= weights[j] * sheet[places[k], chosen[j]]
        value += max(uncovered, 0.0) * widths[k]
    return value


@borrowing
def projected_plan(
    blocks: Blocks,
    hull: Hull,
    layer: int,
    block: int,
    places: Ints,
    masses: Floats,
    work: Workspace,
    plan: Floats,
) -> None:
    """Writes the plan, over the block's moves, of the points and corners of the last projection.

    The plan's reach in each state is the belief's or more.
    """
    sheet = sheet_of(hull.sheets, layer * (len(blocks.slot_starts) - 1) + block)
    chosen, weights = work.indices[_CHOSEN], work.vectors[_WEIGHTS]
    first_slot = blocks.slot_starts[block]
    first_move, size = blocks.move_starts[first_slot], blocks.slot_starts[block + 1] - first_slot
    used = 0
    while used < len(places) and weights[used] > 0:
        used += 1
    for move in range(len(plan)):
        plan[move] = 0.0
        for j in range(used):
            plan[move] += weights[j] * sheet[size + move, chosen[j]]
    for k in range(len(places)):
        uncovered, slot = masses[k], first_slot + places[k]
        for j in range(used):
            uncovered -= weights[j] * sheet[places[k], chosen[j]]
        for move in range(blocks.move_starts[slot], blocks.move_starts[slot + 1]):
            plan[move - first_move] += max(uncovered, 0.0) * hull.corner_plans[layer, move]


@borrowing
def add_point(
    blocks: Blocks,
    hull: Hull,
    layer: int,
    block: int,
    belief: Floats,
    plan: Floats,
    value: float,
    work: Workspace,
) -> None:
    """Adds a point below the hull. `plan` has a weight for each move of the block.

    Some points that have lain unused are pruned, if the hull is the same without them. Player 1's
    strategy relies on the hull never rising.
    """
    first_slot, size = blocks.slot_starts[block], len(belief)
    stage = layer * (len(blocks.slot_starts) - 1) + block
    first_move = blocks.move_starts[first_slot]
    sheet, new = sheet_of(hull.sheets, stage), hull.sheets.shapes[stage, COUNT]
    places, masses = work.indices[_PLACES], work.vectors[_MASSES]
    least = hull.least[layer, first_slot:]
    for s in range(size):
        sheet[s, new] = belief[s]
    count, floor = _sparse_belief(sheet, new, size, least, places, masses)
    if count == 1 and masses[0] == 1:
        slot = first_slot + places[0]
        hull.corners[layer, slot] = value
        for move in range(blocks.move_starts[slot], blocks.move_starts[slot + 1]):
            hull.corner_plans[layer, move] = plan[move - first_move]
        return
    for move in range(len(plan)):
        sheet[size + move, new] = plan[move]
    sheet[_HEIGHT, new], sheet[_IS_USED, new] = max(value - floor, 0.0), 1.0
    hull.sheets.shapes[stage, COUNT] += 1

    for _ in range(SUSPECTS):
        j = next_suspect(hull.sheets, stage)
        is_used, sheet[_IS_USED, j] = sheet[_IS_USED, j], 0.0
        if not is_used:
            count, floor = _sparse_belief(sheet, j, size, least, places, masses)
            height, sheet[_HEIGHT, j] = sheet[_HEIGHT, j], np.inf
            others = project(blocks, hull, layer, block, places[:count], masses, np.inf, work)
            sheet[_HEIGHT, j] = height
            if others <= floor + height:
                remove_column(hull.sheets, stage, j)


@borrowing
def _sparse_belief(
    sheet: Floats, column: int, size: int, least: Floats, places: Ints, masses: Floats
) -> tuple[int, float]:
    """Lists a point's belief sparsely. Returns its number of states, and `least` there."""
    count, floor = 0, 0.0
    for s in range(size):
        if sheet[s, column] > 0:
            places[count], masses[count] = s, sheet[s, column]
            floor += masses[count] * least[s]
            count += 1
    return count, floor
