"""Controllers for long horizons, at horizons short enough for exact best responses."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.algorithms.hsvi.cuts.loops import long_ladder, policy_iteration
from openspiel_hsvi.algorithms.hsvi.cuts.loops.endings import find_endings, guarantee
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop_strategy import LoopStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.loops.policy_iteration import LongModel, Loop
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation
from openspiel_hsvi.policies.certified import strategies_of
from openspiel_hsvi.policies.model import model_policy
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support import models


@pytest.fixture(autouse=True, scope="module")
def short_rounds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ladder, "EXACT_CLASSES", 8)
        patch.setattr(long_ladder, "_HEAD_START", 0)
        for name in ("_VISITS", "_RELINKS", "_OPPOSING_RELINKS"):
            patch.setattr(policy_iteration, name, 20)
        yield


def loops_of(problem, max_classes, rounds):
    game = problem.dynamics
    model = LongModel(game, Relaxation(game, Budget()), "auto", Budget())
    loops = [Loop(model, player, max_classes) for player in (0, 1)]
    for own in loops * rounds:
        own.improve()
    return loops


def assert_guaranteed(problem, loops):
    """With endings and without. Returns the last bounds."""
    for endings in ([{}, {}], [find_endings(own, 10) for own in loops]):
        first, second = map(guarantee, loops, endings)
        policy = model_policy(problem, [first.strategy, second.strategy])
        report = hsvi.evaluate(problem.game, policy)
        assert report.best_response_values[1] <= first.value + 1e-10
        assert report.best_response_values[0] <= second.value + 1e-10
    return -first.value, second.value, policy


@pytest.mark.long
@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([1, 4]))
def test_a_controller_achieves_its_guarantee(seed, max_classes):
    model = models.random_posg(seed)
    problem = open_problem(GameSpec(model, horizon=4))
    lower, upper, policy = assert_guaranteed(problem, loops_of(problem, max_classes, 2))
    models.assert_achieves(model, policy, lower - 1e-10, upper + 1e-10, 4)


def test_a_controller_of_a_game_in_turns_achieves_its_guarantee():
    """Cuts are lifted where one player alone acts."""
    problem = open_problem(GameSpec(hsvi.to_fog("hsvi_scotland_yard(horizon=3)"), horizon=5))
    assert_guaranteed(problem, loops_of(problem, 8, 2))


@pytest.mark.long
def test_any_links_make_a_strategy_that_achieves_its_guarantee():
    """Weights that are too small leave reach to uniform play, and large ones have it removed."""
    problem, generator = open_problem(GameSpec("hsvi_mabc(horizon=5)")), np.random.default_rng(0)
    loops = loops_of(problem, 8, 1)
    for own in loops:
        for node in own.nodes[own.player]:
            node.weights = node.weights * generator.uniform(0.7, 1.2, len(node.weights))
    assert_guaranteed(problem, loops)


@pytest.mark.long
@pytest.mark.parametrize(("name", "value"), [("mabc", 0.122927), ("adversarial_tiger", -0.943433)])
def test_controllers_come_close_to_the_value(name, value):
    problem = open_problem(GameSpec(f"hsvi_{name}(horizon=5)"))
    lower, upper, _ = assert_guaranteed(problem, loops_of(problem, 8, 6))
    assert value - 0.2 * abs(value) < lower < value < upper < value + 0.3 * abs(value)


@pytest.mark.parametrize("game", ["hsvi_mabc", "hsvi_recycling", "fog"])
def test_only_a_relaxed_game_that_recurs_gets_loops(monkeypatch, game):
    if game == "fog":
        monkeypatch.setattr(ladder, "EXACT_CLASSES", 0)
    model = hsvi.to_fog("kuhn_poker") if game == "fog" else hsvi.to_posg(game)
    solver = hsvi.HSVISolver(model, horizon=25)
    solver.evaluate_and_update_policy()
    assert bool(solver._search._search._loop_ladders) == (game == "hsvi_mabc")


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_the_loops_lead_at_a_long_horizon_and_are_saved_and_resumed(tmp_path):
    name, path = "hsvi_adversarial_tiger(horizon=30)", tmp_path / "policy.json"
    solver = hsvi.HSVISolver(name)
    for _ in range(14):
        solver.evaluate_and_update_policy()
    policy = solver.current_policy()
    assert all(
        isinstance(strategies_of(policy)[player].in_model(policy.game.dynamics), LoopStrategy)
        for player in (0, 1)
    )
    solver.solve(1e-9).save(path)
    copy, loaded = pickle.loads(pickle.dumps(solver)), hsvi.load_policy(path)
    history = [("listen", "growl"), ("swap", "silence")] * 15
    for length in (0, 1, 17, 18, 19, 29, 5):
        for other in (loaded, copy.current_policy()):
            assert other.decision(0, history[:length]) == policy.decision(0, history[:length])
    for ours, theirs in zip(
        copy._search._search._loop_ladders, solver._search._search._loop_ladders, strict=True
    ):
        first, second = (own._loop.root(own._loop.player).values for own in (ours, theirs))
        assert first == pytest.approx(second, rel=0.02)
    for _ in range(6):
        copy.evaluate_and_update_policy()
    assert copy.gap < solver.gap


@pytest.mark.parametrize(
    "field", ["plans", "endings", "link_targets", "link_successors", "link_weights", "sequences"]
)
def test_a_damaged_strategy_is_refused(field):
    (own, _) = loops_of(open_problem(GameSpec("hsvi_mabc(horizon=4)")), 3, 1)
    saved = guarantee(own, {}).strategy.export()
    saved[field]["values"][-1] = -1 if field in ("plans", "link_weights") else 10**6
    with pytest.raises(ValueError, match="damaged"):
        LoopStrategy.load(saved)
