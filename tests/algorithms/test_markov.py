"""HSVI on games that hide nothing, against backward induction in OpenSpiel's own states."""

import pickle
import shutil

import numpy as np
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.factoring import builtin
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.hooks import built_in
from openspiel_hsvi.algorithms.hsvi.markov import layers, timed, trajectories
from openspiel_hsvi.games.boards import SumoClock
from tests.support import markov, models, oracles, stored

SUMO = "oshi_zumo(coins=4,size=1,horizon=12)"
PIG = "pig(winscore=5,diceoutcomes=3,horizon=14)"
TAG = "laser_tag(zero_sum=True,horizon=3,grid=S.S)"


def assert_certified(name, result):
    game = pyspiel.load_game(name)
    markov.assert_achieves(game, result.policy, result.lower_bound, result.upper_bound)


@pytest.mark.parametrize(
    "name",
    [
        SUMO,
        PIG,
        "oshi_zumo(coins=4,size=1,horizon=5,alesia=True)",
        "oshi_zumo(coins=6,size=2,min_bid=1,horizon=3)",
        "oshi_zumo(coins=2,horizon=1)",
        "pig(winscore=3,piglet=True,diceoutcomes=2,horizon=40)",
        "pig(winscore=2,horizon=2)",
        "markov_soccer(horizon=1)",
        "markov_soccer(horizon=2)",
        "markov_soccer(horizon=4)",
        "nim(pile_sizes=2;3;3)",
        "connect_four(rows=3,columns=3,x_in_row=3)",
        pytest.param("markov_soccer(horizon=8)", marks=pytest.mark.long),
        pytest.param(TAG, marks=pytest.mark.long),
    ],
)
def test_the_policy_achieves_tight_bounds_in_the_game_itself(name):
    result = hsvi.solve(name, epsilon=1e-6)
    assert (result.converged, result.factoring) == (True, "Board")
    assert_certified(name, result)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tic_tac_toe", 0),
        ("nim", -1),  # The piles' nim-sum is 0.
        ("nim(pile_sizes=3;4;5,is_misere=False)", 1),
        ("connect_four(rows=4,columns=4)", 0),
        pytest.param("markov_soccer", 0, marks=pytest.mark.long),
        pytest.param("oshi_zumo(coins=20)", 0, marks=pytest.mark.long),
    ],
)
def test_the_bounds_hold_a_known_value(name, value):
    result = hsvi.solve(name)
    assert result.converged
    assert result.lower_bound <= value <= result.upper_bound


@pytest.mark.parametrize("name", [SUMO, PIG, "goofspiel(num_cards=4,points_order=ascending)"])
def test_each_iteration_is_certified_while_states_are_left_to_step(monkeypatch, name):
    for module in (timed, trajectories):
        monkeypatch.setattr(module, "_LEAST_ENTRIES", 8)
    solver = hsvi.HSVISolver(name)
    steps = []
    while solver.gap > 1e-3:
        solver.evaluate_and_update_policy()
        steps.append((solver.current_policy(), solver.lower_bound, solver.upper_bound))
    assert len(steps) > 2
    for step in steps[:6]:
        markov.assert_achieves(pyspiel.load_game(name), *step)


def test_a_sweep_that_is_cut_short_bounds_the_whole_game(ticking_clock, monkeypatch):
    monkeypatch.setattr(layers, "_WORK_PER_PAUSE", 50.0)
    transitions, rewards, game = markov.random_game(0, 0.7)
    gaps = set()
    for seconds in (0.004, 0.011, 0.02):
        result = hsvi.HSVISolver(game, 1e-9, horizon=25).solve(seconds)
        lower, upper = markov.achieved_in_model(transitions, rewards, 0.7, result.policy, 25)
        assert (result.stop_reason, result.iterations) == ("time_limit", 0)
        assert result.lower_bound <= lower <= upper <= result.upper_bound
        gaps.add(result.gap)
    assert len(gaps) == 3


def test_a_game_of_turns_is_searched_within_its_parents_bounds():
    solver = hsvi.HSVISolver("connect_four(rows=4,columns=4)")
    assert solver.solve().converged
    assert solver._search._world.num_states < 15_000  # Without windows it meets over 100,000.


def test_a_large_policy_is_retraced_at_its_first_use(tmp_path, monkeypatch):
    monkeypatch.setattr("openspiel_hsvi.policies.factored._RETRACED_AT_ONCE", 0)
    result = hsvi.solve(SUMO)
    result.save(tmp_path / "sumo.json")
    policy = pickle.loads(pickle.dumps(hsvi.load_policy(tmp_path / "sumo.json")))
    markov.assert_achieves(pyspiel.load_game(SUMO), policy, result.lower_bound, result.upper_bound)


def test_a_state_is_stepped_once_whatever_the_horizon(monkeypatch):
    stepped, step = [], MarkovWorld.step
    monkeypatch.setattr(MarkovWorld, "step", lambda *own: stepped.append(own[1]) or step(*own))
    assert hsvi.solve("oshi_zumo(coins=4,size=1,horizon=100000)").converged
    assert len(set(stepped)) == len(stepped) <= 1 + 5 * 5 * 3


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("oshi_zumo(coins=2,size=1,horizon=3)", builtin.Clock(3)),  # A cut-off has a winner.
        ("oshi_zumo(coins=2,size=1,horizon=3,alesia=True)", SumoClock(3)),
        ("markov_soccer(horizon=3)", builtin.Clock(3)),  # Its horizon counts more than the moves.
        ("pig(winscore=4,diceoutcomes=2,horizon=4)", builtin.Clock(4)),  # A roll is no step.
    ],
)
def test_a_wrong_account_of_the_time_is_refused(name, wrong):
    factoring = builtin.Board(True, wrong)
    assert not hsvi.check_factoring(name, factoring).passed
    with pytest.raises(hsvi.InputError, match="the factoring is wrong"):
        hsvi.solve(name, factoring=factoring)


def test_a_wrong_cut_off_is_noticed_where_random_play_never_gets():
    with pytest.raises(hsvi.InputError, match="goes by the time"):
        hsvi.solve("oshi_zumo(coins=6)", factoring=builtin.Board(True, builtin.Clock(1000)))


@pytest.mark.parametrize("name", ["connect_four", "pig", "laser_tag(zero_sum=True)"])
def test_a_game_too_large_for_its_limit_has_bounds_and_a_policy(ticking_clock, name):
    game, result = pyspiel.load_game(name), hsvi.solve(name, time_limit=0.5)
    assert result.stop_reason == "time_limit"
    assert game.min_utility() <= result.lower_bound <= 0.06 <= result.upper_bound
    state = game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    assert result.policy.bot(0, seed=0).step(state) in state.legal_actions(0)


@pytest.mark.parametrize("parameters", ["fully_obs=False", "horizon=-1"])
def test_laser_tag_has_no_factoring_if_it_hides_something_or_need_not_end(parameters):
    assert built_in(pyspiel.load_game(f"laser_tag(zero_sum=True,{parameters})")) is None


def test_a_timed_policy_is_saved_pickled_and_evaluated(tmp_path):
    name = "pig(winscore=4,diceoutcomes=3,horizon=6)"
    result = hsvi.solve(name)
    result.save(tmp_path / "pig.json")
    lower, upper = markov.achieved(pyspiel.load_game(name), result.policy)
    for policy in (
        hsvi.load_policy(tmp_path / "pig.json"),
        pickle.loads(pickle.dumps(result.policy)),
    ):
        assert markov.achieved(pyspiel.load_game(name), policy) == pytest.approx((lower, upper))
        report = hsvi.evaluate(name, policy, factoring="built-in")
        assert report.best_response_values == pytest.approx((upper, -lower))


def test_to_step_a_checkpoints_states_again_is_no_stall(tmp_path, monkeypatch):
    name, path = "nim(pile_sizes=2;3;4)", tmp_path / "nim.json"
    monkeypatch.setattr(trajectories, "_LEAST_ENTRIES", 3)

    def stop(progress):
        if progress.iterations == 5:
            raise KeyboardInterrupt

    assert not hsvi.solve(name, checkpoint=path, callback=stop).converged
    result = hsvi.solve(name, checkpoint=path)
    assert result.converged
    assert_certified(name, result)


def test_a_timed_search_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(timed, "_LEAST_ENTRIES", 8)
    path = tmp_path / "sumo.json"
    first = hsvi.solve(PIG, epsilon=1.5, checkpoint=path)
    result = hsvi.solve(PIG, epsilon=1e-6, checkpoint=path)
    assert first.gap > 1e-6 >= result.gap
    assert result.iterations > first.iterations
    assert_certified(PIG, result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [pytest.param("soccer", marks=pytest.mark.long), "nim", "posg"])
def test_a_checkpoint_of_another_search_resumes(tmp_path, name):
    """They go by a state at each time, by the tree, and by cuts."""
    rewards = [[[3, -1], [-1, 1]], [[0, 2], [1, -2]]]
    game = {
        "soccer": "markov_soccer(horizon=5)",
        "nim": "nim(pile_sizes=1;2;2)",
        "posg": hsvi.POSG.markov_game(np.full((2, 2, 2, 2), 0.5), rewards, 0, 0.8),
    }[name]
    path = shutil.copy(stored.FILES / "v1" / "markov" / f"{name}.json", tmp_path)
    saved = stored.read(stored.FILES / "v1" / "markov" / f"{name}.json")["result"]
    first, result = (hsvi.solve(game, epsilon=own, checkpoint=path) for own in (1e3, 1e-5))
    assert first.gap <= saved["upper_bound"] - saved["lower_bound"]
    assert result.converged
    assert saved["lower_bound"] <= result.lower_bound <= result.upper_bound <= saved["upper_bound"]
    if name != "posg":
        assert_certified(game, first)
        assert_certified(game, result)


def ring_values(horizon):
    """Of each action and state in `ring.mdp`."""
    moves = np.stack([np.eye(3), 0.2 * np.eye(3) + 0.8 * np.roll(np.eye(3), 1, axis=1)])
    rewards, values = np.array([[0, 0, 1], [-0.5, 0, 0]]), np.zeros((2, 3))
    for _ in range(horizon or 400):
        values = rewards + 0.9 * moves @ values.max(axis=0)
    return values


class TestModels:
    @pytest.mark.long
    @pytest.mark.parametrize("seed", range(3))
    @pytest.mark.parametrize(("horizon", "discount"), [(7, 1.0), (60, 0.5), (None, 0.5)])
    def test_the_policy_achieves_tight_bounds(self, tmp_path, seed, horizon, discount):
        transitions, rewards, game = markov.random_game(seed, discount)
        result = hsvi.solve(game, epsilon=1e-6, horizon=horizon)
        result.save(tmp_path / "policy.json")
        assert stored.read(tmp_path / "policy.json")["players"][0]["kind"] == "states"
        policy, steps = hsvi.load_policy(tmp_path / "policy.json", game), min(horizon or 35, 35)
        lower, upper = markov.achieved_in_model(transitions, rewards, discount, policy, steps)
        assert result.converged
        assert result.lower_bound - 1e-9 <= lower <= upper + 1e-12
        assert upper <= result.upper_bound + 1e-9

    def test_openspiel_and_the_sequence_form_agree_on_the_policy(self):
        game = hsvi.to_openspiel(markov.random_game(0, 0.9, 2, (2, 2))[2], horizon=3)
        result = hsvi.solve(game, epsilon=0.5)
        oracles.assert_certified(game, result)
        assert hsvi.nash_conv(game, result.policy) <= result.gap
        assert hsvi.nash_conv(game, pickle.loads(pickle.dumps(result.policy))) <= result.gap

    def test_players_need_not_see_each_others_actions(self):
        transitions, rewards, seeing = markov.random_game(1, 1.0, 3, (2, 2))
        observations = np.broadcast_to(np.eye(3)[:, None] * np.eye(3)[..., None], (2, 2, 3, 3, 3))
        game = hsvi.POSG(transitions, observations, rewards, seeing.start)
        solver = hsvi.HSVISolver(game, 1e-6, horizon=3)
        result = solver.solve()
        assert (solver._search.kind, result.converged) == ("markov", True)
        models.assert_achieves(game, result.policy, result.lower_bound, result.upper_bound, 3)

    @pytest.mark.parametrize("horizon", [3, None])
    def test_an_mdp_file_has_bellmans_value(self, horizon):
        values = ring_values(horizon).max(axis=0)
        solver = hsvi.HSVISolver(stored.FILES / "v2" / "ring.mdp", 1e-8, horizon=horizon)
        result = solver.solve()
        assert (solver._search.kind, result.converged) == ("markov", True)
        assert result.lower_bound <= values[:2].mean() <= result.upper_bound

    @pytest.mark.parametrize("horizon", [1, 3, None])
    @pytest.mark.parametrize("start", ["1 0 0", "0.5 0.5 0"])
    def test_an_mdps_policy_bounds_each_action_at_a_belief(self, tmp_path, horizon, start):
        text = (stored.FILES / "v2" / "ring.mdp").read_text().replace("0.5 0.5 0", start)
        (path := tmp_path / "ring.mdp").write_text(text)
        result = hsvi.solve(path, epsilon=1e-8, horizon=horizon)
        result.save(tmp_path / "policy.json")
        values = ring_values(horizon) @ [0.3, 0.2, 0.5]
        for policy in (result.policy, hsvi.load_policy(tmp_path / "policy.json")):
            found = policy.at_belief([0.3, 0.2, 0.5])
            lower, upper = np.transpose(list(found.action_bounds.values()))
            assert (lower <= values).all()
            assert (values <= upper).all()
            assert (found.action, found.gap < 1e-4) == (["stay", "move"][values.argmax()], True)

    @pytest.mark.parametrize("factoring", ["auto", None])
    def test_the_step_that_draws_an_mdps_start_is_no_part_of_a_belief(self, factoring):
        path = stored.FILES / "v2" / "ring.mdp"
        policy = hsvi.solve(path, epsilon=1e-8, horizon=3, factoring=factoring).policy
        policy, names = pickle.loads(pickle.dumps(policy)), policy.game.model.state_names
        for step in range(3):
            found, value = policy.at_belief({names[1]: 1}, step), ring_values(3 - step)[:, 1].max()
            assert found.lower_bound - 1e-12 <= value <= found.upper_bound + 1e-12
            assert found.gap < 1e-4 or factoring is None
        assert policy.belief_after([]).tolist() == [0.5, 0.5, 0]
        assert policy.belief_after([("move", names[2])], [0.5, 0.5, 0]).tolist() == [0, 0, 1]
        for belief, step, message in [
            ([0, 0, 0, 1], 0, "each of the 3 states"),
            ({"opening": 1}, 0, "which is no state"),
            ([1, 0, 0], 3, "from 0 to 2"),
        ]:
            with pytest.raises(hsvi.InputError, match=message):
                policy.at_belief(belief, step)

    @pytest.mark.parametrize("horizon", [2, 5, None])
    def test_a_fully_observed_fog_has_the_value_of_its_cuts(self, horizon):
        fog = hsvi.to_fog(markov.random_game(2, 0.9, 3, (2, 2))[2], horizon=4)
        solver = hsvi.HSVISolver(fog, 1e-6, horizon=horizon)
        result, cuts = (
            solver.solve(),
            hsvi.solve(fog, epsilon=1e-6, horizon=horizon, factoring=None),
        )
        assert (solver._search.kind, result.converged) == ("markov", True)
        assert result.lower_bound == pytest.approx(cuts.lower_bound, abs=2e-6)
        assert hsvi.nash_conv(fog, result.policy) <= result.gap

    @pytest.mark.parametrize(("horizon", "discount"), [(4, 1.0), (None, 0.5)])
    def test_the_bounds_at_an_occupancy_state_are_its_states_values(self, horizon, discount):
        transitions, rewards, game = markov.random_game(3, discount)
        values = np.zeros(4)
        for _ in range(horizon - 1 if horizon else 30):
            matrices = rewards + discount * transitions @ values
            values = np.array([models.matrix_value(own) for own in matrices])
        solver = hsvi.HSVISolver(game, 1e-6, horizon=horizon)
        solver.solve()
        lower, upper = solver.bounds_at(solver.initial_occupancy().transition(None, None))
        assert lower - 1e-7 <= transitions[1].mean(axis=(0, 1)) @ values <= upper + 1e-7
        assert upper - lower < 1e-3

    @pytest.mark.parametrize("horizon", [5, None])
    def test_a_pickled_solver_goes_on(self, horizon):
        solver = hsvi.HSVISolver(markov.random_game(4, 0.9)[2], 1e-7, horizon=horizon)
        solver.evaluate_and_update_policy()
        copy = pickle.loads(pickle.dumps(solver))
        assert (copy.lower_bound, copy.upper_bound) == (solver.lower_bound, solver.upper_bound)
        assert copy.solve().lower_bound == pytest.approx(solver.solve().lower_bound, abs=1e-7)

    @pytest.mark.parametrize("horizon", [50, None])
    def test_an_unreachable_epsilon_stalls(self, horizon):
        result = hsvi.solve(markov.random_game(5, 0.9)[2], epsilon=1e-30, horizon=horizon)
        assert (result.stop_reason, result.gap < 1e-9) == ("stalled", True)

    @pytest.mark.parametrize("field", ["ruled", "choices"])
    @pytest.mark.parametrize("number", [-1, 50])
    def test_a_rule_outside_the_game_is_refused(self, tmp_path, field, number):
        game, path = markov.random_game(0, 0.5)[2], tmp_path / "checkpoint.json"
        hsvi.solve(game, checkpoint=path)

        def spoil(document):
            for part in (document, document["search"]):
                part["players"][0][field] = part["players"][0][field] * 0 + number

        stored.forge(path, spoil)
        with pytest.raises(hsvi.InputError, match="damaged"):
            hsvi.load_policy(path, game)
        with pytest.raises(hsvi.InputError, match="damaged"):
            hsvi.solve(game, checkpoint=path)
