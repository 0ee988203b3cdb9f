"""OpenSpiel games that are solved by a factoring, from the game string to a certified gap.

    python benchmarks/factored_games.py [peers small solved wide dice three five goofspiel]

It prints tables of docs/benchmarks.md. Each measurement has a process of its own, one after
the other. Run nothing beside it. The last four parts take up to 400 units each.
"""

import random
import statistics
import time
from dataclasses import dataclass, replace

import pyspiel
from harness import isolated, peak_megabytes, print_header, print_row, run_parts
from openspiel_games import CASES, time_cfr_plus

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.playing import draw, play_out

EPSILON = 1e-3
UNITS = 400
# The process has about 0.2 GB before it starts to grow, and may pass the limit by a fifth.
MEMORY_LIMIT = 1.5
SOLVED = [
    "liars_dice(numdice=2,dice_sides=4)",
    "goofspiel(num_cards=5)",
    "oshi_zumo(coins=20,min_bid=1)",
    "oshi_zumo(coins=50,min_bid=1)",
    "markov_soccer(horizon=8)",
    "markov_soccer(horizon=20)",
]
WIDE = [
    "universal_poker",
    "goofspiel(num_cards=6,imp_info=True,points_order=descending)",
    "liars_dice(numdice=2,dice_sides=5)",
]
WIDE_UNITS = 20
OPEN = {
    "dice": "liars_dice(numdice=2)",
    "three": "liars_dice(numdice=3)",
    "five": "liars_dice(numdice=5)",
    "goofspiel": "goofspiel(num_cards=7,imp_info=True,points_order=descending)",
}


@dataclass(frozen=True)
class Timing:
    result: hsvi.Result  # without its policy
    peak_megabytes: float
    answer_seconds: float  # the mean, along games that the policy plays against itself


def measure(name: str, repeats: int, options: dict) -> Timing:
    """The median run."""
    for small in ("liars_dice(dice_sides=2)", "goofspiel(num_cards=3)"):  # They load the code.
        hsvi.solve(small, factoring="built-in")
    hsvi.solve("kuhn_poker", options.get("method", "hsvi"), moves_per_stage=1)
    results = [hsvi.solve(name, memory_limit=MEMORY_LIMIT, **options) for _ in range(repeats)]
    result = sorted(results, key=lambda own: own.seconds)[repeats // 2]
    return Timing(replace(result, policy=None), peak_megabytes(), time_answers(result.policy))


def time_answers(policy: hsvi.CertifiedPolicy) -> float:
    generator, times = random.Random(0), []

    def ask(state: pyspiel.State, player: int) -> int:
        start = time.perf_counter()
        answer = policy.action_probabilities(state, player)
        times.append(time.perf_counter() - start)
        return draw(answer, generator)

    for _ in range(20):
        play_out(policy.game, ask, generator)
    return statistics.mean(times)


def converged_seconds(name: str, **options: object) -> float:
    result = isolated(measure, name, 5, options).result
    if not result.converged:
        raise SystemExit(f"{name} with {options} stopped at a gap of {result.gap}")
    return result.seconds


def peers(unit: float) -> None:
    ours, lp = converged_seconds("liars_dice"), converged_seconds("liars_dice", method="lp")
    theirs = isolated(time_cfr_plus, "liars_dice", EPSILON).seconds
    print(
        f"\nliars_dice: {ours:.2f} s, {theirs / ours:.0f} times faster than OpenSpiel's CFR+ "
        f"({theirs:.1f} s) and {lp / ours:.1f} times faster than lp ({lp:.2f} s)."
    )


def small(unit: float) -> None:
    print_header("game", "gap", "factoring", "walk")
    for name, epsilon in CASES.values():
        times = (converged_seconds(name, epsilon=epsilon, factoring=f) for f in ("built-in", None))
        print_row(f"`{name}`", f"{epsilon:.0e}", *(f"{seconds:.2f} s" for seconds in times))


def print_runs(names: list[str], unit: float, limit: float = UNITS) -> None:
    print_header("game", "bounds", "gap", "units", "units to 0.3 / 0.01", "memory", "an answer")
    for name in names:
        timing = isolated(measure, name, 1, {"time_limit": limit * unit})
        result = timing.result
        firsts = (
            next((f"{own.seconds / unit:.1f}" for own in result.history if own.gap <= gap), "-")
            for gap in (0.3, 0.01)
        )
        print_row(
            f"`{name}`",
            f"[{result.lower_bound:.5f}, {result.upper_bound:.5f}]",
            f"{result.gap:.2g}",
            f"{result.seconds / unit:.1f}" + " (memory)" * (result.stop_reason == "memory_limit"),
            " / ".join(firsts),
            f"{timing.peak_megabytes:,.0f} MB",
            f"{1000 * timing.answer_seconds:.2g} ms",
        )


def main() -> None:
    parts = {"peers": peers, "small": small, "solved": lambda unit: print_runs(SOLVED, unit)}
    parts["wide"] = lambda unit: print_runs(WIDE, unit, WIDE_UNITS)
    parts |= {part: lambda unit, name=name: print_runs([name], unit) for part, name in OPEN.items()}
    run_parts(parts, __doc__)


if __name__ == "__main__":
    main()
