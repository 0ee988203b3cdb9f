"""Occupancy states, the bounds at them, and the merging of a model's histories."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi import Transition
from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.occupancy.from_model.reveal import Revealer
from openspiel_hsvi.runtime.budget import Budget
from tests.support import models, oracles

seeds = st.integers(0, 10**6)


def always(action):
    return lambda history: {action: 1.0}


def test_a_step_of_the_tiger_by_hand():
    start = hsvi.OccupancyState(hsvi.to_posg("hsvi_adversarial_tiger"), horizon=3)
    assert start.expected_reward({(): {"open": 1}}, None) == pytest.approx(-0.25)
    state = start.transition(always("listen"), always("listen"))
    growl, silence = (("listen", "growl"),), (("listen", "silence"),)
    assert state.step == 1
    assert state.probabilities()[growl, growl] == pytest.approx((0.7 + 0.1) / 2)
    assert state.marginal(0) == pytest.approx({growl: 0.5, silence: 0.5})
    assert state.conditional(1)[growl] == pytest.approx({growl: 0.8, silence: 0.2})
    assert state.belief(growl, growl) == pytest.approx({"tiger": 7 / 8, "treasure": 1 / 8})
    rule = {growl: {"listen": 1}, silence: {"open": 1}}
    assert state.expected_reward(rule, None) == pytest.approx((-0.25 + 0.8 * 0.75 - 0.2 * 1.25) / 2)


def test_the_rewards_along_the_policy_add_up_to_the_value():
    solver = hsvi.HSVISolver("hsvi_recycling(horizon=4)", 1e-5)
    policy, state, total = solver.solve().policy, solver.initial_occupancy(), 0
    rules = [lambda history, p=p: policy.decision(p, history) for p in (0, 1)]
    for _ in range(4):
        total += state.expected_reward(*rules)
        state = state.transition(*rules)
    assert total == pytest.approx(0.359619, abs=2e-5)
    assert solver.bounds_at(state) == pytest.approx((0, 0), abs=1e-9)
    with pytest.raises(hsvi.InputError, match="the game has ended"):
        state.transition(*rules)


def value_from(model, state, steps):
    """By an LP on the game whose first step deals out the occupancy state."""
    rest = hsvi.to_fog(model, horizon=steps + 1)
    deal = [
        Transition(rest.initial_state()._replace(state=world, step=1), p * q, private=pair)
        for pair, p in state.probabilities().items()
        for world, q in state.belief(*pair).items()
    ]

    class Dealt(hsvi.FOG):
        def initial_state(self):
            return "deal"

        def legal_actions(self, state, player):
            return [None] if state == "deal" else rest.legal_actions(state, player)

        def transitions(self, state, actions):
            return deal if state == "deal" else rest.transitions(state, actions)

    return oracles.fog_value(Dealt()) / model.discount


@pytest.mark.parametrize("classes", [1, 300])
@settings(max_examples=15)
@given(seed=seeds, iterations=st.sampled_from([0, 3, 20]))
def test_the_bounds_hold_at_any_occupancy_state(classes, seed, iterations):
    model, generator = models.random_posg(seed), np.random.default_rng(seed)

    def rule(names):
        return lambda _: dict(zip(names, models.distributions(generator, len(names)), strict=True))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ladder, "EXACT_CLASSES", classes)
        patch.setattr(ladder, "FIRST_CLASSES", classes)
        solver = hsvi.HSVISolver(model, horizon=4)
        for _ in range(iterations):
            solver.evaluate_and_update_policy()
        state = solver.initial_occupancy()
        for _ in range(2):
            state = state.transition(*map(rule, model.action_names))
        lower, upper = solver.bounds_at(state)
    assert lower - 1e-8 <= value_from(model, state, 2) <= upper + 1e-8


def test_the_bounds_are_tight_at_the_start_and_exact_at_the_last_step():
    model = hsvi.to_posg("hsvi_mabc")
    solver = hsvi.HSVISolver(model, 1e-5, horizon=3)
    solver.solve()
    state = hsvi.OccupancyState(model, horizon=3)
    assert solver.bounds_at(state) == pytest.approx((0.096845, 0.096845), abs=2e-5)
    state = state.transition(None, None).transition(None, None)
    assert solver.bounds_at(state) == pytest.approx((value_from(model, state, 1),) * 2, abs=1e-8)


def test_bad_rules_and_foreign_states_are_refused():
    solver = hsvi.HSVISolver("hsvi_mabc")
    state = solver.initial_occupancy()
    for rule in ({}, always("shout"), {(): {"send": 0.5}}, {(): {"send": 2, "wait": -1}}, 3):
        with pytest.raises(hsvi.InputError, match="player 1's rule gives"):
            state.transition(None, rule)
    with pytest.raises(hsvi.InputError, match="no occupancy state of the solved game"):
        solver.bounds_at(hsvi.OccupancyState(hsvi.to_posg("hsvi_mabc"), horizon=4))
    with pytest.raises(hsvi.InputError, match="to_fog"):
        hsvi.HSVISolver("kuhn_poker").bounds_at(state)


def nodes_by_step(catalogue, steps):
    layers = [[0]]
    for _ in range(steps):
        later = [catalogue.following(node).nodes for node in layers[-1]]
        layers.append(np.unique(np.concatenate([np.zeros(0, int), *later])).tolist())
    return layers


@pytest.mark.parametrize(
    ("name", "classes"),
    [("recycling", (2, 2)), ("matching_pennies", (2, 1)), ("mabc", (27, 27))],
)
def test_merging_leaves_the_known_number_of_classes(name, classes):
    catalogue = Catalogue(tabulate(hsvi.to_posg(f"hsvi_{name}"), 5, None), Budget())
    (node,) = nodes_by_step(catalogue, 3)[-1]
    assert catalogue.chances[node].num_classes == classes


def test_histories_that_differ_by_a_hair_stay_apart():
    def classes(difference):
        observations = np.full((1, 1, 2, 2, 1), 0.5)
        observations[0, 0, 0, :, 0] += difference, -difference
        model = hsvi.POSG(np.eye(2)[:, None, None], observations, [[[1]], [[-1]]], [0.5, 0.5])
        catalogue = Catalogue(tabulate(model, 2, None), Budget())
        return catalogue.chances[catalogue.following(0).nodes[0]].num_classes[0]

    assert (classes(0), classes(1e-11)) == (1, 2)


def dense(chance):
    table = np.zeros((*chance.num_classes, chance.game.num_states))
    table[*chance.classes, chance.states] = chance.weights
    return table


@given(seed=seeds, player=st.integers(0, 1), delay=st.integers(0, 2))
def test_the_parts_of_a_revealed_node_add_up_to_it(seed, player, delay):
    catalogue = Catalogue(tabulate(models.random_posg(seed), 5, None), Budget())
    for node in nodes_by_step(catalogue, 3)[-1]:
        ancestor, steps = node, 0
        while steps < delay and ancestor in catalogue.origins:
            ancestor, steps = catalogue.origins[ancestor].parent, steps + 1
        parts, whole = Revealer(catalogue, player, 1)._reveal(node, steps), catalogue.chances[node]
        maps = [np.zeros((whole.num_classes[p], parts.ports[p][-1])) for p in (0, 1)]
        for matrix, (rows, columns, values) in zip(maps, parts.maps, strict=True):
            np.add.at(matrix, (rows, columns), values)
        total = 0
        for c, part in enumerate(parts.nodes):
            a, b = (maps[p][:, slice(*parts.ports[p][c : c + 2])] for p in (0, 1))
            total += np.einsum(
                "ik,jl,kls->ijs", a, b, dense(catalogue.chances[part]), optimize=True
            )
        np.testing.assert_allclose(total, dense(whole), rtol=1e-11)
        assert (np.count_nonzero(maps[player], axis=1) == 1).all()  # The player learns nothing.
