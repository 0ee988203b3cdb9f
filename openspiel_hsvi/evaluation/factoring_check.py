"""Comparing a factoring with the whole tree of a small game."""

from dataclasses import dataclass

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.checks import WrongFactoring, check_tree
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.problems.opening import open_problem


@dataclass(frozen=True, kw_only=True)
class FactoringCheck:
    """The counts of a factoring that is right, or the first fault of one that is wrong."""

    factoring: str
    decisions: int | None = None  # the histories at which a player acts
    world_states: int | None = None  # their distinct keys
    fault: str = ""
    histories: tuple[tuple[int, ...], ...] = ()  # the two that show the fault

    @property
    def passed(self) -> bool:
        return not self.fault


def check_factoring(
    game: GameLike,
    factoring: FactoringLike = "built-in",
    *,
    restore_recall: bool = False,
    max_histories: int = defaults.MAX_CHECKED_HISTORIES,
) -> FactoringCheck:
    """Checks every key and every observation. A pass proves the factoring for this game alone."""
    factoring = "built-in" if factoring == "auto" else factoring
    problem = open_problem(
        game, restore_recall=restore_recall, max_histories=max_histories, factoring=factoring
    ).playable()
    factored, budget = problem.factored, Budget()
    if factored is None:
        raise InputError("there is no factoring to check. Give one, or leave the argument out.")
    name = type(factored.factoring).__name__
    with factored.guarded():
        problem.walker.require_walkable(problem.walker.max_histories, budget)
        try:
            decisions, world_states = check_tree(factored, budget)
        except WrongFactoring as wrong:
            return FactoringCheck(factoring=name, fault=wrong.fault, histories=wrong.histories)
    return FactoringCheck(factoring=name, decisions=decisions, world_states=world_states)
