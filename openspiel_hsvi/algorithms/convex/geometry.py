"""The geometry of an action set: its extent, its dimensions and its corners."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from openspiel_hsvi.lp.backend import (
    Infeasible,
    SparseProgram,
    Unbounded,
)
from openspiel_hsvi.lp.sparse_program import minimise_by_either
from openspiel_hsvi.models.convex import Polyhedron
from openspiel_hsvi.runtime.arrays import Floats, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, SolverError

# A point is in the set if it meets each constraint to this share of the constraint's terms.
TOLERANCE = 1e-9
# Functions that differ by less than this share of their terms differ by rounding alone.
ROUNDING = 1e-12


class Geometry:
    """A polyhedron that is neither empty nor unbounded. A simplex needs no LP."""

    def __init__(self, actions: Polyhedron, name: str, budget: Budget) -> None:
        self.size, self._budget = actions.size, budget
        (equal, sums), (unequal, limits) = actions.equalities, actions.inequalities
        self.is_simplex = (
            (len(sums), len(limits), equal.nnz) == (1, 0, self.size)
            and bool((equal.data == 1).all() and sums[0] == 1)
            and bool((actions.lower == 0).all() and (actions.upper >= 1).all())
        )
        matrix = sparse.vstack([equal, unequal], format="csr")
        # The solver's tolerances are absolute.
        units = abs(matrix).max(axis=1).toarray() if matrix.shape[0] else np.zeros(0)
        units = np.where(units > 0, units, 1.0)
        least = np.concatenate([sums, np.full(len(limits), -np.inf)]) / units
        most = np.concatenate([sums, limits]) / units
        matrix = sparse.csr_array(matrix / units[:, None])
        self.program = SparseProgram(
            np.zeros(self.size), matrix, least, most, actions.lower, actions.upper
        )
        if self.is_simplex:
            self.point, self.extent = np.full(self.size, 1 / self.size), np.ones(self.size)
            return
        try:
            is_beyond = (actions.lower == np.inf) | (actions.upper == -np.inf)
            if (is_beyond | (actions.lower > actions.upper)).any():
                raise Infeasible
            self.point = self.extreme(np.zeros(self.size))
        except Infeasible:
            raise InputError(
                f"the action set of {name} is empty. Correct its constraints, and mind that "
                "lower is 0 unless given."
            ) from None
        try:
            self.extent = self._extent()
        except (Unbounded, Infeasible):
            raise InputError(
                f"the action set of {name} is unbounded. Give each coordinate a limit, or "
                "constraints that imply one."
            ) from None

    def extreme(self, direction: Floats) -> Floats:
        """A point that goes furthest in the direction."""
        if self.is_simplex:
            return np.eye(1, self.size, int(direction.argmax()))[0]
        return self._best(self.program, direction)

    def spanning_points(self, functions: Floats) -> Floats:
        """Points of the set that suffice to test linear relations between the functions and 1.

        A relation that holds at these points holds on the whole set. `functions` has a row for each
        function, whose largest size on the set is 1.
        """
        if self.is_simplex:
            return np.eye(self.size)
        points, settled = [self.point], np.zeros((0, len(functions)))
        for _ in functions:
            direction = (
                linalg.null_space(settled)[:, 0] if len(settled) else np.eye(len(functions))[0]
            )
            slope = direction @ functions
            ends = self.extreme(slope), self.extreme(-slope)
            end = max(ends, key=lambda point: abs(slope @ (point - self.point)))
            if abs(slope @ (end - self.point)) > ROUNDING:
                points.append(end)
                direction = functions @ (end - self.point)
            settled = np.vstack([settled, direction / np.linalg.norm(direction)])
        return np.array(points)

    def nearest(self, point: Floats) -> Floats:
        """`point` if it is in the set, and otherwise the nearest that is, in the 1-norm."""
        program = self.program
        point = point.clip(program.lower, program.upper)
        if self.is_simplex:
            return point / point.sum() if point.sum() > 0 else self.point
        rows, slack = program.matrix @ point, TOLERANCE * (abs(program.matrix) @ np.abs(point))
        if ((program.least - slack <= rows) & (rows <= program.most + slack)).all():
            return point
        # The variables are the steps up and the steps down.
        steps = SparseProgram(
            np.ones(2 * self.size),
            sparse.hstack([program.matrix, -program.matrix], format="csr"),
            program.least - rows,
            program.most - rows,
            np.zeros(2 * self.size),
            np.concatenate([program.upper - point, point - program.lower]),
        )
        up, down = np.split(minimise_by_either(steps, self._budget).primal, 2)
        return (point + up - down).clip(program.lower, program.upper)

    def lottery(self, point: Floats) -> tuple[Floats, Floats]:
        """Probabilities and corners whose mean is the point, by Carathéodory's construction.

        Take a corner of the smallest face that holds the point, and go from it through the point
        to the face's boundary. That lies in a smaller face, so at most `size + 1` corners come up.
        """
        if self.is_simplex:
            return point[point > 0], np.eye(self.size)[point > 0]
        face, chances, corners = self.program, [], []
        # No edge is level in a random direction, so the optimum is a corner.
        direction = np.random.default_rng(0).normal(size=self.size) / np.maximum(
            self.extent, 1e-300
        )
        direction[self.extent == 0] = 0
        matrix, limits = self._inequalities
        tolerances = TOLERANCE * (abs(matrix) @ self.extent)
        # The point is not rescaled, so that its errors do not grow: `mass` of it is left.
        rest, mass, is_tight = point, 1.0, np.zeros(len(limits), bool)
        while mass > TOLERANCE:
            slacks = mass * limits - matrix @ rest
            is_tight |= slacks <= tolerances
            try:
                corner = self._best(self._tightened(face, is_tight), direction)
            except Infeasible:
                if mass > 1e3 * TOLERANCE:
                    raise
                break
            room = limits - matrix @ corner
            is_open = ~is_tight & (room > tolerances)
            chance = min(mass, float((slacks[is_open] / room[is_open]).min(initial=mass)))
            chances.append(chance)
            corners.append(corner)
            rest, mass = rest - chance * corner, mass - chance
        return np.array(chances) / sum(chances), np.array(corners) + 0.0

    @cached_property
    def _inequalities(self) -> tuple[sparse.csr_array, Floats]:
        """All constraints as `matrix @ x <= limits`: the rows, then lower and upper limits."""
        program, identity = self.program, sparse.eye_array(self.size, format="csr")
        matrix = sparse.vstack([program.matrix, -identity, identity], format="csr")
        limits = np.concatenate([program.most, -program.lower, program.upper])
        return matrix[np.isfinite(limits)], limits[np.isfinite(limits)]

    def _tightened(self, program: SparseProgram, is_tight: Mask) -> SparseProgram:
        """The face of the set on which the marked `_inequalities` hold with equality."""
        marks = np.isfinite(np.concatenate([program.most, program.lower, program.upper]))
        marks[marks] = is_tight
        rows, low, high = np.split(marks, [len(program.most), len(program.most) + self.size])
        return program._replace(
            least=np.where(rows, program.most, program.least),
            lower=np.where(high & ~low, program.upper, program.lower),
            upper=np.where(low, program.lower, program.upper),
        )

    def _best(self, program: SparseProgram, direction: Floats) -> Floats:
        costs = -direction / (np.abs(direction).max() or 1.0)
        point = minimise_by_either(program._replace(costs=costs), self._budget).primal
        if not np.isfinite(point).all():
            raise SolverError("the LP solver gave a point that is not finite")
        return point.clip(program.lower, program.upper)

    def _extent(self) -> Floats:
        """A bound on the size of each coordinate, however loose its declared limits.

        One LP serves all the coordinates that have a limit near the set.
        """
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        distances = np.minimum(self.point - lower, upper - self.point)
        is_far = distances > 16 * np.abs(self.point).max()
        for far in np.flatnonzero(is_far).tolist():
            unit = np.eye(1, self.size, far)[0]
            lower[far], upper[far] = self.extreme(-unit)[far], self.extreme(unit)[far]
        signs = np.where(self.point - lower <= upper - self.point, 1.0, -1.0) * ~is_far
        if signs.any():
            anchors = np.where(signs > 0, lower, upper)
            reach = max(float(signs @ (self.extreme(signs) - anchors)), 0.0)
            lower, upper = (
                np.where(signs < 0, np.maximum(upper - reach, lower), lower),
                np.where(signs > 0, np.minimum(lower + reach, upper), upper),
            )
        return np.maximum(np.abs(lower), np.abs(upper))
