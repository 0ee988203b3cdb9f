"""The envelopes of a tree's stages: initial bounds, from the game in which nothing is hidden."""

from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.occupancy.stage import LEAST, UNIFORM_0, UNIFORM_1, Envelope, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, added
from openspiel_hsvi.runtime.compiled import kernel, subkernel


def port_envelope(stage: Stage, envelopes: Sequence[Envelope]) -> Sparse:
    """The successors' envelopes, scaled, as one block-diagonal matrix over the stage's ports."""
    if not envelopes:
        return Sparse(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 4)))
    blocks = added([envelope.payoffs for envelope in envelopes])
    sizes = [len(envelope.payoffs.rows) for envelope in envelopes]
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return Sparse(
        blocks.rows + stage.ports[0][owners],
        blocks.columns + stage.ports[1][owners],
        blocks.values * stage.scales[owners, None],
    )


def stage_envelope(stage: Stage, envelopes: Sequence[Envelope]) -> Envelope:
    """The envelope of `stage`, from those of its successors.

    The method is backward induction over pairs of sequences. Choosing an action for each pair,
    rather than for each information state, can only widen the bounds.
    """
    future = port_envelope(stage, envelopes).pulled_back(stage.exits[0])
    future = future.transposed().pulled_back(stage.exits[1]).transposed()
    rows, columns, values = stage.payoffs
    rows, columns, values = added([Sparse(rows, columns, np.outer(values, np.ones(4))), future])

    # Both players' states and sequences in one numbering, with each input as a last state.
    first, second = stage.treeplexes
    shift = first.num_sequences
    inputs = np.arange(first.num_inputs)
    times = np.concatenate([np.full_like(inputs, -1), first.times, second.times])
    order = np.argsort(times, kind="stable")[::-1]
    firsts = np.concatenate([inputs, first.starts[:-1], shift + second.starts[:-1]])[order]
    ends = np.concatenate([inputs + 1, first.starts[1:], shift + second.starts[1:]])[order]
    parents = np.concatenate([inputs, first.parents, shift + second.parents])[order]

    size = shift + second.num_sequences
    pairs = np.column_stack([rows, columns + shift, np.empty_like(rows)])
    lists = np.full((5, size), -1)
    _induct(firsts, ends, parents, shift, pairs, values, lists, np.zeros((2, size, 4)))
    rows, columns, _ = pairs.T
    final = np.flatnonzero(rows >= 0)
    payoffs = Sparse(rows[final], columns[final] - shift, values[final])
    return Envelope((first.num_inputs, second.num_inputs), payoffs)


@subkernel
def _enlist(entry: int, pairs: Ints, turn: Ints, head: Ints) -> None:
    """Puts an entry on the list of whichever of its two sequences is removed first."""
    one, other = pairs[entry, 0], pairs[entry, 1]
    if turn[other] > turn[one]:
        one, other = other, one
    pairs[entry, 0], pairs[entry, 1], pairs[entry, 2] = one, other, head[one]
    head[one] = entry


@kernel
def _induct(
    firsts: Ints,
    ends: Ints,
    parents: Ints,
    shift: int,
    pairs: Ints,
    values: Floats,
    lists: Ints,
    sums: Floats,
) -> None:
    """Removes the states in the given order, moving their entries to their parents, in place.

    `pairs` holds each entry's two sequences and its successor in a linked list. A spent entry is
    marked by a first sequence of -1.
    """
    turn, head, slot, seen_in, count = lists[0], lists[1], lists[2], lists[3], lists[4]
    of_action, of_state = sums[0], sums[1]
    for state in range(len(firsts)):
        for sequence in range(firsts[state], ends[state]):
            turn[sequence] = len(firsts) - state
    for entry in range(len(pairs)):
        _enlist(entry, pairs, turn, head)

    for state in range(len(firsts)):
        num_actions = ends[state] - firsts[state]
        uniform = UNIFORM_0 if firsts[state] < shift else UNIFORM_1
        for sequence in range(firsts[state], ends[state]):
            entry = head[sequence]
            while entry >= 0:
                for column in range(4):
                    of_action[pairs[entry, 1], column] += values[entry, column]
                entry = pairs[entry, 2]
            entry = head[sequence]
            while entry >= 0:
                other = pairs[entry, 1]
                if seen_in[other] != sequence:
                    seen_in[other] = sequence
                    is_first = slot[other] < 0
                    if is_first:
                        slot[other], count[other] = entry, 0
                    count[other] += 1
                    for column in range(4):
                        new, old = of_action[other, column], of_state[other, column]
                        of_action[other, column] = 0.0
                        of_state[other, column] = (
                            new if is_first else _combine(old, new, column, uniform)
                        )
                entry = pairs[entry, 2]

        for sequence in range(firsts[state], ends[state]):
            following = head[sequence]
            while following >= 0:
                entry, other = following, pairs[following, 1]
                following = pairs[entry, 2]
                pairs[entry, 0] = -1
                if slot[other] != entry:
                    continue
                slot[other] = -1
                for column in range(4):
                    value = of_state[other, column]
                    if count[other] < num_actions:  # An action without an entry pays 0.
                        value = _combine(value, 0.0, column, uniform)
                    values[entry, column] = value / num_actions if column == uniform else value
                pairs[entry, 0] = parents[state]
                if parents[state] != sequence:
                    _enlist(entry, pairs, turn, head)


@subkernel
def _combine(old: float, new: float, column: int, uniform: int) -> float:
    """Combines two actions' payoffs: summed where the player plays uniformly, else the extreme."""
    if column == uniform:
        return old + new
    return min(old, new) if column in (LEAST, UNIFORM_0) else max(old, new)
