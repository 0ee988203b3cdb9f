"""Exact evaluation and CFR on games too large to walk.

python benchmarks/operators.py [evaluate] [repeated] [solve] [long] [files]
"""

import tempfile
import time
import timeit
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from harness import TimedNetwork, isolated, peak_megabytes, print_header, print_row, run_parts

import openspiel_hsvi as hsvi

GAMES = Path(__file__).parents[1] / "games"
DICE = "liars_dice(numdice=2,dice_sides=5)"
EVALUATED = [
    DICE,
    "goofspiel(num_cards=6,imp_info=True)",
    "battleship(board_height=6,board_width=6,ship_sizes=[2],ship_values=[1],num_shots=2,"
    "allow_repeated_shots=False)",
]
METHODS = "dcfr", "dcfr+", "pdcfr+"


def time_evaluations(
    game: str, options: dict, calls: int = 3
) -> tuple[list[float], float, float, float]:
    """The seconds of some calls without those in the function, which plays every action."""
    network = TimedNetwork()

    hsvi.evaluate("kuhn_poker", hsvi.TensorPolicy("kuhn_poker", network))  # imports
    times = []
    for _ in range(calls):
        start, network.seconds = time.perf_counter(), 0.0
        report = hsvi.evaluate(game, hsvi.TensorPolicy(game, network), **options)
        times.append(time.perf_counter() - start - network.seconds)
    return times, network.seconds, report.exploitability, peak_megabytes()


def evaluate(unit: float) -> None:
    print_evaluations(unit, EVALUATED)


def print_evaluations(unit: float, games: Sequence[str], **options: float) -> None:
    print_header("game", "first call", "later calls", "the function", "exploitability", "memory")
    for game in games:
        (first, *later), inside, exploitability, memory = isolated(time_evaluations, game, options)
        units = (f"{seconds / unit:.1f} units" for seconds in (first, max(later), inside))
        print_row(f"`{game}`", *units, f"{exploitability:.6f}", f"{memory:,.0f} MB")


def time_repeated(name: str, width: int) -> float:
    """The least time of a later call, with a network of two hidden layers that are so wide."""
    game, generator = hsvi.to_openspiel(name), np.random.default_rng(0)
    sizes = game.information_state_tensor_size(), width, width, game.num_distinct_actions()
    first, second, last = (
        generator.standard_normal(shape, np.float32) / shape[0] ** 0.5 for shape in pairwise(sizes)
    )

    def network(player: int, tensors: np.ndarray, legal: np.ndarray) -> np.ndarray:
        odds = np.exp(np.maximum(np.maximum(tensors @ first, 0) @ second, 0) @ last) * legal
        return odds / odds.sum(axis=1, keepdims=True)

    call = partial(hsvi.evaluate, game, hsvi.TensorPolicy(game, network))
    call()
    return min(timeit.repeat(call, number=1, repeat=200))


def repeated(unit: float) -> None:
    """What a training loop pays for each `evaluate` of a small game, the checks included."""
    print_header("game", "width", "later calls")
    games = "kuhn_poker", "python_kuhn_poker", "leduc_poker", "liars_dice"
    for name, width in [*((name, 64) for name in games), ("leduc_poker", 1024)]:
        print_row(f"`{name}`", str(width), f"{1e3 * isolated(time_repeated, name, width):.2f} ms")


def time_solve(game: str, method: str, epsilon: float, options: dict) -> tuple:
    result = hsvi.solve(game, method, epsilon, **options)
    figures = result.lower_bound, result.upper_bound, result.iterations, result.seconds
    return *figures, peak_megabytes()


def print_solves(unit: float, cases: list[tuple], methods: tuple[str, ...]) -> None:
    print_header("game", "method", "bounds", "gap", "iterations", "units", "memory")
    for name, game, epsilon, units, options in cases:
        for method in methods if game else ():
            arguments = game, method, epsilon, options | {"time_limit": units * unit}
            lower, upper, count, seconds, memory = isolated(time_solve, *arguments)
            cells = f"[{lower:.6g}, {upper:.6g}]", f"{upper - lower:.2g}", f"{count:,}"
            print_row(name, f"`{method}`", *cells, f"{seconds / unit:.1f}", f"{memory:,.0f} MB")


def solve(unit: float) -> None:
    goofspiel = "goofspiel(num_cards=7,imp_info=True,points_order=descending)"
    adversarial, competitive = (
        str(GAMES / f"{n}_tiger.dpomdp") for n in ("adversarial", "competitive")
    )
    cases = [
        (f"`{goofspiel}`", goofspiel, 1e-3, 100, {}),
        ("Adversarial Tiger, H=7", adversarial, 1e-3, 4, {"horizon": 7}),
        ("Competitive Tiger, H=6", competitive, 1e-3, 25, {"horizon": 6}),
    ]
    print_solves(unit, cases, METHODS)


def long(unit: float) -> None:
    game = str(GAMES / "adversarial_tiger.dpomdp")
    print_solves(unit, [("Adversarial Tiger, H=10", game, 1e-3, 400, {"horizon": 10})], ("pdcfr+",))


def time_files() -> tuple[float, float, float]:
    result = hsvi.solve(DICE, "dcfr+", 0.3)
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "dice.json"), time.perf_counter()
        result.save(path)
        saved = time.perf_counter()
        hsvi.load_policy(path)
        return saved - start, time.perf_counter() - saved, path.stat().st_size / 1e6


def files(unit: float) -> None:
    print_header("policy", "saving", "loading", "size")
    saving, loading, size = isolated(time_files)
    print_row(f"`dcfr+` on `{DICE}`", f"{saving:.1f} s", f"{loading:.1f} s", f"{size:.0f} MB")


if __name__ == "__main__":
    run_parts(
        {"evaluate": evaluate, "repeated": repeated, "solve": solve, "long": long, "files": files},
        __doc__,
    )
