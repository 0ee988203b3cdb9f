"""A model with a long horizon, beside the endless one on which its controllers are found."""

import dataclasses

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.occupancy.from_model.graph import ModelGraph
from openspiel_hsvi.occupancy.from_model.relaxation import Relaxation
from openspiel_hsvi.runtime.budget import Budget

# The discount looks so many steps ahead at most. More would slow the search, and gain little.
_FORESIGHT = 50


class LongModel:
    def __init__(self, game: Dynamics, values: Relaxation, lp_solver: str, budget: Budget) -> None:
        assert game.horizon is not None
        self.game, self.horizon, self.values = game, game.horizon, values
        self.lp_solver, self.budget = lp_solver, budget
        discount = game.discount * (1 - 1 / min(max(self.horizon / 2, 2), _FORESIGHT))
        self.endless = dataclasses.replace(game, horizon=None, discount=discount)
        self.endless_values = Relaxation(self.endless, budget)

    @property
    def ratio(self) -> float:
        """About what a unit of the endless game's value is worth in the true one."""
        return self.game.steps_worth() * (1 - self.endless.discount)

    def graph(self, player: int, max_classes: int) -> ModelGraph:
        """The endless relaxation that tells the player's past to its opponent."""
        catalogue = Catalogue(self.endless, self.budget)
        return ModelGraph(catalogue, self.endless_values, max_classes, player)
