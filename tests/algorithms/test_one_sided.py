import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.beliefs import belief_strategies, hull, one_sided as game_bounds
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import COUNT
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from tests.support.models import GAMES, corpus, matrix_value
from tests.support.one_sided import best_response_bounds, random_one_sided, simulate
from tests.support.oracles import assert_certified, fog_value

seeds = st.integers(0, 10_000)


def assert_achieves(model, policy, bounded, steps, tail=0.0):
    lower, upper = best_response_bounds(model, policy, steps)
    assert bounded.lower_bound <= lower + tail
    assert upper - tail <= bounded.upper_bound


@given(seeds, st.integers(1, 3))
def test_the_bounds_close_on_the_value_of_the_sequence_form_lp(seed, horizon):
    model = random_one_sided(seed)
    result = hsvi.solve(model, epsilon=1e-6, horizon=horizon)
    assert result.converged
    value = fog_value(hsvi.to_fog(model, horizon=horizon))
    assert result.lower_bound - 1e-8 <= value <= result.upper_bound + 1e-8


@settings(max_examples=15)
@given(seeds)
def test_openspiel_best_responses_stay_within_the_bounds(seed):
    result = hsvi.solve(random_one_sided(seed), epsilon=1e-4, horizon=3)
    assert_certified(result.policy.game, result)


@settings(max_examples=25)
@given(seeds)
def test_the_policy_achieves_the_bounds_at_every_moment_and_later_work_leaves_it_alone(seed):
    model = random_one_sided(seed)
    solver, taken = hsvi.HSVISolver(model, horizon=4), []
    for count in (0, 1, 3, 20):
        for _ in range(count):
            solver.evaluate_and_update_policy()
        taken.append((solver.current_policy(), solver.history[-1]))
    for policy, bounds in taken:
        assert_achieves(model, policy, bounds, 4)


@settings(max_examples=20)
@given(seeds)
def test_without_a_horizon_best_responses_stay_within_the_bounds(seed):
    model, steps = random_one_sided(seed, discount=0.25), 5
    result = hsvi.solve(model, epsilon=1e-5)
    assert result.converged
    assert_achieves(model, result.policy, result, steps, tail=2 * 0.25**steps / 0.75)


@settings(max_examples=20)
@given(seeds)
def test_the_endless_value_is_the_limit_of_long_horizons(seed):
    model = random_one_sided(seed, discount=0.7)
    endless, long = (hsvi.solve(model, epsilon=0.01, horizon=h) for h in (None, 30))
    tail = 2 * 0.7**30 / 0.3
    assert endless.converged
    assert long.converged
    assert endless.lower_bound - tail <= long.upper_bound
    assert long.lower_bound <= endless.upper_bound + tail


@pytest.mark.parametrize("options", [{"lp_solver": "highs"}, {"method": "omg-hsvi"}])
@pytest.mark.parametrize("seed", range(4))
def test_the_solvers_of_general_posgs_agree(seed, options):
    model = random_one_sided(seed)
    ours, general = (hsvi.solve(model, horizon=3, **own) for own in ({}, options))
    assert general.converged
    assert max(ours.lower_bound, general.lower_bound) <= min(ours.upper_bound, general.upper_bound)


def test_player_1_knows_a_start_that_player_0_does_not():
    # Player 0 guesses the state. Player 1 doubles the stake or not, and knowing the state it would
    # rather keep it at 1 where a guess of 0 wins.
    payoffs = np.array([[[1, 2], [-1, -2]], [[-1, -2], [1, 2]]])
    transitions = np.eye(2)[:, None, None, None, :] * np.ones((1, 2, 2, 1, 1))
    model = hsvi.OneSidedPOSG(transitions, payoffs, [0.8, 0.2], 0.5)
    normal_form = np.array(
        [
            [0.8 * payoffs[0, a, b] + 0.2 * payoffs[1, a, c] for b in (0, 1) for c in (0, 1)]
            for a in (0, 1)
        ]
    )
    result = hsvi.solve(model, epsilon=1e-9, horizon=1)
    assert matrix_value(normal_form) == pytest.approx(0.4)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((0.4, 0.4))
    assert result.policy.decision(0, []) == pytest.approx({"0": 1, "1": 0})
    assert result.policy.decision(1, [(None, "0")]) == pytest.approx({"0": 1, "1": 0})
    assert result.policy.decision(1, [(None, "1")]) == pytest.approx({"0": 0, "1": 1})


def test_the_first_upper_bound_is_the_game_of_perfect_information():
    model = hsvi.read_model(GAMES / "five.yard")
    transitions, rewards = model.transitions.toarray().sum(axis=3), model.rewards.toarray()
    values = np.zeros(model.num_states)
    for _ in range(12):  # The thief is soon caught, so later steps count for little.
        payoffs = rewards + model.discount * transitions @ values
        for s, (own, theirs) in enumerate(
            zip(model.partitions, model.legal_actions[1], strict=True)
        ):
            values[s] = matrix_value(payoffs[s][np.ix_(model.legal_actions[0][own], theirs)])
    assert hsvi.HSVISolver(model).upper_bound == pytest.approx(values @ model.start, abs=0.02)


@pytest.mark.parametrize(
    ("name", "epsilon", "lower", "upper"),
    [("five", 1e-6, 96.9473, 96.9569), ("grid12", 10, 52.74, 73.24)],
)
def test_boards_meet_the_known_bounds(name, epsilon, lower, upper):
    result = hsvi.solve(GAMES / f"{name}.yard", epsilon=epsilon)
    assert result.converged
    assert lower <= result.lower_bound <= result.upper_bound <= upper


@pytest.mark.parametrize(
    ("width", "epsilon", "lower", "upper"), [(3, 0.005, 83.4846, 83.5229), (4, 1, 77.6326, 78.3686)]
)
def test_pursuit_evasion_has_the_size_and_the_value_of_the_published_file(
    width, epsilon, lower, upper
):
    models = hsvi.pursuit_evasion(width), hsvi.read_model(corpus(f"peg0{width}.osposg", "osposg"))
    sizes = {(repr(model), model.transitions.nnz, model.rewards.sum()) for model in models}
    assert len(sizes) == 1
    results = [hsvi.solve(model, epsilon=epsilon) for model in models]
    assert all(result.converged for result in results)
    assert max(lower, *(r.lower_bound for r in results)) <= min(
        upper, *(r.upper_bound for r in results)
    )


def test_best_responses_in_pursuit_evasion_stay_within_the_bounds():
    model = hsvi.pursuit_evasion(2, reveal_every=2)
    result = hsvi.solve(model, epsilon=1e-3, horizon=3)
    assert result.converged
    assert_achieves(model, result.policy, result, 3)


@pytest.fixture(scope="module")
def chase():
    solver = hsvi.HSVISolver(hsvi.pursuit_evasion(4), epsilon=2)
    return solver, solver.solve()


def test_in_simulation_each_strategy_keeps_its_bound(chase):
    _, result = chase
    ours, game = result.policy, result.policy.game
    mean, error = simulate(game, (ours, ours), 400, 150, seed=0)
    assert result.lower_bound - 4 * error <= mean <= result.upper_bound + 4 * error
    assert error < 1
    mean, error = simulate(game, (ours, None), 150, 150, seed=1)
    assert result.lower_bound - 4 * error <= mean
    mean, error = simulate(game, (None, ours), 40, 60, seed=2)
    assert mean <= result.upper_bound + 4 * error


def test_both_bounds_are_pruned(chase):
    bounds = chase[0]._run.method._search.bounds
    assert bounds.lower.alphas.sheets.shapes[:, COUNT].sum() < 0.8 * len(bounds.lower.controller)
    sheets, looser = bounds.hull.sheets, 0
    for stage in np.flatnonzero(sheets.shapes[:, COUNT]):
        first, height, count, room, _ = sheets.shapes[stage]
        sheet = sheets.numbers[first : first + height * room].reshape(height, room)
        looser += sheet[:, count:].any()  # A removed column leaves its last copy behind.
    assert looser > 0


def test_a_pickled_policy_plays_the_same(chase):
    policy = chase[1].policy
    copy = pickle.loads(pickle.dumps(policy))
    first, second = (simulate(p.game, (p, p), 10, 50, seed=0) for p in (policy, copy))
    assert first == second


@pytest.mark.long
def test_lps_that_are_cut_short_or_do_not_fit_cost_progress_and_never_validity(monkeypatch):
    def cramped(most_states, length=4):
        return hull.new_workspace(most_states, length)

    monkeypatch.setattr(game_bounds, "_FIRST_FUEL", 1.0)
    monkeypatch.setattr(game_bounds, "new_workspace", cramped)
    monkeypatch.setattr(belief_strategies, "new_workspace", cramped)
    model = hsvi.pursuit_evasion(3)
    solver = hsvi.HSVISolver(model, horizon=3)
    for _ in range(3):
        solver.evaluate_and_update_policy()
        assert_achieves(model, solver.current_policy(), solver, 3)
    assert solver.solve().converged


@pytest.mark.parametrize("checks", [1, 2, 3, 5, 9, 14, 25, 60])
@pytest.mark.parametrize("method", ["hsvi", "hisg-hsvi"])
def test_a_time_limit_at_any_point_leaves_a_certificate(monkeypatch, checks, method):
    model, left = random_one_sided(3, discount=0.25), [checks]

    def check(_):
        left[0] -= 1
        if left[0] < 0:
            raise OutOfTime

    monkeypatch.setattr(Budget, "check", check)
    result = hsvi.solve(model, method, epsilon=1e-13)
    monkeypatch.undo()
    assert result.stop_reason == "time_limit"
    assert_achieves(model, result.policy, result, 4, tail=2 * 0.25**4 / 0.75)


def test_a_limit_before_a_board_is_built_leaves_the_plain_bounds_and_uniform_play():
    result = hsvi.solve(GAMES / "five.yard", time_limit=1e-9)
    assert (result.lower_bound, result.upper_bound, result.stop_reason) == (0, 100, "time_limit")
    for policy in (result.policy, pickle.loads(pickle.dumps(result.policy))):
        state = policy.game.new_initial_state()
        assert set(policy.action_probabilities(state).values()) == {1 / len(state.legal_actions())}
    result = hsvi.solve(hsvi.read_model(GAMES / "five.yard"), time_limit=1e-9)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((0, 100))


def test_a_gap_below_the_precision_ends_as_stalled():
    result = hsvi.solve(GAMES / "five.yard", epsilon=1e-14)
    assert result.stop_reason == "stalled"
    assert 0 < result.gap < 1e-6


@pytest.mark.parametrize("factor", [0.0, 1e-9, 1e9])
def test_the_bounds_scale_with_the_rewards(factor):
    model = random_one_sided(3, discount=0.5)
    scaled = hsvi.OneSidedPOSG(
        model.transitions,
        factor * model.rewards.toarray(),
        model.start,
        0.5,
        partitions=model.partitions,
        legal_actions=model.legal_actions,
    )
    plain, result = (
        hsvi.solve(model, epsilon=1e-5),
        hsvi.solve(scaled, epsilon=1e-5 * (factor or 1)),
    )
    assert result.converged
    assert result.lower_bound == pytest.approx(factor * plain.lower_bound, abs=factor * 2e-5)


def test_occupancy_states_are_refused_with_a_way_out():
    with pytest.raises(hsvi.InputError, match=r"Solve to_posg\(game\)"):
        hsvi.HSVISolver(GAMES / "five.yard").initial_occupancy()
