"""Splitting a chance term by the public observation, and merging the classes of each part.

`Chance.advance` merges within a tolerance, and rescales every class. The merge here compares
rounded weights and keeps each leader's, since stored files hash the graph that results.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.models.dynamics import Rules
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, row_keys, run_starts, sum_by

# Weights count as equal if they agree in so many bits, which is to a relative 6e-14.
_BITS = 44


class Arrivals(NamedTuple):
    """How one player's classes go on, in the order of (move, observation)."""

    moves: Ints
    observations: Ints
    classes: Ints
    factors: Floats  # on the weights of the class


class Branch(NamedTuple):
    public: int
    arrivals: tuple[Arrivals, ...]  # (2,)
    belief: Chance  # whose largest weight is 1
    scale: float


def rounded(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)


def belief_key(belief: Chance) -> bytes:
    return belief.classes.tobytes() + belief.states.tobytes() + rounded(belief.weights).tobytes()


def branches_of(belief: Chance, publics: Ints) -> list[Branch]:
    """A branch for each public observation. `publics` has each observation's public part."""
    game, (arrivals, states, weights) = belief.game, belief.outcomes()
    both, seen = np.array(arrivals), publics[arrivals[0] % game.observation_limits[0]]
    order = seen.argsort(kind="stable")
    groups = np.split(order, run_starts(seen[order]))[1:]
    return [_branch(game, int(seen[k[0]]), both[:, k], states[k], weights[k]) for k in groups]


def _branch(game: Rules, public: int, arrivals: Ints, states: Ints, weights: Floats) -> Branch:
    limits = game.observation_limits
    if len(states) == 1:  # All is public, which is worth a short cut.
        classes, ones = np.zeros((2, 1), np.int64), np.ones(1)
        moves, seen = np.divmod(arrivals, [[limits[0]], [limits[1]]])
        ways = [Arrivals(moves[p], seen[p], classes[p], ones) for p in (0, 1)]
        belief = Chance(game, (1, 1), classes, states, ones)
        return Branch(public, tuple(ways), belief, float(weights[0]))
    distinct, ranks = zip(*(np.unique(own, return_inverse=True) for own in arrivals), strict=True)
    classes, sizes = np.array(ranks), tuple(map(len, distinct))
    keys = row_keys((*classes, states), (*sizes, states.max() + 1))
    _, kept, same = np.unique(keys, return_index=True, return_inverse=True)
    belief, ways = Chance(game, sizes, classes[:, kept], states[kept], sum_by(same, weights, 0)), []
    for player in (0, 1):
        belief, merged, factors = _merged(belief, player)
        moves, seen = np.divmod(distinct[player], limits[player])
        ways.append(Arrivals(moves, seen, merged, factors))
    scale = float(belief.weights.max())
    belief.weights[:] /= scale or 1
    return Branch(public, tuple(ways), belief, scale)


def _merged(belief: Chance, player: int) -> tuple[Chance, Ints, Floats]:
    """Joins the classes whose slices are proportional. Gives each one's new class and factor."""
    own = belief.classes[player]
    if not own.any():
        return belief, np.zeros(1, np.int64), np.ones(1)
    order, starts = own.argsort(kind="stable"), offsets(np.bincount(own))
    sizes = np.maximum(
        np.maximum.reduceat(belief.weights[order], starts[:-1]), np.finfo(float).tiny
    )
    shapes = rounded(belief.weights / sizes[own])
    slices = np.column_stack([belief.classes[1 - player], belief.states, shapes])[order]
    known: dict[bytes, int] = {}
    bounds = zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True)
    merged = np.array([known.setdefault(slices[a:b].tobytes(), len(known)) for a, b in bounds])
    leaders = np.unique(merged, return_index=True)[1]
    is_kept = leaders[merged[own]] == own
    classes, counts = np.ascontiguousarray(belief.classes[:, is_kept]), list(belief.num_classes)
    classes[player], counts[player] = merged[classes[player]], len(known)
    kept = Chance(
        belief.game, tuple(counts), classes, belief.states[is_kept], belief.weights[is_kept]
    )
    return kept, merged, sizes / sizes[leaders[merged]]
