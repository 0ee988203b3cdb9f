"""From what the user gave to a `Problem`. Its `kind` then decides how it is solved."""

from dataclasses import replace
from typing import Any, cast

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.hooks import require_as_meant
from openspiel_hsvi.adapters.information import Information, choose_information
from openspiel_hsvi.adapters.loading.load import (
    load_game,
    names_openspiel_game,
    require_measurable,
    require_solvable,
    text_of,
)
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.full_recall import original_of
from openspiel_hsvi.adapters.walking.play_checks import OutOfRange, require_sound_states
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.policies.certified import origin_of
from openspiel_hsvi.problems.choice import Purpose, factored_like, with_factoring
from openspiel_hsvi.problems.kinds import ConvexProblem, ModelProblem, OneSidedProblem, TreeProblem
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES, MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, require_count, shortened


def open_problem(
    spec: GameSpec, purpose: Purpose = Purpose.SEARCH, budget: Budget | None = None
) -> Problem:
    """The checked game with its factoring. No sequence form is built."""
    problem = load_problem(spec, budget)
    if not isinstance(problem, GameProblem):
        return problem
    return with_factoring(problem, spec.factoring, purpose)


def load_problem(
    spec: GameSpec, budget: Budget | None = None, *, may_be_general: bool = False
) -> Problem:
    """The checked game, without the spec's factoring. No tree is walked.

    Only what measures a policy takes a general game: any number of players, and any sums.
    """
    game, horizon, discount, recall = spec.game, spec.horizon, spec.discount, spec.restore_recall
    require_count("max_histories", spec.max_histories, f"The default is {MAX_HISTORIES:,}.")
    if isinstance(game, ConvexGame):
        given = {"horizon": horizon, "discount": discount, "restore_recall": recall or None}
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"a convex game takes no {name}. Leave it out.")
        return ConvexProblem(game, spec.max_histories)

    is_openspiel = names_openspiel_game(game)
    if not is_openspiel:
        horizon = spec.made_for.horizon if horizon is None else horizon
        discount = spec.made_for.discount if discount is None else discount
    loaded, name = load_game(game, horizon, discount, budget)
    if may_be_general:
        require_measurable(loaded, name)
    else:
        require_solvable(loaded, name, game)
    limit, text = MEMORY_LIMIT if budget is None else budget.memory_limit, text_of(game)
    walker = Walker(
        loaded, shortened(name), Information(), int(spec.max_histories), text, memory_limit=limit
    )
    if isinstance(loaded, ModelGame):  # A model forgets nothing.
        kind = ModelProblem if loaded.dynamics.partitions is None else OneSidedProblem
        walker = replace(walker, has_end=loaded.dynamics.length is not None)
        return kind(walker, game is loaded, False, horizon, discount, is_openspiel=is_openspiel)

    with refusing_failures(walker.name):
        original, accepted = original_of(loaded), spec.made_for.identity
        if accepted is None or accepted not in map(identity.name_of, (loaded, original)):
            require_as_meant(original, walker.name, spec.literal)
        if is_python := identity.is_python(loaded):  # First, since any move may spoil such a game.
            _play_out(walker, budget or Budget())
        information = choose_information(loaded, walker.name, recall)
    # Nobody could mend the range of one of OpenSpiel's own games, and the walk does not rest on it.
    walker = replace(walker, first_information=information, checks_range=is_python)
    return TreeProblem(walker, game is loaded, recall)


def problem_of(policy: Any) -> GameProblem | None:
    """The problem that a solver's policy came from, or None for any other policy."""
    return cast(GameProblem | None, origin_of(policy))


def reopened(spec: GameSpec, solved: GameProblem | None, budget: Budget | None) -> GameProblem:
    """The game afresh, with the factoring of the problem that a policy was solved for, if any."""
    problem = load_problem(spec, budget, may_be_general=True).playable()
    if solved is None:
        return problem
    if budget is None:
        walker = replace(problem.walker, memory_limit=solved.walker.memory_limit)
        problem = replace(problem, walker=walker)
    return factored_like(problem, solved)


def _play_out(walker: Walker, budget: Budget) -> None:
    """Checks a Python game by random play."""
    try:
        require_sound_states(walker.game, walker.name, budget)
    except OutOfRange:
        if budget.remaining > 0:  # Otherwise the run is over, and its trivial bounds say so.
            raise
