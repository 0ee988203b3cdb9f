"""HSVI on a `Ladder` of relaxations: for POSGs and FOGs, and for factored OpenSpiel games."""

from collections import defaultdict
from functools import partial

import numpy as np

from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.clipping import FormStart
from openspiel_hsvi.algorithms.hsvi.cuts.ladder import Ladder, Rung
from openspiel_hsvi.algorithms.hsvi.cuts.loops.long_ladder import LongLadder, is_long
from openspiel_hsvi.algorithms.hsvi.cuts.tree_hsvi import TreeHsvi
from openspiel_hsvi.algorithms.hsvi.search_method import Hsvi
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.chance import TOLERANCE, merging_error
from openspiel_hsvi.models.conditioning import conditioned, ordinary_size, with_mild_opening
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation, tighten
from openspiel_hsvi.occupancy.state import OccupancyState, factors, require_occupancy
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.factored import observing_policy
from openspiel_hsvi.policies.forms.matrices import ModelSequences
from openspiel_hsvi.policies.model import avoiding, model_policy
from openspiel_hsvi.problems.kinds import FactoredProblem, ModelProblem
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import TooLarge

# The successors taken from the root, and the stage that they lead to.
_Path = tuple[tuple[int, ...], int]
# A tree with more entries than this takes longer to stage than a stalled search is worth.
_MAX_ENTRIES = 2_000_000


# Envelopes are renewed when the stepped states have grown by the first factor, or by the second
# and then no more.
_GROWTH, _LAST_GROWTH = 1.5, 1.05


class LadderHsvi(Hsvi[Ladder]):
    """HSVI with a ladder's bounds, widened by what merging classes may cost."""

    kind = "model"

    def __init__(self, ladder: Ladder, margin: float) -> None:
        self._search, self._margin = ladder, margin

    def bounds(self) -> tuple[float, float]:
        first, second = (value + self._margin for value in self._search.conceded())
        return 0.0 - first, second

    def export(self) -> Document:
        return self._search.export()

    def restore(self, saved: Document) -> None:
        self._search.restore(saved)


def start_on_model(problem: ModelProblem, options: Options, budget: Budget) -> Method:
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
        mild = self._conditioned.game
        kind = LongLadder if is_long(mild) else Ladder
        ladder = kind(mild, Relaxation(mild, budget), epsilon, lp_solver, budget)
        super().__init__(ladder, merging_error(mild))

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
            for ((path, index), entry), weight in before.items():
                for c, later, factor in graph.step(index).follow(
                    player, entry, action, observation
                ):
                    successor = int(graph.stage(index).successors[c])
                    places[((*path, c), successor), later] += weight * factor
        for (place, entry), weight in places.items():
            size = graph.envelope(place[1]).num_inputs[player]
            inflows.setdefault(place, np.zeros(size))[entry] += weight
    return inflows


def start_on_factoring(problem: FactoredProblem, options: Options, budget: Budget) -> Method:
    """Starts HSVI on a built-in game's stages if it has some, or else on stepped world states."""
    game = problem.rules
    special = game.factoring.hsvi(game) if is_stock(game.factoring) else None
    return (special or FactoredHsvi)(problem, options, budget)


class FactoredHsvi(LadderHsvi):
    """The `Method` for hidden information: the stages of a model, over a world that grows."""

    def __init__(self, problem: FactoredProblem, options: Options, budget: Budget) -> None:
        world, epsilon, lp_solver = problem.world(budget), options.epsilon, options.lp_solver
        self._problem, self._world = problem, world
        self._values = _WorldValues(world)
        # Each step changes the weights by a few times the tolerance of merging.
        margin = 8 * TOLERANCE * world.length * world.reward_scale
        super().__init__(Ladder(world, self._values, epsilon, lp_solver, budget), margin)
        self._num_stepped = 0

    def iterate(self) -> None:
        count, counted = len(self._world.expansions), self._values.num_counted
        if count > counted * (_LAST_GROWTH if count == self._num_stepped else _GROWTH):
            self._values.renew()
            self._search.renew_envelopes()
        self._num_stepped = count
        self._search.iterate()

    def policy(self) -> CertifiedPolicy:
        return observing_policy(self._problem, self._world, self._search.strategies())


class _WorldValues:
    """`StateValues` from the states that have been stepped, and the declared utilities beyond."""

    def __init__(self, world: World) -> None:
        self._world, self._values, self.num_counted = world, np.zeros((0, 4)), 0

    def values(self, steps: int | None) -> Floats:
        if len(self._values) < self._world.num_states:
            least, most = self._world.return_limits(len(self._values))
            self._values = np.vstack([self._values, np.column_stack([least, most, least, most])])
        return self._values

    def renew(self) -> None:
        world = self._world
        states = np.array(sorted(world.expansions))
        tighten(world.steps(states)[0], states, world.length, self.values(None))
        self.num_counted = len(states)
