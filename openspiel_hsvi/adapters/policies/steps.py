"""A model's strategies as a weight for each sequence of a `View`, and the ways to get those."""

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.adapters.policies.strategy import (
    BulkStrategy,
    HistoryStrategy,
    Uniform,
    behaviour,
)
from openspiel_hsvi.adapters.progress import progress_bar
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.step_form import ViewBuilder
from openspiel_hsvi.runtime.arrays import Document, Floats, offsets, ranges
from openspiel_hsvi.sequence_form.view import View

# So many histories are taken a step further at once, which bounds the memory.
_GROUP_SIZE = 1 << 15
_SHOWN_EVERY = 2048


class StepStrategy:
    """A `HistoryStrategy` with a weight for each sequence of a view, in any numeric type."""

    def __init__(self, view: View, weights: NDArray) -> None:
        self._view, self.by_sequence = view, weights

    @classmethod
    def load(cls, saved: Document, game: Dynamics, player: int) -> "StepStrategy":
        weights, known = saved["weights"], ViewBuilder(game, player)
        if weights.ndim != 1 or weights.dtype.kind not in "fiu" or game.length is None:
            raise ValueError("its weights are damaged")
        if not -np.inf < weights.min() <= weights.max() < np.inf:
            raise ValueError("its weights are not finite")
        while known.num_sequences <= len(weights) and known.grow(lambda _: None):
            pass
        if known.num_sequences != len(weights):
            raise ValueError("it has not one weight for each sequence")
        return cls(known.view, weights)

    def weights(self, history: PrivateHistory) -> Floats | None:
        row = self._view.row(history)
        return None if row is None else np.maximum(self.by_sequence[row], 0, dtype=np.float64)

    def export(self) -> Document:
        return {"kind": "steps", "weights": self.by_sequence}


def weights_in(view: View, strategy: HistoryStrategy, player: int) -> NDArray:
    """A weight for each sequence. Histories that the strategy does not reach may have none."""
    if isinstance(strategy, StepStrategy):
        return strategy.by_sequence
    size = 1 + int(view.num_sequences[0])
    if isinstance(strategy, Uniform):
        return np.zeros(size, np.uint8)
    weights = np.zeros(size)
    if isinstance(strategy, BulkStrategy):
        _read_groups(view, strategy, weights)
    else:
        _read_histories(view, strategy, player, weights)
    return weights


def _read_groups(view: View, strategy: BulkStrategy, weights: Floats) -> None:
    group = strategy.start()
    stack = [] if group is None else [(group, np.zeros(1, np.int64), np.ones(1, np.int64))]
    while stack:
        group, nodes, blocks = stack.pop()
        counts, rows = view.num_actions[nodes], strategy.rows(group)
        starts = offsets(np.maximum(counts, 1))  # An idle player has one choice too.
        if len(rows) != starts[-1]:
            raise ValueError("the strategy has other actions than the game")
        weights[ranges(blocks, counts)] = rows[ranges(starts[:-1], counts)]
        is_uniform = ~(np.maximum.reduceat(rows, starts[:-1]) > 0)
        for first in range(0, len(nodes), _GROUP_SIZE):
            some = nodes[first : first + _GROUP_SIZE]
            sizes = view.edge_starts[some + 1] - view.edge_starts[some]
            members = first + np.arange(len(some)).repeat(sizes)
            edges = ranges(view.edge_starts[some], sizes)
            is_played = (rows[starts[members] + view.choices[edges]] > 0) | is_uniform[members]
            is_played &= view.num_states[view.targets[edges]] > 0
            members, edges = members[is_played], edges[is_played]
            if len(edges) == 0:
                continue
            steps = members, view.choices[edges], view.observations[edges]
            later = blocks[members] + view.sequence_offsets[edges]
            for taken, child in strategy.advance(group, *steps):
                stack.append((child, view.targets[edges[taken]], later[taken]))


def _read_histories(view: View, strategy: HistoryStrategy, player: int, weights: Floats) -> None:
    columns = view.choices, view.actions, view.observations, view.targets, view.sequence_offsets
    edges = list(zip(*(column.tolist() for column in columns), strict=True))
    stack: list[tuple[PrivateHistory, int, int]] = [((), 0, 1)]
    asked = 0
    with progress_bar(f"Asking player {player}'s policy", len(weights)) as show:
        while stack:
            history, node, block = stack.pop()
            if (asked := asked + 1) % _SHOWN_EVERY == 0:
                show(block)
            chances = [1.0]
            if count := int(view.num_actions[node]):
                chances = behaviour(strategy, history, count).tolist()
                weights[block : block + count] = chances
            leaving = edges[view.edge_starts[node] : view.edge_starts[node + 1]]
            stack += [
                ((*history, (action, seen)), target, block + offset)
                for choice, action, seen, target, offset in reversed(leaving)
                if chances[choice] > 0 and view.num_states[target]
            ]
