"""What older policy files and checkpoints need, so that the rest of the package knows no version.

Format 1 says less of its game than `identity` does. So a policy in such a file is also measured
against its bounds, wherever that can be done. A search whose saved state has changed takes up the
older one in its own `restore`, since that needs the search's stages.
"""

import hashlib
import json
import warnings
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.hooks import was_misjudged
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.algorithms.convex.canonical import Canonical
from openspiel_hsvi.algorithms.convex.convex_lp import ConvexLp
from openspiel_hsvi.algorithms.convex.geometry import Geometry
from openspiel_hsvi.algorithms.convex.reduction import reduced
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.users.reading import read_policy
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES
from openspiel_hsvi.runtime.ordering import children_first
from openspiel_hsvi.sequence_form.form import RESPONSES, FormRequest

# Another machine's LPs may end elsewhere within their tolerance.
_LP_TOLERANCE = 1e-7


def has_weak_digests(saved: Document) -> bool:
    return saved["version"] == 1


def names_game(saved: Document, problem: GameProblem) -> bool:
    """Whether the file has the problem's identity, as its version spells that.

    In format 1 a model's left out its partitions, and a game's kept the paths within its wrappers.
    """
    name, game = saved["game"]["identity"], problem.game
    if not has_weak_digests(saved):
        return name == problem.identity
    if isinstance(game, ModelGame):
        return name == f"model {game.dynamics.fingerprint}"
    if not name.startswith("game "):
        return False
    short_name, _, parameters = name.removeprefix("game ").partition(" {")
    game = identity.unwrapped(game)
    present = identity.name_from(game.get_type().short_name, game.get_parameters())
    return identity.name_from(short_name, json.loads("{" + parameters)) == present


def tree_digest(saved: Document, tree: GameTree) -> str:
    """The tree's digest in the file's version. Format 1 left out the information states' keys."""
    if not has_weak_digests(saved):
        return identity.tree_digest(tree)
    digest = hashlib.sha256()
    for array in (tree.parents, tree.edges, tree.players, tree.starts, tree.actions):
        digest.update(array.astype("<i8").tobytes())
    for numbers in (tree.returns, tree.probabilities):
        digest.update((numbers + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def search_kind(saved: Document, present: str | None) -> str:
    """The kind of search that goes on from a checkpoint, given the one that this run started."""
    if saved["version"] == 1 and present == "tree":
        return present  # A short model with penalties then had another search.
    return saved["search"]["kind"]


def may_have_false_bounds(saved: Document, problem: GameProblem) -> bool:
    """Whether the checkpoint may be from a version that had some of the game's payoffs wrong."""
    return saved["players"][0]["kind"] == "public" and was_misjudged(str(problem.game))


def true_bounds(
    policy: CertifiedPolicy,
    problem: GameProblem,
    claimed: tuple[float, float],
    path: Path,
    budget: Budget,
) -> tuple[float, float]:
    """The claimed bounds if the policy achieves them, or else with a warning those that it does."""
    game = choose_sequences(problem, Purpose.ITERATE, FormRequest(problem.name, RESPONSES, budget))
    lower, upper = (game.guarantee(p, read_policy(game, policy, p)) for p in (0, 1))
    if not max(claimed[0] - lower, upper - claimed[1]) > game.margin:
        return claimed
    message = f"the policy in {path} does not achieve its saved bounds"
    warnings.warn(f"{message}, so the run goes on from the true ones", stacklevel=2)
    return lower, upper


def names_convex_game(saved: Document, form: Canonical, names: tuple[str, str]) -> bool:
    """Whether the file is for the game that has this canonical form. `names` are those of both."""
    recorded = saved["game"]
    if has_weak_digests(saved):
        return recorded["identity"] == _convex_name(form.game, form.geometries)
    return not {recorded["identity"], recorded["canonical"]}.isdisjoint(names)


def convex_bounds_hold(
    saved: Document,
    form: Canonical,
    actions: Sequence[dict[Hashable, Floats]],
    bounds: tuple[float, float],
) -> bool:
    """Whether a convex policy achieves its bounds. Only one of format 1 has to be measured."""
    if not has_weak_digests(saved):
        return True
    method = ConvexLp(reduced(form, MAX_HISTORIES, Budget()), ("", ""), "auto", Budget())
    slack = _LP_TOLERANCE * method.bounds()[1]
    claims = enumerate(zip(actions, (-bounds[0], bounds[1]), strict=True))
    return all(method.conceded(player, own) <= claim + slack for player, (own, claim) in claims)


def _convex_name(game: ConvexGame, geometries: Sequence[Mapping[Hashable, Geometry]]) -> str:
    """A canonical game's digest in single precision, without its factors or who knows what."""
    parts: list = [[]]
    for geometry in (each for sets in geometries for each in sets.values()):
        _, matrix, *limits = geometry.program
        parts += [matrix.data, matrix.indices, *limits]
    for node in children_first([game.root], lambda node: (edge.node for edge in node.edges)):
        if node.payoffs is not None:
            parts.append(node.payoffs.data if sparse.issparse(node.payoffs) else node.payoffs)
        parts.append([edge.chance for edge in node.edges])
    with np.errstate(over="ignore"):
        numbers = np.concatenate(parts, axis=None).astype("<f4") + 0
    return f"convex {hashlib.sha256(numbers.tobytes()).hexdigest()}"
