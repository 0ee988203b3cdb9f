"""Phantom games against a walk of OpenSpiel's own, and against figures that others have found."""

import pickle
import random
import re
import shlex

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.evaluation.responses import measure
from openspiel_hsvi.games.phantom import rules, sequences
from openspiel_hsvi.games.phantom.board import symmetries
from openspiel_hsvi.games.phantom.views import follow
from openspiel_hsvi.policies.users.reading import read_plan
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.best_response import best_response, product_with
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest
from tests.support import oracles
from tests.support.phantom import board, key_of, walked
from tests.support.unfolded import network, unfolded


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


# Its strings have no perfect recall, so it is taken by its tensors without being asked to.
LEAKING = board(2, 3)
BOARDS = [
    board(2, 2),
    board(2, 2, "adh"),
    LEAKING,
    long(board(3, 2)),
    long(board(2, 3, "adh")),
    long(board(3, 2, "adh")),
]
# Information states, and of uniform play the value and both best responses. The counts are those of
# Rudolph et al., and exp-a-spiel gives the same values for `phantom_ttt`.
LARGE = {
    "phantom_ttt": ((3_683_314, 2_307_355), (0.296825397, 0.953125, 0.624338624)),
    "dark_hex": ((3_720_850, 2_352_067), (0.333333333, 1, 0.832804233)),
    "phantom_ttt(gameversion=abrupt)": (
        (14_482_810, 8_827_459),
        (0.316274828, 0.847139550, 0.391528880),
    ),
    "dark_hex(gameversion=adh)": (
        (16_497_034, 10_828_243),
        (0.266925705, 0.908030203, 0.617179233),
    ),
}


@pytest.mark.parametrize("name", BOARDS)
def test_the_operator_is_the_walked_matrix(name):
    game, walk, generator = unfolded(name), walked(name), np.random.default_rng(0)
    rows, columns = (walk.numbers(game, player) for player in (0, 1))
    assert [sorted(rows), sorted(columns)] == [list(range(size)) for size in walk.sizes]
    matrix = walk.matrix[rows][:, columns]
    for share in (1, 0.2):
        x, y = (generator.normal(size=n) * (generator.random(n) < share) for n in walk.sizes)
        assert product_with(game.form, 0, y) == pytest.approx(matrix @ y, abs=1e-9)
        assert product_with(game.form, 1, x) == pytest.approx(-x @ matrix, abs=1e-9)


@pytest.mark.parametrize("name", BOARDS)
def test_a_network_is_measured_as_by_the_walk(name):
    function, walk, game = network(1, sparsity=0.4), walked(name), pyspiel.load_game(name)
    x, y = (walk.plan(function, player, game.num_distinct_actions()) for player in (0, 1))
    report = hsvi.evaluate(name, hsvi.TensorPolicy(name, function), factoring="built-in")
    assert (report.value, *report.best_response_values) == pytest.approx(
        (x @ walk.matrix @ y, walk.best_response(0, y), walk.best_response(1, x))
    )


@pytest.mark.parametrize("name", BOARDS)
def test_the_bounds_are_the_walks_best_responses(name):
    result, game, walk = (
        hsvi.solve(name, "dcfr+", factoring="built-in"),
        unfolded(name),
        walked(name),
    )
    x, y = (read_plan(game, result.policy, p)[walk.numbers(game, p).argsort()] for p in (0, 1))
    achieved = -walk.best_response(1, x), walk.best_response(0, y)
    assert achieved == pytest.approx((result.lower_bound, result.upper_bound), abs=1e-9)


@pytest.mark.parametrize("name", [board(2, 2), board(2, 2, "adh"), LEAKING, long(board(3, 2))])
def test_the_bounds_hold_the_value_of_the_walks_lp(name):
    result = hsvi.solve(name, "pdcfr+", 1e-4, factoring="built-in")
    assert (result.converged, result.factoring) == (True, "Phantom")
    assert result.lower_bound - 1e-7 <= walked(name).value() <= result.upper_bound + 1e-7


@pytest.mark.parametrize(
    "name", ["phantom_ttt", long("dark_hex"), *map(long, list(LARGE)[2:])], ids=str
)
def test_the_large_games_have_their_known_sizes_values_and_tensors(name):
    counts, figures = LARGE[name]
    game = unfolded(name, "auto")
    assert tuple(treeplex.num_states for treeplex in game.form.treeplexes) == counts
    report = measure(game, pyspiel.UniformPolicy())
    assert (report.value, *report.best_response_values) == pytest.approx(figures, abs=1e-9)
    assert_tensors_are_openspiels(game)


@pytest.mark.parametrize("name", [LEAKING, board(3, 2, "adh")])
def test_our_tensors_are_openspiels_on_random_play(name):
    assert_tensors_are_openspiels(unfolded(name))


def assert_tensors_are_openspiels(ours):
    generator, game = random.Random(1), ours.problem.game
    for _ in range(30):
        state = game.new_initial_state()
        while not state.is_terminal():
            player = state.current_player()
            tries = rules.tries_in(state.history(), rules.is_abrupt(game))[player]
            first = follow(ours._views[player], tries)[1]
            starts = ours.form.treeplexes[player].starts
            number = starts.searchsorted(np.array([first], starts.dtype)).astype(np.int64)
            tensors = ours.tensors(player, number, game, "information_state")
            assert tensors.tobytes() == key_of(state, player)
            state.apply_action(generator.choice(state.legal_actions()))


@pytest.mark.parametrize(("name", "count"), [("phantom_ttt", 8), ("dark_hex", 2), (LEAKING, 2)])
def test_the_symmetries_are_found(name, count):
    found = symmetries(rules.board_of(pyspiel.load_game(name), Budget())).tolist()
    assert len(found) == count
    assert found[0] == sorted(found[0])
    assert found[0][::-1] in found  # half a turn


@pytest.mark.parametrize("name", [LEAKING, board(3, 2, "adh"), long("phantom_ttt")])
def test_best_responses_in_the_folded_game_are_those_in_the_whole(name):
    problem, generator = (
        open_problem(GameSpec(name, factoring="built-in")),
        np.random.default_rng(0),
    )
    game = choose_sequences(problem, Purpose.ITERATE, FormRequest(name, REGRETS, Budget()))
    for player, treeplex in enumerate(game.folded.treeplexes):
        assert treeplex.num_sequences < 0.6 * game.form.treeplexes[player].num_sequences
        weights = generator.random(treeplex.num_sequences) ** 4
        whole = best_response(game.form, 1 - player, game.folded.unfolded(player, weights))
        assert best_response(game.folded, 1 - player, weights)[0] == pytest.approx(whole[0])


def test_openspiel_confirms_a_solution_where_strings_and_tensors_agree():
    name = board(2, 2, "adh")
    result = hsvi.solve(name, "cfr+", factoring="built-in")
    oracles.assert_certified(name, result)
    check = hsvi.cross_check(name, result, time_limit=0.1)
    assert (check.passed, check.is_statistical, result.remark) == (True, False, "")


def test_a_mixture_is_the_mean_of_its_plans():
    walk, functions = walked(LEAKING), [network(0, 0.5), network(1)]
    mixture = hsvi.Mixture([hsvi.TensorPolicy(LEAKING, own) for own in functions], [0.25, 0.75])
    plan = 0.25 * walk.plan(functions[0], 0, 6) + 0.75 * walk.plan(functions[1], 0, 6)
    response = hsvi.best_response(LEAKING, mixture, 1)
    assert response.value == pytest.approx(walk.best_response(1, plan))
    assert hsvi.evaluate(LEAKING, response.policy).value == pytest.approx(-response.value)


class Asked(policy_lib.Policy):
    def __init__(self, policy):
        super().__init__(policy.game, [0, 1])
        self._policy = policy

    def action_probabilities(self, state, player_id=None):
        return self._policy.action_probabilities(state, player_id)


def test_a_policy_answers_alike_in_bulk_state_by_state_from_a_file_and_from_a_pickle(tmp_path):
    result = hsvi.solve(LEAKING, "dcfr", 0.05)
    result.save(tmp_path / "policy.json")
    loaded, pickled = hsvi.load_policy(tmp_path / "policy.json"), pickle.dumps(result.policy)
    for policy in (result.policy, Asked(loaded), pickle.loads(pickled)):
        assert hsvi.nash_conv(LEAKING, policy) == pytest.approx(result.gap, abs=1e-7)
    state, bots = loaded.game.new_initial_state(), [loaded.bot(player, 0) for player in (0, 1)]
    assert sum(pyspiel.evaluate_bots(state, bots, 0)) == 0


def test_a_checkpoint_and_a_pickled_solver_go_on_as_if_never_stopped(tmp_path):
    path = tmp_path / "run.json"
    _, later = (hsvi.solve(LEAKING, "dcfr", own, checkpoint=path) for own in (0.1, 1e-4))
    whole = hsvi.solve(LEAKING, "dcfr", 1e-4)
    assert (later.iterations, later.gap) == (whole.iterations, whole.gap)
    solver = hsvi.CFRPlusSolver(LEAKING)
    solver.evaluate_and_update_policy()
    twin = pickle.loads(pickle.dumps(solver))
    for own in (solver, twin):
        own.evaluate_and_update_policy()
    assert twin.gap == solver.gap


def test_the_public_sequence_form_has_an_operator():
    form = hsvi.SequenceFormGame(LEAKING)
    x, y = (form.plan(pyspiel.UniformPolicy(), player) for player in (0, 1))
    assert list(form.A.shape) == walked(LEAKING).sizes
    assert (x @ form.A @ y, x @ (form.A @ y)) == pytest.approx((0.6, 0.6))
    assert hsvi.nash_conv(LEAKING, form.policy(x, y)) == pytest.approx(0.75)


class Counting(policy_lib.Policy):
    """It goes by the number of moves, which the string shows."""

    def action_probabilities(self, state, player_id=None):
        actions = state.legal_actions()
        return {actions[-(len(state.history()) % 2)]: 1.0}


def test_a_policy_that_goes_by_the_leak_is_refused_with_two_histories():
    game = pyspiel.load_game(LEAKING)
    with pytest.raises(hsvi.InputError, match="Make it go by the tensors") as refusal:
        hsvi.evaluate(LEAKING, Counting(game, [0, 1]))
    found = re.search(r"player (\d) .* histories ([\d ]+) and ([\d ]+)\.", str(refusal.value))
    player, states = int(found[1]), [game.new_initial_state() for _ in range(2)]
    for state, history in zip(states, found.groups()[1:], strict=True):
        for cell in history.split():
            state.apply_action(int(cell))
    assert len({key_of(state, player) for state in states}) == 1
    assert len({state.information_state_string(player) for state in states}) == 2


def test_a_policy_that_waits_for_two_failed_tries_is_refused_too():
    class Patient(policy_lib.Policy):
        def action_probabilities(self, state, player_id=None):
            history, actions = state.history(), state.legal_actions()
            failures = sum(
                step.player != state.current_player() and step.action in history[:place]
                for place, step in enumerate(state.full_history())
            )
            return {actions[-1] if failures > 1 else actions[0]: 1.0}

    game = pyspiel.load_game(board(4, 2))
    with pytest.raises(hsvi.InputError, match="Make it go by the tensors"):
        hsvi.evaluate(game, Patient(game, [0, 1]))


def test_python_says_which_game_it_measured_and_how_to_solve_that():
    remarks = [hsvi.evaluate(own, pyspiel.UniformPolicy()).remark for own in (LEAKING, board(2, 2))]
    assert ("tensor" in remarks[0], remarks[1]) == (True, "")
    with pytest.raises(hsvi.InputError, match=r"--restore-recall.*--method pdcfr\+"):
        hsvi.solve(LEAKING)


@pytest.mark.long
def test_a_table_is_taken_unless_it_goes_by_the_leak():
    table = policy_lib.TabularPolicy(pyspiel.load_game(LEAKING))
    assert hsvi.nash_conv(LEAKING, table) == pytest.approx(0.75)
    rows = table.action_probability_array
    rows *= np.random.default_rng(0).random(rows.shape)
    rows /= rows.sum(axis=1, keepdims=True)
    with pytest.raises(hsvi.InputError, match="Make it go by the tensors"):
        hsvi.nash_conv(LEAKING, table)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (board(2, 2), {}),
        (board(2, 2, "adh"), {}),
        (LEAKING, {"restore_recall": True}),
        ("dark_hex(obstype=reveal-numturns)", {}),
        (board(1, 9), {}),
        ("dark_hex_ir", {}),
        ("phantom_ttt_ir", {}),
        ("start_at(game=phantom_ttt(),history=4;0;0;8;4;8;2;2)", {}),
    ],
)
@pytest.mark.parametrize("purpose", [Purpose.SEARCH, Purpose.ITERATE])
def test_other_games_go_by_their_strings(name, options, purpose):
    problem = open_problem(GameSpec(name, factoring="auto", **options), purpose)
    assert (problem.kind, problem.remark) == ("tree", "")


def test_the_spot_check_notices_other_payoffs(monkeypatch):
    def negated(game, budget):
        found = rules.board_of(game, budget)
        return found._replace(ends=[own._replace(payoffs=-own.payoffs) for own in found.ends])

    monkeypatch.setattr(sequences, "board_of", negated)
    with pytest.raises(hsvi.InputError, match="does not go by the rules of a phantom game"):
        unfolded(LEAKING)


@pytest.mark.parametrize(
    ("name", "refused"),
    [
        ("phantom_ttt", hsvi.HSVISolver),
        ("dark_hex", lambda name: hsvi.solve(name, "lp")),
        long("dark_hex(gameversion=adh)", hsvi.solve),
        long("phantom_ttt(gameversion=abrupt)", lambda name: hsvi.solve(name, "openspiel-cfr")),
    ],
)
def test_other_methods_name_the_command_that_works(name, refused):
    with pytest.raises(hsvi.InputError, match="nothing is public") as refusal:
        refused(name)
    words = shlex.split(str(refusal.value).partition("Run: ")[2])
    assert words[:5] == ["openspiel-hsvi", "solve", name, "--method", "pdcfr+"]
    limit = float(words[-1]) if "--memory-limit" in words else 3
    sizes = open_problem(GameSpec(name, factoring="built-in")).sizes(Budget())
    assert sizes.bytes_for(REGRETS) < 1e9 * limit


@pytest.mark.long
def test_the_memory_limit_that_a_refusal_names_is_enough():
    with pytest.raises(hsvi.InputError, match="Raise --memory-limit") as refusal:
        hsvi.solve("dark_hex", "pdcfr+", memory_limit=0.1)
    limit = float(re.search(r"\) to ([\d.]*\d)", str(refusal.value))[1])
    assert hsvi.solve("dark_hex", "pdcfr+", 1.5, memory_limit=limit).converged


@pytest.mark.parametrize("name", [board(4, 4), long(board(3, 4)), long(board(2, 6, "adh"))])
def test_a_board_that_will_not_fit_is_refused(name):
    with pytest.raises(hsvi.InputError, match=r"too large.*Choose smaller parameters"):
        hsvi.solve(name, "pdcfr+")
