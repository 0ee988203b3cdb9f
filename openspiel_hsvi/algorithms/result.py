"""What every method returns."""

import os
import warnings
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeVar

from openspiel_hsvi.formats.policy_file import require_replaceable
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.formats.writing import is_taken
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.convex import ConvexPolicy
from openspiel_hsvi.policies.files import saving

StopReason = Literal[
    "converged", "iteration_limit", "time_limit", "memory_limit", "interrupted", "stalled"
]
Policy_co = TypeVar("Policy_co", bound=CertifiedPolicy | ConvexPolicy, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Progress:
    """The bounds at one moment of a run, as a callback gets them and a `Result`'s history has them.

    Attributes:
        lower_bound: A lower bound on player 0's value.
        upper_bound: An upper bound on it.
        iterations: The number of the method's iterations so far.
        seconds: The run's time so far, without that for compiling and imports.
    """

    lower_bound: float
    upper_bound: float
    iterations: int
    seconds: float

    @property
    def gap(self) -> float:
        """The upper bound less the lower one."""
        return self.upper_bound - self.lower_bound


@dataclass(frozen=True, kw_only=True)
class Result(Progress, Generic[Policy_co]):
    """A certificate: `lower_bound <= value <= upper_bound`, where the value is player 0's.

    The policy achieves both bounds, so its NashConv is at most `gap`. In annotations, the type of
    the policy may be given, as in `Result[CertifiedPolicy]`.

    Attributes:
        lower_bound: A lower bound on player 0's value.
        upper_bound: An upper bound on it.
        iterations: The number of the method's iterations.
        seconds: The run's time, without that for compiling and imports.
        method: The name of the method that ran. If "auto" has the two players' strategies from
            two methods, it has both names, player 0's first: "hsvi and dcfr+".
        epsilon: The gap that it was to reach.
        stop_reason: "converged", "iteration_limit", "time_limit", "memory_limit", "interrupted", or
            "stalled" if the method makes no more progress, as at the limit of its precision.
        objective: "reward", or "cost" if the bounds are on player 0's expected cost, which it
            minimises.
        tremble: 0, or the probability with which each move is uniformly random in the perturbed
            game whose value is bounded.
        factoring: The name of the factoring on which the bounds rest, or None.
        remark: Which game the bounds are for, where the game's name leaves that open, or else "".
        policy: Both players' strategies: a `CertifiedPolicy`, or in a convex game a `ConvexPolicy`.
        history: A `Progress` from the start, and one from each update of the bounds.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> result = hsvi.solve([[3, -1], [-1, 1]])
        >>> result.stop_reason, round(result.lower_bound, 2), round(result.upper_bound, 2)
        ('converged', 0.33, 0.33)
    """

    method: str
    epsilon: float
    stop_reason: StopReason
    objective: Literal["reward", "cost"] = "reward"
    tremble: float = 0.0
    factoring: str | None = None
    remark: str = field(default="", repr=False)
    policy: Policy_co = field(repr=False)
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the gap is at most epsilon."""
        return self.gap <= self.epsilon

    def save(self, path: str | os.PathLike, *, force: bool = False) -> None:
        """Writes the policy and its bounds to a JSON file, which `load_policy` reads.

        A run that stopped before its first iteration has learnt nothing. It leaves an existing file
        as it is, with a warning.

        Args:
            path: The file. An earlier policy file is replaced, and a name that ends in `.gz` is
                gzipped.
            force: Whether to replace a file of any kind, such as a checkpoint or a game.

        Raises:
            InputError: The file is of another kind, or cannot be written.
        """
        if not (force or self.iterations or self.converged) and is_taken(file := as_path(path)):
            require_replaceable(file)
            warnings.warn(f"the run made no iteration, so {path} is left as it is", stacklevel=2)
            return
        saving.save(vars(self), path, force)
