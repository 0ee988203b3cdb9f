"""HSVI against our other methods, and OpenSpiel's CFR+ and LP, to the same NashConv, in one run.

    python benchmarks/openspiel_games.py [leduc goofspiel liars_dice]

It prints tables of docs/benchmarks.md. Each measurement has a process of its own, one after
the other. Run nothing beside it.
"""

import math
import resource
import statistics
import time
from dataclasses import dataclass

import pyspiel
from harness import chosen, isolated, peak_megabytes, print_header, print_machine, print_row

import openspiel_hsvi as hsvi

CASES = {
    "leduc": ("leduc_poker", 1e-4),
    "goofspiel": ("goofspiel(num_cards=5,imp_info=True,points_order=descending)", 1e-3),
    "liars_dice": ("liars_dice", 1e-3),
}
OTHER_METHODS = "lp", "dcfr+"
REPEATS = 5
LP_MEMORY_LIMIT = 8 * 2**30


@dataclass(frozen=True)
class Timing:
    seconds: float
    nash_conv: float  # by OpenSpiel
    iterations: int
    peak_megabytes: float


def time_ours(name: str, target: float, method: str = "hsvi", lp_solver: str = "auto") -> Timing:
    """The median time from the game string to a policy that has answered a query."""
    options = {"method": method, "lp_solver": lp_solver}
    solve_and_query("kuhn_poker", 1e-3, moves_per_stage=1, **options)  # Loads the code.
    times = []
    for _ in range(REPEATS):
        result = None  # The last run's memory is not this one's.
        start = time.perf_counter()
        result = solve_and_query(name, target, **options)
        times.append(time.perf_counter() - start)
    peak = peak_megabytes()
    nash_conv = pyspiel.nash_conv(result.policy.turn_based_game, result.policy.to_pyspiel())
    if not (result.converged and nash_conv <= target):
        raise SystemExit(f"{name}: the policy of {method} has NashConv {nash_conv}, not {target}")
    return Timing(statistics.median(times), nash_conv, result.iterations, peak)


def solve_and_query(name: str, target: float, **options: int | str) -> hsvi.Result:
    result = hsvi.solve(name, epsilon=target, **options)
    state = result.policy.game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    result.policy.action_probabilities(state, 0)  # The first query builds the whole table.
    return result


def time_cfr_plus(name: str, target: float) -> Timing:
    """CFR+ is checked every 2% of its iterations, free of charge.

    It is charged only up to the last check that it failed, so the spacing is in its favour.
    """
    start = time.perf_counter()
    game = pyspiel.load_game_as_turn_based(name)
    solver = pyspiel.CFRPlusSolver(game)
    seconds, iterations, nash_conv = time.perf_counter() - start, 0, math.inf
    while nash_conv > target:
        charged = seconds
        # Far from the target there is nothing to miss between checks.
        batch = max(1, iterations // (50 if nash_conv < 2 * target else 5))
        start = time.perf_counter()
        for _ in range(batch):
            solver.evaluate_and_update_policy()
        seconds += time.perf_counter() - start
        iterations += batch
        nash_conv = pyspiel.nash_conv(game, solver.average_policy())
    return Timing(charged, nash_conv, iterations, peak_megabytes())


def time_openspiel_lp(name: str) -> str:
    from open_spiel.python.algorithms import sequence_form_lp

    resource.setrlimit(resource.RLIMIT_AS, (LP_MEMORY_LIMIT, LP_MEMORY_LIMIT))
    sequence_form_lp.solve_zero_sum_game(pyspiel.load_game("kuhn_poker"))  # Loads the code.
    start = time.perf_counter()
    try:
        sequence_form_lp.solve_zero_sum_game(pyspiel.load_game_as_turn_based(name))
    except MemoryError:
        return f"out of memory at {LP_MEMORY_LIMIT / 2**30:.0f} GB"
    return f"{time.perf_counter() - start:.2f} s, {peak_megabytes():,.0f} MB"


def main() -> None:
    cases = chosen(CASES, __doc__)
    print_machine()
    methods = (f"`{method}`" for method in ("hsvi", *OTHER_METHODS))
    print_header("game", "NashConv", *methods, "OpenSpiel CFR+", "CFR+ / HSVI", "OpenSpiel LP")
    for case in cases:
        name, target = CASES[case]
        ours, theirs = isolated(time_ours, name, target), isolated(time_cfr_plus, name, target)
        print_row(
            f"`{name}`",
            f"{target:.0e}",
            f"{ours.seconds:.2f} s, {ours.peak_megabytes:,.0f} MB",
            *(f"{isolated(time_ours, name, target, own).seconds:.2f} s" for own in OTHER_METHODS),
            f"{theirs.seconds:.1f} s, {theirs.iterations:,} iterations",
            f"{theirs.seconds / ours.seconds:.0f}",
            isolated(time_openspiel_lp, name),
        )

    tight = isolated(time_ours, "leduc_poker", 1e-6)
    print(f"\nLeduc to 1e-6: {tight.seconds:.2f} s, with NashConv {tight.nash_conv:.1e}.")
    for lp_solver in ("auto", "highs", "glop"):
        timing = isolated(time_ours, *CASES["leduc"], "hsvi", lp_solver)
        print(f"Leduc to 1e-4 with --lp-solver {lp_solver}: {timing.seconds:.2f} s.")


if __name__ == "__main__":
    main()
