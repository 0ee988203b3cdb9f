"""An OpenSpiel game whose tree is walked."""

import math
import warnings

from openspiel_hsvi.adapters.poker.endgames import utility_range
from openspiel_hsvi.adapters.policies.matrices import TreeSequences
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.play_checks import OutOfRange, require_sound_states
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.models.tree_fog import TreeFOG
from openspiel_hsvi.problems.problem import GameProblem


class TreeProblem(GameProblem):
    @property
    def kind(self) -> str:
        return "tree"

    def trivial_bounds(self) -> tuple[float, float]:
        """The declared utilities, unless play-outs belie them."""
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
        return TreeFOG(self.walker.tree, self.name)
