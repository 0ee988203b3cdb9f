"""Finding subgames that are equal but for the order of their parts and the scale of their payoffs.

Colour refinement suggests an order for each subgame's sequences. Subgames are merged only if, in
that order, they agree entry by entry. So an unlucky hash can miss a merge but never cause one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.compiled import kernel, subkernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex, inverse

Colours = NDArray[np.uint64]

# Scaled payoffs are equal if they differ by no more than rounding, relative to their size.
_TOLERANCE = 1e-14
_ROUNDS = 2  # of colour refinement. Too few can only miss a merge.


@dataclass(frozen=True, slots=True)
class Match:
    """Subgame `index` equals the subgame `original`, which may be itself."""

    index: int
    original: int
    # For each player, the subgame's number for each of the original's sequences; None if the same.
    renumbering: tuple[Ints, ...] | None


def magnitude(form: SequenceForm) -> float:
    """The unit in which a subgame's payoffs are compared and solved."""
    return float(np.abs(form.payoffs.values).max(initial=0.0)) or 1.0


def match_equal(forms: Sequence[SequenceForm]) -> Iterator[Match]:
    """Matches each form with the first that it is found to equal."""
    if len(forms) == 1:
        yield Match(0, 0, None)
        return
    # Most equal subgames already list their parts in one order, which is cheap to see.
    verbatim: dict[bytes, Match] = {}
    originals: dict[bytes, list[tuple[int, _Ordered]]] = {}
    for index, form in enumerate(forms):
        values = form.payoffs.values / magnitude(form)
        key = _key(form.treeplexes, form.payoffs.rows, form.payoffs.columns) + values.tobytes()
        if key in verbatim:
            yield Match(index, verbatim[key].original, verbatim[key].renumbering)
            continue
        ordered = _order(form, values)
        candidates = originals.setdefault(ordered.key, [])
        for original, other in candidates:
            if np.all(np.abs(ordered.values - other.values) <= _TOLERANCE * np.abs(other.values)):
                pairs = zip(ordered.sequences, other.sequences, strict=True)
                match = Match(index, original, tuple(new[inverse(old)] for new, old in pairs))
                break
        else:
            candidates.append((index, ordered))
            match = Match(index, index, None)
        verbatim[key] = match
        yield match


@dataclass(frozen=True, slots=True)
class _Ordered:
    """A subgame in the order of its colours."""

    key: bytes  # the treeplexes and the places of the payoffs in full, and a hash of their values
    values: Floats
    sequences: tuple[Ints, ...]  # for each player, the subgame's own number for each sequence


def _key(treeplexes: Sequence[Treeplex], rows: Ints, columns: Ints) -> bytes:
    first, second = treeplexes
    sizes = np.array([first.num_states, second.num_states, len(rows)])
    parts = [sizes, first.parents, first.starts, second.parents, second.starts, rows, columns]
    return np.concatenate(parts).tobytes()


def _order(form: SequenceForm, values: Floats) -> _Ordered:
    rows, columns, _ = form.payoffs
    payoff_colours = values.astype(np.float32).view(np.uint32).astype(np.uint64)
    colours = [np.zeros(treeplex.num_sequences, np.uint64) for treeplex in form.treeplexes]
    state_colours = [np.zeros(treeplex.num_states, np.uint64) for treeplex in form.treeplexes]
    for _ in range(_ROUNDS):
        for player, treeplex in enumerate(form.treeplexes):
            own, other = (rows, columns) if player == 0 else (columns, rows)
            _absorb(own, other, payoff_colours, colours[player], colours[1 - player])
            _spread(treeplex.parents, treeplex.starts, colours[player], state_colours[player])

    treeplexes, sequences = [], []
    for player, treeplex in enumerate(form.treeplexes):
        by_colour = np.lexsort(
            (colours[player], np.maximum(treeplex.owners(), treeplex.num_inputs - 1))
        )
        treeplex, former = treeplex.reordered(np.lexsort((state_colours[player], treeplex.times)))
        parents = inverse(by_colour[former])[former[treeplex.parents]]
        treeplexes.append(Treeplex(parents, treeplex.starts, treeplex.times))
        sequences.append(by_colour[former])
    rows, columns = inverse(sequences[0])[rows], inverse(sequences[1])[columns]
    order = np.argsort(rows * len(sequences[1]) + columns)
    key = _key(treeplexes, rows[order], columns[order]) + colours[1].sum().tobytes()
    return _Ordered(key, values[order], tuple(sequences))


@subkernel
def _mix(one: np.uint64, other: np.uint64) -> np.uint64:
    """A hash of an ordered pair. Sums of such hashes stand for multisets."""
    mixed = (one + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + other
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(29))


@kernel
def _absorb(own: Ints, other: Ints, payoffs: Colours, colours: Colours, opposing: Colours) -> None:
    """Colours each sequence by its payoffs and by the sequences that it shares them with."""
    for entry in range(len(own)):
        colours[own[entry]] += _mix(opposing[other[entry]], payoffs[entry])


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
