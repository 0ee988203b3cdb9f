"""Saving a result's policy, and loading it or another tool's table."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import openspiel_hsvi
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import (
    CertifiedPolicy,
    conversion_of,
    remember,
    section_of,
)
from openspiel_hsvi.adapters.policies.factored import FactoredPolicy, MarkovPolicy
from openspiel_hsvi.adapters.policies.model import (
    Avoiding,
    ListedStrategy,
    ModelPolicy,
    Strategy,
    Uniform,
)
from openspiel_hsvi.adapters.policies.reading import read_policy
from openspiel_hsvi.adapters.policies.sequences import sequences_of
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy, export_convex
from openspiel_hsvi.algorithms.hsvi.beliefs.strategies import ControllerStrategy, HullStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.model_strategy import CutStrategy
from openspiel_hsvi.algorithms.omg.strategy import RecursiveStrategy
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.saving import games
from openspiel_hsvi.algorithms.saving.convex import load_convex
from openspiel_hsvi.arrays import Document, Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.models.conditioning import conditioned, with_mild_opening
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.sequence_form.best_response import best_response

# A table may miss its bounds by this share of the largest payoff, as it may in the cross-check.
_TOLERANCE = 1e-9
_FIELDS = "method", "objective", "tremble", "lower_bound", "upper_bound", "epsilon", "iterations"


def save(result: Result, path: str | os.PathLike) -> None:
    policy_file.write_document(as_path(path), document(result))


def document(result: Result) -> Document:
    fields = {name: getattr(result, name) for name in _FIELDS}
    head = {
        "version": policy_file.VERSION,
        "written_by": openspiel_hsvi.__version__,
        "result": fields,
    }
    if isinstance(result.policy, ConvexPolicy):
        return head | export_convex(result.policy)
    if not isinstance(result.policy, CertifiedPolicy):
        raise InputError(
            f"a {type(result.policy).__name__} cannot be saved. Save a result of solve."
        )
    conversion = conversion_of(result.policy)
    assert conversion is not None
    players = [section_of(result.policy, player) for player in (0, 1)]
    game = games.describe(conversion) | games.rules(conversion, players[0]["kind"] == "table")
    return head | {"game": game, "players": players}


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
    with policy_file.refusing_damage(path):
        if saved["players"][0]["kind"] == "convex":
            return load_convex(saved, game, path)
        conversion = games.conversion_for(saved, game, path)
        games.require_unchanged(saved, conversion, factoring, path, Budget())
        if saved["version"] == 1:
            require_achieved(saved, conversion, path)
        return policy_in(saved, conversion, factoring, path)


def require_achieved(saved: Document, conversion: Conversion, path: Path) -> None:
    """Measures a table by best responses. No other strategy can be measured as cheaply."""
    if saved["players"][0]["kind"] != "table":
        return
    weights, tree = _table_weights(conversion, saved["players"]), conversion.tree
    (form, edges), tremble = tree.sequence_form(), saved["result"]["tremble"]
    lower, upper = games.reward_bounds(saved)
    for player, claim in enumerate((-lower, upper)):
        own = np.append(1.0, weights[edges[player][1:]])
        if (
            not best_response(form, 1 - player, own, tremble)[0]
            <= claim + _TOLERANCE * tree.largest_payoff
        ):
            raise InputError(
                f"the policy in {path} does not achieve its bounds: {conversion.name} has changed "
                "since it was saved, or the file has. Restore them, or solve the game again."
            )


def policy_in(
    saved: Document, conversion: Conversion, factoring: FactoringLike, path: Path
) -> CertifiedPolicy:
    sections, policy = saved["players"], CertifiedPolicy(conversion)
    kinds = {own["kind"] for own in sections}
    if kinds == {"table"}:
        policy = CertifiedPolicy(conversion, _table_weights(conversion, sections).copy)
    elif kinds == {"markov"}:
        game = games.factored(conversion, factoring, path)
        with game.guarded():
            policy = MarkovPolicy.load(conversion, game, sections)
    elif kinds == {"observing"}:
        game = games.factored(conversion, factoring, path)
        with game.guarded():
            numbers = [FactoredPolicy.numbers_in(game, own) for own in sections]
        strategies = _strategies(conversion, [own["strategy"] for own in sections])
        policy = FactoredPolicy(conversion, game, numbers, strategies)
    elif kinds != {"uniform"}:
        policy = ModelPolicy(conversion, _strategies(conversion, sections))
    remember(policy, sections)
    return policy


def _table_weights(conversion: Conversion, sections: Sequence[Document]) -> Floats:
    tree = conversion.tree
    weights = np.zeros(len(tree.actions))
    for points, section in zip(tree.points, sections, strict=True):
        for key, point in points.items():
            edges, row = slice(*tree.starts[point : point + 2]), dict(section["rows"][key])
            weights[edges] = [row[action] for action in tree.actions[edges].tolist()]
    if not ((weights >= 0) & (weights <= 2)).all():
        raise ValueError("a row holds no probabilities")
    return weights


def _strategies(conversion: Conversion, sections: Sequence[Document]) -> list[Strategy]:
    graph = cache(lambda: BlockGraph(with_mild_opening(conversion.game.dynamics)))
    return [_strategy(conversion, own, player, graph) for player, own in enumerate(sections)]


def _strategy(
    conversion: Conversion, section: Document, player: int, graph: Callable[[], BlockGraph]
) -> Strategy:
    match section["kind"]:
        case "controller" | "hull":
            if conversion.game.dynamics.partitions is None:
                raise ValueError("it is for a POMDP or a one-sided game")
            kind = ControllerStrategy if section["kind"] == "controller" else HullStrategy
            return kind.load(section, graph())
        case "avoiding":
            banned = conditioned(conversion.game.dynamics, Budget()).prohibitions[player]
            return Avoiding(_strategy(conversion, section["strategy"], player, graph), banned)
        case "cuts":
            return CutStrategy.load(section, player)
        case "rules":
            return RecursiveStrategy.load(section)
        case "histories":
            return ListedStrategy.load(section)
        case "uniform":
            return Uniform()
    raise ValueError("it has an unknown kind of strategy")
