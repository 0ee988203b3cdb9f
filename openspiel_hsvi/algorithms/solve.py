"""One call from a game to a certificate, by any method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading import GameLike
from openspiel_hsvi.adapters.sequences import sequences_of
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.cfr.method import Cfr
from openspiel_hsvi.algorithms.cfr.regrets import RULES, Regrets
from openspiel_hsvi.algorithms.convex.method import convex_lp
from openspiel_hsvi.algorithms.hsvi.solver import hsvi_method, require_options
from openspiel_hsvi.algorithms.openspiel import openspiel_method
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.sequence_lp import SequenceLp, require_tremble
from openspiel_hsvi.algorithms.strategy_generation import checked_schedule, generating_method
from openspiel_hsvi.algorithms.unstarted import Unstarted
from openspiel_hsvi.budget import Budget, OutOfBudget
from openspiel_hsvi.errors import InputError, require_choice
from openspiel_hsvi.models.convex import ConvexGame


def solve(
    game: GameLike | ConvexGame,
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
    tremble: float | None = None,
    factoring: FactoringLike = "auto",
) -> Result:
    """Solves a two-player zero-sum or constant-sum game. Ctrl-C returns the result so far.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a file, or a model such as a `POSG`.
        method: "hsvi"; the published "omg-hsvi"; for one-sided games "isg-hsvi", "hisg-hsvi" or
            "br-isg-hsvi"; the sequence-form "lp"; "cfr", "cfr+", "dcfr" or "pcfr+"; or OpenSpiel's
            "openspiel-cfr", "openspiel-cfr+" or "openspiel-lp".
        epsilon: The gap to reach, in the game's own payoffs.
        time_limit: Seconds, including those for loading and converting the game.
        horizon: The number of steps of a model. An OpenSpiel game has its own parameters instead.
        discount: Replaces a model's. Below 1, it lets the horizon be left out.
        restore_recall: Solve the game in which the players forget nothing.
        callback: Called with a `Progress` after each iteration.
        memory_limit: The gigabytes by which the process may grow before the run stops.
        moves_per_stage: The most moves in one of HSVI's stages of a tree, from 1 to 4.
        max_histories: A larger tree is refused.
        lp_solver: The LP back end: "auto", "highs" or "glop".
        portions: For "isg-hsvi" and "hisg-hsvi": the growing per cents of player 0's actions.
        subsets: For "hisg-hsvi": how many subsets of the first portion are tried.
        seed: For both: it decides the subsets.
        tremble: For "lp": solve the game in which each move is random with this probability.
        factoring: For "hsvi": what spares it the walk of an OpenSpiel game's tree. A `Factoring`,
            the path of a Python file with one, "built-in", "auto" for that where it helps, or None.

    Raises:
        InputError: The game or an argument is refused.
        SolverError: The method is "lp", and no LP solver found an optimum.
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

    require_tremble(tremble, method)
    if method != "hsvi" and factoring not in ("auto", "none", None):
        raise InputError(f"{method} takes no factoring. Leave it out, or use hsvi.")

    def start(conversion: Conversion) -> anytime.Method:
        if method == "hsvi":
            return hsvi_method(conversion, epsilon, budget, moves_per_stage, lp_solver, factoring)
        if method in defaults.GENERATING_METHODS:
            return generating_method(method, conversion, epsilon, budget, schedule)
        if method == "omg-hsvi":
            # It needs SciPy's graph routines, which no other method does.
            from openspiel_hsvi.algorithms.omg.method import OmgHsvi

            return OmgHsvi(conversion, epsilon, budget, lp_solver)
        if method == "lp":
            return SequenceLp(sequences_of(conversion, budget), tremble or 0.0, lp_solver, budget)
        if method in defaults.REGRET_METHODS:
            sequences = sequences_of(conversion, budget)
            return Cfr(method, sequences, Regrets(sequences.form, RULES[method]), budget)
        conversion.walk(budget)
        return openspiel_method(method, conversion, budget)

    budget = Budget(memory_limit)
    with budget.running(time_limit):
        if isinstance(game, ConvexGame):
            _require_convex_options(method, horizon, discount, restore_recall or None, tremble)
            solver = convex_lp(game, lp_solver, max_histories, budget)
            return anytime.Run(solver, epsilon, budget, game.values == "cost").finish(callback)
        convert = partial(Conversion, game, restore_recall, max_histories, horizon, discount)
        result = _run(method, convert, start, epsilon, budget, callback)
        return replace(result, tremble=float(tremble or 0))


def _run(
    name: str,
    convert: Callable[..., Conversion],
    start: Callable[[Conversion], anytime.Method],
    epsilon: float,
    budget: Budget,
    callback: anytime.Callback | None,
) -> Result:
    """Runs a method. If it is stopped before it has started, the bounds hold for any policy."""
    try:
        conversion = convert(budget)
    except OutOfBudget as stop:  # Only building a board's game ends this way.
        return anytime.Run(Unstarted.of_board(name, convert), epsilon, budget).result(stop.reason)
    try:
        method = start(conversion)
    except (OutOfBudget, KeyboardInterrupt) as stop:
        run = anytime.Run(Unstarted.of_game(name, conversion), epsilon, budget, conversion.is_cost)
        return run.result(stop.reason if isinstance(stop, OutOfBudget) else "interrupted")
    return anytime.Run(method, epsilon, budget, conversion.is_cost).finish(callback)


def _require_convex_options(method: str, *options: object) -> None:
    if method != "lp":
        raise InputError(f'the method {method} takes no convex game. Pass method="lp".')
    names = "horizon", "discount", "restore_recall", "tremble"
    for name, value in zip(names, options, strict=True):
        if value is not None:
            raise InputError(f"a convex game takes no {name}. Leave it out.")
