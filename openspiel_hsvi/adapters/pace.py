"""Consulting the budget from loops over a game's moves, which take microseconds or seconds."""

from openspiel_hsvi.budget import Budget

_MAX_STRIDE = 256
_SECONDS_PER_CHECK = 0.01


class Pace:
    """Checks a budget every so many steps, and more often when the steps are slow."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._last = budget, budget.elapsed
        self._stride = self._left = 1

    def step(self) -> None:
        self._left -= 1
        if self._left <= 0:
            self._left = self.check()

    def check(self) -> int:
        """Checks now, for a loop that counts for itself. Returns the steps until the next check."""
        self._budget.check()
        before, self._last = self._last, self._budget.elapsed
        is_quick = self._last - before < _SECONDS_PER_CHECK
        self._stride = min(2 * self._stride, _MAX_STRIDE) if is_quick else 1 + self._stride // 8
        return self._stride
