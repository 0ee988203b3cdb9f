"""Best responses in games that hide nothing, by backward induction over every state and time."""

import functools
import itertools

import numpy as np

import openspiel_hsvi as hsvi
from tests.support import models


def achieved(game, policy):
    """The bounds that a policy achieves, if it goes by a state's string and the moves so far."""
    known = {}

    def worth(state, time):
        """What player 0 still gets if player 1 responds, and if player 0 does."""
        if state.is_terminal():
            return np.zeros(2)
        if state.is_chance_node():
            outcomes = [own for own in state.chance_outcomes() if own[1] > 0]
            return sum(chance * after(state, state.child(a), time) for a, chance in outcomes)
        if (key := (str(state), time)) not in known:
            rules = [policy.action_probabilities(state, player) for player in (0, 1)]
            values = [
                after(state, moved(state, own), time + 1) for own in itertools.product(*rules)
            ]
            lower, upper = np.reshape(values, (*map(len, rules), 2)).transpose(2, 0, 1)
            first, second = (list(rule.values()) for rule in rules)
            known[key] = np.array([(first @ lower).min(), (upper @ second).max()])
        return known[key]

    def after(state, later, time):
        return later.returns()[0] - state.returns()[0] + worth(later, time)

    start = game.new_initial_state()
    return start.returns()[0] + worth(start, 0)


def moved(state, joint):
    if not state.is_simultaneous_node():
        return state.child(joint[state.current_player()])
    later = state.clone()
    later.apply_actions(joint)
    return later


def assert_achieves(game, policy, lower_bound, upper_bound):
    lower, upper = achieved(game, policy)
    assert lower_bound <= lower + 1e-12
    assert upper <= upper_bound + 1e-12


def random_game(seed, discount, size=4, actions=(2, 3)):
    """Its transitions, its rewards, and the POSG, which starts in state 1."""
    generator = np.random.default_rng(seed)
    transitions = models.distributions(generator, size, *actions, size)
    rewards = generator.normal(size=(size, *actions))
    return transitions, rewards, hsvi.POSG.markov_game(transitions, rewards, 1, discount)


def achieved_in_model(transitions, rewards, discount, policy, steps):
    """As `achieved`, for the policy of a `random_game` over so many steps."""
    size, *actions, _ = transitions.shape

    @functools.cache
    def histories(step):
        """For each state that can occur at the step, one pair of histories that leads to it."""
        if step == 0:
            return {1: ([], [])}
        return {
            later: tuple(
                [*own[p], (str(joint[p]), str(later * actions[1 - p] + joint[1 - p]))]
                for p in (0, 1)
            )
            for state, own in histories(step - 1).items()
            for *joint, later in np.argwhere(transitions[state]).tolist()
        }

    values = np.zeros((2, size))
    for step in [own for own in range(steps) if histories(own)][::-1]:
        lower, upper = (rewards + discount * transitions @ own for own in values)
        for state, own in histories(step).items():
            first, second = (list(policy.decision(p, own[p]).values()) for p in (0, 1))
            values[:, state] = (first @ lower[state]).min(), (upper[state] @ second).max()
    return values[:, 1]
