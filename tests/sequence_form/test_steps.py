"""The steps of a model as a payoff operator, against its matrix and against OpenSpiel."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response as openspiel_response

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.cfr.regrets import VARIANTS, Regrets
from openspiel_hsvi.algorithms.hsvi.cuts import cut_strategy
from openspiel_hsvi.evaluation.responses import measure
from openspiel_hsvi.models.step_form import StepFormBuilder
from openspiel_hsvi.policies.certified import strategies_of
from openspiel_hsvi.policies.forms.matrices import ModelSequences
from openspiel_hsvi.policies.forms.steps import StepSequences, weights_in
from openspiel_hsvi.policies.strategy import behaviour
from openspiel_hsvi.policies.users.reading import read_plan
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form import steps as operator
from openspiel_hsvi.sequence_form.best_response import payoffs_against
from openspiel_hsvi.sequence_form.form import RESPONSES, FormRequest
from tests.support import stored
from tests.support.models import random_fog, random_posg
from tests.support.one_sided import random_one_sided, random_pomdp

MAKERS = {
    "posg": lambda seed: (random_posg(seed), 1 + seed % 4),
    "fog": lambda seed: (random_fog(seed, 4), None),
    "one-sided": lambda seed: (random_one_sided(seed), 1 + seed % 3),
    "pomdp": lambda seed: (random_pomdp(seed), 3),
    "kuhn": lambda seed: (hsvi.to_fog("kuhn_poker"), None),
}
CASES = [(kind, seed) for kind in MAKERS for seed in range(1 if kind == "kuhn" else 12)]
FEW = [case for case in CASES if case[1] in (0, 2, 5)]
TIGER = "hsvi_adversarial_tiger(horizon=5)"


def opened(kind, seed):
    model, horizon = MAKERS[kind](seed)
    return open_problem(GameSpec(model, horizon=horizon))


def request(problem):
    return FormRequest(problem.name, RESPONSES, Budget())


def stepped(problem):
    steps = StepFormBuilder(problem.dynamics, request(problem))
    steps.count()
    return StepSequences(problem, steps)


def names(game, player):
    states = game.form.treeplexes[player].owners()[1:] - 1
    pairs = zip(states.tolist(), game.actions(player).tolist(), strict=True)
    return [None, *((game.keys[player][state], action) for state, action in pairs)]


def random_weights(game, seed, dtype=np.float64):
    generator = np.random.default_rng(seed)
    sizes = [treeplex.num_sequences for treeplex in game.form.treeplexes]
    return [generator.integers(0, 3, size).astype(dtype) for size in sizes]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_operator_equals_the_matrix_entry_by_entry(kind, seed, monkeypatch):
    if seed % 2:  # Each history's children are then a batch of their own.
        monkeypatch.setattr(operator, "_BATCH_VALUES", 1)
    problem = opened(kind, seed)
    steps, matrix = stepped(problem), ModelSequences(problem, Budget())
    places = []
    for player in (0, 1):
        numbers = {name: k for k, name in enumerate(names(matrix, player))}
        places.append(np.array([numbers[name] for name in names(steps, player)]))
        assert sorted(places[-1]) == list(range(len(numbers)))
        mine, theirs = (game.form.treeplexes[player] for game in (steps, matrix))
        same = theirs.owners()[places[-1][mine.starts[:-1]]] - 1
        assert np.array_equal(places[-1][mine.parents], theirs.parents[same])
        assert np.array_equal(mine.times, theirs.times[same])
    dense = np.zeros([len(own) for own in places])
    np.add.at(dense, matrix.form.payoffs[:2], matrix.form.payoffs.values)
    dense = dense[np.ix_(*places)]
    for player, expected in enumerate((dense.T, -dense)):
        found = [payoffs_against(steps.form, player, unit) for unit in np.eye(len(expected))]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(("kind", "seed"), FEW)
def test_best_responses_equal_openspiels(kind, seed):
    game = stepped(opened(kind, seed))
    policy = game.policy(random_weights(game, seed))
    report, played = measure(game, policy), game.problem.game
    for player in (0, 1):
        response = openspiel_response.BestResponsePolicy(played, player, policy)
        expected = response.value(played.new_initial_state())
        assert report.best_response_values[player] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("kind", "seed"), FEW)
def test_examples_have_the_keys_the_menus_and_the_tensors_of_their_states(kind, seed):
    game = stepped(opened(kind, seed))
    played = game.problem.game
    for player, treeplex in enumerate(game.form.treeplexes):
        states = np.arange(treeplex.num_states)
        examples = [game.example(player, state, played) for state in states.tolist()]
        assert [own.information_state_string(player) for own in examples] == game.keys[player]
        legal = [action for own in examples for action in own.legal_actions(player)]
        assert legal == game.actions(player).tolist()
        tensors = [own.information_state_tensor(player) for own in examples]
        assert game.tensors(player, states, played, "information_state").tolist() == tensors
    assert not game._tensors or not all(own.num_states for own in game.form.treeplexes)


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_hsvis_policy_read_in_bulk_equals_it_asked_state_by_state(kind, seed):
    model, horizon = MAKERS[kind](seed)
    policy = hsvi.solve(model, epsilon=0.05, horizon=horizon).policy
    game = stepped(opened(kind, seed))
    for player, treeplex in enumerate(game.form.treeplexes):
        states = [game.example(player, k, policy.game) for k in range(treeplex.num_states)]
        rows = [list(policy.action_probabilities(own).values()) for own in states]
        expected = treeplex.plan(np.ones(1), np.concatenate([[1.0], *rows]))
        np.testing.assert_allclose(read_plan(game, policy, player), expected, atol=1e-13)


@pytest.mark.long
@pytest.mark.parametrize("name", ["adversarial_tiger", "mabc"])
def test_a_saved_strategy_with_many_paths_is_read_in_bulk_too(name, tmp_path, monkeypatch):
    monkeypatch.setattr(cut_strategy, "_GROUP_NUMBERS", 3000)

    def stop(progress):
        if progress.iterations >= 40:
            raise KeyboardInterrupt

    source = f"hsvi_{name}(horizon=7)"
    hsvi.solve(source, callback=stop).save(tmp_path / "policy.json")
    policy, game = (
        hsvi.load_policy(tmp_path / "policy.json"),
        stepped(open_problem(GameSpec(source))),
    )
    strategy, view = strategies_of(policy)[1].in_model(policy.game.dynamics), game._players[1].view
    one_by_one = weights_in(view, SimpleNamespace(weights=strategy.weights), 1)
    expected = game.form.treeplexes[1].plan(np.ones(1), one_by_one)
    np.testing.assert_allclose(read_plan(game, policy, 1), expected, atol=1e-13)


def test_evaluate_takes_the_steps_of_a_long_model_for_any_policy():
    problem = open_problem(GameSpec(TIGER))
    assert isinstance(choose_sequences(problem, Purpose.ITERATE, request(problem)), StepSequences)

    def network(player, tensors, legal):
        weights = legal * (1 + (tensors @ np.arange(tensors.shape[1]))[:, None] % [2, 3, 5])
        return weights / weights.sum(axis=1, keepdims=True)

    solved = hsvi.solve(TIGER, epsilon=0.3).policy
    uniform = policy_lib.UniformRandomPolicy(problem.game)
    for policy in (hsvi.TensorPolicy(problem.game, network), solved, uniform):
        found, expected = (hsvi.evaluate(TIGER, policy, factoring=f) for f in ("auto", None))
        assert found.value == pytest.approx(expected.value, abs=1e-9)
        assert found.nash_conv == pytest.approx(expected.nash_conv, abs=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8])
def test_a_policy_keeps_its_type_pickles_and_answers_from_threads(dtype):
    game = stepped(open_problem(GameSpec(TIGER)))
    weights = random_weights(game, 0, dtype)
    policy = pickle.loads(pickle.dumps(game.policy(weights)))
    strategy = strategies_of(policy)[0].in_model(policy.game.dynamics)
    assert strategy.export()["weights"].dtype == dtype
    assert len(pickle.dumps(strategy)) < weights[0].nbytes + 5000
    states = [game.example(0, k, policy.game) for k in range(0, 341, 7)]
    with ThreadPoolExecutor(3) as pool:
        rows = list(pool.map(lambda own: behaviour(strategy, own.moment.histories[0], 3), states))
        reports = set(pool.map(lambda _: measure(game, policy), range(6)))
    expected = game.form.treeplexes[0].behaviour(weights[0])[1:].reshape(-1, 3)[::7]
    np.testing.assert_allclose(rows, expected, atol=1e-15)
    assert reports == {measure(pickle.loads(pickle.dumps(game)), policy)}


def test_cfr_brackets_the_known_value_and_its_files_hold_it(tmp_path):
    checkpoint, path = tmp_path / "checkpoint.json", tmp_path / "policy.json"
    rough = hsvi.solve(TIGER, "pdcfr+", 0.02, checkpoint=checkpoint)
    assert hsvi.nash_conv(TIGER, hsvi.load_policy(checkpoint)) <= rough.gap
    result = hsvi.solve(TIGER, "pdcfr+", checkpoint=checkpoint)
    assert result.converged
    assert result.lower_bound <= -0.943433 <= result.upper_bound
    result.save(path)
    assert [part["kind"] for part in stored.read(path)["players"]] == ["steps", "steps"]
    assert hsvi.nash_conv(TIGER, hsvi.load_policy(path), factoring=None) <= result.gap

    response = hsvi.best_response(TIGER, pyspiel.UniformPolicy(), 0)
    response.save(path)
    assert hsvi.evaluate(TIGER, hsvi.load_policy(path)).value == pytest.approx(response.value)


@pytest.mark.parametrize(
    "damage", [lambda w: w[:-1], lambda w: np.tile(w, 2), lambda w: w * np.nan, lambda w: w[:0]]
)
def test_weights_that_do_not_fit_the_game_are_refused(damage, tmp_path):
    hsvi.solve(TIGER, "pdcfr+", 0.5).save(path := tmp_path / "policy.json")

    def change(saved):
        saved["players"][1]["weights"] = damage(saved["players"][1]["weights"])

    stored.forge(path, change)
    with pytest.raises(hsvi.InputError, match="damaged"):
        hsvi.load_policy(path)


def test_any_number_of_threads_gives_the_same_bits(monkeypatch):
    form, tables = stepped(open_problem(GameSpec("hsvi_adversarial_tiger(horizon=7)"))).form, []
    monkeypatch.setattr(threads, "LEAST_WORK", 1000)
    for count in (1, 2, 3):
        monkeypatch.setattr(threads, "_num_threads", lambda count=count: count)
        regrets = Regrets(form, VARIANTS["pdcfr+"])
        regrets.iterate(5)
        tables.append(regrets.export()["table"].tobytes())
    assert len(set(tables)) == 1


def test_a_player_who_never_acts_has_one_history_a_step():
    model = random_pomdp(0)
    assert set(stepped(open_problem(GameSpec(model, horizon=5)))._players[1].counts) == {1}


def test_small_games_and_those_with_penalties_keep_the_matrix():
    def chosen(penalty, horizon):
        rewards = np.array([[[1.0, -1.0], [penalty, 2.0]]])
        model = hsvi.POSG(np.ones((1, 2, 2, 1)), np.ones((2, 2, 1, 1, 1)), rewards, np.ones(1), 1.0)
        problem = open_problem(GameSpec(model, horizon=horizon))
        return type(choose_sequences(problem, Purpose.ITERATE, request(problem)))

    assert chosen(-1, 6) is chosen(-1e9, 9) is ModelSequences
    assert chosen(-1, 9) is StepSequences


@pytest.mark.parametrize(
    ("horizon", "size"),
    [(14, "447,392,427 sequences,"), (100, "2.7e.60 sequences,"), (10**6, "over 1e.280")],
)
def test_a_form_that_cannot_fit_is_refused_with_its_size(horizon, size):
    with pytest.raises(hsvi.InputError, match=f"too large.*{size}"):
        hsvi.solve(f"hsvi_adversarial_tiger(horizon={horizon})", "cfr+")


def test_a_long_model_with_one_history_a_step_is_refused():
    model = hsvi.POSG(np.ones((1,) * 4), np.ones((1,) * 5), np.ones((1,) * 3), np.ones(1), 1.0)
    with pytest.raises(hsvi.InputError, match="too large"):
        hsvi.solve(model, "cfr+", horizon=10**7)
