"""The lower bound: alpha vectors, each with a strategy of player 0 that earns it in every state.

A column of a stage's sheet is an alpha vector, the belief for which it was made, its value there,
its node in the controller, and two marks for pruning. Below all columns lie the `floors`, the
alpha vectors of the first strategies. Floor f has the column, and the node, -1 - f.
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
from openspiel_hsvi.occupancy.from_model.blocks import Blocks
from openspiel_hsvi.runtime.arrays import Floats, Ints, Size
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

_VALUE, NODE, _IS_BEATEN, _IS_USED = range(-4, 0)


@by_reference
class Alphas(NamedTuple):
    floors: Floats  # (layers, first strategies, slots)
    sheets: Sheets
    totals: Floats  # room to work in, for any sheet's columns


def alpha_height(num_states: Size) -> Size:
    return 2 * num_states + 4


@borrowing
def best_alpha(
    blocks: Blocks, alphas: Alphas, layer: int, block: int, places: Ints, masses: Floats
) -> tuple[float, int]:
    """The lower bound at a sparse belief of any mass, and the column of its best alpha vector."""
    floors, first_slot = alphas.floors[layer], blocks.slot_starts[block]
    value, best = -np.inf, -1
    for f in range(len(floors)):
        total = 0.0
        for k in range(len(places)):
            total += masses[k] * floors[f, first_slot + places[k]]
        if total > value:
            value, best = total, -1 - f
    stage = layer * (len(blocks.slot_starts) - 1) + block
    count = alphas.sheets.shapes[stage, COUNT]
    if count > 0:
        sheet, totals = sheet_of(alphas.sheets, stage), alphas.totals
        weigh(sheet, count, places, masses, totals)
        for j in range(count):
            if totals[j] > value:
                value, best = totals[j], j
        if best >= 0:
            sheet[_IS_USED, best] = 1.0
    return value, best


@borrowing
def node_at(alphas: Alphas, stage: int, column: int) -> int:
    return column if column < 0 else int(sheet_of(alphas.sheets, stage)[NODE, column])


@borrowing
def lay_alpha(
    blocks: Blocks, alphas: Alphas, layer: int, choice: int, branch: int, column: int, ports: Floats
) -> int:
    """Gives the branch's ports the values of a column of its stage. Returns that column's node."""
    base, block = blocks.port_starts[blocks.branch_starts[choice]], blocks.branch_blocks[branch]
    branch_ports = range(blocks.port_starts[branch], blocks.port_starts[branch + 1])
    if column < 0:
        for port in branch_ports:
            ports[port - base] = alphas.floors[layer, -1 - column, blocks.port_slots[port]]
        return column
    sheet = sheet_of(alphas.sheets, layer * (len(blocks.slot_starts) - 1) + block)
    for port in branch_ports:
        ports[port - base] = sheet[blocks.port_slots[port] - blocks.slot_starts[block], column]
    return int(sheet[NODE, column])


@borrowing
def add_alpha(alphas: Alphas, stage: int, alpha: Floats, belief: Floats, node: int) -> None:
    """Adds an alpha vector, and prunes some that are unused and beaten at their own belief."""
    sheets, totals, value = alphas.sheets, alphas.totals, 0.0
    sheet, count, size = sheet_of(sheets, stage), sheets.shapes[stage, COUNT], len(alpha)
    for j in range(count):
        totals[j] = 0.0
    for s in range(size):
        row = sheet[size + s]
        for j in range(count):
            totals[j] += alpha[s] * row[j]
        sheet[s, count], row[count] = alpha[s], belief[s]
        value += alpha[s] * belief[s]
    for j in range(count):
        if totals[j] >= sheet[_VALUE, j]:
            sheet[_IS_BEATEN, j] = 1.0
    sheet[_VALUE, count], sheet[NODE, count] = value, node
    sheet[_IS_BEATEN, count], sheet[_IS_USED, count] = 0.0, 1.0
    sheets.shapes[stage, COUNT] += 1

    for _ in range(SUSPECTS):
        j = next_suspect(sheets, stage)
        if sheet[_IS_BEATEN, j] and not sheet[_IS_USED, j]:
            remove_column(sheets, stage, j)
        else:
            sheet[_IS_USED, j] = 0.0
