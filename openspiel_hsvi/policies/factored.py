"""HSVI's strategies in a factored game: by a player's observations, or by the world state."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol, cast

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import Clock
from openspiel_hsvi.adapters.factoring.checks import clock_of, timeless
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.adapters.unfolding.stepped import MarkovRules
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.public import PublicFinder
from openspiel_hsvi.policies.strategy import (
    ActionRow,
    BulkStrategy,
    HistoryStrategy,
    SolvedProblem,
    Strategy,
    Uniform,
    behaviour,
    normalised,
)
from openspiel_hsvi.policies.weighted import Finder
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, ranges
from openspiel_hsvi.sequence_form.public_tree import graph as g
from openspiel_hsvi.sequence_form.public_tree.states import places

# To retrace more states takes seconds, which a resumed run may not have. It waits for a first use.
_RETRACED_AT_ONCE = 20_000
_STATES_AT_ONCE = 1 << 18


class ObservedWorld(Protocol):
    """What a search has seen of a factored game, as a `World` keeps it."""

    game: FactoredGame
    lineage: origins.Lineage
    observations: dict[Hashable, int]
    sightings: list[tuple[origins.Origin, int]]  # a move for each observation, and who made it


class ObservingStrategy(Strategy):
    """A `HistoryStrategy` at the states of a factored game, whose observations have `numbers`."""

    def __init__(
        self,
        game: FactoredGame,
        player: int,
        numbers: dict[Hashable, int],
        strategy: HistoryStrategy,
        world: ObservedWorld | None = None,
    ) -> None:
        """Only `export` needs the world, so a strategy from a file has none."""
        self._game, self._player, self._numbers = game, player, numbers
        self._strategy, self._world = strategy, world

    @classmethod
    def load(
        cls, saved: Document, game: FactoredGame, player: int, strategy: HistoryStrategy
    ) -> "ObservingStrategy":
        states = origins.retrace(game, origins.moves_in(saved["states"]))
        sightings = zip(origins.moves_in(saved["observations"]), saved["observers"], strict=True)
        numbers = {origins.observation(game, states, *seen): n for n, seen in enumerate(sightings)}
        return cls(game, player, numbers, strategy)

    def row(self, state: pyspiel.State) -> ActionRow:
        game, player, numbers = self._game, self._player, self._numbers
        try:
            moves = list(game.replay(state))
        except LookupError:
            return []
        menu = game.menus(moves[-1][-1])[player]
        history = tuple(
            (move[1][player], numbers.get(game.seen(*move)[player], -1)) for move in moves
        )
        return list(zip(menu, behaviour(self._strategy, history, len(menu)).tolist(), strict=True))

    def export(self) -> Document:
        assert self._world is not None
        moves = [move for move, _ in self._world.sightings]
        states, numbers = self._world.lineage.export(np.array([m.parent for m in moves], np.int64))
        return {
            "kind": "observing",
            "states": states,
            "observations": origins.export_moves(moves, numbers),
            "observers": np.array([player for _, player in self._world.sightings], np.int64),
            "strategy": self._strategy.export(),
        }

    def in_bulk(self, game: FactoredGame) -> tuple[BulkStrategy, dict[Hashable, int]] | None:
        """The strategy and the numbers of its observations, if it can be read so in this game."""
        is_readable = isinstance(self._strategy, BulkStrategy) and _is_same(self._game, game)
        return (cast(BulkStrategy, self._strategy), self._numbers) if is_readable else None

    def weights_within(self, finder: Finder, states: range, sequences: range) -> NDArray | None:
        if (rules := _rules_for(finder, self._game)) is None:
            return None
        if isinstance(self._strategy, Uniform):
            return np.zeros(len(sequences), np.uint8)
        found = self.in_bulk(rules.game)
        return found and _Descent(rules, self._player, *found).weights(sequences)


def observing_policy(
    problem: SolvedProblem, world: ObservedWorld, strategies: Sequence[HistoryStrategy]
) -> CertifiedPolicy:
    game, numbers, pairs = world.game, world.observations, enumerate(strategies)
    return CertifiedPolicy(
        problem, [ObservingStrategy(game, player, numbers, own, world) for player, own in pairs]
    )


class MarkovStrategy(Strategy):
    """A rule for each world state of a factoring that hides nothing."""

    def __init__(
        self, game: FactoredGame, player: int, timetable: Timetable, clock: Clock | None
    ) -> None:
        self._game, self._player, self._timetable, self._clock = game, player, timetable, clock
        # The states' numbers, by key or with a clock by string. A file's states are retraced.
        self._numbers: dict[Hashable, int] | None = None
        self._saved_states: Document = {}
        self._lineage = origins.Lineage()

    @classmethod
    def of(cls, world: MarkovWorld, player: int, timetable: Timetable) -> "MarkovStrategy":
        strategy = cls(world.game, player, timetable, world.clock)
        strategy._numbers, strategy._lineage = world.numbers, world.lineage
        return strategy

    @classmethod
    def load(cls, saved: Document, game: FactoredGame, player: int) -> "MarkovStrategy":
        clock = clock_of(game) if "since" in saved else None
        strategy = cls(game, player, Timetable.load(saved), clock)
        strategy._saved_states = saved["states"]
        if len(saved["states"]["starts"]) <= _RETRACED_AT_ONCE:
            strategy._retrace()
        return strategy

    def row(self, state: pyspiel.State) -> ActionRow:
        try:
            *_, (*_, decision) = self._game.replay(state)
        except LookupError:
            return []
        menu = self._game.menus(decision)[self._player]
        rule = self._timetable.rule(*self._place(self._game.factoring.key(decision)), len(menu))
        return list(zip(menu, normalised(rule, len(menu)).tolist(), strict=True))

    def export(self) -> Document:
        states, numbers = self._lineage.export(self._timetable.states)
        return {"kind": "markov", "states": states} | self._timetable.export(numbers)

    def weights_within(self, finder: Finder, states: range, sequences: range) -> Floats | None:
        if not isinstance(rules := _rules_for(finder, self._game), MarkovRules):
            return None
        graph, player = rules.graph, self._player
        weights, done = np.zeros(len(sequences)), int(sequences.start == 0)
        for first in states[::_STATES_AT_ONCE]:
            numbers = np.arange(first, min(first + _STATES_AT_ONCE, states.stop))
            nodes, same = np.unique(places(graph, player, numbers)[0], return_inverse=True)
            counts = graph.tables[graph.nodes[nodes, g.TABLE + player], g.SEQUENCES]
            found = [self._place(rules.keys_by_node[node]) for node in nodes.tolist()]
            known, left = np.array(found, np.int64).T
            rows = self._timetable.rules(known, left, counts)
            taken = ranges(offsets(counts)[same], counts[same])
            weights[done : done + len(taken)], done = rows[taken], done + len(taken)
        return weights

    def _place(self, key: Any) -> tuple[int, int]:
        """The key's state, or -1, and the steps that are left."""
        numbers = self._retrace() if self._numbers is None else self._numbers
        if self._clock is None:
            return numbers.get(key, -1), 0
        return numbers.get(key[0], -1), self._clock.steps - key[1]

    def _retrace(self) -> dict[Hashable, int]:
        game = timeless(self._game, self._clock) if self._clock else self._game
        states = enumerate(origins.retraced(game, origins.moves_in(self._saved_states)), 1)
        self._numbers = {game.factoring.key(state): number for number, state in states}
        return self._numbers


def _rules_for(finder: Finder, game: FactoredGame) -> PublicRules | None:
    """The finder's public rules, if they are those of this game and its factoring."""
    is_same = isinstance(finder, PublicFinder) and _is_same(game, finder.rules.game)
    return cast(PublicFinder, finder).rules if is_same else None


def _is_same(game: FactoredGame, other: FactoredGame) -> bool:
    is_same = type(game.factoring) is type(other.factoring)
    return is_same and identity.name_of(game.game) == identity.name_of(other.game)


class _Descent:
    """Carries a strategy down the public tree, for all the hands that it reaches at once."""

    def __init__(
        self, rules: PublicRules, player: int, strategy: BulkStrategy, numbers: dict[Hashable, int]
    ) -> None:
        self._rules, self._graph, self._player = rules, rules.graph, player
        self._numbers, self._strategy = numbers, strategy
        self._ways: dict[int, tuple[Ints, Ints]] = {}

    def weights(self, sequences: range) -> Floats:
        """The weights of these sequences. It enters only the subtrees that have some of them."""
        graph, player, strategy = self._graph, self._player, self._strategy
        weights, root = np.zeros(len(sequences)), strategy.start()
        stack = [] if root is None else [(0, 1, np.zeros(1, np.int64), root)]
        while stack:
            node, first, hands, group = stack.pop()
            table = g.table_of(graph, node, player)
            at = table[g.FIRST_HAND] + hands
            lows, counts = graph.move_starts[at], graph.move_starts[at + 1] - graph.move_starts[at]
            moves, members = ranges(lows, counts), np.arange(len(hands)).repeat(counts)
            member_of = np.full(table[g.MOVES], -1)
            member_of[moves] = members
            if table[g.STATES]:
                rows, acts = strategy.rows(group), (graph.menus[at] != g.NO_MENU)[members]
                if sequences.start <= first < sequences.stop:
                    starts = first - sequences.start + graph.sequence_starts[at]
                    weights[ranges(starts, counts)[acts]] = rows[acts]
                is_ruled = np.add.reduceat(rows, offsets(counts)[:-1]) > 0
                member_of[moves[(rows <= 0) & is_ruled[members] & acts]] = -1
            low, high = graph.edge_starts[node : node + 2].tolist()
            if (
                first < sequences.start
                or first + graph.sequences_below[player, node] > sequences.stop
            ):
                bounds = sequences.start - first + 1, sequences.stop - first
                skipped, taken = graph.sequences_before[player, low:high].searchsorted(bounds)
                low, high = low + max(skipped - 1, 0), low + taken
            for edge in range(low, high):
                target = int(graph.edges[edge, g.TARGET])
                if graph.states_below[player, target] == 0:
                    continue
                arrivals, seen = self._way(edge)
                if len(later := np.flatnonzero(member_of[arrivals] >= 0)):
                    sources = member_of[arrivals[later]]
                    choices, below = (
                        arrivals[later] - lows[sources],
                        graph.sequences_before[player, edge],
                    )
                    for taken, part in strategy.advance(group, sources, choices, seen[later]):
                        stack.append((target, first + below, later[taken], part))
        return weights

    def _way(self, edge: int) -> tuple[Ints, Ints]:
        """Each later hand's move, and the strategy's number for its observation."""
        if edge not in self._ways:
            labels, numbers = self._rules.labels, self._numbers
            (moves, privates), public = (
                g.arrivals_of(self._graph, edge, self._player),
                labels[self._graph.edges[edge, g.LABEL]],
            )
            distinct, same = np.unique(privates, return_inverse=True)
            unknown = (
                numbers.get(None, -1)
                if public is None and edge < self._graph.edge_starts[1]
                else -1
            )
            seen = [numbers.get((public, labels[k]), unknown) for k in distinct.tolist()]
            self._ways[edge] = moves, np.array(seen)[same]
        return self._ways[edge]
