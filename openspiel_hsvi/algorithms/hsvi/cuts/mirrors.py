"""One bound for both players, where their seats are mirror images.

If a stage is its *twin* with the seats exchanged, then a cut of one player at the stage is a cut of
the other at the twin. So each backup tightens the bounds of both stages.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import BackedUp, Frame, Image
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.occupancy.reflection import Reflection, reflection, reflects
from openspiel_hsvi.occupancy.stage import Stage, StageGraph
from openspiel_hsvi.runtime.arrays import Ints, Sparse
from openspiel_hsvi.sequence_form.treeplex import inverse


class Mirrors(Protocol):
    """The symmetry between the players, if the game has one."""

    def check(self, index: int) -> None:
        """Checks a stage against its twin, before its first backup and after new envelopes."""

    def twin(self, index: int) -> int | None:
        """The stage in which the images of this one's cuts hold, if there is one."""

    def image(self, index: int, player: int, cut: BackedUp) -> BackedUp: ...

    def preferred(self, visit: Visit) -> Visit:
        """The visit, or its image if the twin's LPs serve for both stages."""

    def home(self, index: int) -> int:
        """The stage that holds this one's pieces. If it is the twin, they are the opponent's."""

    def distrust(self) -> None:
        """Stops making images, since the pools have cuts from stages that `check` has not seen."""


class KnownMirrors:
    """The `Mirrors` of a graph that names its twins, which list their parts in the same order."""

    def __init__(self, twin: Callable[[int], int | None]) -> None:
        self.twin = twin

    def check(self, index: int) -> None:
        pass

    def image(self, index: int, player: int, cut: BackedUp) -> BackedUp:
        return cut

    def preferred(self, visit: Visit) -> Visit:
        twin = self.twin(visit.stage)
        if twin is None or twin <= visit.stage:
            return visit
        return visit._replace(stage=twin, occupancy=visit.occupancy[::-1])

    def home(self, index: int) -> int:
        """The earlier of two twins, which is the successor of the later stages that are visited."""
        return index if (twin := self.twin(index)) is None else min(index, twin)

    def distrust(self) -> None:
        pass


class _Pairing(NamedTuple):
    twin: int
    inputs: tuple[Ints, ...]  # as in `Reflection.sequences`


class FoundMirrors:
    """The `Mirrors` that are discovered stage by stage, from a root that is its own twin.

    A cut rests on its stage's entries, on the successors' envelopes, and on the cuts with which it
    goes on. So its image holds if every stage that has been backed up has matched its twin. After
    the first that does not, no more images are made. Those so far still hold.
    """

    def __init__(self, graph: StageGraph, future: Callable[[int], Sparse]) -> None:
        self._graph, self._future = graph, future
        self._pairings = {0: _Pairing(0, (np.zeros(1, np.int64),) * 2)}
        self._frames: dict[int, Frame] = {}

    def check(self, index: int) -> None:
        if index not in self._pairings or not self._matches(index):
            self.distrust()

    def twin(self, index: int) -> int | None:
        return self._pairings[index].twin if self._pairings else None

    def image(self, index: int, player: int, cut: BackedUp) -> BackedUp:
        return Image(cut, player, self._frames[index])

    def preferred(self, visit: Visit) -> Visit:
        if (twin := self.twin(visit.stage)) is None or twin >= visit.stage:
            return visit
        inputs = self._pairings[twin].inputs
        return visit._replace(
            stage=twin, occupancy=tuple(visit.occupancy[1 - p][inputs[p]] for p in (0, 1))
        )

    def home(self, index: int) -> int:
        return index

    def distrust(self) -> None:
        self._pairings = {}

    def _matches(self, index: int) -> bool:
        twin, inputs = self._pairings[index]
        stages = self._graph.stage(index), self._graph.stage(twin)
        future = self._future(index)
        futures = future, future if twin == index else self._future(twin)
        if index in self._frames:  # Only the envelopes are new.
            return reflects(self._frames[index].reflection, stages, futures)
        found = reflection(stages, futures, inputs)
        if found is None or not reflects(found, stages, futures):
            return False
        if not all(self._pair(stages, found, c) for c in range(len(found.successors))):
            return False
        for number, stage, way in ((twin, stages[1], found.inverted()), (index, stages[0], found)):
            self._frames[number] = Frame(way, stage.successors, self._frames)
        return True

    def _pair(self, stages: tuple[Stage, Stage], found: Reflection, successor: int) -> bool:
        """Makes twins of two successors. False if either has been paired in another way."""
        (stage, twin), other = stages, found.successors[successor]
        first, second = (
            found.ports[p][slice(*stage.ports[p][successor : successor + 2])]
            - twin.ports[1 - p][other]
            for p in (0, 1)
        )
        ends = int(stage.successors[successor]), int(twin.successors[other])
        pairings = (
            _Pairing(ends[1], (first, second)),
            _Pairing(ends[0], (inverse(second), inverse(first))),
        )
        for end, pairing in zip(ends, pairings, strict=True):
            known = self._pairings.setdefault(end, pairing)
            if known.twin != pairing.twin or not all(
                map(np.array_equal, known.inputs, pairing.inputs)
            ):
                return False
        return True
