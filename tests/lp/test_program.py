import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linprog

from openspiel_hsvi.lp import sparse_lu
from openspiel_hsvi.lp.backend import Columns, StandardForm
from openspiel_hsvi.lp.dense_simplex import DenseSimplex
from openspiel_hsvi.lp.glop import Glop
from openspiel_hsvi.lp.highs import Highs
from openspiel_hsvi.lp.sparse_simplex import SparseSimplex
from openspiel_hsvi.lp.warm_program import LinearProgram, LPFailure
from openspiel_hsvi.runtime.arrays import Sparse
from openspiel_hsvi.runtime.budget import Budget

BACKENDS = {
    "simplex": lambda size: DenseSimplex(np.arange(size), Budget()),
    "sparse": lambda size: SparseSimplex(np.arange(size), Budget()),
    "highs": lambda size: Highs(size, Budget()),
    "glop": lambda size: Glop(Budget()),
}


def columns(dense):
    rows, places = np.nonzero(dense)
    return Columns.of(Sparse(rows.copy(), places.copy(), dense[rows, places]), dense.shape[1])


def distance_program(size):
    """Unit columns of both signs at a cost, so every right-hand side has an optimum."""
    return np.hstack([np.eye(size), -np.eye(size)])


@pytest.mark.parametrize("name", BACKENDS)
@given(seed=st.integers(0, 10**6))
def test_a_changing_degenerate_program_is_solved_as_scipy_solves_it(name, seed):
    generator = np.random.default_rng(seed)
    size = int(generator.integers(1, 12))
    dense, backend = distance_program(size), BACKENDS[name](size)
    for _ in range(4):
        dense = np.hstack([dense, generator.integers(-1, 3, (size, 3))])
        costs, rhs = (generator.integers(0, 3, n).astype(float) for n in (2 * size, size))
        rhs *= generator.choice([-1, 1], size)
        solution = backend.solve(StandardForm(columns(dense), 0, costs, rhs))

        all_costs = np.pad(costs, (0, dense.shape[1] - len(costs)))
        optimum = linprog(all_costs, A_eq=dense, b_eq=rhs).fun
        assert dense @ solution.primal == pytest.approx(rhs, abs=1e-8)
        assert solution.primal.min() >= -1e-8
        assert (all_costs - solution.duals @ dense).min() >= -1e-8
        assert all_costs @ solution.primal == pytest.approx(optimum, abs=1e-8)

        keep = generator.random(dense.shape[1]) < 0.7
        keep[: 2 * size] = keep[solution.basis] = True
        backend.drop(keep)
        dense = dense[:, keep]


def wide_program(size, density):
    generator = np.random.default_rng(size)
    cuts = generator.normal(size=(size, 2 * size)) * (generator.random((size, 2 * size)) < density)
    dense = np.hstack([distance_program(size), cuts])
    return dense, generator.random(4 * size), generator.normal(size=size)


@pytest.mark.parametrize(("size", "density"), [(60, 1.0), (150, 0.03), (150, 0.2)])
def test_sparse_factors_are_updated_and_renewed_over_many_pivots(size, density):
    dense, costs, rhs = wide_program(size, density)
    backend = SparseSimplex(np.arange(size), Budget())
    for sign in (1, -1):
        solution = backend.solve(StandardForm(columns(dense), 0, costs, sign * rhs))
        assert dense @ solution.primal == pytest.approx(sign * rhs, abs=1e-8)
        assert costs @ solution.primal == pytest.approx(
            linprog(costs, A_eq=dense, b_eq=sign * rhs).fun
        )


def test_highs_takes_over_for_good_where_the_factors_are_too_dense(monkeypatch):
    monkeypatch.setattr("openspiel_hsvi.lp.warm_program.MAX_DENSE_ROWS", 0)
    attempts = []

    def too_dense(*_):
        attempts.append(1)
        raise sparse_lu.TooDense

    monkeypatch.setattr("openspiel_hsvi.lp.sparse_simplex.factors_of", too_dense)
    program = LinearProgram(columns(distance_program(2)), 0, np.arange(2), "auto", Budget())
    for _ in range(3):
        assert program.solve(np.ones(4), np.array([2.0, -3.0])).primal == pytest.approx(
            [2, 0, 0, 3]
        )
    assert len(attempts) == 1


@pytest.mark.parametrize("name", BACKENDS)
def test_an_infeasible_or_unbounded_program_has_no_solution(name):
    one, two = columns(np.array([[1.0]])), columns(np.array([[1.0, -1.0]]))
    assert BACKENDS[name](1).solve(StandardForm(one, 0, np.ones(1), -np.ones(1))) is None
    assert BACKENDS[name](1).solve(StandardForm(two, 0, -np.ones(2), np.ones(1))) is None


@pytest.mark.parametrize("broken", [[DenseSimplex], [DenseSimplex, Highs]])
def test_a_failure_falls_through_to_the_next_back_end(monkeypatch, broken):
    program = LinearProgram(columns(distance_program(2)), 0, np.arange(2), "auto", Budget())
    program.solve(np.ones(4), np.ones(2))
    for backend in broken:
        monkeypatch.setattr(backend, "solve", lambda self, problem: None)
    assert program.solve(np.ones(4), np.array([2.0, -3.0])).primal == pytest.approx([2, 0, 0, 3])


def test_it_is_an_error_when_every_back_end_fails():
    program = LinearProgram(columns(np.eye(1)), 0, np.arange(1), "auto", Budget())
    with pytest.raises(LPFailure):
        program.solve(np.ones(1), -np.ones(1))


@pytest.mark.long
@pytest.mark.parametrize("order", [("highs", "glop"), ("glop", "highs")])
def test_the_two_libraries_that_ship_highs_load_in_either_order(order):
    code = f"""
import openspiel_hsvi as hsvi
for name in {order}:
    assert hsvi.solve("kuhn_poker", moves_per_stage=1, lp_solver=name).converged
assert hsvi.solve("kuhn_poker", "openspiel-lp").converged
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
