"""The method `lp` on a convex game."""

from openspiel_hsvi.adapters.identity import convex_name
from openspiel_hsvi.algorithms.convex.canonical import canonical
from openspiel_hsvi.algorithms.convex.lp import ConvexLp
from openspiel_hsvi.algorithms.convex.reduction import reduced
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.problems.convex import ConvexProblem
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES
from openspiel_hsvi.runtime.errors import InputError


def canonical_form(game: ConvexGame) -> ConvexGame:
    """A convex game in the f-canonical form of McMahan and Gordon.

    Factors that are proportional on their action set become one, with a largest value of 1.
    Constant factors become None, and edges that are never taken are dropped.

    Args:
        game: A `ConvexGame`.

    Returns:
        An equivalent `ConvexGame`.

    Raises:
        InputError: An action set is empty or unbounded, a node's edges are no distribution for some
            actions, or a player lacks sufficient recall. `solve` refuses the same games.
    """
    if not isinstance(game, ConvexGame):
        raise InputError(f"a {type(game).__name__} has no canonical form. Pass a ConvexGame.")
    form = canonical(game, Budget())
    reduced(form, MAX_HISTORIES, Budget())
    return form.game


def start(problem: ConvexProblem, options: Options, budget: Budget) -> ConvexLp:
    if options.tremble is not None:
        raise InputError("a convex game takes no tremble. Leave it out.")
    game, max_nodes, lp_solver = problem.game, problem.max_nodes, options.lp_solver
    try:
        form = canonical(game, budget)
        identity = convex_name(game), convex_name(form.game)
        return ConvexLp(reduced(form, max_nodes, budget), identity, lp_solver, budget)
    except OutOfBudget as stop:  # Without all the payoffs there is no bound to return.
        limit = stop.reason.replace("_", " ")
        raise InputError(f"the {limit} came before the game was checked. Raise it.") from None
