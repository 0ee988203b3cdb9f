"""The `Method`s of runs that stop before their search starts. Any policy achieves their bounds."""

from collections.abc import Callable
from dataclasses import dataclass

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
        return cls(name, (game.least, game.most), CertifiedPolicy(opened))

    def iterate(self) -> None:
        """There is nothing to iterate on."""

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    def policy(self) -> CertifiedPolicy:
        return self._policy
