"""One player's histories as an automaton, whose unfolding is the player's treeplex.

A *node* stands for all the histories of one length that have the same futures, and an *edge* is an
action with an observation. A history's *block* has the sequences of its own actions, and then the
block of each history that is one step longer, by action and observation. Files rely on that order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.tuple_views import by_reference
from openspiel_hsvi.sequence_form.treeplex import Treeplex


@by_reference
class View(NamedTuple):
    """The automaton. Node 0 is the empty history, whose block follows the empty sequence."""

    layers: Ints  # (steps + 1,) step t has the nodes layers[t]:layers[t + 1]

    num_actions: Ints  # (nodes,) 0 where the player is idle, and so has no information state
    num_sequences: Ints  # (nodes,) in the block
    num_states: Ints  # (nodes,) in the block
    edge_starts: Ints  # (nodes + 1,)

    choices: Ints  # (edges,) the action's place in the menu
    actions: Ints  # (edges,)
    observations: Ints  # (edges,) or -1 for all those after which the player never acts again
    targets: Ints  # (edges,)
    sequence_offsets: Ints  # (edges,) where the target's block starts within the origin's
    state_offsets: Ints  # (edges,) the same, in states

    def treeplex(self) -> Treeplex:
        count = int(self.num_states[0])
        parents, starts = np.empty(count, np.int64), np.empty(count + 1, np.int64)
        times, stack = np.empty(count, np.int32), np.empty((len(self.layers), 3), np.int64)
        _unfold(self, stack, parents, starts, times)
        return Treeplex(parents, starts, times)  # type: ignore[arg-type]

    def nodes(self, states: NDArray) -> Ints:
        return self._descended(states, 0)[0]

    def paths(self, states: NDArray) -> Ints:
        """For each state a row with the edges of its history, filled up with -1."""
        return self._descended(states, len(self.layers) - 2)[1]

    def row(self, history: tuple[tuple[int, int], ...]) -> slice | None:
        """The sequences of the actions after a history, or None if the player has none there."""
        node, first = 0, 1
        for action, observation in history:
            low, high = self.edge_starts[node : node + 2].tolist()
            before, through = self.actions[low:high].searchsorted((action, action + 1)).tolist()
            low, high = low + before, low + through
            edge = low + int(self.observations[low:high].searchsorted(observation))
            if edge == high or self.observations[edge] != observation:
                return None
            node, first = int(self.targets[edge]), first + int(self.sequence_offsets[edge])
        return slice(first, first + int(self.num_actions[node])) if self.num_actions[node] else None

    def _descended(self, states: NDArray, depth: int) -> tuple[Ints, Ints]:
        if len(states) and not 0 <= states.min() <= states.max() < self.num_states[0]:
            raise IndexError("no such information state")
        nodes, paths = states.astype(np.int64), np.full((len(states), depth), -1, np.int64)
        _descend(self, nodes, paths)
        return nodes, paths


@kernel
def _unfold(view: View, stack: Ints, parents: Ints, starts: Ints, times: NDArray) -> None:
    """Fills the treeplex depth first. The stack has a node, its first sequence and next edge."""
    state, sequence, step, node, parent = 0, 1, 0, 0, 0
    while True:
        stack[step, 0], stack[step, 1], stack[step, 2] = node, parent, view.edge_starts[node]
        if view.num_actions[node]:
            parents[state], starts[state], times[state] = parent, sequence, step
            stack[step, 1] = sequence
            state, sequence = state + 1, sequence + view.num_actions[node]
        node = -1
        while node < 0:
            edge = stack[step, 2]
            if edge < view.edge_starts[stack[step, 0] + 1]:
                stack[step, 2] += 1
                if view.num_states[view.targets[edge]]:
                    node, parent = view.targets[edge], stack[step, 1] + view.choices[edge]
            elif step == 0:
                starts[state] = sequence
                return
            else:
                step -= 1
        step += 1


@kernel
def _descend(view: View, found: Ints, paths: Ints) -> None:
    """Replaces each state in `found` by its node."""
    for place in range(len(found)):
        node, step, left = 0, 0, found[place]
        while left > 0 or view.num_actions[node] == 0:
            edge, end = view.edge_starts[node], view.edge_starts[node + 1]
            while end - edge > 1:
                middle = (edge + end) // 2
                edge, end = (middle, end) if view.state_offsets[middle] <= left else (edge, middle)
            if step < paths.shape[1]:
                paths[place, step] = edge
            node, step, left = view.targets[edge], step + 1, left - view.state_offsets[edge]
        found[place] = node
