"""The bounds of PG-HSVI (Horák, Bošanský and Pěchouček, 2017)."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds, Outcome
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.backup import back_up_game
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.first_bounds import (
    perfect_information,
    uniform_play,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.hull import (
    HULL_ARRAYS,
    Hull,
    new_workspace,
    point_heights,
)
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.stage_game import Context
from openspiel_hsvi.algorithms.hsvi.beliefs.saved import export_bound, restored
from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import no_sheets, with_column
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Document, Floats, Mask
from openspiel_hsvi.runtime.budget import Budget

# A kernel cannot be interrupted, so its LPs get only so many multiplications, and more if they
# run out. The LPs do at least this many in a second.
_FIRST_FUEL = 1e8
_FUEL_PER_SECOND = 3e8
_SMALL_MOVES = 200


class GameBounds(BeliefBounds):
    """Alpha vectors and a hull, for the game in which player 0 has only the `allowed` choices."""

    def __init__(
        self,
        graph: BlockGraph,
        lower: LowerBound,
        least: Floats,
        allowed: Mask,
        budget: Budget,
        generated: Mask | None = None,
    ) -> None:
        """`least` is the first result of `uniform_play`. `generated` is as in `back_up_game`."""
        # Over a whole trajectory, inexact backups then use up less than half of the threshold.
        self._slack = 0.5 / max(graph.game.steps_worth(), 1)
        super().__init__(graph, lower, self._slack, budget)
        corners, plans = perfect_information(graph, allowed, budget)
        self.hull = Hull(least, corners, plans, no_sheets(graph.num_stages))
        self._choices = allowed, np.zeros(0, bool) if generated is None else generated
        self._work, self._fuel = new_workspace(graph.most_states), _FIRST_FUEL
        self._heights = point_heights(graph)
        self._num_moves = np.diff(graph.blocks.move_starts[graph.blocks.slot_starts]).tolist()

    @classmethod
    def of(cls, graph: BlockGraph, budget: Budget, generated: Mask | None = None) -> "GameBounds":
        """The first bounds of the full game."""
        least, uniform = uniform_play(graph, budget)
        lower, everything = (
            LowerBound(graph, uniform[:, None].copy()),
            np.ones(graph.num_choices, bool),
        )
        return cls(graph, lower, least, everything, budget, generated)

    def export_upper(self) -> Document:
        return export_bound(self.hull, *HULL_ARRAYS)

    def restore_upper(self, saved: Document) -> None:
        self.hull = restored(self.hull, saved, self._heights, *HULL_ARRAYS)

    def _upper_vectors(self) -> Floats:
        return self.hull.corners[:, None]

    def _solve(
        self, visit: Visit, layer: int, block: int, threshold: float, hint: Floats | None
    ) -> tuple[Outcome, Floats]:
        lower, budget, num_moves = self.lower, self._budget, self._num_moves[block]
        self._make_room(visit, block)
        plans = np.full((2, num_moves), -1.0) if hint is None else hint
        fuel = self._work.fuel
        fuel[0] = min(self._fuel, _FUEL_PER_SECOND * budget.remaining)
        outcome = back_up_game(
            Context(self.graph.blocks, lower.alphas, self.hull, *self._scratch, self._work),
            *self._choices,
            layer,
            block,
            visit.occupancy[1],
            self._slack * visit.threshold / 2,
            threshold,
            plans,
            len(lower.controller),
            lower.weights,
            lower.links,
            self._next_belief,
        )
        if fuel[0] < 0:
            self._fuel *= 2
        return outcome, plans

    def _make_room(self, visit: Visit, block: int) -> None:
        graph, budget, num_moves = self.graph, self._budget, self._num_moves[block]
        height = self._heights.item(visit.stage)
        sheets = with_column(self.hull.sheets, visit.stage, height, budget)
        if sheets is not self.hull.sheets:
            self.hull = self.hull._replace(sheets=sheets)
        if wanted := int(self._work.wanted[0]):
            budget.reserve(32 * wanted)
            self._work = new_workspace(graph.most_states, 2 * wanted)
        if num_moves > _SMALL_MOVES:  # The stage's LPs are dense in the belief's moves.
            starts = graph.blocks.move_starts[graph.blocks.slot_starts[block] :]
            counts = np.diff(starts[: self._sizes[block] + 1])
            budget.reserve(64 * int(counts[visit.occupancy[1] > 0].sum()) ** 2)
