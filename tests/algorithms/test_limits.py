"""Limits hold inside one expansion, one walk and one LP. The clock counts the game's moves."""

import numpy as np
import pyspiel
import pytest
from scipy import sparse

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.markov import backup as markov
from openspiel_hsvi.lp import glop, highs, sparse_program
from openspiel_hsvi.lp.backend import SparseProgram
from openspiel_hsvi.runtime import budget
from tests.support.models import matrix_value
from tests.support.tree_game import Node, TreeGame, TreeState, chance, end, joint, move


class ByNode(hsvi.Factoring):
    def key(self, state):
        return id(state.node)


@pytest.fixture
def moves(monkeypatch):
    """The moves that have been applied. Each takes 20 ms."""
    applied, enter = [], TreeState._enter
    monkeypatch.setattr(TreeState, "_enter", lambda *own: applied.append(enter(*own)))
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: 0.02 * len(applied))})
    monkeypatch.setattr(budget, "time", clock)
    return applied


def endless_deal():
    """After player 0's move, chance moves for ever."""
    node = Node(-1, chances=(1.0,))
    object.__setattr__(node, "children", (node,))
    return move(0, "", node)


GAMES = {
    "joint actions": lambda: joint(("a", "b"), [[end(1)] * 60] * 60),
    "wide chance": lambda: move(0, "", chance(*[(1 / 4096, end(1))] * 4096)),
    "endless deal": endless_deal,
}


@pytest.mark.long
@pytest.mark.parametrize("factoring", [ByNode(), None])
@pytest.mark.parametrize("seconds", [1, 45])  # within the first probes, and after them
@pytest.mark.parametrize("name", GAMES)
def test_a_time_limit_holds_within_one_move(name, seconds, factoring, moves):
    game = TreeGame(GAMES[name](), simultaneous=name == "joint actions", limit=2)
    result = hsvi.solve(game, time_limit=seconds, factoring=factoring)
    assert result.stop_reason == "time_limit"
    assert 0.02 * len(moves) <= seconds + 0.1


def test_the_rolls_of_very_many_dice_are_not_counted(ticking_clock):
    result = hsvi.solve(pyspiel.load_game("liars_dice(numdice=1000000)"), time_limit=0.01)
    assert (result.stop_reason, result.lower_bound, result.upper_bound) == ("time_limit", -1, 1)


def matrix_game(payoffs):
    matrix = [[end(payoff) for payoff in row] for row in payoffs.tolist()]
    return TreeGame(joint(("a", "b"), matrix), simultaneous=True, limit=10)


@pytest.mark.long
def test_pauses_change_no_bit_of_a_markov_backup(monkeypatch):
    payoffs = np.random.default_rng(0).normal(size=(24, 20))
    monkeypatch.setattr(markov, "PAUSING_ACTIONS", 2)
    expected = hsvi.solve(matrix_game(payoffs), factoring=ByNode())
    assert expected.lower_bound == pytest.approx(matrix_value(payoffs))

    calls, back_up = [], markov._back_up
    monkeypatch.setattr(markov, "_back_up", lambda *own: calls.append(0) or back_up(*own))
    for name, value in {"_WORK_PER_PAUSE": 0, "_PIVOTS_PER_PAUSE": 2}.items():
        monkeypatch.setattr(markov, name, value)
    result = hsvi.solve(matrix_game(payoffs), factoring=ByNode())
    assert (result.lower_bound, result.upper_bound) == (expected.lower_bound, expected.upper_bound)
    assert len(calls) > 8

    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: len(calls))})
    monkeypatch.setattr(budget, "time", clock)
    calls.clear()
    result = hsvi.solve(matrix_game(payoffs), time_limit=3.5, factoring=ByNode())
    assert (result.stop_reason, len(calls)) == ("time_limit", 5)
    assert result.lower_bound <= matrix_value(payoffs) <= result.upper_bound


class Crowded(budget.Budget):
    """Its memory runs out at the third look, which is the first from within a library."""

    looks = 0

    def check(self):
        self.looks += 1
        if self.looks == 3:
            raise budget.OutOfMemory


@pytest.mark.parametrize("solver", ["highs", "glop"])
def test_a_library_is_stopped_within_one_solve(solver, monkeypatch):
    monkeypatch.setattr(glop, "_SECONDS_PER_LOOK", 0)
    matrix, ones = sparse.csr_array(np.random.default_rng(0).random((300, 300))), np.ones(300)
    assert matrix.nnz > highs.WATCHED_ENTRIES
    program = SparseProgram(ones, matrix, ones, np.inf * ones, 0 * ones, np.inf * ones)
    with pytest.raises(budget.OutOfMemory):
        sparse_program.minimise(program, solver, Crowded())


def test_bulk_work_that_cannot_end_in_time_is_not_begun(moves):
    own = budget.Budget()
    with own.running(1.0):
        own.afford(1e9)
        with pytest.raises(budget.OutOfTime):
            own.afford(3e9)
    own.afford(3e9)


@pytest.mark.parametrize("values", ["reward", "cost"])
def test_a_model_whose_tables_do_not_fit_has_the_bounds_of_any_play(values):
    rewards = np.random.default_rng(0).uniform(1, 2, (1, 600, 600))
    game = hsvi.POSG(
        np.ones((1, 600, 600, 1)), np.ones((600, 600, 1, 1, 1)), rewards, [1], values=values
    )
    result = hsvi.solve(game, horizon=3, memory_limit=0.01)
    assert (result.stop_reason, result.objective) == ("memory_limit", values)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((0, 6), abs=1e-3)
    assert result.policy.decision(0, [])[game.action_names[0][0]] == 1 / 600
