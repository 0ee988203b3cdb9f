"""A whole game tree with perfect recall, in flat arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets, ranges
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.sequence_form.general import GeneralForm
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex

CHANCE = -1
NONE = -1

# Rounding in a sum over the tree stays below this share of the largest payoff.
ROUNDING = 1e-13


@dataclass(frozen=True)
class GameTree:
    """Nodes, the *points* at which they branch, and the *edges* that leave those.

    A point is an information state or a single chance node, and an edge is one of its actions or
    outcomes. So a player's edge is a sequence. A simultaneous move is a node of player 0 followed
    by *joint* nodes of the others. A node comes after its parent, and a point after the earlier
    points of its player.
    """

    parents: NDArray[np.int32]  # (nodes,) NONE at the root
    edges: NDArray[np.int32]  # (nodes,) the edge into each node; NONE at the root
    returns: Floats  # (nodes,) what player 0 has earned on arrival
    joint_nodes: NDArray[np.int32]

    players: Ints  # (points,) a player, or CHANCE
    last_edges: Ints  # (points,) the player's previous edge, or NONE
    starts: Ints  # (points + 1,) point k owns the edges starts[k]:starts[k + 1]
    points: tuple[dict[str, int], ...]  # for each player, the point of each information state

    actions: Ints  # (edges,)
    probabilities: Floats  # (edges,) 1 for a player's edge

    utility_sum: float
    largest_payoff: float  # in absolute value

    # Only with other than two players, or a general sum. `utility_sum` then means nothing.
    ends: NDArray[np.int32] | None = None  # the terminal nodes
    payoffs: Floats | None = None  # (ends, players)

    @property
    def num_nodes(self) -> int:
        return len(self.parents)

    def widened(self, lower: float, upper: float) -> tuple[float, float]:
        """Computed bounds on the value, moved apart by what rounding may have cost them."""
        margin = ROUNDING * self.largest_payoff
        return lower - margin + 0.0, upper + margin  # Adding zero turns -0.0 into 0.0.

    def history(self, node: int) -> list[int]:
        """The actions that lead to the node."""
        actions = []
        while node > 0:
            actions.append(int(self.actions[self.edges[node]]))
            node = self.parents[node]
        return actions[::-1]

    def edge_points(self) -> Ints:
        """The point that owns each edge."""
        return np.repeat(np.arange(len(self.players)), np.diff(self.starts))

    def node_points(self) -> Ints:
        """The point at which each node branches, or NONE at a terminal node."""
        points = np.full(self.num_nodes, NONE)
        points[self.parents[1:]] = self.edge_points()[self.edges[1:]]
        return points

    def trace(self) -> tuple[NDArray[np.int32], Floats]:
        """For each node: the last edge of each player, and the product of chance's moves."""
        last_edges = np.full((self.num_nodes, len(self.points)), NONE, np.int32)
        chance = np.ones(self.num_nodes)
        movers = self.players[self.edge_points()]
        _trace(self.parents, self.edges, movers, self.probabilities, last_edges, chance)
        return last_edges, chance

    def sequence_form(self) -> tuple[SequenceForm, tuple[Ints, ...]]:
        """The sequence form, and for each player the edge of each sequence (NONE for the first)."""
        last_edges, chance = self.trace()
        treeplexes, edges, sequences = self._treeplexes(last_edges)
        # Rewards stay where they are earned, so subgames that differ only in their past are equal.
        rewards = self.returns.copy()
        rewards[1:] -= self.returns[self.parents[1:]]
        paid = np.flatnonzero(rewards)
        rows, columns = (sequences[last_edges[paid, player]] for player in (0, 1))
        payoffs = Sparse(rows, columns, rewards[paid] * chance[paid]).summed()
        return SequenceForm(treeplexes, payoffs), edges

    def general_form(self) -> tuple[GeneralForm, tuple[Ints, ...]]:
        """`sequence_form` for a tree that has every player's `payoffs`."""
        assert self.payoffs is not None
        last_edges, chance = self.trace()
        treeplexes, edges, sequences = self._treeplexes(last_edges)
        lasts = tuple(sequences[own[self.ends]] for own in last_edges.T)
        payoffs = tuple(own * chance[self.ends] for own in self.payoffs.T)
        return GeneralForm(treeplexes, lasts, payoffs), edges

    def _treeplexes(
        self, last_edges: NDArray[np.int32]
    ) -> tuple[tuple[Treeplex, ...], tuple[Ints, ...], Ints]:
        """Each player's treeplex and the edges of its sequences, and the sequence of each edge."""
        times = self._times(last_edges)
        # The spare last place maps NONE to the empty sequence.
        sequences = np.zeros(len(self.actions) + 1, np.int64)
        treeplexes, edges = [], []
        for player in range(len(self.points)):
            points = np.flatnonzero(self.players == player)
            points = points[np.argsort(times[points], kind="stable")]
            counts = np.diff(self.starts)[points]
            own_edges = ranges(self.starts[points], counts)
            sequences[own_edges] = 1 + np.arange(len(own_edges))
            parents = sequences[self.last_edges[points]]
            treeplexes.append(Treeplex(parents, 1 + offsets(counts), times[points]))
            edges.append(np.concatenate([[NONE], own_edges]))
        return tuple(treeplexes), tuple(edges), sequences

    def _times(self, last_edges: NDArray[np.int32]) -> Ints:
        """Times the information states by the players' moves alone: chance takes no time."""
        if len(self.players) == 0:
            return np.zeros(0, np.int64)
        points = self.node_points()
        decisions = np.flatnonzero((points != NONE) & (self.players != CHANCE)[points])
        earlier = last_edges[decisions].ravel()
        later = np.repeat(points[decisions], len(self.points))
        known = earlier != NONE
        times, _ = earliest_times(
            len(self.players), self.edge_points()[earlier[known]], later[known]
        )
        return times


@kernel
def _trace(
    parents: NDArray[np.int32],
    edges: NDArray[np.int32],
    movers: Ints,
    probabilities: Floats,
    last_edges: NDArray[np.int32],
    chance: Floats,
) -> None:
    for node in range(1, len(parents)):
        parent, edge = parents[node], edges[node]
        chance[node] = chance[parent] * probabilities[edge]
        for player in range(last_edges.shape[1]):
            last_edges[node, player] = (
                edge if movers[edge] == player else last_edges[parent, player]
            )


def earliest_times(count: int, earlier: Ints, later: Ints) -> tuple[Ints, bool]:
    """The longest path to each of `count` items, where `earlier[k]` precedes `later[k]`.

    That times a game's information states (Kovařík et al., 2019, Lemmas C.7 to C.10).
    Also says whether every precedence is kept. On a cycle, the waiting item with the lowest number
    goes first, so a precedence from a lower to a higher number is always kept.
    """
    times = np.zeros(count, np.int64)
    starts = offsets(np.bincount(earlier, minlength=count))
    waiting = np.bincount(later, minlength=count)
    followers = later[np.argsort(earlier, kind="stable")]
    _longest_paths(starts, followers, waiting, np.empty_like(times), times)
    return times, bool(np.all(times[earlier] < times[later]))


@kernel
def _longest_paths(starts: Ints, followers: Ints, waiting: Ints, ready: Ints, times: Ints) -> None:
    num_ready = 0
    for item in range(len(times)):
        if waiting[item] == 0:
            ready[num_ready] = item
            num_ready += 1
    lowest = 0
    for position in range(len(times)):
        if position == num_ready:
            while waiting[lowest] == 0:
                lowest += 1
            waiting[lowest] = 0
            ready[num_ready] = lowest
            num_ready += 1
        item = ready[position]
        for index in range(starts[item], starts[item + 1]):
            follower = followers[index]
            if waiting[follower] > 0:
                times[follower] = max(times[follower], times[item] + 1)
                waiting[follower] -= 1
                if waiting[follower] == 0:
                    ready[num_ready] = follower
                    num_ready += 1
