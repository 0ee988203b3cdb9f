"""Cutting a public tree into parts that each take a few megabytes.

A public state with a large subtree is a part by itself. Its small children go with their subtrees,
in runs of neighbours, so that a part has many states to ask a policy about at once.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.sequence_form.public_tree import graph as g
from openspiel_hsvi.sequence_form.public_tree.form import last_sequences, pass_over
from openspiel_hsvi.sequence_form.public_tree.states import unfold_both
from openspiel_hsvi.sequence_form.treeplex import Treeplex

PART_SIZE = 1 << 20  # both players' sequences, with the inputs
_MOST_KEPT = 3_000_000  # states of the treeplexes that are kept, which take 24 bytes each
_STATES_PER_TREEPLEX = 50  # what its objects take beside that


class Shapes:
    """The treeplexes of the latest parts, by their roots, since nodes repeat all over the tree."""

    def __init__(self) -> None:
        self._kept: dict[tuple[bytes, bool], tuple[Treeplex, ...]] = {}
        self._num_states = 0

    def of(self, part: "PartForm") -> tuple[Treeplex, ...]:
        if (found := self._kept.get(key := (part.roots.tobytes(), part.is_deep))) is None:
            found = unfold_both(part.graph, part.roots, part.is_deep, part.work)
            size = len(part.roots) + sum(own.num_states + _STATES_PER_TREEPLEX for own in found)
            if self._num_states + size > _MOST_KEPT:
                self._kept, self._num_states = {}, 0
            self._kept[key], self._num_states = found, self._num_states + size
        return found

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Shapes, ()


class PartForm:
    """The `Form` of some neighbouring public states, or of their subtrees if it `is_deep`.

    The inputs are the hands at each of these roots. The other states and sequences are consecutive
    in the whole tree, from `firsts` on.
    """

    def __init__(
        self,
        graph: g.PublicGraph,
        shapes: Shapes,
        roots: Ints,  # nodes
        scales: Floats,  # of each root's payoffs
        firsts: Ints,  # (2, players) a state, and a sequence
        is_deep: bool,
    ) -> None:
        self.graph, self.roots, self.firsts, self.is_deep = graph, roots, firsts, is_deep
        self._shapes, self._scales = shapes, scales
        self.work = float(graph.work_below[roots].sum()) if is_deep else 0.0
        self._hands, states, self._sequences = g.sizes_of(graph, roots, is_deep)
        self.num_inputs: list[int] = self._hands.sum(axis=1).tolist()
        self.num_states: list[int] = states.sum(axis=1).tolist()
        self.num_sequences: list[int] = (self._hands + self._sequences).sum(axis=1).tolist()

    @classmethod
    def first(cls, graph: g.PublicGraph, shapes: Shapes) -> "PartForm | None":
        """The part where play starts, or None if the tree is too small to be cut."""
        if graph.sequences_below[:, 0].sum() <= PART_SIZE:
            return None
        firsts = np.array([[0, 0], [1, 1]])
        return cls(graph, shapes, np.zeros(1, np.int64), np.ones(1), firsts, is_deep=False)

    @cached_property
    def treeplexes(self) -> tuple[Treeplex, ...]:
        return self._shapes.of(self)

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        firsts = [self.num_inputs[p] + offsets(self._sequences[p])[:-1] for p in (0, 1)]
        inputs = [offsets(hands)[:-1] for hands in self._hands]
        depths = np.full(len(self.roots), int(self.is_deep))
        tasks = np.column_stack([self.roots, depths, *firsts, *inputs])
        lasts = np.arange(self.num_inputs[1 - player])
        pass_over(self.graph, player, tasks, self._scales, lasts, plan, out, out)

    def exits(self) -> Iterator[tuple["PartForm", tuple[Ints, ...]]]:
        """The parts that follow, each with the sequences here that lead to its inputs."""
        if self.is_deep:
            return
        graph, node = self.graph, int(self.roots[0])
        span = slice(*graph.edge_starts[node : node + 2].tolist())
        edges, scales = graph.edges[span], self._scales[0] * graph.edge_scales[span]
        before = np.stack([graph.states_before[:, span], graph.sequences_before[:, span]])
        targets = edges[:, g.TARGET].copy()
        hands, _, sequences = g.sizes_of(graph, targets, is_deep=True)
        ends, low = offsets((hands + sequences).sum(axis=0)), 0
        by_move = [
            last_sequences(graph, node, player, count, np.arange(count))
            for player, count in enumerate(self.num_inputs)
        ]
        while low < len(edges):
            high = int(ends.searchsorted(ends[low] + PART_SIZE, side="right")) - 1
            run, firsts = slice(low, max(high, low + 1)), self.firsts + before[:, :, low]
            moves = (
                graph.arrivals[ranges(edges[run, g.ARRIVALS + p], hands[p, run])]
                + edges[run, g.SHIFT + p].repeat(hands[p, run])
                for p in (0, 1)
            )
            lasts = tuple(own[taken] for own, taken in zip(by_move, moves, strict=True))
            yield (
                PartForm(graph, self._shapes, targets[run], scales[run], firsts, high > low),
                lasts,
            )
            low = run.stop
