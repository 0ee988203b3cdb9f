"""One player's information states in a phantom game.

A *view* is the player's own stones and the cells at which it has failed. What it can go on to see
depends on the view alone, so its treeplex is the graph of views, unfolded. With symmetries, a state
has one action for each orbit of cells under those that fix all the cells tried so far.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.phantom.board import OpenBoard, positions
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL, TARGET, PublicGraph

PLACED, FAILED = 0, 1
ROOT = 1  # the node of the empty view. Node 0 is the start, at which nobody acts.
# The columns of `Tries.table`. Add the outcome to the last two.
CHOICE, SYMMETRY, NODE, OFFSET = 0, 1, 2, 4


@by_reference
class Tries(NamedTuple):
    """What a kernel needs to follow a player's tries."""

    # (nodes, cells, 6) The action that stands for the cell, a symmetry that maps the cell to it,
    # the next node, and how far that node's first sequence is from this one's.
    table: NDArray[np.int32]
    symmetries: Ints  # (symmetries, cells)
    products: Ints  # (symmetries, symmetries) the second, and then the first


class Views(NamedTuple):
    """One player's graph of views."""

    graph: PublicGraph  # in which the opponent never acts. A label is 2 * cell + outcome.
    tries: Tries
    witnesses: Ints  # by node: stones that the opponent may have


def views_of(board: OpenBoard, player: int, symmetries: Ints, request: FormRequest) -> Views:
    size, (own, failed) = board.size, positions(board.size)
    cells, witnesses = np.arange(size), _witnesses(board, player, own, failed)
    builder, numbers = Builder(), np.zeros(len(own), np.int64)
    idle, arrivals = builder.table([()]), builder.arrivals(np.zeros(1, np.int64))
    builder.tokens([0])
    builder.nodes.append(Node(np.array([idle]), idle))
    level, levels, tables = np.flatnonzero(witnesses[:1] >= 0), list[Ints](), []
    builder.edges.append(Edge(level, 1.0, ROOT, arrivals, arrivals, 0, 0, 0, 0))
    count, numbers[level] = ROOT, ROOT
    while len(level):
        request.budget.check()
        table, is_action = _actions(own[level] | failed[level], symmetries)
        menus, same = np.unique(is_action, axis=0, return_inverse=True)
        acting = np.array([builder.table([tuple(cells[menu].tolist())]) for menu in menus])[same]
        builder.nodes.append(Node(*((idle, acting) if player else (acting, idle))))
        rows, tried = np.nonzero(is_action)
        targets = level[rows, None] + 3 ** tried[:, None] * np.array([1, 2])
        is_edge = witnesses[targets] >= 0
        # The opponent must have had more turns than the player has failed tries.
        is_edge[:, FAILED] &= (own[level[rows]] > 0) | (player == 1)
        ways, outcomes = is_edge.nonzero()
        later, count = np.unique(targets[is_edge]), count + len(level)
        numbers[later] = count + np.arange(len(later))
        choices, labels = table[rows, tried, CHOICE][ways], 2 * tried[ways] + outcomes
        ends, token = numbers[targets[is_edge]], 1 + 2 * size * len(levels) + labels
        shifts = (0, choices) if player else (choices, 0)
        row = numbers[level[rows[ways]]], 1.0, ends, arrivals, arrivals, *shifts, labels, token
        builder.edges.append(Edge._make(row))
        levels.append(level)
        tables.append(table)
        level = later

    graph = builder.finish(replace(request, need=GRAPH))
    table = np.concatenate([np.zeros((ROOT, size, 6), np.int32), *tables])
    edges = np.arange(graph.edge_starts[ROOT], len(graph.edges))
    sources = graph.edge_starts.searchsorted(edges, side="right") - 1
    tried, outcomes = np.divmod(graph.edges[edges, LABEL], 2)
    table[sources, tried, NODE + outcomes] = graph.edges[edges, TARGET]
    table[sources, tried, OFFSET + outcomes] = graph.sequences_before[player, edges]
    tries = Tries(table, symmetries, _products(symmetries))
    return Views(graph, tries, witnesses[np.concatenate([[0], *levels])])


def follow(views: Views, tries: Iterable[tuple[int, bool]]) -> tuple[int, int]:
    """The node and the first sequence after some cells, each with whether its try failed."""
    node, first = ROOT, 1
    for cell, has_failed in tries:
        row = views.tries.table[node, cell].tolist()
        node, first = row[NODE + has_failed], first + row[OFFSET + has_failed]
    return node, first


def _witnesses(board: OpenBoard, player: int, own: Ints, failed: Ints) -> Ints:
    """For each view: stones that the opponent may have when the player is to try, or -1.

    In the abrupt game it has fewest if it has failed at each of the player's stones.
    """
    counts = np.bitwise_count([own, failed])
    is_open = board.goes_on[player, own] & board.goes_on[1 - player, failed]
    is_open &= counts.sum(axis=0) < board.size
    needed, found = player + counts[int(board.is_abrupt)], np.full(len(own), -1)
    for count in range(board.size):
        stones = np.where(is_open & (counts[1] == count), failed, -1)
        for cell in range(board.size):  # Any of the opponent's stones may be unknown.
            digits = stones.reshape(-1, 3, 3**cell)
            np.maximum(digits[:, 0], digits[:, 2], out=digits[:, 0])
        found[needed == count] = stones[needed == count]
    return found


def _actions(tried: Ints, symmetries: Ints) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The rows of `Tries.table` without their edges, and which cells are actions."""
    cells = np.arange(symmetries.shape[1])
    moved = (symmetries != cells) @ (1 << cells)
    images = np.where((tried[:, None] & moved == 0)[..., None], symmetries, len(cells))
    least = images.min(axis=1)
    is_action = (least == cells) & (tried[:, None] >> cells & 1 == 0)
    table = np.zeros((len(tried), len(cells), 6), np.int32)
    table[..., CHOICE] = np.take_along_axis(is_action.cumsum(axis=1) - 1, least, axis=1)
    table[..., SYMMETRY] = images.argmin(axis=1)
    return table, is_action


def _products(symmetries: Ints) -> Ints:
    numbers = {images.tobytes(): number for number, images in enumerate(symmetries)}
    return np.array([[numbers[a[b].tobytes()] for b in symmetries] for a in symmetries])


def orbits(whole: Views, folded: Views, player: int) -> NDArray[np.uint32]:
    """For each of the whole game's sequences, the folded game's that stands for it."""
    found = np.zeros(1 + whole.graph.sequences_below[player, 0], np.uint32)
    size = whole.tries.table.shape[1]
    if len(found) > 1:
        _match(whole.tries, folded.tries, np.empty((2 * size * size + 1, 6), np.int64), found)
    return found


@kernel
def _match(whole: Tries, folded: Tries, stack: Ints, found: NDArray[np.uint32]) -> None:
    """Fills `found` for `orbits`, by a walk of both games' views.

    The stack has both games' node and first sequence, a symmetry, and the cells tried.
    """
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = ROOT, 1, ROOT, 1
    stack[0, 4], stack[0, 5], top = 0, 0, 1
    while top > 0:
        top -= 1
        node, first, twin, twins_first = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        symmetry, tried = stack[top, 4], stack[top, 5]
        for cell in range(whole.table.shape[1]):
            if tried >> cell & 1:
                continue
            image = folded.symmetries[symmetry, cell]
            later = folded.products[folded.table[twin, image, SYMMETRY], symmetry]
            image = folded.symmetries[later, cell]
            choice = folded.table[twin, image, CHOICE]
            found[first + whole.table[node, cell, CHOICE]] = twins_first + choice
            for outcome in range(2):
                if whole.table[node, cell, NODE + outcome]:
                    stack[top, 0] = whole.table[node, cell, NODE + outcome]
                    stack[top, 1] = first + whole.table[node, cell, OFFSET + outcome]
                    stack[top, 2] = folded.table[twin, image, NODE + outcome]
                    stack[top, 3] = twins_first + folded.table[twin, image, OFFSET + outcome]
                    stack[top, 4], stack[top, 5] = later, tried | 1 << cell
                    top += 1
