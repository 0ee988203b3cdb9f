"""How far a model's histories merge, step by step."""

from collections.abc import Iterator
from typing import NamedTuple

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.catalogue import Catalogue
from openspiel_hsvi.runtime.budget import Budget


class Width(NamedTuple):
    """What merging leaves of one step."""

    public_states: int  # that are distinct
    first_classes: int  # the most that player 0 has in one of them
    second_classes: int


def widths(game: Dynamics, max_outcomes: int, budget: Budget) -> Iterator[Width]:
    """Goes on to the game's end, or to the first step with more than so many outcomes."""
    catalogue, nodes, step = Catalogue(game, budget), {0}, 1
    while nodes:
        chances = [catalogue.chances[node] for node in nodes]
        yield Width(len(nodes), *(max(own.num_classes[p] for own in chances) for p in (0, 1)))
        if step == game.length or sum(own.num_outcomes for own in chances) > max_outcomes:
            return
        nodes = {later for node in nodes for later in catalogue.following(node).nodes.tolist()}
        step += 1
