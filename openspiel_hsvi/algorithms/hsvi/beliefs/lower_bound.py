"""The lower bound: alpha vectors, each with a strategy of player 0 that earns it in every state.

A column of a stage's sheet is an alpha vector, the belief for which it was made, its value there,
its node in the controller, and two marks for pruning. Below all columns lie the `floors`, the
alpha vectors of the first strategies. Floor f has the column, and the node, -1 - f.
"""

from array import array
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    SUSPECTS,
    Sheets,
    export_bound,
    next_suspect,
    no_sheets,
    remove_column,
    require_saved_array,
    restored,
    row_of_sheets,
    sheet_of,
    weigh,
    with_column,
)
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph, Blocks
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, Size
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing
from openspiel_hsvi.runtime.tuple_views import by_reference

_VALUE, NODE, _IS_BEATEN, _IS_USED = range(-4, 0)


@by_reference
class Alphas(NamedTuple):
    """The alpha vectors of all stages."""

    floors: Floats  # (layers, first strategies, slots)
    sheets: Sheets
    totals: Floats  # room to work in, for any sheet's columns


def alpha_height(num_states: Size) -> Size:
    """The number of rows in a sheet of alpha vectors."""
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
    """The controller's node that earns the alpha vector in a column."""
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


class Controller:
    """Player 0's finite-state controller, with a node for each alpha vector that was ever made.

    A *node* is a mix of options, each a choice and the node that follows each of its branches.

    Nodes refer only to older ones, and stay when their vectors are pruned. A node below 0 is a
    first strategy: uniform play against an opponent, and otherwise repeating choice -1 - node.
    """

    def __init__(self, most_branches: int) -> None:
        self.width = 1 + most_branches
        self._starts, self._weights, self._links = array("q", [0]), array("d"), array("q")

    def __len__(self) -> int:
        return len(self._starts) - 1

    def add(self, weights: Floats, links: Ints) -> None:
        self._weights.frombytes(weights.tobytes())
        self._links.frombytes(links.tobytes())
        self._starts.append(len(self._weights))

    def export(self) -> Document:
        links = np.array(self._links, np.int64).reshape(-1, self.width)
        return {
            "starts": np.array(self._starts),
            "weights": np.array(self._weights),
            "links": links,
        }

    @classmethod
    def load(cls, saved: Document, graph: BlockGraph) -> "Controller":
        """Raises `ValueError` unless each link leads to an older node of its branch's block."""
        controller, blocks = cls(graph.most_branches), graph.blocks
        starts, weights, links = saved["starts"], saved["weights"], saved["links"]
        require_saved_array(weights, (len(links),))
        counts, choices = np.diff(starts), links[:, 0]
        is_sound = starts.dtype == links.dtype == np.int64
        is_sound &= links.shape[1:] == (controller.width,)
        is_sound &= (starts[0], starts[-1]) == (0, len(links)) and (counts > 0).all()
        if not (is_sound and (choices >= 0).all() and (weights >= 0).all()):
            raise ValueError("its controller is damaged")
        controller._starts = array("q", starts.tobytes())
        controller._links = array("q", links.tobytes())
        controller._weights = array("d", weights.tobytes())
        nodes, homes = np.arange(len(controller)).repeat(counts), controller.blocks(graph)
        is_branch = np.arange(controller.width - 1) < np.diff(blocks.branch_starts)[choices, None]
        options, places = (is_branch & (links[:, 1:] >= 0)).nonzero()
        later = links[options, 1 + places]
        targets = blocks.branch_blocks[blocks.branch_starts[choices[options]] + places]
        if (later >= nodes[options]).any() or (homes[later] != targets).any():
            raise ValueError("its controller leads through other partitions")
        return controller

    def blocks(self, graph: BlockGraph) -> Ints:
        """The block in which each node is played."""
        choices = np.array(self._links, np.int64)[
            self.width * np.array(self._starts[:-1], np.int64)
        ]
        return graph.blocks.choice_starts.searchsorted(choices, side="right") - 1

    def require_root(self, node: int, graph: BlockGraph) -> None:
        """Raises `ValueError` unless the node is played in the first block."""
        if type(node) is not int or (node >= 0 and self.blocks(graph)[node] != graph.root):
            raise ValueError("its controller starts in another partition")

    def options(self, node: int) -> list[tuple[float, int, array]]:
        """The node's options, each as its weight, its choice, and the nodes that follow."""
        options = range(self._starts[node], self._starts[node + 1])
        rows = (self._links[j * self.width : (j + 1) * self.width] for j in options)
        return [(self._weights[j], row[0], row[1:]) for j, row in zip(options, rows, strict=True)]


class LowerBound:
    """The alpha vectors and their controller.

    The bound holds whichever choices a search is allowed, so searches may share it.
    """

    def __init__(self, graph: BlockGraph, floors: Floats) -> None:
        self.alphas = Alphas(floors, no_sheets(graph.num_stages), np.empty(64))
        self.controller = Controller(graph.most_branches)
        # A kernel writes a new node here. A node has at most an option for each move.
        room = max(graph.most_moves, 1)
        self.weights, self.links = np.ones(room), np.zeros((room, self.controller.width), np.int64)

    def export(self) -> Document:
        return export_bound(self.alphas, "floors") | self.controller.export()

    def restore(self, saved: Document, graph: BlockGraph) -> None:
        heights = alpha_height(np.tile(np.diff(graph.blocks.slot_starts), graph.top + 1))
        alphas = restored(self.alphas, saved, heights, "floors")
        controller = Controller.load(saved, graph)
        nodes, stages = row_of_sheets(alphas.sheets, NODE)
        homes = controller.blocks(graph)[nodes.clip(0, len(controller)).astype(np.int64)]
        if (homes != stages % graph.num_blocks).any() or (nodes < 0).any():
            raise ValueError("its vectors belong to other partitions")
        room = 64 + 2 * int(alphas.sheets.shapes[:, COUNT].max())
        self.alphas, self.controller = alphas._replace(totals=np.empty(room)), controller

    def make_room(self, stage: int, num_states: int, budget: Budget) -> None:
        """Makes sure that a kernel can add an alpha vector at the stage."""
        floors, sheets, totals = self.alphas
        roomy = with_column(sheets, stage, alpha_height(num_states), budget)
        if sheets.shapes[stage, COUNT] >= len(totals):
            totals = np.empty(2 * len(totals))
        if roomy is not sheets or totals is not self.alphas.totals:
            self.alphas = Alphas(floors, roomy, totals)

    def keep_node(self, num_options: int) -> None:
        """Adds the node that a kernel has written to `weights` and `links`, if it wrote one."""
        if num_options:
            self.controller.add(self.weights[:num_options], self.links[:num_options])
