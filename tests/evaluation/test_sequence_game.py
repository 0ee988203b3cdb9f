import itertools

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score

import openspiel_hsvi as hsvi
from tests.support import games, models, oracles


def pure_plans(form, player):
    """The plan of each pure strategy."""
    choices = {}
    for key, action in form.sequences(player)[1:]:
        choices.setdefault(key, []).append(action)
    return np.array(
        [
            form.plan({key: {a: 1} for key, a in zip(choices, actions, strict=True)}, player)
            for actions in itertools.product(*choices.values())
        ]
    )


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker",
        "turn_based_simultaneous_game(game=matrix_rpsw())",
        "start_at(game=liars_dice(dice_sides=2),history=0;1;1)",
    ],
)
def test_the_matrices_give_openspiels_normal_form(name):
    game = pyspiel.load_game(name)
    form = hsvi.SequenceFormGame(game)
    x, y = pure_plans(form, 0), pure_plans(form, 1)
    assert (form.e[:, None] == form.E @ x.T).all()
    assert (form.f[:, None] == form.F @ y.T).all()
    ours, theirs = x @ form.A @ y.T, pyspiel.extensive_to_matrix_game(game).row_utilities()
    # The two list the pure strategies in different orders.
    for axis in (0, 1):
        lines = (np.sort(own.round(12), axis=axis) for own in (ours, theirs))
        mine, its = (sorted(np.moveaxis(own, axis, 1).tolist()) for own in lines)
        assert mine == its


def test_kuhn_has_its_known_sizes_and_entries():
    form = hsvi.SequenceFormGame("kuhn_poker")
    assert (form.A.shape, form.E.shape, form.F.shape, form.A.nnz) == (
        (13, 13),
        (7, 13),
        (7, 13),
        30,
    )
    row, column = form.sequences(0).index(("2", 1)), form.sequences(1).index(("0b", 1))
    assert form.A[row, column] == pytest.approx(2 / 6)
    assert form.E[1 + form.information_states(0).index("2"), row] == 1
    assert "13 x 13" in repr(form)


@pytest.mark.parametrize("name", ["leduc_poker", games.GOOFSPIEL_3, "hsvi_mabc(horizon=2)"])
def test_plans_and_behaviour_convert_both_ways(name):
    game, form = oracles.turn_based(name), hsvi.SequenceFormGame(name)
    policy = policy_lib.TabularPolicy(game).copy_with_noise(1.0, 1.0, np.random.RandomState(0))
    x, y = form.plan(policy, 0), form.plan(policy, 1)
    value = expected_game_score.policy_value(game.new_initial_state(), [policy] * 2)[0]
    assert x @ form.A @ y == pytest.approx(value, abs=1e-12)
    back = form.policy(x, y)
    for state in policy.states[::7]:
        assert back.action_probabilities(state) == pytest.approx(policy.action_probabilities(state))


@pytest.mark.parametrize("seed", range(8))
def test_a_fog_has_the_form_of_its_openspiel_tree(seed):
    fog = models.random_fog(seed)
    form, game = hsvi.SequenceFormGame(fog), hsvi.to_openspiel(fog)
    table = policy_lib.TabularPolicy(game)
    for player in (0, 1):
        assert sorted(form.information_states(player)) == sorted(table.states_per_player[player])
        assert {action for _, action in form.sequences(player)[1:]} <= set("xyz")


def test_what_is_no_plan_is_refused():
    form = hsvi.SequenceFormGame("kuhn_poker")
    x, y = (
        form.plan(pyspiel.UniformRandomPolicy(pyspiel.load_game("kuhn_poker")), p) for p in (0, 1)
    )
    with pytest.raises(hsvi.InputError, match=r"x has the shape \(12,\), not \(13,\)"):
        form.policy(x[1:], y)
    with pytest.raises(hsvi.InputError, match="y is negative at the sequence"):
        form.policy(x, -y)
    with pytest.raises(hsvi.InputError, match="out of balance by 1 at the empty sequence"):
        form.policy(2 * x, y)
    with pytest.raises(hsvi.InputError, match="has no end"):
        hsvi.SequenceFormGame("games/tiger.pomdp")
