"""A game tree seen as a factored-observation game (Kovařík et al., 2019, Theorem 3.1)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from openspiel_hsvi.models.fog import FOG, JointAction, Transition
from openspiel_hsvi.models.tree import CHANCE, NONE, GameTree, earliest_times
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.errors import InputError

END = "end"


class WorldState(NamedTuple):
    """A node at a time. Until the node's own time comes, the game waits: that is the padding."""

    history: tuple[int, ...]
    time: int
    node: int


class TreeFOG(FOG):
    """The FOG of a tree that can be timed.

    Two world states at one time share a public state if a player cannot tell them apart: they lead
    to one information state, or the player has made the same last move of its game in both.
    """

    def __init__(self, tree: GameTree, name: str) -> None:
        self._tree, self._points = tree, tree.node_points()
        self._keys = {point: key for points in tree.points for key, point in points.items()}
        self._children = np.argsort(tree.parents, kind="stable")
        self._child_starts = tree.parents[self._children].searchsorted(
            np.arange(tree.num_nodes + 1)
        )
        self._is_joint = np.zeros(tree.num_nodes, bool)
        self._is_joint[tree.joint_nodes] = True
        self._times = self._time_nodes(name)
        self._public = self._derive_public_states()

    @property
    def num_public_states(self) -> int:
        """The number of public states in which the game goes on."""
        return sum(int(labels.max()) + 1 for _, labels in self._public)

    def initial_state(self) -> WorldState:
        return WorldState((), 0, 0)

    def legal_actions(self, state: WorldState, player: int) -> Sequence[Any]:
        if self._points[state.node] == NONE:
            return []
        point = self.decision(state, player)
        if point is None:
            return [None]
        return self._tree.actions[self._tree.starts[point] : self._tree.starts[point + 1]].tolist()

    def transitions(self, state: WorldState, actions: JointAction) -> Sequence[Transition]:
        if not all(actions[player] in self.legal_actions(state, player) for player in (0, 1)):
            raise InputError(
                f"{actions} is not legal at {state}. Choose from joint_actions(state)."
            )
        if state.time < self._times[state.node]:
            return [self._arrive(state, state.history, state.node, 1.0)]
        steps = self._branches(state.node, state.history, actions)
        if self._is_joint[steps[0][1]]:
            steps = self._branches(steps[0][1], steps[0][0], actions)
        return [self._arrive(state, *step) for step in steps]

    def _children_of(self, node: int) -> Ints:
        return self._children[self._child_starts[node] : self._child_starts[node + 1]]

    def decision(self, state: WorldState, player: int) -> int | None:
        """The player's information state, if it is to act."""
        if self._points[state.node] == NONE or state.time < self._times[state.node]:
            return None
        child = self._children_of(state.node)[0]
        point = int(self._points[child if player == 1 and self._is_joint[child] else state.node])
        return point if self._tree.players[point] == player else None

    def _branches(
        self, node: int, history: tuple[int, ...], actions: JointAction
    ) -> list[tuple[tuple[int, ...], int, float]]:
        """The history, node and probability of each child that the joint action can lead to."""
        tree, steps = self._tree, []
        mover = tree.players[self._points[node]]
        for child in self._children_of(node).tolist():
            action, probability = (
                tree.actions[tree.edges[child]],
                tree.probabilities[tree.edges[child]],
            )
            if probability > 0 and (mover == CHANCE or action == actions[mover]):
                steps.append(((*history, int(action)), child, float(probability)))
        return steps

    def _arrive(
        self, origin: WorldState, history: tuple[int, ...], node: int, probability: float
    ) -> Transition:
        state = WorldState(history, origin.time + 1, node)
        reward = float(self._tree.returns[node] - self._tree.returns[origin.node])
        if self._points[node] == NONE:
            return Transition(state, probability, reward, END)
        nodes, labels = self._public[state.time]
        first, second = (self.decision(state, player) for player in (0, 1))
        private = tuple(None if point is None else self._keys[point] for point in (first, second))
        public = int(labels[nodes.searchsorted(node)])
        return Transition(state, probability, reward, public, (private[0], private[1]))

    def _time_nodes(self, name: str) -> Ints:
        """The time at which each inner node is played. A simultaneous move takes one step."""
        tree, points = self._tree, self._points
        joint = tree.joint_nodes
        groups = _components(len(tree.players) + 1, points[joint], points[tree.parents[joint]])
        inner = np.flatnonzero((points != NONE) & ~self._is_joint)[1:]
        times, is_timed = earliest_times(
            len(groups), groups[points[tree.parents[inner]]], groups[points[inner]]
        )
        if not is_timed:
            raise InputError(
                f"{name} cannot be timed: its information states come in different orders in "
                "different histories, so no FOG equals it. It can still be solved."
            )
        return times[groups[points]]

    def _derive_public_states(self) -> list[tuple[Ints, Ints]]:
        """For each time: the nodes that the game may be at, and the public state of each."""
        tree, points, times = self._tree, self._points, self._times
        last_edges, _ = tree.trace()
        inner = np.flatnonzero(points != NONE)
        # A joint node stands for its parent, at the same time.
        origins = np.where(self._is_joint, tree.parents, np.arange(tree.num_nodes))
        arrivals = np.concatenate([[0], times[tree.parents[1:]] + 1])
        will_act = np.zeros((tree.num_nodes, 2), bool)
        layers: list[tuple[Ints, Ints]] = []
        later, later_labels = inner[:0], inner[:0]
        for time in range(times[inner].max(initial=-1), -1, -1):
            nodes = inner[(arrivals[inner] <= time) & (time <= times[inner])]
            nodes = nodes[~self._is_joint[nodes]]
            acting = inner[times[inner] == time]
            before = np.where(arrivals[later] > time, origins[tree.parents[later]], later)
            # Each pair gives some nodes a mark, and nodes with the same mark are joined.
            marks = [(origins[acting], points[acting]), (before, later_labels)]
            for player in (0, 1):
                will_act[before[will_act[later, player]], player] = True
                will_act[origins[acting[tree.players[points[acting]] == player]], player] = True
                done = nodes[~will_act[nodes, player]]
                marks.append((done, last_edges[done, player].astype(np.int64)))
            later, later_labels = nodes, _join(nodes, marks)
            layers.append((later, later_labels))
        return layers[::-1]


def _join(nodes: Ints, marks: list[tuple[Ints, Ints]]) -> Ints:
    """Numbers the classes of the sorted `nodes` that shared marks join."""
    members, leaders = [], []
    for marked, labels in marks:
        places = nodes.searchsorted(marked)
        _, firsts, groups = np.unique(labels, return_index=True, return_inverse=True)
        members.append(places)
        leaders.append(places[firsts[groups]])
    return _components(len(nodes), np.concatenate(members), np.concatenate(leaders))


def _components(count: int, one: Ints, other: Ints) -> Ints:
    graph = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
