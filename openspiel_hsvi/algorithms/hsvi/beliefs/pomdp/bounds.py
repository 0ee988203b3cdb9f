"""The bounds of HSVI for POMDPs (Smith and Simmons, 2004)."""

import itertools
import math

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBackup, BeliefBounds, Outcome
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.backup import Context, back_up_pomdp
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.bound import ErasureBound, Mix
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.erasure.levels import levels_of
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.first_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.lookahead import Found
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.sawtooth import (
    TOOTH_HEIGHT,
    first_sawtooth,
    require_entries,
    with_entries,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.saved import export_bound, restored
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import Sheets, with_column
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget

# The share of a threshold that a whole trajectory may lose by rounding its beliefs to sparser ones.
_SLACK = 0.5
# Sparser points lower the sawtooth at more beliefs. So trajectories take turns to round by these
# multiples of what is safe. The safe trajectories ensure that the search converges.
_BOLDNESS = (1, 100, 100, 100)
_MOST_ROUNDED = 0.1
_MAX_REMEMBERED = 10_000_000  # numbers, of the beliefs whose `q_upper` is kept
# The erasure bound is tried once the backups' beliefs have had so many states in all. A model that
# is solved by then is spared its tables, and the compiling of its kernels.
_PATIENCE = 5e5
_TURNS_PER_PLAIN = 16
# Under that bound, it is the lower one that lags. So every other trajectory goes deeper, with this
# share of the threshold.
_DEEP = 0.15
_LONG = 100  # states of a block

_Hint = tuple[Floats, Mix | None]


class PomdpBounds(BeliefBounds):
    """Alpha vectors and a sawtooth, for any game in which player 1 has no choice."""

    def __init__(self, graph: BlockGraph, budget: Budget) -> None:
        blind, informed = blind_and_informed(graph, budget)
        steps = max(graph.game.steps_worth(), 1)
        super().__init__(graph, LowerBound(graph, blind), _SLACK / steps, budget)
        # Two values differ by at most twice the steps, in units of the largest reward.
        width = 2 * steps**2 * max(graph.game.reward_scale / graph.scale, 1.0)
        self._roundings = itertools.cycle([bold * _SLACK / width for bold in _BOLDNESS])
        self._rounding = 0.0
        self._saw = first_sawtooth(graph, informed)
        self._num_choices = np.diff(graph.blocks.choice_starts).tolist()
        # Trajectories share their first beliefs, where most choices have long been ruled out.
        self._q_uppers: dict[tuple[int, bytes], Floats] = {}
        self._no_caps = np.full((informed.shape[1], graph.most_branches), np.inf)
        self._caps = self._no_caps.copy()
        self._relaxed: ErasureBound | None = None
        self._patience, self._turn = _PATIENCE, 0
        self._mix: Mix | None = None  # of the next belief on the way down

    def begin(self) -> tuple[int, Occupancy]:
        if self._patience < 0:
            self.relax()
        self._turn += 1
        # A mix stands for an exact belief. The trajectories without one ensure convergence.
        if self._relaxed is not None and self._turn % _TURNS_PER_PLAIN:
            self._mix, self._rounding = self._relaxed.root, 0.0
        else:
            self._mix, self._rounding = None, next(self._roundings)
        return super().begin()

    def back_up(self, visit: Visit, earlier: BeliefBackup | None) -> BeliefBackup:
        if self._mix is not None and visit.occupancy is self._root and self._turn % 2:
            visit = visit._replace(threshold=_DEEP * visit.threshold)
        return super().back_up(visit, earlier)

    def found(self) -> Found:
        """Both bounds, for questions. Later backups leave them valid."""
        saw = self._saw
        sheets = Sheets(saw.sheets.numbers.copy(), saw.sheets.shapes.copy())
        return Found(self.lower.alphas, saw._replace(corners=saw.corners.copy(), sheets=sheets))

    def relax(self) -> None:
        """Adds the erasure bound, if the model has one."""
        if (levels := levels_of(self.graph, self._budget)) is not None:
            self._relaxed = ErasureBound(self.graph, levels, self._saw.corners[0])
        self._patience = math.inf

    def export_upper(self) -> Document:
        saw, used = self._saw, slice(self._saw.places[0] + 1)
        entries = {"places": saw.places[used].astype(np.int64), "inverses": saw.inverses[used]}
        return export_bound(saw, "informed", "corners") | entries

    def restore_upper(self, saved: Document) -> None:
        heights = np.full(self.graph.num_stages, TOOTH_HEIGHT)
        entries = {name: saved[name].copy() for name in ("places", "inverses")}
        saw = restored(self._saw, saved, heights, "informed", "corners")._replace(**entries)
        require_entries(saw, np.tile(self._sizes, self.graph.top + 1))
        self._saw = saw._replace(places=saw.places.astype(np.int32))

    def _upper_vectors(self) -> Floats:
        return self._saw.informed

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: _Hint | None
    ) -> tuple[Outcome, _Hint]:
        lower, belief, budget = self.lower, visit.occupancy[1], self._budget
        sheets = with_column(self._saw.sheets, visit.stage, TOOTH_HEIGHT, budget)
        if sheets is not self._saw.sheets:
            self._saw = self._saw._replace(sheets=sheets)
        self._saw = with_entries(self._saw, len(belief), budget)
        q_upper, mix = hint or (self._recall_q_upper(visit.stage, block, belief), self._mix)
        self._patience, is_root = self._patience - len(belief), visit.occupancy is self._root
        if self._relaxed is not None and mix is not None:
            self._relaxed.tighten(block, mix, q_upper, self._caps)
        outcome = back_up_pomdp(
            Context(self.graph.blocks, lower.alphas, self._saw, *self._scratch),
            layer,
            block,
            belief,
            threshold,
            # Above its threshold the visit is backed up again, which makes long vectors obsolete.
            visit.threshold if len(belief) >= _LONG and not is_root else math.inf,
            min(self._rounding * visit.threshold, _MOST_ROUNDED),
            q_upper,
            self._no_caps if mix is None else self._caps,
            len(lower.controller),
            lower.links,
            self._next_belief,
        )
        if self._relaxed is not None and mix is not None and outcome[-1] >= 0:
            self._mix = self._relaxed.after(mix, outcome[-1])
        return outcome, (q_upper, mix)

    def _recall_q_upper(self, stage: int, block: int, belief: Floats) -> Floats:
        key = stage, belief.tobytes()
        if key not in self._q_uppers:
            room = _MAX_REMEMBERED / (4 if len(belief) > 1000 else 1)  # A large model has less.
            if len(self._q_uppers) * (40 + len(belief)) > room:
                self._q_uppers.clear()
            self._q_uppers[key] = np.full(self._num_choices[block], np.inf)
        return self._q_uppers[key]
