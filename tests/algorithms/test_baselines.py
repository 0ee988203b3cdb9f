"""The sequence-form LP, trembles, and the CFR family."""

import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given, strategies as st
from open_spiel.python.algorithms import discounted_cfr

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.lp import glop, highs, sparse_program
from tests.support import games, models, oracles
from tests.support.convex import with_attempts
from tests.support.tree_game import TreeGame, end, move

METHODS = "lp", "cfr", "cfr+", "dcfr", "pcfr+"
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("lp_solver", ["highs", "glop"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("leduc_poker", games.LEDUC_VALUE),
        ("liars_dice(dice_sides=4)", 0.0625),
        (games.GOOFSPIEL_4, 0),
        (games.PHANTOM, 0),
    ],
)
def test_one_lp_gives_the_known_value_and_both_strategies(name, value, lp_solver):
    result = hsvi.solve(name, "lp", 1e-9, lp_solver=lp_solver)
    assert (result.method, result.iterations, result.converged) == ("lp", 1, True)
    assert result.lower_bound == pytest.approx(value, abs=1e-9)
    oracles.assert_certified(name, result)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("adversarial_tiger(horizon=4)", -0.750078),
        ("mabc(horizon=5)", 0.122927),
        ("recycling(horizon=4)", 0.359619),
    ],
)
def test_the_lp_gives_the_known_values_of_posgs(name, value):
    assert hsvi.solve(f"hsvi_{name}", "lp", 1e-8).upper_bound == pytest.approx(value, abs=1e-6)


@given(seeds, st.booleans(), st.sampled_from(METHODS))
def test_random_games_are_certified(seed, simultaneous, method):
    game = games.random_game(seed, simultaneous, depth=4)
    result = hsvi.solve(game, method, 1e-8 if method == "lp" else 1e-2)
    assert result.converged
    oracle = oracles.BestResponse(hsvi.with_full_recall(game))
    oracle.assert_achieves(result.policy, result.lower_bound, result.upper_bound)


@given(seeds, st.sampled_from(METHODS), st.sampled_from(["reward", "cost"]))
def test_random_posgs_are_certified(seed, method, values):
    model = models.random_posg(seed, values=values)
    result = hsvi.solve(model, method, 1e-2, horizon=3)
    assert (result.converged, result.objective) == (True, values)
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 3)


@pytest.mark.parametrize("seed", range(10))
def test_the_lp_gives_the_value_of_a_fog(seed):
    fog = models.random_fog(seed)
    assert hsvi.solve(fog, "lp", 1e-8).lower_bound == pytest.approx(
        oracles.fog_value(fog), abs=1e-7
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("path", ["games/tiger.pomdp", "games/five.yard"])
def test_one_sided_games_are_taken_with_a_horizon(path, method):
    result = hsvi.solve(path, method, 0.05, horizon=2)
    assert result.converged
    oracles.assert_certified(result.policy.game, result)
    with pytest.raises(hsvi.InputError, match="Give a horizon"):
        hsvi.solve(path, method)


@pytest.mark.parametrize("method", ["lp", "cfr+"])
def test_a_model_that_is_too_large_is_refused(method):
    with pytest.raises(hsvi.InputError, match="too large"):
        hsvi.solve("hsvi_mabc(horizon=20)", method, max_histories=10_000)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_lp_does_not_mind_the_scale(scale):
    result = hsvi.solve(TreeGame(games.bluff(scale)), "lp", 1e-9 * scale)
    assert result.converged
    assert result.lower_bound <= scale / 3 <= result.upper_bound


def test_folding_removes_the_suits_of_leduc(monkeypatch):
    sizes, minimise = [], sparse_program.minimise
    monkeypatch.setattr(
        sparse_program, "minimise", lambda p, *a: sizes.append(p.matrix.shape) or minimise(p, *a)
    )
    hsvi.solve("leduc_poker", "lp")
    form = hsvi.SequenceFormGame("leduc_poker(suit_isomorphism=True)")
    assert sizes[0][0] <= form.A.shape[1] + form.E.shape[0]


def test_a_wrong_folding_is_caught_by_the_bounds(monkeypatch):
    def collide(program, budget):
        columns = np.arange(len(program.costs), dtype=np.uint64)
        columns[1:3] = 1
        return np.arange(len(program.least), dtype=np.uint64), columns

    monkeypatch.setattr(sparse_program, "_stable_colours", collide)
    result = hsvi.solve(TreeGame(games.bluff()), "lp", 1e-9)
    assert result.converged
    assert result.history[1].gap > 0.01


def test_a_failure_of_the_lp_solvers_is_an_error(monkeypatch, capsys):
    def fail(program, tolerance, budget):
        raise hsvi.SolverError("it ended with the status 'Unknown'")

    monkeypatch.setattr(highs, "minimise", fail)
    assert hsvi.solve("kuhn_poker", "lp").converged
    monkeypatch.setattr(glop, "minimise", fail)
    with pytest.raises(hsvi.SolverError, match="was not solved: it ended with the status"):
        hsvi.solve("kuhn_poker", "lp")
    with pytest.raises(SystemExit, match="3"):
        main(["solve", "kuhn_poker", "--method", "lp"])
    assert "was not solved" in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.parametrize("method", ["lp", "cfr"])
def test_a_time_limit_leaves_a_certificate(method):
    result = hsvi.solve("hsvi_adversarial_tiger(horizon=6)", method, 1e-12, time_limit=1)
    assert result.stop_reason == "time_limit"
    assert hsvi.nash_conv(result.policy.game, result.policy) <= result.gap


@given(seeds, st.sampled_from([0.01, 0.3, 1.0]))
def test_trembles_give_the_value_of_the_explicit_perturbed_game(seed, tremble):
    game = games.random_game(seed, depth=3)
    explicit = TreeGame(
        with_attempts(game.root, lambda n: (1 - tremble) * np.eye(n) + tremble / n), rewards=True
    )
    result, peer = hsvi.solve(game, "lp", 1e-8, tremble=tremble), hsvi.solve(explicit, epsilon=1e-7)
    assert (result.converged, result.tremble) == (True, tremble)
    assert max(result.lower_bound, peer.lower_bound) <= min(result.upper_bound, peer.upper_bound)
    for state in filter(pyspiel.State.is_player_node, oracles.all_states(game)):
        chances = result.policy.action_probabilities(state).values()
        assert min(chances) >= tremble / len(chances) - 1e-15


def test_trembles_punish_a_mistake_off_the_equilibrium_path():
    game = TreeGame(move(0, "", end(0), move(1, "", end(-1), end(-2), end(-1))))
    policy = hsvi.solve(game, "lp", tremble=0.003).policy
    assert policy.action_probabilities(game.new_initial_state().child(1))[1] == pytest.approx(0.998)


def test_a_tremble_is_announced_and_checked(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["solve", games.GOOFSPIEL_3, "--method", "lp", "--tremble", "0.01"])
    assert "the perturbed game" in capsys.readouterr().out
    with pytest.raises(hsvi.InputError, match="Use the method lp"):
        hsvi.solve("kuhn_poker", tremble=0.01)
    for tremble in (0, 1.5, "0.1"):
        with pytest.raises(hsvi.InputError, match="tremble"):
            hsvi.solve("kuhn_poker", "lp", tremble=tremble)
    with pytest.raises(hsvi.InputError, match="unperturbed"):
        hsvi.cross_check("kuhn_poker", hsvi.solve("kuhn_poker", "lp", tremble=0.1))


def largest_difference(game, one, other):
    states = oracles.BestResponse(game).states.values()
    pairs = ((one.action_probabilities(s), other.action_probabilities(s)) for s in states)
    return max(abs(ours[action] - theirs[action]) for ours, theirs in pairs for action in ours)


@pytest.mark.parametrize(("name", "count"), [("kuhn_poker", 300), ("leduc_poker", 20)])
@pytest.mark.parametrize("kind", ["CFRSolver", "CFRPlusSolver"])
def test_the_iterates_are_openspiels(name, count, kind):
    game = pyspiel.load_game(name)
    ours, theirs = getattr(hsvi, kind)(game), getattr(pyspiel, kind)(game)
    for _ in range(count):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    assert largest_difference(game, ours.average_policy(), theirs.average_policy()) < 1e-9
    assert largest_difference(game, ours.current_policy(), theirs.current_policy()) < 1e-9
    assert pyspiel.nash_conv(game, ours.tabular_average_policy()) == pytest.approx(ours.gap)


def test_the_iterates_of_dcfr_are_openspiels():
    game = pyspiel.load_game("kuhn_poker")
    ours, theirs = hsvi.DCFRSolver(game), discounted_cfr.DCFRSolver(game)
    for _ in range(50):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    assert largest_difference(game, ours.average_policy(), theirs.average_policy()) < 1e-9


def test_predictive_cfr_follows_its_definition_on_a_matrix_game():
    payoffs = np.random.default_rng(0).normal(size=(3, 4))
    game = pyspiel.create_matrix_game(payoffs.tolist(), (-payoffs).tolist())
    solver, sizes = hsvi.PCFRPlusSolver(game), payoffs.shape
    plays, regrets, totals = ([np.full(n, fill / n) for n in sizes] for fill in (1, 0, 0))
    for t in range(1, 30):
        solver.evaluate_and_update_policy()
        for player, matrix in enumerate((payoffs, -payoffs.T)):
            totals[player] += t**2 * plays[player]
            values = matrix @ plays[1 - player]
            gains = values - values @ plays[player]
            regrets[player] = np.maximum(regrets[player] + gains, 0)
            predicted = np.maximum(regrets[player] + gains, 0)
            predicted += predicted.sum() == 0
            plays[player] = predicted / predicted.sum()
    for player, total in enumerate(totals):
        ours = solver.average_policy().action_probabilities(game.new_initial_state(), player)
        assert list(ours.values()) == pytest.approx(total / total.sum())


@pytest.mark.parametrize("game", ["kuhn_poker", "hsvi_mabc(horizon=3)"])
def test_a_solver_pickles_and_goes_on(game):
    solver = hsvi.DCFRSolver(game, 1e-4)
    solver.evaluate_and_update_policy()
    early, gap = solver.average_policy(), solver.gap
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.solve().gap == solver.solve().gap <= 1e-4
    assert hsvi.nash_conv(game, early) == pytest.approx(gap)


def test_a_solver_of_costs_bounds_the_cost():
    model = models.random_posg(3, values="cost")
    solver = hsvi.CFRPlusSolver(model, horizon=2)
    solver.evaluate_and_update_policy()
    models.assert_achieves(
        model, solver.average_policy(), solver.lower_bound, solver.upper_bound, 2
    )
