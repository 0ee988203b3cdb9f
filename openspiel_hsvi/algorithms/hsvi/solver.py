"""HSVI with the interface of OpenSpiel's solvers."""

from functools import partial
from pathlib import Path
from typing import Any

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, factored_game
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.sequences import TreeSequences
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.clipping import started
from openspiel_hsvi.algorithms.hsvi.beliefs.method import BeliefHsvi
from openspiel_hsvi.algorithms.hsvi.cuts.methods.factored import FactoredHsvi
from openspiel_hsvi.algorithms.hsvi.cuts.methods.model import ModelHsvi
from openspiel_hsvi.algorithms.hsvi.cuts.methods.tree import TreeHsvi
from openspiel_hsvi.algorithms.hsvi.markov.method import MarkovHsvi
from openspiel_hsvi.algorithms.result import Progress, Result
from openspiel_hsvi.algorithms.saving import checkpoints, games
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, require_choice
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.occupancy.state import OccupancyState


class HSVISolver:
    """Heuristic search value iteration, with the methods of OpenSpiel's solvers.

    After every iteration `lower_bound <= value <= upper_bound`, for player 0, and the policy
    achieves both bounds. The arguments are those of `openspiel_hsvi.solve`.
    """

    def __init__(
        self,
        game: GameLike,
        epsilon: float = defaults.EPSILON,
        *,
        horizon: int | None = None,
        discount: float | None = None,
        restore_recall: bool = False,
        memory_limit: float | None = defaults.MEMORY_LIMIT,
        moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE,
        max_histories: int = defaults.MAX_HISTORIES,
        lp_solver: str = "auto",
        factoring: FactoringLike = "auto",
    ) -> None:
        anytime.require_epsilon(epsilon)
        require_options(moves_per_stage, lp_solver)
        anytime.require_memory_limit(memory_limit)
        self._budget = Budget(memory_limit)
        self._arguments: dict[str, Any] = {
            "game": game,
            "epsilon": epsilon,
            "horizon": horizon,
            "discount": discount,
            "restore_recall": restore_recall,
            "memory_limit": memory_limit,
            "moves_per_stage": moves_per_stage,
            "max_histories": max_histories,
            "lp_solver": lp_solver,
            "factoring": factoring,
        }
        with self._budget.running():
            conversion = Conversion(
                game, restore_recall, max_histories, horizon, discount, self._budget
            )
            method = hsvi_method(
                conversion, epsilon, self._budget, moves_per_stage, lp_solver, factoring
            )
            self._conversion, self._search = conversion, method
            self._run = anytime.Run(method, epsilon, self._budget, conversion.is_cost)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments and a checkpoint. LPs and OpenSpiel's states are built again."""
        saved = checkpoints.document(self._run)
        arguments = self._arguments | {"game": portable(self._arguments["game"])}
        return {"arguments": arguments, "checkpoint": saved, "history": self._run.history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        HSVISolver.__init__(self, **state["arguments"])
        saved, name = state["checkpoint"], Path("the pickle")
        games.require_same(saved, self._conversion, name)
        factoring = self._arguments["factoring"]
        self._run.method = checkpoints.Resumed(
            saved, self._conversion, factoring, name, self._search, self._budget
        )
        self._run.history = list(state["history"])
        self._budget.charge(self._run.history[-1].seconds)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration, whether or not the gap is already below epsilon.

        Raises `MemoryError` at the memory limit. The bounds and the policy then still hold.
        """
        with self._budget.running():
            self._run.step()

    def solve(
        self, time_limit: float | None = None, callback: anytime.Callback | None = None
    ) -> Result:
        """Iterates until the gap is at most epsilon, or for `time_limit` more seconds.

        Ctrl-C returns the result so far. Another call goes on from where this one stopped.
        """
        anytime.require_time_limit(time_limit)
        anytime.require_callback(callback)
        with self._budget.running(time_limit):
            return self._run.finish(callback)

    def current_policy(self) -> CertifiedPolicy:
        """The policy that achieves the present bounds. Later iterations do not change it."""
        return self._run.method.policy()

    def average_policy(self) -> CertifiedPolicy:
        """The same as `current_policy`: HSVI needs no averaging."""
        return self.current_policy()

    def initial_occupancy(self) -> OccupancyState:
        """The occupancy state at the start of the solved POSG or FOG."""
        return self._model_method().initial_occupancy()

    def bounds_at(self, state: OccupancyState) -> tuple[float, float]:
        """Bounds on the value of the rest of the game from an occupancy state of a POSG or a FOG.

        Rewards are discounted from the state's own step. The bounds hold at any state, and are
        tight where the search has been.
        """
        with self._budget.running():
            return self._run.in_own_units(*self._model_method().bounds_at(state))

    def _model_method(self) -> ModelHsvi:
        method, model = self._search, getattr(self._conversion.game, "model", None)
        if not (isinstance(method, ModelHsvi) and isinstance(model, POSG | FOG)):
            way_out = "to_fog(game)" if model is None else "to_posg(game)"
            raise InputError(f"only POSGs and FOGs have occupancy states. Solve {way_out}.")
        return method

    @property
    def lower_bound(self) -> float:
        return self._run.bounds()[0]

    @property
    def upper_bound(self) -> float:
        return self._run.bounds()[1]

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        return self._run.method.iterations

    @property
    def history(self) -> tuple[Progress, ...]:
        """The bounds before the first iteration and after each."""
        return tuple(self._run.history)


def require_options(moves_per_stage: int, lp_solver: str = "auto") -> None:
    require_choice("moves_per_stage", moves_per_stage, range(1, defaults.MAX_MOVES_PER_STAGE + 1))
    require_choice("lp_solver", lp_solver, defaults.LP_SOLVERS)


def hsvi_method(
    conversion: Conversion,
    epsilon: float,
    budget: Budget,
    moves_per_stage: int,
    lp_solver: str,
    factoring: FactoringLike,
) -> checkpoints.Resumable:
    if (factored := factored_game(conversion, factoring)) is not None:
        conversion.factored = factored
        conversion.factoring, world = type(factored.factoring).__name__, World(factored, budget)
        conversion.world = world
        if factored.is_markov:
            return MarkovHsvi(conversion, world, epsilon, budget)
        return FactoredHsvi(conversion, world, epsilon, budget, lp_solver)
    if conversion.dynamics is None:
        search = partial(
            TreeHsvi, budget=budget, moves_per_stage=moves_per_stage, lp_solver=lp_solver
        )
        return started(TreeSequences(conversion, budget), search, budget)
    if conversion.dynamics.partitions is not None and lp_solver == "auto":
        return BeliefHsvi(conversion, conversion.dynamics, epsilon, budget)
    return ModelHsvi(conversion, conversion.dynamics, epsilon, budget, lp_solver)
