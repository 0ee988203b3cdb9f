"""Finding subgames that are equal but for the order of their parts and the scale of their payoffs.

Colour refinement suggests an order for each subgame's sequences. Subgames are merged only if, in
that order, they agree entry by entry. So an unlucky hash can miss a merge but never cause one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.sequence_form.colours import Colouring
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex, inverse

# Scaled payoffs are equal if they differ by no more than rounding, relative to their size.
TOLERANCE = 1e-14
_ROUNDS = 2  # of colour refinement. Too few can only miss a merge.


@dataclass(frozen=True, slots=True)
class SubgameMatch:
    """Subgame `index` equals the subgame `original`, which may be itself."""

    index: int
    original: int
    # For each player, the subgame's number for each of the original's sequences; None if the same.
    renumbering: tuple[Ints, ...] | None


def magnitude(form: SequenceForm) -> float:
    """The unit in which a subgame's payoffs are compared and solved."""
    return float(np.abs(form.payoffs.values).max(initial=0.0)) or 1.0


def match_equal(forms: Sequence[SequenceForm]) -> Iterator[SubgameMatch]:
    """Matches each form with the first that it is found to equal."""
    if len(forms) == 1:
        yield SubgameMatch(0, 0, None)
        return
    # Most equal subgames already list their parts in one order, which is cheap to see.
    verbatim: dict[bytes, SubgameMatch] = {}
    originals: dict[bytes, list[tuple[int, _Ordered]]] = {}
    for index, form in enumerate(forms):
        values = form.payoffs.values / magnitude(form)
        key = _key(form.treeplexes, form.payoffs.rows, form.payoffs.columns) + values.tobytes()
        if key in verbatim:
            yield SubgameMatch(index, verbatim[key].original, verbatim[key].renumbering)
            continue
        ordered = _order(form, values)
        candidates = originals.setdefault(ordered.key, [])
        for original, other in candidates:
            if np.all(np.abs(ordered.values - other.values) <= TOLERANCE * np.abs(other.values)):
                pairs = zip(ordered.sequences, other.sequences, strict=True)
                match = SubgameMatch(
                    index, original, tuple(new[inverse(old)] for new, old in pairs)
                )
                break
        else:
            candidates.append((index, ordered))
            match = SubgameMatch(index, index, None)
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
    """Sorts a subgame's sequences by their colours, so that equal subgames get equal keys."""
    rows, columns, _ = form.payoffs
    colouring = Colouring(form, values)
    for _ in range(_ROUNDS):
        colouring.refine()
    colours, state_colours = colouring.sequences, colouring.states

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
