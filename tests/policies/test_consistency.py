"""A policy is measured as it plays, and only if it is a function of the information state."""

import itertools
import random

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability

import openspiel_hsvi as hsvi
from tests.support import unfolded

KUHN, LEDUC = pyspiel.load_game("kuhn_poker"), pyspiel.load_game("leduc_poker")


def network(game, change):
    """`change` is what happens to the tensors before the one layer."""
    shape = game.information_state_tensor_size(), game.num_distinct_actions()
    weights = np.random.default_rng(0).normal(size=shape)

    def function(player, tensors, legal):
        odds = np.exp(np.sin(change(tensors) @ weights)) * legal
        return odds / odds.sum(axis=1, keepdims=True)

    return hsvi.TensorPolicy(game, function)


def dropout(rate):
    generator = np.random.default_rng(0)
    return lambda tensors: tensors * (generator.random(tensors.shape) > rate)


def memory():
    calls = itertools.count()
    return lambda tensors: tensors + 0.01 * next(calls)


CHANGES = {
    "dropout": lambda: dropout(0.2),
    "batch statistics": lambda: lambda tensors: tensors - tensors.mean(axis=0),
    "memory": memory,
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("factoring", [None, "built-in"])
def test_a_network_whose_answer_is_not_its_rows_alone_is_refused(change, factoring):
    policy = network(LEDUC, CHANGES[change]())
    with pytest.raises(hsvi.InputError, match=r"two answers for player .*\{.*\}.*\{.*\}.*dropout"):
        hsvi.evaluate(LEDUC, policy, factoring=factoring)


@pytest.mark.parametrize("change", CHANGES)
def test_so_is_one_that_needs_only_one_batch(change):
    pair = pyspiel.UniformPolicy(), network(KUHN, CHANGES[change]())
    with pytest.raises(hsvi.InputError, match="two answers for player 1"):
        hsvi.evaluate(KUHN, pair)


def test_rounding_that_depends_on_the_batch_passes():
    expected = hsvi.nash_conv(LEDUC, network(LEDUC, lambda tensors: tensors))
    policy = network(LEDUC, lambda tensors: tensors * (1 + 1e-7 * (len(tensors) % 7)))
    assert hsvi.nash_conv(LEDUC, policy) == pytest.approx(expected, abs=1e-4)


class Choosing(policy_lib.Policy):
    """Plays the first or the last legal action, as `is_bold(state, player)` says."""

    def __init__(self, game, is_bold):
        super().__init__(game, [0, 1])
        self.is_bold = is_bold

    def action_probabilities(self, state, player_id=None):
        return {state.legal_actions(player_id)[-bool(self.is_bold(state, player_id))]: 1.0}


def test_a_policy_that_samples_is_refused():
    generator = random.Random(0)
    with pytest.raises(hsvi.InputError, match=r"two answers .* sampling"):
        hsvi.evaluate(KUHN, Choosing(KUHN, lambda *_: generator.random() < 0.5))


def test_so_is_one_that_starts_to_sample_after_it_has_passed():
    generator, policy = random.Random(0), Choosing(LEDUC, lambda *_: True)
    hsvi.evaluate(LEDUC, policy)
    policy.is_bold = lambda *_: generator.random() < 0.5
    with pytest.raises(hsvi.InputError, match="two answers"):
        hsvi.evaluate(LEDUC, policy)


def other_card(state, player):
    return state.history()[1 - player] % 2


@pytest.mark.parametrize("game", [KUHN, LEDUC], ids=str)
def test_so_is_one_that_learns_to_read_the_other_card_after_it_has_passed(game):
    policy = Choosing(game, lambda *_: True)
    hsvi.evaluate(game, policy)
    policy.is_bold = other_card
    with pytest.raises(hsvi.InputError, match="cannot tell them apart"):
        hsvi.evaluate(game, policy)


PEEKS = {
    "kuhn_poker": lambda state, player: state.history() == [0, 2, 1],
    "leduc_poker": other_card,
    "liars_dice": lambda state, _: state.history() == [4, 4],
    "liars_dice(numdice=2,dice_sides=4)": lambda state, p: state.history()[2 - 2 * p] % 2,
    "turn_based_simultaneous_game(game=matrix_mp())": lambda state, _: state.history() == [1],
    "hsvi_adversarial_tiger(horizon=2)": lambda state, p: p == 1 and state.history()[-1] == 0,
    unfolded.endgame("Ks9h5d2c7h", 30): lambda state, p: p == 0 and state.history()[0] % 2,
}


@pytest.mark.long
@pytest.mark.parametrize("name", PEEKS, ids=lambda name: name[:20])
def test_a_policy_that_reads_what_is_hidden_is_refused(name):
    game = hsvi.to_openspiel(name)
    with pytest.raises(
        hsvi.InputError, match=r"cannot tell them apart, and gets \{.*\} and \{.*\}.* hidden"
    ):
        hsvi.evaluate(game, Choosing(game, PEEKS[name]))


def test_a_network_is_refused_if_it_reads_more_in_the_tensors_than_the_strings_show():
    """In limit poker a half-pot raise is the same raise, but the tensor has its size."""
    game = pyspiel.load_game(
        "universal_poker(numRanks=3,numSuits=2,betting=limit,maxRaises=1 1,raiseSize=2 4,"
        "blind=1 1,bettingAbstraction=fchpa)"
    )
    with pytest.raises(hsvi.InputError, match="tensor that shows more than the string"):
        hsvi.evaluate(game, network(game, lambda tensors: tensors), restore_recall=True)
    blind = hsvi.evaluate(game, network(game, np.zeros_like), restore_recall=True)
    assert blind == pytest.approx(hsvi.evaluate(game, pyspiel.UniformPolicy(), restore_recall=True))


@pytest.mark.long
def test_a_missing_row_in_a_phantom_game_is_named():
    game = pyspiel.load_game("phantom_ttt")
    with pytest.raises(hsvi.InputError, match="no answer for player"):
        hsvi.evaluate(game, Choosing(game, lambda state, _: [0, 0, 0][len(state.history())]))


def bold(state, player_id=None):
    return {0: 0.1, 1: 0.9}


@pytest.mark.parametrize(
    "make",
    [
        lambda: hsvi.Mixture([pyspiel.UniformPolicy()]),
        lambda: hsvi.solve(KUHN, "lp").policy,
        lambda: hsvi.solve(KUHN, "lp").policy.to_tabular(),
        lambda: hsvi.solve(KUHN, time_limit=1e-9).policy,
        lambda: network(KUHN, lambda tensors: tensors),
        lambda: policy_lib.TabularPolicy(KUHN),
        lambda: policy_lib.UniformRandomPolicy(KUHN),
    ],
)
def test_overridden_answers_are_the_ones_that_are_measured(make):
    patched, subclassed = make(), make()
    patched.action_probabilities = bold
    subclassed.__class__ = type(
        "Bold", (type(subclassed),), {"action_probabilities": staticmethod(bold)}
    )
    expected = exploitability.nash_conv(KUHN, patched)
    for policy in (patched, subclassed, hsvi.Mixture([subclassed])):
        assert hsvi.nash_conv(KUHN, policy) == pytest.approx(expected)


def test_a_mixture_follows_its_weights_when_they_change():
    table = policy_lib.TabularPolicy(KUHN)
    table.action_probability_array[:] = 0.1, 0.9
    mixture = hsvi.Mixture([table, pyspiel.UniformRandomPolicy(KUHN)])
    mixture.weights[0] = 2
    assert hsvi.nash_conv(KUHN, mixture) == pytest.approx(exploitability.nash_conv(KUHN, mixture))
    mixture.weights[0] = 0
    assert hsvi.nash_conv(KUHN, mixture) == pytest.approx(11 / 12)
    mixture.weights[1] = -1
    with pytest.raises(hsvi.InputError, match="no distribution"):
        hsvi.nash_conv(KUHN, mixture)


def test_mixtures_nest_to_any_depth_and_may_share_members():
    average = uniform = pyspiel.UniformPolicy()
    for _ in range(1100):
        average = hsvi.Mixture([average, (average, uniform)])
    assert hsvi.nash_conv(KUHN, average) == pytest.approx(11 / 12)
    state = KUHN.new_initial_state().child(0).child(1)
    assert average.action_probabilities(state) == pytest.approx({0: 0.5, 1: 0.5})
