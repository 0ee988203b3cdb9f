"""A POSG, a FOG, a one-sided game or a POMDP: a game whose rules are tables."""

import re
from dataclasses import dataclass
from typing import Any

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.kinds import is_cost
from openspiel_hsvi.models.posg_fog import DynamicsFOG
from openspiel_hsvi.policies.forms.matrices import ModelSequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import TooLarge


def remark_on_roles(source: str | None, is_cost: bool) -> str:
    """The remark that a `.dpomdp` file is read as zero-sum. Most were written for a team."""
    if not re.search(r"(?i)\.(dpomdp|zsposg|posg)(\.gz)?\s*($|[,)])", source or ""):
        return ""
    first, second = ("minimises", "maximises") if is_cost else ("maximises", "minimises")
    return (
        f"The model is read as zero-sum: the first agent {first} the "
        f"{'cost' if is_cost else 'reward'}, and the second {second} it."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelProblem(GameProblem):
    # Whether the user gave an OpenSpiel game of the model, which has returns and numbered actions.
    is_openspiel: bool
    # Whether HSVI is to search its states, if both players see them.
    may_be_markov: bool = False

    @property
    def kind(self) -> str:
        return "model"

    @property
    def dynamics(self) -> Dynamics:
        return self.game.dynamics

    @property
    def is_cost(self) -> bool:
        return not self.is_openspiel and is_cost(self.game.model)

    @property
    def remark(self) -> str:
        return remark_on_roles(self.walker.given_name, self.is_cost)

    @property
    def action_names(self) -> tuple[tuple[Any, ...], ...] | None:
        return None if self.is_openspiel else self.dynamics.actions

    def trivial_bounds(self) -> tuple[float, float]:
        return self.game.min_utility(), self.game.max_utility()

    def sequences(self, budget: Budget) -> ModelSequences:
        with self.walker.limited(budget) as budget:
            try:
                return ModelSequences(self, budget)
            except TooLarge:
                raise self.walker.too_large(self.walker.max_histories, budget) from None

    def fog(self) -> DynamicsFOG:
        return DynamicsFOG(self.dynamics)

    def tabulated(self) -> Dynamics:
        return self.dynamics


class OneSidedProblem(ModelProblem):
    """A one-sided game or a POMDP, whose occupancy states are beliefs."""

    @property
    def kind(self) -> str:
        return "one-sided"

    def trivial_bounds(self) -> tuple[float, float]:
        (least, most), (low, high) = super().trivial_bounds(), self.dynamics.return_range()
        return max(least, low), min(most, high)
