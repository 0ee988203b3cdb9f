"""Saving a result's policy, and loading it or another tool's table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, overload

import numpy as np

import openspiel_hsvi
from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.adapters.policies.reading import read_policy
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy, export_convex
from openspiel_hsvi.algorithms.saving import convex, games
from openspiel_hsvi.algorithms.saving.strategies import Reading, needs_factoring, table_weights
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.problems.opening import load_problem, problem_of
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget, limited
from openspiel_hsvi.runtime.defaults import MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.best_response import best_response

# A table may miss its bounds by this share of the largest payoff, as it may in the cross-check.
_TOLERANCE = 1e-9
_FIELDS = "method", "objective", "tremble", "lower_bound", "upper_bound", "epsilon", "iterations"


def save(result: Mapping[str, Any], path: str | os.PathLike, force: bool) -> None:
    path = as_path(path)
    if not force:
        policy_file.require_replaceable(path)
    policy_file.write_document(path, document(result))


def document(result: Mapping[str, Any]) -> Document:
    """The content of a policy file, from the fields of a `Result`."""
    fields, policy = {name: result[name] for name in _FIELDS}, result["policy"]
    head = {
        "version": policy_file.VERSION,
        "written_by": openspiel_hsvi.__version__,
        "result": fields,
    }
    if isinstance(policy, ConvexPolicy):
        return head | export_convex(policy)
    if not isinstance(policy, CertifiedPolicy) or (problem := problem_of(policy)) is None:
        raise InputError(f"a {type(policy).__name__} cannot be saved. Save a result of solve.")
    game, players = games.describe(problem), [own.as_section() for own in strategies_of(policy)]
    if players[0]["kind"] == "table":
        game["tree_sha256"] = identity.tree_digest(problem.walker.tree)
    elif stepped := _stepped(problem, policy):
        game["stepped"] = stepped
    return head | {"game": game, "players": players}


def _stepped(problem: GameProblem, policy: CertifiedPolicy) -> Document | None:
    """The search's states cover a file's once it has been resumed, but not if it stopped before."""
    found = [own for own in (problem.stepped(), strategies_of(policy)[0].stepped) if own]
    return max(found, key=lambda own: len(own["states"]["starts"]), default=None)


@overload
def load_policy(path: str | os.PathLike, game: ConvexGame) -> ConvexPolicy: ...
@overload
def load_policy(
    path: str | os.PathLike,
    game: GameLike | None = ...,
    *,
    factoring: FactoringLike = ...,
    literal: bool = ...,
    memory_limit: float | None = ...,
) -> CertifiedPolicy: ...
def load_policy(
    path: str | os.PathLike,
    game: GameLike | ConvexGame | None = None,
    *,
    factoring: FactoringLike = "built-in",
    literal: bool = False,
    memory_limit: float | None = MEMORY_LIMIT,
) -> CertifiedPolicy | ConvexPolicy:
    """The policy in a file of `Result.save`, in a checkpoint, or in another tool's table.

    Nothing in the file is run or unpickled.

    Args:
        path: The file. A table has a row of probabilities for each information-state string, as a
            JSON object or as a `.csv` or `.tsv` file.
        game: The game that was solved: a `pyspiel.Game`, a game string, a path, a payoff matrix, a
            model or a `ConvexGame`. By default, the game string or the file that is named there. A
            table, and the policy of a Python file or of an object without a game string, need it.
        factoring: The `Factoring` that the game was solved with, or the path of a Python file with
            it, if it was not built in.
        literal: For a table: whether to take a poker endgame as OpenSpiel plays it, although its
            big blind is not half of its `potSize`. A saved policy does not need it.
        memory_limit: The gigabytes by which the process may grow for a walk of the game's tree,
            now or for the policy's tables. A game that needs more is refused. None sets no limit.

    Returns:
        A `CertifiedPolicy`, or for a convex game a `ConvexPolicy`.

    Raises:
        InputError: The file is unreadable or damaged, is for another game, or needs `game`.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> result = hsvi.solve("kuhn_poker")
        >>> result.save("kuhn.json")
        >>> hsvi.nash_conv("kuhn_poker", hsvi.load_policy("kuhn.json")) <= result.gap
        True
    """
    content = policy_file.read_policy_file(path := as_path(path))
    if policy_file.is_document(content):
        saved = policy_file.document_of(content, path)
        return policy_of(saved, path, game, factoring, memory_limit)
    if game is None:
        raise InputError(f"{path} is a plain table, which names no game. Pass the game.")
    with limited("the game", memory_limit) as budget:
        problem = load_problem(GameSpec(game, literal=literal), budget).playable()
    sequences = problem.sequences(Budget())
    try:
        return sequences.policy([read_policy(sequences, content, player) for player in (0, 1)])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def policy_of(
    saved: Document,
    path: Path,
    game: GameLike | ConvexGame | None,
    factoring: FactoringLike,
    memory_limit: float | None,
) -> Any:
    with policy_file.refusing_damage(path):
        if saved["players"][0]["kind"] == "convex":
            return convex.policy_in(saved, game, path)
        game = cast(GameLike | None, game)  # A convex one is refused as it is opened.
        with limited("the game", memory_limit) as budget:
            problem = games.problem_for(saved, game, path, budget)
            if needs_factoring(saved):
                problem = games.with_saved_factoring(saved, problem, factoring, path)
        games.require_unchanged(saved, problem, path, Budget())
        if saved["version"] == 1:
            require_achieved(saved, problem, path)
        return Reading(saved, problem, path).policy(saved["players"])


def require_achieved(saved: Document, problem: GameProblem, path: Path) -> None:
    """Measures a table by best responses. No other strategy can be measured as cheaply."""
    if saved["players"][0]["kind"] != "table":
        return
    tree, tremble = problem.walker.tree, saved["result"]["tremble"]
    (form, edges), weights = tree.sequence_form(), table_weights(tree, saved["players"])
    lower, upper = games.reward_bounds(saved)
    for player, claim in enumerate((-lower, upper)):
        own = np.append(1.0, weights[edges[player][1:]])
        conceded, _ = best_response(form, 1 - player, own, tremble)
        if not conceded <= claim + _TOLERANCE * tree.largest_payoff:
            raise InputError(
                f"the policy in {path} does not achieve its bounds: {problem.name} has changed "
                "since it was saved, or the file has. Restore them, or solve the game again."
            )
