"""HSVI for Liar's Dice, on stages that are made from the hands and the bids."""

from openspiel_hsvi.adapters.factoring.dice import Dice
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.factored import observing_policy
from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.model_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.saved import export_pools, restore_pools
from openspiel_hsvi.algorithms.hsvi.search import Search, Tactics
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.chance import TOLERANCE
from openspiel_hsvi.occupancy.bidding import Bidding, BiddingGraph
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.problems.factored import FactoredProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch

# The bids end every trajectory, so an iteration can aim for much at once.
# The first bid's LP is by far the largest, so many trajectories share each of its solutions.
# The first iterations are short all the same, since only their ends move the bounds.
_TACTICS = Tactics(trajectories=128.0, caution=0.5, target=1e-3, first_trajectories=2.0)


class DiceHsvi(Hsvi[Search]):
    """The `Method` that steps no world state."""

    kind = "model"

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        self._problem, self._dice = problem, Dice(problem.rules, budget)
        self._rules = Bidding(self._dice.chances, self._dice.matches, self._dice.needed)
        self._graph = BiddingGraph(self._rules, budget)
        self._bounds = CutBounds(self._graph, options.lp_solver, budget)
        self._search = Search(self._bounds, budget, _TACTICS._replace(enough=0.8 * options.epsilon))
        # Rounding costs far less, but a checkpoint may bring the cuts of merged classes.
        self._margin = 8 * TOLERANCE * (self._rules.num_bids + 2)

    def bounds(self) -> tuple[float, float]:
        first, second = (guarantee.value + self._margin for guarantee in self._search.guarantees)
        return 0.0 - first, second

    def policy(self) -> CertifiedPolicy:
        guarantees = enumerate(self._search.guarantees)
        strategies = [CutStrategy(self._rules.side, p, own.strategy) for p, own in guarantees]
        return observing_policy(self._problem, self._dice, strategies)

    def export(self) -> Document:
        stages = self._stages(sorted(self._graph.built))
        return {"stages": list(stages), "rungs": [export_pools(self._bounds.pools, stages)]}

    def restore(self, saved: Document) -> None:
        if "journal" in saved:
            saved = self._migrated(saved)
        (pools,) = saved["rungs"]
        restore_pools(self._bounds.pools, self._stages(saved["stages"]), pools)
        self._search.offer(self._bounds.first_guarantees())

    def _stages(self, indices: list[int]) -> dict[int, Stage]:
        if not set(indices) <= set(range(2 + 2 * self._rules.num_bids)):
            raise OtherSearch
        return {index: self._graph.stage(index) for index in indices}

    def _migrated(self, saved: Document) -> Document:
        """A search over world states has the same stages, but numbers them as it meets them.

        Its deal shares the chances out differently, but the scale of a root's cut does not matter.
        """
        if saved["limits"]:  # Its cuts are those of relaxations.
            raise OtherSearch
        numbers, built = [0], set()
        for _, index in saved["journal"].tolist():
            if index < 0:
                raise ValueError("its journal is damaged")
            if index >= len(numbers):
                raise OtherSearch
            built.add(numbers[index])
            later = self._rules.successors(numbers[index]).tolist()
            numbers = list(dict.fromkeys(numbers + later))
        (rung,), players = saved["rungs"], []
        for section in rung["players"]:
            if "place" in section:
                places = section["place"]["values"].copy()
                places[::2] = [numbers[index] for index in places[::2].tolist()]
                section = section | {"place": section["place"] | {"values": places}}
            players.append(section)
        stages = self._stages(sorted(built))
        return {"stages": list(stages), "rungs": [export_pools((), stages) | {"players": players}]}
