"""OpenSpiel's information-state tensors, one at a time."""

from typing import TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.runtime.errors import InputError, shortened

Tensors: TypeAlias = NDArray[np.float32]  # (states, tensor size)


def tensor_size(game: pyspiel.Game) -> int:
    """The size of the game's tensors, found by asking, since its flags can be wrong.

    Raises `InputError` if it has none.
    """
    try:
        with quiet_errors():
            size = game.information_state_tensor_size()
            size = size or int(np.prod(game.information_state_tensor_shape() or [0]))
    except (RuntimeError, AttributeError, TypeError, ValueError):
        size = 0
    if size <= 0:
        raise no_tensors(game)
    return size


def tensor_of(state: pyspiel.State, player: int) -> list[float]:
    try:
        return state.information_state_tensor(player)
    except (pyspiel.SpielError, NotImplementedError):
        raise no_tensors(state.get_game()) from None


def no_tensors(game: pyspiel.Game) -> InputError:
    return InputError(
        f"{shortened(str(game))} has no information-state tensors. Pass a policy that reads its "
        "states in another way, such as a subclass of OpenSpiel's Policy."
    )
