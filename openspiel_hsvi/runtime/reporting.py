"""Bounds as users read them: in their model's own sign, and rounded outwards."""

import decimal


def flipped(lower: float, upper: float, is_cost: bool) -> tuple[float, float]:
    """Bounds on the reward as bounds on the cost, or the other way round, if `is_cost`.

    Solvers maximise player 0's reward, but a user's model may state its cost.
    """
    return (0.0 - upper, 0.0 - lower) if is_cost else (lower, upper)


def rounded(number: float | str, digits: int, rounding: str) -> str:
    """The number as text of so many significant digits, by a `decimal` rounding mode."""
    return f"{float(decimal.Context(digits, rounding).create_decimal(number)):.{digits}g}"
