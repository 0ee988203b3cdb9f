"""The envelopes of a model's stages, by value iteration on the game with a visible world state."""

from typing import Protocol

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, Steps
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel

# Without a horizon, iteration stops at this relative change, or after this many products.
_TOLERANCE = 1e-6
_MAX_WORK = 2e8
_WORK_PER_SWEEP = 10_000


class StateValues(Protocol):
    """Initial bounds for each world state, from which envelopes are made."""

    def values(self, steps: int | None) -> Floats:
        """The values of an `Envelope`, for each state with so many steps to go: (states, 4)."""


class Relaxation:
    """The `StateValues` of a model."""

    def __init__(self, game: Dynamics, budget: Budget) -> None:
        self._game, self._states = game, np.arange(game.num_states)
        self._steps, _ = game.steps(self._states)
        if game.horizon is None:
            self._values = self._fixed_point(budget)[None]
            return
        budget.reserve(32 * (game.horizon + 1) * game.num_states)
        self._values = np.zeros((game.horizon + 1, game.num_states, 4))
        for steps in range(game.horizon):
            budget.check()
            self._values[steps + 1] = self._sweep(self._values[steps])

    def values(self, steps: int | None) -> Floats:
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
        values = np.zeros_like(later)
        _sweep(self._steps, self._states, self._game.discount, later, values)
        return values


def tighten(steps: Steps, states: Ints, max_sweeps: int, values: Floats) -> None:
    """Runs value iteration in place on values that are bounds. `states` has each row's state."""
    for _ in range(max_sweeps):
        before = values.copy()
        _sweep(steps, states, 1.0, values, values)
        if np.array_equal(before, values):
            return


@kernel
def _sweep(steps: Steps, states: Ints, discount: float, later: Floats, values: Floats) -> None:
    """Backs up each row's four values from `later` into `values`, the last row first."""
    joint_starts, choices, rewards, outcome_starts, outcome_joints = steps[:5]
    next_states, probabilities = steps.next_states, steps.probabilities
    for row in range(len(states) - 1, -1, -1):
        first, end = joint_starts[row], joint_starts[row + 1]
        if first == end:
            continue
        height, width = choices[0, end - 1] + 1, choices[1, end - 1] + 1
        # Each reply's mean payoff against uniform play: player 1's replies, then player 0's.
        means, outcome = np.zeros(width + height), outcome_starts[row]
        least, most = np.inf, -np.inf
        for joint in range(first, end):
            low = high = first_uniform = second_uniform = rewards[joint]
            while outcome < outcome_starts[row + 1] and outcome_joints[outcome] == joint:
                weight, state = discount * probabilities[outcome], next_states[outcome]
                low += weight * later[state, LEAST]
                high += weight * later[state, MOST]
                first_uniform += weight * later[state, UNIFORM_0]
                second_uniform += weight * later[state, UNIFORM_1]
                outcome += 1
            least, most = min(least, low), max(most, high)
            means[choices[1, joint]] += first_uniform / height
            means[width + choices[0, joint]] += second_uniform / width
        worst, best = np.inf, -np.inf
        for reply in range(width):
            worst = min(worst, means[reply])
        for reply in range(height):
            best = max(best, means[width + reply])
        bounds = values[states[row]]
        bounds[LEAST], bounds[MOST], bounds[UNIFORM_0], bounds[UNIFORM_1] = least, most, worst, best
