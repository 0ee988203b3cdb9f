"""The `Method`s of runs that stop before their search starts. Any policy achieves their bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyspiel
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.budget import Unbuilt


@dataclass(frozen=True)
class Unstarted:
    name: str
    _bounds: tuple[float, float]
    _policy: CertifiedPolicy
    iterations: int = 0
    is_stalled: bool = True

    @classmethod
    def of(cls, name: str, problem: Problem, stop: BaseException) -> "Unstarted":
        """Raises `stop` again for a problem that has no bounds without a search."""
        if (bounds := problem.trivial_bounds()) is None:
            raise stop
        return cls(name, bounds, CertifiedPolicy(problem.playable()))

    @classmethod
    def of_unbuilt(cls, name: str, game: Unbuilt, opened: Callable[[], GameProblem]) -> "Unstarted":
        return cls(name, (game.least, game.most), _DeferredPolicy(opened))

    def iterate(self) -> None:
        """There is nothing to iterate on."""

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    def policy(self) -> CertifiedPolicy:
        return self._policy


class _DeferredPolicy(CertifiedPolicy):
    """Uniform play in a game that is built when the policy is first used."""

    def __init__(self, opened: Callable[[], GameProblem]) -> None:
        policy_lib.Policy.__init__(self, None, [0, 1])
        self._opened, self._weights, self._probabilities = opened, None, None

    @cached_property
    def _problem(self) -> GameProblem:  # type: ignore[override]
        return self._opened()

    @property
    def game(self) -> pyspiel.Game:
        return self._problem.game

    @game.setter
    def game(self, _: None) -> None:
        """OpenSpiel's constructor sets it, but the game is not built yet."""

    def __reduce__(self) -> tuple[Any, ...]:
        return CertifiedPolicy, (self._problem,)
