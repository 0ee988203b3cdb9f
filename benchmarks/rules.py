"""An iteration of a user's rule against the built-in CFR+, and of the baselines against LiteEFG's.

    pip install -e ".[benchmarks]" && python benchmarks/rules.py [rule liteefg]

It prints tables of docs/benchmarks.md. Each row has a process of its own, in which the two sides
take turns. Run nothing beside it.
"""

import contextlib
import io
import os
import statistics
import tempfile
import time
from collections.abc import Callable

import pyspiel
from harness import chosen, isolated, print_header, print_machine, print_row
from operators import endgame

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget

ROUNDS = 5
# Each game, with the iterations of one round.
GAMES = {
    "`leduc_poker`": ("leduc_poker", 2000),
    "`liars_dice`": ("liars_dice", 200),
    "river endgame 3": (endgame(3, 500, "4s8hTc9h2s"), 40),
    "`phantom_ttt`": ("phantom_ttt", 5),
}

Iterate = Callable[[int], object]


def cfr_plus(values, strategy, memory, t):
    value = total = 0.0
    for a in range(len(values)):
        value += strategy[a] * values[a]
    for a in range(len(values)):
        memory[a, 0] = max(memory[a, 0] + values[a] - value, 0.0)
        total += memory[a, 0]
    for a in range(len(values)):
        strategy[a] = memory[a, 0] / total if total > 0 else 1 / len(values)
    return value


def ours(game: str, method) -> Iterate:
    """The method's iterations, as `solve` makes them between its best responses."""
    job = Job(spec=GameSpec(game, factoring="auto"), method=method)
    return job.start(job.open(budget := Budget()), budget).iteration.iterate


def theirs(game: str, method: str) -> Iterate:
    """LiteEFG's dilated-entropy method on counterfactual values. It keeps an average, as we do."""
    import LiteEFG
    from LiteEFG.baselines import DOMD, MMD

    with contextlib.redirect_stdout(io.StringIO()):
        graph = (
            MMD.graph(feedback="counterfactual") if method == "mmd" else DOMD.graph(1, "Entropy")
        )
        environment = LiteEFG.OpenSpielEnv(pyspiel.load_game(game), traverse_type="Enumerate")
        environment.set_graph(graph)

    def iterate(count: int) -> None:
        for _ in range(count):
            graph.update_graph(environment)
            environment.update_strategy(graph.current_strategy())

    return iterate


def in_turn(*sides: tuple[Iterate, int]) -> list[float]:
    """For each side, the median seconds of an iteration, after a round that compiles."""
    times: list[list[float]] = [[] for _ in sides]
    for _ in range(1 + ROUNDS):
        for (iterate, count), found in zip(sides, times, strict=True):
            start = time.perf_counter()
            iterate(count)
            found.append((time.perf_counter() - start) / count)
    return [statistics.median(found[1:]) for found in times]


def time_rule(game: str, count: int) -> list[float]:
    methods = "cfr+(fold=False)", hsvi.Rule(cfr_plus)
    return in_turn(*((ours(game, method), count) for method in methods))


def time_baseline(game: str, count: int, method: str) -> list[float]:
    with tempfile.TemporaryDirectory() as os.environ["HOME"]:  # LiteEFG stores each game there.
        return in_turn((ours(game, method), count), (theirs(game, method), count // 40))


def shown(seconds: float) -> str:
    return f"{1e6 * seconds:,.0f} µs" if seconds < 0.01 else f"{1e3 * seconds:,.0f} ms"


def rule() -> None:
    print_header("game", "`cfr+(fold=False)`", "CFR+ as a rule", "ratio")
    for name, case in GAMES.items():
        built_in, users = isolated(time_rule, *case)
        print_row(name, shown(built_in), shown(users), f"{users / built_in:.2f}")


def liteefg() -> None:
    print_header("game", "method", "ours", "LiteEFG", "ratio")
    for name in list(GAMES)[:2]:
        for method in ("mmd", "omd"):
            our, their = isolated(time_baseline, *GAMES[name], method)
            print_row(name, f"`{method}`", shown(our), shown(their), f"{their / our:.0f}")


if __name__ == "__main__":
    parts = {"rule": rule, "liteefg": liteefg}
    names = chosen(parts, __doc__)
    print_machine()
    for part in names:
        parts[part]()
