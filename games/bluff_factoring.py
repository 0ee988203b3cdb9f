"""A factoring for the game in bluff.py. Copy it to start your own.

openspiel-hsvi check-factoring games/bluff.py --factoring games/bluff_factoring.py
openspiel-hsvi solve games/bluff.py --factoring games/bluff_factoring.py
"""

from collections.abc import Hashable

import pyspiel

import openspiel_hsvi as hsvi


class BluffFactoring(hsvi.Factoring):
    def key(self, state: pyspiel.State) -> Hashable:
        return state.history()[0], state.current_player()  # The card, and whose turn it is.

    def public(self, move: hsvi.Move) -> Hashable:
        return move.actions

    def private(self, move: hsvi.Move, player: int) -> Hashable:
        return move.chance if player == 0 else None  # Only player 0 sees the card.
