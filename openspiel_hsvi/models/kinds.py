"""The union of the model classes, and the functions that take any of them."""

import copy
from typing import TypeAlias, TypeVar

from scipy import sparse

from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.momdp import MOMDP
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG, outcomes

# The models that are arrays, and that files hold.
ArrayModel: TypeAlias = POSG | OneSidedPOSG | POMDP
Model: TypeAlias = ArrayModel | FOG

_Kind = TypeVar("_Kind", bound=ArrayModel)


def is_cost(model: object) -> bool:
    return isinstance(model, POSG | POMDP) and model.values == "cost"


def kind_name(model: Model) -> str:
    if isinstance(model, OneSidedPOSG):
        return "one-sided POSG"
    return next(kind.__name__ for kind in (POSG, POMDP, FOG) if isinstance(model, kind))


def one_sided_of(model: POMDP) -> OneSidedPOSG:
    """The game in which player 1 has one action. Costs become negative rewards."""
    game = model.as_posg()
    (states, actions, idle, later, seen, _), chances = outcomes(game)
    shape = *game.rewards.shape, model.num_observations, model.num_states
    return OneSidedPOSG(
        sparse.coo_array((chances, (states, actions, idle, seen, later)), shape),
        -game.rewards if is_cost(model) else game.rewards,
        model.start,
        model.discount,
        partitions=model.partitions if isinstance(model, MOMDP) else None,
        state_names=model.state_names,
        action_names=game.action_names,
        observation_names=model.observation_names,
    )


def discounted(model: _Kind, discount: float | None) -> _Kind:
    """The model, or a copy with another discount if one is given."""
    if discount is not None:
        model = copy.copy(model)
        model.discount = float(discount)
    return model
