"""HSVI for OpenSpiel games."""

from functools import partial

import numpy as np

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.loading import GameLike
from openspiel_hsvi.adapters.policy import CertifiedPolicy
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Search
from openspiel_hsvi.algorithms.hsvi.strategy import sequence_weights
from openspiel_hsvi.algorithms.result import Progress, Result
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import require_choice
from openspiel_hsvi.occupancy.tree_graph import TreeGraph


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
        restore_recall: bool = False,
        moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE,
        max_histories: int = defaults.MAX_HISTORIES,
        lp_solver: str = "auto",
    ) -> None:
        anytime.require_epsilon(epsilon)
        require_options(moves_per_stage, lp_solver)
        self._budget = Budget()
        with self._budget.running():
            conversion = Conversion(game, restore_recall, max_histories)
            method = Hsvi(conversion, self._budget, moves_per_stage, lp_solver)
            self._run = anytime.Run(method, epsilon, self._budget)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration, whether or not the gap is already below epsilon."""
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

    @property
    def lower_bound(self) -> float:
        return self._run.method.bounds()[0]

    @property
    def upper_bound(self) -> float:
        return self._run.method.bounds()[1]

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


class Hsvi:
    """The `Method` that searches the stage graph of a game's tree."""

    name = "hsvi"

    def __init__(
        self, conversion: Conversion, budget: Budget, moves_per_stage: int, lp_solver: str
    ) -> None:
        self._conversion = conversion
        form, self._edges = conversion.walk(budget).sequence_form()
        self._graph = TreeGraph(form, int(moves_per_stage), budget)
        self._search = Search(self._graph, lp_solver, budget)

    @property
    def iterations(self) -> int:
        return self._search.iterations

    @property
    def is_stalled(self) -> bool:
        return self._search.is_stalled

    def iterate(self) -> None:
        self._search.iterate()

    def bounds(self) -> tuple[float, float]:
        first, second = self._search.guarantees
        return self._conversion.tree.widened(-first.value, second.value)

    def policy(self) -> CertifiedPolicy:
        return CertifiedPolicy(self._conversion, partial(self._weights, self._search.guarantees))

    def _weights(self, guarantees: tuple[Guarantee, ...]) -> Floats:
        weights = np.zeros(len(self._conversion.tree.actions))
        for player, (edges, guarantee) in enumerate(zip(self._edges, guarantees, strict=True)):
            weights[edges[1:]] = sequence_weights(self._graph, player, guarantee.cut, len(edges))[
                1:
            ]
        return weights
