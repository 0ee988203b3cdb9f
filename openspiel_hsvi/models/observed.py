"""Models in which each player can tell the state from its own history. Those are Markov games.

A player need not see the opponent's actions: a rule by the state holds against any of them.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.markov import IS_STEPPED, NUM_COLUMNS, REWARD, MarkovGame, Table
from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.budget import Budget

LOST = -1  # the state after a history that cannot occur, or that has ended the game
# Most models that hide something show it within so many outcomes.
_FIRST_OUTCOMES = 10_000
_BYTES_PER_OUTCOME = 80


class Tracker(NamedTuple):
    """How one player finds the next state from the last one, its choice and its observation."""

    first: int  # the state at the start
    choice_starts: Ints  # (states + 1,) each state's choices, numbered through
    num_observations: int
    keys: Ints  # ascending, of a choice and an observation
    next_states: Ints  # by key

    def follow(self, states: Ints, choices: Ints, observations: Ints) -> Ints:
        keys = (self.choice_starts[states] + choices) * self.num_observations + observations
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.next_states[places], LOST)


def tracker(game: Dynamics, player: int, budget: Budget) -> Tracker | None:
    """None if the player cannot always tell the state."""
    if len(firsts := np.flatnonzero(game.start)) != 1:
        return None
    starts, count = offsets(game.num_choices[player]), game.observation_limits[player]
    for end in (_FIRST_OUTCOMES, len(game.next_states)):
        budget.afford(_BYTES_PER_OUTCOME * end)
        budget.afford_sorting(end)
        kept = np.flatnonzero(game.num_choices[0, game.next_states[:end]])
        joints = game.outcome_joints[kept]
        choices = starts[game.joint_states[joints]] + game.joint_choices[player, joints]
        keys, later = (
            choices * count + game.outcome_observations[player, kept],
            game.next_states[kept],
        )
        keys, examples, same = np.unique(keys, return_index=True, return_inverse=True)
        if (later[examples][same] != later).any():
            return None
    return Tracker(
        int(firsts[0]), starts, count, np.append(-1, keys), np.append(LOST, later[examples])
    )


def trackers(game: Dynamics, budget: Budget) -> list[Tracker | None] | None:
    """Each player's, or None for one who never has a choice. None if it is no Markov game."""
    if np.count_nonzero(game.start) != 1 or not game.is_live[game.start.argmax()]:
        return None
    found: list[Tracker | None] = []
    for player in (0, 1):
        has_choice = game.num_choices[player].max() > 1
        found.append(tracker(game, player, budget) if has_choice else None)
        if has_choice and found[-1] is None:
            return None
    return found


def markov_game(game: Dynamics, budget: Budget) -> MarkovGame:
    """The model's states under their own numbers. Those that can pay nothing are left out."""
    budget.afford(_BYTES_PER_OUTCOME * (len(game.next_states) + len(game.rewards)))
    kept, paid = np.flatnonzero(game.is_live[game.next_states]), np.flatnonzero(game.rewards)
    places = game.outcome_joints[kept].searchsorted(paid)
    joints = np.insert(game.outcome_joints[kept], places, paid)
    targets = np.insert(game.next_states[kept], places, REWARD)
    weights = np.insert(game.discount * game.probabilities[kept], places, game.rewards[paid])
    spans, rules = joints.searchsorted(game.joint_starts), offsets(game.num_choices.sum(axis=0))
    joints -= game.joint_starts[game.joint_states[joints]]

    states = np.zeros((game.num_states, NUM_COLUMNS), np.int64)
    states.T[: IS_STEPPED + 1] = *game.num_choices, rules[:-1], spans[:-1], spans[1:], game.is_live
    (least, most), (low, high), steps = game.reward_range, game.return_range(), game.steps_worth()
    limits = min(steps * max(-least, 0), -low), min(steps * max(most, 0), high)
    conceded = np.outer(game.is_live, limits) * (1 + 1e-9)  # Both have been rounded.
    entries = joints.astype(np.int32), targets.astype(np.int32), weights
    found = MarkovGame(
        Table(states, conceded, np.zeros(rules[-1]), *entries), game.reward_scale, budget
    )
    found.root, found.discount, found.horizon = (
        int(game.start.argmax()),
        game.discount,
        game.horizon,
    )
    if game.is_factored and game.horizon is not None:  # A FOG's states may hold the time.
        longest = game.longest_path(game.is_live)
        found.horizon = None if longest is not None and longest <= game.horizon else game.horizon
    return found
