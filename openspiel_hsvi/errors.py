"""The errors that the package raises on purpose."""

import math
import numbers
from collections.abc import Sequence


class InputError(ValueError):
    """The input is refused. The message names the cause and the way out."""


def require_positive(name: str, value: object, way_out: str) -> None:
    """Refuses `value` unless it is a number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or math.isnan(value) or value <= 0:  # type: ignore[arg-type, operator]
        raise InputError(f"{name} must be a positive number, not {value!r}. {way_out}")


def require_count(name: str, value: object, way_out: str) -> None:
    """Refuses `value` unless it is a whole number above zero."""
    require_positive(name, value, way_out)
    if value % 1 != 0:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number, not {value!r}. {way_out}")


def require_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if isinstance(value, bool) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Choose from {', '.join(map(str, choices))}.")
