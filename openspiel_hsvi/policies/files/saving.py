"""Writing a result to a policy file. Unlike loading, this needs no solver."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import openspiel_hsvi
from openspiel_hsvi.adapters import identity
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.policies.certified import CertifiedPolicy, origin_of, strategies_of
from openspiel_hsvi.policies.convex import ConvexPolicy, export_convex
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.errors import InputError

if TYPE_CHECKING:
    from openspiel_hsvi.problems.problem import GameProblem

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
    if not isinstance(policy, CertifiedPolicy):
        raise InputError(f"a {type(policy).__name__} cannot be saved. Save a result of solve.")
    problem = cast("GameProblem", origin_of(policy))
    game, players = describe(problem), [own.as_section() for own in strategies_of(policy)]
    if players[0]["kind"] == "table":
        game["tree_sha256"] = identity.tree_digest(problem.walker.tree)
    elif stepped := _stepped(problem, policy):
        game["stepped"] = stepped
    return head | {"game": game, "players": players}


def _stepped(problem: "GameProblem", policy: CertifiedPolicy) -> Document | None:
    """The stepped states of the search or of the policy's file, whichever are more.

    The search's cover the file's once it has been resumed, but not if it stopped before.
    """
    found = [part for part in (problem.stepped(), strategies_of(policy)[0].stepped) if part]
    return max(found, key=lambda part: len(part["states"]["starts"]), default=None)


def describe(problem: "GameProblem") -> Document:
    """The game and its form, without the digests of its rules."""
    return {
        "name": problem.source or problem.name,
        "identity": problem.identity,
        "is_loadable": problem.source is not None,
        "is_turn_based": is_turn_based(problem),
        "horizon": problem.horizon and int(problem.horizon),
        "discount": problem.discount and float(problem.discount),
        "restore_recall": bool(problem.restore_recall),
        "factoring": problem.factoring,
    }


def is_turn_based(problem: "GameProblem") -> bool:
    return identity.unwrapped(problem.game) is not problem.game
