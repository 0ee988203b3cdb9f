"""The bounds of HSVI for POMDPs (Smith and Simmons, 2004)."""

import itertools

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds, Outcome
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.backup import Context, back_up_pomdp
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.first_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.sawtooth import (
    TOOTH_HEIGHT,
    Sawtooth,
    require_entries,
    with_entries,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.saved import export_bound, restored
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import no_sheets, with_column
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.arrays import Document, Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.occupancy.stage import Occupancy

# The share of a threshold that a whole trajectory may lose by rounding its beliefs to sparser ones.
_SLACK = 0.5
# Sparser points lower the sawtooth at more beliefs. So trajectories take turns to round by these
# multiples of what is safe. The safe trajectories ensure that the search converges.
_BOLDNESS = (1, 100, 100, 100)
_MOST_ROUNDED = 0.1
_MAX_REMEMBERED = 10_000_000  # numbers, of the beliefs whose `q_upper` is kept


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
        entries, dense = (np.zeros(1, np.int64), np.zeros(1)), np.zeros(graph.most_states)
        sheets = no_sheets(graph.num_stages)
        self._saw = Sawtooth(informed, informed.max(axis=1), sheets, *entries, dense)
        self._num_choices = np.diff(graph.blocks.choice_starts).tolist()
        # Trajectories share their first beliefs, where most choices have long been ruled out.
        self._q_uppers: dict[tuple[int, bytes], Floats] = {}

    def begin(self) -> tuple[int, Occupancy]:
        self._rounding = next(self._roundings)
        return super().begin()

    def export_upper(self) -> Document:
        return export_bound(self._saw, "informed", "corners", "places", "inverses")

    def restore_upper(self, saved: Document) -> None:
        heights = np.full(self.graph.num_stages, TOOTH_HEIGHT)
        entries = {name: saved[name].copy() for name in ("places", "inverses")}
        saw = restored(self._saw, saved, heights, "informed", "corners")._replace(**entries)
        require_entries(saw, np.tile(self._sizes, self.graph.top + 1))
        self._saw = saw

    def _upper_vectors(self) -> Floats:
        return self._saw.informed

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: Floats | None
    ) -> tuple[Outcome, Floats]:
        lower, belief, budget = self.lower, visit.occupancy[1], self._budget
        sheets = with_column(self._saw.sheets, visit.stage, TOOTH_HEIGHT, budget)
        if sheets is not self._saw.sheets:
            self._saw = self._saw._replace(sheets=sheets)
        self._saw = with_entries(self._saw, len(belief), budget)
        q_upper = self._recall_q_upper(visit.stage, block, belief) if hint is None else hint
        outcome = back_up_pomdp(
            Context(self.graph.blocks, lower.alphas, self._saw, *self._scratch),
            layer,
            block,
            belief,
            threshold,
            min(self._rounding * visit.threshold, _MOST_ROUNDED),
            q_upper,
            len(lower.controller),
            lower.links,
            self._next_belief,
        )
        return outcome, q_upper

    def _recall_q_upper(self, stage: int, block: int, belief: Floats) -> Floats:
        key = stage, belief.tobytes()
        if key not in self._q_uppers:
            if len(self._q_uppers) * (40 + len(belief)) > _MAX_REMEMBERED:
                self._q_uppers.clear()
            self._q_uppers[key] = np.full(self._num_choices[block], np.inf)
        return self._q_uppers[key]
