"""Measuring a public tree part by part, against OpenSpiel and against the whole form."""

import inspect
import itertools
import sys
import threading
from collections import Counter

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation import conversions
from openspiel_hsvi.evaluation.responses import measure
from openspiel_hsvi.policies.forms.public import PublicSequences
from openspiel_hsvi.policies.users import batches, twins
from openspiel_hsvi.runtime import progress, threads
from openspiel_hsvi.sequence_form.public_tree import parts
from tests.evaluation.test_evaluate import MEDIUM_DICE, Plain, assert_is_openspiels
from tests.policies.test_consistency import CHANGES, Choosing, network as changed_network
from tests.support import oracles, unfolded
from tests.support.factored import ByTable, random_factored
from tests.support.processes import growth
from tests.support.tree_game import TreeGame, chance, end, move
from tests.support.unfolded import DICE, network

GOOFSPIEL = "goofspiel(num_cards=3,imp_info=True)"
UNIFORM = pyspiel.UniformPolicy()


@pytest.fixture
def cut(monkeypatch):
    """Sets the size of a part. A whole form can then no longer be built."""

    def set_size(size):
        monkeypatch.setattr(parts, "PART_SIZE", size)
        monkeypatch.delattr(PublicSequences, "form", raising=False)
        conversions._kept.clear()

    yield set_size
    conversions._kept.clear()


def figures(report):
    return report.value, *report.best_response_values


def streamed(game, policy):
    return hsvi.evaluate(game, policy, factoring="built-in")


@pytest.mark.parametrize(
    ("name", "size"), [(DICE, 1), (DICE, 100), (GOOFSPIEL, 40), (unfolded.BATTLESHIP, 300)]
)
def test_a_network_is_measured_as_on_the_walked_tree(cut, name, size):
    policy = hsvi.TensorPolicy(name, network(0, sparsity=0.4))
    expected = hsvi.evaluate(name, policy, factoring=None)
    cut(size)
    assert figures(streamed(name, policy)) == pytest.approx(figures(expected), abs=1e-12)


def test_mixtures_pairs_and_plain_policies_are_measured_as_by_openspiel(cut):
    game = pyspiel.load_game("liars_dice(dice_sides=3)")
    sparse = [hsvi.TensorPolicy(game, network(seed, 0.6)) for seed in (0, 1)]
    members = [sparse[0], (Plain(game, network(2, 0.6)), sparse[1]), UNIFORM]
    mixture = hsvi.Mixture(members, [0.5, 0.3, 0.2])
    cut(20)
    assert_is_openspiels(streamed(game, mixture), game, mixture)


@pytest.mark.parametrize("method", ["hsvi", pytest.param("dcfr+", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "source",
    [False, True, *(pytest.param(name, marks=pytest.mark.long) for name in (DICE, GOOFSPIEL))],
    ids=["markov", "hidden", "dice", "goofspiel"],
)
def test_a_solvers_policy_is_read_in_parts_without_asking_it(cut, monkeypatch, source, method):
    is_named = isinstance(source, str)
    game, factoring = (source, "built-in") if is_named else random_factored(5, source, depth=2)
    policy = hsvi.solve(game, method, 0.05, factoring=factoring, restore_recall=True).policy
    lower, upper = oracles.BestResponse(hsvi.with_full_recall(game)).bounds(policy)
    monkeypatch.delattr(PublicSequences, "example")
    for size in (1, 12):
        cut(size)
        report = hsvi.evaluate(game, policy, factoring=factoring)
        assert report.best_response_values == pytest.approx((upper, -lower), abs=1e-9)


def test_a_table_keeps_to_the_whole_form(monkeypatch):
    game, sequences = pyspiel.load_game(DICE), unfolded.unfolded(DICE)
    monkeypatch.setattr(parts, "PART_SIZE", 50)
    table = policy_lib.TabularPolicy(game)
    assert figures(measure(sequences, table)) == pytest.approx(figures(measure(sequences, UNIFORM)))


def test_each_state_is_asked_once_on_the_calling_thread_with_arrays_of_its_own(cut, monkeypatch):
    function, kept, callers = network(0, 0.3), [], set()

    def spoiling(player, tensors, legal):
        answer = function(player, tensors, legal)
        kept.append((tensors, [(player, row.tobytes()) for row in tensors]))
        callers.add(threading.get_ident())
        tensors[:], legal[:] = len(kept), False
        return answer

    policy = hsvi.TensorPolicy(DICE, spoiling)
    expected = hsvi.evaluate(DICE, policy, factoring=None)
    reached = {row for _, rows in kept for row in rows}
    kept.clear()
    cut(400)
    monkeypatch.setattr(batches, "_MOST_BATCH", batches._MOST_AGAIN + 5)
    monkeypatch.setattr(batches, "_is_sampled", lambda _: False)
    monkeypatch.setattr(threads, "_num_threads", lambda: 2)
    monkeypatch.setattr(threads, "LEAST_WORK", 0)
    assert figures(streamed(DICE, policy)) == pytest.approx(figures(expected), abs=1e-12)
    assert Counter(row for _, rows in kept for row in rows) == Counter(reached)
    assert all((tensors == count).all() for count, (tensors, _) in enumerate(kept, 1))
    assert callers == {threading.get_ident()}


def test_what_nobody_reaches_is_skipped_and_one_bar_still_covers_it(cut, monkeypatch):
    game, shares, seen = pyspiel.load_game(DICE), [], []
    sequences, calling = unfolded.unfolded(DICE), Choosing(game, lambda *_: True)
    cut(1)
    with progress.stretch(shares.append, 0, 1):
        report = measure(sequences, calling, lambda *_: seen.append(len(shares)))
    assert figures(report) == pytest.approx(figures(hsvi.evaluate(game, calling, factoring=None)))
    assert 0 < len(seen) < 100  # It has 256 public states.
    assert shares == sorted(shares)
    assert shares[-2] == 1


def by_state(root, limit):
    """A game that hides nothing, and its factoring."""
    factoring, stack = ByTable(), [root]
    while stack:
        factoring.worlds[node := stack.pop()] = len(factoring.worlds)
        stack += node.children
    return TreeGame(root, limit=limit), factoring


def test_a_line_may_be_deeper_than_pythons_stack(cut):
    """Each player in turn may stop, and pay 1. Player 0 wins 1 if nobody does."""
    node, depth = end(1), 150
    for turn in reversed(range(depth)):
        node = move(turn % 2, turn, end(1 if turn % 2 else -1), node)
    game, factoring = by_state(node, depth)
    form, limit = unfolded.unfolded(game, factoring), sys.getrecursionlimit()
    cut(1)
    measure(form, UNIFORM)  # Compiling needs a deep stack.
    sys.setrecursionlimit(len(inspect.stack(0)) + depth // 2)
    try:
        report = measure(form, UNIFORM)
    finally:
        sys.setrecursionlimit(limit)
    assert figures(report) == pytest.approx((-1 / 3, 1, 1))


def test_many_small_children_share_a_few_parts(cut):
    payoffs = np.random.default_rng(0).uniform(-1, 1, (300, 2)).tolist()
    deals = [(1 / 300, move(k % 2, k, *map(end, row))) for k, row in enumerate(payoffs)]
    game, factoring = by_state(chance(*deals), 1)
    form, seen = unfolded.unfolded(game, factoring), []
    cut(400)
    assert_is_openspiels(
        measure(form, UNIFORM, lambda player, _: seen.append(player)),
        game,
        policy_lib.UniformRandomPolicy(game),
    )
    assert seen.count(0) == 1 + 3


@pytest.mark.parametrize("change", CHANGES)
def test_a_network_whose_answer_is_not_its_rows_alone_is_refused(cut, change):
    """Each part has one batch, so its rows are asked again in another part."""
    game = pyspiel.load_game(DICE)
    cut(1)
    with pytest.raises(hsvi.InputError, match="two answers for player"):
        streamed(game, changed_network(game, CHANGES[change]()))


class Peeking(policy_lib.Policy):
    """Plays uniformly, but for a look at the opponent's die in some histories."""

    def __init__(self, game, peeks):
        super().__init__(game, [0, 1])
        self.peeks = peeks

    def action_probabilities(self, state, player_id=None):
        actions, history = state.legal_actions(), state.history()
        if self.peeks(history[4:]) and history[2 - 2 * player_id]:
            actions = actions[:1]
        return dict.fromkeys(actions, 1 / len(actions))


@pytest.mark.parametrize(
    "peeks", [lambda bids: len(bids) > 3, lambda bids: bids[:1] > [0]], ids=["deep", "late"]
)
def test_a_look_at_the_other_hand_is_found_far_from_the_first_parts(cut, peeks):
    game = pyspiel.load_game(DICE)
    cut(100)
    with pytest.raises(hsvi.InputError, match="cannot tell them apart"):
        streamed(game, Peeking(game, peeks))


def test_tensors_that_leak_only_late_in_the_tree_are_found(cut, monkeypatch):
    game, honest = pyspiel.load_game(DICE), batches.tensor_of

    def leaking(state, player, kind):
        history = state.history()
        return np.add(honest(state, player, kind), (history[4:5] > [0]) * history[2 - 2 * player])

    for module in ("batches", "tensor"):
        monkeypatch.setattr(f"openspiel_hsvi.policies.users.{module}.tensor_of", leaking)
    monkeypatch.setattr(batches, "_leaks", {})
    cut(100)
    with pytest.raises(hsvi.InputError, match="tensor that shows more than the string"):
        streamed(game, hsvi.TensorPolicy(game, network(0)))


def test_the_searches_for_twins_do_not_grow_with_the_parts(cut, monkeypatch):
    game, searches = pyspiel.load_game(DICE), []
    monkeypatch.setattr(twins._TwinSearch, "run", lambda *_: searches.append(0) or [])
    cut(1)
    streamed(game, Peeking(game, lambda _: False))
    assert 8 <= len(searches) <= 24


def test_ctrl_c_ends_it_and_spoils_no_later_call(cut):
    function, calls = network(0), itertools.count()

    def interrupted(*arguments):
        if next(calls) == 20:
            raise KeyboardInterrupt
        return function(*arguments)

    policy = hsvi.TensorPolicy(DICE, interrupted)
    cut(100)
    with pytest.raises(KeyboardInterrupt):
        streamed(DICE, policy)
    expected = hsvi.evaluate(DICE, hsvi.TensorPolicy(DICE, function), factoring=None)
    assert figures(streamed(DICE, policy)) == pytest.approx(figures(expected))


def test_a_forms_shortcut_serves_only_a_solvers_plain_policy_and_uniform_play(monkeypatch):
    policy = hsvi.solve(DICE, "dcfr+", 0.1, factoring="built-in").policy
    monkeypatch.setattr(PublicSequences, "measured", lambda *_: (1.0, 2.0, 3.0))
    monkeypatch.setattr(PublicSequences, "response_to", lambda *_: (4.0, policy))
    assert figures(streamed(DICE, (policy, policy))) == (1, 2, 3)
    assert hsvi.best_response(DICE, (policy, UNIFORM), 1, factoring="built-in").value == 4
    assert streamed(DICE, (policy, hsvi.TensorPolicy(DICE, network(0)))).nash_conv < 2
    assert streamed(DICE, hsvi.Mixture([policy, UNIFORM])).nash_conv < 2


def test_a_best_response_may_be_refused_where_evaluate_is_not():
    report = hsvi.evaluate(MEDIUM_DICE, UNIFORM, memory_limit=0.02)
    with pytest.raises(hsvi.InputError, match=r"too large.*evaluate gives its value"):
        hsvi.best_response(MEDIUM_DICE, UNIFORM, 0, memory_limit=0.02)
    whole = hsvi.best_response(MEDIUM_DICE, UNIFORM, 0)
    assert whole.value == pytest.approx(report.best_response_values[0], abs=1e-12)


@pytest.mark.long
def test_memory_stays_far_below_the_whole_form():
    """That has 31 million sequences, and takes 800 MB."""
    setup = (
        "uniform = lambda player, tensors, legal: legal / legal.sum(axis=1, keepdims=True)\n"
        "measure = lambda game: hsvi.evaluate(game, hsvi.TensorPolicy(game, uniform))\n"
        f"measure({MEDIUM_DICE!r})"
    )
    found = growth(setup, "measure('liars_dice(numdice=2,dice_sides=5)')")
    assert not found.refusal
    assert found.gigabytes < 0.25
