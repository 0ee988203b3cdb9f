"""What the methods on the sequence form share: bounds from exact best responses."""

from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.arrays import Floats


class SequenceMethod:
    """Keeps each player's best strategy among those that it is offered, from uniform play on."""

    def __init__(self, game: Sequences, tremble: float = 0.0) -> None:
        self._game, self._tremble = game, tremble
        self._best = self._rated([np.zeros(own.num_sequences) for own in game.form.treeplexes])

    def bounds(self) -> tuple[float, float]:
        return self._best[0][0], self._best[1][0]

    def policy(self) -> CertifiedPolicy:
        return self._game.policy(self.strategies())

    def strategies(self) -> list[Floats]:
        return [weights for _, weights in self._best]

    @property
    def _is_exact(self) -> bool:
        """Whether the gap is down to the allowance for rounding."""
        lower, upper = self.bounds()
        return upper - lower <= 4 * self._game.margin

    def _offer(self, strategies: Sequence[Floats]) -> None:
        first, second = zip(self._best, self._rated(strategies), strict=True)
        self._best = [max(first, key=lambda own: own[0]), min(second, key=lambda own: own[0])]

    def _rated(self, strategies: Sequence[Floats]) -> list[tuple[float, Floats]]:
        return [(self._guarantee(player, own), own) for player, own in enumerate(strategies)]

    def _guarantee(self, player: int, weights: Floats) -> float:
        return self._game.guarantee(player, weights, self._tremble)
