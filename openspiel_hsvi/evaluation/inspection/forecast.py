"""What `auto` would run, without running it."""

from dataclasses import dataclass

from openspiel_hsvi.algorithms.auto.choice import choose
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory
from openspiel_hsvi.runtime.errors import TooLarge

# Python with OpenSpiel, NumPy and the compiled code.
_BASE_GIGABYTES = 0.2


@dataclass(frozen=True, kw_only=True)
class Forecast:
    method: str | None  # that starts, or None if the game would be refused
    reason: str  # for the method, or else the refusal
    others: tuple[str, ...] = ()  # that get a share of the time, and take over if they gain faster
    gigabytes: float | None = None  # an estimate of the process's size
    may_grow: bool = False  # whether that is only its size at first
    is_guess: bool = False  # whether the facts that decide took too long to find


def forecast(problem: Problem, job: Job, budget: Budget) -> Forecast:
    """What `job`, a run of `auto`, would start on the problem that it has opened."""
    try:
        choice = choose(problem, job, budget)
    except (TooLarge, OutOfMemory) as refusal:
        return Forecast(method=None, reason=str(refusal))
    method, *others = (entrant.name for entrant in choice.entrants)
    return Forecast(
        method=method,
        reason=choice.reason,
        others=tuple(others),
        gigabytes=float(f"{_BASE_GIGABYTES + choice.num_bytes / 1e9:.2g}"),
        may_grow=method == "hsvi" or choice.is_guess,
        is_guess=choice.is_guess,
    )


def of_unloaded(needed_bytes: float) -> Forecast:
    """The forecast for a model whose tables take too long to build."""
    return Forecast(
        method="hsvi",
        reason="a model that takes so long to load has too many histories for any other method",
        gigabytes=float(f"{_BASE_GIGABYTES + needed_bytes / 1e9:.2g}"),
        may_grow=True,
        is_guess=True,
    )
