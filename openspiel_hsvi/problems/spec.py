"""Which game is meant: what the user named, with the options that define it."""

from dataclasses import dataclass

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES


@dataclass(frozen=True)
class MadeFor:
    """The game that a policy or a file was made for."""

    identity: str | None = None  # If it is the game at hand, that is taken as OpenSpiel plays it.
    horizon: int | None = None  # These two serve a model that is not given its own.
    discount: float | None = None


@dataclass(frozen=True, eq=False)
class GameSpec:
    """The arguments of the public functions that say which game is meant, as yet unchecked."""

    game: GameLike | ConvexGame
    horizon: int | None = None
    discount: float | None = None
    restore_recall: bool = False
    literal: bool = False
    max_histories: int = MAX_HISTORIES
    factoring: FactoringLike = None
    made_for: MadeFor = MadeFor()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"game": portable(self.game)}
