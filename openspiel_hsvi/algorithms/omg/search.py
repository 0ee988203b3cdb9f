"""Algorithm 1: one trajectory of occupancy states in each iteration."""

import numpy as np

from openspiel_hsvi.algorithms.omg.bound import Bound
from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget

# The radius is this share of the largest that Proposition 16 allows.
_RADIUS_SHARE = 0.5


class OmgSearch:
    """The paper's main loop, over an upper and a lower `Bound`."""

    def __init__(self, game: OccupancyGame, epsilon: float, lp_solver: str, budget: Budget) -> None:
        """`epsilon` is in the units of the game's `scale`."""
        self._game, self._epsilon, self._budget = game, epsilon, budget
        self.bounds = [Bound(game, player, lp_solver, budget) for player in (0, 1)]
        self.root: Occupancy = np.ones(1), np.ones(1)

    def iterate(self) -> None:
        """Explores while the gap is above the threshold, and updates on the way back."""
        game, sigma, step = self._game, self.root, 0
        trajectory: list[tuple[Occupancy, list[Floats] | None]] = [(sigma, None)]
        while not game.is_last(step) and self._gap(step, sigma) > self.threshold(step):
            self._budget.check()
            rules = [bound.select(step, sigma) for bound in self.bounds]
            sigma, step = game.passage(step).transition(sigma, rules), step + 1
            trajectory.append((sigma, rules))
        for step, (sigma, previous) in reversed(list(enumerate(trajectory))):
            for player, bound in enumerate(self.bounds):
                self._budget.check()
                bound.update(step, sigma, None if previous is None else previous[1 - player])

    def threshold(self, step: int) -> float:
        """thr(t) of equation E24. Its radius rho is folded in, as a share of the largest."""
        discount, horizon = self._game.dynamics.discount, self._game.dynamics.length
        if discount == 1:
            assert horizon is not None
            # rho (r_max - r_min) = share * epsilon / ((H + 1) H)
            spent = (2 * horizon + 1 - step) * step / ((horizon + 1) * horizon)
            return self._epsilon * (1 - _RADIUS_SHARE * spent)
        # 2 rho lambda / (1 - gamma) = share * epsilon. Growth ends trajectories: Proposition 17.
        growth = discount**-step
        return self._epsilon * (growth - _RADIUS_SHARE * (growth - 1))

    def _gap(self, step: int, sigma: Occupancy) -> float:
        return sum(bound.value(step, sigma) for bound in self.bounds)
