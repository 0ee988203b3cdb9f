"""Games with the same strategies and value as a model, in numbers of a size that solvers can take.

Tolerances follow the largest reward. So a reward that is huge, and yet hardly counts, hides all the
others: a penalty that forbids an action, or the rewards after a tiny discount's idle first step.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, row_keys
from openspiel_hsvi.runtime.budget import Budget

# A reward is a penalty if it is this many times the size of the next smaller one.
PENALTY_RATIO = 1e5
_TINY_DISCOUNT, _MILD_DISCOUNT = 1e-4, 0.5


class Prohibition(NamedTuple):
    """The actions that a penalty forbids one player, by its history.

    A *group* is a set of states that the player always knows itself to be in.
    """

    first: int  # the group at the start
    following: dict[tuple[int, int, int], int]  # by group, action and observation
    allowed: dict[int, Mask]  # by group, for each choice; only where some choice is forbidden

    def allowed_after(self, history: PrivateHistory) -> Mask | None:
        group = self.first
        for action, observation in history:
            group = self.following.get((group, action, observation), -1)
        return self.allowed.get(group)


class Conditioned(NamedTuple):
    """A model with milder numbers, and the actions that its penalties forbid.

    A strategy of `game` that avoids what is prohibited guarantees as much in the true game.
    """

    game: Dynamics
    prohibitions: tuple[Prohibition, ...] = ()  # for each player, or none


def conditioned(game: Dynamics, budget: Budget) -> Conditioned:
    game = with_mild_opening(game)
    ordinary = ordinary_size(game.rewards)
    return (ordinary is not None and _softened(game, ordinary, budget)) or Conditioned(game)


def ordinary_size(rewards: Floats) -> float | None:
    """The size of the largest reward that is no penalty, or None if there is no penalty."""
    if np.abs(rewards).max(initial=0) < PENALTY_RATIO:
        return None
    # Below 1, a gap may as well lie between rewards and rounding noise.
    sizes = np.unique(np.append(np.maximum(np.abs(rewards), 1.0), 1.0))
    gaps = np.flatnonzero(sizes[1:] >= PENALTY_RATIO * sizes[:-1])
    return float(sizes[gaps[-1]]) if len(gaps) else None


def with_mild_opening(game: Dynamics) -> Dynamics:
    """Replaces a tiny discount, which scales the value down if the first step pays nothing.

    It is moved into the rewards, and into the chance that each later step is not the last.
    """
    if game.discount >= _TINY_DISCOUNT or game.reward_scale * _TINY_DISCOUNT < 1:
        return game
    is_first = game.start > 0
    if game.rewards[is_first[game.joint_states]].any() or is_first[game.next_states].any():
        return game
    ratio = game.discount / _MILD_DISCOUNT
    return dataclasses.replace(
        game,
        discount=_MILD_DISCOUNT,
        rewards=game.rewards * ratio,
        outcome_rewards=game.outcome_rewards * ratio,
        probabilities=game.probabilities * np.where(is_first[game.outcome_origins], 1.0, ratio),
    )


def _softened(game: Dynamics, ordinary: float, budget: Budget) -> Conditioned | None:
    """Cuts the penalties down to what still makes their actions dominated.

    That needs each to fall on an action whatever the opponent is allowed to do, in all the states
    that its player takes to be possible. A player then gains by never taking the action.
    """
    mild, states = 2 * ordinary * max(game.steps_worth(), 1), game.joint_states
    is_forbidden, prohibitions = [], []
    for player, sign in enumerate((-1, 1)):
        firsts = np.cumsum(game.num_choices[player]) - game.num_choices[player]
        choices = firsts[states] + game.joint_choices[player]
        is_bad = np.zeros(game.num_choices[player].sum(), bool)
        is_bad[choices[sign * game.rewards > ordinary]] = True
        is_forbidden.append(is_bad[choices])
        prohibitions.append(_prohibition(game, player, ~is_bad, ~is_forbidden[-1], budget))
    signs = 1.0 * is_forbidden[1] - is_forbidden[0]
    first, second = prohibitions
    if first is None or second is None or (signs * game.rewards < mild)[signs != 0].any():
        return None
    rewards = np.where(is_forbidden[0] | is_forbidden[1], mild * signs, game.rewards)
    soft = dataclasses.replace(game, rewards=rewards, outcome_rewards=rewards[game.outcome_joints])
    return Conditioned(soft, (first, second))


def _prohibition(
    game: Dynamics, player: int, is_allowed: Mask, is_joint_allowed: Mask, budget: Budget
) -> Prohibition | None:
    """The player's `Prohibition`, or None if it may not know what is allowed, or nothing is."""
    if is_allowed.all():
        return Prohibition(0, {}, {})
    outcomes = np.flatnonzero(
        is_joint_allowed[game.outcome_joints] & (game.num_choices[0, game.next_states] > 0)
    )
    origins, targets = game.outcome_origins[outcomes], game.next_states[outcomes]
    menu_starts, pool = game.menu_pool()
    choices = game.joint_choices[player, game.outcome_joints[outcomes]]
    actions = pool[menu_starts[game.state_menus[player, origins]] + choices]
    seen = game.outcome_observations[player, outcomes]
    signals = row_keys(
        (actions, seen), (len(game.actions[player]), game.observation_limits[player])
    )
    groups = _groups(game, origins, np.unique(signals, return_inverse=True)[1], targets, budget)
    allowed: dict[int, Mask] = {}
    masks = np.split(is_allowed, np.cumsum(game.num_choices[player])[:-1])
    for group, mask in zip(groups.tolist(), masks, strict=True):
        is_known = np.array_equal(allowed.setdefault(group, mask), mask) or (
            mask.all() and allowed[group].all()
        )
        if not is_known or (len(mask) and not mask.any()):
            return None
    steps = np.unique(np.column_stack([groups[origins], actions, seen, groups[targets]]), axis=0)
    return Prohibition(
        int(groups[game.start.argmax()]),
        {(group, action, signal): later for group, action, signal, later in steps.tolist()},
        {group: mask for group, mask in allowed.items() if not mask.all()},
    )


def _groups(game: Dynamics, origins: Ints, signals: Ints, targets: Ints, budget: Budget) -> Ints:
    """The finest groups of which the start lies in one, and a group and a signal lead into one."""
    from scipy.sparse import coo_array, csgraph  # Few games get here, and it is slow to import.

    size, starts = game.num_states, np.flatnonzero(game.start)
    count, groups = size, np.arange(size)
    while True:
        budget.check()
        keys = row_keys((groups[origins], signals), (size, len(signals) + 1))
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True)
        links = (
            np.append(targets, starts),
            np.append(targets[firsts[same]], starts[:1].repeat(len(starts))),
        )
        graph = coo_array((np.ones(len(links[0])), links), (size, size))
        before, (count, labels) = count, csgraph.connected_components(graph, directed=False)
        groups = labels.astype(np.int64)
        if count == before:
            return groups
