"""The backup of one bound at one stage.

One player commits to a strategy and the other responds, which bounds the responder's value from
above. So player 1 commits for the upper bound and player 0 for the lower, in the same code. With
payoffs to the responder, x its reach and y the committer's, the backup is the LP

    minimise    x . v[inputs]
    subject to  v[owner of s] >= sum of v over the states that follow s
                                 + (R y')[s] + sum_c (A_c^T sum_k w_ck values_ck)[s]    for each s
                y' is a plan that extends y
                sum_k w_ck reach_ck = B_c y'                          for each successor c

over the committer's plan y', weights w >= 0 on the successors' cuts, and the responder's values v.
The duals of the first rows are the responder's optimistic plan.
"""

import math
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import Cut
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.lp.backend import Columns, Solution
from openspiel_hsvi.lp.covering import ROUNDING, dot, rank
from openspiel_hsvi.lp.warm_program import LinearProgram, LPFailure
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1, Occupancy, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, Sparse, added, diagonal, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel, subkernel

# Stopping the admission of cuts early only loosens the result, and rules out cycling.
_MAX_ADMISSIONS = 50
_CUTS_PER_ADMISSION = 4  # for each successor
_SMALL_MATRIX = 100_000  # Sorting fewer entries needs no look at the budget.


@dataclass(frozen=True, slots=True)
class StageEstimate:
    """One bound's solution of a stage at an occupancy state."""

    value: float  # the most that the responder gets
    response: Floats  # (responder's sequences,) its optimistic plan
    prices: Floats  # (committer's ports,) the slope of the bound in each port's reach
    has_failed: bool = False  # whether the LP was beyond every back end


class StageProgram:
    """The LP of one bound at one stage, kept alive between visits.

    The rows are the responder's sequences, and the committer's inputs, states and ports. The
    columns are v, a slack for each of the first rows, y', a *corner* and a *removal* cut for each
    port, and some cuts of the pool, which enter by column generation. A corner cut plays one input
    uniformly, so any reach can be covered. A removal cut takes reach away from one input at the
    worst price, so a cut can serve at points other than its own.
    """

    def __init__(
        self,
        stage: Stage,
        future: Sparse,
        player: int,
        pool: CutPool,
        lp_solver: str,
        budget: Budget,
    ) -> None:
        """`future` is the stage's `port_envelope`, and `player` is the one who commits."""
        self._stage, self._player, self._pool = stage, player, pool
        committer, responder = stage.treeplexes[player], stage.treeplexes[1 - player]
        self._committer, self._responder = committer, responder
        num_ports = stage.num_ports(player)
        _, self._plan_row, self._port_row, num_rows = offsets(
            [responder.num_sequences, committer.num_inputs + committer.num_states, num_ports]
        ).tolist()
        num_free = responder.num_inputs + responder.num_states
        _, _, self._plan_column, self._corner_column, _, self._cut_column = offsets(
            [num_free, responder.num_sequences, committer.num_sequences, num_ports, num_ports]
        ).tolist()

        exits, ports = stage.exits[1 - player], stage.ports[1 - player]
        scaled = exits.values * np.repeat(stage.scales, np.diff(ports))[exits.rows]
        # A_c^T for each successor c, as the entries from `exit_starts[c]` on.
        self._exits = Sparse(exits.rows, exits.columns, scaled)
        self._exit_starts = exits.rows.searchsorted(ports)

        blocks = self._blocks(future, num_free)
        if len(blocks.rows) > _SMALL_MATRIX:
            budget.afford_sorting(len(blocks.rows))
        matrix = Columns.of(blocks, self._cut_column)
        self._lp = LinearProgram(matrix, num_free, self._first_basis(num_free), lp_solver, budget)
        self._rhs, self._primal = np.zeros(num_rows), np.zeros(0)
        pool.make_room(int(stage.successors.max(initial=0)))
        # For each column from the pool: its successor and its cut.
        self._successors = np.zeros(0, np.int64)
        self._cuts = np.zeros(0, object)

    @property
    def num_rows(self) -> int:
        return len(self._rhs)

    @property
    def num_bytes(self) -> int:
        return self._lp.num_bytes

    def solve(self, occupancy: Occupancy, smoothing: float, slack: float = 0.0) -> StageEstimate:
        """Solves the LP over all the cuts in the pool, by column generation.

        Where the responder's reach is zero, the LP would leave its value loose. So the objective
        has `smoothing` added to the reach of each input. `slack` is the LP's tolerance.
        """
        reach, opposing = occupancy[self._player], occupancy[1 - self._player]
        costs = opposing + smoothing
        self._rhs[self._plan_row : self._plan_row + len(reach)] = reach
        try:
            solution = self._lp.solve(costs, self._rhs, slack)
            for _ in range(_MAX_ADMISSIONS):
                if not self._admit(solution):
                    break
                solution = self._lp.solve(costs, self._rhs, slack)
        except LPFailure:
            # Probabilities of very different sizes can defeat an LP. Zeros mean uniform play.
            self._keep_cuts(np.zeros(len(self._cuts), bool))
            primal, duals = np.zeros(self._cut_column), np.zeros(len(self._rhs))
            solution = Solution(primal, duals, np.zeros(0, np.int64), math.inf)
        self._primal = solution.primal
        return StageEstimate(
            value=float(opposing.dot(solution.primal[: len(opposing)])),
            response=self._responder.plan(opposing, solution.duals),
            prices=solution.duals[self._port_row :],
            has_failed=math.isinf(solution.tolerance),
        )

    def plan(self, reach: Floats) -> Floats:
        """The committer's plan in the latest estimate."""
        return self._committer.plan(reach, self._primal[self._plan_column :])

    def cut(self, occupancy: Occupancy) -> Cut:
        """The cut of the latest estimate, which is valid however inexact the LP solver was.

        The plan is repaired, what the weights leave uncovered goes to corner and removal cuts, and
        the values come from a best response to the result.
        """
        reach, primal = occupancy[self._player], self._primal
        plan = self.plan(reach)
        used = (primal[self._cut_column :] > 0).nonzero()[0]
        weights = primal[self._cut_column + used]
        uniform, payoffs = np.empty(len(self._rhs) - self._port_row), np.zeros((2, len(self._rhs)))
        _cover(
            *self._lp.matrix,
            self._plan_column,
            plan,
            self._cut_column + used,
            weights,
            uniform,
            payoffs,
        )
        values = self._responder.best_response_values(payoffs[0, : self._plan_row])
        self._pool.use(self._cuts[used].tolist())
        return Cut(reach, values, plan, self._successors[used], self._cuts[used], weights, uniform)

    def _blocks(self, future: Sparse, num_free: int) -> Sparse:
        """The LP's matrix, without the columns from the pool."""
        stage, player = self._stage, self._player
        payoffs, sign, uniform, worst = stage.payoffs, 1.0, UNIFORM_1, LEAST
        if player == 0:
            payoffs, future = payoffs.transposed(), future.transposed()
            sign, uniform, worst = -1.0, UNIFORM_0, MOST
        rows, ports, values = future.pulled_back(stage.exits[1 - player])
        removal_column = self._corner_column + stage.num_ports(player)

        cover = diagonal(stage.num_ports(player))
        return added(
            [
                self._responder.constraints().transposed(),
                diagonal(self._responder.num_sequences, -1.0).shifted(0, num_free),
                payoffs.scaled(-sign).shifted(0, self._plan_column),
                self._committer.constraints().shifted(self._plan_row, self._plan_column),
                stage.exits[player].scaled(-1.0).shifted(self._port_row, self._plan_column),
                Sparse(rows, ports + self._corner_column, -sign * values[:, uniform]),
                cover.shifted(self._port_row, self._corner_column),
                Sparse(rows, ports + removal_column, sign * values[:, worst]),
                cover.scaled(-1.0).shifted(self._port_row, removal_column),
            ]
        )

    def _first_basis(self, num_free: int) -> Ints:
        """A basis in which both players take their first actions, and corners cover the ports."""
        committer, responder = self._committer, self._responder
        is_slack = np.ones(responder.num_sequences, bool)
        is_slack[: responder.num_inputs] = is_slack[responder.starts[:-1]] = False
        return np.concatenate(
            [
                np.arange(num_free),
                num_free + np.flatnonzero(is_slack),
                self._plan_column + np.arange(committer.num_inputs),
                self._plan_column + committer.starts[:-1],
                self._corner_column + np.arange(self._stage.num_ports(self._player)),
            ]
        )

    def _admit(self, solution: Solution) -> bool:
        """Adds each successor's cuts of least reduced cost, if negative. Says whether any was."""
        stage, pool = self._stage, self._pool
        if len(stage.successors) == 0:
            return False
        most = _CUTS_PER_ADMISSION
        choices = np.empty((2, most * len(stage.successors)), np.int64)
        size = most * (len(self._exits.rows) + len(self._rhs))
        starts = np.zeros(most * len(stage.successors) + 1, np.int64)
        rows, values = np.empty(size, np.int64), np.empty(size)
        count = _price(
            pool.numbers,
            pool.firsts,
            pool.counts,
            stage.successors,
            stage.ports[self._player],
            stage.ports[1 - self._player],
            self._exit_starts,
            *self._exits,
            self._port_row,
            solution.duals,
            3 * solution.tolerance,
            most,
            choices,
            starts,
            rows,
            values,
        )
        if count == 0:
            return False
        self._evict(solution)
        successors, numbers = choices[0, :count], choices[1, :count]
        cuts = np.empty(count, object)
        cuts[:] = [
            pool.cuts[stage][k]
            for stage, k in zip(
                stage.successors[successors].tolist(), numbers.tolist(), strict=True
            )
        ]
        self._successors = np.concatenate([self._successors, successors])
        self._cuts = np.concatenate([self._cuts, cuts])
        end = starts[count]
        self._lp.add_columns(Columns(starts[: count + 1], rows[:end], values[:end]))
        return True

    def _evict(self, solution: Solution) -> None:
        """Returns most of the idle cuts to the pool, once they slow the pivots down."""
        if len(self._cuts) < 20 + 3 * self._stage.num_ports(self._player):
            return
        keep = np.arange(len(self._cuts)) >= len(self._cuts) * 3 // 4
        keep[solution.basis[solution.basis >= self._cut_column] - self._cut_column] = True
        self._keep_cuts(keep)

    def _keep_cuts(self, keep: Mask) -> None:
        self._lp.drop_columns(np.concatenate([np.ones(self._cut_column, bool), keep]))
        self._successors, self._cuts = self._successors[keep], self._cuts[keep]


@kernel
def _price(
    numbers: Floats,
    firsts: Ints,
    counts: Ints,
    successors: Ints,
    own_ports: Ints,
    other_ports: Ints,
    exit_starts: Ints,
    exit_ports: Ints,
    exit_sequences: Ints,
    exit_weights: Floats,
    port_row: int,
    duals: Floats,
    least_gain: float,
    most: int,
    choices: Ints,
    starts: Ints,
    rows: Ints,
    values: Floats,
) -> int:
    """Writes out the columns of each successor's `most` best cuts, of those that improve."""
    count = end = 0
    best, least = np.empty(most, np.int64), np.empty(most)
    for c in range(len(successors)):
        split = own_ports[c + 1] - own_ports[c]
        width = split + other_ports[c + 1] - other_ports[c]
        prices = np.zeros(width)
        for j in range(split):
            prices[j] = -duals[port_row + own_ports[c] + j]
        for entry in range(exit_starts[c], exit_starts[c + 1]):
            place = split + exit_ports[entry] - other_ports[c]
            prices[place] += exit_weights[entry] * duals[exit_sequences[entry]]

        block, found = firsts[successors[c]], 0
        for k in range(counts[successors[c]]):
            cost = dot(numbers, block + k * width, prices, 0, width)
            if cost < (-least_gain if found < most else least[most - 1]):
                found = rank(k, cost, best, least, found)

        for place in range(found):
            first = block + best[place] * width
            for j in range(split):
                if numbers[first + j] != 0:
                    rows[end], values[end] = port_row + own_ports[c] + j, numbers[first + j]
                    end += 1
            for entry in range(exit_starts[c], exit_starts[c + 1]):
                value = numbers[first + split + exit_ports[entry] - other_ports[c]]
                rows[end], values[end] = exit_sequences[entry], -exit_weights[entry] * value
                end += 1
            choices[0, count], choices[1, count] = c, best[place]
            count += 1
            starts[count] = end
    return count


@subkernel
def _subtract(
    starts: Ints, rows: Ints, values: Floats, column: int, weight: float, totals: Floats
) -> None:
    """Subtracts a multiple of a column from `totals[0]`, and adds its size to `totals[1]`."""
    for entry in range(starts[column], starts[column + 1]):
        totals[0, rows[entry]] -= weight * values[entry]
        totals[1, rows[entry]] += abs(weight * values[entry])


@kernel
def _cover(
    starts: Ints,
    rows: Ints,
    values: Floats,
    plan_column: int,
    plan: Floats,
    cut_columns: Ints,
    weights: Floats,
    uniform: Floats,
    totals: Floats,
) -> None:
    """Balances each port with its corner or its removal cut.

    Leaves the corner cuts' weights in `uniform`, and the responder's payoffs in `totals[0]`.
    """
    for sequence in range(len(plan)):
        _subtract(starts, rows, values, plan_column + sequence, plan[sequence], totals)
    for k in range(len(weights)):
        _subtract(starts, rows, values, cut_columns[k], weights[k], totals)
    num_ports, num_rows = len(uniform), totals.shape[1]
    for port in range(num_ports):
        missing = totals[0, num_rows - num_ports + port]
        uniform[port] = max(missing, 0.0)
        column = plan_column + len(plan) + port + (0 if missing > 0 else num_ports)
        _subtract(starts, rows, values, column, abs(missing), totals)
    for row in range(num_rows):
        totals[0, row] += ROUNDING * totals[1, row]
