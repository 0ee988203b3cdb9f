"""Cuts, which make up a bound, and the pool that holds those of every stage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.arrays import Floats, Ints, with_room


@dataclass(frozen=True, slots=True, eq=False)
class Cut:
    """A strategy from one stage onwards, and what it guarantees.

    If its player enters with `reach` and follows it, the opponent gets at most `values[i]` for
    each unit of reach at its input i. Plans are linear, so a non-negative mix of cuts is a cut.
    """

    reach: Floats  # (own inputs,)
    values: Floats  # (opponent's inputs,)
    plan: Floats  # (own sequences,)
    # The strategy goes on with `weights[k]` of `cuts[k]` in the successor `successors[k]` ...
    successors: Ints
    cuts: NDArray[np.object_]
    weights: Floats
    # ... and with this much uniform play from each port.
    uniform: Floats  # (own ports,)


class CutPool:
    """One player's cuts, laid out so that a kernel can price those of many stages in one call.

    A stage has a block of rows in `numbers`. A row is a cut's reach followed by its values.
    """

    def __init__(self) -> None:
        self.numbers = np.zeros(0)
        self.firsts = np.zeros(0, np.int64)  # (stages,) where each block starts
        self.counts = np.zeros(0, np.int64)  # (stages,) its rows in use
        self.cuts: dict[int, list[Cut]] = {}
        self._end = 0

    def make_room(self, stage: int) -> None:
        """Makes the stages up to `stage` known, without cuts."""
        self.firsts = with_room(self.firsts, stage + 1)
        self.counts = with_room(self.counts, stage + 1)

    def add(self, stage: int, cut: Cut) -> None:
        self.make_room(stage)
        cuts = self.cuts.setdefault(stage, [])
        count, split = len(cuts), len(cut.reach)
        width = split + len(cut.values)
        if count & (count - 1) == 0:  # Blocks have room for a power of two.
            self._move(stage, count * width, max(2 * count, 1) * width)
        first = self.firsts[stage] + count * width
        self.numbers[first : first + split] = cut.reach
        self.numbers[first + split : first + width] = cut.values
        cuts.append(cut)
        self.counts[stage] = count + 1

    def _move(self, stage: int, used: int, room: int) -> None:
        old, new = self.firsts[stage], self._end
        self._end += room
        self.numbers = with_room(self.numbers, self._end)
        self.numbers[new : new + used] = self.numbers[old : old + used]
        self.firsts[stage] = new
