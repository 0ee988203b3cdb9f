"""The public tree of each factoring, against the walk of the whole game."""

import itertools
import pickle
import random

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.unfolding import tensors
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.games import battleship
from openspiel_hsvi.games.poker import ranks, stepped_betting
from openspiel_hsvi.games.poker.deck import deck_of
from openspiel_hsvi.games.poker.engine import parts
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.best_response import product_with
from openspiel_hsvi.sequence_form.public_tree.graph import TOKEN
from tests.support import oracles, unfolded
from tests.support.factored import HiddenByTable, random_factored
from tests.support.tree_game import TreeGame, chance, end, move

SMALL_POKER = "universal_poker(numRanks={},numSuits={},{})"
SEA = "battleship(board_width={},board_height={},ship_sizes=[{}],ship_values=[{}],{})"
OSHI_ZUMO = "oshi_zumo(coins=4,size=1,min_bid=1)"
GAMES = [
    unfolded.POKER,
    unfolded.LIMIT_POKER,
    SMALL_POKER.format(5, 1, "bettingAbstraction=fchpa,stack=900 900,blind=100 50,firstPlayer=2 1"),
    SMALL_POKER.format(2, 2, "bettingAbstraction=fullgame,stack=5 4,blind=1 1"),
    SMALL_POKER.format(3, 2, "bettingAbstraction=fc,numBoardCards=1 1,numRounds=2"),
    SMALL_POKER.format(3, 2, "stack=300 300,numBoardCards=0 2"),
    SMALL_POKER.format(
        4, 2, "stack=600 600,numBoardCards=0 2,boardCards=2c,potSize=400,blind=200 200"
    ),
    SMALL_POKER.format(1, 4, "stack=300 300"),
    unfolded.BATTLESHIP,
    SEA.format(2, 2, "2", "1.5", "num_shots=3,allow_repeated_shots=False"),
    SEA.format(2, 3, "3;1", "1;2", "num_shots=1"),
    SEA.format(1, 1, "1", "1", "num_shots=2"),
    unfolded.GOOFSPIEL,
    "goofspiel(num_cards=2,imp_info=True)",
    "goofspiel(num_cards=4,imp_info=True,points_order=descending,returns_type=point_difference)",
    "goofspiel(num_cards=4,imp_info=True,points_order=ascending,egocentric=True)",
    "goofspiel(num_cards=4,imp_info=True,num_turns=2)",
    "turn_based_simultaneous_game(game=goofspiel(num_cards=3,imp_info=True))",
    "goofspiel(num_cards=3)",
    OSHI_ZUMO,
    "markov_soccer(horizon=2)",
    "pig(winscore=3,diceoutcomes=2,horizon=4)",
    "nim(pile_sizes=1;2;2)",
    "connect_four(rows=2,columns=2,x_in_row=2)",
    "leduc_poker",
    unfolded.DICE,
    unfolded.LIARS_POKER,
]


def places_in_walk(sequences, walked, player):
    """The walk's number for each sequence. It also has those that chance rules out."""
    own, other = (game.form.treeplexes[player] for game in (sequences, walked))
    numbers = {key: state for state, key in enumerate(walked.keys[player])}
    states = [numbers[key] for key in sequences.keys[player]]
    assert sorted(states) == np.flatnonzero(walked.is_possible(player)).tolist()
    places = np.concatenate([[0], *(np.arange(*other.starts[k : k + 2]) for k in states)])
    assert (places[own.parents] == other.parents[states]).all()
    assert (walked.actions(player)[places[1:] - 1] == sequences.actions(player)).all()
    return places


def assert_is_walked_matrix(sequences, on_plans=False):
    """Products with random vectors agree only if all the entries do."""
    walked, generator = sequences.problem.sequences(Budget()), np.random.default_rng(0)
    places = [places_in_walk(sequences, walked, player) for player in (0, 1)]
    vectors = [generator.random(own.num_sequences) for own in walked.form.treeplexes]
    if on_plans:
        vectors = [
            own.plan(np.ones(1), v) for own, v in zip(walked.form.treeplexes, vectors, strict=True)
        ]
    for player, vector in itertools.product((0, 1), (vectors, [v * (v > 0.7) for v in vectors])):
        expected = product_with(walked.form, player, vector[1 - player])
        found = np.zeros(len(expected))
        opposing = vector[1 - player][places[1 - player]]
        found[places[player]] = product_with(sequences.form, player, opposing)
        if not on_plans:
            np.testing.assert_allclose(found, expected, rtol=0, atol=sequences.margin)
        elif vector is vectors:
            assert found @ vector[player] == pytest.approx(expected @ vector[player], abs=1e-12)


def assert_has_openspiels_tensors(sequences, game):
    walked = sequences.problem.sequences(Budget())
    for player in (0, 1):
        known = dict(zip(walked.keys[player], walked.examples(player, game), strict=True))
        expected = [known[key].information_state_tensor(player) for key in sequences.keys[player]]
        if expected:
            found = sequences.tensors(player, np.arange(len(expected)), game, "information_state")
            assert found.tobytes() == np.array(expected, np.float32).tobytes()


@pytest.fixture
def in_tasks(monkeypatch):
    """Small trees are split as large ones are, and get their tensors as those do."""
    monkeypatch.setattr(threads, "LEAST_WORK", 0)
    monkeypatch.setattr(tensors, "_STATES_PER_TOKEN", 0)
    monkeypatch.setattr(parts, "_FEW_STATES", 0)


@pytest.mark.parametrize("name", GAMES)
def test_the_operator_is_the_walked_matrix_and_the_tensors_are_openspiels(in_tasks, name):
    sequences = unfolded.unfolded(name, restore_recall=True)
    assert_is_walked_matrix(sequences)
    if not name.startswith(("markov_soccer", "oshi", "pig", "nim", "connect_four")):
        assert_has_openspiels_tensors(sequences, sequences.problem.game)
    if name.startswith("universal_poker"):
        assert None not in sequences._cutter._rows.values()
    elif sequences.rules.has_tokens:
        assert None not in sequences._features.values()


@pytest.mark.long
def test_repeated_leduc_is_worth_as_many_hands_of_leduc():
    name, uniform = (
        "repeated_leduc_poker(num_hands=2,suit_isomorphism=True)",
        pyspiel.UniformPolicy(),
    )
    twice, once = (
        hsvi.evaluate(name, uniform, restore_recall=True),
        hsvi.evaluate("leduc_poker", uniform),
    )
    assert twice.best_response_values == pytest.approx(2 * np.array(once.best_response_values))


@pytest.mark.long
def test_repeated_leduc_pays_as_the_walk_does_but_after_each_hand(in_tasks):
    sequences = unfolded.unfolded("repeated_leduc_poker(num_hands=1,suit_isomorphism=True)")
    assert_is_walked_matrix(sequences, on_plans=True)
    assert_has_openspiels_tensors(sequences, sequences.problem.game)


@pytest.mark.long
@pytest.mark.parametrize("board", ["4s8hTc9h2s", "Ts6hAh7c"])
def test_an_endgame_with_narrow_ranges_is_the_walked_matrix(in_tasks, board):
    sequences = unfolded.unfolded(unfolded.endgame(board, 6))
    assert_is_walked_matrix(sequences)
    assert_has_openspiels_tensors(sequences, sequences.problem.game)


@pytest.mark.long
def test_an_endgames_deals_have_openspiels_probabilities():
    game = pyspiel.load_game(unfolded.endgame("Ts6hAh7c", 900))
    deck, listed = deck_of(game), dict(game.new_initial_state().chance_outcomes())
    deals = dict(deck.deals())
    assert deals.keys() == {outcome for outcome, chance in listed.items() if chance > 0}
    np.testing.assert_allclose(
        [listed[outcome] for outcome in deals], list(deals.values()), rtol=1e-9
    )
    assert deck.draw(random.Random(0)) in deals


@pytest.mark.long
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_the_operator_of_a_random_factoring_is_the_walked_matrix(seed, hidden, is_split):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "LEAST_WORK", 0 if is_split else threads.LEAST_WORK)
        assert_is_walked_matrix(unfolded.unfolded(*random_factored(seed, hidden)))


@pytest.mark.parametrize("least_work", [0, 10**9])
def test_who_acts_at_a_public_state_may_depend_on_the_hands(monkeypatch, least_work):
    monkeypatch.setattr(threads, "LEAST_WORK", least_work)
    factoring, deals, payoffs = HiddenByTable(), [], iter(np.sin(np.arange(99.0)).tolist())
    for card, (mover, sight) in enumerate([(0, "a"), (1, "b"), (0, "c"), (1, "b")]):
        sights = (card, sight, None)
        replies = [
            move(0, f"{card} {a * (1 - mover)}!", end(next(payoffs)), end(0)) for a in (0, 1)
        ]
        node = move(mover, f"{sights[mover]}", *replies)
        for reply in replies:
            factoring.sights[reply] = None, None, None
        factoring.worlds.update({own: id(own) for own in (node, *replies)})
        factoring.sights[node] = sights
        deals.append((0.1 * (card + 1), node))
    assert_is_walked_matrix(unfolded.unfolded(TreeGame(chance(*deals)), factoring))


@pytest.mark.parametrize(("num_ranks", "num_suits"), [(13, 4), (13, 2), (6, 4), (7, 1), (3, 4)])
@pytest.mark.parametrize(("hole", "board"), [(2, 5), (2, 3), (1, 3), (2, 0)])
def test_hands_rank_as_at_openspiels_showdown(num_ranks, num_suits, hole, board):
    board = min(board, num_ranks * num_suits - 2 * hole)
    options = f"numHoleCards={hole},numBoardCards=0 {board},bettingAbstraction=fc"
    game, generator = (
        pyspiel.load_game(SMALL_POKER.format(num_ranks, num_suits, options)),
        random.Random(0),
    )
    deck = deck_of(game)
    for _ in range(400):
        cards, state = generator.sample(deck.free_cards, 2 * hole + board), game.new_initial_state()
        pending = cards[::-1]
        while not state.is_terminal():
            state.apply_action(pending.pop() if state.is_chance_node() else 1)
        first, second = ranks.strengths(
            deck, np.reshape(cards[: 2 * hole], (2, hole)), cards[2 * hole :]
        )
        assert np.sign(first - second) == np.sign(state.returns()[0])


def test_what_we_work_out_ourselves_is_spot_checked(monkeypatch):
    strengths, covered = ranks.strengths, battleship.Sea.covered
    monkeypatch.setattr(
        stepped_betting, "strengths", lambda *arguments: strengths(*arguments) % 1000
    )
    with pytest.raises(hsvi.InputError, match="the payoffs of the history"):
        unfolded.unfolded("universal_poker(numRanks=4,numSuits=2)")
    monkeypatch.setattr(battleship.Sea, "covered", lambda *arguments: covered(*arguments)[::-1])
    with pytest.raises(hsvi.InputError, match=r"of the history .* are not those"):
        unfolded.unfolded(unfolded.BATTLESHIP)


def test_tensors_that_are_no_sums_come_from_openspiel(in_tasks):
    sequences = unfolded.unfolded(unfolded.DICE)
    sequences.rules.graph.edges[:, TOKEN] = 0
    assert_has_openspiels_tensors(sequences, sequences.problem.game)
    assert None in sequences._features.values()


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        unfolded.POKER,
        pytest.param(unfolded.LIMIT_POKER, marks=pytest.mark.long),
        unfolded.BATTLESHIP,
        unfolded.LIARS_POKER,
        pytest.param("python_liars_poker(hand_length=2,num_digits=2)", marks=pytest.mark.long),
        pytest.param(
            "repeated_leduc_poker(num_hands=1,suit_isomorphism=True)", marks=pytest.mark.long
        ),
    ],
)
def test_a_new_factoring_passes_the_checker_and_serves_hsvi(name):
    if "hand_length=2" not in name:
        assert hsvi.check_factoring(name, "built-in").passed
    result = hsvi.solve(
        name, epsilon=0.01 * hsvi.to_openspiel(name).max_utility(), factoring="built-in"
    )
    assert (result.converged, result.factoring is not None) == (True, True)
    assert hsvi.nash_conv(name, result.policy, factoring="built-in") <= result.gap
    if "hand_length=2" not in name:
        oracles.assert_certified(hsvi.with_full_recall(name), result)


@pytest.mark.long
def test_hsvi_walks_poker_where_it_can_and_names_the_method_where_it_cannot():
    results = (hsvi.solve(unfolded.POKER, own, 1e6, max_histories=8000) for own in ("hsvi", "cfr"))
    assert [result.factoring for result in results] == [None, "Poker"]
    with pytest.raises(hsvi.InputError, match=r"too large for hsvi.*--method dcfr\+"):
        hsvi.solve(unfolded.endgame("4s8hTc9h2s"))


def test_a_board_whose_order_the_strings_forget_needs_its_recall_restored():
    name = SMALL_POKER.format(
        4, 2, "numRounds=3,numBoardCards=0 1 1,firstPlayer=1 1 1,stack=300 300"
    )
    with pytest.raises(hsvi.InputError, match="restore-recall"):
        unfolded.unfolded(name)


@pytest.mark.parametrize(
    "name",
    [
        "liars_dice(numdice=2)",
        "liars_dice(numdice=4)",
        "goofspiel(num_cards=7,imp_info=True)",
        "goofspiel(imp_info=True)",
        "goofspiel(num_cards=9,points_order=descending)",
        "battleship",
        SEA.format(6, 6, "2", "1", "num_shots=3"),
        "oshi_zumo",
        "markov_soccer",
        "repeated_leduc_poker(num_hands=4)",
        "python_liars_poker(hand_length=3,num_digits=5)",
        SMALL_POKER.format(13, 4, "bettingAbstraction=fullgame"),
        SMALL_POKER.format(
            13, 4, "numHoleCards=2,numRounds=4,numBoardCards=0 3 1 1,firstPlayer=1 1 1 1"
        ),
    ],
)
@pytest.mark.long
def test_a_form_that_will_not_fit_is_refused_with_its_size(name):
    size = r"has ((about )?[\d,.e+]+ sequences, .* GB|over 1e\+280 sequences)"
    with pytest.raises(hsvi.InputError, match=f"{size}.*smaller parameters"):
        hsvi.solve(name, "cfr+", restore_recall=True)


def test_a_refusal_gives_the_memory_limit_that_would_do():
    with pytest.raises(hsvi.InputError, match=r"1,310,702 sequences.*--memory-limit .* to 0\.08"):
        hsvi.SequenceFormGame("liars_dice(numdice=2,dice_sides=4)", memory_limit=0.02)


def test_a_short_game_of_many_cards_is_refused_before_it_is_stepped():
    with pytest.raises(hsvi.InputError, match=r"about \S+e\+12 sequences"):
        hsvi.evaluate("goofspiel(num_cards=13,imp_info=True,num_turns=5)", pyspiel.UniformPolicy())


def test_a_count_that_stopped_at_the_limit_gives_the_whole_size():
    game = "battleship(board_width=3,board_height=3,ship_sizes=[2],ship_values=[1],num_shots=4)"
    with pytest.raises(hsvi.InputError, match=r"about [12],\d00,000,000 sequences"):
        hsvi.SequenceFormGame(game, memory_limit=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [unfolded.POKER, unfolded.BATTLESHIP, unfolded.GOOFSPIEL, unfolded.DICE, OSHI_ZUMO]
)
def test_a_solver_on_a_public_tree_pickles_and_goes_on(name):
    solver = hsvi.DCFRPlusSolver(name, factoring="built-in")
    solver.evaluate_and_update_policy()
    copy = pickle.loads(pickle.dumps(solver))
    for own in (solver, copy):
        own.evaluate_and_update_policy()
    assert copy.gap == solver.gap
    assert hsvi.nash_conv(name, copy.average_policy(), factoring=None) == pytest.approx(solver.gap)


@pytest.mark.parametrize("name", [unfolded.POKER, unfolded.GOOFSPIEL, unfolded.DICE, OSHI_ZUMO])
def test_a_policys_answers_do_not_depend_on_the_order_of_the_questions(name):
    sequences, generator = unfolded.unfolded(name), np.random.default_rng(0)
    weights = [generator.random(own.num_sequences) for own in sequences.form.treeplexes]
    policy = sequences.policy(weights)
    for player, treeplex in enumerate(sequences.form.treeplexes):
        for state in generator.integers(treeplex.num_states, size=100).tolist():
            row = weights[player][slice(*treeplex.starts[state : state + 2])]
            example = sequences.example(player, state, policy.game)
            answer = policy.action_probabilities(example, player)
            assert list(answer.values()) == pytest.approx(row / row.sum())


@pytest.mark.parametrize("name", [unfolded.POKER, unfolded.GOOFSPIEL, OSHI_ZUMO])
def test_a_solvers_later_tables_need_no_walk(name, monkeypatch):
    solver = hsvi.CFRPlusSolver(name, factoring="built-in")
    game = solver.average_policy().turn_based_game
    solver.tabular_average_policy()
    monkeypatch.delattr(Walker, "walk")
    for _ in range(3):
        solver.evaluate_and_update_policy()
    table = solver.tabular_average_policy()
    assert pyspiel.nash_conv(game, table) == pytest.approx(solver.gap)


@pytest.mark.long
def test_world_states_that_fill_the_memory_end_in_a_refusal():
    name = "goofspiel(num_cards=13,imp_info=True,num_turns=6,points_order=descending)"
    with pytest.raises(hsvi.InputError, match=r"is too large.*--memory-limit"):
        hsvi.evaluate(name, pyspiel.UniformPolicy(), memory_limit=0.1)
