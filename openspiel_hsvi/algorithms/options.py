"""A method's name and options, checked against its entry in the table."""

import itertools
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from openspiel_hsvi import defaults
from openspiel_hsvi.algorithms.anytime import require_epsilon, require_time_limit
from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.errors import InputError, require_choice, require_count, require_positive
from openspiel_hsvi.problems.spec import GameSpec


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `solve`, as a method gets them."""

    spec: GameSpec
    method: str = "hsvi"
    epsilon: float = defaults.EPSILON
    time_limit: float | None = None
    moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE
    lp_solver: str = "auto"
    portions: Sequence[float] | None = None
    subsets: int | None = None
    seed: int | None = None
    tremble: float | None = None
    checkpoint: str | os.PathLike | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, list(METHODS))
        require_epsilon(self.epsilon)
        moves = range(1, defaults.MAX_MOVES_PER_STAGE + 1)
        require_choice("moves_per_stage", self.moves_per_stage, moves)
        require_choice("lp_solver", self.lp_solver, defaults.LP_SOLVERS)
        if self.lp_solver != "auto" and not self.takes("lp_solver"):
            raise InputError(f"{self.method} has LPs of its own. Leave lp_solver out, or use hsvi.")
        given = vars(self) | {
            "factoring": None if self.spec.factoring in ("auto", "none") else self.spec.factoring
        }
        for name, require in _OPTIONAL.items():
            if given[name] is not None:
                self._require_taken(name)
                require(given[name])
        require_time_limit(self.time_limit)

    def takes(self, option: str) -> bool:
        return option in METHODS[self.method].options

    def _require_taken(self, option: str) -> None:
        if not self.takes(option):
            users = " or ".join(name for name, own in METHODS.items() if option in own.options)
            way_out = "Use the method" if option == "tremble" else "Leave it out, or use"
            raise InputError(f"{self.method} takes no {option}. {way_out} {users}.")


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
_OPTIONAL: dict[str, Callable[[Any], object]] = {
    "portions": _require_portions,
    "subsets": _require_subsets,
    "seed": _require_seed,
    "tremble": _require_tremble,
    "factoring": lambda _: None,
    "checkpoint": lambda _: None,
}
