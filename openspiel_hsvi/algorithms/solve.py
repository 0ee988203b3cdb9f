"""One call from a game to a certificate, by any method."""

import os
from collections.abc import Sequence
from typing import overload

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.method_spec import Code
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.convex import ConvexPolicy
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget


@overload
def solve(
    game: ConvexGame,
    method: str = ...,
    epsilon: float = ...,
    time_limit: float | None = ...,
    *,
    iterations: int | None = ...,
    callback: anytime.Callback | None = ...,
    memory_limit: float | None = ...,
    max_histories: int = ...,
    lp_solver: str = ...,
) -> Result[ConvexPolicy]: ...
@overload
def solve(
    game: GameLike,
    method: str | Code = ...,
    epsilon: float = ...,
    time_limit: float | None = ...,
    horizon: int | None = ...,
    discount: float | None = ...,
    restore_recall: bool = ...,
    *,
    iterations: int | None = ...,
    callback: anytime.Callback | None = ...,
    memory_limit: float | None = ...,
    moves_per_stage: int = ...,
    max_histories: int = ...,
    lp_solver: str = ...,
    portions: Sequence[float] | None = ...,
    subsets: int | None = ...,
    seed: int | None = ...,
    tremble: float | None = ...,
    factoring: FactoringLike = ...,
    checkpoint: str | os.PathLike | None = ...,
    literal: bool = ...,
) -> Result[CertifiedPolicy]: ...
def solve(
    game: GameLike | ConvexGame,
    method: str | Code = "hsvi",
    epsilon: float = defaults.EPSILON,
    time_limit: float | None = None,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    *,
    iterations: int | None = None,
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
    literal: bool = False,
) -> Result[CertifiedPolicy | ConvexPolicy]:
    """Solves a zero-sum or constant-sum game of two players, and certifies the answer.

    The bounds hold wherever the run stops: at `epsilon`, at a limit, or at Ctrl-C, which returns
    the result so far.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
            For the methods "lp" and "auto" it may also be a `ConvexGame`.
        method: "hsvi"; the published "omg-hsvi"; for one-sided games and POMDPs "isg-hsvi",
            "hisg-hsvi" or "br-isg-hsvi"; the sequence-form "lp"; "cfr", "cfr+", "dcfr", "pcfr+",
            "dcfr+" or "pdcfr+"; the baselines "mmd", "omd", "egt", "fp" or "do"; or OpenSpiel's
            "openspiel-cfr", "openspiel-cfr+", "openspiel-es-mccfr", "openspiel-os-mccfr" or
            "openspiel-lp". Parameters follow the name, as in "dcfr(alpha=2,gamma=3)".
            "auto" chooses among "hsvi", "lp", "dcfr+" and "pdcfr+" by the game's sizes, and may
            try several. The result names the one that ran. Your own method is a `Rule`, a
            function of a `SequenceFormGame` that yields both players' plans or returns a `Rule`,
            or "FILE.py:NAME" for either.
        epsilon: The gap between the bounds to reach, in the game's own payoffs. With a limit on
            the iterations or the time it may be 0, and the run then goes on to that limit.
        time_limit: Seconds, including those for loading and converting the game. None sets no
            limit.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        iterations: The most iterations, with those of a checkpoint. None sets no limit. "auto"
            then runs only one method.
        callback: A function that is called with a `Progress` after each iteration.
        memory_limit: The gigabytes by which the process may grow before the run stops. None sets
            no limit.
        moves_per_stage: The most moves in one of HSVI's stages of a tree, from 1 to 4.
        max_histories: The most histories of a tree that is walked. A larger one is refused.
        lp_solver: The LP back end: "auto", "highs" or "glop".
        portions: For "isg-hsvi" and "hisg-hsvi": the growing per cents of player 0's actions that
            are allowed. By default, 30, 44, 64 and 100.
        subsets: For "hisg-hsvi": how many subsets of the first portion are tried. By default, 10.
        seed: For "isg-hsvi", "hisg-hsvi", MCCFR, and a function that has an argument `seed`. By
            default, 0.
        tremble: For "lp": solve the game in which each move is random with this probability.
            "auto" then runs "lp".
        factoring: What spares "hsvi" and our CFR methods the walk of an OpenSpiel game's tree: a
            `Factoring`, the path of a Python file with one, "built-in", "auto" for that where it
            helps, or None.
        checkpoint: For "hsvi", our CFR methods and rules: a file to which the run is written,
            and from which it goes on if the file exists. "auto" then runs only one of those.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.

    Returns:
        A `Result`, with bounds on player 0's value and a policy that achieves both. The policy is a
        `CertifiedPolicy`, or in a convex game a `ConvexPolicy`.

    Raises:
        InputError: The game or an argument is refused.
        SolverError: The method is "lp", and no LP solver found an optimum.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> result = hsvi.solve("kuhn_poker")
        >>> result.converged, result.lower_bound <= -1 / 18 <= result.upper_bound
        (True, True)
        >>> hsvi.nash_conv("kuhn_poker", result.policy) <= result.gap
        True
    """
    anytime.require_callback(callback)
    job = Job(
        spec=GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring),
        method=method,
        epsilon=epsilon,
        time_limit=time_limit,
        iterations=iterations,
        moves_per_stage=moves_per_stage,
        lp_solver=lp_solver,
        portions=portions,
        subsets=subsets,
        seed=seed,
        tremble=tremble,
        checkpoint=checkpoint,
    )
    return job.run(Budget(memory_limit), lambda run: callback and callback(run.history[-1]))
