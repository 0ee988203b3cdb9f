"""The sequence form of a game with any number of players and any sums, for best responses."""

from collections.abc import Mapping
from dataclasses import dataclass

from openspiel_hsvi.runtime.arrays import Floats, Ints, sum_by
from openspiel_hsvi.sequence_form.treeplex import Treeplex


@dataclass(frozen=True, slots=True)
class GeneralForm:
    """A game in which plans x pay player p the sum over the ends of `payoffs[p] * prod x[lasts]`.

    Each field has an entry for each player.
    """

    treeplexes: tuple[Treeplex, ...]
    lasts: tuple[Ints, ...]  # (ends,) the player's sequence at each terminal history
    payoffs: tuple[Floats, ...]  # (ends,) with chance folded in

    def payoffs_against(self, player: int, plans: Mapping[int, Floats]) -> Floats:
        """What each of the player's sequences earns it against the other players' plans."""
        earned = self.payoffs[player].copy()
        for other, lasts in enumerate(self.lasts):
            if other != player:
                earned *= plans[other][lasts]
        return sum_by(self.lasts[player], earned, self.treeplexes[player].num_sequences)
