"""Phantom Tic-Tac-Toe and Dark Hex: exact evaluation, and their values.

python benchmarks/phantom.py [evaluate] [classical] [abrupt]

The policies go to `benchmarks/experiments/results/`, for `docs/pictures/phantom.py`.
"""

from pathlib import Path

from harness import isolated, peak_megabytes, print_header, print_row, run_parts
from operators import print_evaluations

import openspiel_hsvi as hsvi

CLASSICAL = "phantom_ttt", "dark_hex"
ABRUPT = "phantom_ttt(gameversion=abrupt)", "dark_hex(gameversion=adh)"
ABRUPT_GIGABYTES = 6.0
FOLDER = Path(__file__).parent / "experiments" / "results"


def evaluate(unit: float) -> None:
    print_evaluations(unit, CLASSICAL)
    print_evaluations(unit, ABRUPT, memory_limit=ABRUPT_GIGABYTES)


def time_solve(game: str, epsilon: float, seconds: float, gigabytes: float) -> tuple:
    result = hsvi.solve(
        game, "dcfr+" if game in ABRUPT else "pdcfr+", epsilon, seconds, memory_limit=gigabytes
    )
    memory = peak_megabytes()
    FOLDER.mkdir(exist_ok=True)
    result.save(FOLDER / f"{game}.json")
    return result.history, memory


def print_solves(
    unit: float, cases: list[tuple[str, float, float, float]], gigabytes: float
) -> None:
    """A case has a gap that is timed, and the gap and the units at which the run stops."""
    print_header("game", "gap", "units to it", "bounds", "gap", "iterations", "units", "memory")
    for game, first_gap, last_gap, units in cases:
        history, memory = isolated(time_solve, game, last_gap, units * unit, gigabytes)
        reached = next(
            (f"{own.seconds / unit:.1f}" for own in history if own.gap <= first_gap), "-"
        )
        end = history[-1]
        cells = f"[{end.lower_bound:.8f}, {end.upper_bound:.8f}]", f"{end.gap:.2g}"
        figures = f"{end.iterations:,}", f"{end.seconds / unit:.0f}", f"{memory:,.0f} MB"
        print_row(f"`{game}`", f"{first_gap:g}", reached, *cells, *figures)


def classical(unit: float) -> None:
    print_solves(unit, [(CLASSICAL[0], 1e-4, 1e-6, 600), (CLASSICAL[1], 1e-6, 1e-6, 25)], 3.0)


def abrupt(unit: float) -> None:
    print_solves(unit, [(game, 0.03, 1e-4, 600) for game in ABRUPT], ABRUPT_GIGABYTES)


if __name__ == "__main__":
    run_parts({"evaluate": evaluate, "classical": classical, "abrupt": abrupt}, __doc__)
