"""Lifting the successors' cuts into a stage at which only the committer acts.

If an action leads to one successor alone, "play it, and go on with this cut" is a cut of the stage.
A backup's cut is a sum of such pieces, but serves only near its own reach. The pieces span every
reach that any backup could cover. So the parent's LP sees two turns ahead, without a further row.
"""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import Piece, Route
from openspiel_hsvi.algorithms.hsvi.cuts.pool import CutPool
from openspiel_hsvi.occupancy.stage import Stage
from openspiel_hsvi.runtime.arrays import Floats, Sparse, added


def lifters(stage: Stage, index: int, pools: tuple[CutPool, ...]) -> list["Lifter"]:
    """A lifter for the player who alone acts at the stage, and only once, if there is one."""
    first, second = stage.treeplexes
    one_acts = (first.num_states > 0) != (second.num_states > 0)
    if not one_acts or first.num_inputs == second.num_inputs == 1:
        return []
    player = int(second.num_states > 0)
    own = stage.treeplexes[player]
    if own.parents.max() >= own.num_inputs or np.bincount(own.parents).max() > 1:
        return []
    return [Lifter(stage, index, player, pools[player])]


class Lifter:
    """Keeps one player's pieces of a stage up to date in its pool."""

    def __init__(self, stage: Stage, index: int, player: int, pool: CutPool) -> None:
        self._index, self.player, self._pool = index, player, pool
        # Each route, its successor's stage, and the map from a row of that stage to one of this.
        self._routes: list[tuple[Route, int, Sparse]] = []
        own, other = stage.treeplexes[player], stage.treeplexes[1 - player]
        self._width = own.num_inputs + other.num_inputs
        self._find_routes(stage, player)
        self._counts = [0] * len(self._routes)
        # Whether the pieces span all that a backup of the stage could do.
        self.is_complete = len(self._routes) == len(stage.successors)

    def lift(self) -> None:
        """Adds a piece for each new cut of a backup. Lifting pieces again could multiply them."""
        for k, (route, successor, matrix) in enumerate(self._routes):
            count = self._pool.num_backed_up.get(successor, 0)
            if count > self._counts[k]:
                for cut in self._pool.backed_up[successor][self._counts[k] - count :]:
                    row = matrix.times(np.concatenate([cut.reach, cut.values]), self._width)
                    self._pool.add_piece(self._index, Piece(route, cut), row)
                self._counts[k] = count

    def _find_routes(self, stage: Stage, player: int) -> None:
        """Adds the pieces that end the game, and finds the successors whose cuts can be lifted."""
        own, exits, ports = stage.treeplexes[player], stage.exits[player], stage.ports[player]
        size, split = own.num_sequences, own.num_inputs
        inputs = np.concatenate([np.arange(split), own.parents.repeat(own.num_actions)])
        # The row of a unit of each sequence, with its input, but without what follows it.
        payoffs = stage.payoffs if player else stage.payoffs.transposed().scaled(-1.0)
        actions = np.arange(split, size)
        plans = Sparse(
            np.concatenate([np.arange(size), inputs[actions]]),
            np.concatenate([np.arange(size), actions]),
            np.ones(2 * size - split),
        ).summed()
        earned = payoffs.transposed().pulled_back(plans).shifted(0, split)
        rows = added([Sparse(np.arange(size), inputs, np.ones(size)), earned]).summed()

        num_exits = np.bincount(exits.columns, minlength=size)
        is_leaf = np.ones(size, bool)
        is_leaf[own.parents] = False
        is_free = is_leaf & (num_exits[inputs] * (np.arange(size) >= split) == 0)
        for end in np.flatnonzero(is_free & (num_exits == 0)).tolist():
            route = Route(size, int(ports[-1]), None, np.array([end]), inputs[[end]], np.ones(1))
            self._pool.add_piece(self._index, Piece(route, None), self._row(rows, end))
            self._pool.ended.add(self._index)

        starts = exits.rows.searchsorted(ports)
        others, other_ports = stage.exits[1 - player], stage.ports[1 - player]
        other_starts = others.rows.searchsorted(other_ports)
        for c, successor in enumerate(stage.successors.tolist()):
            entered, sequences, weights = exits.select(slice(starts[c], starts[c + 1]))
            is_alone = is_free[sequences] & (num_exits[sequences] == 1)
            if is_alone.all() and np.array_equal(entered, np.arange(ports[c], ports[c + 1])):
                by_reach = Sparse(sequences, entered - ports[c], 1 / weights).pulled_back(rows)
                port, target, factors = others.select(slice(other_starts[c], other_starts[c + 1]))
                by_value = Sparse(target, port - other_ports[c], factors * stage.scales[c])
                matrix = added([by_reach, by_value.shifted(split, len(entered))])
                route = Route(size, int(ports[-1]), c, sequences, inputs[sequences], 1 / weights)
                self._routes.append((route, successor, matrix))

    def _row(self, rows: Sparse, sequence: int) -> Floats:
        row = np.zeros(self._width)
        entries = slice(*rows.rows.searchsorted([sequence, sequence + 1]))
        row[rows.columns[entries]] = rows.values[entries]
        return row
