"""The f-canonical form of a convex game (McMahan and Gordon, 2007, Lemma 4).

The edges out of a player's information set fall into *outcomes*: those whose factors are
proportional on the action set. In the canonical form the edges of an outcome share one factor,
whose largest value is 1, and the ratios go to chance.
"""

import numbers
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.convex.geometry import ROUNDING, TOLERANCE, Geometry
from openspiel_hsvi.models.convex import ConvexEdge, ConvexGame, ConvexNode, checked_matrix
from openspiel_hsvi.models.limits import require_reward_size
from openspiel_hsvi.models.tables import dense
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.ordering import children_first

_SUM_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Canonical:
    """A game in canonical form: the factors of one outcome are one object, and constants None."""

    game: ConvexGame
    geometries: tuple[dict[Hashable, Geometry], ...]  # for each player and information set


class _Share(NamedTuple):
    """A factor as `scale` times that of its outcome, and its values at the spanning points."""

    outcome: Floats | None
    scale: float
    values: Floats


def canonical(game: ConvexGame, budget: Budget) -> Canonical:
    """The canonical form. Refuses bad action sets, and transitions that are no distribution."""
    shared: dict[int, Geometry] = {}
    geometries: tuple[dict[Hashable, Geometry], ...] = ({}, {})
    for player, action_sets in enumerate(game.actions):
        for name, actions in action_sets.items():
            if id(actions) not in shared:
                shared[id(actions)] = Geometry(actions, describe_set(player, name), budget)
            geometries[player][name] = shared[id(actions)]

    nodes = children_first([game.root], lambda node: (edge.node for edge in node.edges))
    factors: dict[tuple[int, Hashable], dict[bytes, Floats]] = defaultdict(dict)
    keys: dict[tuple[ConvexNode, int], list[bytes | None]] = {}
    for node in nodes:
        budget.check()
        for player, name in enumerate(node.information):
            size = _size(geometries, player, name)
            vectors = [_factor(node, player, size, edge.factors[player]) for edge in node.edges]
            keys[node, player] = [
                None if vector is None else vector.tobytes() for vector in vectors
            ]
            factors[player, name].update(
                (vector.tobytes(), vector) for vector in vectors if vector is not None
            )
    outcomes = {
        (player, name): _OutcomeClasses(
            geometries[player].get(name), by_bytes, describe_set(player, name)
        )
        for (player, name), by_bytes in factors.items()
    }

    rebuilt: dict[ConvexNode, ConvexNode] = {}
    for node in nodes:
        budget.check()
        first, second = (outcomes[player, name] for player, name in enumerate(node.information))
        pairs = zip(node.edges, keys[node, 0], keys[node, 1], strict=True)
        parts = [(_chance(node, e), first.shares[a], second.shares[b]) for e, a, b in pairs]
        _require_distribution(node, parts, first, second)
        edges = [
            ConvexEdge(rebuilt[edge.node], chance, (one.outcome, other.outcome))
            for edge, (weight, one, other) in zip(node.edges, parts, strict=True)
            if (chance := weight * one.scale * other.scale) > 0
        ]
        shape = [_size(geometries, *pair) for pair in enumerate(node.information)]
        rebuilt[node] = ConvexNode(node.information, _payoffs(node, shape), edges)
    return Canonical(ConvexGame(rebuilt[game.root], game.actions, values=game.values), geometries)


def describe_set(player: int, name: Hashable) -> str:
    return f"player {player}'s information set {name!r}"


class _OutcomeClasses:
    """The outcomes of one information set. Its factors are keyed by their bytes, and 1 by None."""

    def __init__(self, geometry: Geometry | None, factors: dict[bytes, Floats], name: str) -> None:
        self.points = np.ones((1, 1)) if geometry is None else geometry.point[None]
        scales = {}
        if geometry is not None:
            scales = {key: _scale(geometry, factor, name) for key, factor in factors.items()}
            if units := [factors[key] / scale for key, scale in scales.items() if scale]:
                self.points = geometry.spanning_points(np.array(units))
        constant = _Share(None, 1.0, np.ones(len(self.points)))
        self.shares: dict[bytes | None, _Share] = {None: constant}
        known = [constant]
        for key, scale in scales.items():
            values = self.points @ factors[key]
            if scale == 0:
                self.shares[key] = _Share(None, 0.0, 0 * values)
                continue
            unit = _Share(factors[key] / scale, 1.0, values / scale)
            # A rare event may carry a large payoff, so each point is judged by its own terms.
            noise = ROUNDING * (np.abs(self.points) @ np.abs(factors[key] / scale))
            same = (share for share in known if (np.abs(share.values - unit.values) <= noise).all())
            if (outcome := next(same, unit)) is unit:
                known.append(unit)
            self.shares[key] = _Share(outcome.outcome, scale, values)


def _scale(geometry: Geometry, factor: Floats, name: str) -> float:
    """The factor's value of greatest size on the set, or 0 if that is only rounding."""
    ends = geometry.extreme(-factor), geometry.extreme(factor)
    least, most = (float(factor @ end) for end in ends)
    scale = max(least, most, key=abs)
    if abs(scale) <= ROUNDING * (np.abs(ends) @ np.abs(factor)).max():
        return 0.0
    if min(least / scale, most / scale) < -TOLERANCE:
        raise InputError(
            f"a transition factor of {name} changes its sign: it is {least:.6g} at the "
            f"action {_shown(ends[0])}, and {most:.6g} at {_shown(ends[1])}. "
            "A probability cannot be negative, so correct the factor or the action set."
        )
    return scale


def _require_distribution(
    node: ConvexNode, parts: list[tuple[float, _Share, _Share]], *sets: _OutcomeClasses
) -> None:
    """Raises `InputError` unless a node's edges are a distribution for all actions.

    Their sum is bilinear, so it is 1 everywhere if it is at all pairs of spanning points.
    """
    for number, (chance, one, other) in enumerate(parts):
        if chance * one.scale * other.scale < 0:
            raise InputError(
                f"edge {number} of {_describe(node)} has a negative probability. "
                "Correct its chance or its factors."
            )
    if not parts:
        return
    sums = sum(chance * np.outer(one.values, other.values) for chance, one, other in parts)
    errors = np.abs(sums - 1)
    if errors.max() > _SUM_TOLERANCE:
        worst = np.unravel_index(errors.argmax(), errors.shape)
        actions = [
            f"player {player} plays {_shown(classes.points[worst[player]])}"
            for player, classes in enumerate(sets)
            if node.information[player] is not None
        ]
        raise InputError(
            f"the edges of {_describe(node)} are no distribution: their probabilities sum to "
            f"{np.asarray(sums)[worst]:.9g}{' when ' * bool(actions)}{' and '.join(actions)}. "
            "They must sum to 1 for all actions."
        )


def _size(geometries: tuple[dict, ...], player: int, name: Hashable) -> int | None:
    try:
        return None if name is None else geometries[player][name].size
    except (KeyError, TypeError):
        raise InputError(
            f"{describe_set(player, name)} has no action set. Add one to actions[{player}]."
        ) from None


def _factor(node: ConvexNode, player: int, size: int | None, factor: Any) -> Floats | None:
    if factor is None:
        return None
    name = f"a factor of player {player} at {_describe(node)}"
    if size is None:
        raise InputError(f"{name} has no action to apply to. Make it None.")
    if (vector := dense(name, factor)).shape != (size,):
        raise InputError(f"{name} has the shape {vector.shape}. Give it {(size,)}.")
    return vector


def _chance(node: ConvexNode, edge: ConvexEdge) -> float:
    if not (isinstance(edge.chance, numbers.Real) and np.isfinite(float(edge.chance))):
        raise InputError(
            f"an edge of {_describe(node)} has the chance {edge.chance!r}. Give a number."
        )
    return float(edge.chance)


def _payoffs(node: ConvexNode, sizes: list[int | None]) -> Any:
    if node.payoffs is None:
        return None
    name, shape = f"the payoffs at {_describe(node)}", tuple(filter(None, sizes))
    is_matrix = len(shape) == 2 and sparse.issparse(node.payoffs)
    payoffs = (checked_matrix if is_matrix else dense)(name, node.payoffs)
    if payoffs.shape != shape:
        raise InputError(f"{name} have the shape {payoffs.shape}. Give {shape or 'one number'}.")
    require_reward_size(float(abs(payoffs).max()))
    return payoffs


def _describe(node: ConvexNode) -> str:
    return f"the node with the information {node.information!r}"


def _shown(action: Floats) -> str:
    return np.array2string(action + 0.0, precision=4, threshold=12, separator=", ")
