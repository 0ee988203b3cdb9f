"""Markov decision processes, as POMDPs whose agent observes each state that it arrives in."""

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import MAX_REWARD, require_reward_size
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError


class MDP(POMDP):
    """A POMDP whose agent sees every state, even a first one that is random."""

    # After `with_opening`: the start that its first step draws, and what rewards were divided by.
    drawn_start: Floats | None = None
    reward_unit = 1.0

    @property
    def needs_opening(self) -> bool:
        return bool(np.count_nonzero(self.start) > 1)

    def with_opening(self, discount: float) -> "MDP":
        """The MDP whose first step, under any action, only draws the start and shows it.

        It has the same value with one more step, since the rewards are divided by the discount.
        """
        require_reward_size(largest := float(np.abs(self.rewards).max()))
        if largest > MAX_REWARD * discount:
            raise InputError(
                f"the discount {discount:g} is too small for an MDP whose start is random. Give a "
                "discount of 1 and a horizon of 1 for the first reward alone, or give one start."
            )
        size, count, firsts = self.num_states, self.num_actions, np.flatnonzero(self.start)
        actions, later = np.repeat(np.arange(count), len(firsts)), np.tile(firsts, count)
        opening = np.full(len(later), size), actions, later
        transitions = sparse.coo_array(
            (
                np.append(self.transitions.data, self.start[later]),
                tuple(np.hstack([self.transitions.coords, opening])),
            ),
            (size + 1, count, size + 1),
        )
        actions, states = np.indices((count, size + 1)).reshape(2, -1)
        seen = sparse.coo_array(
            (np.ones(len(states)), (actions, states, states)), (count, size + 1, size + 1)
        )
        name = "opening"
        while name in self.state_names:
            name += "_"
        opened = MDP(
            transitions,
            seen,
            np.vstack([self.rewards / discount, np.zeros(count)]),
            np.arange(size + 1) == size,
            discount,
            values=self.values,
            state_names=(*self.state_names, name),
            action_names=self.action_names,
            observation_names=(*self.state_names, name),
        )
        opened.drawn_start, opened.reward_unit = self.start, discount
        return opened
