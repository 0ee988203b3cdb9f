"""The base class of the methods on the sequence form, whose bounds are exact best responses."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import Sequences


class SequenceMethod:
    """Keeps each player's best strategy among those that it is offered, from uniform play on."""

    def __init__(self, game: Sequences, tremble: float = 0.0) -> None:
        self.game, self._tremble = game, tremble
        self._start_from_uniform()

    def _start_from_uniform(self) -> None:
        sizes = [treeplex.num_sequences for treeplex in self.game.form.treeplexes]
        uniform = [np.zeros(size, np.float32) for size in sizes]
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

    def _offer(self, strategies: Iterable[NDArray]) -> None:
        """Rates a strategy of each player, and keeps it if it is that player's best so far."""
        for player, weights in enumerate(strategies):
            bound, best = self._guarantee(player, weights), self._best[player][0]
            if bound < best if player else bound > best:
                self._best[player] = bound, weights

    def _guarantee(self, player: int, weights: NDArray) -> float:
        return self.game.guarantee(player, weights, self._tremble)
