"""Random models, and independent answers for POSGs from their dense arrays."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import openspiel_hsvi as hsvi
from openspiel_hsvi import Transition

GAMES = Path(__file__).parents[2] / "games"
BENCHMARKS = ["adversarial_tiger", "competitive_tiger", "mabc", "recycling", "matching_pennies"]


def corpus(name, folder="dpomdp"):
    if "OPENSPIEL_HSVI_CORPUS" not in os.environ:
        pytest.skip("OPENSPIEL_HSVI_CORPUS does not name the folder of other people's files")
    return Path(os.environ["OPENSPIEL_HSVI_CORPUS"]) / folder / name


def distributions(generator, *shape):
    """Rows of a few small weights, so that zeros, ties and proportional rows are common."""
    weights = generator.integers(0, 3, shape) * (generator.random(shape) < 0.6)
    weights[..., generator.integers(shape[-1])] += weights.sum(axis=-1) == 0
    return weights / weights.sum(axis=-1, keepdims=True)


def random_posg(seed, discount=None, values="reward"):
    generator = np.random.default_rng(seed)
    size, a, b, y, z = (int(generator.choice(c)) for c in [(1, 2, 3)] + [(1, 2, 2, 2)] * 4)
    return hsvi.POSG(
        distributions(generator, size, a, b, size),
        distributions(generator, a, b, size, y * z).reshape(a, b, size, y, z),
        generator.integers(-2, 3, (size, a, b)) * (generator.random((size, 1, 1)) < 0.8),
        distributions(generator, size),
        discount or float(generator.choice([1.0, 0.9, 0.5])),
        values=values,
    )


def random_fog(seed, depth=3):
    """A layered game. A state's actions depend on what the player has just been told."""
    generator, table = np.random.default_rng(seed), {"end": {}}
    menus = [[None], ["x", "y"], ["y", "z"]]
    layers = [
        [(step, k, *generator.integers(0, 3, 2).tolist()) for k in range(3)]
        for step in range(depth)
    ]
    for step, layer in enumerate(layers):
        targets = [*(layers[step + 1] if step + 1 < depth else []), "end"]
        for state in layer:
            table[state] = {
                actions: [
                    Transition(
                        target,
                        chance,
                        float(generator.integers(-2, 3)),
                        public=int(generator.random() < 0.2),
                        private=(None, None) if target == "end" else target[2:],
                    )
                    for target, chance in zip(
                        targets, distributions(generator, len(targets)), strict=True
                    )
                ]
                for actions in itertools.product(menus[state[2]], menus[state[3]])
            }
    return hsvi.FOG.from_table(layers[0][0], table)


def best_response_bounds(model, policy, steps, discount=None):
    """The least and the most of the file's own values over `steps`, when one player deviates."""
    sign = -1 if model.values == "cost" else 1
    most, least = (
        _best_response(model, policy, p, steps, discount or model.discount) for p in (0, 1)
    )
    return (-least, most) if sign == 1 else (-most, least)


def _best_response(model, policy, responder, steps, discount):
    moves = np.einsum(
        "sabt,abtyz->sabyzt", model.transitions.toarray(), model.observations.toarray()
    )
    rewards = model.rewards * (-1 if model.values == "cost" else 1)
    if responder == 1:
        moves, rewards = moves.transpose(0, 2, 1, 4, 3, 5), -rewards.transpose(0, 2, 1)
    actions, seen = model.action_names[1 - responder], model.observation_names[1 - responder]

    # weights[the responder's history, the opponent's, state], for each unit of the former's reach
    weights, histories, earnings = model.start[None, None], [()], []
    for step in range(steps):
        rule = np.array([list(policy.decision(1 - responder, h).values()) for h in histories])
        assert rule.min() >= 0
        assert np.allclose(rule.sum(axis=1), 1)
        earnings.append(np.einsum("ijs,jb,sab->ia", weights, rule, rewards, optimize=True))
        if step + 1 < steps:
            weights = np.einsum("ijs,jb,sabyzt->iayjbzt", weights, rule, moves, optimize=True)
            histories = [(*h, (b, z)) for h in histories for b in actions for z in seen]
            weights = weights.reshape(-1, len(histories), model.num_states)
            occurs = weights.any(axis=(0, 2))
            weights, histories = weights[:, occurs], list(itertools.compress(histories, occurs))

    values = earnings.pop().max(axis=1)
    for earned in reversed(earnings):
        values = (earned + discount * values.reshape(*earned.shape, -1).sum(axis=2)).max(axis=1)
    return float(values[0])


def assert_achieves(model, policy, lower_bound, upper_bound, steps):
    lower, upper = best_response_bounds(model, policy, steps)
    assert lower_bound <= lower
    assert upper <= upper_bound


def matrix_value(payoffs):
    rows, columns = payoffs.shape
    solution = linprog(
        c=[0] * rows + [-1],
        A_ub=np.column_stack([-payoffs.T, np.ones(columns)]),
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return -solution.fun
