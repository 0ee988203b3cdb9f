"""From a cut at the root to the strategy that achieves its bound.

A mix of cuts is carried down the graph. The behaviour at a stage is the mix of their plans, and
the mix in each successor is the mix of their continuations. Nothing is solved again.
In a tree that gives all the weights at once. In a model it is done for one history, or for many.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut
from openspiel_hsvi.algorithms.hsvi.cuts.saved import cuts_of, export_cuts
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.models.limits import MAX_ENTRIES
from openspiel_hsvi.occupancy.from_model.classes import Classes, Layout
from openspiel_hsvi.occupancy.from_tree.graph import TreeGraph
from openspiel_hsvi.runtime.arrays import (
    Document,
    Floats,
    Ints,
    columns_of,
    offsets,
    ranges,
    records_of,
    sum_by,
)
from openspiel_hsvi.runtime.ordering import children_first

_MAX_REMEMBERED = 10_000
_GROUP_NUMBERS = 1 << 20  # in each array of a group's mixes

# A player's side of a stage, from the stage's number and the player. A pickled policy holds it.
SideOf = Callable[[int, int], tuple[Classes, Layout]]


@dataclass(frozen=True, slots=True)
class Mix:
    """One player's strategy from a stage onwards. The scale does not matter."""

    cuts: dict[AnyCut, float]
    uniform: Floats  # (inputs,) the reach that plays uniformly

    @property
    def total(self) -> float:
        """The mix's mass. Dividing by it at each stage keeps a long game from underflowing."""
        return sum(self.cuts.values()) + float(self.uniform.sum())


def carry(mix: Mix, ports: Ints, flows: Floats) -> tuple[Floats, dict[int, Mix]]:
    """The plan of the mix's cuts, and its mix in each successor where that is not just uniform.

    `flows` is what the mix's uniform play sends to each port.
    """
    total, plan = mix.total, np.zeros(1)
    uniform = flows / total
    following: dict[int, dict[AnyCut, float]] = defaultdict(lambda: defaultdict(float))
    for cut, weight in mix.cuts.items():
        share = weight / total
        plan = plan + share * cut.plan
        uniform += share * cut.uniform
        weights = (share * cut.weights).tolist()
        links: Iterable[AnyCut] = cut.cuts
        for successor, later, part in zip(cut.successors.tolist(), links, weights, strict=True):
            if part > 0:
                following[successor][later] += part
    return plan, {c: Mix(cuts, uniform[ports[c] : ports[c + 1]]) for c, cuts in following.items()}


def sequence_weights(graph: TreeGraph, player: int, root: AnyCut | None, size: int) -> Floats:
    """A weight for each of the game's `size` sequences of the player.

    The strategy plays in proportion to the weights, and uniformly at a state that has none.
    """
    weights = np.zeros(size)
    stack = [] if root is None else [(0, Mix({root: 1.0}, np.zeros(1)), np.arange(size))]
    while stack:
        index, mix, sequences = stack.pop()
        stage = graph.stage(index)
        treeplex = stage.treeplexes[player]
        uniform = treeplex.plan(mix.uniform, np.zeros(treeplex.num_sequences))
        plan, mixes = carry(mix, stage.ports[player], stage.outflow(player, uniform))
        actions = slice(treeplex.num_inputs, len(plan))
        weights[sequences[actions]] = plan[actions] + uniform[actions] / mix.total
        for c, later in mixes.items():
            embedded = sequences[graph.embedding(index, c, player)]
            stack.append((int(stage.successors[c]), later, embedded))
    return weights


class Links(NamedTuple):
    """The continuations of some cuts, by successor."""

    starts: Ints  # (successors + 1,)
    origins: Ints  # (links,) a place in the mixes' cuts
    targets: Ints  # (links,) a place in `cuts`
    weights: Floats  # (links,)
    cuts: list[AnyCut]


@dataclass(frozen=True, eq=False)
class Mixes:
    """Many mixes at one stage, each with the total 1, which go down as `carry` takes one.

    Each path through the graph has a mix of its own, so there may be nearly as many as histories.
    """

    cuts: list[AnyCut]
    shares: Floats  # (mixes, cuts)
    uniform: Floats  # (mixes, inputs)
    num_successors: int

    @cached_property
    def plans(self) -> Floats:
        """(mixes, sequences), without the uniform play."""
        return self.shares @ np.array([cut.plan for cut in self.cuts])

    @cached_property
    def given_up(self) -> Floats:
        """(mixes, ports) the reach that the cuts leave to uniform play."""
        return self.shares @ np.array([cut.uniform for cut in self.cuts])

    @cached_property
    def links(self) -> Links:
        numbers: dict[AnyCut, int] = {}
        targets = [numbers.setdefault(to, len(numbers)) for cut in self.cuts for to in cut.cuts]
        origins = np.arange(len(self.cuts)).repeat([len(cut.weights) for cut in self.cuts])
        successors = np.concatenate([cut.successors for cut in self.cuts]).astype(np.int64)
        weights, order = np.concatenate([cut.weights for cut in self.cuts]), successors.argsort()
        starts = offsets(np.bincount(successors, minlength=self.num_successors))
        later = np.array(targets, np.int64)[order]
        return Links(starts, origins[order], later, weights[order], list(numbers))

    def continued(self, mixes: Ints, successors: Ints) -> tuple[list[AnyCut], Floats]:
        """The cuts with which some mixes go on, each in one successor, and a row for each."""
        links = self.links
        counts = links.starts[successors + 1] - links.starts[successors]
        rows, taken = np.arange(len(mixes)).repeat(counts), ranges(links.starts[successors], counts)
        parts = self.shares[mixes[rows], links.origins[taken]] * links.weights[taken]
        rows, targets, parts = rows[parts > 0], links.targets[taken[parts > 0]], parts[parts > 0]
        is_used = np.bincount(targets, minlength=len(links.cuts)) > 0
        cuts = [links.cuts[k] for k in np.flatnonzero(is_used).tolist()]
        places = rows * len(cuts) + (is_used.cumsum() - 1)[targets]
        return cuts, sum_by(places, parts, len(mixes) * len(cuts)).reshape(len(mixes), len(cuts))


@dataclass(frozen=True, slots=True, eq=False)
class _MixPlace:
    """A stage with the mix that one path through the graph brings to it."""

    stage: int
    mix: Mix


class _Group(NamedTuple):
    """Histories at one stage, by whichever path they came."""

    stage: int
    mixes: Mixes
    rows: Ints  # (histories,) the mix of each
    classes: Ints  # (histories,)


class CutStrategy:
    """The `BulkStrategy` of a cut at the root."""

    def __init__(self, side_of: SideOf | None, player: int, root: AnyCut | None) -> None:
        self._player, self._side_of = player, side_of
        self._root = None if root is None else _MixPlace(0, Mix({root: 1.0}, np.zeros(1)))
        self._sides: dict[int, tuple[Classes, Layout]] = {}
        self._played: OrderedDict[_MixPlace, tuple[Floats, dict[int, _MixPlace]]] = OrderedDict()

    @classmethod
    def load(cls, saved: Document, player: int) -> "CutStrategy":
        strategy = cls(None, player, cuts_of(saved["cuts"])[-1])
        if saved["ports"]["values"].max() > MAX_ENTRIES:
            raise ValueError("its ports are damaged")
        sides = zip(Classes.load(saved), records_of(Layout, saved), strict=True)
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
        if self._root is None:
            return None
        count, first = len(self._side(0)[1].successors), np.zeros(1, np.int64)
        mixes = Mixes(list(self._root.mix.cuts), np.ones((1, 1)), np.zeros((1, 1)), count)
        return _Group(0, mixes, first, first)

    def rows(self, group: "_Group") -> Floats:
        mixes, (classes, layout) = group.mixes, self._side(group.stage)
        firsts = classes.move_starts[group.classes]
        counts = classes.move_starts[group.classes + 1] - firsts
        sequences = layout.sequences[ranges(firsts, counts)]
        uniform = (mixes.uniform[group.rows, group.classes] / counts).repeat(counts)
        return uniform + mixes.plans[group.rows.repeat(counts), sequences] * (sequences >= 0)

    def advance(
        self, group: "_Group", members: Ints, choices: Ints, observations: Ints
    ) -> Iterator[tuple[Ints, "_Group"]]:
        mixes, (classes, layout) = group.mixes, self._side(group.stage)
        ports = classes.targets(classes.move_starts[group.classes[members]] + choices, observations)
        successors = layout.ports.searchsorted(ports, side="right") - 1
        num_links = np.diff(mixes.links.starts)
        going = np.flatnonzero(np.append(num_links, 0)[successors])
        stages = layout.successors[successors[going]]
        uniform = mixes.given_up + uniform_flows(classes, mixes.uniform, layout.ports[-1])
        for stage in np.unique(stages).tolist():
            later, taken = self._side(stage)[1], going[stages == stage]
            ways = group.rows[members[taken]] * mixes.num_successors + successors[taken]
            ways, rows = np.unique(ways, return_inverse=True)
            origins, exits = np.divmod(ways, mixes.num_successors)
            inputs = np.arange(layout.ports[exits[0] + 1] - layout.ports[exits[0]])
            width = max(num_links.max(), len(mixes.links.cuts), self._width(stage))
            size = 1 + _GROUP_NUMBERS // int(width)
            for first in range(0, len(ways), size):
                part = slice(first, first + size)
                cuts, shares = mixes.continued(origins[part], exits[part])
                rest = uniform[origins[part, None], layout.ports[exits[part], None] + inputs]
                mass = shares.sum(axis=1)
                total = np.where(mass > 0, mass + rest.sum(axis=1), 1.0)[:, None]
                chosen = np.flatnonzero((first <= rows) & (rows < part.stop))
                chosen = chosen[mass[rows[chosen] - first] > 0]  # Without a cut, play is uniform.
                if len(chosen):
                    child = Mixes(cuts, shares / total, rest / total, len(later.successors))
                    entered = ports[taken[chosen]] - layout.ports[successors[taken[chosen]]]
                    yield taken[chosen], _Group(stage, child, rows[chosen] - first, entered)

    def __getstate__(self) -> dict[str, Any]:
        # Pickling recurses, and chains of cuts are as long as the horizon, so the last go first.
        return {"_order": self._cuts()} | vars(self) | {"_played": OrderedDict()}

    def _cuts(self) -> list[AnyCut]:
        return children_first(self._root.mix.cuts if self._root else [], lambda cut: cut.cuts)

    def _side(self, index: int) -> tuple[Classes, Layout]:
        if index not in self._sides:
            if self._side_of is None:
                raise KeyError(index)  # The file lacks it.
            self._sides[index] = self._side_of(index, self._player)
        return self._sides[index]

    def _width(self, stage: int) -> int:
        """The most numbers that one mix needs at a stage."""
        classes, layout = self._side(stage)
        return max(int(layout.ports[-1]), len(classes.arrival_moves), len(layout.sequences))

    def _play(self, place: _MixPlace) -> tuple[Floats, dict[int, _MixPlace]]:
        """The plan of the place's cuts, and the place in each successor."""
        # Each call on the cache is atomic, so threads may share it.
        if (played := self._played.pop(place, None)) is None:
            classes, layout = self._side(place.stage)
            flows = uniform_flows(classes, place.mix.uniform[None], layout.ports[-1])[0]
            plan, mixes = carry(place.mix, layout.ports, flows)
            played = (
                plan,
                {c: _MixPlace(int(layout.successors[c]), mix) for c, mix in mixes.items()},
            )
            if len(self._played) > _MAX_REMEMBERED:
                self._played.popitem(last=False)
        self._played[place] = played
        return played


def uniform_flows(classes: Classes, uniform: Floats, num_ports: int) -> Floats:
    """What uniform play sends to each port, for each row of the classes' reaches."""
    counts, size = np.diff(classes.move_starts), len(uniform)
    flows = (uniform / counts).repeat(counts, axis=1)[:, classes.arrival_moves]
    places = num_ports * np.arange(size)[:, None] + classes.arrival_targets
    flows = sum_by(places.ravel(), (flows * classes.arrival_weights).ravel(), size * num_ports)
    return flows.reshape(size, -1)
