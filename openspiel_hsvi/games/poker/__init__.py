"""OpenSpiel's `universal_poker`: its factoring, its sequence form, its files and its plot."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.games.poker.acpc import parse_acpc
from openspiel_hsvi.games.poker.deck import Deck, deck_of, entries
from openspiel_hsvi.games.poker.refusals import require_as_meant, require_parameters
from openspiel_hsvi.runtime import one_time

if TYPE_CHECKING:
    from openspiel_hsvi.policies.forms.sequences import Sequences
    from openspiel_hsvi.problems.kinds import FactoredProblem
    from openspiel_hsvi.sequence_form.form import FormRequest

_NUMBERS = r"(\s*+\d{1,10}\b)*+\s*", "whole numbers with spaces between them"


class Poker(BuiltIn):
    """The factoring whose world state is the cards, the money, and this round's bets."""

    prefers_walk = True

    def __init__(self, deck: Deck) -> None:
        self._deck, self.first_states = deck, deck.num_deals

    def key(self, state: pyspiel.State) -> Hashable:
        (first, bets), (second, _) = (
            state.information_state_string(player).split("[Sequences: ") for player in (0, 1)
        )
        return first, second, bets.rpartition("|")[2]

    def public(self, move: Move) -> Hashable:
        is_opening = move.actions == (None, None)
        return move.actions, self._deck.split(move.chance)[2] if is_opening else tuple(
            sorted(move.chance)
        )

    def private(self, move: Move, player: int) -> Hashable:
        return self._deck.split(move.chance)[player] if move.actions == (None, None) else None

    def sequences(self, problem: FactoredProblem, request: FormRequest) -> Sequences:
        with one_time.uncharged(), one_time.import_lock:
            from openspiel_hsvi.games.poker.stepped_betting import stepped_sequences
        return stepped_sequences(problem, request)


def _factoring(game: pyspiel.Game) -> Poker | None:
    return None if (deck := deck_of(game)) is None else Poker(deck)


def _vast_deal(game: pyspiel.Game) -> Deck | None:
    deck = deck_of(game)
    return deck if deck is not None and deck.is_subgame else None


def _utility_range(game: pyspiel.Game) -> tuple[float, float]:
    """The declared utilities, widened by the pot, which a limit endgame leaves out."""
    half = game.get_parameters().get("potSize", 0) / 2
    return min(game.min_utility(), -half), max(game.max_utility(), half)


def _was_misjudged(text: str) -> bool:
    """Whether `numBoardCards` goes on past the last round. Version 0.2.0 dealt those cards."""
    given = dict(re.findall(r"\b(numBoardCards|numRounds)\s*=([^,)]{0,100})", text))
    counts = entries(given.get("numBoardCards", "0 1"), None)
    return any(counts[sum(entries(given.get("numRounds", "2"), 1)) :])


HOOKS = {
    "universal_poker": Hooks(
        least_sizes={
            "numPlayers": 2,
            "numRanks": 1,
            "numRounds": 1,
            "numSuits": 1,
            "numHoleCards": 1,
        },
        texts={
            **dict.fromkeys(("blind", "stack", "firstPlayer", "numBoardCards"), _NUMBERS),
            "boardCards": (r"([2-9TJQKA][cdhs])*", "cards such as 4s8hTc"),
        },
        require_parameters=require_parameters,
        require_as_meant=require_as_meant,
        factoring=_factoring,
        vast_deal=_vast_deal,
        utility_range=_utility_range,
        was_misjudged=_was_misjudged,
        parse_file=parse_acpc,
    )
}
