"""What the methods that climb a `Ladder` have in common."""

from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.runtime.arrays import Document


class LadderHsvi(Hsvi[Ladder]):
    """HSVI with a ladder's bounds, widened by what merging classes may cost."""

    kind = "model"

    def __init__(self, ladder: Ladder, margin: float) -> None:
        self._search, self._margin = ladder, margin

    def bounds(self) -> tuple[float, float]:
        first, second = (value + self._margin for value in self._search.conceded())
        return 0.0 - first, second

    def export(self) -> Document:
        return self._search.export()

    def restore(self, saved: Document) -> None:
        self._search.restore(saved)
