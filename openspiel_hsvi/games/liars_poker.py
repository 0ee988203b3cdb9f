"""Liar's Poker, which OpenSpiel has in Python: its factoring and its size."""

from collections.abc import Hashable

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.games.liars_dice import merging_of_bids
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import Size

# A game in Python takes a hundred times as long over each deal.
_MAX_DEALS = 20_000


class LiarsPoker(BuiltIn):
    """The factoring whose world state is the hands, the last bid, its bidder and its challenger."""

    has_additive_tensors = True

    def __init__(self, hand_length: int, num_digits: int) -> None:
        self.least_sequences = float(num_digits**hand_length * 2 ** (2 * hand_length * num_digits))
        self.merging = merging_of_bids(2 * hand_length * num_digits)

    def key(self, state: pyspiel.State) -> Hashable:
        first, second = (tuple(sorted(hand)) for hand in state.hands)
        return first, second, str(state).partition("Bidder")[2]

    def public(self, move: Move) -> Hashable:
        return move.actions

    def private(self, move: Move, player: int) -> Hashable:
        return move.chance[player::2]

    def size(self, game: pyspiel.Game, budget: Budget) -> Size:
        """The exact size. A challenged bidder ends the game, or bids again just once."""
        # The (sequences, states) after any bid above the one at hand, as a bid or a rebid.
        bids, rebids = np.zeros(2), np.zeros(2)
        for higher in range(num_bids := 2 * game.hand_length * game.num_digits):
            reply = np.array([1 + higher, 1]) + bids
            bids, rebids = bids + reply + np.array([1 + higher, 1]) + rebids, rebids + reply
        sequences, states = float(game.num_digits**game.hand_length) * (
            bids + np.array([num_bids, 1])
        )
        return Size(2 + sequences, states)


def _factoring(game: pyspiel.Game) -> LiarsPoker | None:
    length, digits = game.hand_length, game.num_digits
    is_covered = 0 < length <= 20 and 1 < digits <= 10 and digits ** (2 * length) <= _MAX_DEALS
    return LiarsPoker(length, digits) if is_covered else None


HOOKS = {
    "python_liars_poker": Hooks(origin="open_spiel.python.games.liars_poker", factoring=_factoring)
}
