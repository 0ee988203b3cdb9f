"""From a model to its `Dynamics`."""

import dataclasses
import itertools
from array import array
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, Observation
from openspiel_hsvi.models.fog import FOG, checked_transitions
from openspiel_hsvi.models.kinds import Model, is_cost
from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_entries, require_reward_size
from openspiel_hsvi.models.momdp import MOMDP, with_partitions
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.one_sided_dynamics import one_sided_dynamics
from openspiel_hsvi.models.pomdp import POMDP, outcomes_of
from openspiel_hsvi.models.posg import POSG, outcomes
from openspiel_hsvi.runtime.arrays import offsets, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, require_count, require_discount


def tabulate(
    model: Model, horizon: int | None, discount: float | None, budget: Budget | None = None
) -> Dynamics:
    """The model's rules over `horizon` steps. `discount` replaces its own, or a FOG's of 1."""
    if horizon is not None:
        require_count("the horizon", horizon, "It counts steps. Leave it out for an endless one.")
        horizon = int(horizon)
    if discount is not None:
        require_discount(discount)
    if isinstance(model, POSG):
        game = _of_posg(model, horizon)
    elif isinstance(model, POMDP):
        game = _of_pomdp(model, horizon)
    elif isinstance(model, OneSidedPOSG):
        game = one_sided_dynamics(model, horizon, float(discount or model.discount))
    else:
        game = _of_fog(model, horizon, budget or Budget())
    require_reward_size(float(np.abs(game.outcome_rewards).max(initial=0)))
    if discount is not None:
        game = dataclasses.replace(game, discount=float(discount))
    if isinstance(model, MOMDP):
        game = with_partitions(game, model)
    if horizon is not None:
        way_out = "Give a shorter horizon, or none and a discount below 1."
        require_entries(
            horizon * game.num_states, "pairs of a state and a step of the horizon", way_out
        )
    return game


def with_end(game: Dynamics) -> Dynamics:
    """The game, if its value is defined. One that can go on only without rewards is cut short."""
    if game.discount < 1 or game.length is not None:
        return game
    steps = game.longest_path(game.is_live)
    if steps is None:
        raise no_horizon()
    return dataclasses.replace(game, horizon=max(steps, 1))


def no_horizon() -> InputError:
    return InputError(
        "the discount is 1 and the game has no end, so it needs a horizon. "
        "Give --horizon (horizon=), or a discount below 1 with --discount (discount=)."
    )


def _of_posg(model: POSG, horizon: int | None) -> Dynamics:
    places, probabilities = outcomes(model)
    joints = np.ravel_multi_index(places[:3], model.rewards.shape)
    rewards = model.rewards.ravel() * (-1.0 if is_cost(model) else 1.0)
    return Dynamics(
        start=model.start,
        state_menus=np.repeat([[0], [1]], model.num_states, axis=1),
        menus=tuple(tuple(range(count)) for count in model.num_actions),
        rewards=rewards,
        starts=offsets(np.bincount(joints)),
        next_states=places[3],
        probabilities=probabilities,
        outcome_rewards=rewards[joints],
        outcome_observations=np.array(places[4:]),
        states=model.state_names,
        actions=model.action_names,
        observations=tuple(tuple(map(Observation, names)) for names in model.observation_names),
        is_factored=False,
        discount=model.discount,
        horizon=horizon,
    )


def _of_pomdp(model: POMDP, horizon: int | None) -> Dynamics:
    starts, later, seen, chances = outcomes_of(model)
    rewards = -model.rewards.ravel() if is_cost(model) else model.rewards.ravel().copy()
    signals = np.zeros((2, len(seen)), np.int64)  # Pages that are never written take no memory.
    signals[0] = seen
    return Dynamics(
        start=model.start,
        state_menus=np.repeat([[0], [1]], model.num_states, axis=1),
        menus=(tuple(range(model.num_actions)), (0,)),
        rewards=rewards,
        starts=starts,
        next_states=later,
        probabilities=chances,
        outcome_rewards=rewards.repeat(np.diff(starts)),
        outcome_observations=signals,
        states=model.state_names,
        actions=(model.action_names, (None,)),
        observations=(tuple(map(Observation, model.observation_names)), (Observation(None),)),
        is_factored=False,
        discount=model.discount,
        horizon=horizon,
        partitions=np.zeros(model.num_states, np.int64),
    )


class _Numbering(dict[Any, int]):
    """Numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: Hashable) -> int:
        self[key] = len(self)
        return self[key]

    def number(self, key: Any) -> int:
        try:
            return self[key]
        except TypeError:
            raise InputError(
                f"{key!r} cannot be hashed. The states, actions and observations of a FOG must "
                "be: use tuples in place of lists."
            ) from None


def _of_fog(fog: FOG, horizon: int | None, budget: Budget) -> Dynamics:
    """Visits the world states breadth first. Those first met at the horizon count as terminal."""
    states, menus = _Numbering(), _Numbering()
    actions, observations = (_Numbering(), _Numbering()), (_Numbering(), _Numbering())
    state_menus, counts, integers, reals = array("q"), array("q"), array("q"), array("d")
    queue = [(fog.initial_state(), 0)]
    states.number(queue[0][0])
    for state, depth in queue:
        budget.check()
        legal = [[], []] if depth == horizon else _legal_actions(fog, state)
        offers = [sorted((actions[p].number(a), a) for a in legal[p]) for p in (0, 1)]
        state_menus.extend(menus[tuple(number for number, _ in offer)] for offer in offers)
        for (_, first), (_, second) in itertools.product(*offers):
            budget.check()
            steps = checked_transitions(fog, state, (first, second))
            counts.append(len(steps))
            for step in steps:
                integers.append(states.number(step.state))
                if len(states) > len(queue):
                    queue.append((step.state, depth + 1))
                for player, private in enumerate(step.private):
                    integers.append(observations[player].number(Observation(private, step.public)))
                reals.extend((step.probability, step.reward))
        require_entries(len(reals) // 2, "transitions")
        if len(queue) > MAX_SET_SIZE:
            raise InputError(
                f"the FOG has more than the limit of {MAX_SET_SIZE:,} world states. "
                "Give a horizon, or keep less of the past in a state."
            )

    next_states, *seen = np.reshape(integers, (-1, 3)).T.copy()
    probabilities, rewards = np.reshape(reals, (-1, 2)).T.copy()
    joints = np.repeat(np.arange(len(counts)), counts)
    probabilities /= sum_by(joints, probabilities, 0)[joints]
    return Dynamics(
        start=(np.arange(len(states)) == 0).astype(np.float64),
        state_menus=np.reshape(state_menus, (-1, 2)).T.copy(),
        menus=tuple(menus),
        rewards=sum_by(joints, probabilities * rewards, 0),
        starts=offsets(counts),
        next_states=next_states,
        probabilities=probabilities,
        outcome_rewards=rewards,
        outcome_observations=np.array(seen),
        states=tuple(states),
        actions=tuple(map(tuple, actions)),
        observations=tuple(map(tuple, observations)),
        is_factored=True,
        discount=1.0,
        horizon=horizon,
    )


def _legal_actions(fog: FOG, state: Any) -> list[list[Any]]:
    legal = [list(fog.legal_actions(state, player)) for player in (0, 1)]
    if bool(legal[0]) != bool(legal[1]):
        raise InputError(
            f"in state {state!r} only one player has actions. "
            "Give the other the single action None, or give neither any if the game ends there."
        )
    if not all(map(_are_distinct, legal)):
        raise InputError(f"state {state!r} lists an action twice. List each once.")
    return legal


def _are_distinct(items: Iterable[Any]) -> bool:
    numbering = _Numbering()
    return all(numbering.number(item) == place for place, item in enumerate(items))
