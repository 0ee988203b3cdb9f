"""The chance term of a public state, between classes of hands that it cannot tell apart."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.arrays import (
    Floats,
    Ints,
    Sparse,
    offsets,
    ranges,
    row_keys,
    run_starts,
    sum_by,
)
from openspiel_hsvi.models.rules import Steps

# Weights count as equal if they agree in so many bits, which is to a relative 6e-14.
_BITS = 44


class Belief(NamedTuple):
    """Entries in the order of (class of player 0, class of player 1, world state)."""

    classes: Ints  # (2, entries)
    states: Ints
    weights: Floats  # of which the largest is 1

    @property
    def key(self) -> bytes:
        return self.classes.tobytes() + self.states.tobytes() + rounded(self.weights).tobytes()


class Arrivals(NamedTuple):
    """How one player's classes go on, in the order of (move, observation)."""

    moves: Ints
    observations: Ints
    classes: Ints
    factors: Floats  # on the weights of the class


class Branch(NamedTuple):
    public: int
    arrivals: tuple[Arrivals, ...]  # (2,)
    belief: Belief
    scale: float


def rounded(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)


def advance(
    belief: Belief, steps: Steps, rows: Ints, move_starts: list[Ints], publics: Ints
) -> tuple[Sparse, list[Branch]]:
    """The payoffs between the classes' moves, and a branch for each public observation.

    `rows` has each entry's row in `steps`, and `publics` each observation's public part.
    """

    def spread(starts: Ints) -> tuple[Ints, Ints]:
        counts = starts[rows + 1] - starts[rows]
        return np.arange(len(rows)).repeat(counts), ranges(starts[rows], counts)

    def moves(entries: Ints, joints: Ints) -> list[Ints]:
        firsts = (move_starts[p][belief.classes[p, entries]] for p in (0, 1))
        return [first + steps.joint_choices[p, joints] for p, first in enumerate(firsts)]

    entries, joints = spread(steps.joint_starts)
    first, second = moves(entries, joints)
    payoffs = Sparse(first, second, belief.weights[entries] * steps.rewards[joints]).summed()

    entries, outcomes = spread(steps.outcome_starts)
    made, seen = (
        np.array(moves(entries, steps.outcome_joints[outcomes])),
        steps.observations[:, outcomes],
    )
    weights = belief.weights[entries] * steps.probabilities[outcomes]
    order = publics[seen[0]].argsort(kind="stable")
    groups = np.split(order, run_starts(publics[seen[0, order]]))[1:]
    return payoffs, [
        _branch(publics, made[:, k], seen[:, k], steps.next_states[outcomes[k]], weights[k])
        for k in groups
    ]


def _branch(publics: Ints, moves: Ints, seen: Ints, states: Ints, weights: Floats) -> Branch:
    if len(states) == 1:  # All is public, which is worth a short cut.
        belief = Belief(np.zeros((2, 1), np.int64), states, np.ones(1))
        ways = (Arrivals(moves[p], seen[p], belief.classes[p], belief.weights) for p in (0, 1))
        return Branch(int(publics[seen[0, 0]]), tuple(ways), belief, float(weights[0]))
    found = [np.unique(moves[p] * len(publics) + seen[p], return_inverse=True) for p in (0, 1)]
    classes = np.array([numbers for _, numbers in found])
    keys = row_keys((*classes, states), (*(len(own) for own, _ in found), states.max() + 1))
    _, kept, same = np.unique(keys, return_index=True, return_inverse=True)
    belief, arrivals = Belief(classes[:, kept], states[kept], sum_by(same, weights, 0)), []
    for player, (distinct, _) in enumerate(found):
        belief, merged, factors = _merged(belief, player)
        arrivals.append(Arrivals(*np.divmod(distinct, len(publics)), merged, factors))
    scale = float(belief.weights.max())
    belief = belief._replace(weights=belief.weights / (scale or 1))
    return Branch(int(publics[seen[0, 0]]), tuple(arrivals), belief, scale)


def _merged(belief: Belief, player: int) -> tuple[Belief, Ints, Floats]:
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
    classes = belief.classes[:, is_kept]
    classes[player] = merged[classes[player]]
    kept = Belief(np.ascontiguousarray(classes), belief.states[is_kept], belief.weights[is_kept])
    return kept, merged, sizes / sizes[leaders[merged]]
