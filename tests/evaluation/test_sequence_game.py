import itertools
from functools import partial

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score
from scipy import optimize

import openspiel_hsvi as hsvi
from openspiel_hsvi.policies.forms.public import PublicSequences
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


OPERATORS = ["liars_dice(dice_sides=3)", "dark_hex(board_size=2)", games.GOOFSPIEL_3]


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operators_gradient_is_linear_in_any_vector(name):
    form, random = hsvi.SequenceFormGame(name, factoring="built-in"), np.random.default_rng(0)
    for player in (0, 1):
        size = form.treeplexes[1 - player].num_sequences
        full, other = random.uniform(1, 2, size), random.uniform(1, 2, size)
        holed = random.normal(size=size) * (random.random(size) < 0.5)
        for vector in (holed, full - other, 0 * full):
            expected = form.gradient(player, vector + 10 * full) - form.gradient(player, 10 * full)
            assert form.gradient(player, vector) == pytest.approx(expected, abs=1e-10)


def test_gradients_bounds_and_responses_agree_with_the_matrix_and_brute_force():
    form, random = hsvi.SequenceFormGame("kuhn_poker"), np.random.default_rng(0)
    x, y = (own.plan(random.random(13)) for own in form.treeplexes)
    assert form.gradient(0, y.tolist()) == pytest.approx(form.A @ y)
    assert form.gradient(1, x) == pytest.approx(-x @ form.A)
    most = (pure_plans(form, 0) @ form.A @ y).max()
    assert form.bounds(x, y) == pytest.approx(((x @ form.A @ pure_plans(form, 1).T).min(), most))
    (gradient := form.A @ y).flags.writeable = False
    own, response = form.treeplexes[0], form.treeplexes[0].best_response(gradient)
    assert response @ gradient == pytest.approx(most)
    assert response.tolist() in pure_plans(form, 0).tolist()
    rows = dict(zip(form.sequences(0)[1:], own.behaviour(x)[1:], strict=True))
    table = {key: {a: rows[key, a] for a in (0, 1)} for key in form.information_states(0)}
    assert form.plan(table, 0) == pytest.approx(x)
    assert (form.E[1 + np.arange(6), own.parents] == -1).all()
    assert own.sizes.tolist() == np.diff(own.starts).tolist() == [2] * 6
    with pytest.raises(ValueError, match="read-only"):
        own.parents[0] = 99


def test_the_proximal_step_maximises_its_objective():
    own, random = hsvi.SequenceFormGame("kuhn_poker").treeplexes[0], np.random.default_rng(0)
    centre, gradient, weights = own.plan(random.random(13)), random.normal(size=13), np.arange(1, 7)

    def loss(logits):
        x = own.plan(np.exp(logits))
        ratios = np.log(own.behaviour(x) / own.behaviour(centre))
        return (x * ratios)[1:] @ weights.repeat(own.sizes) - gradient @ x

    found = optimize.minimize(loss, np.zeros(13), tol=1e-9)
    assert own.prox(centre, gradient, weights) == pytest.approx(own.plan(np.exp(found.x)), abs=1e-5)
    assert own.prox_value(centre, gradient, weights) == pytest.approx(-found.fun)
    response = own.best_response(gradient)
    assert own.prox(centre, 1e300 * gradient).tolist() == response.tolist()
    assert own.prox(response, -1e300 * gradient).tolist() == response.tolist()


def test_vectors_are_checked_before_a_kernel_gets_them():
    form = hsvi.SequenceFormGame("kuhn_poker")
    x, own = form.treeplexes[0].uniform(), form.treeplexes[0]
    calls = own.plan, own.behaviour, own.best_response, partial(own.prox, x)
    for call in (*calls, partial(form.gradient, 1), partial(form.bounds, x)):
        for bad, cause in ((x[1:], "shape"), (x * np.nan, "not finite"), ("x", "real numbers")):
            with pytest.raises(hsvi.InputError, match=cause):
                call(bad)
    with pytest.raises(hsvi.InputError, match="weights has the entry 0"):
        own.prox(x, x, np.zeros(6))


def test_the_scale_follows_the_payoffs_and_is_never_0():
    cycle = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    scale = hsvi.SequenceFormGame(cycle).scale
    assert 1 < scale <= 2
    assert hsvi.SequenceFormGame(1000 * cycle + 7).scale == pytest.approx(1000 * scale)
    assert hsvi.SequenceFormGame(0 * cycle).scale > 0
    walked, factored = (
        hsvi.SequenceFormGame(OPERATORS[0], factoring=factoring) for factoring in (None, "built-in")
    )
    assert walked.scale == pytest.approx(factored.scale)


def test_a_form_is_measured_in_place_of_its_game():
    form, uniform = hsvi.SequenceFormGame("kuhn_poker"), pyspiel.UniformPolicy()
    assert hsvi.evaluate(form, uniform).value == pytest.approx(0.125)
    assert hsvi.nash_conv(form, uniform) == pytest.approx(11 / 12)
    assert hsvi.best_response(form, uniform, 0).value == pytest.approx(0.5)
    with pytest.raises(hsvi.InputError, match="takes no horizon"):
        hsvi.exploitability(form, uniform, horizon=2)


def test_an_entry_of_the_lists_costs_one_string(monkeypatch):
    form, asked = hsvi.SequenceFormGame(OPERATORS[0], factoring="built-in"), []
    key = PublicSequences.key
    monkeypatch.setattr(PublicSequences, "key", lambda *call: asked.append(call) or key(*call))
    states, sequences = form.information_states(0), form.sequences(0)
    assert sequences[-1][0] == states[-1] != next(iter(states))
    assert len(asked) == 2
    walked = hsvi.SequenceFormGame(OPERATORS[0], factoring=None).sequences(0)
    assert set(listed := list(sequences)) == set(walked)
    assert sequences == listed != states
    assert sequences != listed[:-1]
    assert sequences[9::-3] == listed[9::-3]
    assert sequences[:0] == []
    assert sequences.index(listed[40], 3) == 40
    assert "no state" not in states
    assert repr(states) == repr(list(states))
    assert repr(sequences).endswith(f"{listed[4]}, ... {len(listed) - 5} more]")
    with pytest.raises(IndexError):
        states[len(states)]
