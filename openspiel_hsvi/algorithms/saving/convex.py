"""The policy of a convex game, from a file."""

from pathlib import Path
from typing import Any

import numpy as np

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.algorithms.convex.canonical import Canonical, canonical
from openspiel_hsvi.algorithms.convex.convex_lp import ConvexLp
from openspiel_hsvi.algorithms.convex.policy import ConvexPolicy
from openspiel_hsvi.algorithms.convex.reduction import reduced
from openspiel_hsvi.algorithms.saving import version_1
from openspiel_hsvi.algorithms.saving.games import reward_bounds
from openspiel_hsvi.problems.convex import ConvexProblem
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES
from openspiel_hsvi.runtime.errors import InputError

# Another machine's LPs may end elsewhere within their tolerance.
_TOLERANCE = 1e-7


def policy_in(saved: Document, game: Any, path: Path) -> ConvexPolicy:
    if game is None or not isinstance(problem := load_problem(GameSpec(game)), ConvexProblem):
        raise InputError(f"{path} is a policy for a convex game. Pass that ConvexGame.")
    if saved["players"][1]["kind"] != "convex":
        raise ValueError("its players' strategies are of different kinds")
    game = problem.game
    form, recorded = canonical(game, Budget()), saved["game"]
    names = identity.convex_name(game), identity.convex_name(form.game)
    other = InputError(f"{path} is for another game than this convex one. Pass the solved one.")
    if saved["version"] == 1:
        if recorded["identity"] != version_1.convex_name(form.game, form.geometries):
            raise other
    elif {recorded["identity"], recorded["canonical"]}.isdisjoint(names):
        raise other
    actions = [
        {name: np.array(row, np.float64) for name, row in zip(sets, own["actions"], strict=True)}
        for sets, own in zip(form.geometries, saved["players"], strict=True)
    ]
    for sets, own in zip(form.geometries, actions, strict=True):
        if any(x.shape != (sets[u].size,) or not np.isfinite(x).all() for u, x in own.items()):
            raise ValueError("an action is no point of its set")
    if saved["version"] == 1 and not _achieves(form, actions, *reward_bounds(saved)):
        raise other
    return ConvexPolicy(actions, form.geometries, names)


def _achieves(form: Canonical, actions: list[dict], lower: float, upper: float) -> bool:
    method = ConvexLp(reduced(form, MAX_HISTORIES, Budget()), ("", ""), "auto", Budget())
    slack = _TOLERANCE * method.bounds()[1]
    claims = enumerate(zip(actions, (-lower, upper), strict=True))
    return all(method.conceded(player, own) <= claim + slack for player, (own, claim) in claims)
