"""Convex games and convex extensive-form games (McMahan and Gordon, 2007)."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import sparse

from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.errors import InputError, require_choice, require_count
from openspiel_hsvi.models.limits import require_set_size
from openspiel_hsvi.models.tables import dense


class Polyhedron:
    """The actions x of `size` numbers with `A x = a`, `B x <= b` and `lower <= x <= upper`.

    Its corners are what a player can do, and any other point is a lottery over them.

    Args:
        equalities: The pair (A, a). A matrix may be dense or sparse.
        inequalities: The pair (B, b).
        lower: A number, or one for each coordinate. It may be infinite, as may `upper`.
    """

    def __init__(
        self,
        size: int,
        *,
        equalities: tuple[Any, Any] | None = None,
        inequalities: tuple[Any, Any] | None = None,
        lower: Any = 0.0,
        upper: Any = math.inf,
    ) -> None:
        require_count("the size of a polyhedron", size, "It is the length of an action.")
        require_set_size(size, "coordinates")
        self.size = int(size)
        self.equalities = _constraints("equalities", equalities, self.size)
        self.inequalities = _constraints("inequalities", inequalities, self.size)
        self.lower, self.upper = (
            _limits("lower", lower, self.size),
            _limits("upper", upper, self.size),
        )

    @classmethod
    def simplex(cls, size: int) -> "Polyhedron":
        """The distributions over so many actions."""
        return cls(size, equalities=(np.ones((1, cls(size).size)), [1.0]))

    def __repr__(self) -> str:
        counts = f"{len(self.equalities[1])} equalities, {len(self.inequalities[1])} inequalities"
        return f"<Polyhedron: {self.size} coordinates, {counts}>"


@dataclass(frozen=True, eq=False)
class ConvexEdge:
    """It is taken with the probability `chance * (factors[0] @ x) * (factors[1] @ y)`.

    A factor of None is 1. A player who does not act at the node must have that.
    """

    node: "ConvexNode" = field(repr=False)
    chance: float = 1.0
    factors: tuple[Any, Any] = (None, None)


@dataclass(frozen=True, eq=False)
class ConvexNode:
    """A node at which neither, one or both of the players act. Without edges, the game ends.

    Args:
        information: For each player, the name of its information set, or None if it does not act.
        payoffs: Actions x and y pay player 0 `x @ payoffs @ y`. It is a vector where one player
            acts, and a number where neither does. None pays nothing.
    """

    information: tuple[Hashable, Hashable] = (None, None)
    payoffs: Any = None
    edges: Sequence[ConvexEdge] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.information, tuple | list) and len(self.information) == 2):
            raise InputError(
                f"information cannot be {self.information!r}. Give a pair of names, with None for "
                "a player who does not act."
            )
        is_list = isinstance(self.edges, tuple | list)
        if not (is_list and all(isinstance(edge, ConvexEdge) for edge in self.edges)):
            raise InputError(f"edges cannot be {self.edges!r:.200}. Give a list of ConvexEdge.")
        for edge in self.edges:
            is_pair = isinstance(edge.factors, tuple | list) and len(edge.factors) == 2
            if not (isinstance(edge.node, ConvexNode) and is_pair):
                raise InputError(
                    "an edge is malformed. Give it a ConvexNode, and as factors a pair with a "
                    "vector or None for each player."
                )
        # With tuples, no cycle can be made afterwards.
        object.__setattr__(self, "information", tuple(self.information))
        object.__setattr__(self, "edges", tuple(self.edges))


class ConvexGame:
    """A tree of `ConvexNode`s. Player 0 maximises the sum of the payoffs on the way.

    Args:
        actions: For each player, the `Polyhedron` of each information set, by its name.
        values: With "cost", player 0 minimises the payoffs.

    It is checked when it is solved, or by `canonical_form`.
    """

    def __init__(
        self,
        root: ConvexNode,
        actions: Sequence[Mapping[Hashable, Polyhedron]],
        *,
        values: Literal["reward", "cost"] = "reward",
    ) -> None:
        require_choice("values", values, ("reward", "cost"))
        if not isinstance(root, ConvexNode):
            raise InputError(f"the root cannot be a {type(root).__name__}. Pass a ConvexNode.")
        if not (
            isinstance(actions, tuple | list)
            and len(actions) == 2
            and all(isinstance(own, Mapping) for own in actions)
            and all(isinstance(each, Polyhedron) for own in actions for each in own.values())
        ):
            raise InputError(
                "the actions are malformed. Pass two dicts, one for each player, from the names of "
                "its information sets to a Polyhedron each."
            )
        self.root, self.actions, self.values = root, tuple(map(dict, actions)), values

    @classmethod
    def bilinear(
        cls,
        payoffs: Any,
        first: Polyhedron,
        second: Polyhedron,
        *,
        values: Literal["reward", "cost"] = "reward",
    ) -> "ConvexGame":
        """The game of one node, at which both players have the information set "start"."""
        root = ConvexNode(("start", "start"), payoffs)
        return cls(root, ({"start": first}, {"start": second}), values=values)


def checked_matrix(name: str, matrix: Any) -> sparse.csr_array:
    if not sparse.issparse(matrix):
        matrix = dense(name, matrix)
    if matrix.ndim != 2:
        raise InputError(f"{name} has the shape {matrix.shape}. Give a matrix.")
    result = sparse.csr_array(matrix, copy=True)
    result.data = dense(name, result.data)
    return result


def _constraints(name: str, pair: Any, size: int) -> tuple[sparse.csr_array, Floats]:
    if pair is None:
        return sparse.csr_array((0, size)), np.zeros(0)
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise InputError(f"{name} is no pair. Give a matrix and its right-hand side.")
    matrix = checked_matrix(f"the matrix of {name}", pair[0])
    rhs = dense(f"the right-hand side of {name}", pair[1])
    if rhs.ndim != 1 or matrix.shape != (len(rhs), size):
        raise InputError(
            f"{name} has the shapes {matrix.shape} and {rhs.shape}. "
            f"Give (rows, {size}) and (rows,)."
        )
    return matrix, rhs


def _limits(name: str, limits: Any, size: int) -> Floats:
    try:
        numbers = np.array(np.broadcast_to(limits, size), np.float64)
    except (TypeError, ValueError):
        numbers = np.full(size, np.nan)
    if np.isnan(numbers).any():
        raise InputError(f"{name} cannot be {limits!r:.200}. Give one number, or {size}.")
    return numbers
