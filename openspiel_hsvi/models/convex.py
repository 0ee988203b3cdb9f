"""Convex games and convex extensive-form games (McMahan and Gordon, 2007)."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import require_set_size
from openspiel_hsvi.models.tables import dense
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, require_choice, require_count


class Polyhedron:
    """A set of actions in a convex game: the x with `A x = a`, `B x <= b`, `lower <= x <= upper`.

    Its corners are what a player can do, and any other point is a lottery over them. A game in
    which it is empty or unbounded is refused when it is solved. Each argument is also an attribute.

    Args:
        size: The number of coordinates of an action.
        equalities: The pair (A, a), or None for none. The matrix may be dense or sparse.
        inequalities: The pair (B, b), or None for none. The matrix may be dense or sparse.
        lower: The least value of all the coordinates, or of each. It may be `-math.inf`.
        upper: The largest value of all the coordinates, or of each. It may be `math.inf`.

    Raises:
        InputError: The shapes do not fit `size`, or an entry is no number.

    Example:
        Two guards for three doors.

        >>> import openspiel_hsvi as hsvi
        >>> hsvi.Polyhedron(3, equalities=([[1, 1, 1]], [2]), upper=1)
        <Polyhedron: 3 coordinates, 1 equalities, 0 inequalities>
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
        """The action set of an ordinary choice.

        Args:
            size: The number of things to choose from.

        Returns:
            The `Polyhedron` of the distributions over them.
        """
        return cls(size, equalities=(np.ones((1, cls(size).size)), [1.0]))

    def __repr__(self) -> str:
        counts = f"{len(self.equalities[1])} equalities, {len(self.inequalities[1])} inequalities"
        return f"<Polyhedron: {self.size} coordinates, {counts}>"


@dataclass(frozen=True, eq=False)
class ConvexEdge:
    """An edge from a `ConvexNode` to one of its children.

    When the players act x and y, it is taken with the probability
    `chance * (factors[0] @ x) * (factors[1] @ y)`.

    Attributes:
        node: The child that it leads to.
        chance: The part of the probability that depends on neither player.
        factors: For each player, a vector as long as its action, or None for a factor of 1. A
            player who does not act at the parent must have None.
    """

    node: "ConvexNode" = field(repr=False)
    chance: float = 1.0
    factors: tuple[Any, Any] = (None, None)


@dataclass(frozen=True, eq=False)
class ConvexNode:
    """A node of a `ConvexGame`, at which neither, one or both of the players act.

    Attributes:
        information: For each player, the name of its information set, or None if it does not act.
        payoffs: A matrix, by which the actions x and y pay player 0 `x @ payoffs @ y`. It is a
            vector where one player acts, and a number where neither does. None pays nothing.
        edges: A `ConvexEdge` for each child, with probabilities that sum to 1 whatever the actions.
            Without edges, the game ends.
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
    """A convex extensive-form game: a tree of `ConvexNode`s whose actions are points of polyhedra.

    Player 0 maximises the sum of the payoffs on the way, and player 1 minimises it. Solve it by
    `solve(game, "lp")`. That checks the tree and the action sets, as does `canonical_form`. Each
    argument is also an attribute.

    Args:
        root: The node at which the game starts.
        actions: For each player, a dict from its information sets' names to a `Polyhedron` each.
        values: "reward", or "cost" if player 0 minimises the sum and player 1 maximises it.

    Raises:
        InputError: An argument is not of that form.

    Example:
        Player 0 guards two of three doors, and player 1 tries one.

        >>> import numpy as np
        >>> import openspiel_hsvi as hsvi
        >>> guards = hsvi.Polyhedron(3, equalities=([[1, 1, 1]], [2]), upper=1)
        >>> game = hsvi.ConvexGame.bilinear(np.eye(3), guards, hsvi.Polyhedron.simplex(3))
        >>> hsvi.solve(game, "lp").policy.action(0).round(2).tolist()
        [0.67, 0.67, 0.67]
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
            and all(isinstance(sets, Mapping) for sets in actions)
            and all(isinstance(each, Polyhedron) for sets in actions for each in sets.values())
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
        """The convex game of one simultaneous move.

        Args:
            payoffs: A matrix, by which the actions x and y pay player 0 `x @ payoffs @ y`.
            first: Player 0's actions.
            second: Player 1's actions.
            values: "reward", or "cost" if player 0 minimises the payoff.

        Returns:
            A `ConvexGame` of one node, at which both players have the information set "start".
        """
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
