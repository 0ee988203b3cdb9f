"""Array operations on millions of entries, which cannot look at the budget once they have begun."""

from openspiel_hsvi.budget import Budget, OutOfTime

# Sorting and gathering get through no more than this on a fast machine.
_BYTES_PER_SECOND = 1e9
_SECONDS_PER_SORTED_ENTRY = 8e-8
_SECONDS_OF_GRACE = 0.3


def afford(
    budget: Budget, num_bytes: float, size: str = "", later_bytes: float | None = None
) -> None:
    """Raises `OutOfBudget` unless there is room, and time, to work through so many new bytes."""
    budget.reserve(num_bytes, size, later_bytes)
    require_seconds(budget, num_bytes / _BYTES_PER_SECOND)


def afford_sorting(budget: Budget, num_entries: int) -> None:
    """For a sort whose memory has been afforded."""
    budget.check()
    require_seconds(budget, _SECONDS_PER_SORTED_ENTRY * num_entries)


def require_seconds(budget: Budget, seconds: float) -> None:
    """Work that would end after the time limit is lost anyway, so it is not begun."""
    if seconds > _SECONDS_OF_GRACE and seconds - _SECONDS_OF_GRACE > budget.remaining:
        raise OutOfTime
