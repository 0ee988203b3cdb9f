"""A board game whose players do not see each other's stones."""

from collections.abc import Sequence

from openspiel_hsvi.adapters.phantom.policy import STORED_KIND, phantom_finder
from openspiel_hsvi.adapters.phantom.rules import board_of, is_abrupt
from openspiel_hsvi.adapters.phantom.sequences import PhantomSequences
from openspiel_hsvi.adapters.phantom.sizes import Sizes
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest


class PhantomProblem(TreeProblem):
    """A phantom game in which a player knows what its tensor shows: its tries, and which failed."""

    @property
    def kind(self) -> str:
        return "phantom"

    @property
    def factoring(self) -> str:
        return "Phantom"

    @property
    def has_stages(self) -> bool:
        return False

    @property
    def remark(self) -> str:
        if not has_leak(self.walker):
            return ""
        return (
            "A player knows what its tensor shows. This game's strings also show the number of "
            "moves, which makes another game."
        )

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        if sections[0]["kind"] != STORED_KIND:
            return super().stored_policy(sections)
        return phantom_finder(self).load(sections)

    def operator_sequences(self, request: FormRequest) -> PhantomSequences:
        return PhantomSequences(self, request)


def sizes_of(walker: Walker, budget: Budget) -> Sizes:
    """The sizes of the sequence form. Raises `TooLarge` for a board far beyond the machine."""
    return Sizes(board_of(walker.game, budget), FormRequest(walker.name, REGRETS, budget))


def has_leak(walker: Walker) -> bool:
    """Whether the strings show the number of moves. In the abrupt game a player knows it anyway."""
    return walker.game.get_type().short_name == "dark_hex" and not is_abrupt(walker.game)
