"""Running the kernels that only a large POMDP, a long search or a question needs."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.bounds import PomdpBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.first_bounds import blind_and_informed
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp.head_start import give_head_start
from openspiel_hsvi.algorithms.hsvi.beliefs.strategies import ControllerStrategy
from openspiel_hsvi.algorithms.hsvi.search import Visit
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.budget import Budget


def run_late_kernels() -> None:
    """The agent guesses a coin that never turns, of which it gets a noisy sight."""
    sight, budget = [[0.8, 0.2], [0.2, 0.8]], Budget()
    model = POMDP(np.stack([np.eye(2)] * 2, axis=1), [sight, sight], np.eye(2), discount=0.5)
    graph = BlockGraph(game := tabulate(model, None, None))
    blind, informed = blind_and_informed(graph, budget)
    give_head_start(graph, blind[0], informed[0], budget)
    bounds = PomdpBounds(graph, budget)
    bounds.relax()
    bounds.back_up(Visit(*bounds.begin(), 0.0, 1), None)
    ControllerStrategy(graph, bounds.lower.controller, -1, True).action_bounds(game, game.start, 0)
