"""A game in which nothing is public, and whose module in `games/` brings a payoff operator.

Such a game has no stages, so only CFR takes it. A player knows what its tensor shows.
"""

import abc
import math
from collections.abc import Collection
from typing import ClassVar, Protocol

from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.kinds import TreeProblem
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import NeedsCfr
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest, Need

# The memory limit that a refusal names leaves room to check the result, or to write it.
_SPARE = 1.1


class PhantomSizes(Protocol):
    """The sizes of a sequence form, which are known before it is allocated."""

    sequences: tuple[int, ...]  # for each player
    states: tuple[int, ...]
    iterated: tuple[int, int]  # both players' sequences and states, once symmetries are folded

    def bytes_for(self, need: Need) -> float: ...

    def require(self, request: FormRequest) -> None:
        """Refuses the form if it will not fit."""

    def build(self, problem: "PhantomProblem", request: FormRequest) -> Sequences:
        """The form, without counting it again."""


class PhantomProblem(TreeProblem):
    """The base of such games. A subclass also has `factoring` and `operator_sequences`."""

    method: ClassVar[str]  # the variant of CFR that refusals name

    @property
    def kind(self) -> str:
        return "phantom"

    @property
    def has_stages(self) -> bool:
        return False

    @property
    def has_leak(self) -> bool:
        """Whether the strings show more than the tensors, so that the walk finds another game."""
        return False

    @abc.abstractmethod
    def sizes(self, budget: Budget) -> PhantomSizes:
        """Counts the sequence form. Raises `TooLarge` for a game far beyond the machine."""

    def refusal(
        self, method: str, kinds: Collection[str], is_asked_for: bool, budget: Budget
    ) -> NeedsCfr:
        """The refusal by a method that takes other `kinds`, with the command that works.

        `is_asked_for` stands for `--factoring built-in`.
        """
        name, limit = self.name, self.walker.max_histories
        cause = f"{method} takes no phantom game, such as {name}"
        if "tree" in kinds and is_asked_for:
            cause = f"nothing is public in {name}, so {method} can only walk its tree"
        elif "tree" in kinds:
            cause = (
                f"{name} is too large for {method}: nothing is public in it, and its tree has more "
                f"than the limit of {limit:,} histories (--max-histories)"
            )
        settings: dict[str, object] = {"method": self.method}
        if is_asked_for or limit < defaults.MAX_HISTORIES:
            settings["factoring"] = "built-in"
        gigabytes = _SPARE * self.sizes(budget).bytes_for(REGRETS) / 1e9
        if gigabytes > defaults.MEMORY_LIMIT:
            settings["memory_limit"] = math.ceil(gigabytes)
        words = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
        refusal = NeedsCfr(f'{cause}. Run: openspiel-hsvi solve "{self.source or name}" {words}')
        refusal.cause, refusal.settings = cause, settings
        return refusal
