"""A model's envelopes, by value iteration on the game in which the world state is seen."""

import numpy as np

from openspiel_hsvi.arrays import Floats, offsets, sum_by
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1

# Without a horizon, iteration stops at this relative change, or after this many products.
_TOLERANCE = 1e-6
_MAX_WORK = 2e8
_WORK_PER_SWEEP = 10_000


class Relaxation:
    """For each state and number of steps to go, the four values of an `Envelope`."""

    def __init__(self, game: Dynamics, budget: Budget) -> None:
        self._game = game
        self._live = np.flatnonzero(game.num_choices[0] > 0)
        # For each player: the joint actions grouped by a state and a choice of the opponent.
        self._reply_starts = [offsets(game.num_choices[1 - p]) for p in (0, 1)]
        self._replies = [
            self._reply_starts[p][game.joint_states] + game.joint_choices[1 - p] for p in (0, 1)
        ]
        if game.horizon is None:
            self._values = self._fixed_point(budget)[None]
            return
        budget.reserve(32 * (game.horizon + 1) * game.num_states)
        self._values = np.zeros((game.horizon + 1, game.num_states, 4))
        for steps in range(game.horizon):
            budget.check()
            self._values[steps + 1] = self._sweep(self._values[steps])

    def values(self, steps: int | None) -> Floats:
        """(states, 4)"""
        return self._values[steps or 0]

    def _fixed_point(self, budget: Budget) -> Floats:
        """Iterates from the safe side of each value, so that every iterate is a bound."""
        game = self._game
        least, most = (reward * game.steps_worth() for reward in game.reward_range)
        values = np.zeros((game.num_states, 4))
        values[game.is_live] = least, most, least, most
        if game.length is not None:  # The last sweep is then exact.
            sweeps, tolerance = game.length, 0.0
        else:
            sweeps = int(_MAX_WORK / (len(game.next_states) + _WORK_PER_SWEEP))
            tolerance = _TOLERANCE * (1 - game.discount) * (most - least)
        for _ in range(sweeps):
            budget.check()
            values, before = self._sweep(values), values
            if np.abs(values - before).max() <= tolerance:
                break
        return values

    def _sweep(self, later: Floats) -> Floats:
        game, live = self._game, self._live
        expected = np.add.reduceat(
            game.probabilities[:, None] * later[game.next_states], game.starts[:-1]
        )
        returns = game.rewards[:, None] + game.discount * expected
        values = np.zeros_like(later)
        values[live, LEAST] = np.minimum.reduceat(returns[:, LEAST], game.joint_starts[live])
        values[live, MOST] = np.maximum.reduceat(returns[:, MOST], game.joint_starts[live])
        for p, (column, best) in enumerate([(UNIFORM_0, np.minimum), (UNIFORM_1, np.maximum)]):
            sums = sum_by(self._replies[p], returns[:, column], 0)
            worst = best.reduceat(sums, self._reply_starts[p][live])
            values[live, column] = worst / game.num_choices[p, live]
        return values
