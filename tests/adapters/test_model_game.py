"""Models as OpenSpiel games, under OpenSpiel's own tools."""

import gc
import pickle
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from open_spiel.python import observation, rl_environment
from open_spiel.python.algorithms import (
    cfr,
    evaluate_bots,
    expected_game_score,
    exploitability,
    sequence_form_lp,
    tabular_qlearner,
)
from open_spiel.python.bots.policy import PolicyBot

import openspiel_hsvi as hsvi
from tests.support import models, one_sided, oracles

NAMES = [f"hsvi_{name}" for name in models.BENCHMARKS]
MAKERS = {
    **{name: lambda name=name: pyspiel.load_game(name, {"horizon": 2}) for name in NAMES},
    "file": lambda: pyspiel.load_game(f"hsvi_posg(filename={models.GAMES}/mabc.dpomdp,horizon=2)"),
    **{
        name: lambda name=name: pyspiel.load_game(name, {"horizon": 2})
        for name in ("hsvi_scotland_yard", "hsvi_tiger")
    },
    "chase": lambda: pyspiel.load_game("hsvi_pursuit_evasion(width=2,horizon=2)"),
    "one-sided": lambda: hsvi.to_openspiel(one_sided.random_one_sided(3), horizon=2),
    "posg": lambda: hsvi.to_openspiel(models.random_posg(5), horizon=2, discount=0.5),
    "fog": lambda: hsvi.to_openspiel(models.random_fog(1)),
    "kuhn": lambda: hsvi.to_openspiel(hsvi.to_fog("kuhn_poker")),
}
PUBLIC = pyspiel.IIGObservationType(
    public_info=True, perfect_recall=True, private_info=pyspiel.PrivateInfoType.NONE
)


@pytest.fixture(params=MAKERS)
def game(request):
    return MAKERS[request.param]()


def test_it_passes_openspiels_simulation_test(game):
    pyspiel.random_sim_test(game, num_sims=5, serialize=True, verbose=False)


def test_games_and_states_pickle(game):
    copy = pickle.loads(pickle.dumps(game))
    assert str(copy) == str(game)
    assert hsvi.solve(copy).upper_bound == hsvi.solve(game).upper_bound
    state = game.new_initial_state()
    state.apply_action(state.legal_actions()[-1])
    again = pickle.loads(pickle.dumps(state))
    assert (str(again), again.legal_actions()) == (str(state), state.legal_actions())


def test_a_state_deserialises_after_an_equal_game_has_gone():
    first, second = (hsvi.to_openspiel(models.random_posg(6), horizon=2) for _ in range(2))
    del first
    gc.collect()
    state = second.new_initial_state()
    assert str(pickle.loads(pickle.dumps(state))) == str(state)


def test_strings_and_tensors_tell_the_same_states_apart(game):
    seen = {
        (state.information_state_string(), tuple(state.information_state_tensor()))
        for state in oracles.all_states(game)
        if state.is_player_node()
    }
    assert len(seen) == len({text for text, _ in seen}) == len({tensor for _, tensor in seen})


def test_the_public_observer_shows_what_an_information_state_implies(game):
    observer, shown = observation.make_observation(game, PUBLIC), {}
    for state in oracles.all_states(game):
        observer.set_from(state, 0)
        public = observer.string_from(state, 0), tuple(observer.tensor)
        assert public[0] == observer.string_from(state, 1)
        if state.is_player_node():
            assert shown.setdefault(state.information_state_string(), public) == public


def test_the_public_states_of_a_fog_are_the_observers():
    fog = models.random_fog(1)
    game = hsvi.to_openspiel(fog)
    observer = observation.make_observation(game, PUBLIC)
    shown = {observer.string_from(state, 0) for state in oracles.all_states(game)}
    assert len(shown) == len(list(fog.public_tree().walk()))


@pytest.mark.long
def test_openspiels_solvers_agree_with_the_bounds(game):
    result = hsvi.solve(game, epsilon=1e-5)
    assert exploitability.nash_conv(game, result.policy) <= result.gap
    assert pyspiel.nash_conv(game, result.policy.to_pyspiel()) <= result.gap
    value = sequence_form_lp.solve_zero_sum_game(game)[0]
    assert result.lower_bound - 1e-6 <= value <= result.upper_bound + 1e-6
    score = expected_game_score.policy_value(
        game.new_initial_state(), [result.policy.to_tabular()] * 2
    )
    assert score[0] == pytest.approx(value, abs=2e-5)


@pytest.mark.parametrize("solver", [cfr.CFRPlusSolver, pyspiel.CFRPlusSolver])
def test_cfr_converges_on_it(solver):
    game = pyspiel.load_game("hsvi_matching_pennies(horizon=2)")
    solver = solver(game)
    for _ in range(100):
        solver.evaluate_and_update_policy()
    measure = (
        exploitability.nash_conv if isinstance(solver, cfr.CFRPlusSolver) else pyspiel.nash_conv
    )
    assert measure(game, solver.average_policy()) < 0.02


def test_the_tabular_q_learner_learns_the_value_of_one_step():
    np.random.seed(0)  # noqa: NPY002 - the learner uses the global generator
    environment = rl_environment.Environment("hsvi_recycling(horizon=1)")
    agents = [tabular_qlearner.QLearner(player, 3) for player in (0, 1)]
    for episode in range(301):
        step = environment.reset()
        while not step.last():
            agent = agents[step.observations["current_player"]]
            step = environment.step([agent.step(step, is_evaluation=episode == 300).action])
        for agent in agents:
            agent.step(step)
    assert step.rewards == pytest.approx([0.2, -0.2])


def test_the_policy_plays_as_a_bot_and_refuses_other_games():
    game = pyspiel.load_game("hsvi_recycling(horizon=20)")
    policy, generator = hsvi.solve(game, epsilon=0.1).policy, np.random.RandomState(0)
    bots = [PolicyBot(player, generator, policy) for player in (0, 1)]
    first, second = evaluate_bots.evaluate_bots(game.new_initial_state(), bots, generator)
    assert first == -second != 0
    for other in ("hsvi_recycling(horizon=19)", "tic_tac_toe"):
        with pytest.raises(hsvi.InputError, match="not in the game that this policy solves"):
            policy.action_probabilities(pyspiel.load_game(other).new_initial_state())


def test_an_endless_game_pays_as_it_goes_and_has_no_tree():
    game = hsvi.to_openspiel(models.GAMES / "matching_pennies.dpomdp", discount=0.5)
    state = game.new_initial_state()
    for _ in range(6):
        state.apply_action(0)
    assert (state.rewards(), state.returns()) == ([0.5, -0.5], [1.5, -1.5])
    with pytest.raises(hsvi.InputError, match="has no end"):
        hsvi.solve(game, "openspiel-cfr")


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([("shout", "high")], "is no step of player 0"),
        (["recharge"], "is no step of player 0"),
        ([("recharge", "low")], "never acts after"),
        ([("recharge", "high")] * 3, "never acts after"),
    ],
)
def test_a_decision_needs_a_history_that_can_occur(history, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve("hsvi_recycling").policy.decision(0, history)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hsvi_mabc(horizon=0)", "the horizon must be a positive number"),
        ("hsvi_mabc(horizon=2000000000)", "more than the limit"),
        ("hsvi_posg", "needs a file"),
        ("hsvi_posg(filename=missing.dpomdp)", "missing.dpomdp: No such file"),
        ("hsvi_model(key=other)", "made in this process"),
        ("hsvi_tiger(endless=True,horizon=5)", "endless and have a horizon"),
        ("hsvi_tiger(endless=True,discount=1)", "endless at a discount of 1"),
        ("hsvi_pursuit_evasion(width=1)", "width of 2 or more"),
        ("hsvi_pursuit_evasion(width=500)", "states are more than the limit"),
        ("hsvi_pursuit_evasion(reveal_every=-1)", "reveal_every must be a positive number"),
        ("hsvi_scotland_yard(filename=tiger.pomdp)", "takes a .yard file"),
        ("hsvi_tigre", "Did you mean"),
    ],
)
def test_bad_parameters_are_refused(name, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(name)


def test_importing_registers_the_games_and_a_pickle_opens_in_another_process():
    code = (
        "import pickle, sys, pyspiel, openspiel_hsvi;"
        "print(pyspiel.load_game('hsvi_mabc'), pickle.load(sys.stdin.buffer).max_game_length())"
    )
    data = pickle.dumps(MAKERS["posg"]())
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    assert done.stdout.split() == [b"hsvi_mabc(horizon=3)", b"4"]
