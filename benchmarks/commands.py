"""What whole commands cost, beyond the solving: starting up, and `compare`'s processes.

    python benchmarks/commands.py

It prints a table of docs/benchmarks.md. Run nothing beside it.
"""

import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import print_header, print_machine, print_row

REPEATS = 7
GAMES = Path(__file__).parents[1] / "games"


def seconds(*arguments: str, **environment: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def median(*arguments: str) -> str:
    return f"{statistics.median(seconds(*arguments) for _ in range(REPEATS)):.2f} s"


def first_time(*arguments: str) -> str:
    """The command's time when nothing has been compiled."""
    with tempfile.TemporaryDirectory() as cache:
        return f"{seconds(*arguments, NUMBA_CACHE_DIR=cache):.1f} s"


def overhead() -> str:
    """The command's time that no run is charged, with its start, measuring and plots."""
    with tempfile.TemporaryDirectory() as folder:
        games = "hsvi_mabc", "hsvi_adversarial_tiger", "--horizons", "2,3"
        methods = "--methods", "hsvi,omg-hsvi,cfr+,openspiel-cfr+,openspiel-lp"
        total = seconds("-m", "openspiel_hsvi", "compare", *games, *methods, "--output", folder)
        with Path(folder, "results.csv").open() as file:
            charged = [float(row["seconds"]) for row in csv.DictReader(file)]
    return f"{(total - sum(charged)) / len(charged):.2f} s for each of {len(charged)} runs"


def main() -> None:
    print_machine()
    ours = "-m", "openspiel_hsvi"
    print_header("command", "time")
    print_row('`python -c "import pyspiel, numba"`', median("-c", "import pyspiel, numba"))
    print_row("`openspiel-hsvi --help`", median(*ours, "--help"))
    print_row("`openspiel-hsvi solve kuhn_poker`", median(*ours, "solve", "kuhn_poker"))
    print_row("the same for the first time", first_time(*ours, "solve", "kuhn_poker"))
    for game in ("tiger.pomdp", "five.yard"):
        first = first_time(*ours, "solve", str(GAMES / game), "--time-limit", "20")
        print_row(f"`openspiel-hsvi solve games/{game}` for the first time", first)
    print_row("`openspiel-hsvi compile`", first_time(*ours, "compile"))
    overhead()  # It may have code to compile.
    print_row("`openspiel-hsvi compare`, beyond the solvers' time", overhead())


if __name__ == "__main__":
    main()
