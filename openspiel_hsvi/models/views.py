"""What one player of a model can know, by the subset construction of finite automata.

A node of its `View` is the set of world states that are possible after a history, under any play.
"""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.runtime.arrays import (
    Floats,
    Ints,
    offsets,
    ranges,
    row_keys,
    run_starts,
    sum_by,
)
from openspiel_hsvi.sequence_form.view import View

BYTES_PER_OUTCOME = 150  # while one step's are sorted
_UNHEEDED = -1


class _Layer(NamedTuple):
    """The nodes of one step."""

    sizes: Ints
    members: Ints  # the world states of one node after the other


class _Edges(NamedTuple):
    """Those that leave one layer. Nodes are counted within their layers."""

    origins: Ints
    outcomes: Ints  # one that takes each
    targets: Ints


def outcomes_from(
    game: Dynamics, worlds: Ints, afford: Callable[[float], None]
) -> tuple[Ints, Ints]:
    """The outcomes after which the game goes on, each with the place of its state in `worlds`."""
    firsts = game.starts[game.joint_starts[worlds]]
    counts = game.starts[game.joint_starts[worlds + 1]] - firsts
    afford(BYTES_PER_OUTCOME * float(counts.sum()))
    places, outcomes = np.arange(len(worlds)).repeat(counts), ranges(firsts, counts)
    goes_on = game.num_choices[0, game.next_states[outcomes]] > 0
    return places[goes_on], outcomes[goes_on]


class Knowledge:
    """One player's view as it grows, step by step. Its sizes are floats, since they may be vast."""

    def __init__(self, game: Dynamics, player: int) -> None:
        self._game, self._player = game, player
        names, (used, menus) = game.actions[player], _own_menus(game, player)
        widths = [len(menu) * (len(menu) != 1 or names[menu[0]] is not None) for menu in used]
        self._widths = np.array(widths, np.int64)[menus]
        # After its last move a player's observations are of no use, and would multiply its nodes.
        is_heeded = game.leading_to(np.flatnonzero(self._widths))[game.next_states]
        self._observations = np.where(is_heeded, game.outcome_observations[player], _UNHEEDED)
        self._choices = game.joint_choices[player, game.outcome_joints]
        pairs = self._choices, self._observations - _UNHEEDED
        sizes = game.num_choices[player].max(), game.observation_limits[player] + 1
        # A *signal* is a choice with an observation.
        self._signals = np.unique(row_keys(pairs, sizes), return_inverse=True)[1]
        self.num_sequences, self.num_states, self.num_histories, self.num_bytes = 1.0, 0.0, 0.0, 0.0
        self._totals: list[tuple[float, float, float]] = []  # of sequences, states and bytes
        self._layers: list[_Layer] = []
        self._edges: list[_Edges] = []
        self._counts: list[Floats] = []
        self.is_complete = False  # whether play has ended before the horizon
        self._witnesses: dict[tuple[int, int], int] = {}
        starts = np.flatnonzero(game.start)
        self._add(_Layer(np.array([len(starts)]), starts), np.ones(1))

    def grow(self, afford: Callable[[float], None]) -> bool:
        """Adds a step, unless the game is over. `afford` is told of the bytes that this takes."""
        if len(self._layers) >= (self._game.length or 0):
            return False
        layer = self._layers[-1]
        if self._edges and all(map(np.array_equal, layer, self._layers[-2])):
            edges = self._edges[-1]  # Most models soon have the same nodes at every step.
        else:
            edges, layer = self._following(layer, afford)
        if len(edges.origins) == 0:
            self.is_complete = True
            return False
        self._edges.append(edges)
        self.num_bytes += 80 * len(edges.origins)
        self._add(layer, sum_by(edges.targets, self._counts[-1][edges.origins], 0))
        return True

    def forecast(self, num_steps: int) -> Floats:
        """The sequences, states and bytes after so many steps, if they grow as they last did."""
        totals, left = np.array(self._totals), num_steps - len(self._totals)
        if left <= 0 or self.is_complete or len(totals) < 2:
            return totals[-1]
        # Players may move in turn, so steps are taken in pairs once there are enough.
        span = 2 if len(totals) > 4 else 1
        before, last = np.diff(np.vstack([np.zeros(3), totals])[::-span][2::-1], axis=0)
        with np.errstate(over="ignore"):
            ratios = np.maximum(last / np.maximum(before, 1), 1 + 1e-9)
            return totals[-1] + last * ratios * (ratios ** (left / span) - 1) / (ratios - 1)

    @cached_property
    def counts(self) -> Floats:
        """The number of histories in each node."""
        return np.concatenate(self._counts)

    @cached_property
    def menus(self) -> Ints:
        """The number of each node's menu."""
        starts, members = self._members
        return self._game.state_menus[self._player, members[starts[:-1]]]

    @cached_property
    def view(self) -> View:
        """Of the steps so far, whose sizes must have been found to be reasonable."""
        game, (starts, members) = self._game, self._members
        layers = offsets([len(layer.sizes) for layer in self._layers])
        origins, outcomes, targets = self._all_edges
        edge_starts = offsets(np.bincount(origins, minlength=layers[-1]))
        num_actions = self._widths[members[starts[:-1]]]
        sizes, places = [], []
        for own in (num_actions, np.minimum(num_actions, 1)):
            total = own.copy()
            for first, end in reversed(list(itertools.pairwise(edge_starts[layers].tolist()))):
                np.add.at(total, origins[first:end], total[targets[first:end]])
            before = offsets(total[targets])
            sizes.append(total)
            places.append(own[origins] + before[:-1] - before[edge_starts[origins]])
        choices, (firsts, pool) = self._choices[outcomes], menu_pool(game)
        actions = pool[firsts[self.menus[origins]] + choices]
        seen = self._observations[outcomes]
        nodes = layers, num_actions, sizes[0], sizes[1], edge_starts
        return View(*nodes, choices, actions, seen, targets, places[0], places[1])

    def edges(self, nodes: Ints, outcomes: Ints) -> Ints:
        """The edge by which each outcome leaves its node."""
        return self._keys.searchsorted(nodes * len(self._signals) + self._signals[outcomes])

    def witness(self, path: list[int]) -> tuple[int, list[int]]:
        """A first world state, and outcomes from it, under which the player takes these edges."""
        starts, members = self._members
        world = int(members[starts[self.view.targets[path[-1]] if path else 0]])
        outcomes = []
        for edge in reversed(path):
            if (edge, world) not in self._witnesses:
                self._witnesses[edge, world] = self._outcome_into(edge, world)
            outcomes.append(self._witnesses[edge, world])
            world = int(self._game.outcome_origins[outcomes[-1]])
        return world, outcomes[::-1]

    def _add(self, layer: _Layer, counts: Floats) -> None:
        game, player = self._game, self._player
        firsts = layer.members[offsets(layer.sizes)[:-1]]
        others, menus = firsts.repeat(layer.sizes), game.state_menus[player]
        for place in np.flatnonzero(menus[layer.members] != menus[others])[:1]:
            raise game.unequal_menus(player, others[place], layer.members[place])
        self._layers.append(layer)
        self._counts.append(counts)
        self.num_sequences += float((counts * self._widths[firsts]).sum())
        self.num_states += float(counts[self._widths[firsts] > 0].sum())
        self.num_histories += float(counts.sum())
        # An idle history takes only time. A byte for each refuses a product that would never end.
        idle = float(counts[self._widths[firsts] == 0].sum())
        self.num_bytes += 16 * len(layer.members) + 80 * len(counts) + idle
        self._totals.append((self.num_sequences, self.num_states, self.num_bytes))

    def _following(self, layer: _Layer, afford: Callable[[float], None]) -> tuple[_Edges, _Layer]:
        game = self._game
        places, outcomes = outcomes_from(game, layer.members, afford)
        nodes = np.arange(len(layer.sizes)).repeat(layer.sizes)[places]
        columns = nodes, self._signals[outcomes], game.next_states[outcomes]
        sizes = len(layer.sizes), len(self._signals), game.num_states
        kept = np.unique(row_keys(columns, sizes), return_index=True)[1]
        nodes, signals, worlds = (column[kept] for column in columns)
        firsts = run_starts(nodes * len(self._signals) + signals)
        afford(BYTES_PER_OUTCOME * len(kept))
        text = worlds.astype(np.int64).tobytes()
        spans = itertools.pairwise([*(8 * firsts).tolist(), len(text)])
        numbers: dict[bytes, int] = {}
        targets = [numbers.setdefault(text[first:end], len(numbers)) for first, end in spans]
        lengths = np.array([len(own) // 8 for own in numbers], np.int64)
        edges = _Edges(nodes[firsts], outcomes[kept[firsts]], np.array(targets, np.int64))
        return edges, _Layer(lengths, np.frombuffer(b"".join(numbers), np.int64))

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        sizes, members = map(np.concatenate, zip(*self._layers, strict=True))
        return offsets(sizes), members

    @cached_property
    def _all_edges(self) -> _Edges:
        layers = offsets([len(layer.sizes) for layer in self._layers])
        parts = [
            (edges.origins + layers[step], edges.outcomes, edges.targets + layers[step + 1])
            for step, edges in enumerate(self._edges)
        ]
        return _Edges(*map(np.concatenate, zip((layers[:0],) * 3, *parts, strict=True)))

    @cached_property
    def _keys(self) -> Ints:
        origins, outcomes, _ = self._all_edges
        return origins * len(self._signals) + self._signals[outcomes]

    def _outcome_into(self, edge: int, world: int) -> int:
        (starts, members), node = self._members, self._all_edges.origins[edge]
        worlds = members[starts[node] : starts[node + 1]]
        outcomes = outcomes_from(self._game, worlds, lambda _: None)[1]
        is_alike = self._signals[outcomes] == self._signals[self._all_edges.outcomes[edge]]
        return int(outcomes[is_alike & (self._game.next_states[outcomes] == world)][0])


def _own_menus(game: Dynamics, player: int) -> tuple[list[tuple[int, ...]], Ints]:
    """The menus that the player is offered, and the place of each state's among them."""
    used, places = np.unique(game.state_menus[player], return_inverse=True)
    return [game.menus[k] for k in used.tolist()], places


def menu_pool(game: Dynamics) -> tuple[Ints, Ints]:
    """Where each menu starts in a pool of actions, and the pool."""
    pool = np.array([action for menu in game.menus for action in menu], np.int64)
    return offsets([len(menu) for menu in game.menus]), pool
