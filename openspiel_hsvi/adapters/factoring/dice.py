"""Liar's Dice by each player's hands, since the rolls of both together are too many to step."""

import itertools
import math
import random
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import LiarsDice, built_in
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, spelled
from openspiel_hsvi.adapters.factoring.origins import Lineage, Origin
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

# Each bid is called by each player after so many random deals.
_DEALS_PER_BID = 4


def is_liars_dice(game: FactoredGame) -> bool:
    """Whether both the game and the factoring are those whose rules `Dice` works out."""
    is_stock = type(game.factoring) is type(built_in(game.game)) is LiarsDice
    return is_stock and identity.is_built_in(game.game)


class Dice:
    """The rules of Liar's Dice as tables of hands and bids, spot-checked against OpenSpiel.

    The observations are numbered as a `Bidding` has them, and named by moves as a `World`'s are.
    """

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        parameters = game.game.get_parameters()
        count, self._sides = parameters["numdice"], parameters["dice_sides"]
        self.game = game
        self.hands = list(itertools.combinations_with_replacement(range(self._sides), count))
        bids = np.arange(2 * count * self._sides)
        if parameters["bidding_rule"] == "reset-face":
            quantities, faces = np.divmod(bids, self._sides)
        else:
            faces, quantities = np.divmod(bids, 2 * count)
        budget.reserve(16 * len(bids) * len(self.hands))
        shown = np.array([np.bincount(hand, minlength=self._sides) for hand in self.hands]).T
        shown[:-1] += shown[-1]  # The highest face is wild.
        self.needed: Ints = quantities + 1  # (bids,)
        self.matches: Ints = shown[faces]  # (bids, hands)
        self.chances: Floats = np.array([_orders(hand) / self._sides**count for hand in self.hands])

        dealt = [Origin(0, OPENING, hand * 2) for hand in self.hands]
        opened = [Origin(1, (bid, IDLE), ()) for bid in bids.tolist()]
        raised = [Origin(2, (IDLE, bid), ()) for bid in bids[1:].tolist()]
        self.lineage = Lineage()
        for move in (dealt[0], opened[0]):
            self.lineage.add(move.parent, move[1:])
        self.sightings = [(move, 0) for move in (*dealt, *opened, *raised)]
        self.observations: dict[Hashable, int] = {}
        with game.guarded():
            SpotChecks(game, budget).play_out()
            self._spot_check(budget)
            states = origins.retrace(game, self.lineage.path(2))
            for number, sighting in enumerate(self.sightings):
                budget.check()
                self.observations[origins.observation(game, states, *sighting)] = number

    def _spot_check(self, budget: Budget) -> None:
        """Has each player call every bid, which random play would seldom reach."""
        generator, call = random.Random(0), len(self.needed)
        for bid, caller, _ in itertools.product(range(call), (0, 1), range(_DEALS_PER_BID)):
            budget.check()
            if bid == caller == 0:  # Player 0 makes the first bid.
                continue
            hands = [generator.randrange(len(self.hands)) for _ in range(2)]
            state = self._dealt(hands, generator)
            menu = list(range(call))
            for action in [bid] if caller else [generator.randrange(bid), bid]:
                self._require(state.legal_actions() == menu, state, "legal actions")
                state.apply_action(action)
                menu = list(range(action + 1, call + 1))
            self._require(state.legal_actions(caller) == menu, state, "legal actions")
            state.apply_action(call)
            payoffs = [1.0, -1.0] if caller else [-1.0, 1.0]
            is_true = self.matches[bid, hands].sum() >= self.needed[bid]
            self._require(state.returns() == payoffs[:: 1 if is_true else -1], state, "payoffs")

    def _dealt(self, hands: list[int], generator: random.Random) -> pyspiel.State:
        state = self.game.game.new_initial_state()
        fair = [(face, 1 / self._sides) for face in range(self._sides)]
        for hand in hands:
            for face in generator.sample(self.hands[hand], len(self.hands[hand])):
                is_fair = state.is_chance_node() and state.chance_outcomes() == fair
                self._require(is_fair, state, "chances")
                state.apply_action(face)
        return state

    def _require(self, holds: bool, state: pyspiel.State, what: str) -> None:
        if not holds:
            raise InputError(
                f"{self.game.name}: the {what} of the history {spelled(state)} are not those that "
                "the factoring LiarsDice leads to. Pass --factoring none, or a factoring of yours."
            )


def _orders(hand: tuple[int, ...]) -> int:
    """The number of rolls that give a hand."""
    return math.factorial(len(hand)) // math.prod(map(math.factorial, Counter(hand).values()))
