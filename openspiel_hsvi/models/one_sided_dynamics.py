"""From a one-sided POSG to its `Dynamics`, in which player 1 observes all that happens."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.dynamics import Dynamics, Observation
from openspiel_hsvi.models.one_sided import OneSidedPOSG, numbering
from openspiel_hsvi.runtime.arrays import Ints, offsets, row_keys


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
        return Observation(tuple(own[k] for own, k in zip(self._names, parts, strict=True)))

    def __repr__(self) -> str:
        return f"Reports({self._names[2]})"

    def index(self, value: Any, *_: Any) -> int:
        if value not in self._numbers:
            raise ValueError(value)
        return self._numbers[value]

    @cached_property
    def _numbers(self) -> dict[Observation, int]:
        return {self[number]: number for number in range(len(self))}


def one_sided_dynamics(model: OneSidedPOSG, horizon: int | None, discount: float) -> Dynamics:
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
    return game if np.count_nonzero(model.start) == 1 else _with_opening(game, model, reports)


def _ends(model: OneSidedPOSG) -> NDArray[np.bool_]:
    """The states in which player 0 knows that nothing more will happen. The game stops there."""
    states, later = model.transitions.coords[0], model.transitions.coords[4]
    is_end = (np.bincount(model.partitions)[model.partitions] == 1) & (model.start == 0)
    is_end[states[states != later]] = is_end[model.rewards.coords[0]] = False
    return is_end


def _with_opening(game: Dynamics, model: OneSidedPOSG, reports: Reports) -> Dynamics:
    """A player learns only from steps, so one more, without choices, draws the start."""
    firsts = np.flatnonzero(game.start)
    ones, idle = np.ones(len(firsts), np.int64), model.num_actions
    parts = np.array([ones * idle[0], ones * model.num_observations, firsts])
    seen = np.array([parts[1], len(reports) + np.arange(len(firsts))])
    return dataclasses.replace(
        game,
        start=np.append(np.zeros(game.num_states), 1.0),
        state_menus=np.column_stack([game.state_menus, len(game.menus) + np.arange(2)]),
        menus=(*game.menus, (idle[0],), (idle[1],)),
        rewards=np.append(game.rewards / game.discount, 0.0),
        starts=np.append(game.starts, game.starts[-1] + len(firsts)),
        next_states=np.append(game.next_states, firsts),
        probabilities=np.append(game.probabilities, game.start[firsts]),
        outcome_rewards=np.append(game.outcome_rewards / game.discount, np.zeros(len(firsts))),
        outcome_observations=np.hstack([game.outcome_observations, seen]),
        states=(*game.states, None),
        actions=tuple((*names, None) for names in game.actions),
        observations=(
            (*game.observations[0], Observation(None)),
            Reports(model, np.hstack([reports.parts, parts])),
        ),
        horizon=game.horizon and game.horizon + 1,
        partitions=np.append(model.partitions, model.num_partitions),
        has_opening=True,
    )
