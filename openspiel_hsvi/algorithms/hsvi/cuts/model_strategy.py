"""A cut's strategy in a model, for one history at a time."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.pool import AnyCut
from openspiel_hsvi.algorithms.hsvi.cuts.saved import cuts_of, export_cuts
from openspiel_hsvi.algorithms.hsvi.cuts.strategy import Mix, carry
from openspiel_hsvi.arrays import Document, Floats, Ints, columns_of, ranges, records_of, sum_by
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.models.limits import MAX_ENTRIES
from openspiel_hsvi.occupancy.from_model.classes import Classes
from openspiel_hsvi.occupancy.from_model.graph import Step
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.ordering import children_first

_MAX_REMEMBERED = 10_000


class _Layout(NamedTuple):
    """One player's side of a stage. The targets of its classes are ports."""

    sequences: Ints  # for each class and choice, or -1 if the stage leaves that out
    ports: Ints
    successors: Ints


@dataclass(frozen=True, slots=True, eq=False)
class _Place:
    """A stage with the mix that one path through the graph brings to it."""

    stage: int
    mix: Mix


class _Group(NamedTuple):
    place: _Place
    classes: Ints  # of each history


class CutStrategy:
    """The `BulkStrategy` of a cut at the root."""

    def __init__(
        self, built: Mapping[int, tuple[Stage, Step]], player: int, root: AnyCut | None
    ) -> None:
        self._player, self._built = player, built
        self._root = None if root is None else _Place(0, Mix({root: 1.0}, np.zeros(1)))
        self._sides: dict[int, tuple[Classes, _Layout]] = {}
        self._played: OrderedDict[_Place, tuple[Floats, dict[int, _Place]]] = OrderedDict()

    @classmethod
    def load(cls, saved: Document, player: int) -> "CutStrategy":
        strategy = cls({}, player, cuts_of(saved["cuts"])[-1])
        if saved["ports"]["values"].max() > MAX_ENTRIES:
            raise ValueError("its ports are damaged")
        sides = zip(Classes.load(saved), records_of(_Layout, saved), strict=True)
        strategy._sides = dict(zip(saved["stages"].tolist(), sides, strict=True))
        return strategy

    def export(self) -> Document:
        if self._root is None:
            return {"kind": "uniform"}
        cuts = self._cuts()
        stages = {cuts[-1]: 0}
        for cut in reversed(cuts):
            later = self._side(stages[cut])[1].successors[cut.successors]
            stages.update(zip(cut.cuts, later.tolist(), strict=True))
        used = sorted(set(stages.values()))
        classes, layouts = zip(*map(self._side, used), strict=True)
        saved = {"kind": "cuts", "cuts": export_cuts(cuts), "stages": np.array(used)}
        return saved | columns_of(classes) | columns_of(layouts)

    def weights(self, history: PrivateHistory) -> Floats | None:
        place, class_index = self._root, 0
        for action, observation in history:
            if place is None:
                return None
            classes, layout = self._side(place.stage)
            if (way := classes.follow(class_index, action, observation)) is None:
                return None
            successor = int(layout.ports.searchsorted(way[1], side="right")) - 1
            place, class_index = (
                self._play(place)[1].get(successor),
                way[1] - int(layout.ports[successor]),
            )
        if place is None:
            return None
        classes, layout = self._side(place.stage)
        sequences = layout.sequences[classes.moves(class_index)]
        # Uniform play covers the choices that the stage leaves out too, as the envelopes assume.
        uniform = place.mix.uniform[class_index] / place.mix.total / len(sequences)
        return uniform + self._play(place)[0][sequences] * (sequences >= 0)

    def start(self) -> "_Group | None":
        return None if self._root is None else _Group(self._root, np.zeros(1, np.int64))

    def rows(self, group: "_Group") -> Floats:
        place, (classes, layout) = group.place, self._side(group.place.stage)
        firsts = classes.move_starts[group.classes]
        counts = classes.move_starts[group.classes + 1] - firsts
        sequences = layout.sequences[ranges(firsts, counts)]
        uniform = (place.mix.uniform[group.classes] / place.mix.total / counts).repeat(counts)
        return uniform + self._play(place)[0][sequences] * (sequences >= 0)

    def advance(
        self, group: "_Group", members: Ints, choices: Ints, observations: Ints
    ) -> Iterator[tuple[Ints, "_Group"]]:
        classes, layout = self._side(group.place.stage)
        moves = classes.move_starts[group.classes[members]] + choices
        ports = classes.targets(moves, observations)
        successors = layout.ports.searchsorted(ports, side="right") - 1
        places = self._play(group.place)[1]
        for successor in set(successors.tolist()) & places.keys():
            taken = np.flatnonzero(successors == successor)
            yield taken, _Group(places[successor], ports[taken] - layout.ports[successor])

    def __getstate__(self) -> dict[str, Any]:
        # Pickling recurses, and chains of cuts are as long as the horizon, so the last go first.
        return {"_order": self._cuts()} | vars(self) | {"_played": OrderedDict()}

    def _cuts(self) -> list[AnyCut]:
        return children_first(self._root.mix.cuts if self._root else [], lambda cut: cut.cuts)

    def _side(self, index: int) -> tuple[Classes, _Layout]:
        if index not in self._sides:
            (stage, step), player = self._built[index], self._player
            self._sides[index] = (
                Classes.of(step.chance, player, step.branching.maps[player]),
                _Layout(step.sequences[player], stage.ports[player], stage.successors),
            )
        return self._sides[index]

    def _play(self, place: _Place) -> tuple[Floats, dict[int, _Place]]:
        """The plan of the place's cuts, and the place in each successor."""
        # Each call on the cache is atomic, so threads may share it.
        if (played := self._played.pop(place, None)) is None:
            classes, layout = self._side(place.stage)
            counts = np.diff(classes.move_starts)
            flows = (place.mix.uniform / counts).repeat(counts)[classes.arrival_moves]
            flows = sum_by(
                classes.arrival_targets, flows * classes.arrival_weights, layout.ports[-1]
            )
            plan, mixes = carry(place.mix, layout.ports, flows)
            played = plan, {c: _Place(int(layout.successors[c]), mix) for c, mix in mixes.items()}
            if len(self._played) > _MAX_REMEMBERED:
                self._played.popitem(last=False)
        self._played[place] = played
        return played
