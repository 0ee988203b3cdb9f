"""Chance moves without the list of their outcomes, which may take OpenSpiel a second."""

import random

import pyspiel

from openspiel_hsvi.adapters.hooks import VastDeal, vast_deal_of


def vast_deal_at(state: pyspiel.State) -> VastDeal | None:
    """The game's vast deal, if the state is about to make it."""
    return vast_deal_of(state.get_game()) if state.move_number() == 0 else None


def outcomes_of(state: pyspiel.State) -> list[tuple[int, float]]:
    """All the outcomes that have a probability, and perhaps others."""
    deal = vast_deal_at(state)
    return state.chance_outcomes() if deal is None else deal.deals()


def random_outcome(state: pyspiel.State, generator: random.Random) -> int:
    if (deal := vast_deal_at(state)) is not None:
        return deal.draw(generator)
    actions, chances = zip(*state.chance_outcomes(), strict=True)
    return generator.choices(actions, chances)[0]


def is_legal(state: pyspiel.State, action: int) -> bool:
    """At a chance node, or at one where a single player acts."""
    deal = vast_deal_at(state)
    return action in state.legal_actions() if deal is None else deal.is_deal(action)
