"""HSVI on the benchmarks of Delage et al.: against the published algorithm, and at long horizons.

    python benchmarks/posgs.py [published exact long beyond far]

It prints tables of docs/benchmarks.md. Each row has a process of its own, one after the
other. Run nothing beside it.
"""

import statistics
import time
from dataclasses import dataclass

from harness import isolated, peak_megabytes, print_header, print_row, run_parts

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.display import lower, upper

EPSILON = 1e-3
REPEATS = 5
ROUNDS = 21  # of the two methods, after one that loads the code
REPEAT_SECONDS = 20  # No further run starts after this.


@dataclass(frozen=True)
class Timing:
    seconds: float
    bounds: str
    gap: float
    stop_reason: str
    peak_megabytes: float


def run_once(
    name: str, horizon: int, method: str, limit: float | None = None
) -> tuple[float, hsvi.Result]:
    """The time from the game string to a policy that has answered a query."""
    start = time.perf_counter()
    result = hsvi.solve(f"hsvi_{name}(horizon={horizon})", method, EPSILON, limit)
    result.policy.decision(0, [])
    seconds = time.perf_counter() - start
    if limit is None and not result.converged:
        raise SystemExit(f"{name}: {method} stopped at a gap of {result.gap}")
    return seconds, result


def time_both(name: str) -> list[float]:
    """The methods take turns, so that a change in the machine's speed hits them alike."""
    rounds = [[run_once(name, 4, m)[0] for m in ("hsvi", "omg-hsvi")] for _ in range(1 + ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def time_solve(name: str, horizon: int, limit: float | None = None) -> Timing:
    run_once("recycling", 3, "hsvi")  # Loads the code.
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        result = None  # The last run's memory is not this one's.
        seconds, result = run_once(name, horizon, "hsvi", limit)
        times.append(seconds)
    bounds = f"[{lower(result.lower_bound, 6)}, {upper(result.upper_bound, 6)}]"
    return Timing(
        statistics.median(times), bounds, result.gap, result.stop_reason, peak_megabytes()
    )


def published(unit: float) -> None:
    print_header("game, H=4", "`hsvi`", "`omg-hsvi`", "ratio")
    for name in ("adversarial_tiger", "mabc", "recycling"):
        ours, theirs = isolated(time_both, name)
        print_row(name, f"{ours:.4f} s", f"{theirs:.3f} s", f"{theirs / ours:.1f}")


def exact(unit: float) -> None:
    print_times(unit, [("adversarial_tiger", 5), ("mabc", 5), ("competitive_tiger", 4)])


def long(unit: float) -> None:
    names = ("recycling", "matching_pennies")
    print_times(unit, [(name, horizon) for name in names for horizon in (50, 100, 200, 400)])


def print_times(unit: float, cases: list[tuple[str, int]]) -> None:
    print_header("game", "H", "seconds", "units", "memory", "bounds")
    for name, horizon in cases:
        run = isolated(time_solve, name, horizon)
        times = f"{run.seconds:.2f}", f"{run.seconds / unit:.2f}"
        print_row(name, str(horizon), *times, f"{run.peak_megabytes:,.0f} MB", run.bounds)


def beyond(unit: float) -> None:
    print_gaps([(7, 100 * unit, "100 units"), (10, 60.0, "60 s")])


def far(unit: float) -> None:
    print_gaps([(100, 60.0, "60 s")])


def print_gaps(cases: list[tuple[int, float, str]]) -> None:
    print_header("game", "H", "limit", "stopped", "memory", "bounds", "gap")
    for horizon, limit, label in cases:
        for name in ("adversarial_tiger", "mabc"):
            run = isolated(time_solve, name, horizon, limit)
            stop = f"{run.seconds:.1f} s, {run.stop_reason}"
            memory = f"{run.peak_megabytes:,.0f} MB"
            print_row(name, str(horizon), label, stop, memory, run.bounds, f"{run.gap:.4f}")


def main() -> None:
    tables = {table.__name__: table for table in (published, exact, long, beyond, far)}
    run_parts(tables, __doc__)


if __name__ == "__main__":
    main()
