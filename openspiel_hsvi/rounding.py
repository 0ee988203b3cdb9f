"""Bounds as text."""

import decimal


def rounded(number: float | str, digits: int, rounding: str) -> str:
    """To so many significant digits, in the direction of a `decimal` rounding mode."""
    return f"{float(decimal.Context(digits, rounding).create_decimal(number)):.{digits}g}"
