"""HSVI for an OpenSpiel game with a factoring, whose tree is never walked."""

import numpy as np

from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder
from openspiel_hsvi.algorithms.hsvi.cuts.methods.ladder import LadderHsvi
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.chance import TOLERANCE
from openspiel_hsvi.occupancy.from_model.relaxation import tighten
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.factored import observing_policy
from openspiel_hsvi.problems.factored import FactoredProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget

# Envelopes are renewed when the stepped states have grown by the first factor, or by the second
# and then no more.
_GROWTH, _LAST_GROWTH = 1.5, 1.05


def start(problem: FactoredProblem, options: Options, budget: Budget) -> Method:
    game = problem.rules
    special = game.factoring.hsvi(game) if is_stock(game.factoring) else None
    return (special or FactoredHsvi)(problem, options, budget)


class FactoredHsvi(LadderHsvi):
    """The `Method` for hidden information: the stages of a model, over a world that grows."""

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        world, epsilon, lp_solver = problem.world(budget), options.epsilon, options.lp_solver
        self._problem, self._world = problem, world
        self._values = _WorldValues(world)
        # Each step changes the weights by a few times the tolerance of merging.
        margin = 8 * TOLERANCE * world.length * world.reward_scale
        super().__init__(Ladder(world, self._values, epsilon, lp_solver, budget), margin)
        self._num_stepped = 0

    def iterate(self) -> None:
        count, counted = len(self._world.expansions), self._values.num_counted
        if count > counted * (_LAST_GROWTH if count == self._num_stepped else _GROWTH):
            self._values.renew()
            self._search.renew_envelopes()
        self._num_stepped = count
        self._search.iterate()

    def policy(self) -> CertifiedPolicy:
        return observing_policy(self._problem, self._world, self._search.strategies())


class _WorldValues:
    """`StateValues` from the states that have been stepped, and the declared utilities beyond."""

    def __init__(self, world: World) -> None:
        self._world, self._values, self.num_counted = world, np.zeros((0, 4)), 0

    def values(self, steps: int | None) -> Floats:
        if len(self._values) < self._world.num_states:
            least, most = self._world.return_limits(len(self._values))
            self._values = np.vstack([self._values, np.column_stack([least, most, least, most])])
        return self._values

    def renew(self) -> None:
        world = self._world
        states = np.array(sorted(world.expansions))
        tighten(world.steps(states)[0], states, world.length, self.values(None))
        self.num_counted = len(states)
