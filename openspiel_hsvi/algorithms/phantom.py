"""The refusal of a phantom game by a method that cannot take it, with the command that can."""

import math

from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.problems.choice import Purpose, is_taken_as_phantom
from openspiel_hsvi.problems.phantom import PhantomProblem, sizes_of
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.problems.tree import TreeProblem
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import NeedsCfr
from openspiel_hsvi.sequence_form.form import REGRETS

# The limit that is named leaves room to check the result, or to write it.
_SPARE = 1.1


def refuse_if_phantom(problem: Problem, method: str, is_asked_for: bool, budget: Budget) -> None:
    """Raises `NeedsCfr` for a phantom game. `is_asked_for` stands for `--factoring built-in`."""
    kinds = METHODS[method].kinds
    if "phantom" in kinds or not isinstance(problem, TreeProblem):
        return
    walker, name = problem.walker, problem.name
    if not (
        isinstance(problem, PhantomProblem) or is_taken_as_phantom(walker, "auto", Purpose.SEARCH)
    ):
        return
    cause = f"{method} takes no phantom game, such as {name}"
    if "tree" in kinds and is_asked_for:
        cause = f"nothing is public in {name}, so {method} can only walk its tree"
    elif "tree" in kinds:
        cause = (
            f"{name} is too large for {method}: nothing is public in it, and its tree has more "
            f"than the limit of {walker.max_histories:,} histories (--max-histories)"
        )
    settings: dict[str, object] = {"method": defaults.PHANTOM_METHOD}
    if is_asked_for or walker.max_histories < defaults.MAX_HISTORIES:
        settings["factoring"] = "built-in"
    gigabytes = _SPARE * sizes_of(walker, budget).bytes_for(REGRETS) / 1e9
    if gigabytes > defaults.MEMORY_LIMIT:
        settings["memory_limit"] = math.ceil(gigabytes)
    words = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
    refusal = NeedsCfr(f'{cause}. Run: openspiel-hsvi solve "{problem.source or name}" {words}')
    refusal.cause, refusal.settings = cause, settings
    raise refusal
