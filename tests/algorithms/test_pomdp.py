import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import COUNT
from tests.support.models import GAMES, corpus
from tests.support.one_sided import pomdp_value, random_pomdp, simulate

seeds = st.integers(0, 10_000)

# SARSOP's bounds, to the digits that it prints, and the gap to reach here.
SARSOP = {
    "tiger.pomdp": (19.3711, 19.3721, 1e-3),
    "tiger.numeric.pomdp": (19.3711, 19.3721, 1e-3),
    "tiger.symbolic.pomdp": (19.3711, 19.3721, 1e-3),
    "1d.pomdp": (1.26034, 1.26133, 1e-3),
    "parr95.95.pomdp": (7.20012, 7.20104, 1e-3),
    "shuttle_95.POMDP": (32.8890, 32.8897, 1e-3),
    "4x3.POMDP": (1.88988, 1.89085, 1e-3),
    "heavenhell.pomdp": (8.64099, 8.64188, 1e-3),
    "network.pomdp": (293.185, 295.787, 5),
    "Hallway.pomdp": (0.9819, 1.2160, 0.35),
    "Hallway2.pomdp": (0.3165, 0.9185, 0.75),
    "TagAvoid.pomdp": (-6.3190, -1.4689, 8),
}


@pytest.mark.parametrize("name", SARSOP)
def test_the_bounds_overlap_sarsop(name):
    lower, upper, epsilon = SARSOP[name]
    result = hsvi.solve(corpus(name, "pomdp"), epsilon=epsilon)
    assert result.converged
    assert max(lower, result.lower_bound) <= min(upper, result.upper_bound)


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({}, 19.371368),
        ({"discount": 1, "horizon": 2}, -2),
        ({"discount": 1, "horizon": 3}, 2.72),
        ({"discount": 1, "horizon": 10}, 9.438168),
    ],
)
def test_tiger_has_its_known_values(options, value):
    result = hsvi.solve(GAMES / "tiger.pomdp", epsilon=1e-7, **options)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((value, value), abs=1e-6)


def test_no_lp_is_solved(monkeypatch):
    from openspiel_hsvi.algorithms.hsvi.beliefs import one_sided as game_bounds
    from openspiel_hsvi.lp.warm_program import LinearProgram

    monkeypatch.delattr(LinearProgram, "solve")
    monkeypatch.delattr(game_bounds, "back_up_one_sided")
    assert hsvi.solve(GAMES / "tiger.pomdp").converged


@given(seeds, st.integers(1, 4), st.sampled_from(["reward", "cost"]))
def test_the_bounds_close_on_the_value_by_brute_force(seed, horizon, values):
    model = random_pomdp(seed, values=values)
    result = hsvi.solve(model, epsilon=1e-7, horizon=horizon)
    assert result.converged
    assert result.objective == values
    assert result.lower_bound <= pomdp_value(model, horizon) <= result.upper_bound
    assert result.lower_bound <= pomdp_value(model, horizon, result.policy) <= result.upper_bound


@settings(max_examples=25)
@given(seeds)
def test_without_a_horizon_the_policy_earns_the_lower_bound_at_every_moment(seed):
    model, tail = random_pomdp(seed, discount=0.25), 2 * 0.25**4 / 0.75
    solver, best = hsvi.HSVISolver(model), pomdp_value(model, 4)
    for _ in range(4):
        assert solver.lower_bound <= pomdp_value(model, 4, solver.current_policy()) + tail
        assert best - tail <= solver.upper_bound
        solver.evaluate_and_update_policy()


@settings(max_examples=15)
@given(seeds)
def test_the_sawtooth_and_the_hull_agree(seed):
    model = random_pomdp(seed, discount=0.7)
    results = [hsvi.solve(model, method, epsilon=0.01) for method in ("hsvi", "br-isg-hsvi")]
    assert all(result.converged for result in results)
    assert max(r.lower_bound for r in results) <= min(r.upper_bound for r in results)


def test_the_first_bounds_are_blind_and_fast_informed():
    # Listening for ever costs 1 a step. Told the last state, the agent can open a door safely after
    # each listen, and after each opening it must listen again.
    solver = hsvi.HSVISolver(GAMES / "tiger.pomdp")
    assert solver.lower_bound == pytest.approx(-1 / 0.05, abs=1e-3)
    assert solver.upper_bound == pytest.approx((-1 + 0.95 * 10) / (1 - 0.95**2), abs=1e-3)


def test_in_simulation_the_policy_earns_the_lower_bound():
    result = hsvi.solve(corpus("4x3.POMDP", "pomdp"), epsilon=0.01)
    mean, error = simulate(result.policy.game, (result.policy, None), 80, 100, seed=0)
    assert result.lower_bound - 4 * error <= mean <= result.upper_bound + 4 * error
    assert error < 0.15


def test_both_bounds_are_pruned():
    solver = hsvi.HSVISolver(GAMES / "tiger.pomdp")
    solver.solve()
    bounds = solver._run.method._search.bounds
    assert len(bounds.lower.controller) > 500
    assert bounds.lower.alphas.sheets.shapes[:, COUNT].sum() < 100
    assert bounds._saw.sheets.shapes[:, COUNT].sum() < 150


def test_a_large_sparse_pomdp_is_solved_in_little_memory():
    # A ring, on which the agent starts in one of two cells and sees where it is.
    size = 20_000
    cells = np.arange(size)
    states, actions = np.tile(cells, 2), np.repeat([0, 1], size)
    moves = sparse.coo_array((np.ones(2 * size), (states, actions, (states + 1) % size)))
    seen = sparse.coo_array((np.ones(2 * size), (actions, states, states)))
    start = (cells < 2) / 2
    model = hsvi.POMDP(moves, seen, np.eye(2)[cells % 2], start, 0.9)
    result = hsvi.solve(model, epsilon=1e-4, memory_limit=0.5)
    assert result.converged
    assert result.lower_bound == pytest.approx(0.5 + 0.9 / 0.1, abs=1e-4)
