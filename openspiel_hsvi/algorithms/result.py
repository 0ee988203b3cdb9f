"""What every method returns."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal

from openspiel_hsvi.algorithms.saving import policies

StopReason = Literal["converged", "time_limit", "memory_limit", "interrupted", "stalled"]


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The bounds at one moment of a run."""

    lower_bound: float
    upper_bound: float
    iterations: int
    seconds: float

    @property
    def gap(self) -> float:
        return self.upper_bound - self.lower_bound


@dataclass(frozen=True, kw_only=True)
class Result(Progress):
    """A certificate: `lower_bound <= value <= upper_bound`, where the value is player 0's.

    The policy achieves both bounds, so its NashConv is at most `gap`. If `objective` is "cost", the
    bounds are on player 0's expected cost, which it minimises. If `tremble` is above 0, they are
    those of the perturbed game, in which each move is uniformly random with that probability.
    """

    method: str
    epsilon: float
    stop_reason: StopReason
    objective: Literal["reward", "cost"] = "reward"
    tremble: float = 0.0
    factoring: str | None = None  # the name of the one on which the bounds rest
    policy: Any = field(repr=False)  # a `CertifiedPolicy`, or a `ConvexPolicy`
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.gap <= self.epsilon

    def save(self, path: str | os.PathLike) -> None:
        """Writes the policy and its bounds to a JSON file, which `load_policy` reads."""
        policies.save(vars(self), path)
