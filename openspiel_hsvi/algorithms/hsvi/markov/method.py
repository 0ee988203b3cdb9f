"""HSVI for an OpenSpiel game whose factoring hides nothing."""

from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.policies.factored import MarkovPolicy
from openspiel_hsvi.algorithms.hsvi.markov.bounds import MarkovBounds
from openspiel_hsvi.algorithms.hsvi.method import Hsvi
from openspiel_hsvi.algorithms.hsvi.search import Search, Tactics
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.problems.factored import FactoredProblem


class MarkovHsvi(Hsvi[Search]):
    """The `Method` for a factoring that hides nothing."""

    kind = "markov"

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        world, epsilon = problem.world(budget), options.epsilon
        self._problem, self._world = problem, world
        self._bounds = MarkovBounds(world)
        # A larger target than the default stops a sweep sooner, so it steps fewer states.
        self._search = Search(self._bounds, budget, Tactics(target=0.3, enough=0.9 * epsilon))

    def bounds(self) -> tuple[float, float]:
        first, second = self._bounds.first_guarantees()
        return 0.0 - first.value, second.value

    def policy(self) -> MarkovPolicy:
        return MarkovPolicy.of(self._problem, self._world, self._bounds.rules)

    def export(self) -> Document:
        first, second = self._bounds.rules
        states, numbers = origins.export_states(self._world.origins, {*first, *second})
        return {"states": states, "players": self._bounds.export(numbers)}

    def restore(self, saved: Document) -> None:
        self._bounds.restore(saved["players"], self._world.admit(origins.moves_in(saved["states"])))
        self._search.offer(self._bounds.first_guarantees())
