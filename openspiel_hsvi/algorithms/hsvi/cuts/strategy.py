"""From a cut at the root to the strategy that achieves its bound.

A mix of cuts is carried down the graph. The behaviour at a stage is the mix of their plans, and
the mix in each successor is the mix of their continuations. Nothing is solved again.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Mix:
    """One player's strategy from a stage onwards. The scale does not matter."""

    cuts: dict[AnyCut, float]
    uniform: Floats  # (inputs,) the reach that plays uniformly

    @property
    def total(self) -> float:
        """The mix's mass. Dividing by it at each stage keeps a long game from underflowing."""
        return sum(self.cuts.values()) + float(self.uniform.sum())


def carry(mix: Mix, ports: Ints, flows: Floats) -> tuple[Floats, dict[int, Mix]]:
    """The plan of the mix's cuts, and its mix in each successor where that is not just uniform.

    `flows` is what the mix's uniform play sends to each port.
    """
    total, plan = mix.total, np.zeros(1)
    uniform = flows / total
    following: dict[int, dict[AnyCut, float]] = defaultdict(lambda: defaultdict(float))
    for cut, weight in mix.cuts.items():
        share = weight / total
        plan = plan + share * cut.plan
        uniform += share * cut.uniform
        weights = (share * cut.weights).tolist()
        links: Iterable[AnyCut] = cut.cuts
        for successor, later, part in zip(cut.successors.tolist(), links, weights, strict=True):
            if part > 0:
                following[successor][later] += part
    return plan, {c: Mix(cuts, uniform[ports[c] : ports[c + 1]]) for c, cuts in following.items()}


def sequence_weights(graph: TreeGraph, player: int, root: AnyCut | None, size: int) -> Floats:
    """A weight for each of the game's `size` sequences of the player.

    The strategy plays in proportion to the weights, and uniformly at a state that has none.
    """
    weights = np.zeros(size)
    stack = [] if root is None else [(0, Mix({root: 1.0}, np.zeros(1)), np.arange(size))]
    while stack:
        index, mix, sequences = stack.pop()
        stage = graph.stage(index)
        treeplex = stage.treeplexes[player]
        uniform = treeplex.plan(mix.uniform, np.zeros(treeplex.num_sequences))
        plan, mixes = carry(mix, stage.ports[player], stage.outflow(player, uniform))
        actions = slice(treeplex.num_inputs, len(plan))
        weights[sequences[actions]] = plan[actions] + uniform[actions] / mix.total
        for c, later in mixes.items():
            embedded = sequences[graph.embedding(index, c, player)]
            stack.append((int(stage.successors[c]), later, embedded))
    return weights
