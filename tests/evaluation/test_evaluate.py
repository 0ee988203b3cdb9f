"""`evaluate` of networks, mixtures and pairs, against OpenSpiel's best response."""

import io
import pickle
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score
from scipy.sparse.linalg import LinearOperator

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.cfr import regrets
from openspiel_hsvi.policies.forms.public import PublicSequences
from openspiel_hsvi.runtime import progress, threads
from tests.support import oracles, stored, unfolded
from tests.support.factored import random_factored
from tests.support.unfolded import network

GAMES = [unfolded.DICE, unfolded.POKER, unfolded.BATTLESHIP, "goofspiel(num_cards=3,imp_info=True)"]
BLUFF = Path(__file__).parents[2] / "games" / "bluff.py"
WAYS = pytest.mark.parametrize("factoring", [None, "built-in"])
MEDIUM_DICE = "liars_dice(numdice=2,dice_sides=4)"


class Plain(policy_lib.Policy):
    """The function as users write it for OpenSpiel, one state at a time."""

    def __init__(self, game, function):
        super().__init__(game, [0, 1])
        self.function = function

    def action_probabilities(self, state, player_id=None):
        player = state.current_player() if player_id is None else player_id
        actions = state.legal_actions(player)
        inner = (
            state.simultaneous_game_state() if hasattr(state, "simultaneous_game_state") else state
        )
        legal = np.isin(np.arange(self.game.num_distinct_actions()), actions)[None]
        row = self.function(player, np.float32([inner.information_state_tensor(player)]), legal)[0]
        return {action: row[action] for action in actions}


def assert_is_openspiels(report, game, policy):
    form = oracles.turn_based(game)
    lower, upper = oracles.BestResponse(form).bounds(policy)
    value = expected_game_score.policy_value(form.new_initial_state(), [policy] * 2)[0]
    assert (report.value, *report.best_response_values) == pytest.approx(
        (value, upper, -lower), abs=1e-9
    )
    assert (report.nash_conv, 2 * report.exploitability) == pytest.approx(
        [upper - lower] * 2, abs=1e-9
    )


@WAYS
@pytest.mark.parametrize("name", [*GAMES, unfolded.LIARS_POKER])
def test_a_network_is_measured_as_by_openspiel(name, factoring):
    game, function = hsvi.to_openspiel(name), network(0, sparsity=0.3)
    report = hsvi.evaluate(game, hsvi.TensorPolicy(game, function), factoring=factoring)
    assert_is_openspiels(report, game, Plain(game, function))
    for policy in (Plain(game, function), hsvi.TensorPolicy(game, function)):
        assert hsvi.nash_conv(game, policy, factoring=factoring) == pytest.approx(
            report.nash_conv, abs=1e-9
        )


def test_a_tensor_policy_answers_in_every_form_of_its_game():
    game = pyspiel.load_game(GAMES[-1])
    policy = hsvi.TensorPolicy(game, network(1))
    assert_is_openspiels(hsvi.evaluate(game, policy), game, policy)
    lower, upper = oracles.BestResponse(hsvi.with_full_recall(game)).bounds(policy)
    for form in (oracles.turn_based(game), hsvi.with_full_recall(game)):
        assert hsvi.nash_conv(form, policy) == pytest.approx(upper - lower, abs=1e-9)


@WAYS
def test_only_the_states_that_the_policy_reaches_are_asked_for(factoring):
    asked = []

    def highest(player, tensors, legal):
        assert (tensors.dtype, legal.dtype) == (np.float32, bool)
        asked.extend((player, row.tobytes()) for row in tensors)
        return (
            np.arange(legal.shape[1]) == legal.shape[1] - 1 - legal[:, ::-1].argmax(axis=1)[:, None]
        )

    hsvi.evaluate(unfolded.DICE, hsvi.TensorPolicy(unfolded.DICE, highest), factoring=factoring)
    # With each of three hands, player 0 makes the highest bid, and player 1 calls any of eight.
    assert Counter(player for player, _ in set(asked)) == {0: 3, 1: 3 * 8}


@pytest.mark.long
def test_batches_are_bounded_and_the_functions_own():
    sizes, function = [], network(0)

    def spoiling(player, tensors, legal):
        sizes.append(len(legal))
        answer = function(player, tensors, legal)
        tensors[:], legal[:] = np.nan, False
        return answer

    reports = [
        hsvi.evaluate(MEDIUM_DICE, hsvi.TensorPolicy(MEDIUM_DICE, f)) for f in (spoiling, function)
    ]
    assert reports[0] == reports[1]
    assert max(sizes) <= 2**14
    assert 10 * 2**16 <= sum(sizes) <= 1.01 * 10 * 2**16  # A few rows are asked again.


@pytest.mark.long
@WAYS
@pytest.mark.parametrize("name", [unfolded.DICE, GAMES[-1]])
def test_each_seat_draws_its_own_member_of_a_mixture(name, factoring):
    game, weights = pyspiel.load_game(name), [0.2, 0.5, 0.3]
    members = [hsvi.TensorPolicy(game, network(seed, 0.5)) for seed in (0, 1)]
    members.append(hsvi.solve(game, "lp").policy)
    mixture = hsvi.Mixture(members, weights)
    report = hsvi.evaluate(game, mixture, factoring=factoring)
    assert_is_openspiels(report, game, mixture)
    root = oracles.turn_based(game).new_initial_state()
    table = [[expected_game_score.policy_value(root, [a, b])[0] for b in members] for a in members]
    assert report.value == pytest.approx(np.dot(weights, table) @ weights, abs=1e-9)
    assert hsvi.evaluate(game, members[:2], factoring=factoring).value == pytest.approx(table[0][1])
    nested = hsvi.evaluate(game, (mixture, members[1]), factoring=factoring)
    assert nested.best_response_values[1] == pytest.approx(report.best_response_values[1])


def spoiled(change):
    def function(player, tensors, legal):
        return change(legal / legal.sum(axis=1, keepdims=True), legal)

    return function


@WAYS
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows, legal: rows[:, 1:], r"the shape \(3, 8\).*state '\d\d'.*\(3, 9\)"),
        (lambda rows, legal: rows[0], r"the shape \(9,\)"),
        (lambda rows, legal: None, "no array of numbers"),
        (lambda rows, legal: [{0: 1.0}] * len(rows), "no array of numbers"),
        (lambda rows, legal: rows * np.nan, r"state '\d\d' has nan"),
        (
            lambda rows, legal: np.where(legal, rows, np.nan),
            r"state '\d\d' has nan for the action 8",
        ),
        (lambda rows, legal: np.where(legal, rows, -1e-9), "not logits"),
        (lambda rows, legal: np.log(rows + 1e-9), "not logits"),
        (
            lambda rows, legal: rows + 1e-4 * ~legal,
            r"state '\d\d' gives 0.0001 to the action 8, which is not",
        ),
        (lambda rows, legal: rows * 0.98, r"state '\d\d' sums to 0.98"),
        (lambda rows, legal: rows * 0, "sums to 0"),
    ],
)
def test_an_answer_that_is_no_distribution_is_refused_with_its_state(change, message, factoring):
    policy = hsvi.TensorPolicy(unfolded.DICE, spoiled(change))
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.best_response(unfolded.DICE, policy, 1, factoring=factoring)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows, legal: rows.astype(np.float32),
        lambda rows, legal: np.asfortranarray(rows + 1e-30),
        lambda rows, legal: np.broadcast_to(rows, rows.shape),
        lambda rows, legal: rows.tolist(),
    ],
)
def test_rounding_and_any_layout_pass(change):
    report = hsvi.evaluate(unfolded.DICE, hsvi.TensorPolicy(unfolded.DICE, spoiled(change)))
    assert report.nash_conv == pytest.approx(hsvi.nash_conv(unfolded.DICE, pyspiel.UniformPolicy()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hsvi.TensorPolicy("markov_soccer", len, "information_state"), "no information-s"),
        (lambda: hsvi.TensorPolicy(BLUFF, network(0)), "no information-state tensors"),
        (lambda: hsvi.TensorPolicy("kuhn_poker", 3), "not callable"),
        (lambda: hsvi.evaluate("kuhn_poker", network(0)), r"TensorPolicy\(game, function\)"),
        (
            lambda: hsvi.evaluate("leduc_poker", hsvi.TensorPolicy("kuhn_poker", network(0))),
            "is for kuhn",
        ),
        (lambda: hsvi.evaluate("kuhn_poker", [pyspiel.UniformPolicy()] * 3), "a pair"),
        (lambda: hsvi.Mixture([]), "one at least"),
        (lambda: hsvi.Mixture([{}, {}], [0.5, 0.6]), "no distribution"),
        (lambda: hsvi.Mixture([{}, {}], [1.5, -0.5]), "no distribution"),
        (lambda: hsvi.Mixture([{}, {}], [1.0]), "no distribution"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(hsvi.InputError, match=message):
        call()


@pytest.mark.long
@pytest.mark.parametrize("method", ["hsvi", "dcfr+"])
@pytest.mark.parametrize("name", [*GAMES, "goofspiel(num_cards=3,points_order=descending)", 0, 1])
def test_a_solvers_policy_is_read_without_asking_it(monkeypatch, tmp_path, name, method):
    game, factoring = (name, "built-in") if isinstance(name, str) else random_factored(5, name)
    scale = hsvi.to_openspiel(game).max_utility()
    result = hsvi.solve(game, method, 0.03 * scale, factoring=factoring, restore_recall=True)
    result.save(tmp_path / "policy.json")
    loaded = hsvi.load_policy(tmp_path / "policy.json", game, factoring=factoring)
    lower, upper = oracles.BestResponse(hsvi.with_full_recall(game)).bounds(loaded)
    assert result.lower_bound <= lower <= upper + 1e-12 <= result.upper_bound + 1e-12
    monkeypatch.delattr(PublicSequences, "example")
    for policy in (result.policy, loaded):
        report = hsvi.evaluate(game, policy, factoring=factoring)
        assert report.best_response_values == pytest.approx((upper, -lower), abs=1e-9)


@pytest.mark.long
def test_hsvis_policy_for_two_four_sided_dice_is_measured():
    result = hsvi.solve(MEDIUM_DICE, epsilon=0.02)
    first, second = hsvi.evaluate(MEDIUM_DICE, result.policy).best_response_values
    assert result.lower_bound <= -second <= 0.0625 <= first <= result.upper_bound


@pytest.mark.long
@WAYS
@pytest.mark.parametrize("player", [0, 1])
def test_a_best_response_is_played_saved_and_pickled(tmp_path, player, factoring):
    game = pyspiel.load_game(unfolded.DICE)
    policy = hsvi.TensorPolicy(game, network(2, 0.4))
    response = hsvi.best_response(game, policy, player, factoring=factoring)
    response.save(tmp_path / "response.json")
    for own in (
        response.policy,
        hsvi.load_policy(tmp_path / "response.json"),
        pickle.loads(pickle.dumps(response)).policy,
    ):
        seats = [policy, own] if player else [own, policy]
        value = expected_game_score.policy_value(game.new_initial_state(), seats)[player]
        assert value == pytest.approx(response.value, abs=1e-9)
        assert stored.answers(own) == stored.answers(response.policy)
    assert ('"rows"' in (tmp_path / "response.json").read_text()) == (factoring is None)


def test_a_policy_that_is_asked_state_by_state_shows_a_bar_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    game = pyspiel.load_game(unfolded.DICE)
    monkeypatch.setattr(progress, "_PATIENCE", -1)
    monkeypatch.setenv("TERM", "xterm")
    for stream, is_shown in ((Terminal(), True), (io.StringIO(), False)):
        monkeypatch.setattr(sys, "stderr", stream)
        hsvi.evaluate(game, Plain(game, network(0)), factoring="built-in")
        assert ("Measuring the policy" in stream.getvalue()) == is_shown
        assert is_shown or not stream.getvalue()


def test_the_matrix_is_an_operator_only_beyond_the_walk():
    sparse, beyond = (hsvi.SequenceFormGame(unfolded.DICE, max_histories=n) for n in (10**6, 100))
    assert (sparse.A.nnz > 0, isinstance(beyond.A, LinearOperator)) == (True, True)
    policy = hsvi.TensorPolicy(unfolded.DICE, network(3))
    x, y = (beyond.plan(policy, player) for player in (0, 1))
    assert (beyond.E @ x, beyond.F @ y) == (pytest.approx(beyond.e), pytest.approx(beyond.f))
    expected = sparse.plan(policy, 0) @ sparse.A @ sparse.plan(policy, 1)
    assert [x @ (beyond.A @ y), (x @ beyond.A) @ y] == pytest.approx([expected] * 2)
    assert hsvi.evaluate(unfolded.DICE, beyond.policy(x, y)).value == pytest.approx(expected)
    assert set(beyond.sequences(1)) == set(sparse.sequences(1))


@pytest.mark.long
@WAYS
@pytest.mark.parametrize("method", ["cfr", "pdcfr+"])
def test_cfr_gives_the_same_bits_on_any_number_of_threads(monkeypatch, method, factoring):
    monkeypatch.setattr(threads, "LEAST_WORK", 0)
    monkeypatch.setattr(regrets, "MANY_SEQUENCES", 0)
    histories = []
    for count in (1, 2, 3):
        monkeypatch.setattr(threads, "_num_threads", lambda count=count: count)
        result = hsvi.solve(unfolded.POKER, method, 2.0, factoring=factoring)
        histories.append([(own.lower_bound, own.upper_bound) for own in result.history])
    assert histories[0] == histories[1] == histories[2]
    oracles.assert_certified(unfolded.POKER, result)
