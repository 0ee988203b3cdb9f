"""Player 0's side of a search on beliefs: its alpha vectors, and the controller behind them."""

from array import array

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import NODE, Alphas, alpha_height
from openspiel_hsvi.algorithms.hsvi.beliefs.saved import (
    export_bound,
    require_shape,
    restored,
    row_of,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import COUNT, no_sheets, with_column
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.budget import Budget


class Controller:
    """A *node* is a mix of options, each a choice and the node that follows each of its branches.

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
        require_shape(weights, (len(links),))
        counts, choices = np.diff(starts), links[:, 0]
        is_sound = (starts.dtype, links.dtype, links.shape[1:]) == (
            np.int64,
            np.int64,
            (controller.width,),
        )
        is_sound &= (starts[0], starts[-1]) == (0, len(links)) and (counts > 0).all()
        if not (is_sound and (choices >= 0).all() and (weights >= 0).all()):
            raise ValueError("its controller is damaged")
        controller._starts, controller._links = (
            array("q", starts.tobytes()),
            array("q", links.tobytes()),
        )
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
        nodes, stages = row_of(alphas.sheets, NODE)
        homes = controller.blocks(graph)[nodes.clip(0, len(controller)).astype(np.int64)]
        if (homes != stages % graph.num_blocks).any() or (nodes < 0).any():
            raise ValueError("its vectors belong to other partitions")
        room = 64 + 2 * int(alphas.sheets.shapes[:, COUNT].max())
        self.alphas, self.controller = alphas._replace(totals=np.empty(room)), controller

    def make_room(self, stage: int, num_states: int, budget: Budget) -> None:
        floors, sheets, totals = self.alphas
        roomy = with_column(sheets, stage, alpha_height(num_states), budget)
        if sheets.shapes[stage, COUNT] >= len(totals):
            totals = np.empty(2 * len(totals))
        if roomy is not sheets or totals is not self.alphas.totals:
            self.alphas = Alphas(floors, roomy, totals)

    def keep_node(self, num_options: int) -> None:
        if num_options:
            self.controller.add(self.weights[:num_options], self.links[:num_options])
