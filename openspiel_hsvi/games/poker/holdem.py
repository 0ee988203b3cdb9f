"""Hold'em from the flop, the turn or the river: `holdem`, its game string and its factoring."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pyspiel
from numpy.typing import ArrayLike

from openspiel_hsvi.adapters.hooks import Hooks, Parameters
from openspiel_hsvi.games.poker import Poker
from openspiel_hsvi.games.poker.holdem_game import NAME, HoldemGame
from openspiel_hsvi.games.poker.holdem_rules import HoldemBetting
from openspiel_hsvi.games.poker.notation import (
    STREETS,
    looks_numeric,
    read_board,
    read_ranges,
    read_sizes,
)
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.errors import InputError, require_count

if TYPE_CHECKING:
    from openspiel_hsvi.policies.forms.sequences import Sequences
    from openspiel_hsvi.problems.kinds import FactoredProblem
    from openspiel_hsvi.sequence_form.form import FormRequest

_MAX_CHIPS = 1_000_000_000  # OpenSpiel's parameters have 32 bits.
_COMMA = "\N{FULLWIDTH COMMA}"  # OpenSpiel passes it on, and `notation` reads it as a comma.

SizesLike: TypeAlias = str | float | Sequence[Any] | Mapping[str, Any]


def holdem(
    board: str | Sequence[str],
    pot: int,
    stack: int,
    ranges: Sequence[str | ArrayLike | None] | ArrayLike | None = None,
    bets: SizesLike = (0.5, 1.0, "all-in"),
    raises: SizesLike = (1.0, "all-in"),
) -> pyspiel.Game:
    """Heads-up no-limit hold'em from the flop, the turn or the river, as an OpenSpiel game.

    Player 0 acts first on every street. A return is in chips, and counts half the pot as the
    player's own. The game is registered as `hsvi_holdem`, and `str(game)` loads it again.

    A bet is its share of the pot. A raise is the call, plus its share of the pot after the call.
    Both are rounded to chips, halves upwards, and capped by the stack. Equal sizes are one action,
    and a size that rounds to nothing is left out. There is no minimum raise.

    Args:
        board: Three to five cards, as in "Ks9h5d", "Ks 10h 5d 2c" or a list of such names.
        pot: The chips in the pot.
        stack: The chips that each player has left.
        ranges: A range for each player. One is text, such as "22+, A2s+, KQo:0.5, T9s-65s, AhKh"
            or "all", in which a later entry overrides an earlier one. Or it is 1,326 weights, in
            the order of `universal_poker`'s `handReaches`. None is every hand.
        bets: The sizes of a street's first bet: shares of the pot such as 0.75 or "75%", and
            "all-in". Give one list for all streets, a dict by "flop", "turn" and "river", or a list
            for each of the game's streets. An empty list allows no bet.
        raises: The sizes of a raise, in the same forms.

    Returns:
        The `pyspiel.Game`.

    Raises:
        InputError: A card, a hand or a size is unknown, a card is repeated, the pot or the stack is
            no number of chips, or the board and the ranges leave no deal.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> game = hsvi.holdem("Ks 9h 5d 2c 7h", 100, 100, ("AA, JQo", "KQ"), ["all-in"], [])
        >>> print(game.get_parameters()["range0"])
        AA QJo
        >>> round(hsvi.solve(game, "lp").lower_bound, 2)
        10.0
    """
    cards = read_board(board)
    for name, chips in (("the pot", pot), ("the stack", stack)):
        require_count(name, chips, "Give it in chips, such as 550 for 5.5 big blinds.")
        if chips > _MAX_CHIPS:
            raise InputError(f"{name} cannot be over {_MAX_CHIPS:,}. Count in larger chips.")
    streets = STREETS[len(cards) - 3 :]
    sizes = read_sizes("bets", bets, streets), read_sizes("raises", raises, streets)
    return HoldemGame(
        cards, read_ranges(ranges, cards), HoldemBetting(int(pot), int(stack), *sizes)
    )


class Holdem(Poker):
    """The factoring whose world state is the cards and the spot in the betting."""

    def key(self, state: pyspiel.State) -> Hashable:
        play = state.play
        return play.hands, frozenset(play.dealt), play.spot

    def sequences(self, problem: FactoredProblem, request: FormRequest) -> Sequences:
        with one_time.uncharged(), one_time.import_lock:
            from openspiel_hsvi.games.poker.engine.game import PokerGame
            from openspiel_hsvi.games.poker.engine.sequences import PokerSequences
        game = problem.rules.game
        return PokerSequences(PokerGame(problem, game.deck, game.betting, request))


def _game(given: Parameters) -> pyspiel.Game:
    ranges = given["range0"], given["range1"]
    return holdem(
        given["board"], given["pot"], given["stack"], ranges, given["bets"], given["raises"]
    )


def _respelled(text: str) -> str:
    """A game string in which OpenSpiel leaves the texts whole, and takes none for a number."""

    def value(found: re.Match[str]) -> str:
        typed = found[2].replace(",", _COMMA)
        return found[1] + typed + _COMMA * looks_numeric(typed)

    texts = r"(\b(?:board|range[01]|bets|raises)\s*=)((?:[^,=]++|,(?!\s*+\w++\s*+=))*+)(?!=)"
    return re.sub(rf"(?<={NAME}\()[^()]*+", lambda found: re.sub(texts, value, found[0]), text)


HOOKS = {
    NAME: Hooks(
        origin=HoldemGame.__module__,
        respelled=_respelled,
        factoring=lambda game: Holdem(game.deck),
        game=_game,
        most_walked=100_000,
        stand_in=f"{NAME}(pot=1,stack=1,bets=all-in)",
    )
}
