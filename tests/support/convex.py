"""The explicit, exponential games behind convex ones."""

import itertools
from dataclasses import replace

import numpy as np

from tests.support.tree_game import chance, end, move


def with_attempts(node, attempts, known=("", "")):
    """Each move becomes a choice of an attempt, which its player remembers, and a chance node."""
    if node.player not in (0, 1):
        return replace(
            node, children=tuple(with_attempts(c, attempts, known) for c in node.children)
        )
    player, options = node.player, []
    for number, row in enumerate(attempts(len(node.children))):
        later = tuple(past + f"/{number}" * (p == player) for p, past in enumerate(known))
        children = (with_attempts(child, attempts, later) for child in node.children)
        options.append(chance(*zip(row.tolist(), children, strict=True)))
    return replace(move(player, node.keys[player] + known[player], *options), rewards=node.rewards)


def paths(roads, start):
    """Each way to a goal, as the numbers of its roads, with that goal."""
    onward = [k for k, (tail, _, _) in enumerate(roads) if tail == start]
    if not onward:
        return [((), start)]
    return [((k, *rest), goal) for k in onward for rest, goal in paths(roads, roads[k][1])]


def explicit_planning(stages, place, obstacles, delay, known=("", ""), cost=0.0):
    """Player 1 picks a placement and player 0 a path. Both remember all that they did."""
    if not stages:
        return end(-cost)
    roads, options = stages[0], []
    for count in range(min(obstacles, len(roads)) + 1):
        for blocked in itertools.combinations(range(len(roads)), count):
            children = []
            for path, goal in paths(roads, place):
                paid = cost + sum(roads[k][2] + delay * (k in blocked) for k in path)
                later = f"{known[0]}{path}", f"{known[1]}{blocked}{goal}"
                children.append(
                    explicit_planning(stages[1:], goal, obstacles - count, delay, later, paid)
                )
            options.append(move(0, known[0], *children))
    return move(1, known[1], *options)


def corners(actions):
    """By trying every set of tight constraints."""
    (equal, sums), (unequal, limits) = actions.equalities, actions.inequalities
    identity = np.eye(actions.size)
    matrix = np.vstack([unequal.toarray(), -identity, identity])
    limits = np.concatenate([limits, -actions.lower, actions.upper])
    matrix, limits = matrix[np.isfinite(limits)], limits[np.isfinite(limits)]
    found = []
    for rows in map(list, itertools.combinations(range(len(limits)), actions.size - len(sums))):
        system = np.vstack([equal.toarray(), matrix[rows]])
        if np.linalg.matrix_rank(system) == actions.size:
            point = np.linalg.solve(system, np.concatenate([sums, limits[rows]]))
            if (matrix @ point <= limits + 1e-9).all():
                found.append(point)
    return np.array(found)
