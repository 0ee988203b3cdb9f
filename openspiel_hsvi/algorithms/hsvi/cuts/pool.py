"""The pool that holds one player's cuts of every stage, and prunes those that are out of use."""

import math
from collections.abc import Iterable

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import BackedUp, Piece
from openspiel_hsvi.arrays import Floats, offsets, with_room

# A smaller pool is not pruned. Afterwards it is pruned whenever it has grown by this factor.
_SMALL_POOL, _GROWTH = 1_000_000, 2.0
# A stage keeps its newest rows even if unused: so many for each number in a row.
_NEWEST = 2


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
        self.endings: dict[int, list[tuple[Piece, Floats]]] = {}  # the pieces that end the game
        self._widths: dict[int, int] = {}
        self._end = self._size = self._size_when_pruned = self.num_prunings = 0
        self._used: set[BackedUp | Piece | None] = set()  # since the last pruning

    def make_room(self, stage: int) -> None:
        """Makes the stages up to `stage` known, without cuts."""
        self.firsts = with_room(self.firsts, stage + 1)
        self.counts = with_room(self.counts, stage + 1)

    def add(self, stage: int, cut: BackedUp) -> None:
        self.add_piece(stage, cut, np.concatenate([cut.reach, cut.values]))
        self.backed_up.setdefault(stage, []).append(cut)
        self.num_backed_up[stage] = self.num_backed_up.get(stage, 0) + 1

    def add_piece(self, stage: int, piece: BackedUp | Piece, row: Floats) -> None:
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
        used = self._used | {own.cut for own in self._used if isinstance(own, Piece)}
        kept, blocks = {}, {}
        for stage, cuts in self.cuts.items():
            width, first = self._widths[stage], self.firsts[stage]
            newest = len(cuts) - _NEWEST * width * math.sqrt(self.num_prunings)
            rows = [k for k, cut in enumerate(cuts) if k >= newest or cut in used or _is_end(cut)]
            kept[stage] = [cuts[k] for k in rows]
            blocks[stage] = self.numbers[first : first + len(cuts) * width].reshape(-1, width)[rows]
        self._lay_out(kept, blocks)
        for stage, cuts in kept.items():
            self.backed_up[stage] = [cut for cut in cuts if not isinstance(cut, Piece)]
        self._used = set()

    def _lay_out(self, cuts: dict[int, list[BackedUp | Piece]], blocks: dict[int, Floats]) -> None:
        rooms = [(1 << (len(rows) - 1).bit_length()) * rows.shape[1] for rows in blocks.values()]
        starts, firsts, counts = offsets(rooms), self.firsts.copy(), self.counts.copy()
        numbers = np.zeros(2 * starts[-1])
        for (stage, rows), first in zip(blocks.items(), starts.tolist(), strict=False):
            numbers[first : first + rows.size] = rows.ravel()
            firsts[stage], counts[stage] = first, len(rows)
        self._size = self._size_when_pruned = sum(rows.size for rows in blocks.values())
        self.numbers, self.firsts, self.counts, self.cuts = numbers, firsts, counts, cuts
        self._end = int(starts[-1])

    def _move(self, stage: int, used: int, room: int) -> None:
        old, new = self.firsts[stage], self._end
        self._end += room
        self.numbers = with_room(self.numbers, self._end)
        self.numbers[new : new + used] = self.numbers[old : old + used]
        self.firsts[stage] = new


def _is_end(cut: BackedUp | Piece) -> bool:
    """Whether it is a piece that ends the game, which no backup would bring back."""
    return isinstance(cut, Piece) and cut.cut is None
