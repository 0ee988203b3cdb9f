"""A sparse matrix that is arranged for many products with sparse plans."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Sparse, offsets
from openspiel_hsvi.runtime.compiled import borrowing, kernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# Unsigned, which spares the check for negative indices, and short, which spares the cache.
Indices = NDArray[np.uint32]
Lists = tuple[Indices, Indices, Floats]  # the start of each list, the targets and the payoffs


class ScatterForm:
    """A `Form` in which each sequence lists what it pays the opponent's.

    So one that is not played is skipped. Each thread has the lists for its own run of targets.
    """

    def __init__(self, form: SequenceForm) -> None:
        self.treeplexes, self.work = form.treeplexes, form.work
        sides = form.payoffs, form.payoffs.transposed().scaled(-1.0)
        sizes = [treeplex.num_sequences for treeplex in form.treeplexes]
        self._parts = [_split(sides[p], sizes[p], sizes[1 - p]) for p in (0, 1)]

    def lists(self, player: int) -> Lists:
        """All that is paid to the player, in a game so small that it has one part."""
        ((lists, _, _),) = self._parts[player]
        return lists

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        parts = self._parts[player]
        threads.run(lambda k: _scatter(*parts[k][0], plan, out, *parts[k][1:]), len(parts))


def _split(payoffs: Sparse, num_rows: int, num_columns: int) -> list[tuple[Lists, int, int]]:
    count, parts = threads.num_parts(len(payoffs.rows)), []
    shares = len(payoffs.rows) * np.arange(1, count) // count
    inner = offsets(np.bincount(payoffs.rows)).searchsorted(shares).tolist()
    for first, end in itertools.pairwise([0, *inner, num_rows]):
        rows, columns, values = payoffs.select((first <= payoffs.rows) & (payoffs.rows < end))
        order = columns.argsort(kind="stable")
        starts = offsets(np.bincount(columns, minlength=num_columns)).astype(np.uint32)
        parts.append(((starts, rows[order].astype(np.uint32), values[order]), first, end))
    return parts


@kernel
def _scatter(
    starts: Indices, targets: Indices, payoffs: Floats, plan: Floats, out: Floats, a: int, b: int
) -> None:
    scatter(starts, targets, payoffs, plan, out, a, b)


@borrowing
def scatter(
    starts: Indices,
    targets: Indices,
    payoffs: Floats,
    plan: Floats,
    out: Floats,
    first: Any,
    end: Any,
) -> None:
    """Sets `out[first:end]`, within which all the targets lie."""
    for target in range(np.uint64(first), np.uint64(end)):
        out[target] = 0.0
    for source in range(len(plan)):
        reach = plan[source]
        if reach != 0:
            for entry in range(starts[source], starts[source + 1]):
                out[targets[entry]] += reach * payoffs[entry]
