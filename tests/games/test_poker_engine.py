"""Poker's operator, its tables and its parts, against the walked matrix and against OpenSpiel."""

import functools
import os
import pickle
from pathlib import Path

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation import conversions
from openspiel_hsvi.games.poker.deck import Deck
from openspiel_hsvi.games.poker.engine import operator, parts, sections, sequences
from openspiel_hsvi.policies.certified import strategies_of
from openspiel_hsvi.policies.users.reading import read_plan
from openspiel_hsvi.problems import choice
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.best_response import payoffs_against, respond
from tests.adapters.test_unfolding import assert_is_walked_matrix, places_in_walk
from tests.support import oracles, unfolded
from tests.support.unfolded import network

LIMIT = "universal_poker(betting=limit,blind=1 1,raiseSize=2 4,maxRaises=1 1,firstPlayer=1 2,{})"
# Each has flushes or pairs, so that both suits and ranks count.
TWO_CARDS = LIMIT.format("numRanks=2,numSuits=3,numHoleCards=2")
FLUSHES = LIMIT.format("numRanks=5,numSuits=2,numHoleCards=1,numBoardCards=0 4,boardCards=2c3c4c")
ONE_CARD = LIMIT.format("numRanks=2,numSuits=4")
THREE_STREETS = (
    "universal_poker(numRanks=2,numSuits=3,numRounds=3,numBoardCards=0 1 1,firstPlayer=1 1 1,"
    "stack=300 300)"
)
FLOP_HOLDEM = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,raiseSize=100 100,"
    "firstPlayer=1 2,maxRaises=3 3,numSuits=4,numRanks={},numHoleCards=2,numBoardCards=0 3)"
)
UNIFORM = pyspiel.UniformPolicy()


@pytest.fixture
def in_pieces(monkeypatch):
    """Small games get sections and tasks as large ones do."""
    monkeypatch.setattr(threads, "LEAST_WORK", 0)
    monkeypatch.setattr(sections, "_SECTION_ENTRIES", 100)
    monkeypatch.setattr(operator, "_ENTRIES_PER_SUM", 1)
    monkeypatch.setattr(parts, "_FEW_STATES", 0)
    conversions._kept.clear()
    yield
    conversions._kept.clear()


@functools.cache
def walked(name):
    return unfolded.unfolded(name, restore_recall=True).problem.sequences(Budget())


def ranges_of(deck, kept_suits):
    """Random ranges, with some hands left out, that treat the first few suits alike."""
    generator, (ranks, suits) = np.random.default_rng(1), np.divmod(deck.hands, deck.num_suits)
    is_suited = suits[:, 0] == suits[:, -1]
    cards = np.sort(4 * ranks + np.where(suits < kept_suits, 0, suits), axis=1)
    kinds = np.unique(np.column_stack([cards, is_suited]), axis=0, return_inverse=True)[1]
    weights = generator.uniform(0.1, 3, (2, len(kinds)))
    weights[0, 1] = 0
    return weights[:, kinds]


@pytest.mark.parametrize(
    ("name", "kept_suits", "symmetries"),
    [
        (TWO_CARDS, 3, 6),
        (TWO_CARDS, 2, 2),
        (TWO_CARDS, 1, 1),
        (ONE_CARD, 4, 24),
        (ONE_CARD, 3, 6),
        pytest.param(THREE_STREETS, 3, 6, marks=pytest.mark.long),
        pytest.param(THREE_STREETS, 2, 2, marks=pytest.mark.long),
        pytest.param(FLUSHES, 2, 1, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("may_merge", [False, True])
def test_the_operator_is_the_walked_matrix_times_the_ranges(
    in_pieces, monkeypatch, name, kept_suits, symmetries, may_merge
):
    matrix, even = walked(name), unfolded.unfolded(name, restore_recall=True)
    deck = even._game.deck
    weights = ranges_of(deck, kept_suits)
    ranged = Deck(
        deck.num_ranks, deck.num_suits, deck.num_hole_cards, deck.board_size, deck.board, ()
    )
    vars(ranged)["weights"] = weights
    monkeypatch.setattr("openspiel_hsvi.games.poker.stepped_betting.deck_of", lambda game: ranged)
    game = unfolded.unfolded(name, restore_recall=True)
    tables, generator = game.tables(may_merge, Budget()), np.random.default_rng(0)
    assert len(tables.operator.boards.suits) == (symmetries if may_merge else 1)
    strategies = [generator.random(size).round(1) for size in tables.operator.sizes]
    policy = tables.policy(strategies)

    # Each sequence of the walk gets the weight of its hand.
    shares, plans = [], [read_plan(matrix, policy, player) for player in (0, 1)]
    for player, numbering in enumerate(even.form.numberings):
        shares.append(np.zeros(len(plans[player])))
        own = weights[player, numbering.hands].repeat(numbering.treeplex.num_actions)
        shares[player][places_in_walk(even, matrix, player)[1:]] = own
    scale, values = deck.total_weight / ranged.total_weight, []
    for player in (0, 1):
        other = 1 - player
        opposing = plans[other] * shares[other]
        payoffs = scale * shares[player] * payoffs_against(matrix.form, player, opposing)
        found = payoffs_against(game.form, player, read_plan(game, policy, other))
        by_key = dict(zip(matrix.keys[player], matrix.form.treeplexes[player].starts, strict=False))
        firsts = [by_key[key] for key in game.keys[player]]
        assert found[game.form.treeplexes[player].starts[:-1]] == pytest.approx(payoffs[firsts])
        values.append(plans[player] @ payoffs)
        values.append(respond(matrix.form.treeplexes[player], payoffs)[0])
    assert game.measured(strategies_of(policy)) == pytest.approx([values[0], *values[1::2]])


@pytest.mark.long
@pytest.mark.parametrize(
    ("board", "ranges", "symmetries"),
    [
        ("2c2d2h2s", ("AA", "KK:0.5"), 24),
        ("2c7c8d9d", ("AhAs,KhKs,JdTd", "AcKc:0.3,QhQs"), 2),
        ("2c7c8d9d", ("AhAs,KhKd", "AhKh,QhQs"), 1),
    ],
)
def test_a_turn_is_the_walked_matrix_and_merging_keeps_its_certificate(board, ranges, symmetries):
    game = hsvi.holdem(board, 10, 10, ranges, bets=["all-in"], raises=[])
    form = unfolded.unfolded(game)
    assert_is_walked_matrix(form)
    assert form._game.num_symmetries == symmetries
    oracles.assert_certified(game, hsvi.solve(game, "dcfr", 0.01, factoring="built-in"))


@pytest.mark.parametrize("method", ["cfr", "cfr+", "dcfr", "pcfr+", "dcfr+", "pdcfr+"])
def test_each_variant_makes_the_iterates_that_it_does_on_the_matrix(in_pieces, method):
    # With few ranks, ties would let rounding choose among equal actions.
    name = LIMIT.format("numRanks=3,numSuits=2").replace("2 4", "37 101").replace("1 1,r", "7 13,r")
    kind = getattr(hsvi, method.upper().replace("+", "Plus") + "Solver")
    solvers = [kind(name, factoring=factoring) for factoring in ("built-in", None)]
    for count in range(6):
        for solver in solvers:
            solver.evaluate_and_update_policy()
        for own in ["average_policy", "current_policy"][: 1 + count % 2]:
            first, second = (read_plan(walked(name), getattr(s, own)(), 1) for s in solvers)
            assert first == pytest.approx(second, abs=1e-9)
        assert solvers[0].gap == pytest.approx(solvers[1].gap, abs=1e-6)


def hedge(values, strategy, memory, t, eta):
    value = (values * strategy).sum()
    memory[:, 0] += eta * values
    strategy[:] = np.exp(memory[:, 0] - memory[:, 0].max())
    strategy /= strategy.sum()
    return value


@pytest.mark.long
@pytest.mark.parametrize("alternating", [True, False])
def test_a_rule_makes_the_iterates_that_it_does_on_the_matrix(in_pieces, alternating):
    rule = hsvi.Rule(hedge, alternating=alternating, last=True, eta=30.0)
    first, second = (
        hsvi.solve(TWO_CARDS, rule, 0, iterations=25, factoring=own) for own in ("built-in", None)
    )
    assert (first.lower_bound, first.upper_bound) == pytest.approx(
        (second.lower_bound, second.upper_bound), abs=1e-8
    )
    oracles.assert_certified(pyspiel.load_game(TWO_CARDS), first)


def faulty(values, strategy, memory, t, kind):
    if len(values) == 2 and values[0] < 0 < values[1] and t > 1:
        strategy[0] += kind
        memory[1, 0] = np.nan
    return (values * strategy).sum()


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "fault"), [(1.0, r"no distribution, but \[1.5, 0.5\],"), (0.0, "NaN.*")]
)
def test_a_rules_fault_is_named_by_its_state(kind, fault):
    with pytest.raises(
        hsvi.InputError, match=rf"{fault} at player \d's information state '\[Round"
    ):
        hsvi.solve(ONE_CARD, hsvi.Rule(faulty, kind=kind), factoring="built-in")


@pytest.mark.parametrize(
    ("name", "size"),
    [(ONE_CARD, 1), (TWO_CARDS, 500), pytest.param(THREE_STREETS, 1, marks=pytest.mark.long)],
)
def test_parts_measure_any_policy_as_the_walk_does(in_pieces, monkeypatch, name, size):
    options = {"restore_recall": True, "factoring": "built-in"}
    solved = hsvi.solve(name, "cfr+", 0, iterations=3, **options).policy
    net = hsvi.TensorPolicy(name, network(0, sparsity=0.3))
    policy = hsvi.Mixture([net, (solved, net)], [0.4, 0.6])
    expected = hsvi.evaluate(name, policy, **options)
    if name != THREE_STREETS:
        assert hsvi.nash_conv(name, policy, factoring=None) == pytest.approx(expected.nash_conv)
    conversions._kept.clear()
    monkeypatch.setattr(parts, "PART_SEQUENCES", size)
    monkeypatch.setattr(sequences.PokerSequences, "form", None)
    found = hsvi.evaluate(name, policy, **options)
    assert found.value == pytest.approx(expected.value)
    assert found.best_response_values == pytest.approx(expected.best_response_values)


@pytest.mark.long
@pytest.mark.parametrize("size", [1, 10**6])
def test_hsvis_policy_is_read_in_bulk(in_pieces, monkeypatch, size):
    policy = hsvi.solve(ONE_CARD, epsilon=0.05, factoring="built-in").policy
    expected = hsvi.nash_conv(ONE_CARD, policy.to_tabular())
    monkeypatch.setattr(parts, "PART_SEQUENCES", size)
    monkeypatch.delattr(parts.PokerPart, "_moves")
    assert hsvi.nash_conv(ONE_CARD, policy, factoring="built-in") == pytest.approx(expected)


def test_a_best_response_on_merged_boards_gets_its_value_in_openspiel():
    result = hsvi.solve(ONE_CARD, "dcfr", 0, iterations=2, factoring="built-in")
    for player, bound in enumerate((result.upper_bound, -result.lower_bound)):
        response = hsvi.best_response(ONE_CARD, result.policy, player, factoring="built-in")
        start, table = response.policy.game.new_initial_state(), response.policy.to_pyspiel()
        returns = pyspiel.expected_returns(start, table, -1, True)
        assert response.value == pytest.approx(returns[player]) == pytest.approx(bound)


@pytest.mark.parametrize("method", ["dcfr", "pdcfr+(fold=False)"])
def test_a_run_that_is_resumed_goes_on_as_if_unbroken(tmp_path, method):
    solve = functools.partial(hsvi.solve, ONE_CARD, method, 0, factoring="built-in")
    solve(iterations=10, checkpoint=tmp_path / "run.json")
    resumed, unbroken = solve(iterations=20, checkpoint=tmp_path / "run.json"), solve(iterations=20)
    assert (resumed.lower_bound, resumed.iterations) == (unbroken.lower_bound, 20)
    resumed.save(tmp_path / "policy.json")
    for policy in (
        hsvi.load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(resumed.policy)),
    ):
        assert pyspiel.nash_conv(policy.game, policy.to_pyspiel()) == pytest.approx(resumed.gap)


def test_weights_too_small_to_divide_by_are_measured_as_they_play():
    game, generator = unfolded.unfolded(ONE_CARD), np.random.default_rng(0)
    weights = [generator.integers(3, size=game.size(player)[1]) for player in (0, 1)]
    tiny, plain = (game.policy([scale * own for own in weights]) for scale in (5e-324, 1.0))
    expected = pyspiel.nash_conv(plain.game, plain.to_pyspiel())
    assert sum(game.measured(strategies_of(tiny))[1:]) == pytest.approx(expected)


def test_no_result_depends_on_the_threads(in_pieces, monkeypatch):
    bounds = set()
    for count in (1, 3):
        monkeypatch.setattr(threads, "_num_threads", lambda count=count: count)
        bounds.add(hsvi.solve(ONE_CARD, "dcfr", 0, iterations=10, factoring="built-in").gap)
    assert len(bounds) == 1


def test_a_solvers_policy_is_measured_on_the_ranges_that_are_asked_for(monkeypatch):
    solved, other = (
        hsvi.holdem("Ks9h5d2c7h", 100, 100, (own, "KQ,QJs"), bets=["all-in"], raises=[])
        for own in ("AA,JTs", "AA:0.2,JTs,T8s")
    )
    policy = hsvi.solve(solved, "dcfr+", 0.1, factoring="built-in").policy
    expected = hsvi.evaluate(other, policy, factoring=None)
    monkeypatch.setattr(choice, "_SMALL_TREE", 0)
    monkeypatch.delattr(parts.PokerPart, "_moves")  # It is read in bulk.
    found = hsvi.evaluate(other, policy)
    assert (found.value, found.nash_conv) == pytest.approx((expected.value, expected.nash_conv))
    assert found.nash_conv > 1


def test_ranges_that_nearly_never_meet_are_refused_and_a_hand_that_is_never_dealt_is_harmless():
    def measure(*ranges):
        game = hsvi.holdem("Ks9h5d2c7h", 100, 100, ranges, bets=["all-in"], raises=[])
        return hsvi.evaluate(game, UNIFORM, factoring="built-in")

    with pytest.raises(hsvi.InputError, match="nearly always share a card"):
        measure("QQ:1e-20,AhAs", "JJ:1e-20,AhKh")
    assert measure("QQ:1e-20,AhAs", "AhKh").value == pytest.approx(measure("QQ", "AhKh").value)


@pytest.mark.long
def test_the_check_does_not_walk_a_holdem_of_under_a_million_histories():
    game = hsvi.holdem("Ks9h5d2c7h", 100, 100, ("22+,AK", "all"), bets=["all-in"], raises=[])
    check = hsvi.cross_check(game, hsvi.solve(game, "dcfr+", 0.1), time_limit=0.2)
    assert check.passed
    assert [row.method for row in check.rows] == ["exact-best-response"]


def test_a_state_of_another_game_is_refused():
    policy = hsvi.solve(ONE_CARD, "cfr", 10, factoring="built-in").policy
    other = pyspiel.load_game(LIMIT.format("numRanks=3,numSuits=4"))
    with pytest.raises(hsvi.InputError, match="not in the game"):
        policy.action_probabilities(other.new_initial_state().child(11).child(0))


def test_a_tree_that_will_not_fit_is_refused_with_its_true_size():
    def count(street, spent, owed, player):
        """The sequences below a decision, for each hand and board that a player can have there."""
        called, size = spent + owed, 1 + bool(owed)
        sizes = {min(int(s * (100 + 2 * called) + 0.5), 2000 - called) for s in (0.5, 1)} - {0}
        total = (size + len(sizes)) * 1176 * (1, 47, 47 * 46)[street]
        if player == 0 and not owed:
            total += count(street, spent, 0, 1)
        elif street < 2 and called < 2000:
            total += count(street + 1, called, 0, 0)
        return total + sum(count(street, called, chips, 1 - player) for chips in sizes)

    game = hsvi.holdem("Ks9h5d", 100, 2000, bets=[0.5, 1], raises=[0.5, 1])
    with pytest.raises(hsvi.InputError, match=f"has {2 + count(0, 0, 0, 0):,} sequences.* GB"):
        hsvi.solve(game, "dcfr+")


# The figures below are those of postflop-solver, and of a separate program for flop hold'em.
@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "board", "pot", "responses", "value"),
    [
        (1, "7s9h9cTc", 500, (3349.816, 3112.565), None),
        (2, "Ts6hAh7c", 4780, (3857.702, 4035.207), (-26.831, -22.131)),
        (3, "4s8hTc9h2s", 500, (3457.522, 2269.414), (42.9322, 42.9521)),
    ],
)
def test_libratuss_endgames_have_their_known_values(number, board, pot, responses, value):
    path = Path(os.environ.get("OPENSPIEL_HSVI_CORPUS", ""), "poker", f"subgame{number}.txt")
    if not path.exists():
        pytest.skip("OPENSPIEL_HSVI_CORPUS names no folder with Libratus's ranges")
    ranges = np.array(path.read_text().split(), float).reshape(2, -1)
    game = hsvi.holdem(
        board, pot, 20000 - pot // 2, tuple(ranges), [0.5, 1, "all-in"], [1, "all-in"]
    )
    assert hsvi.evaluate(game, UNIFORM).best_response_values == pytest.approx(responses, abs=2e-3)
    if value:
        result = hsvi.solve(game, "dcfr+", pot / 500)
        assert result.converged
        assert max(result.lower_bound, value[0]) <= min(result.upper_bound, value[1])


@pytest.mark.long
def test_flop_holdem_has_its_known_values():
    report = hsvi.evaluate(FLOP_HOLDEM.format(13), UNIFORM)
    assert report.best_response_values == pytest.approx((156.864468782, 140.740801736), abs=1e-8)
    small = FLOP_HOLDEM.format(5)
    even = hsvi.TensorPolicy(small, lambda _, __, legal: legal / legal.sum(axis=1, keepdims=True))
    report = hsvi.evaluate(small, even)
    assert report.best_response_values == pytest.approx((156.152554589, 140.740740741), abs=1e-8)
    result = hsvi.solve(small, "dcfr+", 0.05)
    assert max(result.lower_bound, 3.13323) <= min(result.upper_bound, 3.18393)
    streamed = hsvi.nash_conv(small, hsvi.Mixture([result.policy, result.policy], [0.5, 0.5]))
    assert streamed == pytest.approx(result.gap, abs=1e-6)
