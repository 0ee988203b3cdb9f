"""Comparing a factoring with the whole tree of a small game."""

from dataclasses import dataclass

from openspiel_hsvi.adapters.factoring.checks import WrongFactoring, check_clock, check_tree
from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError


@dataclass(frozen=True, kw_only=True)
class FactoringCheck:
    """The report of `check_factoring`: a right factoring's counts, or a wrong one's first fault.

    Attributes:
        factoring: The name of the factoring's class.
        decisions: The number of histories at which a player acts. None if there is a fault.
        world_states: The number of distinct keys among those. None if there is a fault.
        fault: A description of what is wrong, or "".
        histories: The two histories that show the fault, as tuples of actions.
    """

    factoring: str
    decisions: int | None = None
    world_states: int | None = None
    fault: str = ""
    histories: tuple[tuple[int, ...], ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no fault was found."""
        return not self.fault


def check_factoring(
    game: GameLike,
    factoring: FactoringLike = "built-in",
    *,
    restore_recall: bool = False,
    max_histories: int = defaults.MAX_CHECKED_HISTORIES,
    literal: bool = False,
) -> FactoringCheck:
    """Compares every key and observation of a factoring with the whole tree of a small game.

    States with equal keys must have the same actions, rewards, observations and next keys, and each
    player must tell apart just the histories that the game's strings do. A pass proves the
    factoring for this game alone, and not for its larger sizes.

    Args:
        game: A `pyspiel.Game`, a game string, or the path of a file with an OpenSpiel game.
        factoring: A `Factoring`, the path of a Python file with one, or "built-in".
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        max_histories: The most histories of a tree that is walked. A larger one is refused.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.

    Returns:
        A `FactoringCheck`, whose `passed` is the verdict. A wrong factoring is no error.

    Raises:
        InputError: The game is refused or too large, or there is no factoring for it.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.check_factoring("liars_dice(dice_sides=2)").passed
        True
    """
    factoring = "built-in" if factoring == "auto" else factoring
    spec = GameSpec(game, None, None, restore_recall, literal, max_histories, factoring)
    problem = open_problem(spec).playable()
    factored, budget = problem.factored, Budget()
    if factored is None:
        raise InputError("there is no factoring to check. Give one, or leave the argument out.")
    name = type(factored.factoring).__name__
    with factored.guarded():
        problem.walker.require_walkable(problem.walker.max_histories, budget)
        try:
            decisions, states = check_tree(factored, budget)
            check_clock(factored, states, budget)
        except WrongFactoring as wrong:
            return FactoringCheck(factoring=name, fault=wrong.fault, histories=wrong.histories)
    return FactoringCheck(factoring=name, decisions=decisions, world_states=len(states))
