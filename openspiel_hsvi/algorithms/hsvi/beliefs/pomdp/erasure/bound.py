"""The erasure bound, as the search on true beliefs uses it."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.levels import Levels
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.table import new_table
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.trajectories import first_belief, tighten
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Floats, Ints, sum_by

_TABLE_BYTES = 4e8
# For each state of a block, a true backup pays for at most so many relaxed ones,
_FUEL = 16
_PATIENCE = 8  # and for so many trajectories in vain.
_ROOT_EFFORT = 50  # The root's bound is the certificate, so it gets this many times as much.
_FEW_BELIEFS = 64  # A mix may have so many more than a block has states.
_MOST_LEVELS = 2e7  # that one call may visit, since it cannot look at the budget


class Mix(NamedTuple):
    """Relaxed beliefs, whose weighted sum is a true one."""

    beliefs: Ints
    weights: Floats


class ErasureBound:
    def __init__(self, graph: BlockGraph, levels: Levels, corners: Floats) -> None:
        """`corners` has an upper bound for each slot."""
        self._levels, self._size, starts = levels, graph.most_states, graph.blocks.slot_starts
        blocks = np.repeat(np.arange(graph.num_blocks), np.diff(starts))
        by_place = np.zeros((graph.most_states, graph.num_blocks))
        by_place[np.arange(len(blocks)) - starts[blocks], blocks] = corners
        self._table = new_table(levels, by_place, _TABLE_BYTES)
        self._table.dense[: len(graph.belief)] = graph.belief
        self.root = Mix(np.array([first_belief(levels, self._table)]), np.ones(1))
        self._branch_starts = graph.blocks.branch_starts
        self._most_fuel = int(_MOST_LEVELS / np.diff(levels.starts[levels.choice_starts]).max())

    def tighten(self, block: int, mix: Mix, q_upper: Floats, caps: Floats) -> None:
        """Lowers the bounds on each choice, and writes those on each of its branches."""
        effort = _ROOT_EFFORT if mix is self.root else 1
        fuel = min(effort * _FUEL * self._size, self._most_fuel)
        tighten(self._levels, self._table, block, *mix, fuel, effort * _PATIENCE, q_upper, caps)

    def after(self, mix: Mix, branch: int) -> Mix | None:
        """The next belief's mix, or None if that is too large or the table lacks part of it."""
        levels, table = self._levels, self._table
        choice = int(self._branch_starts.searchsorted(branch, side="right")) - 1
        own = np.arange(*levels.starts[choice : choice + 2])
        own = own[levels.branches[own] == branch - self._branch_starts[choice]]
        cells = mix.beliefs[:, None], levels.filters[own]
        children = table.children[cells].astype(np.int64) - 1
        weights = mix.weights[:, None] * table.shares[cells] * levels.weights[own]
        beliefs, places = np.unique(children[weights > 0], return_inverse=True)
        if not 0 < len(beliefs) <= self._size + _FEW_BELIEFS or beliefs[0] < 0:
            return None
        return Mix(beliefs, sum_by(places, weights[weights > 0], 0) / weights.sum())
