"""Liar's Dice: its factoring, its size, and a search that steps no world state."""

import math
from collections.abc import Hashable

import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks, built_in
from openspiel_hsvi.algorithms.starts import Start
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import VAST, Budget
from openspiel_hsvi.sequence_form.form import Size

# Each bid has a payoff for each pair of hands.
_MAX_HANDS = 1500
# With more dice, even counting the hands takes long.
_MAX_DICE = 1000
_SIZES = {"numdice": 1, "dice_sides": 1}


def merging_of_bids(num_bids: int) -> float:
    """`BuiltIn.merging` where any set of rising bids can be made, and only the last one matters."""
    return 2.0 ** (min(num_bids, 900) + 1) / max(num_bids, 1) ** 2


class LiarsDice(BuiltIn):
    """The factoring whose world state is the hands, the last bid and the player to move."""

    has_additive_tensors = True
    observed_moves = 2

    def __init__(self, num_dice: int, num_sides: int = 1) -> None:
        self._split, self._end = num_dice, 2 * num_dice
        # Any set of bids can be made, and then be called.
        hands = math.comb(num_dice + num_sides - 1, num_dice)
        self.least_sequences = 2 * hands * (2.0 ** min(2 * num_dice * num_sides, 900) - 1)
        self.merging = merging_of_bids(2 * num_dice * num_sides)

    def key(self, state: pyspiel.State) -> Hashable:
        history = state.history()
        last_bid = history[-1] if len(history) > self._end else None
        return self._hand(history, 0), self._hand(history, 1), last_bid, len(history) % 2

    def public(self, move: Move) -> Hashable:
        return move.actions

    def private(self, move: Move, player: int) -> Hashable:
        return self._hand(list(move.chance), player) if move.chance else None

    def _hand(self, history: list[int], player: int) -> tuple[int, ...]:
        return tuple(sorted(history[self._split : self._end] if player else history[: self._split]))

    def size(self, game: pyspiel.Game, budget: Budget) -> Size:
        """The exact size. Any set of bids can be made, and all but the empty one can be called."""
        parameters = game.get_parameters()
        count, sides = parameters["numdice"], parameters["dice_sides"]
        hands, num_bids = math.comb(count + sides - 1, count), 2 * count * sides
        states = hands * 2.0**num_bids if num_bids < math.log2(VAST) else math.inf
        return Size(2 * (states - hands + 1), states)

    def hsvi(self, game: FactoredGame) -> "Start | None":
        if not (isinstance(built_in(game.game), LiarsDice) and identity.is_built_in(game.game)):
            return None
        with one_time.uncharged(), one_time.import_lock:  # The other methods need no cuts.
            from openspiel_hsvi.games.liars_dice.search import DiceHsvi
        return DiceHsvi


def _factoring(game: pyspiel.Game) -> LiarsDice | None:
    parameters = game.get_parameters()
    sides, count = parameters["dice_sides"], parameters["numdice"]
    is_covered = count <= _MAX_DICE and math.comb(count + sides - 1, count) <= _MAX_HANDS
    return LiarsDice(count, sides) if is_covered else None


HOOKS = {
    "liars_dice": Hooks(least_sizes=_SIZES, factoring=_factoring),
    "liars_dice_ir": Hooks(least_sizes=_SIZES),
}
