"""Loading a saved policy, or another tool's table."""

import os
from pathlib import Path
from typing import Any, cast, overload

import numpy as np

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms.convex.canonical import canonical
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.convex import ConvexPolicy
from openspiel_hsvi.policies.files import game_checks, migrations
from openspiel_hsvi.policies.files.stored_kinds import OpenedFile, needs_factoring, table_weights
from openspiel_hsvi.policies.users.reading import read_policy
from openspiel_hsvi.problems.kinds import ConvexProblem
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget, limited
from openspiel_hsvi.runtime.defaults import MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.best_response import best_response

# A table may miss its bounds by this share of the largest payoff, as it may in the cross-check.
_TOLERANCE = 1e-9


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
        spec = GameSpec(game, literal=literal)
        problem = load_problem(spec, budget, may_be_general=True).playable()
    sequences = problem.sequences(Budget())
    players = range(sequences.num_players)
    try:
        return sequences.policy([read_policy(sequences, content, player) for player in players])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def policy_of(
    saved: Document,
    path: Path,
    game: GameLike | ConvexGame | None,
    factoring: FactoringLike,
    memory_limit: float | None,
) -> Any:
    """The policy in a checked document, in its game."""
    with policy_file.refusing_damage(path):
        if saved["players"][0]["kind"] == "convex":
            return _convex_policy(saved, game, path)
        game = cast(GameLike | None, game)  # A convex one is refused as it is opened.
        with limited("the game", memory_limit) as budget:
            problem = game_checks.problem_for(saved, game, path, budget)
            if needs_factoring(saved):
                problem = game_checks.with_saved_factoring(saved, problem, factoring, path)
        game_checks.require_unchanged(saved, problem, path, Budget())
        if migrations.has_weak_digests(saved):
            require_achieved(saved, problem, path)
        return OpenedFile(saved, problem, path).policy(saved["players"])


def require_achieved(saved: Document, problem: GameProblem, path: Path) -> None:
    """Refuses a table that misses its bounds. No other strategy can be measured as cheaply."""
    if saved["players"][0]["kind"] != "table":
        return
    tree, tremble = problem.walker.tree, saved["result"]["tremble"]
    (form, edges), weights = tree.sequence_form(), table_weights(tree, saved["players"])
    lower, upper = game_checks.reward_bounds(saved)
    for player, claim in enumerate((-lower, upper)):
        own = np.append(1.0, weights[edges[player][1:]])
        conceded, _ = best_response(form, 1 - player, own, tremble)
        if not conceded <= claim + _TOLERANCE * tree.largest_payoff:
            raise InputError(
                f"the policy in {path} does not achieve its bounds: {problem.name} has changed "
                "since it was saved, or the file has. Restore them, or solve the game again."
            )


def _convex_policy(saved: Document, game: Any, path: Path) -> ConvexPolicy:
    if game is None or not isinstance(problem := load_problem(GameSpec(game)), ConvexProblem):
        raise InputError(f"{path} is a policy for a convex game. Pass that ConvexGame.")
    if saved["players"][1]["kind"] != "convex":
        raise ValueError("its players' strategies are of different kinds")
    game = problem.game
    form = canonical(game, Budget())
    names = identity.convex_name(game), identity.convex_name(form.game)
    other = InputError(f"{path} is for another game than this convex one. Pass the solved one.")
    if not migrations.names_convex_game(saved, form, names):
        raise other
    actions = [
        {name: np.array(row, np.float64) for name, row in zip(sets, own["actions"], strict=True)}
        for sets, own in zip(form.geometries, saved["players"], strict=True)
    ]
    for sets, own in zip(form.geometries, actions, strict=True):
        if any(x.shape != (sets[u].size,) or not np.isfinite(x).all() for u, x in own.items()):
            raise ValueError("an action is no point of its set")
    if not migrations.convex_bounds_hold(saved, form, actions, game_checks.reward_bounds(saved)):
        raise other
    return ConvexPolicy(actions, form.geometries, names)
