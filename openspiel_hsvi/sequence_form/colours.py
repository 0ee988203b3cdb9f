"""Colour refinement: hashes that agree where a sequence form or a matrix may have a symmetry."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel, subkernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

Colours = NDArray[np.uint64]


class Colouring:
    """For each player, the colours of its `sequences` and of its `states`."""

    def __init__(self, form: SequenceForm, values: Floats) -> None:
        """`values` stand for the payoffs. Single precision hides their rounding, as a rule."""
        self._form = form
        self._payoffs = values.astype(np.float32).view(np.uint32).astype(np.uint64)
        self.sequences = [
            np.zeros(treeplex.num_sequences, np.uint64) for treeplex in form.treeplexes
        ]
        self.states = [np.zeros(treeplex.num_states, np.uint64) for treeplex in form.treeplexes]

    def refine(self) -> None:
        rows, columns, _ = self._form.payoffs
        for player, treeplex in enumerate(self._form.treeplexes):
            own, other = (rows, columns) if player == 0 else (columns, rows)
            absorb(own, other, self._payoffs, self.sequences[player], self.sequences[1 - player])
            _spread(treeplex.parents, treeplex.starts, self.sequences[player], self.states[player])


def stabilise(
    refine: Callable[[], None],
    colours: Sequence[Colours],
    max_rounds: int,
    max_share: float,
    budget: Budget,
) -> bool:
    """Calls `refine`, which changes `colours`, until none splits. Returns whether it got there.

    It gives up once the distinct colours exceed `max_share` of all that is coloured.
    """
    count, limit = 0, max_share * sum(map(len, colours))
    for _ in range(max_rounds):
        budget.check()
        refine()
        distinct = (1 + np.count_nonzero(np.diff(np.sort(part))) for part in colours)
        count, before = int(sum(distinct)), count
        if count > limit:
            break
        if count == before:
            return True
    return False


@subkernel
def _mix(one: np.uint64, other: np.uint64) -> np.uint64:
    """A hash of an ordered pair. Sums of such hashes stand for multisets."""
    mixed = (one + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + other
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(29))


@kernel
def absorb(rows: Ints, columns: Ints, values: Colours, colours: Colours, opposing: Colours) -> None:
    """Adds to each row's colour the multiset of its entries, each with its column's colour."""
    for entry in range(len(rows)):
        colours[rows[entry]] += _mix(opposing[columns[entry]], values[entry])


@kernel
def _spread(parents: Ints, starts: Ints, colours: Colours, states: Colours) -> None:
    """Colours each state and sequence by all that follows it, and then by all that precedes it."""
    for state in range(len(parents) - 1, -1, -1):
        for sequence in range(starts[state], starts[state + 1]):
            states[state] += _mix(colours[sequence], np.uint64(0))
        colours[parents[state]] += _mix(states[state], np.uint64(1))
    for state in range(len(parents)):
        states[state] = _mix(states[state], colours[parents[state]])
        for sequence in range(starts[state], starts[state + 1]):
            colours[sequence] = _mix(colours[sequence], states[state])
