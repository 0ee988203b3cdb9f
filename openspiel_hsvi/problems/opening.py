"""From what the user gave to a `Problem`. Its `kind` then decides how it is solved."""

from dataclasses import replace
from typing import Any, cast

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, factored_game
from openspiel_hsvi.adapters.information import Information, choose_information
from openspiel_hsvi.adapters.loading.load import GameLike, load_game, names_openspiel_game, text_of
from openspiel_hsvi.adapters.loading.solvable import require_solvable
from openspiel_hsvi.adapters.model_games.game import ModelGame
from openspiel_hsvi.adapters.phantom.rules import is_phantom
from openspiel_hsvi.adapters.poker.endgames import require_poker
from openspiel_hsvi.adapters.policies.certified import origin_of
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.full_recall import original_of
from openspiel_hsvi.adapters.walking.play_checks import OutOfRange, require_sound_states
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.defaults import MAX_HISTORIES, MEMORY_LIMIT
from openspiel_hsvi.errors import InputError, require_count, shortened
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.mdp import MDP
from openspiel_hsvi.problems.convex import ConvexProblem
from openspiel_hsvi.problems.factored import FactoredProblem
from openspiel_hsvi.problems.model import ModelProblem, OneSidedProblem
from openspiel_hsvi.problems.phantom import PhantomProblem, is_taken_as_phantom
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.problems.tree import TreeProblem


def open_problem(
    game: GameLike | ConvexGame,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    literal: bool = False,
    max_histories: int = MAX_HISTORIES,
    factoring: FactoringLike = None,
    unfolds: bool = False,
    inherited: tuple[int | None, float | None] = (None, None),
    accepted: str | None = None,
    budget: Budget | None = None,
) -> Problem:
    """Loads and checks the game, but walks no tree.

    `inherited` is a horizon and a discount for a game that takes them, and has not been given them.
    `unfolds` says that a factoring is for a sequence form, and not for HSVI's stages.
    `accepted` is the identity of the game that a policy was made for. If this is that game, it is
    taken as OpenSpiel plays it.
    """
    require_count("max_histories", max_histories, f"The default is {MAX_HISTORIES:,}.")
    if isinstance(game, ConvexGame):
        given = {"horizon": horizon, "discount": discount, "restore_recall": restore_recall or None}
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"a convex game takes no {name}. Leave it out.")
        return ConvexProblem(game, max_histories)

    is_openspiel = names_openspiel_game(game)
    if not is_openspiel:
        horizon = inherited[0] if horizon is None else horizon
        discount = inherited[1] if discount is None else discount
    loaded, name = load_game(game, horizon, discount, budget)
    require_solvable(loaded, name, game)
    limit, text = MEMORY_LIMIT if budget is None else budget.memory_limit, text_of(game)
    walker = Walker(
        loaded, shortened(name), Information(), int(max_histories), text, memory_limit=limit
    )
    if isinstance(loaded, ModelGame):  # A model forgets nothing.
        kind = ModelProblem if loaded.dynamics.partitions is None else OneSidedProblem
        walker = replace(walker, has_end=loaded.dynamics.length is not None)
        problem = kind(walker, game is loaded, False, horizon, discount, is_openspiel=is_openspiel)
        return with_factoring(problem, factoring)

    with refusing_failures(walker.name):
        original = original_of(loaded)
        if accepted is None or accepted not in map(identity.name_of, (loaded, original)):
            require_poker(original, walker.name, literal)
        if is_python := identity.is_python(loaded):  # First, since any move may spoil such a game.
            _play_out(walker, budget or Budget())
        information = choose_information(loaded, walker.name, restore_recall)
    # Nobody could mend the range of one of OpenSpiel's own games, and the walk does not rest on it.
    walker = replace(walker, first_information=information, checks_range=is_python)
    return with_factoring(TreeProblem(walker, game is loaded, restore_recall), factoring, unfolds)


def with_factoring(
    problem: GameProblem, factoring: FactoringLike, unfolds: bool = False
) -> GameProblem:
    """A problem like one that has just been opened, with the factoring that was asked for."""
    if factoring is None or factoring == "none":
        return problem
    if isinstance(problem, ModelProblem):
        if factoring == "auto":  # Any other POMDP is to have bounds at each belief.
            is_plain = problem.kind == "model" or isinstance(problem.game.model, MDP)
            return replace(problem, may_be_markov=is_plain)
        raise InputError(f"{problem.name} is a model, which needs no factoring. Leave it out.")
    if is_taken_as_phantom(problem.walker, factoring, unfolds):
        return PhantomProblem(problem.walker, problem.is_object, problem.restore_recall)
    rules = factored_game(problem.walker, factoring, problem.restore_recall, unfolds)
    if rules is None:
        return problem
    walker = replace(problem.walker, may_restore_recall=True)  # Its players forget nothing.
    return FactoredProblem(walker, problem.is_object, problem.restore_recall, rules=rules)


def problem_of(policy: Any) -> GameProblem | None:
    """The problem that a solver's policy came from, or None for any other policy."""
    return cast(GameProblem | None, origin_of(policy))


def reopened(game: GameLike, policy: Any, **options: Any) -> GameProblem:
    """`game` afresh. An option that is None is as it was when `policy` was solved, if it was."""
    options = {name: value for name, value in options.items() if value is not None}
    if (solved := problem_of(policy)) is None:
        return open_problem(game, **options).playable()
    options.setdefault("restore_recall", solved.restore_recall)
    options.setdefault("max_histories", solved.walker.max_histories)
    inherited = solved.horizon, solved.discount
    problem = open_problem(game, inherited=inherited, accepted=solved.identity, **options)
    if "budget" not in options and isinstance(problem, GameProblem):
        walker = replace(problem.walker, memory_limit=solved.walker.memory_limit)
        problem = replace(problem, walker=walker)
    if isinstance(solved, PhantomProblem) and is_phantom(problem.playable().game):
        is_other = options["restore_recall"] and not solved.restore_recall  # That of the strings.
        return with_factoring(problem.playable(), "auto" if is_other else "built-in")
    if solved.factored is None or isinstance(problem, ModelProblem):
        return problem.playable()
    return with_factoring(problem.playable(), solved.factored.factoring)


def _play_out(walker: Walker, budget: Budget) -> None:
    try:
        require_sound_states(walker.game, walker.name, budget)
    except OutOfRange:
        if budget.remaining > 0:  # Otherwise the run is over, and its trivial bounds say so.
            raise
