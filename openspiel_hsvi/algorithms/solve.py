"""One call from a game to a certificate, by any method."""

import os
from collections.abc import Sequence

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.budget import Budget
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
    checkpoint: str | os.PathLike | None = None,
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
        checkpoint: For "hsvi": a file that is written as it runs, and from which it goes on.

    Raises:
        InputError: The game or an argument is refused.
        SolverError: The method is "lp", and no LP solver found an optimum.
    """
    anytime.require_memory_limit(memory_limit)
    anytime.require_callback(callback)
    job = Job(
        game=game,
        method=method,
        epsilon=epsilon,
        time_limit=time_limit,
        horizon=horizon,
        discount=discount,
        restore_recall=restore_recall,
        moves_per_stage=moves_per_stage,
        max_histories=max_histories,
        lp_solver=lp_solver,
        portions=portions,
        subsets=subsets,
        seed=seed,
        tremble=tremble,
        factoring=factoring,
        checkpoint=checkpoint,
    )
    return job.run(Budget(memory_limit), lambda run: callback and callback(run.history[-1]))
