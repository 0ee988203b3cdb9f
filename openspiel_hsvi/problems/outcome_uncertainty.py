"""An OpenSpiel game in which moves may miscarry, as a convex game (McMahan and Gordon, 2007)."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numpy as np

from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.models.convex import ConvexEdge, ConvexGame, ConvexNode, Polyhedron
from openspiel_hsvi.models.tables import dense
from openspiel_hsvi.models.tree import CHANCE, NONE
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError


def with_outcome_uncertainty(
    game: GameLike,
    outcomes: Callable[[int, str, list[int]], Any],
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    literal: bool = False,
) -> ConvexGame:
    """The game in which a player picks an attempt, and chance then picks the move that is made.

    The player sees which move came of its attempt.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        outcomes: A function of a player, an information-state string and the legal actions there.
            It returns a row for each attempt, with the probability of each legal action.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.

    Returns:
        A `ConvexGame` with the tree of the game. Its information sets are named by their strings,
        and an action is a distribution over the attempts.

    Raises:
        InputError: The game is refused or has no end, or a row of `outcomes` is no distribution.

    Example:
        Kuhn poker in which one move in ten comes out as the other.

        >>> import openspiel_hsvi as hsvi
        >>> slips = [[0.9, 0.1], [0.1, 0.9]]
        >>> game = hsvi.with_outcome_uncertainty("kuhn_poker", lambda player, key, legal: slips)
        >>> hsvi.solve(game, "lp").converged
        True
    """
    if not callable(outcomes):
        raise InputError("outcomes is no function. Pass one of (player, key, legal actions).")
    problem = load_problem(GameSpec(game, horizon, discount, restore_recall, literal)).playable()
    tree, simplex = problem.walker.tree, cache(Polyhedron.simplex)
    actions: tuple[dict[Hashable, Polyhedron], ...] = ({}, {})
    attempts: dict[int, tuple[str, Floats]] = {}
    for player, points in enumerate(tree.points):
        for key, point in points.items():
            legal = tree.actions[tree.starts[point] : tree.starts[point + 1]].tolist()
            name = f"the outcomes of player {player} at {key!r}"
            rows = _checked(name, outcomes(player, key, list(legal)), len(legal))
            attempts[point], actions[player][key] = (key, rows), simplex(len(rows))

    edges: dict[int, list[ConvexEdge]] = {}
    points_of, owners = tree.node_points().tolist(), tree.edge_points().tolist()
    sign = -1.0 if problem.is_cost else 1.0
    for node in reversed(range(tree.num_nodes)):
        point = points_of[node]
        names: list[Any] = [None, None]
        if point in attempts:
            names[tree.players[point]] = attempts[point][0]
        payoff = sign * float(tree.returns[node]) if point == NONE else None
        built = ConvexNode((names[0], names[1]), payoff, edges.pop(node, [])[::-1])
        if node > 0:
            edge = int(tree.edges[node])
            factors: list[Any] = [None, None]
            if (mover := tree.players[point := owners[edge]]) != CHANCE:
                factors[mover] = attempts[point][1][:, edge - tree.starts[point]]
            total = tree.probabilities[tree.starts[point] : tree.starts[point + 1]].sum()
            chance = float(tree.probabilities[edge] / total) if mover == CHANCE else 1.0
            edges.setdefault(int(tree.parents[node]), []).append(
                ConvexEdge(built, chance, (factors[0], factors[1]))
            )
    return ConvexGame(built, actions, values="cost" if problem.is_cost else "reward")


def _checked(name: str, given: Any, num_actions: int) -> Floats:
    rows = dense(name, given)
    if rows.ndim != 2 or rows.shape[1] != num_actions or len(rows) == 0:
        raise InputError(f"{name} have the shape {rows.shape}. Give (attempts, {num_actions}).")
    if rows.min() < 0 or np.abs(rows.sum(axis=1) - 1).max() > 1e-9:
        raise InputError(
            f"{name} are no distributions. Make each row non-negative, with the sum 1."
        )
    return rows
