"""Opening the game that a file names, and checking that it is still the one that was solved."""

import contextlib
import os
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike, path_of
from openspiel_hsvi.adapters.loading.sources import is_python_file
from openspiel_hsvi.policies.files import migrations
from openspiel_hsvi.policies.files.saving import describe, is_turn_based
from openspiel_hsvi.problems.choice import with_factoring
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec, MadeFor
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, shortened
from openspiel_hsvi.runtime.reporting import flipped


def reward_bounds(saved: Document) -> tuple[float, float]:
    """A file's bounds, as bounds on player 0's reward."""
    part = saved["result"]
    return flipped(part["lower_bound"], part["upper_bound"], part["objective"] == "cost")


def problem_for(saved: Document, game: GameLike | None, path: Path, budget: Budget) -> GameProblem:
    """The game as it was solved, without its factoring. `game` defaults to the file's own."""
    part = saved["game"]
    # If the file is of an OpenSpiel game, a model needs some horizon to be opened and refused.
    is_game = part["identity"].startswith("game")
    steps = (1, None) if is_game else (part["horizon"], part["discount"])
    game, recall = _named(part, path) if game is None else game, part["restore_recall"]
    spec = GameSpec(game, restore_recall=recall, made_for=MadeFor(part["identity"], *steps))
    problem = load_problem(spec, budget, may_be_general=True).playable()
    require_same(saved, problem, path)
    if part["is_turn_based"] == is_turn_based(problem):
        return problem
    form, kind = identity.unwrapped(problem.game), problem.game.get_type()
    if part["is_turn_based"]:
        if kind.dynamics != kind.Dynamics.SIMULTANEOUS:
            raise changed_game(problem.name, path)
        form = pyspiel.convert_to_turn_based(form)
    return load_problem(GameSpec(form, restore_recall=recall), budget).playable()


def with_saved_factoring(
    saved: Document, problem: GameProblem, factoring: FactoringLike, path: Path
) -> GameProblem:
    """The problem with the given factoring, which must be the one that the file names."""
    if factoring in ("auto", "built-in"):
        with contextlib.suppress(InputError):
            problem = with_factoring(problem, "built-in")
    else:
        problem = with_factoring(problem, factoring)
    if problem.factoring is None or problem.factoring != saved["game"]["factoring"]:
        raise InputError(
            f"{path} was solved with the factoring {shortened(str(saved['game']['factoring']))}. "
            "Pass that one as --factoring (factoring=)."
        )
    return problem


def require_same(saved: Document, problem: GameProblem, path: Path) -> None:
    """Compares the names, which is quick. `require_unchanged` compares the rest."""
    part, name = saved["game"], saved["game"]["identity"]
    if migrations.names_game(saved, problem):
        return
    other = _spelled(describe(problem)) if name[:4] == problem.identity[:4] else problem.name
    if _spelled(part) == other:
        raise changed_game(other, path)
    raise InputError(
        f"{path} is for another game: {_spelled(part)}, and not {other}. "
        "Name that game, or another file."
    )


def require_unchanged(saved: Document, problem: GameProblem, path: Path, budget: Budget) -> None:
    """Compares all that the bounds rest on, since code and files change behind their names."""
    part = saved["game"]
    if saved["players"][0]["kind"] == "table":
        tree = problem.walker.walked(budget)
        if part["tree_sha256"] != migrations.tree_digest(saved, tree):
            raise changed_game(problem.name, path)
    if (stepped := part.get("stepped")) and (game := problem.factored):
        if stepped["sha256"] != origins.stepped_digest(game, stepped["states"], budget):
            raise changed_game(f"{problem.name} or its factoring", path)
        with game.guarded():  # What the game lets its players know is in no digest.
            SpotChecks(game, budget).play_out()


def changed_game(name: str, path: Path) -> InputError:
    return InputError(
        f"{path} is for another game: {name} has changed since it was saved, or has other "
        "parameters. Restore the game, or solve it again."
    )


def _named(saved: Document, path: Path) -> GameLike:
    """The game that a file names. A game file is also sought beside the policy's."""
    name, shown, file = saved["name"], shortened(saved["name"]), path_of(saved["name"])
    if not saved["is_loadable"]:
        raise InputError(
            f"{path} is a policy for {shown}, which has no name to load. Pass the game."
        )
    if is_python_file(name):
        raise InputError(f"{path} is a policy for {shown}. Loading runs no code, so pass the game.")
    if file is None or os.path.exists(file):
        return name
    if os.path.exists(beside := path.parent / file.name):
        return beside
    raise InputError(f"{path} is a policy for the file {shown}, which is not there. Pass the game.")


def _spelled(described: Document) -> str:
    steps = [f"{name} {described[name]}" for name in ("horizon", "discount") if described[name]]
    return shortened(described["name"]) + f" ({', '.join(steps)})" * bool(steps)
