"""The arguments of `solve` as a method gets them, and the checks of the optional ones."""

import abc
import itertools
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import InputError, require_count, require_positive

if TYPE_CHECKING:
    from openspiel_hsvi.algorithms.method_spec import MethodLike, MethodSpec


@dataclass(frozen=True, kw_only=True)
class Options(abc.ABC):
    """A game, a method and its options. `Job` checks them against the table of methods."""

    spec: GameSpec
    method: "MethodLike" = "hsvi"
    epsilon: float = defaults.EPSILON
    time_limit: float | None = None
    moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE
    lp_solver: str = "auto"
    portions: Sequence[float] | None = None
    subsets: int | None = None
    seed: int | None = None
    tremble: float | None = None
    checkpoint: str | os.PathLike | None = None
    iterations: int | None = None
    fold: bool = True  # whether CFR may use the game's symmetries, unless its parameters say

    @property
    @abc.abstractmethod
    def chosen(self) -> "MethodSpec":
        """The method, with its row in the table and its parameters."""


def _require_portions(portions: object) -> None:
    given = tuple(portions) if isinstance(portions, Sequence | np.ndarray) else ()
    are_numbers = all(isinstance(portion, numbers.Real) for portion in given)
    if not (given and are_numbers and given[-1] == 100):
        fault = "end at 100, the whole game"
    elif not all(a < b for a, b in itertools.pairwise((0, *given))):
        fault = "be above 0, and grow"
    else:
        return
    raise InputError(f"the portions {portions!r} must {fault}. Give per cents, as in 30,44,64,100.")


def _require_subsets(subsets: object) -> None:
    require_count("subsets", subsets, "It counts the subsets of actions that are tried.")


def _require_seed(seed: object) -> None:
    if not isinstance(seed, numbers.Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number from 0 up.")


def _require_tremble(tremble: float) -> None:
    way_out = "Give the probability of a random move, such as 0.01, or leave it out."
    require_positive("tremble", tremble, way_out)
    if tremble > 1:
        raise InputError(f"tremble cannot be {tremble!r}. {way_out}")


# The options that may be left out, with their checks. The last two are checked when opened.
OPTIONAL: dict[str, Callable[[Any], object]] = {
    "portions": _require_portions,
    "subsets": _require_subsets,
    "seed": _require_seed,
    "tremble": _require_tremble,
    "factoring": lambda _: None,
    "checkpoint": lambda _: None,
}
