"""Finding and checking a *reflection*: a map of one stage on another with the seats exchanged.

Hashes propose the map, and a comparison of all entries decides whether it holds.
"""

from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.occupancy.stage import LEAST, MOST, UNIFORM_0, UNIFORM_1, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, ranges
from openspiel_hsvi.sequence_form.colours import Colours
from openspiel_hsvi.sequence_form.treeplex import Treeplex, inverse

# An envelope's columns, as the other player sees them once they are negated.
EXCHANGED = np.array([MOST, LEAST, UNIFORM_1, UNIFORM_0])
# Numbers are equal if they differ by no more than rounding, relative to their size.
_TOLERANCE = 1e-14


@dataclass(frozen=True, slots=True, eq=False)
class Reflection:
    """The number in the twin stage of each part of a stage. A player's parts go to its opponent."""

    sequences: tuple[Ints, ...]  # for each player
    ports: tuple[Ints, ...]  # for each player
    successors: Ints

    def inverted(self) -> "Reflection":
        sequences, ports = (
            tuple(map(inverse, maps[::-1])) for maps in (self.sequences, self.ports)
        )
        return Reflection(sequences, ports, inverse(self.successors))


def reflection(
    stages: tuple[Stage, Stage], futures: tuple[Sparse, Sparse], inputs: tuple[Ints, ...]
) -> Reflection | None:
    """The likeliest map of a stage on its twin that extends `inputs`, for `reflects` to check.

    `futures` are their port envelopes. Both players are taken to list their actions alike.
    """
    (stage, twin), sequences = stages, []
    if len(stage.successors) != len(twin.successors):
        return None
    for player in (0, 1):
        found = _sequences(stage.treeplexes[player], twin.treeplexes[1 - player], inputs[player])
        if found is None or stage.num_ports(player) != twin.num_ports(1 - player):
            return None
        sequences.append(found)
    order, ports = _ordered(stage.exits, stage.ports, sequences, futures[0])
    numbers = [np.arange(len(mapped)) for mapped in sequences]
    twins, twin_ports = _ordered(twin.exits[::-1], twin.ports[::-1], numbers, _swapped(futures[1]))
    mapped = tuple(new[inverse(old)] for old, new in zip(ports, twin_ports, strict=True))
    return Reflection(tuple(sequences), mapped, twins[inverse(order)])


def reflects(
    found: Reflection, stages: tuple[Stage, Stage], futures: tuple[Sparse, Sparse]
) -> bool:
    """Whether the map takes every entry of the stage and its port envelope to the twin's."""
    stage, twin = stages
    for player, ports in enumerate(found.ports):
        owners = found.successors.repeat(np.diff(stage.ports[player]))
        if (twin.ports[1 - player].searchsorted(ports, side="right") - 1 != owners).any():
            return False
        exits = stage.exits[player], twin.exits[1 - player]
        if not _is_equal(*exits, ports, found.sequences[player]):
            return False
    return (
        _is_close(stage.scales, twin.scales[found.successors])
        and _is_equal(stage.payoffs, twin.payoffs.transposed().scaled(-1.0), *found.sequences)
        and _is_equal(futures[0], _swapped(futures[1]), *found.ports)
    )


def _sequences(one: Treeplex, other: Treeplex, inputs: Ints) -> Ints | None:
    """The map of one treeplex on the other that keeps the order of siblings, if there is one."""
    if (one.num_inputs, one.num_states) != (other.num_inputs, other.num_states):
        return None
    mapped = np.append(inputs, np.full(one.num_sequences - one.num_inputs, -1))
    is_done = np.zeros(one.num_states, bool)
    while len(states := np.flatnonzero(~is_done & (mapped[one.parents] >= 0))):
        states = states[mapped[one.parents[states]].argsort(kind="stable")]
        parents, counts = mapped[one.parents[states]], one.num_actions[states]
        twins = np.flatnonzero(np.isin(other.parents, parents))
        twins = twins[other.parents[twins].argsort(kind="stable")]
        if not np.array_equal([other.parents[twins], other.num_actions[twins]], [parents, counts]):
            return None
        mapped[ranges(one.starts[states], counts)] = ranges(other.starts[twins], counts)
        is_done[states] = True
    return mapped


def _ordered(
    exits: tuple[Sparse, ...], ports: tuple[Ints, ...], sequences: list[Ints], future: Sparse
) -> tuple[Ints, list[Ints]]:
    """The successors, and each player's ports, in an order that a reflection should keep."""
    colours = [np.zeros(starts[-1], np.uint64) for starts in ports]
    for hashes, (rows, columns, weights), numbers in zip(colours, exits, sequences, strict=True):
        np.add.at(hashes, rows, _mix(numbers[columns].astype(np.uint64), _rounded(weights)))
    entries = _rounded(future.values[:, UNIFORM_0])
    np.add.at(colours[0], future.rows, _mix(colours[1][future.columns], entries))
    np.add.at(colours[1], future.columns, _mix(colours[0][future.rows], entries))
    owners = [np.arange(len(starts) - 1).repeat(np.diff(starts)) for starts in ports]
    totals = np.zeros(len(ports[0]) - 1, np.uint64)
    np.add.at(totals, owners[0], colours[0])
    order = totals.argsort(kind="stable")
    ranks = inverse(order)
    return order, [np.lexsort((colours[p], ranks[owners[p]])) for p in (0, 1)]


def _mix(one: Colours, other: Colours) -> Colours:
    """A hash of each ordered pair."""
    mixed = (one + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + other
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(29))


def _rounded(values: Floats) -> Colours:
    """The values as colours. They are coarse, so that a sum's rounding seldom changes one."""
    return (1e4 * np.pi * np.tanh(values)).round().astype(np.int64).view(np.uint64)


def _swapped(future: Sparse) -> Sparse:
    """A port envelope as the other player sees it."""
    return Sparse(future.columns, future.rows, -future.values[:, EXCHANGED])


def _is_equal(one: Sparse, other: Sparse, rows: Ints, columns: Ints) -> bool:
    """Whether `one` is `other`, once its rows and columns are renumbered."""
    places = rows[one.rows] * len(columns) + columns[one.columns]
    others = other.rows * len(columns) + other.columns
    first, second = places.argsort(kind="stable"), others.argsort(kind="stable")
    return np.array_equal(places[first], others[second]) and _is_close(
        one.values[first], other.values[second]
    )


def _is_close(one: Floats, other: Floats) -> bool:
    """Whether values are equal up to rounding.

    An envelope's uniform play may cancel out, so its four values share their tolerance.
    """
    sizes = np.abs(one) if one.ndim == 1 else np.abs(one).max(axis=1, keepdims=True, initial=0)
    return bool((np.abs(one - other) <= _TOLERANCE * sizes).all())
