"""The Tiger POMDP (Kaelbling, Littman and Cassandra, 1998)."""

import numpy as np

from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.models.pomdp import POMDP


def tiger(discount: float = 0.95) -> POMDP:
    """A tiger is behind one of two doors. Opening either starts the problem afresh."""
    afresh, heard = np.full((2, 2), 0.5), [[0.85, 0.15], [0.15, 0.85]]
    return POMDP(
        transitions=np.stack([np.eye(2), afresh, afresh], axis=1),
        observations=[heard, afresh, afresh],
        rewards=[[-1, -100, 10], [-1, 10, -100]],
        discount=discount,
        state_names=["tiger-left", "tiger-right"],
        action_names=["listen", "open-left", "open-right"],
        observation_names=["hear-left", "hear-right"],
    )


HOOKS = {
    "hsvi_tiger": Hooks(
        model=lambda parameters, _: tiger(parameters["discount"]), stand_in="hsvi_tiger(horizon=3)"
    )
}
