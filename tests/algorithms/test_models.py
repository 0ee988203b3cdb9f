"""The certificate of both HSVI methods on POSGs and FOGs."""

import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings, strategies as st
from open_spiel.python.algorithms import sequence_form_lp

import openspiel_hsvi as hsvi
from openspiel_hsvi import Transition
from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.lp.warm_program import LinearProgram, LPFailure
from tests.support import models, oracles

METHODS = ["hsvi", "omg-hsvi"]
seeds = st.integers(0, 10**6)

# By an independent sequence-form LP, from a horizon of 2 on.
VALUES = {
    "adversarial_tiger": [-0.4, -0.56, -0.750078],
    "competitive_tiger": [0, 0],
    "mabc": [0.077946, 0.096845, 0.110939],
    "recycling": [0.258893, 0.315658, 0.359619],
    "matching_pennies": [0.2, 0.4, 0.6, 0.8],
}
CASES = [(name, h, value) for name, row in VALUES.items() for h, value in enumerate(row, 2)]


def assert_brackets(result, value, slack=1e-6):
    assert result.converged
    assert result.lower_bound - slack <= value <= result.upper_bound + slack


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "horizon", "value"), CASES)
def test_the_benchmarks_have_their_known_values(method, name, horizon, value):
    result = hsvi.solve(f"hsvi_{name}(horizon={horizon})", method)
    assert result.method == method
    assert_brackets(result, value)
    model = hsvi.to_posg(f"hsvi_{name}")
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, horizon)


@pytest.mark.parametrize(
    ("name", "horizon", "value"),
    [
        ("sdms_adversarial_tiger", 4, -3.000313),
        ("sdms_competitive_tiger", 2, -0.130952),
        ("sdms_competitive_tiger", 3, -0.535655),
    ],
)
def test_the_tigers_of_sdms_have_their_known_values(name, horizon, value):
    assert_brackets(hsvi.solve(models.corpus(f"{name}.dpomdp"), horizon=horizon), value)


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(seed=seeds, horizon=st.integers(1, 3))
def test_random_posgs_agree_with_openspiels_lp_on_the_tree(method, seed, horizon):
    model = models.random_posg(seed)
    game, result = (
        hsvi.to_openspiel(model, horizon=horizon),
        hsvi.solve(model, method, horizon=horizon),
    )
    assert_brackets(result, sequence_form_lp.solve_zero_sum_game(game)[0])
    oracles.assert_certified(game, result)


@given(seed=seeds, values=st.sampled_from(["reward", "cost"]))
def test_the_policy_achieves_the_bounds_after_every_iteration(seed, values):
    model = models.random_posg(seed, values=values)
    solver = hsvi.HSVISolver(model, horizon=4)
    for _ in range(4):
        models.assert_achieves(
            model, solver.current_policy(), solver.lower_bound, solver.upper_bound, 4
        )
        solver.evaluate_and_update_policy()


@pytest.mark.long
@given(seed=seeds, iterations=st.integers(1, 6))
def test_the_published_algorithm_is_certified_wherever_it_stops(seed, iterations):
    def stop(progress):
        if progress.iterations == iterations:
            raise KeyboardInterrupt

    model = models.random_posg(seed)
    result = hsvi.solve(model, "omg-hsvi", 1e-6, horizon=4, callback=stop)
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 4)


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@given(seed=seeds)
def test_a_fog_solves_directly(method, seed):
    fog = models.random_fog(seed)
    result = hsvi.solve(fog, method, 1e-5)
    assert_brackets(result, oracles.fog_value(fog), slack=1e-8)
    oracles.assert_certified(result.policy.game, result)


class TestRevealing:
    """With these limits even small games go through the relaxations."""

    @pytest.fixture(autouse=True, scope="class")
    @staticmethod
    def few_classes():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ladder, "EXACT_CLASSES", 1)
            patch.setattr(ladder, "FIRST_CLASSES", 1)
            yield

    @pytest.mark.long
    @settings(max_examples=25)
    @given(seed=seeds)
    def test_every_rung_is_certified_in_the_true_game(self, seed):
        model = models.random_posg(seed)
        solver = hsvi.HSVISolver(model, horizon=5)
        for _ in range(4):
            for _ in range(5):
                solver.evaluate_and_update_policy()
            policy = solver.current_policy()
            models.assert_achieves(model, policy, solver.lower_bound, solver.upper_bound, 5)

    @pytest.mark.long
    @settings(max_examples=25)
    @given(seed=seeds)
    def test_the_rungs_lead_to_the_value_of_a_fog(self, seed):
        fog = models.random_fog(seed)
        result = hsvi.solve(fog, epsilon=1e-5)
        assert_brackets(result, oracles.fog_value(fog), slack=1e-8)
        oracles.assert_certified(result.policy.game, result)

    @pytest.mark.long
    @pytest.mark.parametrize(
        ("name", "value"), [("mabc", 0.122927), ("adversarial_tiger", -0.943433)]
    )
    def test_a_delayed_reveal_comes_close_without_the_exact_graph(self, name, value):
        model = hsvi.to_posg(f"hsvi_{name}")
        result = hsvi.solve(model, epsilon=0.06 if "tiger" in name else 0.004, horizon=5)
        assert_brackets(result, value)
        models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 5)


def shapley(transitions, rewards, discount, sweeps):
    values = np.zeros(len(rewards))
    for _ in range(sweeps):
        values = np.array(list(map(models.matrix_value, rewards + discount * transitions @ values)))
    return values


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("horizon", "discount"), [(6, 1.0), (None, 0.6)])
def test_markov_games_agree_with_shapleys_iteration(seed, horizon, discount):
    generator = np.random.default_rng(seed)
    transitions, rewards = (
        models.distributions(generator, 4, 2, 3, 4),
        generator.normal(size=(4, 2, 3)),
    )
    game = hsvi.POSG.markov_game(transitions, rewards, 1, discount)
    value = shapley(transitions, rewards, discount, horizon or 35)[1]
    assert_brackets(hsvi.solve(game, epsilon=1e-5, horizon=horizon), value)


@pytest.mark.parametrize("seed", range(3))
def test_mdps_agree_with_bellmans_iteration(seed):
    generator = np.random.default_rng(seed)
    transitions, rewards = (
        models.distributions(generator, 8, 3, 1, 8),
        generator.normal(size=(8, 3, 1)),
    )
    values = np.zeros(8)
    for _ in range(1000):
        values = (rewards + 0.97 * transitions @ values).max(axis=(1, 2))
    result = hsvi.solve(hsvi.POSG.markov_game(transitions, rewards, 0, 0.97), epsilon=1e-4)
    assert_brackets(result, values[0])


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_an_endless_game_converges_to_its_discounted_value(method):
    # Each step after the first is a matrix game of value 0.2.
    result = hsvi.solve(models.GAMES / "matching_pennies.dpomdp", method, discount=0.7)
    assert_brackets(result, 0.2 * 0.7 / 0.3, slack=0)


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time_limit", [1e-9, 0.02, 0.5])
def test_an_endless_game_is_certified_at_any_time_limit(method, time_limit):
    model, discount = hsvi.to_posg("hsvi_adversarial_tiger"), 0.3
    result = hsvi.solve(model, method, 1e-9, time_limit, discount=discount, memory_limit=0.3)
    lower, upper = models.best_response_bounds(model, result.policy, 5, discount)
    tail = discount**5 / (1 - discount)
    assert result.lower_bound <= lower + tail * model.rewards.max()
    assert upper + tail * model.rewards.min() <= result.upper_bound


def test_a_fog_may_loop_if_it_is_discounted():
    toss = [Transition("toss", 0.5, 1.0), Transition("end", 0.5)]
    fog = hsvi.FOG.from_table("toss", {"toss": {(None, None): toss}, "end": {}})
    assert_brackets(hsvi.solve(fog, discount=0.9), 0.5 / (1 - 0.45))
    assert_brackets(hsvi.solve(fog, horizon=2), 0.75)
    with pytest.raises(hsvi.InputError, match=r"needs a horizon.*--horizon"):
        hsvi.solve(fog)


@pytest.mark.long
def test_the_policy_plays_at_a_horizon_of_100_and_earns_the_value():
    game = pyspiel.load_game("hsvi_matching_pennies(horizon=100)")
    result = hsvi.solve(game, epsilon=0.01)
    assert_brackets(result, 0.2 * 99)
    policy, generator, returns = (
        pickle.loads(pickle.dumps(result.policy)),
        np.random.default_rng(0),
        [],
    )
    for _ in range(12):
        state = game.new_initial_state()
        while not state.is_terminal():
            row = policy.action_probabilities(state)
            state.apply_action(generator.choice(list(row), p=list(row.values())))
        returns.append(state.returns()[0])
    # One game's standard deviation is 12.
    assert abs(np.mean(returns) - 19.8) < 3 * 12 / np.sqrt(12)


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_a_policy_of_a_thousand_steps_pickles(method):
    def stop(progress):
        raise KeyboardInterrupt

    policy = hsvi.solve("hsvi_matching_pennies(horizon=1000)", method, callback=stop).policy
    history = [("heads", "none")] * 3
    assert pickle.loads(pickle.dumps(policy)).decision(0, history) == policy.decision(0, history)


@pytest.mark.parametrize("method", METHODS)
def test_the_memory_limit_stops_the_search_with_valid_bounds(method):
    model = hsvi.to_posg("hsvi_adversarial_tiger")
    result = hsvi.solve(model, method, horizon=5, memory_limit=1e-3)
    assert (result.stop_reason, result.converged) == ("memory_limit", False)
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 5)


@pytest.mark.parametrize("method", [*METHODS, "openspiel-lp"])
def test_costs_are_minimised_and_reported_as_costs(method):
    # Player 0 picks a row of costs. Minimising gives 2, and maximising would give 3.
    model = hsvi.POSG.markov_game(np.ones((1, 2, 2, 1)), [[[1, 2], [3, 4]]], 0)
    model = hsvi.POSG(model.transitions, model.observations, model.rewards, [1], values="cost")
    result = hsvi.solve(model, method, horizon=2)
    assert result.objective == "cost"
    assert_brackets(result, 4)
    assert result.policy.decision(0, []) == pytest.approx({"0": 1, "1": 0}, abs=1e-6)
    check = hsvi.cross_check(model, result)
    assert check.passed
    assert check.rows[0].lower_bound == pytest.approx(4, abs=1e-3)
    assert_brackets(hsvi.solve(hsvi.to_openspiel(model, horizon=2), method), -4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_size_of_the_rewards_does_not_matter(method, scale):
    model = hsvi.to_posg("hsvi_recycling")
    scaled = hsvi.POSG(model.transitions, model.observations, scale * model.rewards, model.start)
    result = hsvi.solve(scaled, method, 1e-4 * scale, horizon=3)
    assert_brackets(result, 0.315658 * scale, slack=1e-6 * scale)


@pytest.mark.parametrize(
    "name", ["kuhn_poker", "matrix_rps", "goofspiel(num_cards=3,imp_info=True)", "blotto(coins=3)"]
)
def test_the_published_algorithm_solves_openspiel_games(name):
    result = hsvi.solve(name, "omg-hsvi")
    assert result.converged
    oracles.assert_certified(name, result)


def test_solving_a_registered_game_makes_no_walk_of_its_tree():
    game = pyspiel.load_game("hsvi_recycling(horizon=10)")
    assert_brackets(hsvi.solve(game, max_histories=1), 0.61767, slack=3e-5)


def test_runs_on_models_are_deterministic():
    first, second = (hsvi.solve("hsvi_mabc(horizon=4)").history for _ in range(2))
    assert [p.gap for p in first] == [p.gap for p in second]


def test_a_player_must_know_its_legal_actions():
    deal = [Transition("a", 0.5), Transition("b", 0.5)]
    win, lose = [Transition("end", reward=1.0)], [Transition("end")]
    table = {"deal": {(None, None): deal}, "end": {}}
    table |= {"a": {(1, 1): win, (2, 1): lose}, "b": {(2, 1): win, (3, 1): lose}}
    with pytest.raises(hsvi.InputError, match="player 0 cannot tell the states"):
        hsvi.solve(hsvi.FOG.from_table("deal", table))


def test_the_number_of_iterations_does_not_grow_with_the_horizon():
    result = hsvi.solve("hsvi_matching_pennies(horizon=300)")
    assert_brackets(result, 0.2 * 299)
    assert result.iterations < 10


def test_trajectories_end_in_an_endless_game_with_many_successors():
    generator = np.random.default_rng(0)
    transitions = models.distributions(generator, 12, 3, 3, 12)
    rewards = generator.normal(size=(12, 3, 3))
    result = hsvi.solve(hsvi.POSG.markov_game(transitions, rewards, 0, 0.5), memory_limit=0.5)
    assert_brackets(result, shapley(transitions, rewards, 0.5, 25)[0])


@pytest.mark.parametrize("method", METHODS)
def test_lps_that_no_back_end_solves_cost_progress_and_not_the_certificate(method, monkeypatch):
    solve = LinearProgram.solve

    def fail_if_large(program, costs, rhs, slack=0.0):
        if len(rhs) > 20:
            program._backend = None
            raise LPFailure
        return solve(program, costs, rhs)

    monkeypatch.setattr(LinearProgram, "solve", fail_if_large)
    model = hsvi.to_posg("hsvi_adversarial_tiger")
    result = hsvi.solve(model, method, horizon=4)
    assert result.stop_reason == "stalled"
    models.assert_achieves(model, result.policy, result.lower_bound, result.upper_bound, 4)
