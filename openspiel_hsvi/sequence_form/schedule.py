"""A treeplex's states in parts that threads can pass over without touching the same sequence."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Ints, run_starts
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.sequence_form.treeplex import Treeplex

# A state belongs to the top if it has more than this share of the sequences below it.
_TOP_SHARE = 1 / 64
_TOP = -1


class ThreadSchedule(NamedTuple):
    """Runs of consecutive states, as rows (first, end). Each part hangs from the top."""

    top: Ints
    parts: list[Ints]

    @classmethod
    def of(cls, treeplex: Treeplex, num_parts: int) -> "ThreadSchedule":
        """Splits a treeplex. The top, and so the order of sums, does not depend on `num_parts`."""
        owners = np.empty(treeplex.num_states, np.int8)
        sizes = np.ones(treeplex.num_sequences, np.float32)
        shares = np.zeros(treeplex.num_sequences, np.int8)
        _assign(treeplex.parents, treeplex.starts, num_parts, sizes, shares, owners)
        firsts = run_starts(owners)  # type: ignore[arg-type]
        runs = np.column_stack([firsts, np.append(firsts[1:], len(owners))[: len(firsts)]])
        top, *parts = (runs[owners[firsts] == part] for part in range(_TOP, num_parts))
        return cls(top, parts)


@kernel
def _assign(
    parents: Ints, starts: Ints, num_parts: int, sizes: NDArray, shares: NDArray, owners: NDArray
) -> None:
    """Sets each state's part in `owners`, and each sequence's subtree size and part below it."""
    for state in range(len(parents) - 1, -1, -1):
        for sequence in range(starts[state], starts[state + 1]):
            sizes[parents[state]] += sizes[sequence]
    total, done = float(starts[-1]), 0.0
    shares[0] = _TOP
    for state in range(len(parents)):
        owners[state] = owner = shares[parents[state]]
        for sequence in range(starts[state], starts[state + 1]):
            if owner != _TOP or sizes[sequence] > _TOP_SHARE * total:
                shares[sequence] = owner
            else:
                shares[sequence] = min(int(num_parts * done / total), num_parts - 1)
                done += sizes[sequence]
