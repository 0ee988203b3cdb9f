"""Agents that read observations, have memory, or play an `_ir` game, against their tables."""

import pickle
import random
import tracemalloc

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.evaluation import conversions
from openspiel_hsvi.games.poker.engine import parts as poker_parts
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users import batches
from openspiel_hsvi.problems import choice
from openspiel_hsvi.sequence_form.public_tree import parts
from tests.support import oracles, unfolded
from tests.support.unfolded import network

long = pytest.mark.long
HEX = "dark_hex(num_rows=2,num_cols=2,gameversion=adh)"
GOOFSPIEL = "goofspiel(num_cards=3,imp_info=True)"
START = np.array([[0.1, 0.2], [0.3, 0.4]])


def step(player, tensors, legal, memory):
    """Its answer rests on all its past inputs in their order, and drops some actions."""
    seen = np.cbrt(tensors.astype(np.float64)) @ np.cos(np.arange(tensors.shape[1]))
    memory = np.sin(2 * memory[:, ::-1] + seen[:, None, None] + player)
    odds = np.sin(memory.sum(axis=(1, 2))[:, None] * np.arange(1, 1 + legal.shape[1])) + 1.01
    odds *= legal
    odds *= (odds > 0.3) | (odds == odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), memory


def forgetting(player, tensors, legal, memory):
    return network(0, 0.3)(player, tensors, legal), memory


def table_of(game, step, kind):
    """The rows by the strings of the full-recall form, from a walk that carries the memory."""
    table = {}

    def visit(state: FullRecallState, memories):
        player = state.current_player()
        if player >= 0:
            tensor = getattr(state.position.state, f"{kind}_tensor")(player)
            legal = np.array([state.legal_actions_mask()], bool)
            (row,), later = step(player, np.array([tensor], np.float32), legal, memories[player])
            table[state.information_state_string()] = {a: row[a] for a in state.legal_actions()}
            memories = memories | {player: later}
        for action in state.legal_actions():
            visit(state.child(action), memories)

    visit(hsvi.with_full_recall(game).new_initial_state(), dict.fromkeys((0, 1), START[None]))
    return pyspiel.TabularPolicy({key: list(row.items()) for key, row in table.items()})


class Rows(policy_lib.Policy):
    def __init__(self, game, table):
        super().__init__(game, [0, 1])
        self.table = table

    def action_probabilities(self, state, player_id=None):
        return dict(self.table.get_state_policy(state.information_state_string()))


def responses_to(game, step, kind):
    form = hsvi.with_full_recall(game)
    lower, upper = oracles.BestResponse(form).bounds(Rows(form, table_of(game, step, kind)))
    return pytest.approx((upper, -lower), abs=1e-9)


@pytest.fixture
def tiny(monkeypatch):
    """Makes parts and batches tiny, and has a model go by its steps."""
    monkeypatch.setattr(parts, "PART_SIZE", 12)
    monkeypatch.setattr(poker_parts, "PART_SEQUENCES", 40)
    monkeypatch.setattr(poker_parts, "_FEW_STATES", 0)
    monkeypatch.setattr(batches, "_MOST_BATCH", batches._MOST_AGAIN + 3)
    monkeypatch.setattr(choice, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(choice, "_OPERATIONS_PER_ENTRY", np.inf)
    conversions._kept.clear()
    yield
    conversions._kept.clear()


@pytest.mark.parametrize("is_tiny", [False, True])
@pytest.mark.parametrize(
    ("name", "factoring"),
    [
        ("kuhn_poker", None),
        ("liars_dice_ir(dice_sides=2)", "built-in"),
        pytest.param("hsvi_adversarial_tiger(horizon=2)", "auto", marks=long),
        pytest.param("hsvi_tiger", "auto", marks=long),
        pytest.param("hsvi_scotland_yard(horizon=2)", "auto", marks=long),
        pytest.param("liars_dice_ir(dice_sides=3)", "auto", marks=long),
        pytest.param(GOOFSPIEL, None, marks=long),
        pytest.param(GOOFSPIEL, "built-in", marks=long),
        pytest.param(unfolded.POKER, "built-in", marks=long),
        pytest.param(HEX, "built-in", marks=long),
        pytest.param("dark_hex_ir(num_rows=2,num_cols=2)", "built-in", marks=long),
    ],
)
def test_the_agents_equal_their_tables(request, name, factoring, is_tiny):
    if is_tiny:
        request.getfixturevalue("tiny")
    game, seen = hsvi.to_openspiel(name), "observation"
    for policy, function in [
        (hsvi.RecurrentPolicy(game, step, START, seen), step),
        (hsvi.RecurrentPolicy(game, step, START), step),
        (hsvi.TensorPolicy(game, network(0, 0.3), seen), forgetting),
    ]:
        report = hsvi.evaluate(game, policy, factoring=factoring)
        assert report.best_response_values == responses_to(game, function, policy.tensors)
        assert ("perfect recall" in report.remark) == ("_ir" in name)


def test_it_pickles_replays_and_is_a_member_like_any_other(tiny):
    game = pyspiel.load_game("liars_dice(dice_sides=2)")
    policy = pickle.loads(pickle.dumps(hsvi.RecurrentPolicy(game, step, START, "observation")))
    table = policy_lib.tabular_policy_from_callable(game, policy.action_probabilities)
    expected = responses_to(game, step, "observation")
    assert hsvi.evaluate(game, table).best_response_values == expected
    responses = [hsvi.best_response(game, policy, p, factoring="built-in") for p in (0, 1)]
    assert tuple(response.value for response in responses) == expected
    other = hsvi.RecurrentPolicy(game, step, -START)
    mixed, tabled = (hsvi.Mixture([(own, other), other], [0.6, 0.4]) for own in (policy, table))
    found = hsvi.nash_conv(game, mixed, factoring="built-in")
    assert found == pytest.approx(hsvi.nash_conv(game, tabled), abs=1e-12)


@long
@pytest.mark.parametrize(
    "name",
    [
        "latent_ttt",
        "dark_hex(num_rows=2,num_cols=3)",
        "liars_dice(numdice=2,dice_sides=3)",
        "python_liars_poker(hand_length=2,num_digits=2)",
        "goofspiel(num_cards=5,imp_info=True)",
        "universal_poker(numRanks=5,numSuits=2,stack=700 500)",
        "hsvi_holdem(board=Ks9h5d2c)",
    ],
)
def test_observations_are_made_in_bulk_and_are_openspiels(monkeypatch, name):
    sequences = unfolded.unfolded(name)
    monkeypatch.delattr(Sequences, "tensors")
    game = sequences.problem.game
    for player in (0, 1):
        states = sorted(random.Random(1).choices(range(sequences.size(player)[0]), k=200))
        expected = [sequences.example(player, k, game).observation_tensor(player) for k in states]
        found = sequences.tensors(player, np.array(states), game, "observation")
        assert found.tobytes() == np.array(expected, np.float32).tobytes()


@long
def test_memory_is_held_for_only_a_few_batches():
    def counting(player, tensors, legal, memory):
        return legal / legal.sum(axis=1, keepdims=True), memory + 1

    game, start = "liars_dice(numdice=2,dice_sides=4)", np.zeros(256, np.float32)
    policy = hsvi.RecurrentPolicy(game, counting, start)
    hsvi.best_response(game, policy, 0)
    tracemalloc.start()
    hsvi.best_response(game, policy, 0)  # It reads the whole form.
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**15 * start.nbytes / 4


@long
def test_any_policy_of_a_forgetful_game_needs_no_option(tmp_path):
    game = pyspiel.load_game("dark_hex_ir(num_rows=2,num_cols=2)")
    agent = hsvi.TensorPolicy(game, network(0, 0.3), "observation")
    expected = responses_to(game, forgetting, "observation")
    table = policy_lib.tabular_policy_from_callable(game, agent.action_probabilities)
    for factoring in ("auto", "built-in"):
        assert hsvi.evaluate(game, table, factoring=factoring).best_response_values == expected
        response = hsvi.best_response(game, agent, 0, factoring=factoring)
        response.save(tmp_path / "response.json")
        pair = hsvi.load_policy(tmp_path / "response.json"), agent
        assert hsvi.evaluate(game, pair).value == pytest.approx(response.value)
    plain = hsvi.evaluate("dark_hex(num_rows=2,num_cols=2)", agent, factoring="built-in")
    assert plain.best_response_values == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda chances, memory: chances, "no pair for a batch that starts with player"),
        (lambda chances, memory: (chances, memory[0]), r"shape \(2, 2\) .* information state"),
        (lambda chances, memory: (chances, None), "memory that is no array"),
        (lambda chances, memory: (chances, memory * np.nan), "NaN for player .'s information"),
        (lambda chances, memory: (chances, memory - memory.mean()), "two memories for player"),
        (lambda chances, memory: (chances, memory + random.random()), r"model\.eval"),
    ],
)
def test_a_wrong_step_is_refused_with_the_state(change, message):
    policy = hsvi.RecurrentPolicy("kuhn_poker", lambda *rows: change(*step(*rows)), START)
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.evaluate("kuhn_poker", policy)


@long
def test_each_of_three_players_has_its_own_memory():
    game = pyspiel.load_game("kuhn_poker(players=3)")
    policy = hsvi.RecurrentPolicy(game, step, START, "observation")
    assert hsvi.nash_conv(game, policy) == pytest.approx(exploitability.nash_conv(game, policy))


def test_the_tensors_are_those_that_the_game_has():
    assert hsvi.TensorPolicy("latent_ttt", network(0)).tensors == "observation"
    with pytest.raises(hsvi.InputError, match='Pass tensors="information_state"'):
        hsvi.TensorPolicy(unfolded.BATTLESHIP, network(0), "observation")
    with pytest.raises(hsvi.InputError, match="tensors"):
        hsvi.TensorPolicy("kuhn_poker", network(0), "observations")
    with pytest.raises(hsvi.InputError, match="cannot start as None"):
        hsvi.RecurrentPolicy("kuhn_poker", step, None)


@long
def test_an_observation_that_shows_too_much_is_refused():
    game = "go_fish(ranks=3,suits=2,initial_cards=1)"
    with pytest.raises(hsvi.InputError, match=r"shows more than player .'s information state"):
        hsvi.evaluate(game, hsvi.TensorPolicy(game, network(0)), restore_recall=True)
