"""The bounds of HSVI for POMDPs (Smith and Simmons, 2005)."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds, Outcome
from openspiel_hsvi.algorithms.hsvi.beliefs.first_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp_backup import Context, back_up_pomdp
from openspiel_hsvi.algorithms.hsvi.beliefs.sawtooth import TOOTH_HEIGHT, Sawtooth, with_entries
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import no_sheets, with_column
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.compiled import call_in_time
from openspiel_hsvi.occupancy.blocks import BlockGraph

_MAX_REMEMBERED = 10_000_000  # numbers, of the beliefs whose ceilings are kept


class PomdpBounds(BeliefBounds):
    """For any game in which player 1 has no choice."""

    def __init__(self, graph: BlockGraph, budget: Budget) -> None:
        blind, informed = blind_and_informed(graph, budget)
        super().__init__(graph, LowerBound(graph, blind), 0.0, budget)
        entries, dense = (np.zeros(1, np.int64), np.zeros(1)), np.zeros(graph.most_states)
        sheets = no_sheets(graph.num_stages)
        self._saw = Sawtooth(informed, informed.max(axis=1), sheets, *entries, dense)
        self._num_choices = np.diff(graph.blocks.choice_starts).tolist()
        # Trajectories share their first beliefs, where most choices have long been ruled out.
        self._known: dict[tuple[int, bytes], Floats] = {}

    def _ceilings(self) -> Floats:
        return self._saw.informed

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: Floats | None
    ) -> tuple[Outcome, Floats]:
        lower, belief, budget = self.lower, visit.occupancy[1], self._budget
        sheets = with_column(self._saw.sheets, visit.stage, TOOTH_HEIGHT, budget)
        if sheets is not self._saw.sheets:
            self._saw = self._saw._replace(sheets=sheets)
        self._saw = with_entries(self._saw, len(belief), budget)
        ceilings = self._recall(visit.stage, block, belief) if hint is None else hint
        outcome = call_in_time(
            budget,
            back_up_pomdp,
            Context(self.graph.blocks, lower.alphas, self._saw, *self._scratch),
            layer,
            block,
            belief,
            threshold,
            ceilings,
            len(lower.controller),
            lower.links,
            self._following,
        )
        return outcome, ceilings

    def _recall(self, stage: int, block: int, belief: Floats) -> Floats:
        key = stage, belief.tobytes()
        if key not in self._known:
            if len(self._known) * (40 + len(belief)) > _MAX_REMEMBERED:
                self._known.clear()
            self._known[key] = np.full(self._num_choices[block], np.inf)
        return self._known[key]
