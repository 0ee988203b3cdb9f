"""The base class that joins the compiled backups on beliefs to HSVI's main loop."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Visit
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget

_ONE = np.ones(1)
# Rounding lets valid bounds cross by no more than this share of their size.
_CROSSING = 1e-9

# A kernel's results: both bounds, the lower's node, a new node's number of options, and the next
# branch or -1.
KernelResult = tuple[float, float, int, int, int]


class BeliefBackup(NamedTuple):
    """The `Backup` of one belief. Its kernel has already updated the bounds."""

    gap: float
    successor: Visit | None
    guarantees: tuple[Guarantee, ...]
    hint: Any  # for the visit's next backup
    has_failed: bool = False

    def next_visits(self, caution: float) -> Iterator[Visit]:
        return iter(() if self.successor is None else (self.successor,))

    def keep(self) -> tuple[Guarantee, ...]:
        return self.guarantees


class BeliefBounds:
    """The `Bounds` of a `BlockGraph`, and the `StageBounds` of each of its stages.

    A trajectory does not branch. By the excess-gap rule, the next threshold is this one over
    the discount, less the share `slack` that an inexact backup may use up. Player 0's
    guarantee has a node of the controller for its strategy. Player 1's is the upper bound itself.
    """

    most_ports = math.inf  # A visit is not repeated.

    def __init__(self, graph: BlockGraph, lower: LowerBound, slack: float, budget: Budget) -> None:
        self.graph, self.lower, self.scale = graph, lower, graph.scale
        self._budget, self._growth = budget, (1 - slack) / graph.game.discount
        self._root = _ONE, graph.belief
        self._sizes = np.diff(graph.blocks.slot_starts).tolist()
        self._scratch = (
            np.zeros((2, graph.most_ports)),
            np.zeros(graph.most_states, np.int64),
            np.zeros(graph.most_states),
        )
        self._next_belief = np.zeros(graph.most_states)

    def first_guarantees(self) -> tuple[Guarantee, ...]:
        graph = self.graph
        first = graph.blocks.slot_starts[graph.root]
        slots = slice(first, first + len(graph.belief))
        floors = self.lower.alphas.floors[graph.top, :, slots] @ graph.belief
        upper = float((self._upper_vectors()[graph.top, :, slots] @ graph.belief).max())
        return self._guarantees(float(floors.max()), upper, -1 - int(floors.argmax()))

    def begin(self) -> tuple[int, Occupancy]:
        return self.graph.top * self.graph.num_blocks + self.graph.root, self._root

    def abandon(self) -> None:
        """Does nothing, since a compiled backup is either whole or has not begun."""

    def __getitem__(self, stage: int) -> "BeliefBounds":
        return self

    def back_up(self, visit: Visit, earlier: BeliefBackup | None) -> BeliefBackup:
        graph, successor = self.graph, None
        layer, block = divmod(visit.stage, graph.num_blocks)
        is_last = earlier is not None or layer == 1
        threshold = math.inf if is_last else visit.threshold * self._growth
        self.lower.make_room(visit.stage, self._sizes[block], self._budget)
        outcome, hint = self._solve(visit, layer, block, threshold, earlier and earlier.hint)
        lower, upper, node, num_options, branch = outcome
        self.lower.keep_node(num_options)
        if branch >= 0:
            block = int(graph.blocks.branch_blocks[branch])
            occupancy = _ONE, self._next_belief[: self._sizes[block]].copy()
            successor = Visit(max(layer - 1, 0) * graph.num_blocks + block, occupancy, threshold, 1)
        found = self._guarantees(lower, upper, node) if visit.occupancy is self._root else ()
        return BeliefBackup(upper - lower, successor, found, hint)

    def restore(self, saved: Document) -> None:
        """Loads both bounds. Raises `ValueError` if they cross the game's initial ones."""
        floors, uppers = self.lower.alphas.floors, self._upper_vectors()
        self.lower.restore(saved["lower"], self.graph)
        self.restore_upper(saved["upper"])
        for low, high in ((floors, self._upper_vectors()), (self.lower.alphas.floors, uppers)):
            if (low.max(axis=1) > high.max(axis=1) + _CROSSING * (1 + np.abs(high).max())).any():
                raise ValueError("its bounds cross those of the game in some state")

    def export_upper(self) -> Document:
        raise NotImplementedError

    def restore_upper(self, saved: Document) -> None:
        raise NotImplementedError

    def _guarantees(self, lower: float, upper: float, node: int) -> tuple[Guarantee, ...]:
        return Guarantee(-self.scale * lower, node), Guarantee(self.scale * upper, None)

    def _upper_vectors(self) -> Floats:
        """The vectors whose maximum is the first upper bound: (layers, vectors, slots)."""
        raise NotImplementedError

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: Any
    ) -> tuple[KernelResult, Any]:
        """Runs the kernel, which leaves the next belief in `_next_belief`. Also returns a hint."""
        raise NotImplementedError
