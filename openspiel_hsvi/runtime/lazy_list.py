"""A read-only list whose entries are made when they are asked for."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

_Entry = TypeVar("_Entry")
_LARGEST_BATCH = 4096
_MOST_SHOWN, _SHOWN_OF_MORE = 100, 5


class LazyList(Sequence[_Entry]):
    """A sequence that compares, adds and prints as a list. Its slices are lists."""

    def __init__(self, length: int, entries: Callable[[range], list[_Entry]]) -> None:
        self._places, self._entries = range(length), entries

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self._entries(self._places[index])
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"the index {index} is out of range for {len(self):,} entries")
        place = self._places[index]
        return self._entries(range(place, place + 1))[0]

    def __iter__(self) -> Iterator[_Entry]:
        return self._within(self._places)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        places = self._places[start:stop]
        try:
            return places[operator.indexOf(self._within(places), value)]
        except ValueError:
            raise ValueError(f"{value!r} is not in the list") from None

    def copy(self) -> list[_Entry]:
        return list(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | LazyList):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other))

    def __add__(self, other: Iterable[_Entry]) -> list[_Entry]:
        return [*self, *other]

    def __radd__(self, other: Iterable[_Entry]) -> list[_Entry]:
        return [*other, *self]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def __repr__(self) -> str:
        if len(self) <= _MOST_SHOWN:
            return repr(list(self))
        return f"{repr(self[:_SHOWN_OF_MORE])[:-1]}, ... {len(self) - _SHOWN_OF_MORE:,} more]"

    def _within(self, places: range) -> Iterator[_Entry]:
        """Makes the entries in growing batches, so that a loop that ends early pays little."""
        size = 1
        while places:
            yield from self._entries(places[:size])
            places, size = places[size:], min(2 * size, _LARGEST_BATCH)
