"""Walks and loaders keep to the limits, or refuse with the way out."""

import itertools
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from scipy import sparse

import openspiel_hsvi as hsvi
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import Budget
from tests.support.processes import growth

HANDS = list(itertools.combinations([r + s for r in "23456789TJQKA" for s in "shdc"], 2))
UNIFORM = pyspiel.UniformPolicy()
HEAD = "discount: 0.9\nvalues: reward\nstates: 500\nstart: uniform\n"
DENSE = {
    "u.dpomdp": f"agents: 2\n{HEAD}actions:\n3\n3\nobservations:\n2\n2\n"
    "T: * : uniform\nO: * : uniform\nR: 0 1 : 3 : * : * : 5\nR: 1 1 : 4 : * : * : -5\n",
    "u.pomdp": f"{HEAD}actions: 8\nobservations: 4\nT: * uniform\nO: * uniform\nR: 0 : 3 : * : * 5",
}


def river(pairs=("", "")):
    """A river with one bet left. A player holds the pairs of some ranks, or else any hand."""
    reaches = [int(not own or (a[0] == b[0] and a[0] in own)) for own in pairs for a, b in HANDS]
    return (
        "universal_poker(betting=nolimit,bettingAbstraction=fcpa,numRounds=4,numSuits=4,"
        "numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,firstPlayer=2 1 1 1,stack=300 300,"
        "blind=100 100,potSize=200,boardCards=8c6d3s2h4h,"
        f"handReaches={' '.join(map(str, reaches))})"
    )


@pytest.fixture
def leaking(monkeypatch):
    """The process grows by 30 MB whenever it is measured, and time flies."""
    sizes, ticks = itertools.count(0, 30_000_000), itertools.count()
    monkeypatch.setattr(one_time, "charged_bytes", sizes.__next__)
    clock = type("Clock", (), {"perf_counter": staticmethod(ticks.__next__)})
    monkeypatch.setattr("openspiel_hsvi.runtime.budget.time", clock)


@pytest.mark.parametrize(
    "call",
    [
        lambda game: hsvi.SequenceFormGame(game, memory_limit=0.1),
        lambda game: hsvi.evaluate(game, UNIFORM, factoring=None, memory_limit=0.1),
        lambda game: hsvi.CFRSolver(game, factoring=None, memory_limit=0.1),
        hsvi.to_fog,
        hsvi.to_posg,
        lambda game: open_problem(GameSpec(game)).sequences(Budget()),
    ],
    ids=["form", "evaluate", "solver", "fog", "posg", "no-budget"],
)
def test_a_walk_that_fills_the_memory_is_refused(call, leaking):
    with pytest.raises(hsvi.InputError, match=r"is too large.*(memory_limit|are free)"):
        call("tic_tac_toe")


def test_a_kept_walk_is_not_passed_off_under_a_lower_limit(request):
    assert hsvi.nash_conv("kuhn_poker", UNIFORM, memory_limit=None) == pytest.approx(11 / 12)
    request.getfixturevalue("leaking")
    with pytest.raises(hsvi.InputError, match="too large"):
        hsvi.nash_conv("kuhn_poker", UNIFORM, memory_limit=0.01)


def test_a_table_keeps_to_the_limit_that_its_policy_was_solved_with(request):
    policy = hsvi.solve("leduc_poker", "dcfr+", 1, factoring="built-in", memory_limit=0.2).policy
    request.getfixturevalue("leaking")
    for table in (policy.to_tabular, policy.to_pyspiel, lambda: policy.turn_based_game):
        with pytest.raises(hsvi.InputError, match=r"limit (is|of) 0\.2 GB"):
            table()


@pytest.mark.long
def test_the_strings_of_an_operator_keep_to_the_memory_limit():
    game, message = "liars_dice(dice_sides=9)", "2,359,296 information states to name"
    # One entry costs one string.
    assert hsvi.SequenceFormGame(game, memory_limit=0.3).sequences(0)[1] == ("1", 0)
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.nash_conv(game, {"": {0: 1}}, memory_limit=0.3)


def test_a_table_has_the_rows_of_openspiels_in_their_order():
    game = pyspiel.load_game("liars_dice(dice_sides=3)")
    ours, theirs = hsvi.solve(game, "dcfr+", 1).policy.to_tabular(), policy_lib.TabularPolicy(game)
    assert list(ours.state_lookup.items()) == list(theirs.state_lookup.items())
    assert [state.history() for state in ours.states] == [own.history() for own in theirs.states]


@pytest.mark.parametrize("game", ["leduc_poker", "hsvi_mabc(horizon=3)"])
def test_a_small_game_has_a_sparse_matrix(game):
    assert sparse.issparse(hsvi.SequenceFormGame(game).A)


@pytest.mark.long
def test_a_river_is_measured_by_its_operator():
    """With AA or JJ against QQ and one pot-sized bet, uniform play is as the walk finds it."""
    game = river(("AJ", "Q"))
    form = hsvi.SequenceFormGame(game)
    table = {}
    for player in (0, 1):
        for key, action in form.sequences(player)[1:]:
            table.setdefault(key, {})[action] = 1.0
    table = {key: dict.fromkeys(row, 1 / len(row)) for key, row in table.items()}
    assert not sparse.issparse(form.A)
    walked = hsvi.nash_conv(game, table, factoring=None)
    assert hsvi.nash_conv(game, table) == pytest.approx(walked)


@pytest.mark.long
@pytest.mark.parametrize(
    ("call", "is_refused"),
    [
        ("hsvi.SequenceFormGame(game, memory_limit=0.5).sequences(0)", False),
        ("hsvi.SequenceFormGame(game, memory_limit=0.5, factoring=None)", True),
        ("hsvi.nash_conv(game, {'': {0: 1}}, memory_limit=0.5)", True),
        ("hsvi.solve(game, 'dcfr+', 50, memory_limit=0.5).policy.to_tabular()", True),
        ("hsvi.solve(game, 'lp', memory_limit=0.5)", False),
        ("hsvi.to_fog(game)", True),
    ],
)
def test_a_river_with_full_ranges_is_never_listed(call, is_refused):
    found = growth(f"game = pyspiel.load_game({river()!r})", call)
    assert found.gigabytes < 0.3
    assert bool(found.refusal) == is_refused


@pytest.mark.parametrize("method", ["auto", "hsvi", "lp", "dcfr+"])
@pytest.mark.parametrize("limit", [{"memory_limit": 0.1}, {"time_limit": 1e-3}])
def test_a_matrix_that_is_not_loaded_is_bounded_by_its_range(method, limit):
    payoffs = np.broadcast_to(np.linspace(2, 5, 1500), (1500, 1500))
    result = hsvi.solve(payoffs, method, **limit)
    assert (result.lower_bound, result.upper_bound, result.stop_reason) == (2, 5, *limit)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", ("1," * 999 + "1\n") * 1000),
        ("m.nfg", 'NFG 1 R "" { "a" "b" } { 1000 1000 }' + " 1 -1" * 10**6),
        *DENSE.items(),
    ],
    ids=lambda value: value[:8],
)
def test_a_file_is_refused_before_it_fills_the_memory(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(hsvi.InputError, match=r"too large: its \w+ ha(s|ve) [\d,]+ "):
        hsvi.CFRSolver(path, memory_limit=0.02)


@pytest.mark.long
@pytest.mark.parametrize("gigabytes", [0.1, 0.4])
@pytest.mark.parametrize("given", ["matrix", "rows"])
def test_a_large_matrix_keeps_to_the_memory_limit(given, gigabytes):
    setup = "matrix = np.random.default_rng(0).random((2000, 2000)); rows = matrix.tolist()"
    found = growth(setup, f"hsvi.solve({given}, time_limit=5, memory_limit={gigabytes})")
    assert found.gigabytes < gigabytes + 0.1
    assert found.bounds[0] < 0.5 < found.bounds[1]


@pytest.mark.long
@pytest.mark.parametrize(("method", "gigabytes"), [("hsvi", 0.7), ("dcfr+", 1.3)])
@pytest.mark.parametrize("name", DENSE)
def test_a_dense_model_keeps_to_the_memory_limit(tmp_path, name, method, gigabytes):
    (path := tmp_path / name).write_text(DENSE[name])
    call = (
        f"hsvi.solve({str(path)!r}, {method!r}, horizon=3, time_limit=8, memory_limit={gigabytes})"
    )
    found = growth("", call)
    assert found.gigabytes < 1.2 * gigabytes
    assert found.bounds[0] <= found.bounds[1]


def test_a_solver_is_not_held_to_its_limit_once_it_is_built(request):
    solver = hsvi.CFRPlusSolver("leduc_poker", 0.5, factoring="built-in", memory_limit=0.1)
    request.getfixturevalue("leaking")
    assert pickle.loads(pickle.dumps(solver)).solve().converged
