"""A board game whose players do not see each other's stones."""

from openspiel_hsvi.adapters.factoring.choice import FactoringLike, is_small
from openspiel_hsvi.adapters.phantom.rules import board_of, is_abrupt, is_phantom
from openspiel_hsvi.adapters.phantom.sequences import PhantomSequences
from openspiel_hsvi.adapters.phantom.sizes import Sizes
from openspiel_hsvi.adapters.walking.tree_builder import Forgetful
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.defaults import PHANTOM_METHOD
from openspiel_hsvi.errors import NeedsTensors, TooLarge
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.sequence_form.form import REGRETS, Room


class PhantomProblem(TreeProblem):
    """A player knows what its tensor shows, which is its own tries and which of them failed."""

    @property
    def kind(self) -> str:
        return "phantom"

    @property
    def factoring(self) -> str:
        return "Phantom"

    @property
    def remark(self) -> str:
        if not _has_leak(self.walker):
            return ""
        return (
            "A player knows what its tensor shows. This game's strings also show the number of "
            "moves, which makes another game."
        )

    def fastest_sequences(self, room: Room) -> PhantomSequences:
        return PhantomSequences(self, room)


def sizes_of(walker: Walker, budget: Budget) -> Sizes:
    """Raises `TooLarge` for a board that is far beyond the machine."""
    return Sizes(board_of(walker.game, budget), Room(walker.name, REGRETS, budget))


def is_taken_as_phantom(walker: Walker, factoring: FactoringLike, unfolds: bool) -> bool:
    """By default, a tree that can be walked keeps the game of its strings, and serves HSVI."""
    if factoring not in ("auto", "built-in") or not is_phantom(walker.game):
        return False
    if factoring == "built-in":
        return True
    if not walker.is_walkable(walker.max_histories, Budget()):
        return True
    try:
        if _has_leak(walker) and not walker.information.remembers:
            walker.walk(Budget())
    except TooLarge:
        return True
    except Forgetful as fault:
        if unfolds:
            return True
        way_out = f"For the game of its tensors, use --method {PHANTOM_METHOD}."
        raise NeedsTensors(f"{fault} {way_out}") from None
    return unfolds and not _has_leak(walker) and not is_small(walker)


def _has_leak(walker: Walker) -> bool:
    """In the abrupt game the number of moves follows from the player's own."""
    return walker.game.get_type().short_name == "dark_hex" and not is_abrupt(walker.game)
