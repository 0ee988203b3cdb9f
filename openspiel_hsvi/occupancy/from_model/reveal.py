"""An information relaxation that keeps the classes few: one player's past is told to the other.

The opponent is told the player's history up to `delay` steps ago, and the world state at that
time. The player learns nothing, so its strategies are those of the true game, and what they
guarantee against the better informed opponent they also guarantee there. Once the past is told, its
details no longer tell classes apart, so their number depends on the delay and not on the horizon.
"""

import sys

import numpy as np

from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.occupancy.from_model.catalogue import Branching, Catalogue
from openspiel_hsvi.runtime.arrays import Ints, Sparse, added, diagonal, offsets, row_keys

# Where the classes grow slowly, longer delays would cost more to try than they gain.
_MAX_DELAY = 16


class Revealer:
    """Breaks up the nodes that have more than `max_classes` classes, at the expense of `player`."""

    def __init__(self, catalogue: Catalogue, player: int, max_classes: int) -> None:
        self._catalogue, self._player, self._max_classes = catalogue, player, max_classes
        self.least_refused = sys.maxsize  # A lower limit than this would have changed nothing.
        self.most_refused = 0  # With this limit, all that has been revealed is told a step later.
        self._revealed: dict[tuple[int, int], Branching] = {}

    def fits(self, nodes: Ints) -> bool:
        """Whether all the nodes are within the limit. Notes the size of one that is not."""
        chances = self._catalogue.chances
        most = max((max(chances[node].num_classes) for node in set(nodes.tolist())), default=0)
        if most > self._max_classes:
            self.least_refused = min(self.least_refused, most)
            self.most_refused = max(self.most_refused, most)
        return most <= self._max_classes

    def within_limit(self, branching: Branching) -> Branching:
        """`branching`, with each node that is too large replaced by its parts."""
        parts = [self._parts(node) for node in branching.nodes.tolist()]
        ports, maps = [], []
        for p in (0, 1):
            ports.append(offsets(np.concatenate([np.diff(part.ports[p]) for part in parts])))
            corners = branching.ports[p], offsets([part.ports[p][-1] for part in parts])
            blocks = zip(parts, *corners, strict=False)
            maps.append(added([part.maps[p].shifted(row, column) for part, row, column in blocks]))
        nodes = np.concatenate([part.nodes for part in parts])
        return Branching(nodes, tuple(ports), tuple(maps)).after(branching.maps)

    def _parts(self, node: int) -> Branching:
        """The node itself if it fits, and otherwise its parts at the longest delay that does."""
        if self.fits(np.array([node])):
            counts = self._catalogue.chances[node].num_classes
            same = tuple(map(diagonal, counts))
            return Branching(np.array([node]), tuple(offsets([n]) for n in counts), same)
        delay, ancestor = 0, node
        while delay < _MAX_DELAY and ancestor in self._catalogue.origins:
            if not self.fits(self._reveal(node, delay + 1).nodes):
                break
            delay, ancestor = delay + 1, self._catalogue.origins[ancestor].parent
        return self._reveal(node, delay)

    def _reveal(self, node: int, delay: int) -> Branching:
        """The node's parts if the past up to `delay` steps ago is told."""
        if (node, delay) not in self._revealed:
            self._revealed[node, delay] = self._later(node, delay) if delay else self._now(node)
        return self._revealed[node, delay]

    def _now(self, node: int) -> Branching:
        """Reveals without delay: the opponent's class becomes the player's class and the state."""
        chance, player = self._catalogue.chances[node], self._player
        classes, count = chance.classes[player], chance.num_classes[player]
        keys = row_keys((classes, chance.states), (count, chance.game.num_states))
        _, firsts, told = np.unique(keys, return_index=True, return_inverse=True)
        order = 1 if player == 0 else -1
        parts = Chance(
            chance.game,
            (count, len(firsts))[::order],
            np.array([classes[firsts], np.arange(len(firsts))][::order]),
            chance.states[firsts],
            np.ones(len(firsts)),
        )
        maps = diagonal(count), Sparse(chance.classes[1 - player], told, chance.weights).summed()
        return self._catalogue.split(parts).after(maps[::order])

    def _later(self, node: int, delay: int) -> Branching:
        """Breaks up the node's parent, and takes the parts through the step to the node."""
        catalogue = self._catalogue
        before = self._reveal(catalogue.origins[node].parent, delay - 1)
        steps = [catalogue.following(part) for part in before.nodes.tolist()]
        nodes = np.concatenate([step.nodes for step in steps])
        wide = Branching(
            nodes,
            tuple(offsets(np.concatenate([np.diff(s.ports[p]) for s in steps])) for p in (0, 1)),
            tuple(self._follow(node, p, before, steps) for p in (0, 1)),
        )
        return _without_unused(wide)

    def _follow(self, node: int, player: int, before: Branching, steps: list[Branching]) -> Sparse:
        """Maps the node's classes to the ports of `steps`. Each goes as one of its arrivals."""
        catalogue = self._catalogue
        parent, branch = catalogue.origins[node]
        step = catalogue.following(parent)
        arrivals, ports, weights = step.maps[player]
        order = np.lexsort((-weights, ports))
        chosen = order[ports[order].searchsorted(range(*step.ports[player][branch : branch + 2]))]
        classes, choices, observations = catalogue.chances[parent].parts(player, arrivals[chosen])

        start = Sparse(classes, np.arange(len(chosen)), 1 / weights[chosen])
        entries = start.pulled_back(before.maps[player])
        entries = entries.select(np.argsort(entries.rows, kind="stable"))
        starts = entries.rows.searchsorted(before.ports[player])
        blocks, first_port = [], 0
        for c, (part, later) in enumerate(zip(before.nodes.tolist(), steps, strict=True)):
            rows, origins, values = entries.select(slice(starts[c], starts[c + 1]))
            inputs = rows - before.ports[player][c]
            keys = catalogue.chances[part].arrival(
                player, inputs, choices[origins], observations[origins]
            )
            blocks.append(
                Sparse(keys, origins, values).pulled_back(later.maps[player]).shifted(first_port, 0)
            )
            first_port += int(later.ports[player][-1])
        return added(blocks).transposed().summed()


def _without_unused(branching: Branching) -> Branching:
    """Drops the branches that one of the players never enters."""
    owners = [branching.owners(p, branching.maps[p].columns)[0] for p in (0, 1)]
    is_used = np.zeros(len(branching.nodes), bool)
    is_used[np.intersect1d(owners[0], owners[1])] = True
    ports, maps = [], []
    for old, (rows, columns, values), branches in zip(
        branching.ports, branching.maps, owners, strict=True
    ):
        new = offsets(np.diff(old) * is_used)
        ports.append(np.append(new[:-1][is_used], new[-1]))
        maps.append(
            Sparse(rows, columns - old[branches] + new[branches], values).select(is_used[branches])
        )
    return Branching(branching.nodes[is_used], tuple(ports), tuple(maps))
