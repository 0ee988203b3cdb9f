"""The `Method`s of runs that stop before their search starts. Any policy achieves their bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.budget import Unbuilt


@dataclass(frozen=True)
class Unstarted:
    name: str
    _bounds: tuple[float, float]
    _policy: CertifiedPolicy
    iterations: int = 0
    is_stalled: bool = True

    @classmethod
    def of_game(cls, name: str, conversion: Conversion) -> "Unstarted":
        (least, most), dynamics = conversion.declared_range(), conversion.dynamics
        if dynamics is not None and dynamics.partitions is not None:
            low, high = dynamics.return_range()
            least, most = max(least, low), min(most, high)
        return cls(name, (least, most), CertifiedPolicy(conversion))

    @classmethod
    def of_unbuilt(cls, name: str, game: Unbuilt, convert: Callable[[], Conversion]) -> "Unstarted":
        return cls(name, (game.least, game.most), _DeferredPolicy(convert))

    def iterate(self) -> None:
        """There is nothing to iterate on."""

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    def policy(self) -> CertifiedPolicy:
        return self._policy


class _DeferredPolicy(CertifiedPolicy):
    """Uniform play in a game that is built when the policy is first used."""

    def __init__(self, convert: Callable[[], Conversion]) -> None:
        self._convert, self.player_ids = convert, [0, 1]
        self._weights = self._probabilities = None

    @cached_property
    def _conversion(self) -> Conversion:  # type: ignore[override]
        return self._convert()

    @property
    def game(self) -> pyspiel.Game:
        return self._conversion.game

    def __reduce__(self) -> tuple[Any, ...]:
        return CertifiedPolicy, (self._conversion,)
