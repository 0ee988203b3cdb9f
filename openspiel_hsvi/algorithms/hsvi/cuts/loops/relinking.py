"""Solving a node's stage again, for a strategy that may stand in its place.

The nodes that link to a node rely on all its values, and not just on their sum at one point. So the
LP is that of max-margin subgame re-solving: with m[i] the mass of the responder's
input i, it minimises the largest (new values[i] - values[i]) / m[i]. That is the backup of a stage
in which the responder first picks an input, and pays the old value for it. The old values enter as
the reach of further inputs of the committer, so one LP serves all the nodes of a stage.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.backup import StageProgram
from openspiel_hsvi.algorithms.hsvi.cuts.loops.model import LongModel
from openspiel_hsvi.algorithms.hsvi.cuts.loops.nodes import Loan, Node
from openspiel_hsvi.occupancy.envelope import port_envelope
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.stage import Stage, StageGraph
from openspiel_hsvi.runtime.arrays import Floats, Sparse, added, sum_by
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_SLACK = 1e-8
# An input of less mass than this share of the largest would scale the LP badly.
_LEAST_MASS = 1e-4


class Solved(NamedTuple):
    node: Node
    worst_reach: Floats  # the responder's, at which the margin is attained


@dataclasses.dataclass(frozen=True, eq=False)
class Relinker:
    """Links one player's nodes to the cuts of a loan, whose pool is for `graph`."""

    endless: ModelGraph
    graph: StageGraph
    player: int
    loan: Loan
    model: LongModel
    _programs: dict[int, tuple[StageProgram, Floats]] = dataclasses.field(default_factory=dict)

    def solve(self, index: int, node: Node, values: Floats) -> Solved | None:
        """The node of this one's reach at the stage `index` with the best margin on `values`."""
        self.model.budget.check()
        program, masses = self._program(index, node.stage)
        # Adding a multiple of the masses moves all margins alike.
        owed = np.maximum(values - masses * (values / masses).min(), 0)
        occupancy = (np.append(node.reach, owed), np.ones(1))[:: -1 if self.player else 1]
        estimate = program.solve(occupancy, 0.0, _SLACK)
        if estimate.has_failed:
            return None
        cut, size = program.cut(occupancy), len(node.reach)
        plan = np.delete(cut.plan, slice(size, size + len(owed)))
        later = self.endless.stage(node.stage).successors[cut.successors].tolist()
        links = self.loan.nodes(cut.cuts, later)
        reach = estimate.response[1 : 1 + len(owed)] / masses
        solved = Node(node.stage, node.reach, plan, cut.successors, cut.weights, links)
        return Solved(solved, reach / reach.sum())

    def _program(self, index: int, endless_index: int) -> tuple[StageProgram, Floats]:
        if index not in self._programs:
            chance, other = self.endless.step(endless_index).chance, 1 - self.player
            masses = sum_by(chance.classes[other], chance.weights, chance.num_classes[other])
            masses = np.maximum(masses / (masses.max() or 1), _LEAST_MASS)
            stage = _gadget(self.graph.stage(index), self.player, masses)
            future = port_envelope(
                stage, [self.graph.envelope(k) for k in stage.successors.tolist()]
            )
            arguments = self.player, self.loan.pool, self.model.lp_solver, self.model.budget
            self._programs[index] = StageProgram(stage, future, *arguments), masses
        return self._programs[index]


def _gadget(stage: Stage, player: int, masses: Floats) -> Stage:
    """The stage in which the responder picks an input, with its payoffs for each unit of mass."""
    own, other = stage.treeplexes[player], stage.treeplexes[1 - player]
    inputs, order = np.arange(len(masses)), -1 if player else 1
    committer = Treeplex(own.parents, own.starts + len(masses), own.times + 1)
    responder = Treeplex(
        np.append(0, other.parents + 1),
        np.append(1, other.starts + 1),
        np.append(0, other.times + 1),
    )
    # The new number of each of the committer's sequences, and a factor for the responder's.
    numbers = np.arange(own.num_sequences)
    numbers[own.num_inputs :] += len(masses)
    factors = 1 / masses[np.append(inputs, other.parents.repeat(other.num_actions))]

    rows, columns, values = stage.payoffs.transposed() if player else stage.payoffs
    played = Sparse(numbers[rows], columns + 1, values * factors[columns])
    payoffs = added([played, Sparse(own.num_inputs + inputs, inputs + 1, order / masses)])
    ports, sequences, weights = stage.exits[1 - player]
    exits = (
        stage.exits[player]._replace(columns=numbers[stage.exits[player].columns]),
        Sparse(ports, sequences + 1, weights * factors[sequences]),
    )
    return dataclasses.replace(
        stage,
        treeplexes=(committer, responder)[::order],
        payoffs=payoffs.transposed() if player else payoffs,
        exits=exits[::order],
    )
