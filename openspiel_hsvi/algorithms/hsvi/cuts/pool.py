"""Cuts, which make up a bound, and the pool that holds those of every stage."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.arrays import Floats, Ints, sum_by, with_room


@dataclass(frozen=True, slots=True, eq=False)
class Cut:
    """A strategy from one stage onwards, and what it guarantees.

    If the player enters with `reach` and follows the strategy, the opponent gets at most
    `values[i]` for each unit of reach at its input i: these bound its counterfactual best-response
    values. Plans are linear, so a non-negative mix of cuts is a cut.
    """

    reach: Floats  # (own inputs,)
    values: Floats  # (opponent's inputs,)
    plan: Floats  # (own sequences,)
    # The strategy goes on with `weights[k]` of the cut or piece `cuts[k]` in `successors[k]` ...
    successors: Ints
    cuts: NDArray[np.object_]
    weights: Floats
    # ... and with this much uniform play from each port.
    uniform: Floats  # (own ports,)


class Route(NamedTuple):
    """The sequences by which a player enters a successor, or ends the game."""

    num_sequences: int
    num_ports: int
    successor: int | None
    sequences: Ints  # one for each of the successor's inputs
    inputs: Ints  # the stage's, from which they start
    factors: Floats  # their weights for a unit of the successor's reach


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    """The strategy of a `Cut` that takes one route. Pieces are many, and store no arrays."""

    route: Route
    cut: Cut | None  # with which the piece goes on

    @property
    def uniform(self) -> Floats:
        return np.zeros(self.route.num_ports)

    @property
    def plan(self) -> Floats:
        size, _, _, sequences, inputs, factors = self.route
        weights = factors if self.cut is None else factors * self.cut.reach
        plan = sum_by(inputs, weights, size)
        plan[sequences] = weights
        return plan

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return () if self.cut is None else (self.cut,)

    @property
    def successors(self) -> Ints:
        return np.array([self.route.successor] * len(self.cuts), np.int64)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.cuts))


@dataclass(frozen=True, slots=True, eq=False)
class SavedCut:
    """The strategy of a `Cut` from a file. A sparse vector is its size, places and values."""

    sparse_plan: tuple[int, Ints, Floats]
    sparse_uniform: tuple[int, Ints, Floats]
    successors: Ints
    cuts: tuple["SavedCut", ...]
    weights: Floats

    @property
    def plan(self) -> Floats:
        return sum_by(*self.sparse_plan[1:], self.sparse_plan[0])

    @property
    def uniform(self) -> Floats:
        return sum_by(*self.sparse_uniform[1:], self.sparse_uniform[0])


AnyCut = Cut | Piece | SavedCut


class CutPool:
    """One player's cuts, laid out so that a kernel can price those of many stages in one call.

    A stage has a block of rows in `numbers`. A row is a cut's reach followed by its values.
    """

    def __init__(self) -> None:
        self.numbers = np.zeros(0)
        self.firsts = np.zeros(0, np.int64)  # (stages,) where each block starts
        self.counts = np.zeros(0, np.int64)  # (stages,) its rows in use
        self.cuts: dict[int, list[Cut | Piece]] = {}  # for each row
        self.backed_up: dict[int, list[Cut]] = {}  # the cuts that are no pieces
        self._end = 0

    def make_room(self, stage: int) -> None:
        """Makes the stages up to `stage` known, without cuts."""
        self.firsts = with_room(self.firsts, stage + 1)
        self.counts = with_room(self.counts, stage + 1)

    def add(self, stage: int, cut: Cut) -> None:
        self.add_piece(stage, cut, np.concatenate([cut.reach, cut.values]))
        self.backed_up.setdefault(stage, []).append(cut)

    def add_piece(self, stage: int, piece: Cut | Piece, row: Floats) -> None:
        self.make_room(stage)
        cuts = self.cuts.setdefault(stage, [])
        count, width = len(cuts), len(row)
        if count & (count - 1) == 0:  # Blocks have room for a power of two.
            self._move(stage, count * width, max(2 * count, 1) * width)
        first = self.firsts[stage] + count * width
        self.numbers[first : first + width] = row
        cuts.append(piece)
        self.counts[stage] = count + 1

    def _move(self, stage: int, used: int, room: int) -> None:
        old, new = self.firsts[stage], self._end
        self._end += room
        self.numbers = with_room(self.numbers, self._end)
        self.numbers[new : new + used] = self.numbers[old : old + used]
        self.firsts[stage] = new
