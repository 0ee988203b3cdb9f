"""Player 0's side of a search on beliefs: its alpha vectors, and the controller behind them."""

from array import array

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.alphas import Alphas, alpha_height
from openspiel_hsvi.algorithms.hsvi.beliefs.saved import export_bound, restored
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import COUNT, no_sheets, with_column
from openspiel_hsvi.arrays import Document, Floats, Ints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.occupancy.blocks import BlockGraph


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
    def load(cls, saved: Document) -> "Controller":
        own = cls(saved["links"].shape[1] - 1)
        own._starts, own._links = (
            array("q", saved[name].tobytes()) for name in ("starts", "links")
        )
        own._weights = array("d", saved["weights"].tobytes())
        return own

    def options(self, node: int) -> list[tuple[float, int, array]]:
        """Each one's weight, choice, and following nodes."""
        own = range(self._starts[node], self._starts[node + 1])
        rows = (self._links[j * self.width : (j + 1) * self.width] for j in own)
        return [(self._weights[j], row[0], row[1:]) for j, row in zip(own, rows, strict=True)]


class LowerBound:
    """It holds whichever choices a search is allowed, so searches may share it."""

    def __init__(self, graph: BlockGraph, floors: Floats) -> None:
        self.alphas = Alphas(floors, no_sheets(graph.num_stages), np.empty(64))
        self.controller = Controller(graph.most_branches)
        # A kernel writes a new node here. It has at most an option for each move.
        room = graph.most_moves if graph.has_opponent else 1
        self.weights, self.links = np.ones(room), np.zeros((room, self.controller.width), np.int64)

    def export(self) -> Document:
        return export_bound(self.alphas, "floors") | self.controller.export()

    def restore(self, saved: Document) -> None:
        alphas = restored(self.alphas, saved, "floors")
        room = 64 + 2 * int(alphas.sheets.shapes[:, COUNT].max())
        self.alphas, self.controller = (
            alphas._replace(totals=np.empty(room)),
            Controller.load(saved),
        )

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
