"""OpenSpiel's own solvers as methods. Their bounds come from OpenSpiel's best response."""

import abc
import math
import warnings
from functools import cached_property

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.certified import CertifiedPolicy, RowsByKey
from openspiel_hsvi.policies.weighted import table_policy
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.best_response import best_response
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

_CFR_SOLVERS = {"openspiel-cfr": pyspiel.CFRSolver, "openspiel-cfr+": pyspiel.CFRPlusSolver}
_MAX_LP_BYTES = 4e9
# OpenSpiel's LP and cvxpy hold about this many copies of the largest dense matrix.
_LP_COPIES = 4
_BYTES_PER_HISTORY = 800  # in OpenSpiel's best response, which holds every state


class BeyondOpenSpiel(InputError):
    """One of OpenSpiel's solvers cannot take the game. `reason` says why."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"{name}: {reason}. Use the method hsvi.")
        self.reason = reason


def guaranteed_bounds(problem: GameProblem, table: RowsByKey) -> tuple[float, float]:
    """The least and the most that player 0 gets when one player best-responds to the table."""
    game = problem.walker.turn_based_game
    most, most_of_opponent = (
        pyspiel.TabularBestResponse(game, player, table).value_from_state(game.new_initial_state())
        for player in (0, 1)
    )
    return problem.walker.tree.utility_sum - most_of_opponent, most


def afford_responses(problem: GameProblem, budget: Budget) -> None:
    """Raises `OutOfMemory` unless there is room for `guaranteed_bounds`."""
    count = problem.walker.walked(budget).num_nodes
    budget.reserve(_BYTES_PER_HISTORY * count, f"its tree has {count:,} histories", 0.0)


class _TabularMethod(abc.ABC):
    """A `Method` that keeps each player's best strategy among the tables that it is offered."""

    def __init__(self, problem: GameProblem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self.iterations = 0
        with budget.measuring():  # OpenSpiel's solvers do not need our walk, but their bounds do.
            returns = problem.walker.walked(budget).returns
        if not budget.is_measuring_free:
            with budget.extended(math.inf):  # The first bounds are there at any time limit.
                afford_responses(problem, budget)
        # The bounds, and the weights of the tree's edges that achieve them. They change as one.
        self._best = (
            float(returns.min()),
            float(returns.max()),
            np.zeros(len(problem.walker.tree.actions)),
        )

    @abc.abstractmethod
    def iterate(self) -> None: ...

    def bounds(self) -> tuple[float, float]:
        return self._problem.walker.tree.widened(*self._best[:2])

    def policy(self) -> CertifiedPolicy:
        return table_policy(self._problem, self._best[2].copy)

    def _offer(self, table: RowsByKey) -> None:
        tree, points = self._problem.walker.tree, self._problem.walker.turn_based_points
        offered = np.zeros(len(tree.actions))
        for key, row in table.items():
            edges, probabilities = slice(*tree.starts[points[key] : points[key] + 2]), dict(row)
            offered[edges] = [probabilities[action] for action in tree.actions[edges].tolist()]
        if self._budget.is_measuring_free:  # An experiment measures often, so it needs speed.
            lower, upper = self._sequence_form_bounds(offered)
        else:
            lower, upper = guaranteed_bounds(self._problem, table)
        best_lower, best_upper, weights = self._best
        improves = np.where(tree.players == 0, lower > best_lower, upper < best_upper)
        weights = np.where(improves[tree.edge_points()], offered, weights)
        self._best = max(lower, best_lower), min(upper, best_upper), weights

    def _sequence_form_bounds(self, weights: Floats) -> tuple[float, float]:
        """The bounds of `guaranteed_bounds`, by our faster best response on the sequence form."""
        form, edges = self._sequence_form
        first, second = (best_response(form, 1 - p, weights[edges[p]])[0] for p in (0, 1))
        return 0.0 - first, second

    @cached_property
    def _sequence_form(self) -> tuple[SequenceForm, tuple[Ints, ...]]:
        return self._problem.walker.tree.sequence_form()


class OpenSpielCfr(_TabularMethod):
    """`pyspiel.CFRSolver` or `pyspiel.CFRPlusSolver`."""

    is_stalled = False

    def __init__(self, problem: GameProblem, options: Options, budget: Budget) -> None:
        super().__init__(problem, budget)
        self.name = options.chosen.name
        self._solver = _CFR_SOLVERS[self.name](problem.walker.turn_based_game)

    def iterate(self) -> None:
        # Best responses cost several iterations, so they come at growing intervals.
        try:
            for _ in range(max(min(2 + self.iterations, 50), self.iterations // 4)):
                self._budget.check()
                self._solver.evaluate_and_update_policy()
                self.iterations += 1
        except OutOfTime:
            if self._budget.is_measuring_free:  # Otherwise it would overrun the limit.
                self._measure()
            raise
        self._measure()

    def _measure(self) -> None:
        with self._budget.measuring():
            self._offer(self._solver.tabular_average_policy().policy_table())


class OpenSpielLp(_TabularMethod):
    """`sequence_form_lp.solve_zero_sum_game`. It is a single iteration, which cannot be stopped."""

    name = "openspiel-lp"

    def __init__(self, problem: GameProblem, options: Options, budget: Budget) -> None:
        super().__init__(problem, budget)
        if problem.game.get_type().utility != pyspiel.GameType.Utility.ZERO_SUM:
            raise BeyondOpenSpiel(problem.name, "OpenSpiel's LP refuses constant-sum games")
        needed = self._estimate_bytes()
        if needed > _MAX_LP_BYTES:
            raise BeyondOpenSpiel(
                problem.name,
                f"OpenSpiel's dense LP needs about {needed / 1e9:,.0f} GB of memory, "
                f"and the limit is {_MAX_LP_BYTES / 1e9:.0f} GB",
            )
        budget.reserve(needed)

    @property
    def is_stalled(self) -> bool:
        return self.iterations > 0

    def iterate(self) -> None:
        # It imports cvxpy.
        sequence_form_lp = one_time.load("open_spiel.python.algorithms.sequence_form_lp")
        try:
            with warnings.catch_warnings(action="ignore"):
                game = self._problem.walker.turn_based_game
                halves = sequence_form_lp.solve_zero_sum_game(game)[2:]
        except RecursionError:
            reason = "OpenSpiel's LP recurses over the tree, which is too deep for it"
            raise BeyondOpenSpiel(self._problem.name, reason) from None
        except Exception as error:  # A failed solve surfaces as whatever its `None` then breaks.
            reason = f"OpenSpiel's LP failed: {first_line(error)}"
            raise BeyondOpenSpiel(self._problem.name, reason) from error

        table: RowsByKey = {}
        for player, half in enumerate(halves):
            for key in half.states_per_player[player]:
                actions = np.flatnonzero(half.legal_actions_mask[half.state_lookup[key]])
                # Its probabilities can be far below zero where the reach is tiny.
                weights = np.maximum(np.nan_to_num(half.policy_for_key(key)[actions]), 0)
                weights = weights if weights.sum() > 0 else np.ones(len(actions))
                table[key] = list(zip(actions.tolist(), weights / weights.sum(), strict=True))
        with self._budget.measuring():
            self._offer(table)
        self.iterations += 1

    def _estimate_bytes(self) -> float:
        """The dense LP's size: all sequences, by one player's sequences and the other's states."""
        tree = self._problem.walker.tree
        states = [len(points) for points in tree.points]
        sequences = [int(np.diff(tree.starts)[tree.players == player].sum()) for player in (0, 1)]
        columns = max(sequences[player] + states[1 - player] for player in (0, 1))
        return 8.0 * _LP_COPIES * sum(sequences) * columns
