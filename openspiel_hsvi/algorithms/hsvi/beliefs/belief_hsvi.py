"""HSVI for one-sided games and POMDPs."""

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.hsvi.beliefs.belief_strategies import (
    ControllerStrategy,
    HullStrategy,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided import OneSidedBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp import PomdpBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import ERROR
from openspiel_hsvi.algorithms.hsvi.cuts import ladder_hsvi
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Search
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.conditioning import (
    Conditioned,
    conditioned,
    ordinary_size,
    with_mild_opening,
)
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.model import avoiding, model_policy
from openspiel_hsvi.policies.strategy import HistoryStrategy, Uniform
from openspiel_hsvi.problems.kinds import ModelProblem
from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch

# The share of the present gap that a trajectory aims for.
_TARGET = 0.9
# With a horizon each step has bounds of its own, which only a trajectory that gets there can help.
_TARGET_WITH_HORIZON = 1e-3
_MANY_OUTCOMES, _BYTES_PER_OUTCOME = 1_000_000, 130


class BeliefSearch(Search):
    """HSVI's anytime variant, in which each trajectory aims for a share of the present gap."""

    def __init__(self, bounds: BeliefBounds, epsilon: float, budget: Budget) -> None:
        target = _TARGET_WITH_HORIZON if bounds.graph.top else _TARGET
        super().__init__(
            bounds, budget, Tactics(target=target, pressure=0.0, enough=0.95 * epsilon)
        )
        self.bounds = bounds


def start(problem: ModelProblem, options: Options, budget: Budget) -> Method:
    """Starts the search on beliefs, or one with cuts if an LP back end or penalties call for it.

    The backups of beliefs solve their LPs inside kernels, so they can use no other back end.
    """
    if options.lp_solver != "auto":
        return ladder_hsvi.start_on_model(problem, options, budget)
    needs_no_lp = _unit_beside_penalties(with_mild_opening(problem.dynamics)) is not None
    clipped = None if needs_no_lp else ladder_hsvi.on_clipped_tree(problem, options, budget)
    return clipped or BeliefHsvi(problem, options, budget)


def _unit_beside_penalties(game: Dynamics) -> float | None:
    """The ordinary size of the rewards, if player 1 has no choice and the others are penalties."""
    unit = None if (game.num_choices[1] > 1).any() else ordinary_size(game.rewards)
    return unit if unit is not None and game.rewards.max() <= unit else None


def _graph_of(game: Dynamics, unit: float | None, budget: Budget) -> BlockGraph:
    """Builds the graph. For a large model that is the peak of memory, so some is freed first."""
    if len(game.next_states) < _MANY_OUTCOMES:
        return BlockGraph(game, unit)
    if game.is_live.any():
        for cached in ("outcome_origins", "joint_states"):  # They served only to find `is_live`.
            vars(game).pop(cached, None)
    machine.trim_heap()
    budget.reserve(_BYTES_PER_OUTCOME * len(game.next_states))
    graph = BlockGraph(game, unit)
    machine.trim_heap()
    return graph


class BeliefHsvi(Hsvi[BeliefSearch]):
    """The `Method` that searches beliefs. Each player's guarantee may come from its own search."""

    kind = "beliefs"
    _always_solves_lps = False

    def __init__(self, problem: ModelProblem, options: Options, budget: Budget) -> None:
        game, epsilon = problem.dynamics, options.epsilon
        self._problem, self._epsilon, self._budget = problem, epsilon, budget
        budget.check()
        # Without an opponent no LP is solved, and a penalty needs only a fitting unit.
        self._conditioned = Conditioned(with_mild_opening(game))
        unit = None if self._always_solves_lps else _unit_beside_penalties(self._conditioned.game)
        if unit is None:
            self._conditioned = conditioned(game, budget)
        self._graph = graph = _graph_of(self._conditioned.game, unit, budget)
        self._is_rescaled = unit is not None or self._conditioned.game is not game
        self._has_penalties = unit is not None
        self._search = BeliefSearch(self._first_bounds(graph), epsilon, budget)

    @property
    def is_stalled(self) -> bool:
        first, second = (guarantee.value for guarantee in self._search.guarantees)
        is_exact = self._has_penalties and first + second <= ERROR * abs(first)
        return is_exact or self._search.is_stalled

    def bounds(self) -> tuple[float, float]:
        first, second = self._best_search().guarantees[0], self._search.guarantees[1]
        return 0.0 - self._widened(first.value), self._widened(second.value)

    def policy(self) -> CertifiedPolicy:
        graph, best, upper = self._graph, self._best_search(), self._search.bounds
        controller, node = best.bounds.lower.controller, best.guarantees[0].strategy
        found = upper.found() if isinstance(upper, PomdpBounds) else None
        first = ControllerStrategy(graph, controller, node, found is not None, found)
        second: HistoryStrategy = Uniform(1)
        if graph.has_opponent:
            assert isinstance(upper, OneSidedBounds)
            second = HullStrategy(graph, upper.hull)
        return model_policy(self._problem, avoiding(self._conditioned, [first, second]))

    def export(self) -> Document:
        bounds, (first, second) = self._search.bounds, self._search.guarantees
        root = {
            "conceded": [first.value, second.value],
            "node": int(first.strategy),
            "unit": self._graph.scale,
        }
        return root | {"lower": bounds.lower.export(), "upper": bounds.export_upper()}

    def restore(self, saved: Document) -> None:
        # In format 1 the unit was always the largest reward.
        if "unit" not in saved and self._is_rescaled:
            raise OtherSearch
        if saved.get("unit", self._graph.scale) != self._graph.scale:
            raise OtherSearch
        self._search.bounds.restore(saved)
        self._search.bounds.lower.controller.require_root(saved["node"], self._graph)
        first, second = map(float, saved["conceded"])
        self._search.guarantees = Guarantee(first, saved["node"]), Guarantee(second, None)

    def _widened(self, conceded: float) -> float:
        """Adds the margin for rounding to what a player concedes.

        Penalties have one sign, so they cancel nothing, and round only as the bound does.
        """
        game = self._graph.game
        margin = ERROR * game.steps_worth() ** 2 * min(game.reward_scale, self._graph.scale)
        return conceded + (
            margin + ERROR * game.steps_worth() * abs(conceded) * self._has_penalties
        )

    def _first_bounds(self, graph: BlockGraph) -> BeliefBounds:
        if graph.has_opponent:
            return OneSidedBounds.of(graph, self._budget)
        return PomdpBounds(graph, self._budget)

    def _best_search(self) -> BeliefSearch:
        """The search that has player 0's best guarantee."""
        return self._search
