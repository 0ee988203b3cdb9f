"""HSVI for games that hide nothing: those with such a factoring, and fully observed models."""

import numpy as np

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.hsvi.markov.state_strategy import StateStrategy
from openspiel_hsvi.algorithms.hsvi.markov.timed import TimedSearch
from openspiel_hsvi.algorithms.hsvi.markov.trajectories import TrajectorySearch
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.conditioning import ordinary_size, with_mild_opening
from openspiel_hsvi.models.markov import MarkovGame, Tracker, markov_game, trackers
from openspiel_hsvi.occupancy.state import OccupancyState, require_occupancy, world_states
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.factored import MarkovStrategy
from openspiel_hsvi.policies.model import model_policy
from openspiel_hsvi.policies.strategy import Uniform
from openspiel_hsvi.problems.kinds import FactoredProblem, ModelProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget

# In a sweep the LPs cannot pause, so both players may have only so many actions at a state.
_MOST_TIMED_ACTIONS = 200


class _MarkovMethod(Hsvi[TrajectorySearch | TimedSearch]):
    """The base class of both methods, which chooses the search by the horizon."""

    kind = "markov"

    def __init__(self, game: MarkovGame, epsilon: float) -> None:
        self._search = (TrajectorySearch if game.horizon is None else TimedSearch)(game, epsilon)

    def bounds(self) -> tuple[float, float]:
        first, second = self._search.conceded()
        return 0.0 - first, second


class MarkovHsvi(_MarkovMethod):
    """The `Method` for a factoring that hides nothing."""

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        self._problem, self._world = problem, problem.markov_world(budget)
        super().__init__(self._world, options.epsilon)

    def bounds(self) -> tuple[float, float]:
        (lower, upper), game = super().bounds(), self._problem.rules
        return max(lower, game.least), min(upper, game.most)

    def policy(self) -> CertifiedPolicy:
        timetables = enumerate(self._search.strategies())
        strategies = [MarkovStrategy.of(self._world, player, own) for player, own in timetables]
        return CertifiedPolicy(self._problem, strategies)

    def export(self) -> Document:
        if self._world.clock:
            numbers = np.arange(self._world.num_states)
            return {"table": self._world.export_table()} | self._search.export(numbers)
        states, numbers = self._world.export_stepped()
        return {"states": states} | self._search.export(numbers)

    def restore(self, saved: Document) -> None:
        if self._world.clock and "table" in saved:
            self._world.restore_table(saved["table"])
            self._search.restore(saved, np.arange(self._world.num_states))
        else:
            self._search.restore(saved, self._world.admit(saved["states"]))


def on_states(problem: ModelProblem, options: Options, budget: Budget) -> Method | None:
    """HSVI on a model's states, if both players see them, and its numbers need no conditioning."""
    game = problem.dynamics
    if not problem.may_be_markov or options.lp_solver != "auto":
        return None
    if (known := trackers(game, budget)) is None:
        return None
    if ordinary_size(game.rewards) is not None or with_mild_opening(game) is not game:
        return None
    if game.horizon is not None and game.num_choices.min(axis=0).max() > _MOST_TIMED_ACTIONS:
        return None
    return ObservedHsvi(problem, known, options, budget)


class ObservedHsvi(_MarkovMethod):
    """The `Method` for a fully observed model."""

    def __init__(
        self, problem: ModelProblem, known: list[Tracker | None], options: Options, budget: Budget
    ) -> None:
        self._problem, self._game, self._trackers = problem, problem.dynamics, known
        self._numbers = np.arange(self._game.num_states)
        super().__init__(markov_game(self._game, budget), options.epsilon)

    def policy(self) -> CertifiedPolicy:
        game, search = self._game, self._search
        is_endless_mdp = game.partitions is not None and game.horizon is None
        conceded = search.conceded_at(0).copy() if is_endless_mdp else None
        parts = enumerate(zip(self._trackers, search.strategies(), strict=True))
        strategies = [
            Uniform(player)
            if known is None
            else StateStrategy(game, player, known, timetable, conceded)
            for player, (known, timetable) in parts
        ]
        return model_policy(self._problem, strategies)

    def export(self) -> Document:
        return self._search.export(self._numbers)

    def restore(self, saved: Document) -> None:
        self._search.restore(saved, self._numbers)

    def initial_occupancy(self) -> OccupancyState:
        return OccupancyState(self._problem.game.model, self._game.horizon, self._game.discount)

    def bounds_at(self, state: OccupancyState) -> tuple[float, float]:
        """Bounds on the value of the rest of the game, discounted from the state's own step."""
        require_occupancy(state, self._game)
        first, second = (world_states(state) @ self._search.conceded_at(state.step)).tolist()
        return 0.0 - first, second
