"""Every kind of game converges on every back end, and the one that was asked for does the work."""

import collections
import functools

import numpy as np
import pytest
from scipy import sparse

import openspiel_hsvi as hsvi
from openspiel_hsvi.lp import glop, highs, sparse_program, warm_program
from openspiel_hsvi.lp.backend import Columns, SparseProgram, StandardForm
from openspiel_hsvi.lp.dense_simplex import DenseSimplex
from openspiel_hsvi.lp.sparse_simplex import SparseSimplex
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import SolverError
from tests.support import models, one_sided, oracles
from tests.support.factored import random_factored

SOLVERS = ["auto", "highs", "glop"]


@pytest.fixture
def work(monkeypatch):
    """For each back end, the rows of the programs that it solved. No back end may fail."""
    rows = collections.defaultdict(list)

    def watch(owner, attribute, name, size):
        solve = getattr(owner, attribute)

        def watched(*arguments):
            try:
                solution = solve(*arguments)
            except (sparse_program.Infeasible, sparse_program.Unbounded):
                raise  # These are answers.
            except SolverError as error:
                pytest.fail(f"{name} failed: {error}")
            assert solution is not None, f"{name} failed"
            rows[name].append(size(*arguments))
            return solution

        monkeypatch.setattr(owner, attribute, watched)

    watch(DenseSimplex, "solve", "simplex", lambda _, problem: len(problem.rhs))
    watch(SparseSimplex, "solve", "sparse", lambda _, problem: len(problem.rhs))
    watch(highs.Highs, "solve", "highs", lambda _, problem: len(problem.rhs))
    for name, library in [("highs", highs), ("glop", glop)]:
        watch(library, "minimise", name, lambda own, *_: len(own.least))
    return rows


def at_most(iterations):
    """A callback that turns a search that makes no progress into a failure."""

    def callback(progress):
        assert progress.iterations <= iterations

    return callback


def by_openspiel(game, **options):
    lower = hsvi.solve(game, "openspiel-lp", **options).lower_bound
    return game, options, lower


def factored():
    game, factoring = random_factored(1, hidden=True, depth=2)
    return game, {"factoring": factoring}, by_openspiel(game)[2]


def fog():
    game = models.random_fog(3)
    return game, {"factoring": None}, oracles.fog_value(game)


def pomdp():
    game = hsvi.read_model(models.GAMES / "tiger.pomdp")
    return game, {"horizon": 3}, one_sided.pomdp_value(game, 3)


def endless():
    """The same matrix game for ever, with private signals that mean nothing."""
    payoffs = np.array([[2.0, -1.0], [-1.0, 1.0]])
    game = hsvi.POSG(np.ones((1, 2, 2, 1)), np.full((2, 2, 1, 2, 2), 0.25), [payoffs], [1], 0.5)
    return game, {"factoring": None}, 2 * models.matrix_value(payoffs)


# Each gives a game, its options, and its value.
KINDS = {
    "tree": lambda: ("kuhn_poker", {"moves_per_stage": 1}, -1 / 18),
    "factored": factored,
    "posg": lambda: by_openspiel("hsvi_mabc(horizon=3)"),
    "fog": fog,
    "endless": endless,
    "one-sided": lambda: by_openspiel(one_sided.random_one_sided(5), horizon=2),
    "pomdp": pomdp,
}


@functools.cache
def case(kind):
    return KINDS[kind]()


def assert_solved(result, value):
    assert result.converged
    assert result.lower_bound - 1e-6 <= value <= result.upper_bound + 1e-6


@pytest.mark.long
@pytest.mark.parametrize("solver", ["highs", "glop"])
@pytest.mark.parametrize("kind", KINDS)
def test_hsvi_converges_on_the_library_that_was_asked_for(kind, solver, work):
    game, options, value = case(kind)
    assert_solved(hsvi.solve(game, lp_solver=solver, callback=at_most(100), **options), value)
    assert set(work) == {solver}


@pytest.mark.long
@pytest.mark.parametrize("worker", ["simplex", "sparse", "highs"])
@pytest.mark.parametrize("kind", ["tree", "factored", "posg", "fog", "endless"])
def test_the_default_converges_on_each_of_its_back_ends(kind, worker, work, monkeypatch):
    monkeypatch.setattr(warm_program, "MAX_DENSE_ROWS", 1200 if worker == "simplex" else 0)
    monkeypatch.setattr(warm_program, "MAX_SPARSE_ROWS", 1200 if worker == "sparse" else 0)
    game, options, value = case(kind)
    assert_solved(hsvi.solve(game, callback=at_most(100), **options), value)
    assert set(work) == {worker}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_markov_game_converges_and_needs_no_library(solver, work):
    game, factoring = random_factored(2, hidden=False, depth=2)
    assert_solved(hsvi.solve(game, factoring=factoring, lp_solver=solver), by_openspiel(game)[2])
    assert not work


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_published_hsvi_converges(solver, work):
    game, _, value = by_openspiel("hsvi_mabc(horizon=2)")
    result = hsvi.solve(game, "omg-hsvi", 0.01, lp_solver=solver, callback=at_most(100))
    assert_solved(result, value)
    assert set(work) == {"simplex" if solver == "auto" else solver}


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["tree", "posg", "fog", "one-sided", "pomdp"])
def test_the_sequence_form_is_solved_at_the_first_attempt(kind, solver, work):
    game, options, value = case(kind)
    assert_solved(hsvi.solve(game, "lp", lp_solver=solver, **options), value)
    assert {name: len(rows) for name, rows in work.items()} == {solver.replace("auto", "highs"): 1}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_convex_game_is_solved(solver, work):
    game = hsvi.with_outcome_uncertainty("kuhn_poker", lambda *_: [[1, 0], [0, 1], [0.5, 0.5]])
    assert_solved(hsvi.solve(game, "lp", lp_solver=solver), -1 / 18)
    assert work[solver.replace("auto", "highs")]


def many_signals(signals):
    """Two steps, with a public signal of many values and a private one of two."""
    generator, size = np.random.default_rng(0), 2 * signals
    moves = np.broadcast_to(generator.dirichlet(np.ones(size), (2, 2)), (size, 2, 2, size))
    a, b, s, y, z = np.indices((2, 2, size, 2, 2)).reshape(5, -1)
    odds = np.where(y == s % 2, 0.7, 0.3) * np.where(z == s % 2, 0.6, 0.4)
    seen = sparse.coo_array((odds, (a, b, s, s // 2 * 2 + y, s // 2 * 2 + z)), (2, 2, *[size] * 3))
    return hsvi.POSG(moves, seen, generator.integers(-5, 6, (size, 2, 2)), np.eye(size)[0])


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stage_too_large_for_the_dense_simplex_method_converges(solver, work):
    game = many_signals(310)
    result = hsvi.solve(game, epsilon=0.1, horizon=2, lp_solver=solver, callback=at_most(30))
    assert max(work[solver.replace("auto", "sparse")]) > 1200
    assert_solved(result, hsvi.solve(game, "lp", horizon=2).lower_bound)


@pytest.mark.parametrize("backend", [highs.Highs(1, Budget()), glop.Glop(Budget())])
def test_entries_in_one_place_add_up(backend):
    matrix = Columns(np.array([0, 2]), np.array([0, 0]), np.array([1.0, 3.0]))
    assert backend.solve(StandardForm(matrix, 0, np.ones(1), np.array([2.0]))).primal == [0.5]


def test_a_column_that_highs_refuses_is_a_failure_and_is_not_left_out():
    backend, first = highs.Highs(1, Budget()), Columns(np.arange(2), np.zeros(1, int), np.ones(1))
    assert backend.solve(StandardForm(first, 0, np.ones(1), np.ones(1))).primal == [1]
    both = first.joined(first._replace(values=np.array([1e30])))
    assert backend.solve(StandardForm(both, 0, np.ones(1), np.ones(1))) is None
    assert backend.solve(StandardForm(first, 0, np.ones(1), np.full(1, 2.0))).primal == [2]


@pytest.mark.parametrize("solver", ["highs", "glop"])
def test_a_program_that_a_library_refuses_is_an_error(solver):
    one = np.ones(1)
    refused = SparseProgram(one, sparse.csr_array([[np.inf]]), one, one, 0 * one, np.inf * one)
    with pytest.raises(SolverError, match=r"HiGHS refused|GLOP ended"):
        sparse_program.minimise(refused, solver, Budget())


@pytest.mark.parametrize("is_beyond", [lambda problem: True, lambda problem: problem.rhs.size < 9])
@pytest.mark.parametrize("method", ["hsvi", "omg-hsvi"])
def test_a_search_whose_programs_keep_failing_stalls_with_true_bounds(
    method, is_beyond, monkeypatch
):
    game, _, value = case("posg")
    for backend in (DenseSimplex, highs.Highs, glop.Glop):

        def solve(self, problem, solve=backend.solve):
            return None if is_beyond(problem) else solve(self, problem)

        monkeypatch.setattr(backend, "solve", solve)
    result = hsvi.solve(game, method, callback=at_most(100))
    assert result.stop_reason == "stalled"
    assert result.lower_bound <= value <= result.upper_bound
