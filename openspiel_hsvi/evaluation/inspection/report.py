"""A game's sizes and forecast within a time. What cannot be counted by then is estimated."""

import contextlib
import math
import time
from dataclasses import dataclass

from openspiel_hsvi.adapters.hooks import vast_deal_of
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.size import estimates_by_depth
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.evaluation.inspection import sizes
from openspiel_hsvi.evaluation.inspection.forecast import Forecast, forecast, of_unloaded
from openspiel_hsvi.problems.choice import Purpose, with_factoring
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.runtime import defaults, one_time
from openspiel_hsvi.runtime.budget import VAST, Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import TooLarge, shortened

# The shares of the time that is left which the estimate of the histories, and the forecast, get.
_SAMPLING_SHARE, _FORECAST_SHARE = 0.2, 0.6
_WIDTHS = 16, 256


@dataclass(frozen=True)
class Estimate:
    histories: float
    is_least: bool  # whether the sampling stopped above the deepest histories


@dataclass(frozen=True)
class Report:
    sizes: sizes.Sizes
    estimate: Estimate | None  # if the histories of a tree were not counted
    auto: Forecast


def inspect(job: Job, memory_limit: float, seconds: float = math.inf) -> Report:
    """The sizes of the job's game, and what its method, `auto`, would run.

    Without a limit on the seconds all is counted, and a game too large for that is refused.
    Compiling counts towards the seconds, since the user waits for it.
    """
    end, budget = time.monotonic() + seconds, Budget(memory_limit)
    spec, first_bytes = job.spec, one_time.charged_bytes()

    def share(part: float) -> contextlib.AbstractContextManager[None]:
        return budget.within(part * (end - time.monotonic()))

    with budget.running():
        try:
            with share(1.0):
                plain = load_problem(spec, budget if seconds < math.inf else None)
        except OutOfBudget:
            auto = of_unloaded(one_time.charged_bytes() - first_bytes)
            return Report(sizes.Uncounted(game=shortened(str(spec.game))), None, auto)
        problem = with_factoring(plain := plain.playable(), spec.factoring, Purpose.ITERATE)
        with budget.within(1.0), share(_SAMPLING_SHARE):
            estimate = _estimate(plain, budget)
        with share(_FORECAST_SHARE):
            auto = forecast(problem, job, budget)

    histories = estimate.histories if estimate else math.inf
    options = sizes.Options(job.moves_per_stage, spec.factoring == "auto", histories)
    with (budget := Budget(memory_limit)).running(), share(1.0):
        try:
            with budget.refusing(plain.name):
                found = sizes.count(plain if options.may_factor else problem, options, budget)
        except TooLarge:
            if seconds == math.inf or spec.max_histories < defaults.MAX_HISTORIES:
                raise
            found = sizes.Uncounted(game=plain.name)
        except OutOfBudget:
            found = sizes.Uncounted(game=plain.name)
    return Report(found, None if getattr(found, "histories", None) else estimate, auto)


def _estimate(problem: GameProblem, budget: Budget) -> Estimate | None:
    """The number of histories, from the widest sample that ends in time."""
    if not isinstance(problem, TreeProblem) or vast_deal_of(problem.game):
        return None
    found, total = None, 1.0
    with contextlib.suppress(OutOfBudget), refusing_failures(problem.name):
        for width in _WIDTHS:
            for total in estimates_by_depth(problem.game, width, budget):
                if total > VAST:
                    return Estimate(VAST, is_least=True)
            found = Estimate(total, is_least=False)
    return found or (Estimate(total, is_least=True) if total > 1 else None)
