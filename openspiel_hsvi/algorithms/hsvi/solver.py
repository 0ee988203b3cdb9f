"""HSVI with the interface of OpenSpiel's solvers."""

from pathlib import Path
from typing import Any, cast

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms import checkpoints
from openspiel_hsvi.algorithms.hsvi.cuts.ladder_hsvi import ModelHsvi
from openspiel_hsvi.algorithms.hsvi.markov.markov_hsvi import ObservedHsvi
from openspiel_hsvi.algorithms.job import Job, Solver
from openspiel_hsvi.algorithms.result import Progress
from openspiel_hsvi.occupancy.state import OccupancyState
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.kinds import ModelProblem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.reporting import flipped

# What gives a kind of problem occupancy states, if it lacks them and that is not `to_fog`.
_WAYS_TO_OCCUPANCY = {"model": None, "one-sided": "to_posg(game)"}


class HSVISolver(Solver):
    """Heuristic search value iteration, with the methods of OpenSpiel's solvers.

    The game is converted at once. After every iteration `lower_bound <= value <= upper_bound`, for
    player 0, and the policy achieves both bounds. In a model of costs the value is player 0's cost.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        epsilon: The gap between the bounds at which `solve` stops, in the game's own payoffs.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        memory_limit: The gigabytes by which the process may grow before the run stops. None sets
            no limit.
        moves_per_stage: The most moves in one stage of a tree, from 1 to 4.
        max_histories: The most histories of a tree that is walked. A larger one is refused.
        lp_solver: The LP back end: "auto", "highs" or "glop".
        factoring: What spares the walk of an OpenSpiel game's tree: a `Factoring`, the path of a
            Python file with one, "built-in", "auto" for that where it helps, or None.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.

    Raises:
        InputError: The game or an argument is refused.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> solver = hsvi.HSVISolver("kuhn_poker")
        >>> while solver.gap > 0.01:
        ...     solver.evaluate_and_update_policy()
        >>> hsvi.exploitability("kuhn_poker", solver.average_policy()) <= 0.005
        True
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
        literal: bool = False,
    ) -> None:
        spec = GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring)
        job = Job(spec=spec, epsilon=epsilon, moves_per_stage=moves_per_stage, lp_solver=lp_solver)
        self._begin(job, memory_limit)

    def _begin(self, job: Job, memory_limit: float | None) -> None:
        self._start(job, memory_limit, "the game")
        self._job, self._memory_limit = job, memory_limit
        self._search: Any = self._run.method

    def __getstate__(self) -> dict[str, Any]:
        """The arguments and a checkpoint. LPs and OpenSpiel's states are built again."""
        return {
            "job": self._job,
            "memory_limit": self._memory_limit,
            "checkpoint": checkpoints.document(self._run),
            "history": self._run.history,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._begin(state["job"], state["memory_limit"])
        self._run.method = checkpoints.Resumed(
            state["checkpoint"], self._problem, Path("the pickle"), self._search, self._budget
        )
        self._run.history = list(state["history"])
        self._budget.charge(self._run.history[-1].seconds)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration, whether or not the gap is already below epsilon.

        Raises:
            MemoryError: The memory limit is reached. The bounds and the policy still hold.
        """
        with self._budget.running():
            self._run.step()

    def current_policy(self) -> CertifiedPolicy:
        """The policy that achieves the present bounds.

        Returns:
            A `CertifiedPolicy`, which later iterations do not change.
        """
        return self._run.method.policy()

    def average_policy(self) -> CertifiedPolicy:
        """The policy that achieves the present bounds.

        HSVI needs no averaging, so this is the same as `current_policy`.

        Returns:
            A `CertifiedPolicy`, which later iterations do not change.
        """
        return self.current_policy()

    def initial_occupancy(self) -> OccupancyState:
        """The start of the solved POSG or FOG, as an occupancy state.

        Returns:
            The `OccupancyState` at step 0, with the solver's horizon and discount.

        Raises:
            InputError: The game is no POSG and no FOG.
        """
        return self._model_method().initial_occupancy()

    def bounds_at(self, state: OccupancyState) -> tuple[float, float]:
        """Bounds on the value of the rest of a POSG or a FOG, from an occupancy state.

        The bounds hold at any state, and are tight where the search has been.

        Args:
            state: `initial_occupancy()`, or a state to which its `transition`s lead.

        Returns:
            The lower and the upper bound for player 0, discounted from the state's own step.

        Raises:
            InputError: The game is no POSG and no FOG, or the state is of another game.
        """
        with self._budget.running():
            return flipped(*self._model_method().bounds_at(state), self._problem.is_cost)

    def _model_method(self) -> ModelHsvi | ObservedHsvi:
        if (way_out := _WAYS_TO_OCCUPANCY.get(self._problem.kind, "to_fog(game)")) is not None:
            raise InputError(f"only POSGs and FOGs have occupancy states. Solve {way_out}.")
        if isinstance(self._search, ModelHsvi | ObservedHsvi):
            return self._search
        # The cuts of a game with clipped penalties do not bound the true one.
        return ModelHsvi(cast(ModelProblem, self._problem), self._job, self._budget)

    def _bound(self, side: int) -> float:
        return self._run.bounds()[side]

    @property
    def history(self) -> tuple[Progress, ...]:
        """A `Progress` with the bounds before the first iteration, and one after each."""
        return tuple(self._run.history)
