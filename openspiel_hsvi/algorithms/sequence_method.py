"""The base class of the methods on the sequence form, whose bounds are exact best responses."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.policies.certified import CertifiedPolicy


class Rated(Protocol):
    """An order of weights in which strategies are certified. `Sequences` describes the members."""

    @property
    def margin(self) -> float: ...

    def size(self, player: int) -> tuple[int, int]: ...

    def guarantee(self, player: int, weights: NDArray, tremble: float = 0.0) -> float: ...

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy: ...


class SequenceMethod:
    """Keeps each player's best strategy among those that it is offered, from uniform play on."""

    def __init__(self, game: Rated, tremble: float = 0.0) -> None:
        self.game, self._tremble = game, tremble
        self._start_from_uniform()

    def _start_from_uniform(self) -> None:
        uniform = [np.zeros(self.game.size(player)[1], np.float32) for player in (0, 1)]
        self._best = [(self._guarantee(p, uniform[p]), uniform[p]) for p in (0, 1)]

    def bounds(self) -> tuple[float, float]:
        return self._best[0][0], self._best[1][0]

    def policy(self) -> CertifiedPolicy:
        return self.game.policy(self.strategies())

    def strategies(self) -> list[NDArray]:
        return [weights for _, weights in self._best]

    @property
    def _is_exact(self) -> bool:
        """Whether the gap is down to the allowance for rounding."""
        lower, upper = self.bounds()
        return upper - lower <= 4 * self.game.margin

    def iterates(self) -> list[Sequence[NDArray]] | None:
        """Both players' weights in the average, and then in the last iterate, if it has those."""
        return None

    def exploitabilities(self) -> tuple[float, float] | None:
        """As `anytime.exploitabilities` describes them."""
        if (iterates := self.iterates()) is None:
            return None
        average, last = ((self._guarantee(1, y) - self._guarantee(0, x)) / 2 for x, y in iterates)
        return average, last

    def _offer(self, strategies: Iterable[NDArray]) -> float:
        """Keeps each strategy if it is its player's best, and returns the gap of the two."""
        offered = iter(strategies)  # One that is not kept is gone before the next is made.
        lower, upper = (self._rated(player, next(offered)) for player in (0, 1))
        return upper - lower

    def _rated(self, player: int, weights: NDArray) -> float:
        """The strategy's bound. It is kept if that is the player's best."""
        bound, best = self._guarantee(player, weights), self._best[player][0]
        if bound < best if player else bound > best:
            self._best[player] = bound, weights
        return bound

    def _guarantee(self, player: int, weights: NDArray) -> float:
        return self.game.guarantee(player, weights, self._tremble)
