"""Stages, the occupancy states within them, and the graph that they form.

An occupancy state is a distribution over pairs of private histories, which factors into each
player's own reach probabilities and a chance term that the game fixes. A stage has that term folded
into its payoffs, so within it an occupancy state is a pair of reach vectors (x, y), with the value

    V(x, y) = max over x' of min over y' of  x' R y' + sum over c of scale_c V_c(A_c x', B_c y')

where the plans x' and y' extend x and y, and c runs over the stage's successors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# For each player, the reach of each input of a stage.
Occupancy = tuple[Floats, ...]

# The columns of an envelope's values, which are all payoffs to player 0.
LEAST, MOST, UNIFORM_0, UNIFORM_1 = range(4)


@dataclass(frozen=True, slots=True)
class Envelope:
    """The initial bounds of a stage, which are known before it is built or searched.

    For each pair of inputs, the chance-weighted payoff of the whole subgame is at least LEAST and
    at most MOST under any strategies, at least UNIFORM_0 if player 0 plays uniformly, and at most
    UNIFORM_1 if player 1 does.
    """

    num_inputs: tuple[int, ...]  # (2,)
    payoffs: Sparse  # (inputs of 0, inputs of 1), with values of shape (entries, 4)


@dataclass(frozen=True, slots=True)
class Stage:
    """The next few turns at one public state.

    A player's *ports* are its inputs of all the successors, side by side.
    """

    treeplexes: tuple[Treeplex, ...]  # (2,)
    payoffs: Sparse  # R: (sequences of 0, sequences of 1)
    successors: Ints  # (successors,) their numbers in the graph; one may occur several times
    scales: Floats  # (successors,) a discount, or the ratio of a merged stage's payoffs
    ports: tuple[Ints, ...]  # successor c has the player's ports ports[p][c]:ports[p][c + 1]
    exits: tuple[Sparse, ...]  # A and B: (ports, sequences), non-negative and sorted by row

    def num_ports(self, player: int) -> int:
        return int(self.ports[player][-1])

    def outflow(self, player: int, plan: Floats) -> Floats:
        """The reach that the player's plan sends to each of its ports."""
        return self.exits[player].times(plan, self.num_ports(player))

    def transition(self, outflows: Sequence[Floats], successor: int) -> Occupancy:
        """The occupancy state with which the players' outflows enter a successor."""
        return tuple(
            outflow[ports[successor] : ports[successor + 1]]
            for outflow, ports in zip(outflows, self.ports, strict=True)
        )


class StageGraph(Protocol):
    """A game as a graph of stages, which is all that the search with cuts needs of it.

    Stages are numbered from 0, the root, which has one input for each player. The graph may have
    cycles if the scales along them shrink the payoffs. A stage may be built when `stage` is
    first called: the search calls that only on entering, and needs only the successors' envelopes.
    """

    @property
    def scale(self) -> float:
        """What one unit of the root's payoffs is worth in the game."""

    def envelope(self, index: int) -> Envelope: ...

    def stage(self, index: int) -> Stage: ...
