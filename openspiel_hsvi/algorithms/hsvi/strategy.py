"""From a cut at the root to the strategy that achieves its bound.

A mix of cuts is carried down the graph. The behaviour at a stage is the mix of their plans, and
the mix in each successor is the mix of their continuations. Nothing is solved again.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts import Cut, Piece
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.occupancy.tree_graph import TreeGraph


@dataclass(frozen=True, slots=True)
class Mix:
    """One player's strategy from a stage onwards. Its scale does not matter."""

    cuts: dict[Cut | Piece, float]
    uniform: Floats  # (inputs,) the reach that plays uniformly


def play(stage: Stage, player: int, mix: Mix) -> tuple[Floats, dict[int, Mix]]:
    """The mix's plan at a stage, and its mix in each successor where that is not just uniform."""
    treeplex, ports = stage.treeplexes[player], stage.ports[player]
    # Rescaling at each stage keeps a long game from underflowing.
    total = sum(mix.cuts.values()) + mix.uniform.sum()
    plan = treeplex.plan(mix.uniform / total, np.zeros(treeplex.num_sequences))
    uniform = stage.outflow(player, plan)
    following: dict[int, dict[Cut | Piece, float]] = defaultdict(lambda: defaultdict(float))
    for cut, weight in mix.cuts.items():
        share = weight / total
        plan += share * cut.plan
        uniform += share * cut.uniform
        weights = (share * cut.weights).tolist()
        for successor, later, part in zip(cut.successors.tolist(), cut.cuts, weights, strict=True):
            if part > 0:
                following[successor][later] += part
    return plan, {c: Mix(cuts, uniform[ports[c] : ports[c + 1]]) for c, cuts in following.items()}


def sequence_weights(graph: TreeGraph, player: int, root: Cut | None, size: int) -> Floats:
    """A weight for each of the game's `size` sequences of the player.

    The strategy plays in proportion to them, and uniformly at a state that has none.
    """
    weights = np.zeros(size)
    stack = [] if root is None else [(0, Mix({root: 1.0}, np.zeros(1)), np.arange(size))]
    while stack:
        index, mix, sequences = stack.pop()
        stage = graph.stage(index)
        plan, mixes = play(stage, player, mix)
        own = slice(stage.treeplexes[player].num_inputs, len(plan))
        weights[sequences[own]] = plan[own]
        for c, later in mixes.items():
            embedded = sequences[graph.embedding(index, c, player)]
            stack.append((int(stage.successors[c]), later, embedded))
    return weights
