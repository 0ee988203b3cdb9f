"""What every kind of problem offers to the methods, the files and the checks."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.loading.reloading import game_string
from openspiel_hsvi.adapters.recall import is_forgetful
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import FormRequest


class Problem(abc.ABC):
    """A game with the options that define it. It never changes, though its parts may be lazy."""

    @property
    @abc.abstractmethod
    def kind(self) -> str:
        """The problem's key in the tables of methods and of inspections."""

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The game's name in messages."""

    @property
    def is_cost(self) -> bool:
        """Whether bounds are reported on player 0's cost."""
        return False

    @property
    def factoring(self) -> str | None:
        """The name of the factoring on which its bounds rest."""
        return None

    @property
    def remark(self) -> str:
        """A note on which game this is, for the output. It may be empty."""
        return ""

    def trivial_bounds(self) -> tuple[float, float] | None:
        """Bounds on player 0's reward that any policy achieves, if some are known at once."""
        return None

    @abc.abstractmethod
    def playable(self) -> "GameProblem":
        """The problem itself. Raises `InputError` if it has no OpenSpiel game."""


@dataclass(frozen=True, eq=False)
class GameProblem(Problem):
    """A problem that can be played in OpenSpiel, and so walked if it is small enough."""

    walker: Walker
    is_object: bool  # whether the user gave the OpenSpiel game itself
    restore_recall: bool = False
    horizon: int | None = None  # as they were given
    discount: float | None = None

    @property
    def name(self) -> str:
        return self.walker.name

    @property
    def game(self) -> pyspiel.Game:
        return self.walker.game

    @property
    def identity(self) -> str:
        """The part of the identity that needs no walk."""
        return identity.name_of(self.game)

    @property
    def evaluation_remark(self) -> str:
        """The `remark` on a policy's measures, which restore an `_ir` game's recall unasked."""
        if not (self.restore_recall and is_forgetful(self.game)):
            return self.remark
        return "This game's strings forget, but a player who responds best has perfect recall."

    @cached_property
    def source(self) -> str | None:
        """The game string or the path that loads the game again, if there is one."""
        return game_string(self.game) if self.is_object else self.walker.given_name

    @property
    def has_stages(self) -> bool:
        """Whether HSVI can cut it into stages."""
        return True

    @property
    def factored(self) -> FactoredGame | None:
        return None

    @property
    def action_names(self) -> tuple[tuple[Any, ...], ...] | None:
        """For each player, the user's names of OpenSpiel's actions, if it gave others."""
        return None

    def playable(self) -> "GameProblem":
        return self

    def stepped(self) -> Document | None:
        """The states that a search has stepped, and their digest, if the identity needs those."""
        return None

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        """The policy in a file whose kind of strategy only this game has."""
        raise KeyError(sections[0]["kind"])

    @abc.abstractmethod
    def sequences(self, budget: Budget) -> MatrixSequences:
        """The sequence form, with its matrix."""

    def operator_sequences(self, request: FormRequest) -> Sequences:
        """The sequence form with the payoff operator of its factoring, or else with its matrix."""
        return self.sequences(request.budget)

    @abc.abstractmethod
    def fog(self) -> FOG: ...

    def tabulated(self) -> Dynamics:
        """The game's rules as tables."""
        with self.walker.limited() as budget:
            return tabulate(self.fog(), None, None, budget)
