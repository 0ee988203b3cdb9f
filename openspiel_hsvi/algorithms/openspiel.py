"""OpenSpiel's own solvers as methods. Their bounds come from exact best responses."""

import abc
import math
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.algorithms.anytime import next_stop
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.certified import CertifiedPolicy, RowsByKey
from openspiel_hsvi.policies.forms.matrices import TreeSequences
from openspiel_hsvi.policies.weighted import table_policy
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.best_response import best_response

_CFR_SOLVERS = {"openspiel-cfr": pyspiel.CFRSolver, "openspiel-cfr+": pyspiel.CFRPlusSolver}
_EXPLORATION = 0.6  # OpenSpiel's default
_MAX_SEED = 2**31 - 1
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

    def _offer_table(self, table: RowsByKey) -> tuple[float, float]:
        """Keeps what is better in the table, and returns the bounds that it achieves."""
        tree, points = self._problem.walker.tree, self._problem.walker.turn_based_points
        offered = np.zeros(len(tree.actions))
        for key, row in table.items():
            edges, probabilities = slice(*tree.starts[points[key] : points[key] + 2]), dict(row)
            offered[edges] = [probabilities[action] for action in tree.actions[edges].tolist()]
        if self._budget.is_measuring_free:  # An experiment measures often, so it needs speed.
            return self._offer(offered, *self._sequence_form_bounds(offered))
        return self._offer(offered, *guaranteed_bounds(self._problem, table))

    def _offer(self, offered: Floats, lower: float, upper: float) -> tuple[float, float]:
        tree, (best_lower, best_upper, weights) = self._problem.walker.tree, self._best
        improves = np.where(tree.players == 0, lower > best_lower, upper < best_upper)
        weights = np.where(improves[tree.edge_points()], offered, weights)
        self._best = max(lower, best_lower), min(upper, best_upper), weights
        return lower, upper

    def _sequence_form_bounds(self, weights: Floats) -> tuple[float, float]:
        """The bounds of `guaranteed_bounds`, by our faster best response on the sequence form."""
        form, edges = self._sequences.form, self._sequences.edges
        first, second = (best_response(form, 1 - p, weights[edges[p]])[0] for p in (0, 1))
        return 0.0 - first, second

    @cached_property
    def _sequences(self) -> TreeSequences:
        return TreeSequences(self._problem, Budget())


class _IterativeMethod(_TabularMethod):
    """One of OpenSpiel's iterative solvers, whose average is certified now and then."""

    is_stalled = False
    _step: Callable[[], object]  # one iteration

    def __init__(self, problem: GameProblem, options: Options, budget: Budget) -> None:
        super().__init__(problem, budget)
        self.name, self._limit = options.chosen.name, options.iterations or math.inf
        self._rated = -1, math.inf  # the last iteration that was rated, and its exploitability

    def iterate(self) -> None:
        budget, done = self._budget, self.iterations
        # Best responses cost several iterations, so they come at growing intervals.
        end = done + max(self._least_interval, done // 4)
        end = int(min(next_stop(done) if budget.is_measuring_free else end, self._limit))
        try:
            while self.iterations < end:
                budget.check()
                self._step()
                self.iterations += 1
        except OutOfTime:
            if self._is_rated_quickly:  # Otherwise it would overrun the limit.
                self._rate()
            raise
        self._rate()

    def exploitabilities(self) -> tuple[float, float | None]:
        """As `anytime.exploitabilities` describes them."""
        self._rate()
        return self._rated[1], self._last_exploitability()

    def _rate(self) -> None:
        if self._rated[0] != self.iterations:
            with self._budget.measuring():
                lower, upper = self._offer_average()
            self._rated = self.iterations, (upper - lower) / 2

    def _weights(self, policy: pyspiel.Policy) -> Floats:
        """The weights of the tree's edges. It asks by states, as MCCFR lacks unvisited strings."""
        game, weights = self._sequences, np.zeros(len(self._problem.walker.tree.actions))
        for player, edges in enumerate(game.edges):
            states = game.examples(player, self._problem.walker.turn_based_game)
            counts, row = game.form.treeplexes[player].num_actions.tolist(), list[float]()
            for state, count in zip(states, counts, strict=True):
                if state is None:
                    row += [0.0] * count
                else:
                    row += policy.get_state_policy_as_parallel_vectors(state)[1]
            weights[edges[1:]] = row
        return weights

    @property
    @abc.abstractmethod
    def _least_interval(self) -> int: ...

    @property
    @abc.abstractmethod
    def _is_rated_quickly(self) -> bool: ...

    @abc.abstractmethod
    def _offer_average(self) -> tuple[float, float]: ...

    def _last_exploitability(self) -> float | None:
        return None


class OpenSpielCfr(_IterativeMethod):
    """`pyspiel.CFRSolver` or `pyspiel.CFRPlusSolver`."""

    def __init__(self, problem: GameProblem, options: Options, budget: Budget) -> None:
        super().__init__(problem, options, budget)
        self._solver = _CFR_SOLVERS[options.chosen.key](problem.walker.turn_based_game)
        self._step = self._solver.evaluate_and_update_policy

    @property
    def _least_interval(self) -> int:
        return min(2 + self.iterations, 50)

    @property
    def _is_rated_quickly(self) -> bool:
        return self._budget.is_measuring_free

    def _offer_average(self) -> tuple[float, float]:
        return self._offer_table(self._solver.tabular_average_policy().policy_table())

    def _last_exploitability(self) -> float:
        lower, upper = self._sequence_form_bounds(self._weights(self._solver.current_policy()))
        return (upper - lower) / 2


class OpenSpielMccfr(_IterativeMethod):
    """OpenSpiel's Monte Carlo CFR (Lanctot et al., 2009), by external or by outcome sampling.

    An iteration samples once for each player. OpenSpiel's best response would take as long as
    thousands of them, so the bounds come from ours.
    """

    _is_rated_quickly = True

    def __init__(self, problem: GameProblem, options: Options, budget: Budget) -> None:
        if (seed := int(options.seed or 0)) > _MAX_SEED:
            raise InputError(f"OpenSpiel's seeds end at {_MAX_SEED}. Give a smaller seed.")
        super().__init__(problem, options, budget)
        game = problem.walker.turn_based_game
        if options.chosen.key == "openspiel-es-mccfr":
            self._solver = pyspiel.ExternalSamplingMCCFRSolver(game, seed)
        else:
            exploration = options.chosen.parameters.get("exploration", _EXPLORATION)
            self._solver = pyspiel.OutcomeSamplingMCCFRSolver(game, exploration, seed)
        self._step = self._solver.run_iteration

    @property
    def _least_interval(self) -> int:
        """Reading a state's row takes nearly as long as an iteration."""
        return max(len(self._problem.walker.turn_based_points), 100)

    def _offer_average(self) -> tuple[float, float]:
        weights = self._weights(self._solver.average_policy())
        return self._offer(weights, *self._sequence_form_bounds(weights))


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
            self._offer_table(table)
        self.iterations += 1

    def _estimate_bytes(self) -> float:
        """The dense LP's size: all sequences, by one player's sequences and the other's states."""
        tree = self._problem.walker.tree
        states = [len(points) for points in tree.points]
        sequences = [int(np.diff(tree.starts)[tree.players == player].sum()) for player in (0, 1)]
        columns = max(sequences[player] + states[1 - player] for player in (0, 1))
        return 8.0 * _LP_COPIES * sum(sequences) * columns
