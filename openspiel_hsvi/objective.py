"""Solvers maximise player 0's reward. A user's model may state its cost instead."""


def flipped(lower: float, upper: float, is_cost: bool) -> tuple[float, float]:
    """Bounds on the reward as bounds on the cost, or the other way round, if `is_cost`."""
    return (0.0 - upper, 0.0 - lower) if is_cost else (lower, upper)
