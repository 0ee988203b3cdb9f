"""OpenSpiel's own learners are measured as by OpenSpiel. The extra `agents` brings their needs."""

import contextlib
import importlib
import os
import re
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib, rl_agent_policy, rl_environment
from open_spiel.python.algorithms import exploitability, policy_aggregator

import openspiel_hsvi as hsvi

pytestmark = pytest.mark.long
KUHN, LEDUC = pyspiel.load_game("kuhn_poker"), pyspiel.load_game("leduc_poker")
SMALL = {
    "policy_network_layers": (8,),
    "advantage_network_layers": (8,),
    "num_iterations": 2,
    "num_traversals": 4,
    "batch_size_advantage": 4,
    "batch_size_strategy": 4,
    "memory_capacity": 1000,
    "policy_network_train_steps": 2,
    "advantage_network_train_steps": 2,
}


def module(name):
    is_required = os.environ.get("OPENSPIEL_HSVI_REQUIRE_AGENTS")
    load = importlib.import_module if is_required else pytest.importorskip
    return load(f"open_spiel.python.{name}")


def assert_is_measured_as_by_openspiel(game, policy):
    table = policy_lib.tabular_policy_from_callable(game, policy.action_probabilities)
    expected = exploitability.nash_conv(game, table)
    assert hsvi.nash_conv(game, policy) == pytest.approx(expected, abs=1e-5)


def trained(game, make):
    """The joint policy of an agent for each seat, after a few games."""
    world = rl_environment.Environment(game, seed=0)
    size = world.observation_spec()["info_state"][0]
    agents = [make(player, size, game.num_distinct_actions()) for player in (0, 1)]
    for _ in range(5):
        step = world.reset()
        while not step.last():
            step = world.step([agents[step.observations["current_player"]].step(step).action])
        for agent in agents:
            agent.step(step)
    return agents, rl_agent_policy.JointRLAgentPolicy(game, dict(enumerate(agents)), False)


@pytest.mark.parametrize(("library", "game"), [("jax", KUHN), ("jax", LEDUC), ("pytorch", KUHN)])
def test_deep_cfr(library, game):
    solver = module(f"{library}.deep_cfr").DeepCFRSolver(game, **SMALL)
    solver.solve()
    assert_is_measured_as_by_openspiel(game, solver)


def test_pytorchs_deep_cfr_is_told_to_mask_where_some_actions_are_illegal():
    solver = module("pytorch.deep_cfr").DeepCFRSolver(LEDUC, **SMALL)
    with pytest.raises(hsvi.InputError, match="Mask and normalise"):
        hsvi.nash_conv(LEDUC, solver)


@pytest.mark.parametrize("library", ["jax", "pytorch"])
def test_nfsp(library):
    nfsp = module(f"{library}.nfsp")
    agents, policy = trained(LEDUC, lambda *sizes: nfsp.NFSP(*sizes, [8], 100, 0.1))
    average = next(mode for mode in nfsp.MODE if "average" in mode.name.lower())
    with contextlib.ExitStack() as stack:
        for agent in agents:
            stack.enter_context(agent.temp_mode_as(average))
        assert_is_measured_as_by_openspiel(LEDUC, policy)


@pytest.mark.parametrize("library", ["jax", "pytorch"])
def test_dqn(library):
    dqn = module(f"{library}.dqn")
    assert_is_measured_as_by_openspiel(KUHN, trained(KUHN, lambda *s: dqn.DQN(*s, [8]))[1])


def test_psro():
    np.random.seed(0)  # noqa: NPY002 (psro_v2 samples from the global generator)
    names = recipe("PSRO", "algorithms.psro_v2.psro_v2")
    solver = names["psro"]
    members, weights = solver.get_policies(), solver.get_meta_strategies()
    aggregate = policy_aggregator.PolicyAggregator(KUHN).aggregate([0, 1], members, weights)
    assert_is_measured_as_by_openspiel(KUHN, aggregate)
    assert hsvi.nash_conv(KUHN, names["seats"]) == pytest.approx(hsvi.nash_conv(KUHN, aggregate))


def recipe(heading, learner):
    """The names that a recipe in the docs defines."""
    module(learner)
    page = (Path(__file__).parents[2] / "docs" / "networks.md").read_text(encoding="utf-8")
    names = {"game": LEDUC, "hsvi": hsvi, "np": np, "pyspiel": pyspiel}
    exec(re.search(rf"(?s)### {heading}\n.*?```python\n(.*?)```", page)[1], names)
    return names


def assert_plays_as(policy, other):
    expected = exploitability.nash_conv(
        LEDUC, policy_lib.tabular_policy_from_callable(LEDUC, other)
    )
    assert hsvi.nash_conv(LEDUC, policy) == pytest.approx(expected, abs=1e-5)


def test_the_recipe_for_nfsp_is_the_agents_average_policy():
    names = recipe("NFSP", "pytorch.nfsp")
    agents = dict(enumerate(names["agents"]))
    average = next(mode for mode in names["nfsp"].MODE if "average" in mode.name.lower())
    with agents[0].temp_mode_as(average), agents[1].temp_mode_as(average):
        joint = rl_agent_policy.JointRLAgentPolicy(LEDUC, agents, False)
        assert_plays_as(hsvi.TensorPolicy(LEDUC, names["nfsp_average"]), joint)


def test_the_recipe_for_deep_cfr_is_the_solvers_policy_with_a_mask():
    names = recipe("Deep CFR", "pytorch.deep_cfr")

    def masked(state):
        row = names["solver"].action_probabilities(state)
        return {action: chance / sum(row.values()) for action, chance in row.items()}

    assert_plays_as(hsvi.TensorPolicy(LEDUC, names["deep_cfr_average"]), masked)


def test_the_recipe_for_ppo_is_what_the_agents_play():
    names = recipe("PPO", "pytorch.ppo")
    world = rl_environment.Environment(
        LEDUC, observation_type=rl_environment.ObservationType.OBSERVATION
    )

    def played(state):
        world.set_state(state)
        learner = names["learners"][state.current_player()]
        (output,) = learner.step([world.get_time_step()], is_evaluation=True)
        return {action: float(output.probs[action]) for action in state.legal_actions()}

    assert_plays_as(hsvi.TensorPolicy(LEDUC, names["ppo_actor"], "observation"), played)


def test_the_recipe_for_a_gru_plays_as_it_is_measured():
    policy = recipe("A GRU", "pytorch.dqn")["gru"]
    assert_plays_as(policy, policy.action_probabilities)


@pytest.mark.parametrize("layer", ["Dropout", "BatchNorm1d"])
def test_a_torch_network_is_refused_until_it_is_in_evaluation_mode(layer):
    torch = module("pytorch.dqn").torch
    torch.manual_seed(0)
    layers = torch.nn
    middle = layers.Dropout(0.1) if layer == "Dropout" else layers.BatchNorm1d(64)
    model = layers.Sequential(layers.Linear(30, 64), middle, layers.ReLU(), layers.Linear(64, 3))

    def network(player, tensors, legal):
        logits = model(torch.from_numpy(tensors))
        return logits.masked_fill(~torch.from_numpy(legal), -torch.inf).softmax(dim=1)

    with pytest.raises(hsvi.InputError, match=r"model\.eval"):
        hsvi.nash_conv(LEDUC, policy := hsvi.TensorPolicy(LEDUC, network))
    model.eval()
    expected = hsvi.nash_conv(LEDUC, policy)
    with torch.autocast("cpu", torch.bfloat16):
        assert hsvi.nash_conv(LEDUC, policy) == pytest.approx(expected, abs=0.02)
