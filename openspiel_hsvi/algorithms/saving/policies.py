"""Saving a result's policy, and loading it or another tool's table."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import openspiel_hsvi
from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import built_in
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, factored_game
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.policy import FactoredPolicy, MarkovPolicy
from openspiel_hsvi.adapters.loading import GameLike, is_fixed_by_name
from openspiel_hsvi.adapters.model_policy import ListedStrategy, ModelPolicy, Strategy, Uniform
from openspiel_hsvi.adapters.policy import CertifiedPolicy, conversion_of, remember, section_of
from openspiel_hsvi.adapters.policy_reading import read_policy
from openspiel_hsvi.adapters.sequences import sequences_of
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy, export_convex
from openspiel_hsvi.algorithms.convex.saved import load_convex
from openspiel_hsvi.algorithms.hsvi.beliefs.strategies import ControllerStrategy, HullStrategy
from openspiel_hsvi.algorithms.hsvi.model_strategy import CutStrategy
from openspiel_hsvi.algorithms.omg.strategy import RecursiveStrategy
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.saving import games
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.occupancy.blocks import BlockGraph

_FIELDS = "method", "objective", "tremble", "lower_bound", "upper_bound", "epsilon", "iterations"


def save(result: Result, path: str | os.PathLike) -> None:
    policy_file.write_document(as_path(path), document(result))


def document(result: Result) -> Document:
    fields = {name: getattr(result, name) for name in _FIELDS}
    head = {"written_by": openspiel_hsvi.__version__, "result": fields}
    if isinstance(result.policy, ConvexPolicy):
        return head | export_convex(result.policy)
    if not isinstance(result.policy, CertifiedPolicy):
        raise InputError(
            f"a {type(result.policy).__name__} cannot be saved. Save a result of solve."
        )
    conversion = conversion_of(result.policy)
    assert conversion is not None
    players = [section_of(result.policy, player) for player in (0, 1)]
    game = games.describe(conversion)
    if players[0]["kind"] == "table":
        game["tree_sha256"] = games.tree_digest(conversion)
    elif conversion.world is not None and not _is_fixed(factored := conversion.world.game):
        states, _ = origins.export_states(conversion.world.origins, conversion.world.stepped)
        game["stepped"] = {"states": states, "sha256": _rules_digest(factored, states)}
    return head | {"game": game, "players": players}


def _is_fixed(game: FactoredGame) -> bool:
    """Whether the name says it all: both the game and its factoring are built in."""
    return is_fixed_by_name(game.game) and type(game.factoring) is type(built_in(game.game))


def _rules_digest(game: FactoredGame, states: Document) -> str | None:
    with game.guarded():
        try:
            retraced = origins.retrace(game, origins.moves_in(states))
        except LookupError:
            return None
        return origins.rules_digest(game, retraced)


def require_unchanged(
    saved: Document, conversion: Conversion, factoring: FactoringLike, path: Path
) -> None:
    """Compares all that the bounds rest on, since code and files change behind their names."""
    if "tree_sha256" in saved and saved["tree_sha256"] != games.tree_digest(conversion):
        raise games.changed_game(conversion.name, path)
    if stepped := saved.get("stepped"):
        game = _factored(conversion, factoring, path)
        if stepped["sha256"] != _rules_digest(game, stepped["states"]):
            raise games.changed_game(f"{conversion.name} or its factoring", path)


def load_policy(
    path: str | os.PathLike,
    game: GameLike | ConvexGame | None = None,
    *,
    factoring: FactoringLike = "built-in",
) -> Any:
    """The policy in a file of `Result.save`, in a checkpoint, or in another tool's JSON table.

    Nothing in the file is run or unpickled.

    Args:
        game: The game that was solved. By default, the game string or the file that is named there.
        factoring: The one that it was solved with, if that was not built in.
    """
    path = as_path(path)
    content = policy_file.read_json(path)
    if not policy_file.is_document(content):
        table = policy_file.table_of(content, path)
        if game is None:
            raise InputError(f"{path} is a plain table, which names no game. Pass the game.")
        sequences = sequences_of(Conversion(game), Budget())
        return sequences.policy([read_policy(sequences, table, player) for player in (0, 1)])
    saved = policy_file.document_of(content, path)
    with refusing_damage(path):
        if saved["players"][0]["kind"] == "convex":
            return load_convex(saved, game, path)
        conversion = games.conversion_for(saved["game"], game, path)
        require_unchanged(saved["game"], conversion, factoring, path)
        return policy_in(saved, conversion, factoring, path)


@contextlib.contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} does not fit its game ({error!r:.100}). Save it again."
        ) from error


def policy_in(
    saved: Document, conversion: Conversion, factoring: FactoringLike, path: Path
) -> CertifiedPolicy:
    sections, policy = saved["players"], CertifiedPolicy(conversion)
    kinds = {own["kind"] for own in sections}
    if kinds == {"table"}:
        policy = _table_policy(conversion, sections)
    elif kinds == {"markov"}:
        game = _factored(conversion, factoring, path)
        with game.guarded():
            policy = MarkovPolicy.load(conversion, game, sections)
    elif kinds == {"observing"}:
        game = _factored(conversion, factoring, path)
        with game.guarded():
            numbers = [FactoredPolicy.numbers_in(game, own) for own in sections]
        strategies = _strategies(conversion, [own["strategy"] for own in sections])
        policy = FactoredPolicy(conversion, game, numbers, strategies)
    elif kinds != {"uniform"}:
        policy = ModelPolicy(conversion, _strategies(conversion, sections))
    remember(policy, sections)
    return policy


def _factored(conversion: Conversion, factoring: FactoringLike, path: Path) -> FactoredGame:
    game = None
    if factoring in ("auto", "built-in"):
        with contextlib.suppress(InputError):
            game = factored_game(conversion, "built-in")
    else:
        game = factored_game(conversion, factoring)
    if game is None or type(game.factoring).__name__ != conversion.factoring:
        raise InputError(
            f"{path} was solved with the factoring {conversion.factoring}. "
            "Pass that one as --factoring (factoring=)."
        )
    return game


def _table_policy(conversion: Conversion, sections: Sequence[Document]) -> CertifiedPolicy:
    tree = conversion.tree
    weights = np.zeros(len(tree.actions))
    for points, section in zip(tree.points, sections, strict=True):
        for key, point in points.items():
            edges, row = slice(*tree.starts[point : point + 2]), dict(section["rows"][key])
            weights[edges] = [row[action] for action in tree.actions[edges].tolist()]
    return CertifiedPolicy(conversion, weights.copy)


def _strategies(conversion: Conversion, sections: Sequence[Document]) -> list[Strategy]:
    strategies: list[Strategy] = []
    graph = None
    for player, own in enumerate(sections):
        if own["kind"] in ("controller", "hull"):
            graph = graph or BlockGraph(conversion.game.dynamics)
            kind = ControllerStrategy if own["kind"] == "controller" else HullStrategy
            strategies.append(kind.load(own, graph))
        elif own["kind"] == "cuts":
            strategies.append(CutStrategy.load(own, player))
        else:
            others: dict[str, Any] = {"rules": RecursiveStrategy, "histories": ListedStrategy}
            strategies.append(
                Uniform() if own["kind"] == "uniform" else others[own["kind"]].load(own)
            )
    return strategies
