import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import strategy_generation
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support.models import GAMES, matrix_value
from tests.support.one_sided import best_response_bounds, random_one_sided
from tests.support.oracles import fog_value

METHODS = ["isg-hsvi", "hisg-hsvi", "br-isg-hsvi"]


def repeated(payoffs):
    """A matrix game that is played for ever, and so is worth twice its value."""
    shape = (1, *np.shape(payoffs))
    return hsvi.OneSidedPOSG(np.ones((*shape, 1, 1)), np.reshape(payoffs, shape), [1], 0.5)


@pytest.fixture
def restricted(monkeypatch):
    """Every search of a restricted game, as it is made."""
    made, make = [], strategy_generation.PortionedHsvi._search_within

    def record(*arguments):
        made.append(make(*arguments))
        return made[-1]

    monkeypatch.setattr(strategy_generation.PortionedHsvi, "_search_within", record)
    return made


def allowed(search):
    return search.bounds._choices[0]


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_every_reported_interval_holds_the_value_of_the_full_game(method, seed):
    model = random_one_sided(seed)
    result, value = (
        hsvi.solve(model, method, 1e-5, horizon=3),
        fog_value(hsvi.to_fog(model, horizon=3)),
    )
    assert result.converged
    assert result.method == method
    assert all(p.lower_bound - 1e-8 <= value <= p.upper_bound + 1e-8 for p in result.history)
    lower, upper = best_response_bounds(model, result.policy, 3)
    assert result.lower_bound <= lower
    assert upper <= result.upper_bound


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("iterations", [1, 4])
def test_a_run_that_is_stopped_early_has_a_policy_for_its_bounds(method, iterations):
    def stop(progress):
        if progress.iterations == iterations:
            raise KeyboardInterrupt

    model = hsvi.pursuit_evasion(3)
    result = hsvi.solve(model, method, 1e-6, horizon=3, callback=stop)
    lower, upper = best_response_bounds(model, result.policy, 3)
    assert result.lower_bound <= lower
    assert upper <= result.upper_bound


def test_the_upper_bound_of_a_restricted_game_is_never_reported(restricted):
    result = hsvi.solve(hsvi.pursuit_evasion(3), "isg-hsvi", epsilon=0.5)
    assert result.converged
    assert restricted[0].guarantees[1].value < 83 < min(p.upper_bound for p in result.history)


def test_the_portions_grow_and_share_their_lower_bound(restricted):
    payoffs = np.eye(50) - 2 * np.random.default_rng(0).random((50, 1))
    result = hsvi.solve(repeated(payoffs), "isg-hsvi")
    sets = list(map(allowed, restricted))
    assert [own.sum() for own in sets] == [15, 22, 32]
    assert (sets[0] <= sets[1]).all()
    assert (sets[1] <= sets[2]).all()
    assert restricted[0].bounds.lower is restricted[2].bounds.lower
    assert result.lower_bound == pytest.approx(2 * matrix_value(payoffs), abs=1e-3)


def test_the_heuristic_goes_on_from_the_best_of_its_seeded_subsets(restricted):
    payoffs = np.random.default_rng(1).random((20, 4))
    payoffs[:, 0] -= 3 * np.arange(20) / 20  # Uniform play is then poor.
    options = {"portions": (10, 50, 100), "subsets": 6}
    for seed in (1, 1, 2):
        hsvi.solve(repeated(payoffs), "hisg-hsvi", seed=seed, **options)
    runs = np.array(list(map(allowed, restricted))).reshape(3, 7, 20)
    assert (runs[0] == runs[1]).all()
    assert (runs[0] != runs[2]).any()
    for *trials, second in runs:
        best = max(trials, key=lambda own: matrix_value(payoffs[own]))
        assert (best <= second).all()
        assert second.sum() == 10


def test_best_responses_leave_out_the_actions_that_are_never_one():
    payoffs = np.vstack([np.eye(3), np.full((20, 3), -1.0)])
    job = Job(
        spec=GameSpec(repeated(payoffs), factoring="auto"), method="br-isg-hsvi", epsilon=1e-6
    )
    method = job.start(job.open(), Budget())
    for _ in range(50):
        method.iterate()
    assert method.bounds() == pytest.approx((2 / 3, 2 / 3), abs=1e-3)
    assert np.flatnonzero(method._search.bounds._choices[1]).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("isg-hsvi", {"portions": (30, 60)}, "must end at 100"),
        ("isg-hsvi", {"portions": (0.3, 1.0)}, "Give per cents"),
        ("isg-hsvi", {"portions": "30,100"}, "Give per cents"),
        ("isg-hsvi", {"portions": (60, 30, 100)}, "be above 0, and grow"),
        ("isg-hsvi", {"portions": (0, 100)}, "be above 0, and grow"),
        ("isg-hsvi", {"subsets": 3}, "takes no subsets. Leave it out, or use hisg-hsvi"),
        ("isg-hsvi", {"seed": -1}, "the seed cannot be -1"),
        ("isg-hsvi", {"lp_solver": "glop"}, "LPs of its own"),
        ("hisg-hsvi", {"subsets": 0}, "subsets must be a positive number"),
        ("hsvi", {"portions": (50, 100)}, "hsvi takes no portions"),
    ],
)
def test_bad_options_are_refused(method, options, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(GAMES / "five.yard", method, **options)


@pytest.mark.parametrize("game", ["kuhn_poker", "hsvi_mabc"])
def test_other_games_are_refused(game):
    with pytest.raises(hsvi.InputError, match="one-sided games and POMDPs"):
        hsvi.solve(game, "isg-hsvi")
