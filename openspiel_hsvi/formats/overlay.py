"""A table that is written by statements with wildcards, of which the latest one holds."""

import itertools
import math
from array import array
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_entries
from openspiel_hsvi.runtime.arrays import Floats, Ints, row_keys
from openspiel_hsvi.runtime.budget import Budget

ANY = -1  # the index that `*` stands for
_BLOCKS, _WRITES_PER_CHECK = 8, 10_000


class Overlay:
    """Keeps the writes and not the table, so that `* : * : 0` costs nothing."""

    def __init__(self, shape: Sequence[int], budget: Budget, entries: str | None = None) -> None:
        """`entries` names the entries of a table that will be listed, and so has a limit."""
        self.shape, self._budget, self._entries = tuple(shape), budget, entries
        self._places, self._lines, self._values = array("q"), array("q"), array("d")
        self.num_listed = 0  # the entries written to such a table, with wildcards written out

    def write(self, place: Sequence[int], value: float, line: int) -> None:
        """Sets the entries at `place`, which has an index or `ANY` for each axis."""
        if value != 0 and self._entries is not None:
            pairs = zip(place, self.shape, strict=True)
            self.num_listed += math.prod(size for index, size in pairs if index == ANY)
            require_entries(self.num_listed, self._entries)
        self._places.extend(place)
        self._values.append(value)
        self._lines.append(line)
        if len(self._lines) % _WRITES_PER_CHECK == 0:
            self._budget.check()

    def write_many(
        self, start: Sequence[int], rest: Sequence[Ints], values: Floats, line: int
    ) -> None:
        """Sets entries, none of them 0, whose places share `start` and go on as in `rest`."""
        if self._entries is not None:
            pairs = zip(start, self.shape, strict=False)
            self.num_listed += len(values) * math.prod(
                size for index, size in pairs if index == ANY
            )
            require_entries(self.num_listed, self._entries)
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

    def reader(self) -> Callable[[Sequence[Ints]], Floats]:
        """A function from places, as an array for each axis, to their entries.

        An entry that was never written is 0. Writes with equal wildcards are looked up as one.
        """
        writes, values, groups = self._writes(), np.append(self._values, 0.0), []
        patterns = (writes != ANY) @ (1 << np.arange(len(self.shape)))
        for pattern in np.unique(patterns).tolist():
            self._budget.check()
            numbers = np.flatnonzero(patterns == pattern)
            axes = [axis for axis in range(len(self.shape)) if pattern >> axis & 1]
            groups.append((numbers, axes, _Index([writes[numbers, axis] for axis in axes])))

        def read(places: Sequence[Ints]) -> Floats:
            latest = np.full(len(places[0]), -1)
            for numbers, axes, index in groups:
                found = index.last([places[axis] for axis in axes]) if axes else len(numbers) - 1
                latest = np.maximum(latest, np.where(found >= 0, numbers[found], -1))
            return values[latest]

        return read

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
        del writes, firsts
        return sparse.coo_array((self.reader()(places), places), self.shape)

    def last_line(self, row: Sequence[int]) -> int | None:
        """The last line that wrote to an entry whose place starts with `row`."""
        writes = self._writes()[:, : len(row)]
        matches = np.flatnonzero(((writes == row) | (writes == ANY)).all(axis=1))
        return self._lines[matches[-1]] if len(matches) else None

    def _writes(self) -> Ints:
        return np.frombuffer(self._places, np.int64).reshape(-1, len(self.shape))


class _Index:
    """Finds rows in a table of indices, which is given by its columns."""

    def __init__(self, columns: Sequence[Ints]) -> None:
        # For each column, the distinct starts of rows up to it. Their ranks cannot overflow.
        self._prefixes: list[Ints] = []
        ranks = np.zeros(1, np.int64)
        for column in columns:
            keys, ranks = np.unique(ranks * MAX_SET_SIZE + column, return_inverse=True)
            self._prefixes.append(keys)
        self._lasts = np.zeros(ranks.max() + 1, np.int64)
        np.maximum.at(self._lasts, ranks, np.arange(len(ranks)))

    def last(self, columns: Sequence[Ints]) -> Ints:
        """The last row that equals each of these, or -1."""
        ranks, is_there = np.zeros(1, np.int64), np.ones(len(columns[0]), bool)
        for keys, column in zip(self._prefixes, columns, strict=True):
            asked = ranks * MAX_SET_SIZE + column
            ranks = np.minimum(keys.searchsorted(asked), len(keys) - 1)
            is_there &= keys[ranks] == asked
        return np.where(is_there, self._lasts[ranks], -1)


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
