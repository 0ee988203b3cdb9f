"""From a model to its `Dynamics`."""

import dataclasses
import itertools
from array import array
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics, Observation
from openspiel_hsvi.models.fog import FOG, checked_transitions
from openspiel_hsvi.models.kinds import Model, is_cost
from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_entries, require_reward_size
from openspiel_hsvi.models.momdp import MOMDP, require_divisible
from openspiel_hsvi.models.one_sided import OneSidedPOSG, numbering
from openspiel_hsvi.models.pomdp import POMDP, outcomes_of
from openspiel_hsvi.models.posg import POSG, outcomes
from openspiel_hsvi.runtime.arrays import Ints, offsets, row_keys, sum_by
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
        game = _of_one_sided(model, horizon, float(discount or model.discount))
    else:
        game = _of_fog(model, horizon, budget or Budget())
    require_reward_size(float(np.abs(game.outcome_rewards).max(initial=0)))
    if discount is not None:
        game = dataclasses.replace(game, discount=float(discount))
    if isinstance(model, MOMDP):
        game = _with_partitions(game, model)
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
    """Tabulates a FOG breadth first. World states first met at the horizon count as terminal."""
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


class Reports(Sequence[Observation]):
    """Player 1's observations: player 0's action, its observation, and the next state.

    There may be millions, so each is named only when asked for. In an opening step it is the state.
    """

    def __init__(self, model: OneSidedPOSG, parts: Ints) -> None:
        self._names = model.action_names[0], model.observation_names, model.state_names
        self.parts = parts  # (3, observations), by their numbers in the `Dynamics`

    def __len__(self) -> int:
        return self.parts.shape[1]

    def __getitem__(self, number: Any) -> Any:
        parts = self.parts[:, number].tolist()
        if parts[0] == len(self._names[0]):
            return Observation(self._names[2][parts[2]])
        return Observation(tuple(names[k] for names, k in zip(self._names, parts, strict=True)))

    def __repr__(self) -> str:
        return f"Reports({self._names[2]})"

    def index(self, value: Any, *_: Any) -> int:
        if value not in self._numbers:
            raise ValueError(value)
        return self._numbers[value]

    @cached_property
    def _numbers(self) -> dict[Observation, int]:
        return {self[number]: number for number in range(len(self))}


def _of_one_sided(model: OneSidedPOSG, horizon: int | None, discount: float) -> Dynamics:
    menus, joints, paying_joints = numbering(model)
    rewards = np.zeros(menus.num_joints)
    rewards[paying_joints] = model.rewards.data

    is_end = _ends(model)
    kept = ~is_end[model.transitions.coords[0]]
    _, actions, _, seen, later = (axis[kept].astype(np.int64) for axis in model.transitions.coords)
    keys = row_keys((later, actions, seen), np.take(model.transitions.shape, (4, 1, 3)))
    _, firsts, told = np.unique(keys, return_index=True, return_inverse=True)
    reports = Reports(model, np.array([actions[firsts], seen[firsts], later[firsts]]))
    counts = np.bincount(joints[kept], minlength=menus.num_joints)
    game = Dynamics(
        start=model.start,
        state_menus=np.where(is_end, len(menus.distinct), menus.by_state),
        menus=(*menus.distinct, ()),
        rewards=rewards[counts > 0],
        starts=offsets(counts[counts > 0]),
        next_states=later,
        probabilities=model.transitions.data[kept],
        outcome_rewards=rewards[joints[kept]],
        outcome_observations=np.array([seen, told]),
        states=model.state_names,
        actions=model.action_names,
        observations=(tuple(map(Observation, model.observation_names)), reports),
        is_factored=False,
        discount=discount,
        horizon=horizon,
        partitions=model.partitions,
    )
    return game if np.count_nonzero(model.start) == 1 else _with_shown_start(game, model, reports)


def _ends(model: OneSidedPOSG) -> NDArray[np.bool_]:
    """The states in which player 0 knows that nothing more will happen. The game stops there."""
    states, later = model.transitions.coords[0], model.transitions.coords[4]
    is_end = (np.bincount(model.partitions)[model.partitions] == 1) & (model.start == 0)
    is_end[states[states != later]] = is_end[model.rewards.coords[0]] = False
    return is_end


def _with_shown_start(game: Dynamics, model: OneSidedPOSG, reports: Reports) -> Dynamics:
    """Adds an opening step that shows player 1 the first state."""
    firsts = np.flatnonzero(game.start)
    ones, idle = np.ones(len(firsts), np.int64), model.num_actions
    parts = np.array([ones * idle[0], ones * model.num_observations, firsts])
    seen = np.array([parts[1], len(reports) + np.arange(len(firsts))])
    return dataclasses.replace(
        _with_opening(game, model, seen),
        state_menus=np.column_stack([game.state_menus, len(game.menus) + np.arange(2)]),
        menus=(*game.menus, (idle[0],), (idle[1],)),
        actions=tuple((*names, None) for names in game.actions),
        observations=(
            (*game.observations[0], Observation(None)),
            Reports(model, np.hstack([reports.parts, parts])),
        ),
    )


def _with_partitions(game: Dynamics, model: MOMDP) -> Dynamics:
    """Adds the partitions, and an opening step that shows the first one if that is random."""
    if not model.needs_opening:
        return dataclasses.replace(game, partitions=model.partitions)
    require_divisible(model, game.discount)
    firsts, seen = np.flatnonzero(game.start), game.observations[0]
    numbers = {observation.private: number for number, observation in enumerate(seen)}
    shown, told = np.unique(model.partitions[firsts], return_inverse=True)
    names = [model.partition_names[partition] for partition in shown]
    signals = np.array([numbers.setdefault(name, len(numbers)) for name in names])[told]
    return dataclasses.replace(
        _with_opening(game, model, np.array([signals, 0 * signals])),
        state_menus=np.column_stack([game.state_menus, [len(game.menus), 1]]),
        menus=(*game.menus, (model.num_actions,)),
        actions=((*game.actions[0], None), game.actions[1]),
        observations=(tuple(map(Observation, numbers)), game.observations[1]),
    )


def _with_opening(game: Dynamics, model: OneSidedPOSG | MOMDP, seen: Ints) -> Dynamics:
    """Adds a first step that draws the start, since a player learns only from steps.

    `seen` has both players' observations of each first state. The caller adds the step's menus.
    """
    firsts = np.flatnonzero(game.start)
    return dataclasses.replace(
        game,
        start=np.append(np.zeros(game.num_states), 1.0),
        rewards=np.append(game.rewards / game.discount, 0.0),
        starts=np.append(game.starts, game.starts[-1] + len(firsts)),
        next_states=np.append(game.next_states, firsts),
        probabilities=np.append(game.probabilities, game.start[firsts]),
        outcome_rewards=np.append(game.outcome_rewards / game.discount, np.zeros(len(firsts))),
        outcome_observations=np.hstack([game.outcome_observations, seen]),
        states=(*game.states, None),
        horizon=game.horizon and game.horizon + 1,
        partitions=np.append(model.partitions, model.num_partitions),
        has_opening=True,
    )
