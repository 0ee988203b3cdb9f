"""What files of format 1 say of their game. It covers less than `identity` does.

So a policy in such a file is also measured against its bounds, wherever that can be done.
"""

import hashlib
import json
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pyspiel
from scipy import sparse

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.model_games.game import ModelGame
from openspiel_hsvi.algorithms.convex.geometry import Geometry
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.runtime.ordering import children_first


def names(saved: str, game: pyspiel.Game) -> bool:
    """A model's name left out its partitions, and a game's kept the paths within its wrappers."""
    if isinstance(game, ModelGame):
        return saved == f"model {game.dynamics.fingerprint}"
    if not saved.startswith("game "):
        return False
    short_name, _, parameters = saved.removeprefix("game ").partition(" {")
    game = identity.unwrapped(game)
    present = identity.name_from(game.get_type().short_name, game.get_parameters())
    return identity.name_from(short_name, json.loads("{" + parameters)) == present


def tree_digest(tree: GameTree) -> str:
    """A digest of the tree, without the strings of the information states."""
    digest = hashlib.sha256()
    for array in (tree.parents, tree.edges, tree.players, tree.starts, tree.actions):
        digest.update(array.astype("<i8").tobytes())
    for numbers in (tree.returns, tree.probabilities):
        digest.update((numbers + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def convex_name(game: ConvexGame, geometries: Sequence[Mapping[Hashable, Geometry]]) -> str:
    """A canonical game's digest in single precision, without its factors or who knows what."""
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
