"""Splitting a subgame into its first turns and the public states that follow them.

Few games publish their public states, so they are derived. Remove the information states that have
been played. Those that remain fall into connected components, joined by parenthood and by shared
payoffs, and each component is a subgame of its own.
"""

from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.runtime.arrays import Ints, Sparse, offsets, ranges
from openspiel_hsvi.runtime.compiled import kernel, subkernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex

# A stage takes a further turn only while its LP stays within this many rows, since a pivot costs
# their square.
MAX_ROWS = 300

_PLAYED = -1


@dataclass(frozen=True, slots=True)
class Subgame:
    """A public state that follows the head of a game."""

    form: SequenceForm
    # For each player, the number that each sequence has in the enclosing game.
    embeddings: tuple[Ints, ...]


@dataclass(frozen=True, slots=True)
class _Division:
    """A game divided into its head, up to some turn, and the components that remain."""

    heads: tuple[Treeplex, ...]
    count: int  # of components
    states: tuple[Ints, ...]  # for each player, the component of each state after the head
    entries: Ints  # the component of each payoff, or _PLAYED
    # For each player, sorted: component * sequences in the head + a sequence that enters it.
    ports: tuple[Ints, ...]

    def lp_rows(self) -> int:
        return max(
            self.heads[1 - player].num_sequences + head.num_inputs + head.num_states + len(ports)
            for player, (head, ports) in enumerate(zip(self.heads, self.ports, strict=True))
        )


def split(form: SequenceForm, max_turns: int) -> tuple[SequenceForm, list[Subgame]]:
    """The first turns of `form`, at most `max_turns` of them, and the subgames that follow."""
    division = _choose_division(form, max_turns)
    head = SequenceForm(division.heads, form.payoffs.select(division.entries == _PLAYED))
    if division.count == 0:
        return head, []

    order = np.argsort(division.entries, kind="stable")[len(head.payoffs.rows) :]
    components, payoffs = division.entries[order], form.payoffs.select(order)
    parts0, rows = _player_parts(form.treeplexes[0], division, 0, components, payoffs.rows)
    parts1, columns = _player_parts(form.treeplexes[1], division, 1, components, payoffs.columns)
    payoffs = Sparse(rows, columns, payoffs.values)
    bounds = offsets(np.bincount(components)).tolist()
    subgames = []
    for first, end, *parts in zip(bounds, bounds[1:], parts0, parts1, strict=False):
        treeplexes, embeddings = zip(*parts, strict=True)
        rest = SequenceForm(treeplexes, payoffs.select(slice(first, end)))
        subgames.append(Subgame(rest, embeddings))
    return head, subgames


def _choose_division(form: SequenceForm, max_turns: int) -> _Division:
    """The deepest division whose LP is small. A stage has at least one turn, whatever its size."""
    times = np.unique(np.concatenate([treeplex.times for treeplex in form.treeplexes]))
    for last in times[1:max_turns][::-1]:
        heads = tuple(treeplex.head(last + 1) for treeplex in form.treeplexes)
        if max(head.num_sequences for head in heads) <= MAX_ROWS:
            division = _divide(form, heads)
            if division.lp_rows() <= MAX_ROWS:
                return division
    end = times[0] + 1 if len(times) else 0
    return _divide(form, tuple(treeplex.head(end) for treeplex in form.treeplexes))


def _divide(form: SequenceForm, heads: tuple[Treeplex, ...]) -> _Division:
    # The graph's vertices are the states after the heads, player 0's first.
    vertices, parents, num_vertices = [], [], 0
    for treeplex, head in zip(form.treeplexes, heads, strict=True):
        num_actions = treeplex.num_actions[head.num_states :]
        owners = num_vertices + np.repeat(np.arange(len(num_actions)), num_actions)
        vertices.append(np.concatenate([np.full(head.num_sequences, _PLAYED), owners]))
        parents.append(treeplex.parents[head.num_states :])
        num_vertices += len(num_actions)
    rows, columns, _ = form.payoffs
    labels, entries = np.full(num_vertices, _PLAYED), np.empty_like(rows)
    count = _label_components(
        np.concatenate([vertices[0][parents[0]], vertices[1][parents[1]]]),
        vertices[0][rows],
        vertices[1][columns],
        np.arange(num_vertices),
        labels,
        entries,
    )

    states = labels[: len(parents[0])], labels[len(parents[0]) :]
    ports = []
    for player, head in enumerate(heads):
        sequences = np.concatenate([parents[player], (rows, columns)[player]])
        components = np.concatenate([states[player], entries])
        enters = (sequences < head.num_sequences) & (components != _PLAYED)
        ports.append(np.unique(components[enters] * head.num_sequences + sequences[enters]))
    return _Division(heads, count, states, entries, tuple(ports))


def _player_parts(
    treeplex: Treeplex, division: _Division, player: int, components: Ints, sequences: Ints
) -> tuple[list[tuple[Treeplex, Ints]], Ints]:
    """One player's treeplex and embedding in each component, and `sequences` as numbered there."""
    head, labels, ports = division.heads[player], division.states[player], division.ports[player]
    order = np.argsort(labels, kind="stable")[np.count_nonzero(labels == _PLAYED) :]
    labels, states = labels[order], head.num_states + order
    num_actions = treeplex.num_actions[states]
    later = ranges(treeplex.starts[states], num_actions)

    each = np.arange(division.count + 1)
    state_bounds = labels.searchsorted(each)
    port_bounds = ports.searchsorted(each * head.num_sequences)
    starts = offsets(num_actions)
    later_bounds = starts[state_bounds]
    # In a component the inputs come first, and then the later sequences in the order of `later`.
    shifts = np.diff(port_bounds) - later_bounds[:-1]
    numbers = np.zeros(treeplex.num_sequences, np.int64)
    numbers[later] = np.arange(len(later)) + np.repeat(shifts[labels], num_actions)

    def renumber(components: Ints, sequences: Ints) -> Ints:
        result = numbers[sequences]
        played = np.flatnonzero(sequences < head.num_sequences)
        keys = components[played] * head.num_sequences + sequences[played]
        result[played] = ports.searchsorted(keys) - port_bounds[components[played]]
        return result

    parents, times = renumber(labels, treeplex.parents[states]), treeplex.times[states]
    inputs = ports % head.num_sequences
    parts = []
    for c in range(division.count):
        first, end = state_bounds[c], state_bounds[c + 1]
        part = Treeplex(parents[first:end], starts[first : end + 1] + shifts[c], times[first:end])
        embedding = np.concatenate(
            [
                inputs[port_bounds[c] : port_bounds[c + 1]],
                later[later_bounds[c] : later_bounds[c + 1]],
            ]
        )
        parts.append((part, embedding))
    return parts, renumber(components, sequences)


@subkernel
def _find(roots: Ints, vertex: int) -> int:
    while roots[vertex] != vertex:
        roots[vertex] = roots[roots[vertex]]
        vertex = roots[vertex]
    return vertex


@kernel
def _label_components(
    parents: Ints, rows: Ints, columns: Ints, roots: Ints, labels: Ints, entries: Ints
) -> int:
    """Labels the vertices and the payoffs by union-find, and returns the number of components.

    A component without payoffs gets no label: any play there is optimal.
    """
    for vertex in range(len(parents)):
        if parents[vertex] != _PLAYED:
            roots[vertex] = roots[parents[vertex]]
    for entry in range(len(rows)):
        if rows[entry] != _PLAYED and columns[entry] != _PLAYED:
            roots[_find(roots, rows[entry])] = _find(roots, columns[entry])
    count = 0
    for entry in range(len(rows)):
        vertex = max(rows[entry], columns[entry])
        entries[entry] = _PLAYED
        if vertex != _PLAYED:
            root = _find(roots, vertex)
            if labels[root] == _PLAYED:
                labels[root] = count
                count += 1
            entries[entry] = labels[root]
    for vertex in range(len(parents)):
        labels[vertex] = labels[_find(roots, vertex)]
    return count
