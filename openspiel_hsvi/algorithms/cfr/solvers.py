"""CFR and its variants, with the interface of OpenSpiel's solvers."""

import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.matrices import MatrixSequences
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.cfr.method import Cfr
from openspiel_hsvi.algorithms.cfr.regrets import RULES, Regrets
from openspiel_hsvi.algorithms.clipping import Clipped, first_clip
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.budget import Budget, limited
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.sequence_form.form import REGRETS, Room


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
        anytime.require_epsilon(epsilon)
        self._epsilon, self._budget = epsilon, Budget()
        spec = GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring)
        with limited("the game", memory_limit) as budget:
            self._problem = open_problem(spec, Purpose.ITERATE, budget).playable()
            with budget.refusing(self._problem.name):
                room = Room(self._problem.name, REGRETS, budget, memory_limit)
                self._game = game_form = choose_sequences(self._problem, Purpose.ITERATE, room)
                self._clipped = None
                if isinstance(game_form, MatrixSequences) and (clip := first_clip(game_form)):
                    self._clipped = Clipped(game_form, self._restart, clip, self._budget)
                else:
                    self._regrets = Regrets(game_form.form, RULES[self._name], game_form.folded)
        self._budget.charge(budget.elapsed)

    def _restart(self, clipped: Sequences) -> Cfr:
        """Starts from uniform play in the game with its payoffs clipped."""
        self._regrets = Regrets(clipped.form, RULES[self._name], clipped.folded)
        self._inner = Cfr(self._name, clipped, self._regrets, self._budget)
        return self._inner

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: an update of player 0, and then one of player 1."""
        self._regrets.iterate(1)
        if self._clipped is not None and self._inner.is_due:
            self._clipped.advance(Cfr.rate)

    def solve(
        self, time_limit: float | None = None, callback: anytime.Callback | None = None
    ) -> Result[CertifiedPolicy]:
        """Iterates until the gap is at most epsilon, or until the time limit or Ctrl-C.

        The bounds are best responses, which are taken at growing intervals.

        Args:
            time_limit: The seconds that this call may take. None sets no limit.
            callback: A function that is called with a `Progress` at each update of the bounds.

        Returns:
            A `Result` with each player's best average strategy of this call, which may not be the
            last.
        """
        anytime.require_time_limit(time_limit)
        anytime.require_callback(callback)
        with self._budget.running(time_limit):
            method = self._clipped or Cfr(self._name, self._game, self._regrets, self._budget)
            run = anytime.Run.of(self._problem, method, self._epsilon, self._budget)
            return run.finish(callback)

    def average_policy(self) -> CertifiedPolicy:
        """The average of the iterations, which converges and achieves the present bounds.

        Beside a huge penalty it is the best average so far, without the actions that risk it.

        Returns:
            A `CertifiedPolicy`, which later iterations do not change.
        """
        return self._game.policy([self._average(player) for player in (0, 1)])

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
        return self._game.policy([self._regrets.current(player) for player in (0, 1)])

    @property
    def lower_bound(self) -> float:
        """The average policy's lower bound on player 0's value. It costs a best response."""
        return self._bound(0)

    @property
    def upper_bound(self) -> float:
        """The average policy's upper bound on player 0's value. It costs a best response."""
        return self._bound(1)

    @property
    def gap(self) -> float:
        """The upper bound less the lower one. It costs two best responses."""
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return (self._clipped or self._regrets).iterations

    def _average(self, player: int) -> NDArray:
        if self._clipped is None:
            return self._regrets.average(player)
        return self._clipped.strategies()[player]

    def _bound(self, side: int) -> float:
        is_cost = self._problem.is_cost
        player = 1 - side if is_cost else side
        if self._clipped is None:
            bound = self._game.guarantee(player, self._regrets.average(player))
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
