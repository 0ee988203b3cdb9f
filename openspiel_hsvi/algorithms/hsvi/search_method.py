"""What the HSVI methods for the different classes of games have in common."""

from typing import Generic, Protocol, TypeVar


class Iterative(Protocol):
    """A `Search`, or something that runs several."""

    iterations: int

    @property
    def is_stalled(self) -> bool: ...

    def iterate(self) -> None: ...


Searcher = TypeVar("Searcher", bound=Iterative)


class Hsvi(Generic[Searcher]):
    """The part of a `Method` whose iterations are those of one search."""

    name = "hsvi"
    _search: Searcher

    @property
    def iterations(self) -> int:
        return self._search.iterations

    @property
    def is_stalled(self) -> bool:
        return self._search.is_stalled

    def iterate(self) -> None:
        self._search.iterate()
