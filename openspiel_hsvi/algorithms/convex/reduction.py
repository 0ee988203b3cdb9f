"""From a canonical game with sufficient recall to a bilinear one (McMahan and Gordon, Theorem 8).

A *plan* has, for each information set u, the probability w_u of the player's own outcomes up to u,
and the action scaled by that, z_u = w_u x_u. The pair lies in the cone over the action set, and w_u
is the factor of the last outcome applied to the z of the last set. Payoffs are bilinear in plans.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.convex.canonical import Canonical, describe_set
from openspiel_hsvi.algorithms.convex.geometry import Geometry
from openspiel_hsvi.lp.bilinear import PlanSet
from openspiel_hsvi.models.tables import entries_of, matrix_of
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, added
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

# The edges from the root, as a linked list that ends in None.
_Path = tuple[Any, int] | None


class _Sequence(NamedTuple):
    """A player's last information set and outcome. Its weight is `coefficients @ plan[places]`."""

    name: Hashable
    outcome: int  # the identity of its factor
    places: Ints
    coefficients: Floats


_EMPTY = _Sequence(None, 0, np.zeros(1, np.int64), np.ones(1))


class _InformationSet(NamedTuple):
    place: int  # of w in the plan; z follows
    parent: _Sequence
    path: _Path  # to the node at which it was first met


class Plans:
    """One player's information sets, parents first. The first number of a plan is 1."""

    def __init__(self, player: int, geometries: Mapping[Hashable, Geometry]) -> None:
        self._player, self.geometries = player, geometries
        self._sets: dict[Hashable, _InformationSet] = {}
        self.size = 1

    def enter(self, name: Hashable, last: _Sequence, path: _Path) -> int:
        """The place of the set's weight. Refuses a game without sufficient recall (Theorem 6)."""
        if name not in self._sets:
            self._sets[name] = _InformationSet(self.size, last, path)
            self.size += 1 + self.geometries[name].size
        known = self._sets[name]
        if known.parent[:2] != last[:2]:
            before = f"another outcome of its action at {last.name!r}"
            if known.parent.name != last.name:
                one, other = (repr(sequence.name) for sequence in (known.parent, last))
                before = f"different information sets of its own: {one} and {other}"
            raise InputError(
                f"the game lacks sufficient recall. The nodes after the edges "
                f"{_listed(known.path)} and {_listed(path)} are both in "
                f"{describe_set(self._player, name)}, but follow {before}. "
                "Give them different information sets."
            )
        return known.place

    def constraints(self) -> PlanSet:
        """The polyhedron of the player's plans."""
        blocks, equalities = [Sparse(*(np.zeros(1, np.int64),) * 2, np.ones(1))], [np.ones(1, bool)]
        is_free, count = np.zeros(self.size, bool), 1
        cones = {geometry: _cone(geometry) for geometry in set(self.geometries.values())}
        for name, (place, parent, _) in self._sets.items():
            geometry = self.geometries[name]
            cone, is_equality = cones[geometry]
            columns, values = np.append(parent.places, place), np.append(parent.coefficients, -1.0)
            blocks += [Sparse(np.full(len(columns), count), columns, values)]
            blocks += [cone.shifted(count + 1, place)]
            equalities += [np.ones(1, bool), is_equality]
            is_free[place + 1 : place + 1 + geometry.size] = geometry.program.lower < 0
            count += 1 + len(is_equality)
        matrix = matrix_of(added(blocks), (count, self.size))
        return PlanSet(matrix, np.eye(1, count)[0], np.concatenate(equalities), is_free)

    def extent(self) -> Floats:
        """A bound on the size of each number of a plan, since no factor is above 1."""
        return np.concatenate(
            [[1.0], *(np.append(1.0, self.geometries[u].extent) for u in self._sets)]
        )

    def behaviour(self, plan: Floats) -> dict[Hashable, Floats]:
        """An action in each set, however inexact the plan. Without weight it is arbitrary."""
        actions = {name: geometry.point for name, geometry in self.geometries.items()}
        for name, (place, _, _) in self._sets.items():
            geometry = self.geometries[name]
            if plan[place] > 1e-13:
                scaled = plan[place + 1 : place + 1 + geometry.size]
                actions[name] = geometry.nearest(scaled / plan[place])
        return actions

    def plan(self, actions: Mapping[Hashable, Floats]) -> Floats:
        """The plan of an action in each set."""
        plan = np.ones(self.size)
        for name, (place, parent, _) in self._sets.items():
            plan[place] = weight = max(float(parent.coefficients @ plan[parent.places]), 0.0)
            plan[place + 1 : place + 1 + len(actions[name])] = weight * actions[name]
        return plan


class Reduction(NamedTuple):
    """A convex game as payoffs that are bilinear in the two players' plans."""

    payoffs: sparse.csr_array  # rewards to player 0, even in a game of costs
    plans: tuple[Plans, ...]
    num_nodes: int


def reduced(form: Canonical, max_nodes: int, budget: Budget) -> Reduction:
    """Walks the game, and sums its payoffs. Refuses one that lacks sufficient recall."""
    plans = tuple(Plans(player, geometries) for player, geometries in enumerate(form.geometries))
    sign = -1.0 if form.game.values == "cost" else 1.0
    entries, count = [Sparse(*(np.zeros(0, np.int64),) * 2, np.zeros(0))], 0
    stack: list[tuple[Any, float, tuple[_Sequence, ...], _Path]] = [
        (form.game.root, sign, (_EMPTY, _EMPTY), None)
    ]
    while stack:
        budget.check()
        if (count := count + 1) > max_nodes:
            raise InputError(f"the game has over {max_nodes:,} nodes. Raise max_histories.")
        node, chance, lasts, path = stack.pop()
        places = [
            None if name is None else side.enter(name, last, path)
            for side, name, last in zip(plans, node.information, lasts, strict=True)
        ]
        if node.payoffs is not None:
            entries.append(_paid(node.payoffs, places, lasts).scaled(chance))
        for number, edge in reversed(list(enumerate(node.edges))):
            later = tuple(map(_after, lasts, node.information, places, edge.factors))
            stack.append((edge.node, chance * edge.chance, later, (path, number)))
    return Reduction(matrix_of(added(entries), tuple(side.size for side in plans)), plans, count)


def _after(last: _Sequence, name: Hashable, place: int | None, factor: Floats | None) -> _Sequence:
    if place is None:
        return last
    if factor is None:
        return _Sequence(name, 0, np.array([place]), np.ones(1))
    used = np.flatnonzero(factor)
    return _Sequence(name, id(factor), place + 1 + used, factor[used])


def _paid(payoffs: Any, places: list[int | None], lasts: tuple[_Sequence, ...]) -> Sparse:
    """A node's payoffs as entries of the matrix.

    A player who does not act there enters by the weight of its last sequence.
    """
    first, second = places
    if first is not None and second is not None:
        return entries_of(payoffs).shifted(first + 1, second + 1)
    (rows, weights), (columns, other) = (
        (last.places, last.coefficients)
        if place is None
        else (place + 1 + np.arange(len(payoffs)), payoffs)
        for place, last in zip(places, lasts, strict=True)
    )
    values = np.outer(weights, other).ravel() * (payoffs if payoffs.ndim == 0 else 1.0)
    return Sparse(rows.repeat(len(columns)), np.tile(columns, len(rows)), values)


def _cone(geometry: Geometry) -> tuple[Sparse, Any]:
    """The rows `block @ (w, z) >= 0` of the cone over an action set, and which are equalities."""
    _, matrix, least, most, lower, upper = geometry.program
    identity = sparse.eye_array(geometry.size, format="csr")
    rows = sparse.vstack([matrix, -identity, identity], format="csr")
    limits = np.concatenate([most, np.where(lower == 0, np.inf, -lower), upper])
    is_equality = np.append(least == most, np.zeros(2 * geometry.size, bool))
    kept = np.isfinite(limits)
    block = sparse.hstack([sparse.csr_array(limits[kept, None]), -rows[kept]], format="coo")
    return entries_of(block), is_equality[kept]


def _listed(path: _Path) -> list[int]:
    numbers = []
    while path is not None:
        path, number = path
        numbers.append(number)
    return numbers[::-1]
