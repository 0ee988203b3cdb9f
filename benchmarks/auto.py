"""`auto` against the best single method.

    python benchmarks/auto.py [survey] [others]

`survey` has the games of experiments/survey.toml, and `others` has games and epsilons outside it.
A game that takes `auto` under one unit, or that no second method takes, is only counted.
"""

import contextlib
import math
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from harness import isolated, print_header, print_row, run_parts

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.evaluation.inspection import forecast
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import shortened

EXPERIMENT = Path(__file__).parent / "experiments" / "survey.toml"
SECONDS = 30.0
METHODS = "hsvi", "lp", "dcfr", "dcfr+", "pcfr+", "pdcfr+"
# A method with this many times the best gap at a quarter of the limit is not run to the end.
FAR_BEHIND = 2.0
OTHERS = [
    ("leduc_poker(suit_isomorphism=True)", 1e-9),
    ("universal_poker(numRanks=5,numSuits=3)", 1e-6),
    ("universal_poker(numRanks=8,numSuits=2)", 1e-2),
    ("goofspiel(num_cards=6,imp_info=True,points_order=ascending,returns_type=total_points)", 1e-4),
    ("battleship(board_width=4,board_height=1,ship_sizes=[2],ship_values=[1],num_shots=4)", 1e-5),
    ("battleship(board_width=2,board_height=3,ship_sizes=[1],ship_values=[1],num_shots=3)", 1e-4),
    ("python_liars_poker(hand_length=2,num_digits=3)", 1e-3),
    ("liars_dice(dice_sides=9)", 1e-6),
    ("zerosum(game=liars_dice(dice_sides=7))", 1e-6),
    ("dark_hex(num_rows=2,num_cols=4,gameversion=adh)", 1e-3),
    ("blotto(coins=12,fields=5)", 1e-3),
    ("zerosum(game=sheriff(max_bribe=4,max_items=5,num_rounds=4))", 1e-6),
    ("hsvi_competitive_tiger(horizon=8)", 1e-3),
    ("hsvi_mabc(horizon=9)", 1e-3),
    ("hsvi_pursuit_evasion(width=4,horizon=5)", 1e-3),
]


class Outcome(NamedTuple):
    """The better of two is the lesser."""

    gap: float  # 0 if it reached epsilon
    seconds: float
    method: str

    def __str__(self) -> str:
        figure = f"gap {self.gap:.2g}" if self.gap else f"{self.seconds:.2f} s"
        return f"{figure}, `{self.method}`"


def run(game: str, method: str, epsilon: float, seconds: float) -> Outcome:
    with contextlib.chdir(EXPERIMENT.parent), contextlib.suppress(hsvi.InputError):
        result = hsvi.solve(game, method, epsilon, seconds)
        return Outcome(0.0 if result.converged else result.gap, result.seconds, result.method)
    return Outcome(math.inf, math.inf, method)


def has_rivals(game: str) -> bool:
    with contextlib.chdir(EXPERIMENT.parent), contextlib.suppress(hsvi.InputError):
        job = Job(spec=GameSpec(game, factoring="auto"), method="auto")
        with (budget := Budget(3.0)).running(1.0):
            return bool(forecast(job.open(), job, budget).others)
    return False


def best_single(game: str, epsilon: float, auto: Outcome) -> Outcome:
    """Each method gets the best time so far. If none converges, the early leaders get the limit."""
    methods = sorted(METHODS, key=lambda name: name != auto.method)
    if auto.gap:
        early = [isolated(run, game, name, epsilon, SECONDS / 4) for name in methods]
        methods = [own.method for own in sorted(early) if own.gap <= FAR_BEHIND * min(early).gap]
        methods = list(dict.fromkeys([*auto.method.split(" and "), *methods[:2]]))
    best = Outcome(math.inf, SECONDS, "")
    for name in methods:
        best = min(best, isolated(run, game, name, epsilon, SECONDS if best.gap else best.seconds))
    return best


def report(cases: Iterable[tuple[str, float]], unit: float) -> None:
    print_header("game", "epsilon", "`auto`", "the best single method", "ratio")
    quick = alone = 0
    for game, epsilon in cases:
        if not has_rivals(game):
            alone += 1
        elif (auto := isolated(run, game, "auto", epsilon, SECONDS))[:2] < (0.0, unit):
            quick += 1
        elif math.isinf(auto.seconds):  # Its walk has found that the players forget.
            alone += 1
        else:
            best = best_single(game, epsilon, auto)
            ratio = auto.gap / (best.gap or epsilon) if auto.gap else auto.seconds / best.seconds
            cells = f"`{shortened(game, 70)}`", f"{epsilon:g}", str(auto), str(best)
            print_row(*cells, f"{ratio:.2f}")
    print(f"\nUnder one unit: {quick}. With one method to choose from, or none: {alone}.")


def survey(unit: float) -> None:
    report(((game, 1e-3) for game in tomllib.loads(EXPERIMENT.read_text())["games"]), unit)


def others(unit: float) -> None:
    report(OTHERS, unit)


if __name__ == "__main__":
    run_parts({"survey": survey, "others": others}, __doc__)
