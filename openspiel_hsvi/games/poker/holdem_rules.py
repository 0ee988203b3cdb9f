"""The betting of `holdem`, which is the same whatever the cards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

FOLD, CALL = 0, 1
ALL_IN = math.inf  # as a share of the pot
_MOST_KEPT = 100_000

# For each street, the sizes as shares of the pot, in ascending order.
Sizes = Sequence[Sequence[float]]


class BettingSpot(NamedTuple):
    """A place in the betting. It is equal for all histories that go on alike."""

    player: int | None  # None once the betting has ended
    num_dealt: int  # the cards that chance has added to the board by the time that it is played
    spent: int = 0  # by the player, since the game began
    owed: int = 0  # by the player, to call
    stake: float = 0.0  # at an end: what player 0 wins by the fold, or with the better hand
    is_fold: bool = False


class HoldemBetting:
    """No-limit betting between equal stacks, in which player 0 opens each street.

    After the fold and the call, each of the game's sizes has an action, from the smallest up.
    The last action is the all-in, which also stands for every size that reaches the stack.
    """

    first = BettingSpot(0, 0)
    quick_moves = 1_000_000  # as in `BettingRules`

    def __init__(self, pot: int, stack: int, bets: Sizes, raises: Sizes) -> None:
        self.pot, self.stack, self.bets, self.raises = pot, stack, bets, raises
        self.num_streets = len(bets)
        sizes = sorted({ALL_IN}.union(*bets, *raises))
        self.shares = dict(enumerate(sizes, CALL + 1))  # by action
        self._numbers = {share: action for action, share in self.shares.items()}
        self.all_in = self._numbers[ALL_IN]
        self._kept: dict[BettingSpot, dict[int, BettingSpot]] = {}

    def actions(self, spot: BettingSpot) -> tuple[int, ...]:
        return tuple(self._kept.get(spot) or self.moves(spot))

    def after(self, spot: BettingSpot, action: int) -> BettingSpot:
        return (self._kept.get(spot) or self.moves(spot))[action]

    def moves(self, spot: BettingSpot) -> dict[int, BettingSpot]:
        """The spot after each legal action, in ascending order of the actions."""
        if (moves := self._kept.get(spot)) is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            moves = self._kept[spot] = self._moves(spot)
        return moves

    def chips(self, share: float, called: int) -> int:
        """What a size adds to the call, which brings each player's chips to `called`."""
        return in_chips(share, self.pot + 2 * called, self.stack - called)

    def most_bets(self, limit: int) -> int:
        """A bound on the bets and raises in a street. The count stops once it passes `limit`."""
        least_bet, least_raise = (
            min((sizes[0] for sizes in streets if sizes), default=None)
            for streets in (self.bets, self.raises)
        )
        count, called, share = 0, 0, least_bet
        while share is not None and called < self.stack and count <= limit:
            count, called, share = (
                count + 1,
                called + max(self.chips(share, called), 1),
                least_raise,
            )
        return count

    def _moves(self, spot: BettingSpot) -> dict[int, BettingSpot]:
        player, street, spent, owed, _, _ = spot
        if player is None:
            return {}
        moves, called, last = {}, spent + owed, self.num_streets - 1
        if owed:
            won = (2 * player - 1) * (self.pot / 2 + spent)
            moves[FOLD] = BettingSpot(None, street, 0, 0, won, True)
        if player == 0 and not owed:
            moves[CALL] = BettingSpot(1, street, spent)
        elif street == last or called == self.stack:
            moves[CALL] = BettingSpot(None, last, 0, 0, self.pot / 2 + called)
        else:
            moves[CALL] = BettingSpot(0, street + 1, called)
        smaller = 0
        for share in (self.raises if owed else self.bets)[street]:
            if (chips := self.chips(share, called)) > smaller:
                action = self.all_in if called + chips == self.stack else self._numbers[share]
                moves[action], smaller = BettingSpot(1 - player, street, called, chips), chips
        return moves


def in_chips(share: float, pot: int, most: int) -> int:
    """A share of the pot in whole chips, up to `most`."""
    # A half is rounded up, also where a decimal share is a little less as a binary one.
    return int(min(share * pot * (1 + 1e-15) + 0.5, most))
