"""What the HSVI methods for the different classes of games have in common."""

from typing import Generic, TypeVar

from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder
from openspiel_hsvi.algorithms.hsvi.search import Search
from openspiel_hsvi.arrays import Document

Searcher = TypeVar("Searcher", bound=Search | Ladder)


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


class LadderHsvi(Hsvi[Ladder]):
    """Its bounds are the ladder's, widened by what merging classes may cost."""

    kind = "model"

    def __init__(self, ladder: Ladder, margin: float) -> None:
        self._search, self._margin = ladder, margin

    def bounds(self) -> tuple[float, float]:
        first, second = (best.guarantee.value + self._margin for best in self._search.best)
        return 0.0 - first, second

    def export(self) -> Document:
        return self._search.export()

    def restore(self, saved: Document) -> None:
        self._search.restore(saved)
