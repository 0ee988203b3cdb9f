"""Random one-sided games and POMDPs, and independent answers from their dense arrays."""

import numpy as np

import openspiel_hsvi as hsvi
from tests.support.models import distributions


def random_pomdp(seed, discount=None, values="reward"):
    generator = np.random.default_rng(seed)
    size, actions, signals = (int(generator.integers(1, most + 1)) for most in (6, 3, 3))
    observations = distributions(generator, actions, size, signals)
    if generator.random() < 0.4:  # These observations partition the states.
        observations = np.eye(3)[np.tile(np.arange(size) % 3, (actions, 1))]
    return hsvi.POMDP(
        distributions(generator, size, actions, size),
        observations,
        generator.integers(-2, 3, (size, actions)) * (generator.random((size, 1)) < 0.8),
        distributions(generator, size),
        discount or float(generator.choice([1.0, 0.9, 0.5])),
        values=values,
    )


def random_one_sided(seed, discount=None):
    """Up to three partitions, with legal actions, and often with an uncertain start."""
    generator = np.random.default_rng(seed)
    sizes = generator.integers(1, 4, generator.integers(1, 4))
    partitions = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    size, signals = len(partitions), int(generator.integers(1, 3))
    legal = [
        [generator.permutation(3)[: generator.choice([1, 2, 2, 2])].tolist() for _ in range(count)]
        for count in (len(sizes), size)
    ]
    targets = generator.integers(len(sizes), size=(len(sizes), 3, signals))
    transitions, rewards = np.zeros((size, 3, 3, signals, size)), np.zeros((size, 3, 3))
    for state, own in enumerate(partitions):
        for a in legal[0][own]:
            is_possible = partitions == targets[own, a][:, None]
            for b in legal[1][state]:
                transitions[state, a, b][is_possible] = distributions(generator, is_possible.sum())
                rewards[state, a, b] = generator.integers(-2, 3)
    start = np.zeros(size)
    start[partitions == 0] = distributions(generator, sizes[0])
    return hsvi.OneSidedPOSG(
        transitions,
        rewards * (generator.random((size, 1, 1)) < 0.8),
        start,
        discount or float(generator.choice([1.0, 0.9, 0.5])),
        partitions=partitions,
        legal_actions=legal,
    )


def best_response_bounds(model, policy, steps):
    """The least and the most that player 0 gets in the first steps, when one player deviates."""
    tables = model.transitions.toarray(), model.rewards.toarray()
    first = np.flatnonzero(model.start)
    least = _least(model, *tables, policy, (), model.start > 0, steps)
    pasts = {s: [(None, model.state_names[s])] if len(first) > 1 else [] for s in first.tolist()}
    most = _most(model, *tables, policy, model.start, pasts, steps)
    return float(model.start[first] @ least[first]), most


def _least(model, transitions, rewards, policy, history, is_possible, steps):
    """For each possible state, what player 0 gets from here against a best response."""
    earned = np.zeros((model.num_states, model.num_actions[1]))
    decision = policy.decision(0, history)
    assert min(decision.values()) >= 0
    assert np.isclose(sum(decision.values()), 1)
    for name, chance in decision.items():
        a = model.action_names[0].index(name)
        earned += chance * rewards[:, a]
        for z, signal in enumerate(model.observation_names):
            can_follow = transitions[is_possible, a, :, z].any(axis=(0, 1))
            if chance > 0 and steps > 1 and _goes_on(model, can_follow):
                later = (*history, (name, signal))
                values = _least(model, transitions, rewards, policy, later, can_follow, steps - 1)
                earned += chance * model.discount * transitions[:, a, :, z] @ values
    return is_possible * [
        earned[s, list(own)].min() for s, own in enumerate(model.legal_actions[1])
    ]


def _most(model, transitions, rewards, policy, reach, pasts, steps):
    """Player 0's best response. Player 1 is asked after one past that leads to each state."""
    plan = np.zeros((model.num_states, model.num_actions[1]))
    for state, past in pasts.items():
        for name, chance in policy.decision(1, past).items():
            plan[state, model.action_names[1].index(name)] = reach[state] * chance
    assert plan.min() >= 0
    assert np.allclose(plan.sum(axis=1), reach)
    worths = []
    for a in model.legal_actions[0][model.partitions[next(iter(pasts))]]:
        worths.append((plan * rewards[:, a]).sum())
        for z, signal in enumerate(model.observation_names):
            flows = plan[:, :, None] * transitions[:, a, :, z]
            if steps > 1 and _goes_on(model, flows.any(axis=(0, 1))):
                later = {}
                for s, b, t in np.argwhere(flows).tolist():
                    report = model.action_names[0][a], signal, model.state_names[t]
                    later[t] = [*pasts[s], (model.action_names[1][b], report)]
                value = _most(
                    model, transitions, rewards, policy, flows.sum((0, 1)), later, steps - 1
                )
                worths[-1] += model.discount * value
    return max(worths)


def _goes_on(model, is_possible):
    """Whether a reward can still come from one of the states."""
    origins, targets = model.transitions.coords[0], model.transitions.coords[4]
    is_possible = is_possible.copy()
    for _ in range(model.num_states):
        if is_possible[model.rewards.coords[0]].any():
            return True
        is_possible[targets[is_possible[origins]]] = True
    return False


def pomdp_value(model, steps, policy=None):
    """The best total of the model's own rewards or costs over the steps, or else the policy's."""
    moves = np.einsum("sat,atz->azst", model.transitions.toarray(), model.observations.toarray())

    def value(reach, history):
        if len(history) == steps or not reach.any():
            return 0.0
        decision = dict.fromkeys(model.action_names, 1.0)
        if policy is not None:
            decision = policy.decision(0, history)
        worths = [
            chance
            and chance * reach @ model.rewards[:, a]
            + chance
            * model.discount
            * sum(
                value(reach @ moves[a, z], (*history, (name, signal)))
                for z, signal in enumerate(model.observation_names)
            )
            for a, (name, chance) in enumerate(decision.items())
        ]
        return sum(worths) if policy else min(worths) if model.values == "cost" else max(worths)

    return value(model.start, ())


def simulate(game, policies, episodes, steps, seed):
    """The mean of player 0's return in OpenSpiel play, and its standard error. None is uniform."""
    generator, returns = np.random.default_rng(seed), []
    for _ in range(episodes):
        state = game.new_initial_state()
        while not state.is_terminal() and state.moment.step < steps:
            if state.is_chance_node():
                chances = dict(state.chance_outcomes())
            elif (policy := policies[state.current_player()]) is None:
                chances = dict.fromkeys(state.legal_actions(), 1.0)
            else:
                chances = policy.action_probabilities(state)
            sums = np.cumsum(list(chances.values()))
            state.apply_action(list(chances)[sums.searchsorted(generator.random() * sums[-1])])
        returns.append(state.returns()[0])
    return np.mean(returns), np.std(returns) / np.sqrt(episodes)
