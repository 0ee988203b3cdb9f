"""The `StepForm` of a model that ends, which is counted before anything large is allocated.

What each player can know comes from the subset construction of finite automata: a node of its
`View` is the set of world states that are possible after a history, under any play.
A *cell* is a node of each player with a world state, which can occur together.
"""

import itertools
import math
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
from openspiel_hsvi.sequence_form.form import FormRequest, Size
from openspiel_hsvi.sequence_form.steps import BatchSizes, Recipe, StepForm
from openspiel_hsvi.sequence_form.view import View

_BYTES_PER_SORTED = 150  # for each of one step's outcomes, while they are sorted
_UNHEEDED = -1

# Counting goes on past the memory limit, so that a refusal can give the true size, up to so many
# sequences, or bytes worked through.
_VAST, _PATIENCE_BYTES = 1e100, 3e8
_BYTES_PER_STEP, _BYTES_PER_LINK = 4000, 350
_BYTES_PER_OUTCOME = 110  # while both players' signals are numbered
# In operations on long vectors: what it costs to start a term, a row, and a step's kernels.
_TERM_COST, _ROW_COST, _STEP_COST = 8, 30, 50_000


class _ViewLayer(NamedTuple):
    """The nodes of one step."""

    sizes: Ints
    members: Ints  # the world states of one node after the other


class _Edges(NamedTuple):
    """The edges that leave one layer. Nodes are counted within their layers."""

    origins: Ints
    outcomes: Ints  # one that takes each
    targets: Ints


def _outcomes_from(
    game: Dynamics, worlds: Ints, afford: Callable[[float], None]
) -> tuple[Ints, Ints]:
    """The outcomes after which the game goes on, each with the place of its state in `worlds`."""
    firsts = game.starts[game.joint_starts[worlds]]
    counts = game.starts[game.joint_starts[worlds + 1]] - firsts
    afford(_BYTES_PER_SORTED * float(counts.sum()))
    places, outcomes = np.arange(len(worlds)).repeat(counts), ranges(firsts, counts)
    goes_on = game.num_choices[0, game.next_states[outcomes]] > 0
    return places[goes_on], outcomes[goes_on]


class ViewBuilder:
    """Builds one player's `View` step by step. Its sizes are floats, since they may be vast."""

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
        self._layers: list[_ViewLayer] = []
        self._edges: list[_Edges] = []
        self._counts: list[Floats] = []
        self.is_complete = False  # whether play has ended before the horizon
        self._witnesses: dict[tuple[int, int], int] = {}
        starts = np.flatnonzero(game.start)
        self._add(_ViewLayer(np.array([len(starts)]), starts), np.ones(1))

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
        """The `View` of the steps so far. The caller has checked that their sizes fit."""
        game, (starts, members) = self._game, self._members
        layers = offsets([len(layer.sizes) for layer in self._layers])
        origins, outcomes, targets = self._all_edges
        edge_starts = offsets(np.bincount(origins, minlength=layers[-1]))
        num_actions = self._widths[members[starts[:-1]]]
        sizes, places = [], []
        for counts in (num_actions, np.minimum(num_actions, 1)):
            total = counts.copy()
            for first, end in reversed(list(itertools.pairwise(edge_starts[layers].tolist()))):
                np.add.at(total, origins[first:end], total[targets[first:end]])
            before = offsets(total[targets])
            sizes.append(total)
            places.append(counts[origins] + before[:-1] - before[edge_starts[origins]])
        choices, (firsts, pool) = self._choices[outcomes], game.menu_pool()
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

    def _add(self, layer: _ViewLayer, counts: Floats) -> None:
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

    def _following(
        self, layer: _ViewLayer, afford: Callable[[float], None]
    ) -> tuple[_Edges, _ViewLayer]:
        game = self._game
        places, outcomes = _outcomes_from(game, layer.members, afford)
        nodes = np.arange(len(layer.sizes)).repeat(layer.sizes)[places]
        columns = nodes, self._signals[outcomes], game.next_states[outcomes]
        sizes = len(layer.sizes), len(self._signals), game.num_states
        kept = np.unique(row_keys(columns, sizes), return_index=True)[1]
        nodes, signals, worlds = (column[kept] for column in columns)
        firsts = run_starts(nodes * len(self._signals) + signals)
        afford(_BYTES_PER_SORTED * len(kept))
        text = worlds.astype(np.int64).tobytes()
        spans = itertools.pairwise([*(8 * firsts).tolist(), len(text)])
        numbers: dict[bytes, int] = {}
        targets = [numbers.setdefault(text[first:end], len(numbers)) for first, end in spans]
        lengths = np.array([len(key) // 8 for key in numbers], np.int64)
        edges = _Edges(nodes[firsts], outcomes[kept[firsts]], np.array(targets, np.int64))
        return edges, _ViewLayer(lengths, np.frombuffer(b"".join(numbers), np.int64))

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
        outcomes = _outcomes_from(self._game, worlds, lambda _: None)[1]
        is_alike = self._signals[outcomes] == self._signals[self._all_edges.outcomes[edge]]
        return int(outcomes[is_alike & (self._game.next_states[outcomes] == world)][0])


def _own_menus(game: Dynamics, player: int) -> tuple[list[tuple[int, ...]], Ints]:
    """The menus that the player is offered, and the place of each state's among them."""
    used, places = np.unique(game.state_menus[player], return_inverse=True)
    return [game.menus[k] for k in used.tolist()], places


class _CellLinks(NamedTuple):
    """The outcomes that lead from cell to cell."""

    cells: Ints
    children: Ints
    edges: Ints  # (2, links)
    probabilities: Floats


class _Payments(NamedTuple):
    cells: Ints
    choices: Ints  # (2, payments)
    rewards: Floats  # player 0's, discounted


class StepFormBuilder:
    """Builds the form in stages. Each raises `TooLarge` once it is clear that it will not fit."""

    def __init__(self, game: Dynamics, request: FormRequest) -> None:
        self._game, self._request = game, request
        count = len(game.next_states)
        request.budget.afford(_BYTES_PER_OUTCOME * count, f"its rules have {count:,} outcomes")
        self.players = ViewBuilder(game, 0), ViewBuilder(game, 1)
        # `history_form` would have at least so many entries, by what has been counted so far.
        self.least_entries = 0.0
        self._held_bytes, self._worked_bytes, self._wanted_bytes = 0.0, 0.0, 0.0
        self._share_linked = 1.0  # of the steps, while their cells are being listed

    def count(self) -> float:
        """Builds the views and recipes, and returns about the operations in one product."""
        with self._request.estimating(self._size) as self._request:
            self._grow_views()
            self._recipes = self._recipes_of(*self._cells())
        parts, work = [], 0.0
        for recipe, opponent in zip(self._recipes, reversed(self.players), strict=True):
            parts.append(BatchSizes.of(opponent.view, recipe, opponent.counts))
            work += float((opponent.counts * recipe.costs).sum()) / 2
        self._batch_sizes = BatchSizes(*map(np.maximum, parts[0], parts[1]))
        self._held_bytes = sum(array.nbytes for recipe in self._recipes for array in recipe)
        self._require(self._batch_sizes.num_bytes, is_exact=True)
        self._work = work + _STEP_COST * len(self._batch_sizes.values)
        return self._work

    def form(self) -> StepForm:
        """The finished form. `count` must have run."""
        views = tuple(side.view for side in self.players)
        return StepForm(views, self._recipes, self._batch_sizes, self._work)

    @cached_property
    def num_roundings(self) -> int:
        """The most operations that lie between a reward and a best response's value."""
        total = 0
        for recipe, opponent in zip(self._recipes, reversed(self.players), strict=True):
            view, sums = opponent.view, np.diff(recipe.term_starts + recipe.reward_starts)
            most = sums.max(initial=0) + np.diff(view.edge_starts).max() + view.num_actions.max()
            total += (len(view.layers) - 1) * (int(most) + 4)
        return total + self._most_merged

    def _require(self, more_bytes: float, is_exact: bool = False) -> None:
        sequences = sum(side.num_sequences for side in self.players)
        states = sum(side.num_states for side in self.players)
        # Where a higher limit would do, counting goes on, so that a refusal can name that limit.
        if not is_exact and self._request.could_hold(sequences, states):
            sequences = states = 0.0
        self._wanted_bytes = self._held_bytes + more_bytes
        extra_bytes = sum(side.num_bytes for side in self.players) + self._wanted_bytes
        self._request.require(sequences, states, extra_bytes, is_exact)
        self._request.budget.reserve(more_bytes)  # The model's own tables take from the limit too.

    def _size(self) -> Size:
        steps = num_steps(self._game)
        sequences, states, num_bytes = np.add(
            *(side.forecast(steps) for side in self.players)
        ).tolist()
        return Size(sequences, states, num_bytes + self._wanted_bytes / self._share_linked)

    def _grow_views(self) -> None:
        def spend(num_bytes: float) -> None:
            self._request.budget.check()
            self._worked_bytes += num_bytes
            self.least_entries = max(self.least_entries, *(p.num_histories for p in self.players))
            if self._worked_bytes > _PATIENCE_BYTES or self.least_entries > _VAST:
                self._require(num_bytes)

        steps = num_steps(self._game)
        self.least_entries, self._held_bytes = steps, _BYTES_PER_STEP * steps
        while all(side.grow(spend) for side in self.players):
            spend(10 * _BYTES_PER_STEP)  # Charge each step as 40 kB of work.
        spend(0)
        sizes = [(side.num_sequences, side.num_states) for side in self.players]
        self._require(0, is_exact=not self._request.could_hold(*np.sum(sizes, axis=0)))

    def _cells(self) -> tuple[Ints, _CellLinks, _Payments]:
        """The nodes of each cell, as (2, cells). All the first states are in cell 0."""
        game, views = self._game, [side.view for side in self.players]
        worlds, weights = game.first_states()
        cells, nodes = np.zeros(len(worlds), np.int64), np.zeros((2, len(worlds)), np.int64)
        pairs = np.ones(len(worlds))  # of histories that each cell has at least
        found, links, payments = [np.zeros((2, 1), np.int64)], [], []
        num_cells, entries = 1, 0.0
        for step in range(num_steps := len(views[0].layers) - 1):
            self._share_linked = (step + 1) / num_steps
            firsts = game.joint_starts[worlds]
            counts = game.joint_starts[worlds + 1] - firsts
            self.least_entries = max(self.least_entries, entries + (pairs * counts).sum())
            entries += pairs.sum()
            self._require(_BYTES_PER_LINK * float(counts.sum()))
            places, joints = np.arange(len(worlds)).repeat(counts), ranges(firsts, counts)
            rewards = game.discount**step * weights[places] * game.rewards[joints]
            paid = np.flatnonzero(rewards)
            choices = game.joint_choices[:, joints[paid]]
            payments.append((cells[places[paid]], choices, rewards[paid]))

            going = worlds if step + 1 < num_steps else worlds[:0]
            places, outcomes = _outcomes_from(game, going, self._require)
            is_live = game.is_live[game.next_states[outcomes]]
            places, outcomes = places[is_live], outcomes[is_live]
            edges = np.array([self.players[p].edges(nodes[p, places], outcomes) for p in (0, 1)])
            later = *(views[p].targets[edges[p]] for p in (0, 1)), game.next_states[outcomes]
            kept, children = _distinct(*later)
            chances = weights[places] * game.probabilities[outcomes]
            links.append((cells[places], num_cells + children, edges, chances))
            self._held_bytes += _BYTES_PER_LINK * (len(paid) + len(places))

            # Links with other edges bring other pairs. Those with the same ones may not.
            ways, same = _distinct(children, *edges)
            most = np.zeros(len(ways))
            np.maximum.at(most, same, pairs[places])
            pairs = sum_by(children[ways], most, len(kept))
            nodes, worlds = np.array(later[:2])[:, kept], later[2][kept]
            weights = np.ones(len(kept))
            cells, num_cells = num_cells + np.arange(len(kept)), num_cells + len(kept)
            found.append(nodes)
        return np.hstack(found), _CellLinks(*_joined(links)), _Payments(*_joined(payments))

    def _recipes_of(
        self, nodes: Ints, links: _CellLinks, payments: _Payments
    ) -> tuple[Recipe, ...]:
        self._most_merged = 0
        return tuple(self._recipe(player, nodes, links, payments) for player in (0, 1))

    def _recipe(self, player: int, nodes: Ints, links: _CellLinks, payments: _Payments) -> Recipe:
        """The player's `Recipe`. Places count through all the rows, laid end to end by node."""
        self._require(0)
        own, other = self.players[player].view, self.players[1 - player].view
        mine, theirs = nodes[player], nodes[1 - player]
        # An idle player's rewards go to its last sequence, which has a place before the block.
        is_idle, blocks = own.num_actions[mine] == 0, own.num_sequences[mine]
        order, firsts = theirs.argsort(kind="stable"), np.empty(len(mine), np.int64)
        ends = offsets((blocks + is_idle)[order])
        firsts[order] = ends[:-1]
        rows = ends[theirs[order].searchsorted(np.arange(len(other.num_actions) + 1))]

        cells, children, edges = links.cells, links.children, links.edges[player]
        sources = firsts[children] - rows[theirs[children]]
        into_block = firsts[cells] + is_idle[cells] + own.sequence_offsets[edges]
        places = np.append(into_block, firsts[cells] + own.choices[edges])
        lengths = np.append(blocks[children], is_idle[children])
        sources = np.append(sources + is_idle[children], sources)
        opposing = np.tile(links.edges[1 - player] - other.edge_starts[theirs[cells]], 2)
        used = np.flatnonzero(lengths)
        paid = firsts[payments.cells] + payments.choices[player]

        cuts = np.unique(
            np.concatenate([rows, places[used], (places + lengths)[used], paid, paid + 1])
        )
        owners, sizes = rows.searchsorted(cuts[:-1], side="right") - 1, np.diff(cuts)
        order, ranks = np.lexsort((-sizes, owners)), np.empty(len(sizes), np.int64)
        ranks[order] = np.arange(len(order))
        owners, sizes = owners[order], sizes[order]
        self._require(0)
        term_starts, terms, probabilities = self._listed(
            len(sizes),
            (ranks[cuts.searchsorted(places[used])], opposing[used], sources[used]),
            np.tile(links.probabilities, 2)[used],
        )
        reward_starts, (choices,), rewards = self._listed(
            len(sizes),
            (ranks[cuts.searchsorted(paid)], payments.choices[1 - player]),
            -payments.rewards if player else payments.rewards,
        )
        widths, counts = np.diff(rows), 1 + np.diff(term_starts + reward_starts)
        costs = _ROW_COST + sum_by(owners, counts * (sizes + float(_TERM_COST)), len(widths))
        return Recipe(
            widths,
            np.diff(offsets(widths[other.targets])[other.edge_starts]),
            costs.astype(np.int64),
            offsets(np.bincount(owners, minlength=len(widths))),
            cuts[order] - rows[owners],
            sizes,
            term_starts,
            reward_starts,
            terms[0],
            terms[1],
            probabilities,
            choices,
            rewards,
        )

    def _listed(
        self, num_segments: int, columns: tuple[Ints, ...], values: Floats
    ) -> tuple[Ints, list[Ints], Floats]:
        """A table by its first column, the segment. The values of equal lines are added."""
        kept, same = _distinct(*columns)
        self._most_merged = max(self._most_merged, int(np.bincount(same).max(initial=0)))
        starts = offsets(np.bincount(columns[0][kept], minlength=num_segments))
        return starts, [column[kept] for column in columns[1:]], sum_by(same, values, len(kept))


def num_steps(game: Dynamics) -> int:
    """The most steps that play can take, which a horizon may overstate."""
    assert game.length is not None
    return int(min(game.length, game.longest_path(game.num_choices[0] > 0) or math.inf))


def _distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """One line of each kind in a table, in ascending order, and the kind of each line."""
    keys = row_keys(columns, [int(column.max(initial=0)) + 1 for column in columns])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _joined(parts: list) -> list:
    return [np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)]
