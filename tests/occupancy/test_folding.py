"""Folding loses nothing: in the whole game, strategies achieve what they do in the folded one."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.occupancy.from_tree.folding import fold, folded_by
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.best_response import best_response
from openspiel_hsvi.sequence_form.colours import Colouring
from tests.support import oracles
from tests.support.tree_game import TreeGame, chance, end, move


def form_of(game):
    return open_problem(GameSpec(game, factoring=None)).sequences(Budget()).form


def sizes(form):
    return [treeplex.num_sequences for treeplex in form.treeplexes]


def assert_lossless(form, folding, generator):
    for player in (0, 1):
        size = sizes(folding.form)[player]
        weights = generator.random(size) * (generator.random(size) < 0.6)
        folded = best_response(folding.form, 1 - player, weights)[0]
        whole = best_response(form, 1 - player, folding.unfolded(player, weights))[0]
        assert whole == pytest.approx(folded, abs=1e-12)


def suited(seed, flaw=0.0):
    """Each player has a rank and a suit. Player 0 names a suit, and player 1 a suit or none.

    Only whether suits agree counts, so cards and actions are both symmetric.
    """
    payoffs = np.random.default_rng(seed).integers(-3, 4, (2, 2, 2, 2, 3)).astype(float)
    cards, deals = list(itertools.product(range(2), range(3))), []
    for (rank, suit), (other, its_suit) in itertools.permutations(cards, 2):
        answers = []
        for named in range(3):
            own = payoffs[rank, other, int(named == suit), int(suit == its_suit)]
            ends = [end(own[int(guess == suit)] + flaw * (suit + guess == 0)) for guess in range(3)]
            answers.append(move(1, (other, its_suit, named), *ends, end(own[2])))
        deals.append((1 / 30, move(0, (rank, suit), *answers)))
    return TreeGame(chance(*deals))


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_symmetric_cards_and_actions_fold_without_loss(seed):
    form = form_of(game := suited(seed))
    folding = fold(form, Budget())
    assert sizes(form) == [19, 73]
    assert sizes(folding.form)[0] <= 5
    assert_lossless(form, folding, np.random.default_rng(seed))
    result = hsvi.solve(game, epsilon=1e-6, moves_per_stage=1)
    assert result.converged
    oracles.assert_certified(game, result)


def test_leduc_folds_to_the_size_that_openspiel_has_without_suits():
    form = form_of("leduc_poker")
    folding = fold(form, Budget())
    assert sizes(folding.form) == sizes(form_of("leduc_poker(suit_isomorphism=True)"))
    assert_lossless(form, folding, np.random.default_rng(0))


def test_a_flaw_that_the_hashes_cannot_see_prevents_folding():
    form = form_of(suited(0, flaw=1e-10))
    assert fold(form, Budget()).form is form


@given(seed=st.integers(0, 10**6))
def test_colours_that_collide_are_refused(seed):
    generator, form = np.random.default_rng(seed), form_of("kuhn_poker")
    colouring = Colouring(form, form.payoffs.values)
    for colours in (*colouring.sequences, *colouring.states):
        colours[:] = np.arange(len(colours))
        if generator.random() < 0.5:
            colours[generator.integers(len(colours))] = generator.integers(len(colours))
    folding = folded_by(form, colouring, Budget())
    is_discrete = all(
        len(set(own)) == len(own) for own in (*colouring.sequences, *colouring.states)
    )
    assert (folding is not None) == is_discrete  # Kuhn poker has no symmetry.


def test_a_game_that_folds_to_nothing_is_solved():
    result = hsvi.solve([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    assert result.gap < 1e-9
    assert hsvi.nash_conv(result.policy.game, result.policy) < 1e-12
