"""Phantom tic-tac-toe and Dark Hex, whose players do not see each other's stones."""

from collections.abc import Sequence

import pyspiel

from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.games.phantom.rules import board_of, is_abrupt, is_covered
from openspiel_hsvi.games.phantom.sequences import (
    STORED_KIND,
    BoardSizes,
    PhantomSequences,
    phantom_finder,
)
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.phantom import PhantomProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest

_HEX_SIZES = {"board_size": 1, "num_rows": 1, "num_cols": 1}


class HiddenStones(PhantomProblem):
    """A board game in which a player knows what its tensor shows: its tries, and which failed."""

    method = "pdcfr+"

    @property
    def factoring(self) -> str:
        return "Phantom"

    @property
    def has_leak(self) -> bool:
        """Whether the strings show the number of moves, which in the abrupt game is no secret."""
        return self.game.get_type().short_name == "dark_hex" and not is_abrupt(self.game)

    @property
    def remark(self) -> str:
        if not self.has_leak:
            return ""
        return (
            "A player knows what its tensor shows. This game's strings also show the number of "
            "moves, which makes another game."
        )

    def sizes(self, budget: Budget) -> BoardSizes:
        return BoardSizes(board_of(self.game, budget), FormRequest(self.name, REGRETS, budget))

    def operator_sequences(self, request: FormRequest) -> PhantomSequences:
        return PhantomSequences(self, request)

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        if sections[0]["kind"] != STORED_KIND:
            return super().stored_policy(sections)
        return phantom_finder(self).load(sections)


def _problem(game: pyspiel.Game) -> type[HiddenStones] | None:
    return HiddenStones if is_covered(game) else None


HOOKS = {
    "dark_hex": Hooks(least_sizes=_HEX_SIZES, phantom=_problem),
    "dark_hex_ir": Hooks(least_sizes=_HEX_SIZES),
    "phantom_ttt": Hooks(phantom=_problem),
}
