"""An OpenSpiel game whose tree is walked."""

import math
import warnings

from openspiel_hsvi.adapters.hooks import utility_range, vast_deal_of
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.play_checks import OutOfRange, require_sound_states
from openspiel_hsvi.models.tree_fog import TreeFOG
from openspiel_hsvi.policies.forms.matrices import TreeSequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.budget import Budget

_BYTES_PER_FOG_NODE = 130  # while its public states are derived


class TreeProblem(GameProblem):
    @property
    def kind(self) -> str:
        return "tree"

    def trivial_bounds(self) -> tuple[float, float]:
        """The declared utilities, unless play-outs belie them."""
        if vast_deal_of(self.game):  # A play-out would list all its deals.
            return utility_range(self.game)
        try:
            with refusing_failures(self.name), (spent := Budget()).running(0.0):
                require_sound_states(self.game, self.name, spent)
        except OutOfRange as fault:
            warnings.warn(str(fault), stacklevel=2)
            return -math.inf, math.inf
        return utility_range(self.game)

    def sequences(self, budget: Budget) -> TreeSequences:
        return TreeSequences(self, budget)

    def fog(self) -> TreeFOG:
        with self.walker.limited() as budget:
            count = (tree := self.walker.walked(budget)).num_nodes
            budget.reserve(_BYTES_PER_FOG_NODE * count, f"its tree has {count:,} histories", 0.0)
            return TreeFOG(tree, self.name)
