"""OpenSpiel's information-state tensors and observation tensors, one at a time."""

from typing import Literal, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.runtime.errors import InputError, require_choice, shortened

Tensors: TypeAlias = NDArray[np.float32]  # (states, tensor size)
# OpenSpiel's methods are named after these.
TensorKind: TypeAlias = Literal["information_state", "observation"]
_KINDS: tuple[TensorKind, ...] = ("information_state", "observation")


def chosen_kind(game: pyspiel.Game, kind: TensorKind | None) -> TensorKind:
    """The kind that was asked for, or else the first that the game has. Refuses one it lacks."""
    if kind is not None:
        require_choice("tensors", kind, _KINDS)
    offered = [other for other in _KINDS if tensor_size(game, other)]
    if not offered:
        raise _no_tensors(game, "information-state tensors and no observation")
    if kind is not None and kind not in offered:
        raise InputError(
            f"{shortened(str(game))} has no {kind.replace('_', '-')} tensors. "
            f'Pass tensors="{offered[0]}".'
        )
    return kind or offered[0]


def tensor_size(game: pyspiel.Game, kind: TensorKind) -> int:
    """The size of the game's tensors, or 0. The game is asked, since its flags can be wrong."""
    try:
        with quiet_errors():
            size = getattr(game, f"{kind}_tensor_size")()
            return max(size or int(np.prod(getattr(game, f"{kind}_tensor_shape")() or [0])), 0)
    except (RuntimeError, AttributeError, TypeError, ValueError):
        return 0


def tensor_of(state: pyspiel.State, player: int, kind: TensorKind) -> list[float]:
    try:
        return getattr(state, f"{kind}_tensor")(player)
    except (pyspiel.SpielError, NotImplementedError):
        raise _no_tensors(state.get_game(), kind.replace("_", "-")) from None


def _no_tensors(game: pyspiel.Game, kind: str) -> InputError:
    return InputError(
        f"{shortened(str(game))} has no {kind} tensors. Pass a policy that reads its "
        "states in another way, such as a subclass of OpenSpiel's Policy."
    )
