import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from tests.support.models import GAMES, distributions
from tests.support.one_sided import pomdp_value, random_pomdp
from tests.support.pomdpx import Network

seeds = st.integers(0, 10_000)


def started_at(model, belief):
    tables = model.transitions, model.observations, model.rewards
    return hsvi.POMDP(*tables, belief, model.discount, values=model.values)


def action_values(model, belief, steps):
    """By brute force."""
    moves = np.einsum("sat,atz->azst", model.transitions.toarray(), model.observations.toarray())
    return [
        belief @ model.rewards[:, action]
        + model.discount
        * sum(
            own.sum() * pomdp_value(started_at(model, own / own.sum()), steps - 1)
            for own in belief @ moves[action]
            if own.any()
        )
        for action in range(model.num_actions)
    ]


@settings(max_examples=30)
@given(seeds, st.sampled_from(["reward", "cost"]), st.integers(0, 2), st.booleans())
def test_the_bounds_hold_at_a_belief_that_was_never_met(
    tmp_path_factory, seed, values, step, loads
):
    model = random_pomdp(seed, values=values)
    result = hsvi.solve(model, horizon=3)
    policy = result.policy
    if loads:
        result.save(path := tmp_path_factory.mktemp("policy") / "policy.json")
        policy = hsvi.load_policy(path, model)
    belief = distributions(np.random.default_rng(seed + 1), model.num_states)
    found, truth = policy.at_belief(belief, step), action_values(model, belief, 3 - step)
    for (lower, upper), value in zip(found.action_bounds.values(), truth, strict=True):
        assert lower - 1e-14 <= value <= upper + 1e-14
    best = min(truth) if values == "cost" else max(truth)
    assert found.lower_bound - 1e-14 <= best <= found.upper_bound + 1e-14
    assert abs(truth[int(found.action)] - best) <= found.gap + 1e-14
    first = policy.at_belief(model.start)
    if values == "reward":
        assert first.lower_bound >= result.lower_bound - 1e-9
    assert loads or first.gap <= result.gap + 1e-9


@settings(max_examples=15)
@given(seeds)
def test_without_a_horizon_the_bounds_overlap_those_of_a_search_from_the_belief(seed):
    model = random_pomdp(seed, discount=0.6)
    belief = distributions(np.random.default_rng(seed + 1), model.num_states)
    found = hsvi.solve(model, epsilon=0.1).policy.at_belief(belief)
    own = hsvi.solve(started_at(model, belief), epsilon=1e-3)
    assert max(found.lower_bound, own.lower_bound) <= min(found.upper_bound, own.upper_bound)


@pytest.mark.parametrize("discount", [0.9, 1e-6])
def test_a_first_step_that_shows_the_start_is_not_counted(tmp_path, discount):
    network = Network(1)
    (path := tmp_path / "game.pomdpx").write_text(network.text(Network.as_entries))
    policy = hsvi.solve(path, horizon=2, discount=discount, epsilon=1e-9).policy
    assert policy.game.dynamics.has_opening
    belief = policy.belief_after([(None, "s1")])
    assert belief[1::2] == pytest.approx(network.tables["y0"][1])
    value = network.value_from(1, belief[1::2], 2 if discount == 0.9 else 1)
    found = policy.at_belief(belief)
    assert (found.lower_bound, found.upper_bound) == pytest.approx((value, value), abs=1e-4)


def test_the_tiger_is_played_from_beliefs(tmp_path):
    result = hsvi.solve(GAMES / "tiger.pomdp")
    result.save(tmp_path / "tiger.json")
    for policy in (
        result.policy,
        pickle.loads(pickle.dumps(result.policy)),
        hsvi.load_policy(tmp_path / "tiger.json"),
    ):
        once = policy.belief_after([("listen", "hear-left")])
        twice = policy.belief_after([("listen", "hear-left")], once)
        assert twice[0] == pytest.approx(0.85**2 / (0.85**2 + 0.15**2))
        assert [policy.at_belief(own).action for own in (once, twice)] == ["listen", "open-right"]
        certain = policy.at_belief({"tiger-right": 1})
        assert certain.lower_bound == pytest.approx(10 + 0.95 * 19.371368, abs=1e-3)


def test_a_resumed_run_answers_as_tightly_as_the_first(tmp_path):
    for _ in range(2):
        result = hsvi.solve(GAMES / "tiger.pomdp", checkpoint=tmp_path / "run.json")
        assert result.policy.at_belief([0.5, 0.5]).gap <= 1e-3


def test_the_answers_stay_valid_while_the_solver_goes_on():
    solver = hsvi.HSVISolver(GAMES / "tiger.pomdp")
    policies = []
    while solver.gap > 1e-3:
        solver.evaluate_and_update_policy()
        policies.append(solver.current_policy())
    for policy in policies:
        found = policy.at_belief([0.5, 0.5])
        assert found.lower_bound <= 19.371368 <= found.upper_bound


def test_a_game_that_was_cut_short_answers_only_where_that_changes_nothing():
    moves = np.eye(4)[[1, 2, 3, 3]][:, None]
    model = hsvi.POMDP(moves, np.ones((1, 4, 1)), [[1], [1], [1], [0]], [0, 1, 0, 0])
    policy = hsvi.solve(model).policy
    assert policy.at_belief([0, 0.5, 0.5, 0]).lower_bound == pytest.approx(1.5)
    with pytest.raises(hsvi.InputError, match="rewards can come for longer"):
        policy.at_belief([1, 0, 0, 0])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda own: own.at_belief([0.5, 0.5]), "each of the 6 states"),
        (lambda own: own.at_belief("hill low"), "not an array"),
        (lambda own: own.at_belief({"hill low": np.nan}), "not finite"),
        (lambda own: own.at_belief({"hill low": 0.9}), "sums to 0.9"),
        (lambda own: own.at_belief({}), "sums to 0"),
        (lambda own: own.at_belief({"hill low": 2, "hill high": -1}), '"hill high" -1'),
        (lambda own: own.at_belief({"hil low": 1}), "Did you mean hill low"),
        (lambda own: own.at_belief({"hill low": 0.5, "bank low": 0.5}), "fully observed"),
        (lambda own: own.at_belief({"hill low": 1}, 3), "from 0 to 2"),
        (lambda own: own.at_belief({"hill low": 1}, 0.5), "step cannot be"),
        (lambda own: own.belief_after([("walk", "hill calm")]), "cannot occur"),
        (lambda own: own.belief_after([("run", "bank calm")]), "is no step"),
    ],
)
def test_a_bad_question_is_refused(ask, message):
    with pytest.raises(hsvi.InputError, match=message):
        ask(hsvi.solve(GAMES / "ford.pomdpx", horizon=3).policy)


def test_other_games_and_methods_are_refused():
    with pytest.raises(hsvi.InputError, match="is no POMDP"):
        hsvi.solve(GAMES / "five.yard", epsilon=50).policy.at_belief([1])
    with pytest.raises(hsvi.InputError, match="search on beliefs"):
        hsvi.solve(GAMES / "tiger.pomdp", "lp", horizon=2).policy.at_belief([1, 0])
