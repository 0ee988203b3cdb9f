"""The base class of the HSVI methods, which passes iterations on to a search."""

from typing import Generic, Protocol, TypeVar


class Iterative(Protocol):
    """A `Search`, or something that runs several."""

    iterations: int

    @property
    def is_stalled(self) -> bool: ...

    def iterate(self) -> None: ...


Searcher = TypeVar("Searcher", bound=Iterative)


class Hsvi(Generic[Searcher]):
    """A `Method` whose iterations are those of `_search`. Subclasses add bounds and a policy."""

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
