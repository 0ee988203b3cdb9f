"""HSVI on a model: exactly while its classes are few, and otherwise on ever finer relaxations."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.bounds import CutBounds
from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.saved import (
    export_pools,
    has_stages,
    restore_pools,
)
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Search
from openspiel_hsvi.algorithms.hsvi.tactics import Tactics
from openspiel_hsvi.models.dynamics import Rules
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph, TooManyClasses, side_of
from openspiel_hsvi.occupancy.from_model.relaxation import StateValues
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch

# The true game is searched first. In most games the classes multiply at each step, and with them
# the rows of the LPs, so that search is given up at a node with more classes than this.
EXACT_CLASSES = 300
# The relaxations start with so few classes, which gives bounds soon. Each rung multiplies them.
FIRST_CLASSES = 8
_GROWTH = 2
# A rung is left when its own searches account for less than this share of the gap. The rest is due
# to what is revealed, which only a higher rung can lessen.
_SEARCH_SHARE = 0.25

_EXACT_TACTICS = Tactics(caution=0.5)
# A horizon ends the trajectories whatever their threshold, so they can aim for much more at once.
_TARGET_WITH_HORIZON = 1e-3
# In a relaxation all paths lead through the same few stages, so more trajectories only repeat.
_RELAXED_TACTICS = Tactics(trajectories=4.0, caution=0.8)
# More trajectories do help in a game that ends by its own states, since those never recur.
_WIDE_TACTICS = Tactics(caution=0.8)


@dataclass(frozen=True, eq=False)
class Rung:
    """The true game or one relaxation, with its search."""

    graph: ModelGraph
    bounds: CutBounds
    search: Search

    @property
    def gap(self) -> float:
        """The gap between the bounds on the value of the rung's own graph."""
        return sum(guarantee.value for guarantee in self.search.guarantees)

    def stages(self) -> dict[int, Stage]:
        return {index: self.graph.built[index][0] for index in sorted(self.graph.built)}


class BestGuarantee(NamedTuple):
    """A player's best guarantee in the true game, over all rungs so far."""

    guarantee: Guarantee
    rung: Rung  # whose cuts the guarantee refers to


class Ladder:
    """A sequence of searches on ever finer relaxations, its *rungs*.

    `best` is a certificate for the true game throughout.
    """

    def __init__(
        self, game: Rules, values: StateValues, epsilon: float, lp_solver: str, budget: Budget
    ) -> None:
        self._catalogue, self._values = Catalogue(game, budget), values
        self._lp_solver, self._budget = lp_solver, budget
        self._max_classes = 0
        is_wide = game.horizon is None and game.length is not None
        self._relaxed_tactics = _WIDE_TACTICS if is_wide else _RELAXED_TACTICS
        tactics = _EXACT_TACTICS
        if game.length is not None:
            tactics = tactics._replace(target=_TARGET_WITH_HORIZON, enough=0.8 * epsilon)
        # Stages are numbered as they are met. So a checkpoint lists each rung's limit, and then
        # every attempt to build a stage, by its rung and its number.
        self._limits: list[int] = []
        self._journal: list[tuple[int, int]] = []
        self._unfinished: tuple[ModelGraph, int] | None = None
        exact = self._rung(EXACT_CLASSES, None, tactics)
        # For each player, the rung that improves its guarantee.
        self._rungs: tuple[Rung, ...] = exact, exact
        self.best = tuple(BestGuarantee(guarantee, exact) for guarantee in exact.search.guarantees)
        self.iterations = 0

    @property
    def is_stalled(self) -> bool:
        return any(rung.graph.is_exact and rung.search.is_stalled for rung in self._rungs)

    def iterate(self) -> None:
        self._finish_building()
        if self._is_exhausted():
            self._climb()
        while not self._attempt():
            pass
        self.iterations += 1

    def conceded(self) -> list[float]:
        """The most that each player's opponent gets against `strategies`."""
        return [best.guarantee.value for best in self.best]

    def strategies(self) -> Sequence[Any]:
        return [
            CutStrategy(partial(side_of, rung.graph.built), player, guarantee.strategy)
            for player, (guarantee, rung) in enumerate(self.best)
        ]

    def export(self) -> Document:
        rungs = [
            export_pools(rung.bounds.pools, rung.stages()) for rung in dict.fromkeys(self._rungs)
        ]
        return {
            "limits": self._limits[1::2],
            "journal": np.array(self._journal, np.int64),
            "rungs": rungs,
        }

    def restore(self, saved: Document) -> None:
        """Builds the saved stages again in the journal's order, and loads their cuts."""
        graphs = [self._rungs[0].graph]
        for limit in saved["limits"]:
            self._use(limit)
            graphs += [rung.graph for rung in self._rungs]
        last = None
        for number, index in saved["journal"].tolist():
            self._budget.check()
            if min(number, index) < 0:
                raise ValueError("its journal is damaged")
            try:
                last = graphs[number].stage(index)
            except TooManyClasses:
                continue
            except IndexError:
                self._unfinished = None
                raise OtherSearch from None
        for rung, saved_rung in zip(dict.fromkeys(self._rungs), saved["rungs"], strict=True):
            stages = rung.stages()
            if not has_stages(saved_rung, stages.values()):
                # A file of format 1 may list a last attempt that a limit cut short.
                stages = {index: stage for index, stage in stages.items() if stage is not last}
            restore_pools(rung.bounds.pools, stages, saved_rung)
            rung.search.offer(rung.bounds.first_guarantees())
        self._collect()

    def renew_envelopes(self) -> None:
        """Drops the envelopes and the LPs, after the states' values have become tighter."""
        for rung in self._rungs:
            rung.graph.forget_envelopes()
            rung.bounds.abandon()

    def least(self, player: int, bound: Callable[[Rung], float]) -> float:
        """The best `bound` on what the player concedes, of the rungs on which it is valid."""
        self._finish_building()
        values = []
        for rung in dict.fromkeys([self.best[player].rung, self._rungs[player]]):
            with contextlib.suppress(TooManyClasses):
                value = bound(rung)
                if rung.graph.bounds_for(player):
                    values.append(value)
        if not values:
            self._climb()
            return self.least(player, bound)
        return min(values)

    def _attempt(self) -> bool:
        """Runs an iteration of one rung. Returns False if the exact search had to be given up."""
        try:
            self._next_rung().search.iterate()
        except TooManyClasses:
            self._climb()
            return False
        finally:
            self._collect()
        return True

    def _next_rung(self) -> Rung:
        """The rung with the larger gap."""
        first, second = self._rungs
        return first if first.graph.is_exact or first.gap >= second.gap else second

    def _is_exhausted(self) -> bool:
        """Whether the gap is now mostly due to what the relaxations reveal."""
        if self._rungs[0].graph.is_exact:
            return False
        gap = sum(best.guarantee.value for best in self.best)
        is_stalled = self._next_rung().search.is_stalled
        return is_stalled or sum(rung.gap for rung in self._rungs) < _SEARCH_SHARE * gap

    def _climb(self) -> None:
        """Moves on to relaxations that allow more classes."""
        for rung in self._rungs:
            rung.bounds.abandon()
        refused = min(rung.graph.revealer.least_refused for rung in self._rungs)
        limit = self._max_classes
        self._use(max(_GROWTH * limit, refused) if limit else FIRST_CLASSES)

    def _use(self, max_classes: int) -> None:
        self._max_classes = max_classes
        self._rungs = tuple(self._rung(self._max_classes, p, self._relaxed_tactics) for p in (0, 1))

    def _rung(self, max_classes: int, exposed: int | None, tactics: Tactics) -> Rung:
        graph = ModelGraph(self._catalogue, self._values, max_classes, exposed)
        graph.building = partial(self._building, graph, len(self._limits))
        self._limits.append(max_classes)
        bounds = CutBounds(graph, self._lp_solver, self._budget)
        return Rung(graph, bounds, Search(bounds, self._budget, tactics))

    @contextlib.contextmanager
    def _building(self, graph: ModelGraph, number: int, index: int) -> Iterator[None]:
        """Enters an attempt in the journal, unless a limit cuts it short."""
        self._unfinished = graph, index
        try:
            yield
        except TooManyClasses:
            self._journal.append((number, index))
            self._unfinished = None
            raise
        self._journal.append((number, index))
        self._unfinished = None

    def _finish_building(self) -> None:
        """Redoes an attempt that was cut short, before any other: it has numbered some nodes."""
        if self._unfinished is not None:
            graph, index = self._unfinished
            with contextlib.suppress(TooManyClasses):
                graph.stage(index)

    def _collect(self) -> None:
        """Updates `best` from the present rungs."""
        best = list(self.best)
        for rung in self._rungs:
            for player, guarantee in enumerate(rung.search.guarantees):
                if rung.graph.bounds_for(player) and guarantee.value < best[player].guarantee.value:
                    best[player] = BestGuarantee(guarantee, rung)
        self.best = tuple(best)
