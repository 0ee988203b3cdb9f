"""Chance moves without the list of their outcomes, which takes a second in a poker subgame."""

import random

import pyspiel

from openspiel_hsvi.adapters.poker.deck import Deck, deck_of


def subgame_at(state: pyspiel.State) -> Deck | None:
    """The deck, if the state is the deal of a subgame."""
    deck = deck_of(state.get_game()) if state.move_number() == 0 else None
    return deck if deck is not None and deck.is_subgame else None


def outcomes_of(state: pyspiel.State) -> list[tuple[int, float]]:
    """All the outcomes that have a probability, and perhaps others."""
    deck = subgame_at(state)
    return state.chance_outcomes() if deck is None else deck.deals()


def random_outcome(state: pyspiel.State, generator: random.Random) -> int:
    if (deck := subgame_at(state)) is not None:
        return deck.draw(generator)
    actions, chances = zip(*state.chance_outcomes(), strict=True)
    return generator.choices(actions, chances)[0]


def is_legal(state: pyspiel.State, action: int) -> bool:
    """At a chance node, or at one where a single player acts."""
    deck = subgame_at(state)
    return action in state.legal_actions() if deck is None else deck.is_deal(action)
