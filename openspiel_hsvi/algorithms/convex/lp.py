"""The linear program of a reduced convex game, and the best responses that bound its value."""

from collections.abc import Hashable

import numpy as np

from openspiel_hsvi.algorithms.convex.geometry import TOLERANCE
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy
from openspiel_hsvi.algorithms.convex.reduction import Reduction
from openspiel_hsvi.lp.bilinear import saddle_points
from openspiel_hsvi.lp.sparse_program import minimise_by_either
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget


class ConvexLp:
    """A `Method`. The bounds come from a best response to each behaviour, which is one more LP."""

    name = "lp"

    def __init__(
        self, game: Reduction, identity: tuple[str, str], lp_solver: str, budget: Budget
    ) -> None:
        self._game, self._identity, self._budget = game, identity, budget
        self._sets = [own.constraints() for own in game.plans]
        self._extents = [own.extent() for own in game.plans]
        self._solutions = saddle_points(
            game.payoffs, self._sets[0], self._sets[1], lp_solver, budget
        )
        largest = float(self._extents[0] @ abs(game.payoffs) @ self._extents[1]) * (1 + TOLERANCE)
        # For each player: the most that it concedes, and by which behaviour.
        self._best = [(largest, own.behaviour(np.zeros(own.size))) for own in game.plans]
        self.iterations, self.is_stalled = 0, False

    def iterate(self) -> None:
        if (plans := next(self._solutions, None)) is None:
            self.is_stalled = True
            return
        for player, own in enumerate(self._game.plans):
            actions = own.behaviour(plans[player])
            if (conceded := self.conceded(player, actions)) < self._best[player][0]:
                self._best[player] = conceded, actions
        self.iterations += 1

    def bounds(self) -> tuple[float, float]:
        return 0.0 - self._best[0][0], self._best[1][0]

    def policy(self) -> ConvexPolicy:
        geometries = [own.geometries for own in self._game.plans]
        return ConvexPolicy([actions for _, actions in self._best], geometries, self._identity)

    def conceded(self, player: int, actions: dict[Hashable, Floats]) -> float:
        """By weak duality, so it holds whatever the solver's tolerance."""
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
