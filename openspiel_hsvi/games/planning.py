"""Planning against an adversary, as convex games (McMahan and Gordon, 2007)."""

import graphlib
import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.convex import ConvexEdge, ConvexGame, ConvexNode, Polyhedron
from openspiel_hsvi.models.tables import dense, sorted_table
from openspiel_hsvi.runtime.arrays import Floats, Mask, sum_by
from openspiel_hsvi.runtime.errors import InputError, require_discount, require_positive

Road = tuple[Hashable, Hashable, float]  # from where, to where, and its cost

_ROUNDING = 1e-9


def mdp_game(transitions: Any, rewards: Any, start: Any, discount: float = 1.0) -> ConvexGame:
    """An MDP as a convex game of one node, in which an adversary may pick the rewards.

    Args:
        transitions: P(s' | s, a), of shape (S, A, S). What a row lacks of 1 ends the game.
        rewards: An array of shape (S, A). With (K, S, A), player 1 picks one of the K unseen.
        start: The distribution of the first state.
        discount: The factor by which each step counts less than the last. At 1, every policy must
            end the game.

    Returns:
        A `ConvexGame` in which both players have the information set "start". Player 0's action is
        its discounted number of visits to each (s, a). Reshaped to (S, A) and normalised by rows,
        that is its policy. Player 1's action is a distribution over the K tables.

    Raises:
        InputError: The shapes do not fit, the probabilities are no distributions, or the discount
            is 1 and some policy never ends.

    Example:
        One state, with two actions that pay 1 and 3.

        >>> import openspiel_hsvi as hsvi
        >>> game = hsvi.mdp_game([[[1], [1]]], rewards=[[1, 3]], start=[1], discount=0.5)
        >>> round(hsvi.solve(game, "lp").lower_bound, 3)
        6.0
    """
    require_discount(discount)
    table = sorted_table("transitions", transitions, "S, A, S")
    (size, count, later), start = table.shape, dense("start", start)
    rewards = dense("rewards", rewards)
    if later != size or rewards.shape[-2:] != (size, count) or rewards.ndim > 3 or not rewards.size:
        raise InputError(
            f"transitions and rewards have the shapes {table.shape} and {rewards.shape}. "
            "Give (S, A, S), and (S, A) or (K, S, A)."
        )
    if start.shape != (size,) or start.min() < 0 or abs(start.sum() - 1) > _ROUNDING:
        raise InputError(f"start is no distribution. Give {size} probabilities that sum to 1.")
    pairs = table.coords[0].astype(np.int64) * count + table.coords[1]
    is_wrong = sum_by(pairs, table.data, size * count) > 1 + _ROUNDING
    is_wrong[pairs[table.data < 0]] = True
    if is_wrong.any():
        state, action = divmod(int(is_wrong.argmax()), count)
        raise InputError(
            f"the transitions from state {state} under action {action} are no distribution. "
            "Make them non-negative, with a sum of at most 1."
        )
    arrivals = sparse.csr_array((table.data, (table.coords[2], pairs)), (size, size * count))
    departures = sparse.kron(sparse.eye_array(size), np.ones((1, count)))
    # A loop that play never enters would make the set unbounded.
    is_reached = start > 0
    while (
        grown := is_reached | (arrivals @ is_reached.repeat(count) > 0)
    ).sum() > is_reached.sum():
        is_reached = grown
    if discount == 1:
        _require_end(arrivals, is_reached)
    visits = Polyhedron(
        size * count,
        equalities=(departures - discount * arrivals, start),
        upper=np.where(is_reached.repeat(count), np.inf, 0.0),
    )
    payoffs = rewards.reshape(-1, size * count).T
    return ConvexGame.bilinear(payoffs, visits, Polyhedron.simplex(payoffs.shape[1]))


def _require_end(arrivals: sparse.csr_array, is_reached: Mask) -> None:
    """Peels off the states in which every action may end the game or lead to a peeled one."""
    can_stay = is_reached
    while can_stay.any():
        staying = (can_stay @ arrivals).reshape(len(can_stay), -1).max(axis=1)
        if (is_kept := can_stay & (staying >= 1 - _ROUNDING)).sum() == can_stay.sum():
            raise InputError(
                f"from state {can_stay.argmax()} some policy never ends. Give a discount below 1, "
                "or let the transitions out of a goal sum to 0."
            )
        can_stay = is_kept


def path_planning(
    stages: Sequence[Sequence[Road]],
    start: Hashable,
    obstacles: int,
    *,
    delay: float = 1.0,
) -> ConvexGame:
    """The convex game in which player 0 crosses graphs, and player 1 obstructs their roads unseen.

    In each stage the planner, player 0, goes from where it is to any place that no road leaves.
    Both players then see that place. An obstacle is used up in its stage, and a road takes at most
    one. Before each stage but the last, player 1 decides how many it spends there. With two stages
    this is the t-MAPP of McMahan and Gordon.

    Args:
        stages: For each stage, its roads as (from, to, cost), without a cycle.
        start: The place at which the planner starts.
        obstacles: The number of obstacles that player 1 has for all the stages together.
        delay: What an obstacle adds to a road's cost.

    Returns:
        A `ConvexGame` of costs. The planner's information sets are its places between stages, from
        `(start,)` on, and its action has the probability of each road. Player 1's are `(places,
        spent)`, where `spent` has its number of obstacles for each stage so far: if that includes
        this stage, its action has the cost of each road, and otherwise it is a distribution over
        that number.

    Raises:
        InputError: A stage has a cycle, or no road from a place at which the planner may enter it.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> roads = [("home", "bridge", 1), ("bridge", "port", 1), ("home", "port", 2)]
        >>> result = hsvi.solve(hsvi.path_planning([roads], "home", obstacles=1), "lp")
        >>> result.objective, round(result.upper_bound, 3)
        ('cost', 2.5)
    """
    if isinstance(obstacles, bool) or not isinstance(obstacles, numbers.Integral) or obstacles < 0:
        raise InputError(f"obstacles cannot be {obstacles!r}. Give a whole number from 0 up.")
    require_positive("delay", delay, "It is what an obstacle adds to a cost.")
    if not isinstance(stages, Sequence) or not stages:
        raise InputError("there are no stages. Give a list with a list of roads for each.")
    graphs = [_Graph(number, roads, delay) for number, roads in enumerate(stages)]
    actions: tuple[dict[Hashable, Polyhedron], ...] = ({}, {})

    def before(places: tuple[Hashable, ...], spent: tuple[int, ...]) -> ConvexNode:
        left = int(obstacles) - sum(spent)
        if len(spent) + 1 == len(graphs) or left == 0:
            return crossing(places, (*spent, left))
        actions[1][places, spent] = Polyhedron.simplex(left + 1)
        edges = [
            ConvexEdge(crossing(places, (*spent, count)), factors=(None, unit))
            for count, unit in enumerate(np.eye(left + 1))
        ]
        return ConvexNode((None, (places, spent)), edges=edges)

    def crossing(places: tuple[Hashable, ...], spent: tuple[int, ...]) -> ConvexNode:
        graph = graphs[len(spent) - 1]
        actions[0][places], goals = graph.paths(places[-1])
        actions[1][places, spent] = graph.costs(spent[-1])
        edges = [
            ConvexEdge(before((*places, goal), spent), factors=(arrivals, None))
            for goal, arrivals in (goals.items() if len(spent) < len(graphs) else ())
        ]
        return ConvexNode((places, (places, spent)), graph.identity, edges)

    return ConvexGame(before((start,), ()), actions, values="cost")


class _Graph:
    """One stage. Equal action sets are one object, so that each is examined once."""

    def __init__(self, number: int, roads: Sequence[Road], delay: float) -> None:
        self._name, self._delay = f"stage {number}", delay
        try:
            self._tails, self._heads, costs = zip(*roads, strict=True)
            sources: dict[Hashable, list[Hashable]] = {}
            for tail, head in zip(self._tails, self._heads, strict=True):
                sources.setdefault(head, []).append(tail)
            order = list(graphlib.TopologicalSorter(sources).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"{self._name} has the cycle {error.args[1]}. Remove a road."
            ) from None
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name} is malformed. Give a list of (from, to, cost)."
            ) from None
        self._sources = {place: sources.get(place, []) for place in order}
        self._costs = dense(f"the list of costs of {self._name}", costs)
        self.identity = sparse.eye_array(len(costs), format="csr")
        self._paths: dict[Hashable, tuple[Polyhedron, dict[Hashable, Floats]]] = {}
        self._placements: dict[int, Polyhedron] = {}

    def paths(self, start: Hashable) -> tuple[Polyhedron, dict[Hashable, Floats]]:
        """The flows from `start`, and for each goal that they can reach, the roads into it."""
        if start not in self._paths:
            inner = {place: row for row, place in enumerate(dict.fromkeys(self._tails))}
            if start not in inner:
                raise InputError(f"no road of {self._name} leaves {start!r}. Add one.")
            balance = sparse.dok_array((len(inner), len(self._tails)))
            for road, (tail, head) in enumerate(zip(self._tails, self._heads, strict=True)):
                balance[inner[tail], road] = 1
                if head in inner:
                    balance[inner[head], road] = -1
            reached = {start: None}
            for place, sources in self._sources.items():
                if any(source in reached for source in sources):
                    reached[place] = None
            goals = {
                goal: np.array([head == goal for head in self._heads], np.float64)
                for goal in reached
                if goal not in inner
            }
            supply = np.eye(1, len(inner), inner[start])[0]
            self._paths[start] = Polyhedron(len(self._tails), equalities=(balance, supply)), goals
        return self._paths[start]

    def costs(self, obstacles: int) -> Polyhedron:
        """Equation 1 of the paper. Its corners have whole obstacles."""
        if obstacles not in self._placements:
            costs, size = self._costs, len(self._costs)
            total = np.ones((1, size)), [costs.sum() + self._delay * obstacles]
            self._placements[obstacles] = Polyhedron(
                size, inequalities=total, lower=costs, upper=costs + self._delay
            )
        return self._placements[obstacles]
