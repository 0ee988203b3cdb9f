import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linprog

from openspiel_hsvi.lp.minimax import maximiser, new_minimax, set_option, solve_minimax
from openspiel_hsvi.runtime.arrays import offsets
from openspiel_hsvi.runtime.compiled import kernel


@kernel
def solve_one_by_one(starts, belief, options, fuel, plan, weights):
    game, value = new_minimax(starts, belief, len(options)), 0.0
    for index in range(len(options)):
        set_option(game, index, options[index])
        value = solve_minimax(game, index + 1, fuel, plan)
    maximiser(game, weights)
    return value


@given(st.integers(0, 10_000), st.sampled_from([np.inf, 100.0]))
def test_both_strategies_are_feasible_and_with_enough_fuel_optimal(seed, fuel):
    generator = np.random.default_rng(seed)
    counts = generator.integers(1, 5, generator.integers(1, 8))
    starts, belief = offsets(counts), generator.dirichlet(np.full(len(counts), 0.3))
    options = generator.integers(-2, 3, (generator.integers(1, 25), starts[-1])).astype(float)
    plan, weights = np.empty(starts[-1]), np.empty(len(options))
    value = solve_one_by_one(starts, belief, options, np.full(1, fuel), plan, weights)
    assert min(plan.min(), weights.min()) >= 0
    assert np.add.reduceat(plan, starts[:-1]) == pytest.approx(belief, abs=1e-15)
    assert weights.sum() == pytest.approx(1, abs=1e-15)
    if fuel == np.inf:
        best = linprog(
            c=np.append(0 * plan, 1),
            A_ub=np.column_stack([options, -np.ones(len(options))]),
            b_ub=np.zeros(len(options)),
            A_eq=np.column_stack([np.repeat(np.eye(len(counts)), counts, axis=1), 0 * belief]),
            b_eq=belief,
            bounds=[(0, None)] * len(plan) + [(None, None)],
        ).fun
        earned = belief @ np.minimum.reduceat(weights @ options, starts[:-1])
        assert [value, (options @ plan).max(), earned] == pytest.approx([best] * 3, abs=1e-6)
        assert (options @ plan).max() - earned < 1e-10
