"""How well time and memory limits hold, in every method and on games that are far too large.

    python benchmarks/limits.py [--only TEXT ...] [--seconds S] [--gigabytes G]

Each case runs in a process of its own, after a small game has compiled its kernels. The budget's
clock is the CPU time of the process, so other work on the machine counts little. Besides the
overruns, it shows the longest stretch without a look at the budget, which is the overrun of the
worst possible limit, and the place where that stretch began.
"""

import argparse
import resource
import sys
import tempfile
import threading
import time
import types
from pathlib import Path

import numpy as np
import psutil
import pyspiel
from harness import isolated, print_header, print_machine, print_row

import openspiel_hsvi as hsvi
from openspiel_hsvi.runtime import budget

GAMES = Path(__file__).parents[1] / "games"
FOLDER = tempfile.TemporaryDirectory()


def matrix(size: int) -> hsvi.POSG:
    payoffs = np.random.default_rng(0).normal(size=(1, size, size))
    return hsvi.POSG(np.ones((1, size, size, 1)), np.ones((size, size, 1, 1, 1)), payoffs, [1])


def dense(size: int) -> hsvi.POSG:
    """Nothing merges: so many states, and five actions and five observations each."""
    generator = np.random.default_rng(0)
    moves = generator.dirichlet(np.ones(size), (size, 5, 5))
    seen = generator.dirichlet(np.ones(25), (5, 5, size)).reshape(5, 5, size, 5, 5)
    return hsvi.POSG(moves, seen, generator.normal(size=(size, 5, 5)), np.eye(size)[0])


def array(size: int) -> np.ndarray:
    return np.random.default_rng(0).random((size, size))


def written(name: str, text: str) -> Path:
    """A file in a folder that is deleted at the end."""
    (path := Path(FOLDER.name) / name).write_text(text)
    return path


def sheet(size: int) -> Path:
    return written("matrix.csv", "".join(f"{','.join(row)}\n" for row in array(size).astype("U6")))


def wildcards(size: int) -> Path:
    """A few lines that stand for 36 outcomes for each pair of so many states."""
    head = f"agents: 2\ndiscount: 0.9\nvalues: reward\nstates: {size}\nstart: uniform\n"
    body = "T: * : uniform\nO: * : uniform\nR: 0 1 : 3 : * : * : 5\nR: 1 1 : 4 : * : * : -5\n"
    return written("dense.dpomdp", f"{head}actions:\n3\n3\nobservations:\n2\n2\n{body}")


def river(stack: int) -> pyspiel.Game:
    """With full ranges. Each of its million deals has a state of 22 kB."""
    return pyspiel.load_game(
        "universal_poker(betting=nolimit,bettingAbstraction=fcpa,numRounds=4,numSuits=4,"
        "numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,firstPlayer=2 1 1 1,blind=100 100,"
        f"stack={stack} {stack},potSize=200,boardCards=8c6d3s2h4h,handReaches={'1 ' * 2651}1)"
    )


def dice(count: int) -> pyspiel.Game:
    return pyspiel.load_game("liars_dice", {"numdice": count})


# A game is a string or a function with its argument.
CASES = [
    *(((matrix, 1000), "hsvi", {"horizon": 1, "lp_solver": own}) for own in ("auto", "glop")),
    ((matrix, 2000), "hsvi", {"horizon": 1}),
    ((matrix, 1500), "omg-hsvi", {"horizon": 1}),
    *(((matrix, 2000), "lp", {"horizon": 1, "lp_solver": own}) for own in ("highs", "glop")),
    *(((dense, 20), method, {"horizon": 6}) for method in ("hsvi", "omg-hsvi", "lp")),
    *(((array, size), method, {}) for size in (1500, 3000) for method in ("hsvi", "lp", "cfr+")),
    *(((sheet, size), "cfr+", {}) for size in (1000, 2000)),
    *(((wildcards, size), "hsvi", {}) for size in (300, 500, 700)),
    ((wildcards, 250), "cfr+", {"horizon": 3}),
    *(((river, 300), method, {}) for method in ("lp", "cfr+")),
    ((dense, 5), "cfr+", {"horizon": 3}),
    *(("hsvi_recycling(horizon=12)", method, {}) for method in ("hsvi", "omg-hsvi", "cfr+")),
    *(("hsvi_mabc(horizon=6)", method, {}) for method in ("lp", "dcfr")),
    ("hsvi_mabc(horizon=100000)", "hsvi", {}),
    ("hsvi_competitive_tiger(horizon=4)", "lp", {"lp_solver": "glop"}),
    ("oshi_zumo(coins=400)", "hsvi", {}),
    ("oshi_zumo(coins=3000000)", "hsvi", {}),
    ("markov_soccer", "hsvi", {}),
    ("goofspiel(num_cards=13,imp_info=True)", "hsvi", {}),
    ("liars_dice(numdice=4)", "hsvi", {}),
    ("liars_dice(numdice=2,dice_sides=5)", "hsvi", {}),
    ((dice, 100_000_000), "hsvi", {}),
    *(
        ("liars_dice(dice_sides=7)", method, {"factoring": "none"})
        for method in ("hsvi", "omg-hsvi", "lp", "cfr+")
    ),
    ("blotto(coins=18,fields=4)", "hsvi", {}),
    (str(GAMES / "grid12.yard"), "hisg-hsvi", {}),
    (str(GAMES / "rings18.yard"), "hsvi", {"lp_solver": "highs"}),
]


def compile_kernels(method: str, lp_solver: str) -> None:
    games = ["hsvi_mabc(horizon=2)", "kuhn_poker"]
    if "isg" in method:
        games = ["hsvi_scotland_yard(horizon=2)"]
    for game in games:
        hsvi.solve(game, method, 0.1, lp_solver=lp_solver, moves_per_stage=1)
    if method == "hsvi":
        for game in ("oshi_zumo(coins=2)", "liars_dice(dice_sides=2)"):
            hsvi.solve(game, factoring="built-in")


def measure(case: tuple, limits: dict) -> dict:
    game, method, options = case
    game = game if isinstance(game, str) else game[0](game[1])
    compile_kernels(method, options.get("lp_solver", "auto"))
    clock = time.process_time
    budget.time = types.SimpleNamespace(perf_counter=clock)
    check, last, longest = budget.Budget.check, [clock(), "the start"], [0.0, ""]

    def note(place: str) -> None:
        if clock() - last[0] > longest[0]:
            longest[:] = clock() - last[0], f"{last[1]} to {place}"
        last[:] = clock(), place

    def noting(self: budget.Budget) -> None:
        if threading.current_thread() is threading.main_thread():
            frame = sys._getframe(1)
            while frame.f_code.co_filename.endswith("budget.py"):
                frame = frame.f_back
            note(f"{frame.f_code.co_filename.rpartition('/')[2]}:{frame.f_lineno}")
        check(self)

    budget.Budget.check = noting
    before, start = psutil.Process().memory_info().rss, clock()
    if sys.platform == "linux":
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    try:
        status = hsvi.solve(game, method, **options, **limits).stop_reason
    except hsvi.InputError:
        status = "refused"
    note("the end")
    grown = (peak_bytes() - before) / 1e9
    return {"status": status, "seconds": clock() - start, "grown": grown, "longest": longest}


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def label(case: tuple) -> str:
    game, method, options = case
    name = Path(game).name if isinstance(game, str) else f"{game[0].__name__}({game[1]})"
    return " ".join([name, method, *(f"{key}={value}" for key, value in options.items())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="*", default=[""], help="cases with one of these texts")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--gigabytes", type=float, default=0.5)
    given = parser.parse_args()
    limits = {"time_limit": given.seconds, "memory_limit": given.gigabytes}
    most_seconds = given.seconds + max(0.1 * given.seconds, 1.0)
    most_gigabytes = given.gigabytes + max(0.2 * given.gigabytes, 0.1)
    print_machine()
    print_header("case", "status", "seconds", "GB", "longest stretch", "overrun")
    for case in CASES:
        if any(text in label(case) for text in given.only):
            found = isolated(measure, case, limits)
            overruns = ["time"] * (found["seconds"] > most_seconds)
            overruns += ["memory"] * (found["grown"] > most_gigabytes)
            figures = f"{found['seconds']:.1f}", f"{found['grown']:.2f}"
            stretch = "{:.1f} s, {}".format(*found["longest"])
            print_row(label(case), found["status"], *figures, stretch, " and ".join(overruns))


if __name__ == "__main__":
    main()
