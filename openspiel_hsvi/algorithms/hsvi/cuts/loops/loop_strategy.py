"""The strategy of a controller, which carries a mix of its nodes down a history."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import SideOf, uniform_flows
from openspiel_hsvi.algorithms.hsvi.cuts.loops.controller import LoopController, LoopNode
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.occupancy.from_model.classes import Classes, Layout
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, columns_of, records_of, sum_by

_MAX_REMEMBERED = 1000


class Nodes(NamedTuple):
    """A controller's nodes at one stage. A link's target is a node of the successor's stage."""

    plans: Floats  # (nodes, sequences), flat
    uniform: Floats  # (nodes, ports), flat
    endings: Ints  # (nodes,) the node that takes over from each for the last steps
    link_origins: Ints
    link_successors: Ints
    link_targets: Ints
    link_weights: Floats


class _LoopPlace(NamedTuple):
    """The stage and the class that a history leads to, with the mix of nodes there."""

    stage: int
    class_index: int
    shares: Floats  # (nodes,)
    uniform: Floats  # (inputs,) the reach that plays uniformly


def packed(controller: LoopController, endings: Mapping[LoopNode, LoopNode]) -> dict[int, Nodes]:
    stages = {}
    for index, nodes in controller.nodes.items():
        table, rows = controller.tables[index], controller.rows
        stages[index] = Nodes(
            plans=table.plans.ravel(),
            uniform=np.maximum(table.missing, 0).ravel(),
            endings=np.array([rows[endings.get(node, node)] for node in nodes]),
            link_origins=np.arange(len(nodes)).repeat([len(node.links) for node in nodes]),
            link_successors=np.concatenate([node.successors for node in nodes]),
            link_targets=np.array([rows[link] for node in nodes for link in node.links], np.int64),
            link_weights=np.concatenate([node.weights for node in nodes]),
        )
    return stages


class LoopStrategy:
    """A controller that starts at stage 0's first node, and takes its endings after `handover`."""

    def __init__(self, stages: dict[int, tuple[Classes, Layout, Nodes]], handover: int) -> None:
        self._stages, self._handover = stages, handover
        self._places: OrderedDict[PrivateHistory, _LoopPlace | None] = OrderedDict()

    @classmethod
    def of(
        cls, side_of: SideOf, player: int, stages: Mapping[int, Nodes], handover: int
    ) -> "LoopStrategy":
        return cls({k: (*side_of(k, player), nodes) for k, nodes in stages.items()}, handover)

    @classmethod
    def load(cls, saved: Document) -> "LoopStrategy":
        parts = Classes.load(saved), records_of(Layout, saved), records_of(Nodes, saved)
        stages = dict(zip(saved["stages"].tolist(), zip(*parts, strict=True), strict=True))
        tables = {index: nodes for index, (_, _, nodes) in stages.items()}
        for index, (classes, layout, _) in stages.items():
            fits = ((layout.sequences >= 0) & (layout.sequences < 2 * len(classes.actions))).all()
            fits &= len(layout.sequences) == len(classes.actions)
            fits &= len(layout.ports) == len(layout.successors) + 1
            if not (fits and classes.arrival_targets.max(initial=-1) < layout.ports[-1]):
                raise ValueError("its ports are damaged")
            for c, later in enumerate(layout.successors.tolist()):
                size = layout.ports[c + 1] - layout.ports[c]
                if later in stages and size != len(stages[later][0].move_starts) - 1:
                    raise ValueError("its ports are damaged")
            require_fit(tables, index, layout)
        if 0 not in stages:
            raise ValueError("it has no root")
        return cls(stages, int(saved["handover"]))

    def export(self) -> Document:
        saved = {"kind": "loop", "stages": np.array(list(self._stages)), "handover": self._handover}
        for records in zip(*self._stages.values(), strict=True):
            saved |= columns_of(records)
        return saved

    def weights(self, history: PrivateHistory) -> Floats | None:
        if (place := self._place(history)) is None:
            return None
        classes, layout, nodes = self._stages[place.stage]
        sequences = layout.sequences[classes.moves(place.class_index)]
        played = place.shares @ nodes.plans.reshape(len(place.shares), -1)[:, sequences]
        return played + place.uniform[place.class_index] / len(sequences)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_places": OrderedDict()}

    def _place(self, history: PrivateHistory) -> _LoopPlace | None:
        """The history's place, found from that of its last decision if that is still cached."""
        known = max(len(history) - 1, 0)
        try:  # Each call on the cache is atomic, so threads may share it.
            place = self._places[history[:known]]
        except KeyError:
            first = np.arange(len(self._stages[0][2].endings)) == 0
            known, place = 0, self._arrive(_LoopPlace(0, 0, first * 1.0, np.zeros(1)), 0)
        for step in range(known, len(history)):
            place = place and self._follow(place, *history[step])
            place = place and self._arrive(place, step + 1)
        self._places[history] = place
        if len(self._places) > _MAX_REMEMBERED:
            self._places.popitem(last=False)
        return place

    def _arrive(self, place: _LoopPlace, step: int) -> _LoopPlace:
        if step != self._handover:
            return place
        endings = self._stages[place.stage][2].endings
        return place._replace(shares=sum_by(endings, place.shares, len(endings)))

    def _follow(self, place: _LoopPlace, action: int, observation: int) -> _LoopPlace | None:
        classes, layout, nodes = self._stages[place.stage]
        if (way := classes.follow(place.class_index, action, observation)) is None:
            return None
        successor = int(layout.ports.searchsorted(way[1], side="right")) - 1
        links = np.flatnonzero(nodes.link_successors == successor)
        parts = place.shares[nodes.link_origins[links]] * nodes.link_weights[links]
        if not parts.sum() > 0:  # Without a node, play is uniform.
            return None
        stage, ports = int(layout.successors[successor]), layout.ports[successor : successor + 2]
        shares = sum_by(nodes.link_targets[links], parts, len(self._stages[stage][2].endings))
        uniform = place.shares @ nodes.uniform.reshape(len(place.shares), -1)[:, slice(*ports)]
        uniform += uniform_flows(classes, place.uniform[None], layout.ports[-1])[0, slice(*ports)]
        total = shares.sum() + uniform.sum()  # Dividing by it keeps a long game from underflowing.
        return _LoopPlace(stage, way[1] - int(ports[0]), shares / total, uniform / total)


def require_fit(stages: Mapping[int, Nodes], index: int, layout: Layout) -> None:
    """Raises `ValueError` unless a stage's nodes from a file fit it, and link to other nodes."""
    nodes, count = stages[index], len(stages[index].endings)
    counts = np.array([len(stages[k].endings) if k in stages else 0 for k in layout.successors])
    numbers = nodes.endings, nodes.link_origins, nodes.link_successors, nodes.link_targets
    is_sound = (
        all(((part >= 0) & (part < np.inf)).all() for part in nodes)
        and all(part.dtype.kind != "f" for part in numbers)
        and len({len(part) for part in (*numbers[1:], nodes.link_weights)}) == 1
        and len(nodes.plans) == count * (layout.sequences.max() + 1) > 0
        and len(nodes.uniform) == count * layout.ports[-1]
        and max(nodes.endings.max(), nodes.link_origins.max(initial=0)) < count
        and (nodes.link_successors < len(counts)).all()
        and (nodes.link_targets < counts[nodes.link_successors]).all()
    )
    if not is_sound:
        raise ValueError("its nodes are damaged")
