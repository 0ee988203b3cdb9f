"""HSVI with the interface of OpenSpiel's solvers."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.hsvi.cuts.methods.model import ModelHsvi
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.result import Progress, Result
from openspiel_hsvi.algorithms.saving import checkpoints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.objective import flipped
from openspiel_hsvi.occupancy.state import OccupancyState

# What gives a kind of problem occupancy states, if it lacks them and that is not `to_fog`.
_WAYS_TO_OCCUPANCY = {"model": None, "one-sided": "to_posg(game)"}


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
        job = Job(
            game=game,
            epsilon=epsilon,
            horizon=horizon,
            discount=discount,
            restore_recall=restore_recall,
            moves_per_stage=moves_per_stage,
            max_histories=max_histories,
            lp_solver=lp_solver,
            factoring=factoring,
        )
        anytime.require_memory_limit(memory_limit)
        self._start(job, memory_limit)

    def _start(self, job: Job, memory_limit: float | None) -> None:
        self._job, self._memory_limit, self._budget = job, memory_limit, Budget(memory_limit)
        with self._budget.running():
            self._problem = job.open(self._budget).playable()
            self._search: Any = job.start(self._problem, self._budget)
            self._run = anytime.Run.of(self._problem, self._search, job.epsilon, self._budget)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments and a checkpoint. LPs and OpenSpiel's states are built again."""
        return {
            "job": replace(self._job, game=portable(self._job.game)),
            "memory_limit": self._memory_limit,
            "checkpoint": checkpoints.document(self._run),
            "history": self._run.history,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._start(state["job"], state["memory_limit"])
        self._run.method = checkpoints.Resumed(
            state["checkpoint"], self._problem, Path("the pickle"), self._search, self._budget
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
            return flipped(*self._model_method().bounds_at(state), self._problem.is_cost)

    def _model_method(self) -> ModelHsvi:
        if (way_out := _WAYS_TO_OCCUPANCY.get(self._problem.kind, "to_fog(game)")) is not None:
            raise InputError(f"only POSGs and FOGs have occupancy states. Solve {way_out}.")
        return self._search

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
