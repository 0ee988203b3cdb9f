"""CFR and its variants, with the interface of OpenSpiel's solvers."""

import pyspiel

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.cfr.method import Cfr
from openspiel_hsvi.algorithms.cfr.regrets import RULES, Regrets
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.problems.opening import open_problem


class _RegretSolver:
    _name: str

    def __init__(
        self,
        game: GameLike,
        epsilon: float = defaults.EPSILON,
        *,
        horizon: int | None = None,
        discount: float | None = None,
        restore_recall: bool = False,
        max_histories: int = defaults.MAX_HISTORIES,
    ) -> None:
        """The arguments are those of `openspiel_hsvi.solve`."""
        anytime.require_epsilon(epsilon)
        self._epsilon, self._budget = epsilon, Budget()
        with self._budget.running():
            self._problem = open_problem(
                game,
                horizon=horizon,
                discount=discount,
                restore_recall=restore_recall,
                max_histories=max_histories,
            ).playable()
            self._game = self._problem.sequences(self._budget)
            self._regrets = Regrets(self._game.form, RULES[self._name])

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: an update of player 0, and then one of player 1."""
        self._regrets.iterate(1)

    def solve(
        self, time_limit: float | None = None, callback: anytime.Callback | None = None
    ) -> Result:
        """Iterates until the gap is at most epsilon, or for `time_limit` more seconds.

        The result has each player's best average strategy of this call, which may not be the last.
        """
        anytime.require_time_limit(time_limit)
        anytime.require_callback(callback)
        with self._budget.running(time_limit):
            method = Cfr(self._name, self._game, self._regrets, self._budget)
            run = anytime.Run.of(self._problem, method, self._epsilon, self._budget)
            return run.finish(callback)

    def average_policy(self) -> CertifiedPolicy:
        """The policy that converges, and that achieves the bounds. Iterating does not change it."""
        return self._game.policy(self._regrets.average())

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        return self.average_policy().to_pyspiel()

    def current_policy(self) -> CertifiedPolicy:
        """What the next iteration plays. It need not converge."""
        return self._game.policy(self._regrets.current())

    @property
    def lower_bound(self) -> float:
        """Each reading of a bound costs a best response to the average policy."""
        return self._bound(0)

    @property
    def upper_bound(self) -> float:
        return self._bound(1)

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        return self._regrets.iterations

    def _bound(self, side: int) -> float:
        is_cost = self._problem.is_cost
        player = 1 - side if is_cost else side
        bound = self._game.guarantee(player, self._regrets.average()[player])
        return 0.0 - bound if is_cost else bound


class CFRSolver(_RegretSolver):
    """Counterfactual regret minimisation (Zinkevich et al., 2007), as `pyspiel.CFRSolver`."""

    _name = "cfr"


class CFRPlusSolver(_RegretSolver):
    """CFR+ (Tammelin, 2014), as `pyspiel.CFRPlusSolver`: no negative regrets, a linear average."""

    _name = "cfr+"


class DCFRSolver(_RegretSolver):
    """Discounted CFR (Brown and Sandholm, 2019), with their alpha = 1.5, beta = 0 and gamma = 2."""

    _name = "dcfr"


class PCFRPlusSolver(_RegretSolver):
    """Predictive CFR+ (Farina, Kroer and Sandholm, 2021), with a quadratic average."""

    _name = "pcfr+"
