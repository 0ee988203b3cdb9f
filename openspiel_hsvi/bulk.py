"""Array operations on millions of entries, which cannot look at the budget once they have begun."""

from openspiel_hsvi.budget import Budget, OutOfTime

# Sorting and gathering get through no more than this on a fast machine.
_BYTES_PER_SECOND = 1e9
_SECONDS_OF_GRACE = 0.3


def afford(budget: Budget, num_bytes: float) -> None:
    """Raises `OutOfBudget` unless there is room, and time, to work through so many new bytes.

    Work that would end after the time limit is lost anyway, so it is not begun.
    """
    budget.reserve(num_bytes)
    overrun = num_bytes / _BYTES_PER_SECOND - _SECONDS_OF_GRACE
    if overrun > 0 and overrun > budget.remaining:
        raise OutOfTime
