"""How one player covers a stage's inputs one by one, where no cut of a backup does better."""

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool, is_ending
from openspiel_hsvi.lp.covering import CORNER, DEFAULT, WORST, Supply
from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1, StageGraph
from openspiel_hsvi.runtime.arrays import Floats, sum_by, with_room
from openspiel_hsvi.runtime.budget import Budget

_SMALL_BLOCK = 10_000  # Fewer numbers need no look at the budget.


class Defaults:
    """For each stage, dense matrices (own inputs, opponent's inputs) of the opponent's payoffs.

    They are those of the corner cuts, the worst prices of the removal cuts, and the *default* cuts.
    An input's default is the best on average of its corner cut and its pieces that end the game.
    """

    def __init__(self, graph: StageGraph, player: int, pool: CutPool, budget: Budget) -> None:
        self._graph, self._player, self.pool, self._budget = graph, player, pool, budget
        self.version = 0  # which counts the changes of defaults
        self.forget()

    def forget(self) -> None:
        """Has the envelopes read again."""
        self._numbers, self._firsts, self._end = np.zeros(0), np.zeros(0, np.int64), 0
        self.pieces: dict[int, NDArray[np.object_]] = {}  # each input's default, or None
        self.magnitudes: dict[int, float] = {}  # No plans have a larger payoff.
        self._unended: set[int] = set()  # the stages whose endings are not known

    @property
    def supply(self) -> Supply:
        pool = self.pool
        return Supply(pool.numbers, pool.firsts, pool.counts, self._numbers, self._firsts)

    def prepare(self, stages: list[int]) -> None:
        """Brings the stages' matrices up to date."""
        for stage in stages:
            if stage not in self.pieces:
                self._read(stage)
        for stage in self._unended.intersection(stages) & self.pool.ended:
            self._choose(stage)

    def _read(self, stage: int) -> None:
        envelope, player = self._graph.envelope(stage), self._player
        own, other = envelope.num_inputs[player], envelope.num_inputs[1 - player]
        if own * other > _SMALL_BLOCK:
            self._budget.afford(100 * own * other)
        rows, columns, values = envelope.payoffs.transposed() if player else envelope.payoffs
        kinds = values[:, [UNIFORM_1, LEAST]] if player else -values[:, [UNIFORM_0, MOST]]
        self._numbers = with_room(self._numbers, self._end + 3 * own * other)
        self._firsts = with_room(self._firsts, stage + 1)
        self._firsts[stage], self._end = self._end, self._end + 3 * own * other
        block = self._block(stage, own, other).reshape(3, -1)
        block[CORNER], block[WORST] = (
            sum_by(rows * other + columns, v, own * other) for v in kinds.T
        )
        block[DEFAULT] = block[CORNER]
        self.pool.make_room(stage)
        self.magnitudes[stage] = float(np.abs(values).max(axis=1).sum())
        self._unended.add(stage)
        self.pieces[stage] = np.full(own, None, object)

    def _choose(self, stage: int) -> None:
        self.version += 1
        pieces, rows = self.pieces[stage], self.pool.rows(stage)
        values = rows[:, len(pieces) :]
        defaults = self._block(stage, len(pieces), values.shape[1])[DEFAULT]
        for piece, own in zip(self.pool.cuts[stage], values, strict=True):
            if is_ending(piece) and own.sum() < defaults[j := piece.route.inputs[0]].sum():
                pieces[j], defaults[j] = piece, own
        self._unended.remove(stage)

    def _block(self, stage: int, own: int, other: int) -> Floats:
        first = self._firsts[stage]
        return self._numbers[first : first + 3 * own * other].reshape(3, own, other)
