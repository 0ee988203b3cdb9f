"""A table that is written by statements with wildcards, of which the latest one holds."""

import itertools
import math
from array import array
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from openspiel_hsvi.arrays import Floats, Ints, row_keys
from openspiel_hsvi.formats.statements import ANY
from openspiel_hsvi.models.limits import require_entries

_BLOCKS = 8


class Overlay:
    """Keeps the writes and not the table, so that `* : * : 0` costs nothing."""

    def __init__(self, shape: Sequence[int], entries: str | None = None) -> None:
        """`entries` names the entries of a table that will be listed, and so has a limit."""
        self.shape, self._entries = tuple(shape), entries
        self._places, self._lines, self._values = array("q"), array("q"), array("d")
        self._listed = 0

    @property
    def num_listed(self) -> int:
        """The entries written so far to a table that will be listed, with wildcards written out."""
        return self._listed

    def write(self, place: Sequence[int], value: float, line: int) -> None:
        """Sets the entries at `place`, which has an index or `ANY` for each axis."""
        if value != 0 and self._entries is not None:
            pairs = zip(place, self.shape, strict=True)
            self._listed += math.prod(size for index, size in pairs if index == ANY)
            require_entries(self._listed, self._entries)
        self._places.extend(place)
        self._values.append(value)
        self._lines.append(line)

    def write_many(
        self, start: Sequence[int], rest: Sequence[Ints], values: Floats, line: int
    ) -> None:
        """Sets entries, none of them 0, whose places share `start` and go on as in `rest`."""
        if self._entries is not None:
            pairs = zip(start, self.shape, strict=False)
            self._listed += len(values) * math.prod(size for index, size in pairs if index == ANY)
            require_entries(self._listed, self._entries)
        places = np.empty((len(values), len(self.shape)), np.int64)
        places[:, : len(start)], places[:, len(start) :] = start, np.transpose(rest)
        self._places.frombytes(places.tobytes())
        self._values.frombytes(values.tobytes())
        self._lines.extend(array("q", [line]) * len(values))

    def blocks(self) -> list[Ints]:
        """The places of a few large writes with wildcards, in which no entry has become 0."""
        writes, is_zero = self._writes(), np.asarray(self._values) == 0
        wild = np.flatnonzero((writes == ANY).any(axis=1) & ~is_zero)
        sizes = np.where(writes[wild] == ANY, self.shape, 1).prod(axis=1)
        found = []
        for number in wild[np.argsort(-sizes, kind="stable")[:_BLOCKS]].tolist():
            place, later = writes[number], writes[number:][is_zero[number:]]
            if not ((later == place) | (later == ANY) | (place == ANY)).all(axis=1).any():
                found.append(place)
        return found

    def read(self, places: Sequence[Ints]) -> Floats:
        """The entries at the places, given as an array for each axis. One never written is 0."""
        return np.append(self._values, 0.0)[self._latest(places)]

    def listed(self) -> sparse.coo_array:
        """The whole table."""
        writes = self._writes()[np.asarray(self._values) != 0]
        for axis, size in enumerate(self.shape):
            is_wild = writes[:, axis] == ANY
            spread = np.repeat(writes[is_wild], size, axis=0)
            spread[:, axis] = np.arange(len(spread)) % size
            writes = np.vstack([writes[~is_wild], spread])
        _, firsts = np.unique(row_keys(writes.T, self.shape), return_index=True)
        places = tuple(writes[firsts].T)
        return sparse.coo_array((self.read(places), places), self.shape)

    def last_line(self, row: Sequence[int]) -> int | None:
        """The last line that wrote to an entry whose place starts with `row`."""
        writes = self._writes()[:, : len(row)]
        matches = np.flatnonzero(((writes == row) | (writes == ANY)).all(axis=1))
        return self._lines[matches[-1]] if len(matches) else None

    def _writes(self) -> Ints:
        return np.array(self._places, np.int64).reshape(-1, len(self.shape))

    def _latest(self, places: Sequence[Ints]) -> Ints:
        """The last write to each place, or -1. Writes with equal wildcards are looked up as one."""
        writes, latest = self._writes(), np.full(len(places[0]), -1)
        patterns = (writes != ANY) @ (1 << np.arange(len(self.shape)))
        for pattern in np.unique(patterns).tolist():
            own = np.flatnonzero(patterns == pattern)
            axes = [axis for axis in range(len(self.shape)) if pattern >> axis & 1]
            if not axes:
                latest = np.maximum(latest, own[-1])
                continue
            columns = [np.concatenate([writes[own, axis], places[axis]]) for axis in axes]
            written, asked = np.split(row_keys(columns, [self.shape[a] for a in axes]), [len(own)])
            order = np.argsort(written, kind="stable")
            found = order[written[order].searchsorted(asked, side="right") - 1]
            latest = np.maximum(latest, np.where(written[found] == asked, own[found], -1))
        return latest


def require_outcomes(transitions: Overlay, observations: Overlay) -> None:
    """Refuses wildcards that give too many outcomes, before either table is written out.

    The axes are (actions..., state, next state) and (actions..., next state, observations...).
    """
    *actions, states, _ = transitions.shape
    count = len(actions)
    for moves, signals in itertools.product(transitions.blocks(), observations.blocks()):
        # Each block as a set of (actions..., state, next state, observations...).
        first = np.append(moves, [ANY] * (len(signals) - count - 1))
        second = np.insert(signals, count, ANY)
        if ((first == second) | (first == ANY) | (second == ANY)).all():
            sizes = np.array([*actions, states, *observations.shape[count:]])
            pairs = math.prod(sizes[(first == ANY) & (second == ANY)].tolist())
            require_entries(pairs, "pairs of a transition and a joint observation")
