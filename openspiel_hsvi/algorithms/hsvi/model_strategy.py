"""A cut's strategy in a model, for one history at a time."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts import Cut
from openspiel_hsvi.algorithms.hsvi.strategy import Mix, play
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.occupancy.model_graph import ModelGraph, Step
from openspiel_hsvi.ordering import children_first

_MAX_REMEMBERED = 10_000


@dataclass(frozen=True, slots=True, eq=False)
class _Place:
    """A stage with the mix that one path through the graph brings to it."""

    stage: int
    mix: Mix


class CutStrategy:
    """The `Strategy` of a cut at the root."""

    def __init__(self, graph: ModelGraph, player: int, root: Cut | None) -> None:
        self._player, self._built = player, graph.built
        self._root = None if root is None else _Place(0, Mix({root: 1.0}, np.zeros(1)))
        self._following: OrderedDict[_Place, dict[int, _Place]] = OrderedDict()

    def weights(self, history: PrivateHistory) -> Floats | None:
        place, own, player = self._root, 0, self._player
        for action, observation in history:
            if place is None:
                return None
            # No past is told to the player whose strategy this is, so there is one way at most.
            ways = self._step(place).follow(player, own, action, observation)
            if not ways:
                return None
            ((successor, own, _),) = ways
            place = self._after(place).get(successor)
        if place is None:
            return None
        step = self._step(place)
        sequences = step.sequences[player][slice(*step.chance.move_starts[player][own : own + 2])]
        # Uniform play covers the choices that the stage leaves out too, as the envelopes assume.
        weights = np.full(len(sequences), place.mix.uniform[own] / len(sequences))
        for cut, share in place.mix.cuts.items():
            weights += share * cut.plan[sequences] * (sequences >= 0)
        return weights

    def __getstate__(self) -> dict[str, Any]:
        # Pickling recurses, and chains of cuts are as long as the horizon, so the last go first.
        roots = [] if self._root is None else list(self._root.mix.cuts)
        cuts = children_first(roots, lambda cut: cut.cuts)
        return {"_cuts": cuts} | vars(self) | {"_following": OrderedDict()}

    def _step(self, place: _Place) -> Step:
        return self._built[place.stage][1]

    def _after(self, place: _Place) -> dict[int, _Place]:
        if place not in self._following:
            stage = self._built[place.stage][0]
            _, mixes = play(stage, self._player, place.mix)
            self._following[place] = {
                c: _Place(int(stage.successors[c]), mix) for c, mix in mixes.items()
            }
            if len(self._following) > _MAX_REMEMBERED:
                self._following.popitem(last=False)
        self._following.move_to_end(place)
        return self._following[place]
