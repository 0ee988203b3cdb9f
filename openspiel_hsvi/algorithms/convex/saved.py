"""The policy of a convex game in a file."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.convex.canonical import canonical
from openspiel_hsvi.algorithms.convex.geometry import Geometry
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.ordering import children_first


def load_convex(saved: Document, game: object, path: Path) -> ConvexPolicy:
    if not isinstance(game, ConvexGame):
        raise InputError(f"{path} is a policy for a convex game. Pass that ConvexGame.")
    form = canonical(game, Budget())
    if (identity := identity_of(form.game, form.geometries)) != saved["game"]["identity"]:
        raise InputError(f"{path} is for another game than this convex one. Pass the solved one.")
    actions = [
        dict(zip(own, map(np.array, section["actions"]), strict=True))
        for own, section in zip(form.geometries, saved["players"], strict=True)
    ]
    return ConvexPolicy(actions, form.geometries, identity)


def identity_of(game: ConvexGame, geometries: Sequence[Mapping[Hashable, Geometry]]) -> str:
    """Of a canonical game: its action sets, and its nodes' payoffs and chances."""
    parts: list = [[]]
    for geometry in (own for sets in geometries for own in sets.values()):
        _, matrix, *limits = geometry.program
        parts += [matrix.data, matrix.indices, *limits]
    for node in children_first([game.root], lambda node: (edge.node for edge in node.edges)):
        if node.payoffs is not None:
            parts.append(node.payoffs.data if sparse.issparse(node.payoffs) else node.payoffs)
        parts.append([edge.chance for edge in node.edges])
    with np.errstate(over="ignore"):
        numbers = np.concatenate(parts, axis=None).astype("<f4") + 0
    return f"convex {hashlib.sha256(numbers.tobytes()).hexdigest()}"
