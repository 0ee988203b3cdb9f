"""What one node pays: from the opponent's reach at its moves to the values of the player's."""

from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import embedded
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.public_tree.graph import (
    CORE,
    FIRST_SLOT,
    MOVE_SHIFT,
    MOVES,
    NO_SELECTION,
    SELECTION,
    SLOTS,
    VALUES,
    PublicGraph,
)


@by_reference
class Scratch(NamedTuple):
    """One thread's buffers. `reach` and `values` are stacks by move, under a core's slots."""

    reach: Floats  # the opponent's
    values: Floats
    frames: Ints  # by depth
    scales: Floats

    @classmethod
    def of(cls, graph: PublicGraph, frame_size: int) -> "Scratch":
        depths, slots = graph.height + 2, graph.cores[:, SLOTS : SLOTS + 2].max(initial=0)
        size = depths * graph.tables[:, MOVES].max() + slots
        frames = np.zeros((depths, frame_size), np.int64)
        return cls(np.empty(size), np.empty(size), frames, np.ones(depths))


@embedded
def pay(
    graph: PublicGraph,
    scratch: Scratch,
    player: int,
    node: int,
    scale: float,
    reach_at: int,
    reach_top: int,
    values_at: int,
    values_top: int,
) -> None:
    """Adds the node's terms to its values. Its moves start at the first place of each pair."""
    reach, values = scratch.reach, scratch.values
    for term in range(graph.term_starts[node], graph.term_starts[node + 1]):
        core, source, target = graph.terms[term, CORE], reach_at, values_at
        selection = graph.terms[term, SELECTION + 1 - player]
        if selection != NO_SELECTION:
            source = reach_top
            clear(reach, source, graph.cores[core, SLOTS + 1 - player])
            first = reach_at + graph.terms[term, MOVE_SHIFT + 1 - player]
            low, high = graph.selection_starts[selection], graph.selection_starts[selection + 1]
            for k in range(np.uint64(low), np.uint64(high)):
                share = (
                    graph.selected_weights[k] * reach[np.uint64(first + graph.selected_moves[k])]
                )
                reach[np.uint64(source + graph.selected_slots[k])] += share
        selection = graph.terms[term, SELECTION + player]
        if selection != NO_SELECTION:
            target = values_top
            clear(values, target, graph.cores[core, SLOTS + player])

        factor = scale * graph.term_scales[term] * (-1.0 if player else 1.0)
        _matrix(graph, scratch, player, core, graph.terms[term, VALUES], factor, source, target)

        if selection != NO_SELECTION:
            first = values_at + graph.terms[term, MOVE_SHIFT + player]
            low, high = graph.selection_starts[selection], graph.selection_starts[selection + 1]
            for k in range(np.uint64(low), np.uint64(high)):
                value = values[np.uint64(target + graph.selected_slots[k])]
                values[np.uint64(first + graph.selected_moves[k])] += (
                    graph.selected_weights[k] * value
                )


@embedded
def clear(vector: Floats, first: Any, count: Any) -> None:
    for place in range(np.uint64(first), np.uint64(first + count)):
        vector[place] = 0.0


@embedded
def _matrix(
    graph: PublicGraph,
    scratch: Scratch,
    player: int,
    core: int,
    first_value: int,
    factor: float,
    source: int,
    target: int,
) -> None:
    starts, entries, values = graph.entry_starts, graph.entries, scratch.values
    first, at, table = (
        graph.cores[core, FIRST_SLOT + player],
        np.uint64(target),
        np.uint64(first_value),
    )
    for slot in range(graph.cores[core, SLOTS + 1 - player]):
        share = factor * scratch.reach[np.uint64(source + slot)]
        if share != 0:
            place = np.uint64(first + slot)
            for k in range(np.uint64(starts[place]), np.uint64(starts[place + np.uint64(1)])):
                values[at + entries[k, 0]] += share * graph.values[table + entries[k, 1]]
