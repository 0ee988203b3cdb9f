"""CFR and its variants, with the interface of OpenSpiel's solvers."""

from typing import cast

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.clipping import Clipped
from openspiel_hsvi.algorithms.iterative import Iterative
from openspiel_hsvi.algorithms.job import Job, Solver
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults


class _RegretSolver(Solver):
    """The base class of the CFR solvers. `_name` is the variant's name as a method."""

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
        factoring: FactoringLike = "auto",
        memory_limit: float | None = defaults.MEMORY_LIMIT,
        literal: bool = False,
    ) -> None:
        """Builds the game's sequence form, and starts from uniform play.

        Args:
            game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
                payoff matrix, or a model such as a `POSG`. It must end.
            epsilon: The gap between the bounds at which `solve` stops, in the game's own payoffs.
            horizon: The number of steps of a model or a model file. An OpenSpiel game refuses this
                and `discount`, since it has its own parameters.
            discount: A discount in place of a model's own, above 0 and at most 1.
            restore_recall: Whether to take the game in which the players forget nothing.
            max_histories: The most histories of a tree that is walked. A larger one is refused.
            factoring: What spares the walk of an OpenSpiel game's tree: a `Factoring`, the path of
                a Python file with one, "built-in", "auto" for that where it helps, or None.
            memory_limit: The gigabytes by which the process may grow while the sequence form is
                built. A game that needs more is refused. None sets no limit.
            literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind
                is not half of its `potSize`.

        Raises:
            InputError: The game or an argument is refused.
        """
        spec = GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring)
        job = Job(spec=spec, method=self._name, epsilon=epsilon)
        self._start(job, memory_limit)
        self._budget.lift()
        self._epsilon, method = epsilon, self._run.method
        self._clipped = method if isinstance(method, Clipped) else None

    @property
    def _cfr(self) -> Iterative:
        """The method that holds the regrets. A wider clip replaces it."""
        return cast(Iterative, self._clipped.inner if self._clipped else self._run.method)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: an update of player 0, and then one of player 1."""
        (cfr := self._cfr).iteration.iterate(1)
        if self._clipped is not None and cfr.is_due:
            self._clipped.advance(Iterative.rate)

    def _next_run(self) -> anytime.Run:
        if self._clipped is None:
            self._cfr.forget_best()
        return anytime.Run.of(self._problem, self._run.method, self._epsilon, self._budget)

    def average_policy(self) -> CertifiedPolicy:
        """The average of the iterations, which converges and achieves the present bounds.

        Beside a huge penalty it is the best average so far, without the actions that risk it.

        Returns:
            A `CertifiedPolicy`, which later iterations do not change.
        """
        if self._clipped is not None:
            return self._clipped.policy()
        return self._cfr.game.policy([self._cfr.iteration.average(player) for player in (0, 1)])

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        """The average policy, for OpenSpiel's C++ tools.

        Returns:
            A `pyspiel.TabularPolicy` of `average_policy().turn_based_game`.
        """
        return self.average_policy().to_pyspiel()

    def current_policy(self) -> CertifiedPolicy:
        """The policy that the next iteration plays. It need not converge or achieve the bounds.

        Returns:
            A `CertifiedPolicy`, which later iterations do not change.
        """
        game = (self._clipped or self._cfr).game
        return game.policy([self._cfr.iteration.current(player) for player in (0, 1)])

    def _bound(self, side: int) -> float:
        is_cost = self._problem.is_cost
        player = 1 - side if is_cost else side
        if self._clipped is None:
            bound = self._cfr.game.guarantee(player, self._cfr.iteration.average(player))
        else:
            bound = self._clipped.bounds()[player]
        return 0.0 - bound if is_cost else bound


class CFRSolver(_RegretSolver):
    """Counterfactual regret minimisation (Zinkevich et al., 2007), as in `pyspiel.CFRSolver`.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> solver = hsvi.CFRSolver("kuhn_poker")
        >>> for _ in range(200):
        ...     solver.evaluate_and_update_policy()
        >>> hsvi.nash_conv("kuhn_poker", solver.average_policy()) <= solver.gap < 0.02
        True
    """

    _name = "cfr"


class CFRPlusSolver(_RegretSolver):
    """CFR+ (Tammelin, 2014), as in `pyspiel.CFRPlusSolver`: no negative regrets, a linear average.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.CFRPlusSolver("kuhn_poker", epsilon=0.01).solve().converged
        True
    """

    _name = "cfr+"


class DCFRSolver(_RegretSolver):
    """Discounted CFR (Brown and Sandholm, 2019), with their alpha = 1.5, beta = 0 and gamma = 2.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.DCFRSolver("kuhn_poker", epsilon=0.01).solve().converged
        True
    """

    _name = "dcfr"


class PCFRPlusSolver(_RegretSolver):
    """Predictive CFR+ (Farina, Kroer and Sandholm, 2021), with a quadratic average.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.PCFRPlusSolver("kuhn_poker", epsilon=0.01).solve().converged
        True
    """

    _name = "pcfr+"


class DCFRPlusSolver(_RegretSolver):
    """DCFR+ (Xu et al., 2024): discounted regrets that stay positive, with alpha = 1.5, gamma = 4.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.DCFRPlusSolver("kuhn_poker", epsilon=0.01).solve().converged
        True
    """

    _name = "dcfr+"


class PDCFRPlusSolver(_RegretSolver):
    """Predictive DCFR+ (Xu et al., 2024), with their alpha = 2.3 and gamma = 5.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.PDCFRPlusSolver("kuhn_poker", epsilon=0.01).solve().converged
        True
    """

    _name = "pdcfr+"
