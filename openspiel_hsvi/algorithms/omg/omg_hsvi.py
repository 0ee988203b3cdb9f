"""zs-OMG-HSVI as a `Method`, on a model or on the FOG of an OpenSpiel game."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.algorithms.omg.recursive_strategy import RecursiveStrategy, RuleMixture
from openspiel_hsvi.algorithms.omg.search import OmgSearch
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.chance import merging_error
from openspiel_hsvi.models.conditioning import conditioned
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.models.tree_fog import TreeFOG
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.model import avoiding, model_policy
from openspiel_hsvi.policies.strategy import HistoryStrategy, behaviour
from openspiel_hsvi.policies.weighted import table_policy
from openspiel_hsvi.problems.kinds import ModelProblem, TreeProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget

# Below this gap, in units of the largest reward, the LPs' tolerances may be what holds it open.
_SMALL_GAP = 1e-6
_PATIENCE = 100
_BYTES_PER_NODE = 200  # at the peak of deriving a tree's public states


class _OmgMethod:
    """The search on a game's `Dynamics`, whose value is less than the game's by `offset`."""

    name = "omg-hsvi"

    def __init__(self, dynamics: Dynamics, offset: float, options: Options, budget: Budget) -> None:
        self._offset, epsilon, lp_solver = offset, options.epsilon, options.lp_solver
        self._conditioned = conditioned(dynamics, budget)
        dynamics = self._conditioned.game
        self._game = game = OccupancyGame(dynamics, budget)
        self._margin = merging_error(dynamics)
        # The margin is on both sides, and must not keep the search from reaching epsilon.
        target = max(epsilon - 2 * self._margin, epsilon / 2) / game.scale
        self._search = OmgSearch(game, target, lp_solver, budget)
        self._mass = float(game.root.marginal(0, self._search.root).sum())
        self.iterations = self._last_progress = 0

    @property
    def is_stalled(self) -> bool:
        is_idle = self.iterations > self._last_progress + _PATIENCE
        return self._gap <= 0 or (is_idle and self._gap < _SMALL_GAP)

    def iterate(self) -> None:
        before = self._gap
        self._search.iterate()
        self.iterations += 1
        if self._gap < 0.99 * before:
            self._last_progress = self.iterations

    def bounds(self) -> tuple[float, float]:
        upper, lower = (self._game.scale * self._best(p)[0] + self._margin for p in (0, 1))
        return self._offset - lower, self._offset + upper

    def _strategies(self) -> Sequence[HistoryStrategy]:
        found = [RecursiveStrategy.of(self._game, p, self._best(1 - p)[1]) for p in (0, 1)]
        return avoiding(self._conditioned, found)

    @property
    def _gap(self) -> float:
        return self._best(0)[0] + self._best(1)[0]

    def _best(self, player: int) -> tuple[float, RuleMixture]:
        """The least bound on what the player gets, and its opponent's strategy for that."""
        options = [(p.nu[0], p.strategy) for p in self._search.bounds[player].points[0]]
        value, strategy = min([(self._game.most(player, 0), ()), *options], key=lambda o: o[0])
        return self._mass * float(value), strategy


class ModelOmg(_OmgMethod):
    """zs-OMG-HSVI on a model."""

    def __init__(self, problem: ModelProblem, options: Options, budget: Budget) -> None:
        self._problem = problem
        super().__init__(problem.dynamics, 0.0, options, budget)

    def policy(self) -> CertifiedPolicy:
        return model_policy(self._problem, self._strategies())


class TreeOmg(_OmgMethod):
    """zs-OMG-HSVI on the FOG of an OpenSpiel game's tree."""

    def __init__(self, problem: TreeProblem, options: Options, budget: Budget) -> None:
        tree = problem.walker.walk(budget)
        budget.afford(_BYTES_PER_NODE * tree.num_nodes)
        self._problem, self._fog = problem, problem.fog()
        dynamics = tabulate(self._fog, None, None, budget)
        super().__init__(dynamics, float(tree.returns[0]), options, budget)

    def policy(self) -> CertifiedPolicy:
        arguments = self._problem.walker.tree, self._fog, self._game.dynamics, self._strategies()
        return table_policy(self._problem, partial(_edge_weights, *arguments))


def _edge_weights(
    tree: GameTree, fog: TreeFOG, game: Dynamics, strategies: Sequence[HistoryStrategy]
) -> Floats:
    """The probability of each edge of the tree, from one query for each information state."""
    weights, asked = np.zeros(len(tree.actions)), set()
    stack: list[tuple[int, tuple[PrivateHistory, ...]]] = [(0, ((), ()))]
    while stack:
        state, histories = stack.pop()
        menus = game.menu(state, 0), game.menu(state, 1)
        for player, menu in enumerate(menus):
            point = fog.decision(game.states[state], player)
            if point is not None and point not in asked:
                asked.add(point)
                chances = behaviour(strategies[player], histories[player], len(menu))
                row = {game.actions[player][a]: p for a, p in zip(menu, chances, strict=True)}
                edges = slice(*tree.starts[point : point + 2])
                weights[edges] = [row[action] for action in tree.actions[edges].tolist()]
        for actions in itertools.product(*menus):
            for outcome in game.outcomes(game.joint_action(state, *actions)):
                steps = zip(histories, actions, outcome.observations, strict=True)
                stack.append((outcome.state, tuple((*past, (a, z)) for past, a, z in steps)))
    return weights
