"""One call from a game to a certificate, by any method."""

from collections.abc import Sequence
from functools import partial

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.loading import GameLike
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.hsvi.solver import hsvi_method, require_options
from openspiel_hsvi.algorithms.openspiel import openspiel_method
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.strategy_generation import checked_schedule, generating_method
from openspiel_hsvi.algorithms.unstarted import Unstarted
from openspiel_hsvi.budget import Budget, OutOfBudget
from openspiel_hsvi.errors import InputError, require_choice


def solve(
    game: GameLike,
    method: str = "hsvi",
    epsilon: float = defaults.EPSILON,
    time_limit: float | None = None,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    *,
    callback: anytime.Callback | None = None,
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE,
    max_histories: int = defaults.MAX_HISTORIES,
    lp_solver: str = "auto",
    portions: Sequence[float] | None = None,
    subsets: int | None = None,
    seed: int | None = None,
) -> Result:
    """Solves a two-player zero-sum or constant-sum game. Ctrl-C returns the result so far.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a file, or a model such as a `POSG`.
        method: "hsvi"; the published "omg-hsvi"; for one-sided games "isg-hsvi", "hisg-hsvi" or
            "br-isg-hsvi"; or OpenSpiel's "openspiel-cfr", "openspiel-cfr+" or "openspiel-lp".
        epsilon: The gap to reach, in the game's own payoffs.
        time_limit: Seconds, including those for loading and converting the game.
        horizon: The number of steps of a model. An OpenSpiel game has its own parameters instead.
        discount: Replaces a model's. Below 1, it lets the horizon be left out.
        restore_recall: Solve the game in which the players forget nothing.
        callback: Called with a `Progress` after each iteration.
        memory_limit: The gigabytes by which the process may grow before the run stops.
        moves_per_stage: The most moves in one of HSVI's stages of a tree, from 1 to 4.
        max_histories: A larger tree is refused.
        lp_solver: HSVI's LP back end: "auto", "highs" or "glop".
        portions: For "isg-hsvi" and "hisg-hsvi": the growing per cents of player 0's actions.
        subsets: For "hisg-hsvi": how many subsets of the first portion are tried.
        seed: For both: it decides the subsets.

    Raises:
        InputError: The game or an argument is refused.
    """
    require_choice("method", method, defaults.METHODS)
    anytime.require_epsilon(epsilon)
    anytime.require_time_limit(time_limit)
    anytime.require_memory_limit(memory_limit)
    anytime.require_callback(callback)
    require_options(moves_per_stage, lp_solver)
    schedule = checked_schedule(method, portions, subsets, seed)
    if method in defaults.GENERATING_METHODS and lp_solver != "auto":
        raise InputError(f"{method} has LPs of its own. Leave lp_solver out, or use hsvi.")

    budget = Budget(memory_limit)
    with budget.running(time_limit):
        convert = partial(Conversion, game, restore_recall, max_histories, horizon, discount)
        try:
            conversion = convert(budget)
        except OutOfBudget as stop:  # Only building a board's game ends this way.
            run = anytime.Run(Unstarted.of_board(method, convert), epsilon, budget)
            return run.result(stop.reason)
        solver: anytime.Method
        try:
            if method == "hsvi":
                solver = hsvi_method(conversion, epsilon, budget, moves_per_stage, lp_solver)
            elif method in defaults.GENERATING_METHODS:
                solver = generating_method(method, conversion, epsilon, budget, schedule)
            elif method == "omg-hsvi":
                # It needs SciPy's graph routines, which no other method does.
                from openspiel_hsvi.algorithms.omg.method import OmgHsvi

                solver = OmgHsvi(conversion, epsilon, budget, lp_solver)
            else:
                conversion.walk(budget)
                solver = openspiel_method(method, conversion, budget)
        except (OutOfBudget, KeyboardInterrupt) as stop:
            run = anytime.Run(
                Unstarted.of_game(method, conversion), epsilon, budget, conversion.is_cost
            )
            return run.result(stop.reason if isinstance(stop, OutOfBudget) else "interrupted")
        return anytime.Run(solver, epsilon, budget, conversion.is_cost).finish(callback)
