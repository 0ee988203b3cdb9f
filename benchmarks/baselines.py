"""CFR+ and NashConv against OpenSpiel's, and convex games.

    python benchmarks/baselines.py [cfr nash_conv compilation convex]

It prints tables of docs/benchmarks.md. Each measurement has a process of its own. Run nothing
beside it.
"""

import itertools
import math
import os
import statistics
import tempfile
import time
from collections.abc import Callable

import numpy as np
import pyspiel
from harness import chosen, isolated, print_header, print_machine, print_row
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.convex.canonical import canonical
from openspiel_hsvi.algorithms.convex.reduction import reduced
from openspiel_hsvi.runtime.budget import Budget


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(ours: Callable[[], float], theirs: Callable[[], float], count: int) -> list[float]:
    """The median of each. Taking turns evens out the machine's changes of speed."""
    times = [(ours(), theirs()) for _ in range(count)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def time_iterations(name: str, count: int) -> list[float]:
    """The mean of the first iterations, one call for each."""
    game = pyspiel.load_game(name)

    def mean(kind: type) -> float:
        step = kind(game).evaluate_and_update_policy
        return seconds(lambda: [step() for _ in range(count)]) / count

    hsvi.CFRPlusSolver("kuhn_poker").evaluate_and_update_policy()
    return in_turns(lambda: mean(hsvi.CFRPlusSolver), lambda: mean(pyspiel.CFRPlusSolver), 3)


def cfr() -> None:
    print_header("game", "iterations", "`cfr+`", "`pyspiel.CFRPlusSolver`", "ratio")
    for name, count in (("leduc_poker", 200), ("liars_dice", 50)):
        ours, theirs = isolated(time_iterations, name, count)
        times = f"{1e6 * ours:.0f} µs", f"{1e3 * theirs:.1f} ms"
        print_row(name, str(count), *times, f"{theirs / ours:.0f}")


def time_nash_conv() -> tuple[float, float, float]:
    """OpenSpiel is not charged for turning the Python table into one that it takes."""
    kuhn = pyspiel.load_game("kuhn_poker")
    hsvi.nash_conv(kuhn, policy_lib.TabularPolicy(kuhn))
    game = pyspiel.load_game("liars_dice")
    policy = policy_lib.TabularPolicy(game).copy_with_noise(0.5, 1.0, np.random.RandomState(0))
    table = policy_lib.python_policy_to_pyspiel_policy(policy)
    first, theirs = in_turns(
        lambda: seconds(lambda: hsvi.nash_conv(pyspiel.load_game("liars_dice"), policy)),
        lambda: seconds(lambda: pyspiel.nash_conv(game, table)),
        3,
    )
    if abs(hsvi.nash_conv(game, policy) - pyspiel.nash_conv(game, table)) > 1e-9:
        raise SystemExit("The two NashConvs differ.")
    later = statistics.median(seconds(lambda: hsvi.nash_conv(game, policy)) for _ in range(21))
    return first, later, theirs


def nash_conv() -> None:
    first, later, theirs = isolated(time_nash_conv)
    print_header("call on liars_dice", "`hsvi.nash_conv`", "`pyspiel.nash_conv`", "ratio")
    print_row("the first", f"{first:.2f} s", f"{theirs:.2f} s", f"{theirs / first:.1f}")
    print_row("a later one", f"{1e3 * later:.1f} ms", f"{theirs:.2f} s", f"{theirs / later:.0f}")


def first_solve(method: str) -> float:
    return seconds(lambda: hsvi.solve("kuhn_poker", method))


def compilation() -> None:
    print_header("method", "first run on Kuhn", "later runs")
    for method in ("lp", "cfr+"):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            print_row(f"`{method}`", *(f"{isolated(first_solve, method):.1f} s" for _ in range(2)))
            del os.environ["NUMBA_CACHE_DIR"]


def ladder(length: int) -> list[tuple]:
    """Two lanes, with a choice of lane at each step: 2^length paths from either lane."""
    pairs = list(itertools.product(range(length), (0, 1), (0, 1)))
    costs = np.random.default_rng(length).integers(1, 4, len(pairs)).tolist()

    def place(step: int, lane: int) -> tuple:
        return ("goal", lane) if step == length else ("start", lane) if step == 0 else (step, lane)

    return [(place(s, a), place(s + 1, b), c) for (s, a, b), c in zip(pairs, costs, strict=True)]


def convex_row(game: hsvi.ConvexGame, explicit: int) -> list[str]:
    form = reduced(canonical(game, Budget()), 10**8, Budget())
    result = hsvi.solve(game, "lp", 1e-6)
    if not result.converged:
        raise SystemExit(f"A convex game was left with a gap of {result.gap}.")
    sizes = f"{form.num_nodes:,}", f"{sum(own.size for own in form.plans):,}"
    return [f"{explicit:.2g}", *sizes, f"{result.seconds:.2f} s"]


def convex() -> None:
    header = "leaves of the explicit tree", "nodes", "variables", "`lp`"
    print_header("stages", "roads in each", "obstacles", *header)
    hsvi.solve(hsvi.with_outcome_uncertainty("kuhn_poker", lambda *_: np.eye(2)), "lp")  # Loads.
    for stages, length, obstacles in ((2, 2, 2), (2, 10, 2), (2, 100, 3), (3, 30, 3), (4, 10, 4)):
        roads = ladder(length)
        # A stage starts at the goal of the last.
        ends = [{("start", k): (s, "end", k) for k in (0, 1)} for s in range(stages)]
        for s, own in enumerate(ends):
            own |= {("goal", k): (s + 1, "end", k) for k in (0, 1)}
        graphs = [[(own.get(a, a), own.get(b, b), c) for a, b, c in roads] for own in ends]
        game = hsvi.path_planning(graphs, (0, "end", 0), obstacles)
        placements = sum(math.comb(stages * len(roads), k) for k in range(obstacles + 1))
        cells = convex_row(game, 2 ** (length * stages) * placements)
        print_row(str(stages), str(len(roads)), str(obstacles), *cells)

    print_header("game with outcome uncertainty", *header)
    for name in ("kuhn_poker", "leduc_poker", "liars_dice(dice_sides=4)"):
        game = hsvi.with_outcome_uncertainty(
            name, lambda player, key, legal: 0.9 * np.eye(len(legal)) + 0.1 / len(legal)
        )
        leaves = uncertain_leaves(pyspiel.load_game(name).new_initial_state())
        print_row(f"`{name}`", *convex_row(game, leaves))


def uncertain_leaves(state: pyspiel.State) -> int:
    """Each attempt leads to a chance node with all the moves."""
    below = [uncertain_leaves(state.child(action)) for action in state.legal_actions()]
    return sum(below) * (len(below) if state.is_player_node() else 1) or 1


def main() -> None:
    tables = {table.__name__: table for table in (cfr, nash_conv, compilation, convex)}
    names = chosen(tables, __doc__)
    print_machine()
    for name in names:
        tables[name]()


if __name__ == "__main__":
    main()
