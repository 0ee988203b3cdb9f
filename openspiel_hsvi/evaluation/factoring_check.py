"""Comparing a factoring with the whole tree of a small game."""

from dataclasses import dataclass

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.factoring.checks import WrongFactoring, check_tree
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, factored_game
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.walking.size import refuse_if_too_large
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError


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
    conversion, budget = Conversion(game, restore_recall, max_histories), Budget()
    factored = factored_game(conversion, "built-in" if factoring == "auto" else factoring)
    if factored is None:
        raise InputError("there is no factoring to check. Give one, or leave the argument out.")
    name = type(factored.factoring).__name__
    with factored.guarded():
        refuse_if_too_large(conversion.game, conversion.name, conversion.max_histories, budget)
        try:
            decisions, world_states = check_tree(factored, budget)
        except WrongFactoring as wrong:
            return FactoringCheck(factoring=name, fault=wrong.fault, histories=wrong.histories)
    return FactoringCheck(factoring=name, decisions=decisions, world_states=world_states)
