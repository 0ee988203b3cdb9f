"""The method `lp` on a convex game: one linear program, and best responses for the bounds."""

from collections.abc import Hashable

import numpy as np

from openspiel_hsvi.adapters.identity import convex_name
from openspiel_hsvi.algorithms.convex.canonical import canonical
from openspiel_hsvi.algorithms.convex.geometry import TOLERANCE
from openspiel_hsvi.algorithms.convex.reduction import Reduction, reduced
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.lp.bilinear import saddle_points
from openspiel_hsvi.lp.sparse_program import minimise_by_either
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.policies.convex import ConvexPolicy
from openspiel_hsvi.problems.kinds import ConvexProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES
from openspiel_hsvi.runtime.errors import InputError


def canonical_form(game: ConvexGame) -> ConvexGame:
    """A convex game in the f-canonical form of McMahan and Gordon.

    Factors that are proportional on their action set become one, with a largest value of 1.
    Constant factors become None, and edges that are never taken are dropped.

    Args:
        game: A `ConvexGame`.

    Returns:
        An equivalent `ConvexGame`.

    Raises:
        InputError: An action set is empty or unbounded, a node's edges are no distribution for some
            actions, or a player lacks sufficient recall. `solve` refuses the same games.
    """
    if not isinstance(game, ConvexGame):
        raise InputError(f"a {type(game).__name__} has no canonical form. Pass a ConvexGame.")
    form = canonical(game, Budget())
    reduced(form, MAX_HISTORIES, Budget())
    return form.game


def start(problem: ConvexProblem, options: Options, budget: Budget) -> "ConvexLp":
    if options.tremble is not None:
        raise InputError("a convex game takes no tremble. Leave it out.")
    game, max_nodes, lp_solver = problem.game, problem.max_nodes, options.lp_solver
    try:
        form = canonical(game, budget)
        identity = convex_name(game), convex_name(form.game)
        return ConvexLp(reduced(form, max_nodes, budget), identity, lp_solver, budget)
    except OutOfBudget as stop:  # Without all the payoffs there is no bound to return.
        limit = stop.reason.replace("_", " ")
        raise InputError(f"the {limit} came before the game was checked. Raise it.") from None


class ConvexLp:
    """The `Method` for a convex game. Each bound is a best response, which is one more LP."""

    name = "lp"

    def __init__(
        self, game: Reduction, identity: tuple[str, str], lp_solver: str, budget: Budget
    ) -> None:
        self._game, self._identity, self._budget = game, identity, budget
        self._sets = [side.constraints() for side in game.plans]
        self._extents = [side.extent() for side in game.plans]
        self._solutions = saddle_points(
            game.payoffs, self._sets[0], self._sets[1], lp_solver, budget
        )
        largest = float(self._extents[0] @ abs(game.payoffs) @ self._extents[1]) * (1 + TOLERANCE)
        # For each player: the most that it concedes, and by which behaviour.
        self._best = [(largest, side.behaviour(np.zeros(side.size))) for side in game.plans]
        self.iterations, self.is_stalled = 0, False

    def iterate(self) -> None:
        if (plans := next(self._solutions, None)) is None:
            self.is_stalled = True
            return
        for player, side in enumerate(self._game.plans):
            actions = side.behaviour(plans[player])
            if (conceded := self.conceded(player, actions)) < self._best[player][0]:
                self._best[player] = conceded, actions
        self.iterations += 1

    def bounds(self) -> tuple[float, float]:
        return 0.0 - self._best[0][0], self._best[1][0]

    def policy(self) -> ConvexPolicy:
        geometries = [side.geometries for side in self._game.plans]
        return ConvexPolicy([actions for _, actions in self._best], geometries, self._identity)

    def conceded(self, player: int, actions: dict[Hashable, Floats]) -> float:
        """The most that the opponent gets against the player's actions.

        It is a bound by weak duality, so it holds whatever the solver's tolerance.
        """
        plan, opposing = self._game.plans[player].plan(actions), self._sets[1 - player]
        payoffs = -self._game.payoffs if player else self._game.payoffs.T
        costs = payoffs @ plan  # to the opponent
        unit = float(np.abs(costs).max()) or 1.0
        response, duals = minimise_by_either(opposing.program(costs / unit), self._budget)
        duals = unit * np.where(opposing.is_equality, duals, np.maximum(duals, 0))
        left = costs - opposing.matrix.T @ duals
        loss = np.where(opposing.is_free, np.abs(left), np.maximum(-left, 0))
        # The behaviour meets its constraints only to the tolerance.
        margin = TOLERANCE * (np.abs(response) @ abs(payoffs) @ np.abs(plan))
        return float(loss @ self._extents[1 - player] - duals @ opposing.rhs + margin)
