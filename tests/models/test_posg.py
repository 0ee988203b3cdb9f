"""POSGs from arrays, the built-in ones, and conversions to and from FOGs."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import sparse

import openspiel_hsvi as hsvi
from tests.support import models, oracles

seeds = st.integers(0, 10**6)


def arrays(**changes):
    return {
        "transitions": np.full((2, 1, 2, 2), 0.5),
        "observations": np.ones((1, 2, 2, 1, 1)),
        "rewards": np.zeros((2, 1, 2)),
        "start": [1, 0],
    } | changes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions": np.full((2, 1, 2, 2), 0.45)},
            r'state "0" under \(0, 0\) sum to 0.9, not 1',
        ),
        ({"transitions": np.tile([1.5, -0.5], (2, 1, 2, 1))}, "None may be negative"),
        ({"transitions": np.ones((2, 2))}, r"Give it the axes \(S, A0, A1, S\)"),
        ({"observations": np.ones((2, 1, 2, 1, 1))}, r"give it \(1, 2, 2, 1, 1\)"),
        ({"rewards": np.zeros((2, 2))}, "rewards has the shape"),
        ({"rewards": np.full((2, 1, 2), np.nan)}, "not finite"),
        ({"rewards": "high"}, "not an array of real numbers"),
        ({"start": [0, 0]}, "start probabilities are all zero"),
        ({"discount": 1.5}, "the discount cannot be 1.5"),
        ({"discount": 0}, "the discount must be a positive number"),
        ({"values": "profit"}, "Choose from reward, cost"),
        ({"state_names": ["a", "a"]}, "2 different names"),
        ({"action_names": ["ab"]}, "two lists"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.POSG(**arrays(**changes))


def test_rounded_probabilities_are_renormalised():
    assert hsvi.POSG(**arrays(start=[0.33333, 0.66666])).start == pytest.approx(
        [1 / 3, 2 / 3], abs=1e-15
    )


def test_rewards_may_depend_on_the_next_state():
    rewards = np.tile([1.0, 5.0], (2, 1, 2, 1))
    assert (hsvi.POSG(**arrays(rewards=rewards)).rewards == 3).all()


def test_a_large_sparse_model_is_never_made_dense():
    size = 100_000
    states, zeros = np.arange(size), np.zeros(size, int)
    ring = sparse.coo_array(
        (np.ones(size), (states, zeros, zeros, (states + 1) % size)), (size, 1, 1, size)
    )
    model = hsvi.POSG.markov_game(ring, states.reshape(size, 1, 1), start=5)
    result = hsvi.solve(model, horizon=3, epsilon=1e-4)
    assert result.lower_bound <= 5 + 6 + 7 <= result.upper_bound
    assert result.converged


@pytest.mark.parametrize("name", models.BENCHMARKS)
def test_the_built_in_games_equal_the_authors_files(name):
    ours, theirs = hsvi.to_posg(f"hsvi_{name}"), hsvi.read_model(models.corpus(f"{name}.dpomdp"))
    assert (ours.discount, ours.values) == (theirs.discount, theirs.values)
    for table in ("start", "rewards", "transitions", "observations"):
        one, other = (sparse.coo_array(getattr(m, table)).toarray() for m in (ours, theirs))
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-15)


@pytest.mark.parametrize("name", models.BENCHMARKS)
def test_the_files_in_games_are_the_built_in_games(name):
    assert hsvi.read_model(models.GAMES / f"{name}.dpomdp") == hsvi.to_posg(f"hsvi_{name}")


@settings(max_examples=20)
@given(seed=seeds)
def test_a_posgs_fog_has_its_value(seed):
    model = models.random_posg(seed)
    result = hsvi.solve(model, epsilon=1e-6, horizon=3)
    value = oracles.fog_value(hsvi.to_fog(model, horizon=3))
    assert result.lower_bound - 1e-8 <= value <= result.upper_bound + 1e-8


@settings(max_examples=20)
@given(seed=seeds)
def test_a_fogs_posg_has_its_value(seed):
    fog = models.random_fog(seed)
    result = hsvi.solve(hsvi.to_posg(fog), epsilon=1e-6)
    assert result.converged
    assert result.lower_bound - 1e-8 <= oracles.fog_value(fog) <= result.upper_bound + 1e-8


def test_there_and_back_keeps_the_value():
    there = hsvi.to_fog("hsvi_adversarial_tiger(horizon=3)")
    result = hsvi.solve(hsvi.to_posg(there), epsilon=1e-6)
    assert result.lower_bound <= -0.56 <= result.upper_bound < -0.5599


@pytest.mark.parametrize("model", [models.random_fog(1), hsvi.to_posg("hsvi_mabc")])
def test_the_posg_of_an_openspiel_game_keeps_its_discount(model):
    game = hsvi.to_openspiel(model, horizon=2, discount=0.5)
    value = hsvi.solve(hsvi.to_posg(game), epsilon=1e-8, horizon=2).lower_bound
    assert value == pytest.approx(hsvi.solve(game, epsilon=1e-8).lower_bound, abs=1e-7)


def test_rewards_that_could_overflow_are_refused():
    with pytest.raises(hsvi.InputError, match="Scale the payoffs down"):
        hsvi.solve(hsvi.POSG(**arrays(rewards=np.full((2, 1, 2), 1e308))), horizon=5)


def test_a_fog_with_endless_states_is_refused_at_the_time_limit():
    class Counter(hsvi.FOG):
        def initial_state(self):
            return 0

        def legal_actions(self, state, player):
            return [None]

        def transitions(self, state, actions):
            return [hsvi.Transition(state + 1, reward=1.0)]

    with pytest.raises(hsvi.InputError, match="the time limit came before"):
        hsvi.solve(Counter(), discount=0.9, time_limit=0.05)
    assert hsvi.solve(Counter(), horizon=7).lower_bound == pytest.approx(7)


def test_rewards_are_averaged_in_parts(monkeypatch):
    monkeypatch.setattr("openspiel_hsvi.models.posg._OUTCOMES_AT_ONCE", 30)
    generator = np.random.default_rng(0)
    moves = generator.dirichlet(np.ones(4), (4, 2, 3))
    seen = generator.dirichlet(np.ones(6), (2, 3, 4)).reshape(2, 3, 4, 3, 2)
    rewards = generator.normal(size=(4, 2, 3, 4, 3, 2))
    expected = np.einsum("sabt,abtyz,sabtyz->sab", moves, seen, rewards)
    assert hsvi.POSG(moves, seen, rewards, np.eye(4)[0]).rewards == pytest.approx(expected)
