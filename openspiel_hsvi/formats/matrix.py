"""A game in strategic form, as files and arrays give it."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol

import numpy as np

from openspiel_hsvi.models.limits import require_reward_size, require_set_size
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_CELLS = 10_000_000
_FEW_CELLS = 200_000  # So many are read under any limit.

_EXAMPLE = "Give rows of the row player's payoffs, as in [[3, -1], [-1, 1]]."


class SupportsArray(Protocol):
    """What NumPy can take as an array, such as a frame of pandas or a tensor."""

    def __array__(self) -> np.ndarray: ...


@dataclass(frozen=True)
class Matrix:
    payoffs: tuple[Floats, ...]  # each player's, with an axis for each player: (rows, columns, ...)
    names: tuple[Sequence[str], ...] = ((), ())  # of each player's strategies, if any
    title: str = ""

    def strategies(self, player: int) -> list[str]:
        """A different name for each strategy."""
        names = list(self.names[player])
        if not any(names):
            return list(map(str, range(self.payoffs[0].shape[player])))
        if all(names) and len(set(names)) == len(names):
            return names
        return [f"{number} {name}".strip() for number, name in enumerate(names)]


def require_cells(*counts: int) -> None:
    require_set_size(max(counts), "strategies of one player")
    if math.prod(counts) > MAX_CELLS:
        shape = " x ".join(f"{count:,}" for count in counts)
        raise InputError(
            f"{shape} strategies are more than the limit of {MAX_CELLS:,} "
            f"{'pairs' if len(counts) == 2 else 'profiles'}. Use a smaller game."
        )


def zero_sum(payoffs: Floats, names: tuple[Sequence[str], Sequence[str]] = ((), ())) -> Matrix:
    require_reward_size(float(np.abs(payoffs).max()))
    return Matrix((payoffs + 0.0, 0.0 - payoffs), names)


def is_matrix(given: object) -> bool:
    """Whether a game argument is a list or an array, and so meant as a payoff matrix."""
    return isinstance(given, list | tuple) or _has_array(given)


def payoffs_of(given: SupportsArray | Sequence[Any], budget: Budget) -> Floats:
    """The entries of an array or of nested lists, after the checks. Floats are not copied."""
    rows = _as_array(given)
    if not isinstance(rows, np.ndarray):
        _require_rectangle(rows := list(map(_as_array, rows)))
    elif rows.ndim != 2 or rows.size == 0:
        raise InputError(f"a payoff matrix cannot have the shape {rows.shape}. {_EXAMPLE}")
    else:
        require_cells(*rows.shape)
    if isinstance(rows, np.ndarray) and rows.dtype.kind in "biuf":
        payoffs = np.ma.filled(np.ma.asarray(rows, np.float64), np.nan).view(np.ndarray)
    else:
        payoffs = np.empty((len(rows), len(rows[0])))
        for number, row in enumerate(rows):
            if number * len(row) > _FEW_CELLS:
                budget.check()
            payoffs[number] = _payoffs(row.tolist() if isinstance(row, np.ndarray) else row, number)
    least, most = float(payoffs.min()), float(payoffs.max())
    if not (math.isfinite(least) and math.isfinite(most)):
        row, column = np.unravel_index(np.isfinite(payoffs).argmin(), payoffs.shape)
        raise InputError(
            f"entry [{row}][{column}] of the payoff matrix is not finite. Give it a finite payoff."
        )
    require_reward_size(max(-least, most))
    return payoffs


def _has_array(given: object) -> bool:
    names = "__array__", "__array_interface__"
    return not isinstance(given, np.generic | type) and any(hasattr(given, name) for name in names)


def _as_array(given: Any) -> Any:
    """What NumPy makes of an object that offers an array. Anything else stays as it is."""
    if isinstance(given, np.matrix):
        return np.asarray(given)
    if isinstance(given, np.ndarray) or not _has_array(given):
        return given
    try:
        return np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"NumPy cannot take the {type(given).__name__} as a payoff matrix: "
            f"{shortened(str(error)).rstrip('.')}. Convert it to an array."
        ) from None


def _require_rectangle(rows: Sequence[Any]) -> None:
    require_cells(len(rows), 1)
    for number, row in enumerate(rows):
        if not (isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)):
            raise InputError(
                f"row {number} of the payoff matrix is no list of numbers, but of type "
                f"{type(row).__name__}. {_EXAMPLE}"
            )
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {number} of the payoff matrix has the length {len(row)}, and row 0 has "
                f"{len(rows[0])}. Give every row a payoff for each column."
            )
    if not (len(rows) and len(rows[0])):
        raise InputError(f"the payoff matrix is empty. {_EXAMPLE}")
    require_cells(len(rows), len(rows[0]))


def _payoffs(row: Sequence[Any], number: int) -> Floats:
    # NumPy would take text for a number, and None for NaN.
    for kind in set(map(type, row)):
        if not issubclass(kind, numbers.Real | Decimal | np.bool_):
            column = list(map(type, row)).index(kind)
            raise InputError(
                f"entry [{number}][{column}] of the payoff matrix is no real number, but of type "
                f"{shortened(kind.__name__)}. {_EXAMPLE}"
            )
    try:
        return np.array(row, np.float64)
    except (OverflowError, ValueError):
        raise InputError(
            f"row {number} of the payoff matrix has too large a number. Scale the payoffs down."
        ) from None
