import numpy as np
import pytest
from scipy import sparse

from openspiel_hsvi.lp import glop
from openspiel_hsvi.lp.backend import SparseProgram
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import SolverError

# x = -1 and x >= 0, so that GLOP ends without an optimum.
ONE = np.ones(1)
PROGRAM = SparseProgram(ONE, sparse.csr_array([[1.0]]), -ONE, -ONE, 0 * ONE, np.inf * ONE)


@pytest.mark.parametrize(("seconds", "error"), [(100.0, OutOfTime), (1.0, SolverError)])
def test_a_failure_is_blamed_on_the_time_only_if_that_is_up(monkeypatch, seconds, error):
    clock = type("Clock", (), {"perf_counter": iter([0.0, seconds]).__next__})
    monkeypatch.setattr(glop, "time", clock)
    with pytest.raises(error), (budget := Budget()).running(50):
        glop.minimise(PROGRAM, 1e-9, budget)
