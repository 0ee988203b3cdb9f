import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.beliefs import (
    erasure as erasure_module,
    initial_bounds,
    pomdp as pomdp_bounds,
    sawtooth,
    sheets,
)
from openspiel_hsvi.runtime.budget import Budget
from tests.support.models import GAMES, corpus
from tests.support.one_sided import random_pomdp
from tests.support.rocks import rocks


def relaxed(model, **options):
    solver = hsvi.HSVISolver(model, **options)
    solver._search._search.bounds.relax()
    return solver, solver._search._search.bounds._relaxed


@pytest.mark.long
@pytest.mark.parametrize("num_bytes", [1e7, 2e3], ids=["roomy", "full"])
@pytest.mark.parametrize(
    "options", [{}, {"slip": 0.2}, {"start": "0.5 0.25 0.25 0"}], ids=["plain", "slip", "opening"]
)
@pytest.mark.parametrize("seed", range(2))
def test_the_bounds_stay_around_those_of_the_sawtooth_alone(
    tmp_path, monkeypatch, seed, options, num_bytes
):
    monkeypatch.setattr(pomdp_bounds, "_PATIENCE", np.inf)
    monkeypatch.setattr(erasure_module, "_TABLE_BYTES", num_bytes)
    (path := tmp_path / "rocks.pomdpx").write_text(rocks(seed, **options))
    plain, (solver, erasure) = hsvi.solve(path, epsilon=0.01), relaxed(path, epsilon=0.01)
    assert erasure is not None
    result = solver.solve()
    assert plain.converged
    assert result.converged
    assert max(plain.lower_bound, result.lower_bound) <= min(plain.upper_bound, result.upper_bound)


def test_the_relaxed_agent_learns_the_truth_or_nothing():
    # It looks at a coin, or calls it once for 1 or -1. A look that errs with 0.1 tells with 0.8.
    moves, sights = np.zeros((3, 3, 3)), np.full((3, 3, 2), 0.5)
    moves[:, 0], moves[:, 1:, 2], sights[0, :2] = np.eye(3), 1, [[0.9, 0.1], [0.1, 0.9]]
    model = hsvi.POMDP(moves, sights, [[0, 1, -1], [0, -1, 1], [0, 0, 0]], [0.5, 0.5, 0], 0.9)
    solver, erasure = relaxed(model)
    q_upper = np.full(3, np.inf)
    erasure.tighten(solver._search._graph.root, erasure.root, q_upper, np.zeros((3, 2)))
    assert q_upper == pytest.approx([0.9 * 0.8 / (1 - 0.9 * 0.2), 0, 0], abs=1e-6)


def test_a_model_whose_hidden_part_moves_by_chance_has_no_erasure_bound():
    assert relaxed(GAMES / "ford.pomdpx")[1] is None


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_a_head_start_leads_to_the_same_first_bounds(seed):
    model = random_pomdp(seed, discount=0.9)
    plain = hsvi.HSVISolver(model)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(initial_bounds, "_LARGE_SWEEP", -1)
        other = hsvi.HSVISolver(model)
    assert other.lower_bound == pytest.approx(plain.lower_bound, abs=1e-4)
    assert other.upper_bound == pytest.approx(plain.upper_bound, abs=1e-4)


def test_tables_that_are_packed_as_they_grow_give_the_same_run(tmp_path, monkeypatch):
    (path := tmp_path / "rocks.pomdpx").write_text(rocks(0, count=3))
    plain = hsvi.solve(path, epsilon=0.5)
    monkeypatch.setattr(sheets, "_MANY_NUMBERS", 0)
    monkeypatch.setattr(sawtooth, "_MANY_ENTRIES", 7)
    packed = hsvi.solve(path, epsilon=0.5)
    assert (packed.lower_bound, packed.upper_bound) == (plain.lower_bound, plain.upper_bound)


@pytest.mark.parametrize("horizon", [None, 10])
def test_a_search_that_adds_vectors_only_on_the_way_up_converges(monkeypatch, horizon):
    monkeypatch.setattr(pomdp_bounds, "_LONG", 0)
    result = hsvi.solve(GAMES / "tiger.pomdp", horizon=horizon, discount=horizon and 1)
    assert result.converged
    value = 9.438168 if horizon else 19.371368
    assert result.lower_bound - 1e-6 <= value <= result.upper_bound + 1e-6


def test_an_outgrown_sheet_is_freed_without_harm_to_the_others():
    grown, height = sheets.no_sheets(3), 5000
    for column in range(40):
        for stage in range(3):
            grown = sheets.with_column(grown, stage, height, Budget())
            first, _, count, room, _ = grown.shapes[stage]
            grown.numbers[first + count : first + height * room : room] = 100 * stage + column + 1
            grown.shapes[stage, sheets.COUNT] += 1
    kept = sheets.snapshot(grown).numbers[1:].reshape(3, height, 40)
    assert (kept == 100 * np.arange(3)[:, None, None] + np.arange(1, 41)).all()


@pytest.mark.long
def test_rock_sample_overlaps_sarsop_and_resumes(tmp_path):
    path, file = corpus("RockSample_7_8.pomdpx.gz", "pomdpx"), tmp_path / "run.json"
    result = hsvi.solve(path, epsilon=1.5, checkpoint=file)
    assert result.converged
    assert max(21.1251, result.lower_bound) <= min(24.5394, result.upper_bound)
    resumed = hsvi.solve(path, epsilon=0.95 * result.gap, checkpoint=file)
    assert resumed.history[0].gap == result.gap
    assert resumed.converged
