"""POMDPs whose agent sees the whole state (MDPs), or a part of it (MOMDPs; Ong et al., 2009)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import MAX_REWARD, require_entries, require_reward_size
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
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
        names = _extended(self.state_names, ["opening"])
        opened = MDP(
            transitions,
            seen,
            np.vstack([self.rewards / discount, np.zeros(count)]),
            np.arange(size + 1) == size,
            discount,
            values=self.values,
            state_names=names,
            action_names=self.action_names,
            observation_names=names,
        )
        opened.drawn_start, opened.reward_unit = self.start, discount
        return opened


class _Narrow:
    """A table that is kept with narrow indices, since SciPy widens them to 64 bits.

    These models have millions of entries, which the search does not read again.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"_{name}"

    def __set__(self, model: object, table: sparse.coo_array) -> None:
        axes = zip(table.coords, table.shape, strict=True)
        places = tuple(axis.astype(np.min_scalar_type(size)) for axis, size in axes)
        setattr(model, self._name, (table.data, places, table.shape))

    def __get__(self, model: object, owner: type) -> Any:
        if model is None:
            return self
        values, places, shape = getattr(model, self._name)
        return sparse.coo_array((values, tuple(axis.astype(np.int64) for axis in places)), shape)


class MOMDP(POMDP):
    """A POMDP whose agent always knows the partition of the state, even of the first.

    A partition, an action and an observation must fix the next partition: see `are_implied`.
    """

    transitions, observations = _Narrow(), _Narrow()

    def __init__(self, partitions: Ints, names: Sequence[str], *tables: Any, **named: Any) -> None:
        super().__init__(*tables, **named)
        self.partitions, self.partition_names = partitions, tuple(names)
        partitions.flags.writeable = False

    @property
    def num_partitions(self) -> int:
        return len(self.partition_names)

    @property
    def needs_opening(self) -> bool:
        """Whether the start is uncertain in what the agent sees."""
        return len(np.unique(self.partitions[self.start > 0])) > 1

    def as_posg(self) -> POSG:
        return self.flattened().as_posg() if self.needs_opening else super().as_posg()

    def flattened(self) -> POMDP:
        """The POMDP whose first step, under any action, draws the start and shows its partition.

        It has the same value with one more step, since the rewards are divided by the discount.
        An observation depends only on where a step ends, so the first states have copies.
        """
        require_divisible(self, self.discount)
        size, count, firsts = self.num_states, self.num_actions, np.flatnonzero(self.start)
        copies, opening = size + np.arange(len(firsts)), size + len(firsts)
        states, actions, later = self.transitions.coords
        is_copied = self.start[states] > 0
        each, copy = np.indices((count, len(firsts))).reshape(2, -1)
        moves = [
            (states, actions, later),
            (size + firsts.searchsorted(states[is_copied]), actions[is_copied], later[is_copied]),
            (np.full(len(each), opening), each, copies[copy]),
        ]
        chances = self.transitions.data, self.transitions.data[is_copied], self.start[firsts[copy]]
        shown, told = np.unique(self.partitions[firsts], return_inverse=True)
        each, copy = np.indices((count, len(firsts) + 1)).reshape(2, -1)
        sights = each, size + copy, self.num_observations + np.append(told, 0)[copy]
        states = [*(f"first {self.state_names[state]}" for state in firsts), "opening"]
        seen = [f"first {self.partition_names[partition]}" for partition in shown]
        return POMDP(
            sparse.coo_array(
                (np.concatenate(chances), tuple(np.hstack(moves))),
                (opening + 1, count, opening + 1),
            ),
            sparse.coo_array(
                (
                    np.append(self.observations.data, np.ones(len(each))),
                    tuple(np.hstack([self.observations.coords, sights])),
                ),
                (count, opening + 1, self.num_observations + len(shown)),
            ),
            np.vstack([self.rewards, self.rewards[firsts], np.zeros(count)]) / self.discount,
            np.arange(opening + 1) == opening,
            self.discount,
            state_names=_extended(self.state_names, states),
            action_names=self.action_names,
            observation_names=_extended(self.observation_names, seen),
        )


def are_implied(
    partitions: Ints, transitions: sparse.coo_array, observations: sparse.coo_array
) -> bool:
    """Whether a partition, an action and an observation leave only one partition possible.

    The entries of `observations` are in the order of their actions and states.
    """
    (states, actions, later), (_, size, signals) = transitions.coords, observations.shape
    choices, targets = partitions[states] * transitions.shape[1] + actions, partitions[later]
    some = np.zeros(int(choices.max()) + 1, np.int64)
    some[choices] = targets
    is_open = np.zeros(len(some), bool)  # whether the partition and the action alone do not tell
    is_open[choices[some[choices] != targets]] = True
    moves = np.flatnonzero(is_open[choices])
    if len(moves) == 0:
        return True
    starts = offsets(np.bincount(observations.coords[0] * size + observations.coords[1]))
    rows = actions[moves] * size + later[moves]
    counts = starts[rows + 1] - starts[rows]
    require_entries(int(counts.sum()), "pairs of a transition and an observation")
    keys = choices[moves].repeat(counts) * signals
    keys += observations.coords[2][ranges(starts[rows], counts)]
    order = keys.argsort()
    keys, targets = keys[order], targets[moves].repeat(counts)[order]
    return not ((keys[1:] == keys[:-1]) & (targets[1:] != targets[:-1])).any()


def require_divisible(model: MOMDP, discount: float) -> None:
    if np.abs(model.rewards).max() > MAX_REWARD * discount:
        raise InputError(
            f"the discount {discount:g} is too small for a start whose fully observed variables "
            "are random. Give a discount of 1 and a horizon of 1 for the first reward alone."
        )


def _extended(names: Sequence[str], more: Sequence[str]) -> list[str]:
    """`names` and then `more`, which get marks where they would repeat one."""
    found = dict.fromkeys(names)
    for name in more:
        while name in found:
            name += "_"
        found[name] = None
    return list(found)
