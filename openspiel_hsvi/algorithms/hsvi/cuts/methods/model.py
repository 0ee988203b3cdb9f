"""HSVI for POSGs and FOGs."""

from collections import defaultdict
from functools import partial

import numpy as np

from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.clipping import FormStart
from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder, Rung
from openspiel_hsvi.algorithms.hsvi.cuts.loops.long_ladder import LongLadder, is_long
from openspiel_hsvi.algorithms.hsvi.cuts.methods.ladder import LadderHsvi
from openspiel_hsvi.algorithms.hsvi.cuts.methods.tree import TreeHsvi
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.chance import merging_error
from openspiel_hsvi.models.conditioning import conditioned, ordinary_size, with_mild_opening
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation
from openspiel_hsvi.occupancy.state import OccupancyState, factors, require_occupancy
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.matrices import ModelSequences
from openspiel_hsvi.policies.model import avoiding, model_policy
from openspiel_hsvi.problems.model import ModelProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import TooLarge

# The successors taken from the root, and the stage that they lead to.
_Path = tuple[tuple[int, ...], int]
# A tree with more entries than this takes longer to stage than a stalled search is worth.
_MAX_ENTRIES = 2_000_000


def start(problem: ModelProblem, options: Options, budget: Budget) -> Method:
    return on_clipped_tree(problem, options, budget) or ModelHsvi(problem, options, budget)


def on_clipped_tree(problem: ModelProblem, options: Options, budget: Budget) -> Method | None:
    """HSVI on the tree of a short model, if its penalties can be clipped but not softened."""
    game = with_mild_opening(problem.dynamics)
    if game.length is None or ordinary_size(game.rewards) is None:
        return None
    if conditioned(game, budget).prohibitions:
        return None
    try:
        sequences = ModelSequences(problem, budget, _MAX_ENTRIES)
    except TooLarge:
        return None
    return FormStart(TreeHsvi).on(sequences, options, budget)


class ModelHsvi(LadderHsvi):
    """The `Method` that searches a model's stage graph, and never its tree."""

    def __init__(self, problem: ModelProblem, options: Options, budget: Budget) -> None:
        game, epsilon, lp_solver = problem.dynamics, options.epsilon, options.lp_solver
        self._problem, self._game = problem, game
        self._conditioned = conditioned(game, budget)
        own = self._conditioned.game
        kind = LongLadder if is_long(own) else Ladder
        ladder = kind(own, Relaxation(own, budget), epsilon, lp_solver, budget)
        super().__init__(ladder, merging_error(own))

    def policy(self) -> CertifiedPolicy:
        return model_policy(self._problem, avoiding(self._conditioned, self._search.strategies()))

    def initial_occupancy(self) -> OccupancyState:
        return OccupancyState(self._problem.game.model, self._game.horizon, self._game.discount)

    def bounds_at(self, state: OccupancyState) -> tuple[float, float]:
        """Bounds on the value of the rest of the game, discounted from the state's own step."""
        require_occupancy(state, self._game)
        _, reach = factors(state)
        first, second = (
            self._search.least(player, partial(_conceded, player, reach)) + self._margin
            for player in (0, 1)
        )
        # A mild opening has moved part of each step's discount into the rewards and the chances.
        unit = float(
            np.float64(self._conditioned.game.discount / self._game.discount) ** state.step
        )
        return 0.0 - unit * first, unit * second


def _conceded(player: int, reach: list[dict[PrivateHistory, float]], rung: Rung) -> float:
    """The most that the player's opponent gets, summed over the stages that the reach enters."""
    entered, total = [_inflows(rung.graph, p, reach[p]) for p in (0, 1)], 0.0
    for path in sorted(entered[0].keys() & entered[1].keys()):
        x, y = entered[0][path], entered[1][path]
        if mass := float(x.sum() * y.sum()):
            total += mass * rung.bounds[path[1]].conceded(player, (x / x.sum(), y / y.sum()))
    return rung.graph.scale * total


def _inflows(
    graph: ModelGraph, player: int, reach: dict[PrivateHistory, float]
) -> dict[_Path, Floats]:
    """The reach that the histories bring to the inputs of each stage, by the path to it."""
    inflows: dict[_Path, Floats] = {}
    for history, own_reach in reach.items():
        places: dict[tuple[_Path, int], float] = {(((), 0), 0): own_reach}
        for action, observation in history:
            places, before = defaultdict(float), places
            for ((path, index), own), weight in before.items():
                for c, later, factor in graph.step(index).follow(player, own, action, observation):
                    successor = int(graph.stage(index).successors[c])
                    places[((*path, c), successor), later] += weight * factor
        for (place, own), weight in places.items():
            size = graph.envelope(place[1]).num_inputs[player]
            inflows.setdefault(place, np.zeros(size))[own] += weight
    return inflows
