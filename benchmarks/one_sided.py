"""HSVI on one-sided games and POMDPs, and strategy generation against it.

    python benchmarks/one_sided.py [games generation pomdps rocks limits]

It prints tables of docs/benchmarks.md. Other people's files are read from the folders osposg/,
pomdp/ and pomdpx/ of OPENSPIEL_HSVI_CORPUS. Each row has a process of its own.
Run nothing beside it.
"""

import gc
import math
import os
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from harness import isolated, peak_megabytes, print_header, print_row, run_parts

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.display import lower, upper

GAMES = Path(__file__).parents[1] / "games"
REPEATS = 5
REPEAT_SECONDS = 15  # No further run starts after this.
PATIENCE = 60  # seconds

# SARSOP's bounds and seconds, from single runs on the same kind of machine.
SARSOP = {
    "tiger.pomdp": (19.3711, 19.3721, 0.01),
    "1d.pomdp": (1.26034, 1.26133, 0.01),
    "parr95.95.pomdp": (7.20012, 7.20104, 0.01),
    "shuttle_95.POMDP": (32.8890, 32.8897, 0.01),
    "4x3.POMDP": (1.88988, 1.89085, 0.8),
    "heavenhell.pomdp": (8.64099, 8.64188, 1.5),
    "network.pomdp": (293.185, 295.787, 5),
    "Hallway.pomdp": (0.9819, 1.2160, 20),
    "Hallway2.pomdp": (0.3165, 0.9185, 20),
    "TagAvoid.pomdp": (-6.3190, -1.4689, 20),
}
# SARSOP's bounds after 60 seconds, without its loading.
ROCKS = {
    "RockSample_7_8.pomdpx.gz": (21.1251, 24.5394),
    "RockSample_11_11.pomdpx.gz": (20.9753, 28.0984),
}
ROCK_SECONDS = 60


@dataclass(frozen=True)
class Timing:
    seconds: float
    first: hsvi.Progress  # before any search
    last: hsvi.Progress
    peak_megabytes: float


def find(name: str) -> Path:
    if name.endswith(".yard"):
        return GAMES / name
    if "OPENSPIEL_HSVI_CORPUS" not in os.environ:
        raise SystemExit(f"Set OPENSPIEL_HSVI_CORPUS to the folder that holds {name}.")
    folder = Path(name.lower().removesuffix(".gz")).suffix[1:]
    return Path(os.environ["OPENSPIEL_HSVI_CORPUS"]) / folder / name


def give_up(progress: hsvi.Progress) -> None:
    """Stops a run without telling it of a limit, which would change how portions share the time."""
    if progress.seconds > PATIENCE:
        raise KeyboardInterrupt


def time_solve(path: Path, epsilon: float, limit: float | None, method: str = "hsvi") -> Timing:
    """The median run, from the path to a policy that has answered a query. Seeds differ."""
    for example in ("five.yard", "tiger.pomdp"):  # These load the code.
        hsvi.solve(GAMES / example).policy.decision(0, [])
    runs: list[Timing] = []
    while len(runs) < REPEATS and sum(run.seconds for run in runs) < REPEAT_SECONDS:
        seed = len(runs) if method in ("isg-hsvi", "hisg-hsvi") else None
        start = time.perf_counter()
        result = hsvi.solve(path, method, epsilon, limit, seed=seed, callback=give_up)
        result.policy.decision(0, [])
        seconds = time.perf_counter() - start
        runs.append(Timing(seconds, result.history[0], result.history[-1], peak_megabytes()))
        del result
        gc.collect()  # The last run's memory is not the next one's.
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def interval(progress: hsvi.Progress, digits: int = 6) -> str:
    return f"[{lower(progress.lower_bound, digits)}, {upper(progress.upper_bound, digits)}]"


def games(unit: float) -> None:
    print_header("game", "gap", "seconds", "units", "start-up", "memory", "first bounds", "bounds")
    cases = {
        "peg03.osposg": (1, 0.01),
        "peg04.osposg": (1,),
        "peg05.osposg": (1,),
        "grid12.yard": (5, 1),
        "rings18.yard": (1,),
        "rings24.yard": (6, 0.1),
    }
    for name, epsilons in cases.items():
        for epsilon in epsilons:
            run = isolated(time_solve, find(name), epsilon, None)
            times = f"{run.seconds:.2f}", f"{run.seconds / unit:.2f}", f"{run.first.seconds:.2f} s"
            bounds = interval(run.first, 4), interval(run.last)
            print_row(name, f"{epsilon:g}", *times, f"{run.peak_megabytes:,.0f} MB", *bounds)


def generation(unit: float) -> None:
    methods = "hsvi", "isg-hsvi", "hisg-hsvi", "br-isg-hsvi"
    print_header("game", "gap", *(f"`{method}`" for method in methods))
    for name, epsilon in (("peg04.osposg", 1), ("grid12.yard", 3), ("rings24.yard", 1)):
        runs = [isolated(time_solve, find(name), epsilon, None, method) for method in methods]
        cells = (
            f"{run.seconds:.2f} s"
            if run.last.gap <= epsilon
            else f"gap {run.last.gap:.0f} at {PATIENCE} s"
            for run in runs
        )
        print_row(name, f"{epsilon:g}", *cells)


def pomdps(unit: float) -> None:
    print_header("file", "seconds", "units", "bounds", "gap", "SARSOP's seconds", "SARSOP's gap")
    for name, (least, most, seconds) in SARSOP.items():
        run = isolated(time_solve, find(name), 1e-3, seconds if most - least > 0.01 else None)
        if run.last.upper_bound < least or most < run.last.lower_bound:
            raise SystemExit(f"{name}: {interval(run.last)} does not overlap SARSOP's bounds")
        ours = f"{run.seconds:.3f}", f"{run.seconds / unit:.2f}", interval(run.last)
        print_row(name, *ours, f"{run.last.gap:.3g}", f"{seconds:g}", f"{most - least:.3g}")


def time_rocks(path: Path) -> tuple[tuple[hsvi.Progress, ...], float]:
    """The limit counts the loading too."""
    return hsvi.solve(path, time_limit=ROCK_SECONDS).history, peak_megabytes()


def rocks(unit: float) -> None:
    columns = "start-up", "to SARSOP's gap", "units", f"bounds at {ROCK_SECONDS} s", "gap", "memory"
    print_header("file", *columns, "SARSOP's gap")
    for name, (least, most) in ROCKS.items():
        history, megabytes = isolated(time_rocks, find(name))
        first, last = history[0], history[-1]
        if last.upper_bound < least or most < last.lower_bound:
            raise SystemExit(f"{name}: {interval(last)} does not overlap SARSOP's bounds")
        level = next((own.seconds for own in history if own.gap <= most - least), math.inf)
        times = f"{first.seconds:.1f} s", f"{level:.1f} s", f"{level / unit:.1f}"
        ours = interval(last), f"{last.gap:.3g}", f"{megabytes:,.0f} MB"
        print_row(name.partition(".")[0], *times, *ours, f"{most - least:.3g}")


def limits(unit: float) -> None:
    print_header("game", "limit", "stopped at", "bounds")
    for limit in (0.3, 1.0, 2.0, 5.0):
        run = isolated(time_solve, find("rings24.yard"), 1e-3, limit)
        print_row(
            "rings24.yard", f"{limit:g} s", f"{run.last.seconds:.2f} s", interval(run.last, 4)
        )


def main() -> None:
    tables = {table.__name__: table for table in (games, generation, pomdps, rocks, limits)}
    run_parts(tables, __doc__)


if __name__ == "__main__":
    main()
