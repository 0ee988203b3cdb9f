"""The pool that holds one player's cuts of every stage, and prunes those that are out of use."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeGuard

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import BackedUp, Blend, Image, Piece
from openspiel_hsvi.runtime.arrays import Floats, offsets, with_room

# A smaller pool is not pruned. Afterwards it is pruned whenever it has grown by this factor.
_SMALL_POOL, _GROWTH = 1_000_000, 2.0
# A stage keeps its newest rows even if unused: so many for each number in a row, up to so many
# numbers in all.
_NEWEST, _SPARED = 2, 30_000


class CutPool:
    """One player's cuts, laid out so that a kernel can price those of many stages in one call.

    A stage has a block of rows in `numbers`. A row is a cut's reach followed by its values.
    """

    def __init__(self) -> None:
        self.numbers = np.zeros(0)
        self.firsts = np.zeros(0, np.int64)  # (stages,) where each block starts
        self.counts = np.zeros(0, np.int64)  # (stages,) its rows in use
        self.cuts: dict[int, list[BackedUp | Piece]] = {}  # for each row
        self.backed_up: dict[int, list[BackedUp]] = {}  # the cuts that are no pieces
        self.num_backed_up: dict[int, int] = {}  # with those that have been pruned
        self.ended: set[int] = set()  # the stages with pieces that end the game
        self._widths: dict[int, int] = {}
        self._end = self._size = self._size_when_pruned = self.num_prunings = 0
        self._used: set[BackedUp | Piece | None] = set()  # since the last pruning

    def make_room(self, stage: int) -> None:
        """Makes the stages up to `stage` known, without cuts."""
        self.firsts = with_room(self.firsts, stage + 1)
        self.counts = with_room(self.counts, stage + 1)

    def add(self, stage: int, cut: BackedUp) -> None:
        """Adds the cut of a backup."""
        # A blend adds nothing to its pieces. It is kept for a parent to lift.
        if not isinstance(cut.cut if isinstance(cut, Image) else cut, Blend):
            self.add_piece(stage, cut, np.concatenate([cut.reach, cut.values]))
        self.backed_up.setdefault(stage, []).append(cut)
        self.num_backed_up[stage] = self.num_backed_up.get(stage, 0) + 1

    def add_piece(self, stage: int, piece: BackedUp | Piece, row: Floats) -> None:
        """Adds a row to the stage's block, for the LPs to price."""
        self.make_room(stage)
        cuts = self.cuts.setdefault(stage, [])
        count, width = len(cuts), len(row)
        if count & (count - 1) == 0:  # Blocks have room for a power of two.
            self._move(stage, count * width, max(2 * count, 1) * width)
            self._widths[stage] = width
        first = self.firsts[stage] + count * width
        self.numbers[first : first + width] = row
        cuts.append(piece)
        self.counts[stage], self._size = count + 1, self._size + width

    def rows(self, stage: int) -> Floats:
        """The stage's block, as a view of the shape (cuts, reach and values)."""
        first, count, width = self.firsts[stage], self.counts[stage], self._widths[stage]
        return self.numbers[first : first + count * width].reshape(count, width)

    def use(self, cuts: Iterable[BackedUp | Piece]) -> None:
        """Keeps the cuts through the next pruning."""
        self._used.update(cuts)

    @property
    def is_due(self) -> bool:
        """Whether the pool has grown enough to be pruned."""
        return self._size >= max(_SMALL_POOL, _GROWTH * self._size_when_pruned)

    def prune(self) -> None:
        """Drops the rows that are neither new nor in use.

        A strategy holds the cuts that it goes on with, so no guarantee is lost. Each pruning spares
        more new rows than the last, so the search cannot lose and find the same cuts forever.
        """
        self.num_prunings += 1
        used = self._used | {cut.cut for cut in self._used if isinstance(cut, Piece)}
        kept = {}
        for stage, cuts in self.cuts.items():
            width = self._widths[stage]
            spared = 1 + int(min(_NEWEST * width, _SPARED / width) * math.sqrt(self.num_prunings))
            kept[stage] = _kept(cuts, used, spared)
            backed_up = self.backed_up.get(stage, [])
            backed_up[:] = [backed_up[k] for k in _kept(backed_up, used, spared)]
        self._lay_out(kept)
        self._used = set()

    def _lay_out(self, kept: dict[int, list[int]]) -> None:
        """Copies the rows that are kept into new blocks, which also frees those that were left."""
        rooms = [(1 << (len(kept[stage]) - 1).bit_length()) * self._widths[stage] for stage in kept]
        starts, firsts, counts = offsets(rooms), self.firsts.copy(), self.counts.copy()
        numbers = np.zeros(3 * starts[-1])
        for (stage, rows), first in zip(kept.items(), starts.tolist(), strict=False):
            block = self.rows(stage)[rows]
            numbers[first : first + block.size] = block.ravel()
            firsts[stage], counts[stage] = first, len(rows)
        cuts = {stage: [self.cuts[stage][k] for k in rows] for stage, rows in kept.items()}
        self.numbers, self.firsts, self.counts, self.cuts = numbers, firsts, counts, cuts
        self._size = self._size_when_pruned = sum(len(kept[s]) * self._widths[s] for s in kept)
        self._end = int(starts[-1])

    def _move(self, stage: int, used: int, room: int) -> None:
        old, new = self.firsts[stage], self._end
        self._end += room
        self.numbers = with_room(self.numbers, self._end)
        self.numbers[new : new + used] = self.numbers[old : old + used]
        self.firsts[stage] = new


def _kept(cuts: Sequence[BackedUp | Piece], used: set, newest: int) -> list[int]:
    """The places of the cuts to keep. No backup would bring back a piece that ends the game."""
    return [
        k for k, cut in enumerate(cuts) if k >= len(cuts) - newest or cut in used or is_ending(cut)
    ]


def is_ending(cut: BackedUp | Piece) -> TypeGuard[Piece]:
    """Whether the cut is a piece that ends the game."""
    return isinstance(cut, Piece) and cut.cut is None
