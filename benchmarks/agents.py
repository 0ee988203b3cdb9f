"""The time to measure agents: with three players.

    python benchmarks/agents.py [players]

It prints tables of docs/benchmarks.md. Each row has a process of its own. Run nothing beside it.
"""

import statistics
import time

import pyspiel
from harness import isolated, peak_megabytes, print_header, print_row, run_parts

import openspiel_hsvi as hsvi

THREE_PLAYERS = "leduc_poker(players=3)"


def three_players(kind: str) -> tuple[float, float, float, float]:
    """The uniform policy's NashConv, the seconds of the first call and of later ones, and MB."""

    def call(game: str) -> tuple[float, float]:
        policy = pyspiel.UniformPolicy()
        if kind == "`TensorPolicy`":
            policy = hsvi.TensorPolicy(game, lambda _, __, legal: legal / legal.sum(1)[:, None])
        start = time.perf_counter()
        return hsvi.nash_conv(game, policy), time.perf_counter() - start

    call("kuhn_poker(players=3)")  # It loads the kernels.
    nash_conv, first = call(THREE_PLAYERS)
    later = statistics.median(call(THREE_PLAYERS)[1] for _ in range(5))
    return nash_conv, first, later, peak_megabytes()


def three_players_by_openspiel() -> tuple[float, float, float, float]:
    """The same for `pyspiel.nash_conv`, which keeps nothing between calls."""
    game, start = pyspiel.load_game(THREE_PLAYERS), time.perf_counter()
    nash_conv = pyspiel.nash_conv(game, pyspiel.UniformPolicy(), True)
    seconds = time.perf_counter() - start
    return nash_conv, seconds, seconds, peak_megabytes()


def players(unit: float) -> None:
    print_header(f"`{THREE_PLAYERS}`", "NashConv", "first call, units", "later calls, units", "MB")
    for kind in ("uniform", "`TensorPolicy`", "OpenSpiel"):
        job = (three_players_by_openspiel,) if kind == "OpenSpiel" else (three_players, kind)
        nash_conv, first, later, megabytes = isolated(*job)
        times = (f"{seconds / unit:.3g}" for seconds in (first, later))
        print_row(kind, f"{nash_conv:.9f}", *times, f"{megabytes:.0f}")


if __name__ == "__main__":
    run_parts({"players": players}, __doc__)
