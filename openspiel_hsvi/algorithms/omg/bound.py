"""One of the two bounds: what a `player` can get at most, against its opponent's strategies.

For player 0 this is the paper's upper bound. For player 1, with the rewards negated, it is the
lower one. All values are computed from the strategies, so they hold however inexact an LP was.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.algorithms.omg.recursive_strategy import DecisionRule, RuleMixture
from openspiel_hsvi.lp.backend import Columns
from openspiel_hsvi.lp.warm_program import LinearProgram
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, added, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# A history that is less likely than this is left out of the LPs, as one of probability zero is.
_NEGLIGIBLE = 1e-12

_BYTES_PER_PAYOFF = 130


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """A tuple of J: at `conditional`, history i gets at most `nu[i]` against `strategy`."""

    conditional: Floats  # (pairs,)
    nu: Floats  # (the player's histories,)
    strategy: RuleMixture


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """A tuple of I: a decision rule of the opponent, and a point of the next step."""

    rule: DecisionRule
    point: Point


@dataclass(frozen=True, slots=True)
class _LpSolution:
    """The solutions of the primal and the dual LP at one occupancy state."""

    rule: Floats  # the player's
    psi: Floats  # the opponent's weights on the columns of `matrix`
    matrix: Floats  # M, for each unit of the probability of a history
    is_possible: NDArray[np.bool_]  # the histories that the opponent does not rule out
    columns: list[Column] | None  # None at the last step, where psi is a decision rule


class Bound:
    """The bags J and I of one bound, for each step, with the LPs that select and update."""

    def __init__(self, game: OccupancyGame, player: int, lp_solver: str, budget: Budget) -> None:
        self._game, self._player, self._lp_solver, self._budget = game, player, lp_solver, budget
        self.points: dict[int, list[Point]] = defaultdict(list)  # J, for each step
        self.columns: dict[int, list[Column]] = defaultdict(list)  # I, without the first tuple

    def value(self, step: int, sigma: Occupancy) -> float:
        """V(sigma) = min over J of sigma^m . (nu + lambda |sigma^c - conditional|), in D10."""
        layer, points = self._game.layer(step), self.points[step] or [self._trivial(step)]
        conditional = layer.conditional(self._player, sigma)[:, None]
        marginal = layer.marginal(self._player, sigma)
        return float((marginal @ self._moved(step, points, conditional)).min())

    def select(self, step: int, sigma: Occupancy) -> Floats:
        """The player's optimistic decision rule: the primal LP."""
        solution = self._solve(step, sigma)
        return self._game.layer(step).uniform(self._player) if solution is None else solution.rule

    def update(self, step: int, sigma: Occupancy, previous: Floats | None) -> None:
        """Adds the solution of the dual LP to J, and after the opponent's `previous` rule to I."""
        solution = self._solve(step, sigma)
        point = self._trivial(step) if solution is None else self._point(step, sigma, solution)
        points = self.points[step]
        is_dominated = self._dominates(step, point, points)
        self.points[step] = [*itertools.compress(points, ~is_dominated), point]
        if previous is not None:
            columns = self.columns[step - 1]
            twins = [c for c in columns if np.array_equal(c.rule.chances, previous)]
            is_dominated = self._dominates(step, point, [column.point for column in twins])
            dropped = set(itertools.compress(twins, is_dominated))
            self.columns[step - 1] = [column for column in columns if column not in dropped]
            self.columns[step - 1].append(Column(DecisionRule(previous, point.strategy), point))

    def _solve(self, step: int, sigma: Occupancy) -> _LpSolution | None:
        game, player, opponent = self._game, self._player, 1 - self._player
        layer = game.layer(step)
        masses = layer.by_history(player, layer.joint(player, sigma[opponent]))
        marginal = sigma[player] * masses
        types = np.flatnonzero(marginal > _NEGLIGIBLE * marginal.sum())
        if len(types) == 0:  # The play has ended, or can earn nothing more.
            return None

        columns = None
        if game.is_last(step):  # The one-step Bayesian game is solved exactly.
            self._budget.afford(48 * math.prod(layer.rewards[player].shape))
            matrix = layer.rewards[player].toarray() * sigma[opponent][layer.owners[opponent]]
            column_starts = layer.rule_starts[opponent]
        else:
            first = Column(DecisionRule(layer.uniform(opponent), ()), self._trivial(step + 1))
            columns = [first, *self.columns[step]]
            matrix = self._matrix(step, sigma[opponent], columns)
            column_starts = np.array([0, len(columns)])
        matrix /= np.where(masses > 0, masses, 1)[layer.owners[player], None]
        starts = layer.rule_starts[player]
        counts = np.diff(starts)[types]
        rows, prior = ranges(starts[types], counts), marginal[types] / marginal.sum()
        chances, psi = solve_bayesian_game(
            matrix[rows], prior, offsets(counts), column_starts, self._lp_solver, self._budget
        )

        rule = layer.uniform(player)
        rule[rows] = chances
        return _LpSolution(rule, psi, matrix, masses > 0, columns)

    def _point(self, step: int, sigma: Occupancy, solution: _LpSolution) -> Point:
        """The new tuple of J, from the dual solution (Proposition 15).

        A conditional does not depend on the player's own play (Lemma 4), so only a history that the
        opponent rules out has none, and keeps the trivial value.
        """
        player, layer, psi = self._player, self._game.layer(step), solution.psi
        nu = np.maximum.reduceat(solution.matrix @ psi, layer.rule_starts[player][:-1])
        nu[~solution.is_possible] = self._game.most(player, step)
        if solution.columns is None:
            strategy: RuleMixture = ((1.0, DecisionRule(psi, ())),)
        else:
            strategy = tuple((psi[k], solution.columns[k].rule) for k in np.flatnonzero(psi))
        return Point(layer.conditional(player, sigma), nu, strategy)

    def _matrix(self, step: int, opposing: Floats, columns: list[Column]) -> Floats:
        """M of Proposition 14, for each unit of the player's own reach.

        M[(i, a), w] = r(sigma, (i, a), beta_w)
                       + gamma T_m(sigma, (i, a), beta_w) . (nu_w + lambda |T_c - conditional_w|)

        Equation 6 leaves gamma off the Lipschitz term, though the derivation before it has it.
        """
        player, opponent, passage = self._player, 1 - self._player, self._game.passage(step)
        layer, later = passage.origin, passage.target
        self._budget.afford(48 * len(later.pairs[0]) * len(columns))
        rules = np.column_stack([column.rule.chances for column in columns])
        plans = opposing[layer.owners[opponent], None] * rules
        joint = later.joint(player, passage.exits[opponent] @ plans)
        masses = later.by_history(player, joint)
        joint /= np.where(masses > 0, masses, 1)[later.pairs[player]]
        future = masses * self._moved(step + 1, [column.point for column in columns], joint)
        discount = self._game.dynamics.discount
        return layer.rewards[player] @ plans + discount * (passage.exits[player].T @ future)

    def _moved(self, step: int, points: list[Point], conditionals: Floats) -> Floats:
        """Each point's nu at other conditionals, by Lemma 7: (histories, points)."""
        self._budget.afford(16 * len(points[0].conditional) * len(points))
        distances = np.column_stack([point.conditional for point in points])
        distances -= conditionals
        distances = self._game.layer(step).by_history(
            self._player, np.abs(distances, out=distances)
        )
        nu = np.column_stack([point.nu for point in points])
        most = self._game.most(self._player, step)
        return np.minimum(nu + self._game.lipschitz(step) * distances, most)

    def _dominates(self, step: int, point: Point, others: list[Point]) -> NDArray[np.bool_]:
        """Whether `point` is as low as each other one at its conditional, and so at every one."""
        if not others:
            return np.zeros(0, bool)
        conditionals = np.column_stack([other.conditional for other in others])
        moved = self._moved(step, [point] * len(others), conditionals)
        return np.all(moved <= np.column_stack([other.nu for other in others]), axis=0)

    def _trivial(self, step: int) -> Point:
        """The initial tuple of J: the bound h_t r_max, against uniform play."""
        layer = self._game.layer(step)
        nu = np.full(layer.sizes[self._player], self._game.most(self._player, step))
        return Point(np.zeros(len(layer.pairs[0])), nu, ())


def solve_bayesian_game(
    payoffs: Floats,
    prior: Floats,
    row_starts: Ints,
    column_starts: Ints,
    lp_solver: str,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """Both players' optimal rules: the primal and the dual LP of Appendix D.3.1, in one solve.

    The maximiser's type i has the rows `row_starts[i]:row_starts[i + 1]`, and the minimiser's types
    have the columns likewise.

        minimise  prior . v   subject to  v[i] >= payoffs[row] . psi  for each row of each type i

    The paper prints one variable v, but the dual of its primal LP has one for each type.
    """
    (num_rows, num_columns), num_types = payoffs.shape, len(prior)
    budget.afford(_BYTES_PER_PAYOFF * int(np.count_nonzero(payoffs)))
    row_types, column_types = (
        np.repeat(np.arange(len(s) - 1), np.diff(s)) for s in (row_starts, column_starts)
    )
    rows, columns, first = np.arange(num_rows), np.arange(num_columns), num_types + num_rows
    places = payoffs.nonzero()
    matrix = added(
        [
            Sparse(rows, row_types, np.ones(num_rows)),
            Sparse(rows, num_types + rows, -np.ones(num_rows)),
            Sparse(places[0], first + places[1], -payoffs[places]),
            Sparse(num_rows + column_types, first + columns, np.ones(num_columns)),
        ]
    )
    # The minimiser's last actions, and a best response to them, are a feasible start.
    start = column_starts[1:] - 1
    best = np.lexsort((-payoffs[:, start].sum(axis=1), row_types))[row_starts[:-1]]
    basis = np.concatenate([np.arange(num_types), num_types + np.delete(rows, best), first + start])
    program = LinearProgram(
        Columns.of(matrix, first + num_columns), num_types, basis, lp_solver, budget
    )
    solution = program.solve(prior, np.concatenate([np.zeros(num_rows), np.ones(len(start))]))
    maximiser = _rule(row_starts, solution.duals[:num_rows])
    return maximiser, _rule(column_starts, solution.primal[first:])


def _rule(starts: Ints, weights: Floats) -> Floats:
    """The solver's answer as exact distributions."""
    count = len(starts) - 1
    treeplex = Treeplex(np.arange(count), count + starts, np.zeros(count, np.int64))
    return treeplex.plan(np.ones(count), np.concatenate([np.zeros(count), weights]))[count:]
