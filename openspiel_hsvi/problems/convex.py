"""A convex game, whose actions are the points of polyhedra."""

from dataclasses import dataclass
from typing import NoReturn

from openspiel_hsvi.adapters.loading.load import no_openspiel_form
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class ConvexProblem(Problem):
    game: ConvexGame
    max_nodes: int

    @property
    def kind(self) -> str:
        return "convex"

    @property
    def name(self) -> str:
        return "the convex game"

    @property
    def is_cost(self) -> bool:
        return self.game.values == "cost"

    def playable(self) -> NoReturn:
        raise no_openspiel_form()
