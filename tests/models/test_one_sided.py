import numpy as np
import pytest
from scipy import sparse

import openspiel_hsvi as hsvi
from tests.support.one_sided import random_one_sided, random_pomdp

STAYING = np.eye(2)[:, None, None, None, :] * np.ones((1, 2, 2, 1, 1))
GAME = {"transitions": STAYING, "rewards": np.ones((2, 2, 2)), "start": [1, 0]}
POMDP = {
    "transitions": np.full((2, 3, 2), 0.5),
    "observations": np.full((3, 2, 4), 0.25),
    "rewards": np.zeros((2, 3)),
}


def test_sparse_and_dense_arrays_make_one_model():
    tables = {name: sparse.coo_array(np.array(table)) for name, table in GAME.items()}
    assert hsvi.OneSidedPOSG(**tables) == hsvi.OneSidedPOSG(**GAME)
    assert hsvi.OneSidedPOSG(**GAME) != hsvi.OneSidedPOSG(**GAME, partitions=[0, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": STAYING[:, :, :, 0]}, r"axes \(S, A0, A1, Z, S\)"),
        ({"transitions": STAYING / 2}, r'from state "0" under \(0, 0\) sum to 0.5'),
        ({"rewards": np.ones((2, 2, 3))}, r"give it \(2, 2, 2\)"),
        ({"rewards": np.full((2, 2, 2), np.nan)}, "not finite"),
        ({"start": [0.5, 0.5], "partitions": [0, 1]}, "must know which it is in"),
        ({"partitions": [0]}, "for each of the 2 states"),
        ({"partitions": [0.0, 1.0]}, "whole number"),
        ({"partitions": [1, 1]}, "partition 0 has no state"),
        ({"partitions": [0, 1], "transitions": 0 * STAYING + 0.5}, "lead to both partition"),
        ({"legal_actions": [[[0, 1]], [[0, 1]]]}, "must be two lists"),
        ({"legal_actions": [[[0, 1]], [[0, 1], []]]}, "player 1 in state 1 are no list of numbers"),
        ({"legal_actions": [[[True, False]], [[0], [0]]]}, "no list of numbers"),
        ({"legal_actions": [[[0, 2]], [[0], [0]]]}, "player 0 in partition 0 include 2"),
        ({"legal_actions": [[[0]], [[0, 1], [0, 1]]]}, "player 0's action is not legal"),
        ({"observation_names": ["a", "b"]}, "Give them 1 different names"),
        ({"discount": 0}, "the discount must be a positive number"),
    ],
)
def test_a_bad_one_sided_game_is_refused(change, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.OneSidedPOSG(**GAME | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": np.full((3, 2, 2), 0.5)}, r"give it \(3, 2, 3\)"),
        ({"observations": np.full((2, 3, 4), 0.25)}, r"give it \(3, 2, 4\)"),
        ({"observations": np.full((3, 2, 4), 0.2)}, 'in state "0" after "0" sum to 0.8'),
        ({"rewards": np.zeros((3, 2))}, r"Give it \(2, 3\)"),
        ({"start": [1, 1]}, "sum to 2"),
        ({"values": "gain"}, "Choose from reward, cost"),
    ],
)
def test_a_bad_pomdp_is_refused(change, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.POMDP(**POMDP | change)


def test_a_pomdp_keeps_the_expectation_of_its_rewards():
    rewards = np.arange(48.0).reshape(2, 3, 2, 4)
    assert hsvi.POMDP(**POMDP | {"rewards": rewards}).rewards == pytest.approx(rewards.mean((2, 3)))
    by_state = hsvi.POMDP(**POMDP | {"rewards": rewards[..., 0]})
    assert by_state.rewards == pytest.approx(rewards[..., 0].mean(2))


@pytest.mark.parametrize(
    "model", [hsvi.OneSidedPOSG(**GAME), hsvi.POMDP(**POMDP | {"rewards": np.ones((2, 3))})]
)
def test_a_discount_of_1_needs_a_horizon(model):
    with pytest.raises(hsvi.InputError, match="needs a horizon"):
        hsvi.solve(model)
    assert hsvi.solve(model, horizon=7).lower_bound == pytest.approx(7)


@pytest.mark.parametrize("seed", range(6))
def test_as_a_general_posg_a_model_keeps_its_value(seed):
    for model in (random_one_sided(seed), random_pomdp(seed, values="cost")):
        has_opening = isinstance(model, hsvi.OneSidedPOSG) and np.count_nonzero(model.start) > 1
        ours = hsvi.solve(model, epsilon=1e-5, horizon=2)
        general = hsvi.solve(hsvi.to_posg(model), epsilon=1e-5, horizon=2 + has_opening)
        assert general.lower_bound == pytest.approx(ours.lower_bound, abs=2e-5)
