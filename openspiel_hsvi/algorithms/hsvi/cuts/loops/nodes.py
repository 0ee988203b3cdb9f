"""Cuts whose strategies may be changed, and may lead back to themselves."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut, BackedUp, Cut
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.occupancy.stage import StageGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints

_NO_INTS, _NO_FLOATS, _NO_CUTS = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, object)


@dataclass(slots=True, eq=False)
class Node:
    """A strategy from a stage of the endless graph, for any number of steps.

    The fields are those of a `Cut`. What the links do not cover of the plan's outflow is played
    uniformly, and what they cover in excess is removed, so any links make a strategy.
    """

    stage: int
    reach: Floats
    plan: Floats
    successors: Ints
    weights: Floats
    links: list["Node"] = field(default_factory=list)
    values: Floats | None = None  # They guide the search. No certificate rests on them.


def reached(roots: Iterable[Node]) -> list[Node]:
    """The roots, and all that they lead to."""
    nodes = list(dict.fromkeys(roots))
    seen = set(nodes)
    for node in nodes:
        if not seen.issuperset(node.links):
            nodes += (new := [own for own in dict.fromkeys(node.links) if own not in seen])
            seen.update(new)
    return nodes


class Loan:
    """Lends one player's nodes to a pool as cuts, and makes nodes of the cuts that backups add."""

    def __init__(self, pool: CutPool, graph: StageGraph, player: int) -> None:
        """`graph` is the endless one, whichever graph the pool is for."""
        self.pool, self._graph, self._player = pool, graph, player
        self._nodes: dict[AnyCut, Node] = {}
        self.new: list[Node] = []

    def lend(self, index: int, node: Node, values: Floats) -> None:
        cut = Cut(node.reach, values, node.plan, _NO_INTS, _NO_CUTS, _NO_FLOATS, _NO_FLOATS)
        self._nodes[cut] = node
        self.pool.add(index, cut)

    def nodes(self, cuts: Iterable[AnyCut], stages: Iterable[int]) -> list[Node]:
        """The node of each cut, at its stage of the endless graph."""
        pending: list[tuple[Node, AnyCut]] = []
        nodes = [self._node(*own, pending) for own in zip(cuts, stages, strict=True)]
        for node, cut in pending:
            later = self._graph.stage(node.stage).successors[cut.successors].tolist()
            links: Iterable[AnyCut] = cut.cuts
            node.links = [self._node(*own, pending) for own in zip(links, later, strict=True)]
        return nodes

    def _node(self, cut: AnyCut, stage: int, pending: list[tuple[Node, AnyCut]]) -> Node:
        if cut not in self._nodes:
            plan, size = cut.plan, self._graph.stage(stage).treeplexes[self._player].num_inputs
            node = self._nodes[cut] = Node(stage, plan[:size], plan, cut.successors, cut.weights)
            node.values = cut.values if isinstance(cut, BackedUp) else None
            self.new.append(node)
            pending.append((node, cut))
        return self._nodes[cut]
