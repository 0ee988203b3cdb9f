"""The smallest searches, which compile every kernel that a real one needs."""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.game_backup import back_up_game
from openspiel_hsvi.algorithms.hsvi.beliefs.game_bounds import GameBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp_backup import back_up_pomdp
from openspiel_hsvi.algorithms.hsvi.beliefs.pomdp_bounds import PomdpBounds
from openspiel_hsvi.algorithms.hsvi.search import Search, Tactics
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.compiled import compile_in_time
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.occupancy.blocks import BlockGraph


def prepare(uses_lps: bool, budget: Budget) -> None:
    """Has the kernels of `GameBounds`, or else of `PomdpBounds`, compiled within a time limit."""

    def rehearse() -> None:
        model, own = OneSidedPOSG(np.ones((1,) * 5), [[[1.0]]], [1.0], 0.5), Budget()
        graph = BlockGraph(tabulate(model, None, None))
        bounds = GameBounds.of(graph, own) if uses_lps else PomdpBounds(graph, own)
        Search(bounds, own, Tactics()).iterate()

    if not getattr(back_up_game if uses_lps else back_up_pomdp, "overloads", True):
        compile_in_time(rehearse, budget)
