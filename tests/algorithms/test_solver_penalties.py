"""The solver classes converge beside a penalty, as `solve` does."""

import pickle

import pytest

import openspiel_hsvi as hsvi

PAYOFFS, VALUE = [[3, -1, 2], [-1, 1, 0.5], [-1e12, 5, 5]], 1 / 3
SOLVERS = [
    hsvi.CFRSolver,
    hsvi.CFRPlusSolver,
    hsvi.DCFRSolver,
    hsvi.PCFRPlusSolver,
    hsvi.DCFRPlusSolver,
    hsvi.PDCFRPlusSolver,
    hsvi.HSVISolver,
]


def stop(progress):
    assert progress.iterations < 10**6


@pytest.mark.parametrize("kind", SOLVERS)
def test_solve_converges(kind):
    result = kind(PAYOFFS, 0.01).solve(callback=stop)
    assert result.converged
    assert result.lower_bound <= VALUE + 1e-10
    assert result.upper_bound >= VALUE


@pytest.mark.parametrize("kind", SOLVERS)
def test_single_iterations_converge_across_a_pickle(kind):
    solver, count = kind(PAYOFFS), 0
    while solver.gap > 0.03:
        solver.evaluate_and_update_policy()
        if (count := count + 1) == 15:
            solver = pickle.loads(pickle.dumps(solver))
        assert count < 10_000
    assert solver.iterations == count
    assert solver.lower_bound - 1e-10 <= VALUE <= solver.upper_bound
    assert hsvi.nash_conv(PAYOFFS, solver.average_policy()) <= solver.gap
