"""Cuts, which make up a bound. Each is a strategy, which goes on with cuts of the successors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.occupancy.reflection import Reflection
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, sum_by
from openspiel_hsvi.sequence_form.treeplex import Treeplex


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
    """A lifted cut, which takes one `Route`. Pieces are many, so they store no arrays."""

    route: Route
    cut: "BackedUp | None"  # with which the piece goes on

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
    def cuts(self) -> tuple["BackedUp", ...]:
        return () if self.cut is None else (self.cut,)

    @property
    def successors(self) -> Ints:
        return np.array([self.route.successor] * len(self.cuts), np.int64)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.cuts))


@dataclass(frozen=True, slots=True, eq=False)
class Blend:
    """The mover's cut at a stage with a single move: a mix of the stage's pieces.

    Its plan may carry removed reach.
    """

    reach: Floats
    values: Floats
    parts: tuple["AnyCut", ...]
    shares: Floats  # (parts,)
    idle: Floats  # (own inputs,) the reach that plays uniformly
    treeplex: Treeplex
    exits: Sparse

    @property
    def plan(self) -> Floats:
        return sum((share * part.plan for part, share in self._weighted), self._idle_plan)

    @property
    def uniform(self) -> Floats:
        flows = self.exits.times(self._idle_plan, int(self.exits.rows[-1]) + 1)
        return sum((share * part.uniform for part, share in self._weighted), flows)

    @property
    def cuts(self) -> tuple["AnyCut", ...]:
        return tuple(cut for part in self.parts for cut in part.cuts)

    @property
    def successors(self) -> Ints:
        return np.concatenate([np.zeros(0, np.int64), *(part.successors for part in self.parts)])

    @property
    def weights(self) -> Floats:
        return np.concatenate(
            [np.zeros(0), *(share * part.weights for part, share in self._weighted)]
        )

    @property
    def _weighted(self) -> Iterator[tuple["AnyCut", float]]:
        return zip(self.parts, self.shares.tolist(), strict=True)

    @property
    def _idle_plan(self) -> Floats:
        return self.treeplex.plan(self.idle, np.zeros(self.treeplex.num_sequences))


@dataclass(frozen=True, slots=True, eq=False)
class Answer:
    """The opponent's cut at a stage with a single move.

    Most ports go on with their default cuts, and need no links.
    """

    reach: Floats
    values: Floats
    links: tuple[Ints, tuple["AnyCut", ...], Floats]  # successors, cuts and weights
    corners: tuple[Ints, Floats]  # ports, and their reach that plays uniformly
    rest: Floats  # (own ports,) the reach that goes on with the port's default
    defaults: NDArray[np.object_]  # (own ports,) a piece, or None for uniform play
    ports: Ints

    @property
    def plan(self) -> Floats:
        return self.reach

    @property
    def uniform(self) -> Floats:
        return sum_by(*self.corners, len(self.rest)) + self.rest * ~self.defaults.astype(bool)

    @property
    def cuts(self) -> tuple["AnyCut", ...]:
        return (*self.links[1], *self.defaults[self._ended])

    @property
    def successors(self) -> Ints:
        return np.append(self.links[0], self.ports.searchsorted(self._ended, side="right") - 1)

    @property
    def weights(self) -> Floats:
        return np.append(self.links[2], self.rest[self._ended])

    @property
    def _ended(self) -> Ints:
        return np.flatnonzero(self.defaults.astype(bool) & (self.rest > 0))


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


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """A stage's reflection, with the means to look up those of its successors."""

    reflection: Reflection
    successors: Ints
    frames: dict[int, "Frame"]  # by stage


@dataclass(frozen=True, slots=True)
class Image:
    """A cut of `player` at a stage, seen as its opponent's cut at the twin stage."""

    cut: Any  # a `Cut`, or a `Piece`, which has no reach and no values
    player: int
    frame: Frame

    @property
    def reach(self) -> Floats:
        return self._by_input(self.cut.reach, self.player)

    @property
    def values(self) -> Floats:
        return self._by_input(self.cut.values, 1 - self.player)

    @property
    def plan(self) -> Floats:
        return _moved(self.cut.plan, self.frame.reflection.sequences[self.player])

    @property
    def uniform(self) -> Floats:
        return _moved(self.cut.uniform, self.frame.reflection.ports[self.player])

    @property
    def successors(self) -> Ints:
        return self.frame.reflection.successors[self.cut.successors]

    @property
    def cuts(self) -> tuple["AnyCut", ...]:
        stages = self.frame.successors[self.cut.successors].tolist()
        return tuple(
            cut.cut if isinstance(cut, Image) else Image(cut, self.player, self.frame.frames[stage])
            for cut, stage in zip(self.cut.cuts, stages, strict=True)
        )

    @property
    def weights(self) -> Floats:
        return self.cut.weights

    def _by_input(self, vector: Floats, player: int) -> Floats:
        return _moved(vector, self.frame.reflection.sequences[player][: len(vector)])


def _moved(vector: Floats, places: Ints) -> Floats:
    moved = np.empty_like(vector)
    moved[places] = vector
    return moved


BackedUp = Cut | Blend | Answer | Image
AnyCut = BackedUp | Piece | SavedCut
