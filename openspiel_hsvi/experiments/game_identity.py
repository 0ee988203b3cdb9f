"""Identifying a game that is Python code, by a digest of its tree.

Code can read anything, so no digest of files shows whether such a game has changed.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.sources import is_python_file
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.experiments.tasks import UNKNOWN, IdentityTask, Send, Task, refusal
from openspiel_hsvi.problems.choice import with_factoring
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import InputError

# A game whose run needs no walk is walked for its identity only up to this size.
_MAX_HISTORIES = 500_000


def identity_of(problem: GameProblem, task: Task) -> str | None:
    """A digest of the game's tree, or `UNKNOWN`. It is None for a game that is not code."""
    if task.packed_game is not None and isinstance(problem.game, ModelGame):
        return identity.labelled_digest(problem.game.model, problem.game.dynamics)
    is_python = identity.is_python(problem.game) and not isinstance(problem.game, ModelGame)
    if not (is_python or task.names_code):
        return None
    try:
        with (budget := Budget(task.memory_limit)).running(task.time_limit):
            if problem.factoring:
                problem.walker.require_walkable(_MAX_HISTORIES, budget)
            tree = problem.walker.walked(budget)
    except (InputError, OutOfBudget, MemoryError):
        return UNKNOWN
    return identity.digest([problem.identity, identity.tree_digest(tree)])


def identify(task: IdentityTask, send: Send) -> None:
    """Loads a game, and sends its `identity` and the `modules` beside it that it imports."""
    send("pause", True)
    loaded_before = set(sys.modules)
    try:
        problem = load_problem(spec := task.spec, may_be_general=True).playable()
        problem = with_factoring(problem, spec.factoring)
    except InputError as error:
        send("result", refusal(error))
        return
    found = identity_of(problem, task)
    imported = {name for name in sys.modules if name.partition(".")[0] not in loaded_before}
    modules = _neighbours(task.game, imported)
    send("result", {"identity": found, "modules": sorted(modules)})


def _neighbours(game: str, modules: set[str]) -> Iterator[str]:
    """The files of the modules that were found in the game's folder under their own names.

    That leaves out a virtual environment within the folder.
    """
    folder = Path(os.path.realpath(game)).parent
    for name in modules if is_python_file(game) else ():
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        if isinstance(file, str):
            path, place = Path(os.path.abspath(file)), folder.joinpath(*name.split("."))
            if path.with_name(path.name.partition(".")[0]) in (place, place / "__init__"):
                yield str(path)
