import numpy as np
import pytest

from openspiel_hsvi.lp import dense_simplex
from openspiel_hsvi.lp.backend import Columns, StandardForm
from openspiel_hsvi.lp.warm_program import LinearProgram
from openspiel_hsvi.runtime.budget import Budget, OutOfTime


class Counting(Budget):
    def __init__(self, allowed=np.inf):
        super().__init__()
        self.checks, self.allowed = 0, allowed

    def check(self):
        self.checks += 1
        if self.checks > self.allowed:
            raise OutOfTime


def problems(size=15):
    generator = np.random.default_rng(0)
    dense = np.hstack([np.eye(size), -np.eye(size), generator.normal(size=(size, 2 * size))])
    starts, rows = np.arange(4 * size + 1) * size, np.tile(np.arange(size), 4 * size)
    matrix = Columns(starts, rows, dense.T.ravel())
    return [
        StandardForm(matrix, 0, generator.random(4 * size), generator.normal(size=size))
        for _ in range(5)
    ]


def solutions(budget):
    backend = dense_simplex.DenseSimplex(np.arange(15), budget)
    return [[part.tolist() for part in backend.solve(own)[:3]] for own in problems()]


@pytest.mark.parametrize("work", [1, 5000])
def test_pauses_change_no_bit_of_the_solutions(work, monkeypatch):
    unpaused, paused = Counting(), Counting()
    expected = solutions(unpaused)
    monkeypatch.setattr(dense_simplex, "_WORK_PER_PAUSE", work)
    assert solutions(paused) == expected
    assert unpaused.checks == 0
    assert paused.checks > (100 if work == 1 else 10)


@pytest.mark.parametrize("allowed", [3, 20])  # within the inversion, and within the pivots
def test_a_program_that_a_limit_stopped_can_be_solved_again(allowed, monkeypatch):
    monkeypatch.setattr(dense_simplex, "_WORK_PER_PAUSE", 1)
    (matrix, _, costs, rhs, _), budget = problems()[0], Counting(allowed)
    program = LinearProgram(matrix, 0, np.arange(15), "auto", budget)
    with pytest.raises(OutOfTime):
        program.solve(costs, rhs)
    budget.allowed = np.inf
    assert program.solve(costs, rhs).primal.tolist() == solutions(Budget())[0][0]
