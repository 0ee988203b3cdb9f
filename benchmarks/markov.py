"""Games that hide nothing, from the game to a certified gap of 1e-3.

    python benchmarks/markov.py [defaults boards models]

It prints tables of docs/benchmarks.md. Each measurement has a process of its own, one after
the other. Run nothing beside it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from harness import isolated, peak_megabytes, print_header, print_row, run_parts
from scipy import sparse

import openspiel_hsvi as hsvi

UNITS = 200
# The process has about 0.2 GB before it starts to grow.
MEMORY_LIMIT = 1.7
DEFAULTS = ["markov_soccer", "oshi_zumo", "goofspiel(num_cards=8,points_order=descending)"]
BOARDS = [
    "nim",
    "tic_tac_toe",
    "connect_four(rows=4,columns=5)",
    "laser_tag(zero_sum=True)",
    "pig",
]
# The states, each player's actions, the discount and the horizon of a random Markov game.
MODELS = [(2_000, (4, 4), 0.95, None), (2_000, (4, 4), 1.0, 200), (20_000, (4, 1), 0.99, None)]
SUCCESSORS = 4


def random_game(size: int, actions: tuple[int, int], discount: float) -> hsvi.POSG:
    generator = np.random.default_rng(0)
    *places, _ = np.indices((size, *actions, SUCCESSORS)).reshape(4, -1)
    later = generator.integers(size, size=len(places[0]))
    chances = np.full(len(later), 1 / SUCCESSORS)
    transitions = sparse.coo_array((chances, (*places, later)), (size, *actions, size))
    transitions.sum_duplicates()
    return hsvi.POSG.markov_game(transitions, generator.normal(size=(size, *actions)), 0, discount)


def measure(game: Callable[[], object], horizon: int | None, unit: float) -> list[str]:
    for small in ("goofspiel(num_cards=3)", "markov_soccer(horizon=4)"):  # They load the code.
        hsvi.solve(small)
    result = hsvi.solve(game(), time_limit=UNITS * unit, horizon=horizon, memory_limit=MEMORY_LIMIT)
    stop = "" if result.converged else f" ({result.stop_reason.replace('_', ' ')})"
    return [
        f"[{result.lower_bound:.5f}, {result.upper_bound:.5f}]",
        f"{result.gap:.2g}",
        f"{result.seconds / unit:.2f}{stop}",
        f"{peak_megabytes():,.0f} MB",
    ]


def named(names: list[str], unit: float) -> None:
    print_header("game", "bounds", "gap", "units", "memory")
    for name in names:
        print_row(f"`{name}`", *isolated(measure, partial(str, name), None, unit))


def models(unit: float) -> None:
    print_header("states", "actions", "discount", "horizon", "bounds", "gap", "units", "memory")
    for size, actions, discount, horizon in MODELS:
        cells = isolated(measure, partial(random_game, size, actions, discount), horizon, unit)
        sizes = f"{size:,}", f"{actions[0]} and {actions[1]}"
        print_row(*sizes, f"{discount:g}", str(horizon or "none"), *cells)


if __name__ == "__main__":
    parts = {"defaults": partial(named, DEFAULTS), "boards": partial(named, BOARDS)}
    run_parts(parts | {"models": models}, __doc__)
