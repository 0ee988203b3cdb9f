"""The public graph of Battleship, in which each fleet meets only the other player's shots.

A public state is a pair of salvos, and each player's hands are the fleets that fit the other's. An
end pays the damage to one side less that to the other, which is a sum of two one-sided terms.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.adapters.unfolding.salvos import OUTCOMES, Aim, Salvo, Sea
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import NO_SELECTION

# What building takes for a node, and for each fleet that fits a salvo.
BYTES_PER_NODE, BYTES_PER_FLEET = 500, 24.0


class BattleshipRules(ComputedRules):
    def _build(self, builder: Builder, request: FormRequest) -> None:
        turns = _Turns(self.game.game, builder, request)
        turns.add_shots(turns.add_placements())

    def _partner(self, node: int, player: int, hand: int) -> int:
        return 0

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        return ()


class _Turns:
    """Adds all the nodes of a turn at once. A turn of shots has the shooter's salvos by row."""

    def __init__(self, game: Any, builder: Builder, request: FormRequest) -> None:
        self._game, self._sea, self._builder, self._request = game, Sea(game), builder, request
        self._num_nodes = self._num_tokens = self._first_fleet = 0

    def add_placements(self) -> Edge:
        """Returns the edge that leads to the first shot, as yet without its target."""
        builder, same = self._builder, self._strided(1, 1)
        start = self._add_nodes([builder.table([()])] * 2, [0, 0])
        edge = Edge(start, 1.0, -1, same, same, 0, 0, builder.label(None))
        fleets, tokens = [tuple[int, ...]()], builder.tokens([0])
        for _ in self._sea.sizes:
            menus = self._placements(fleets)
            later = [(*fleet, a) for fleet, menu in zip(fleets, menus, strict=True) for a in menu]
            self._first_fleet += len(fleets)
            later_tokens = builder.tokens(self._first_fleet + np.arange(len(later)))
            placing, same = builder.table(menus), self._strided(len(later), 1)
            for tables, hands in (
                ((placing, builder.table([()], len(fleets))), (tokens, tokens)),
                ((builder.table([()], len(later)), placing), (later_tokens, tokens)),
            ):
                node = self._add_nodes(tables, hands)
                builder.edges.append(edge._replace(target=node))
                self._num_tokens += 1
                label = builder.label("placed")
                edge = Edge(node, 1.0, -1, same, same, 0, 0, label, self._num_tokens)
            fleets, tokens = later, later_tokens
        self._covered = self._sea.covered(np.array(fleets))
        return edge

    def _placements(self, fleets: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        menus, count, cells = [], 0, self._sea.num_cells
        for fleet in fleets:
            menus.append(places(self._game, fleet))
            count += len(menus[-1])
            self._request.require(count * cells * (cells - 1))  # Player 1's first shots alone.
        return menus

    def add_shots(self, edge: Edge) -> None:
        """An edge's target is a row and a column of the next turn, until that has its nodes."""
        sea, count, sequences = self._sea, len(self._covered), 0.0
        salvos = faced = [Salvo((), np.arange(count), np.zeros(count))]
        edge = edge._replace(target=(0, 0))
        for turn in range(2 * sea.num_shots):
            player, is_last = turn % 2, turn == 2 * sea.num_shots - 1
            width = sea.num_cells - (0 if sea.may_repeat else turn // 2)
            sequences += width * len(salvos) * sum(len(other.fleets) for other in faced)
            num_nodes = self._num_nodes + len(salvos) * len(faced)
            self._request.require(sequences, sequences / width, BYTES_PER_NODE * num_nodes)
            if player == 0:  # Player 1 has the same salvos a turn later.
                aims = [sea.aim(self._covered, salvo) for salvo in salvos]
                longer, (sources, choices, arrivals, labels) = self._continuations(aims)
            nodes = self._add_turn(player, aims, faced)
            self._builder.edges.append(edge._replace(target=nodes[edge.target]))
            self._add_ends(player, nodes, aims, faced, is_last)
            if is_last or not longer:
                return
            target = np.arange(len(faced)), np.arange(len(longer))[:, None]
            sides = _by_seat(player, self._strided(count, width), arrivals)
            shifts, tokens = _by_seat(player, choices, 0), self._num_tokens + 1 + labels
            edge = Edge._make((nodes[sources[:, 0]], 1.0, target, *sides, *shifts, labels, tokens))
            salvos, faced, self._num_tokens = longer if player else salvos, longer, tokens.max()

    def _continuations(self, aims: list[Aim]) -> tuple[list[Salvo], Ints]:
        """The longer salvos, and columns with the source, choice, arrivals and label of each."""
        builder, longer, links = self._builder, list[Salvo](), []
        for source, aim in enumerate(aims):
            self._request.require(
                len(longer), 0, BYTES_PER_FLEET * len(longer) * len(aim.salvo.fleets)
            )
            for choice, outcome, fit, salvo in aim.continuations():
                label = builder.label((aim.menu[choice], OUTCOMES[outcome]))
                longer.append(salvo)
                links.append((source, choice, builder.arrivals(fit), label))
        return longer, np.array(links, np.int64).reshape(-1, 4).T[:, :, None]

    def _add_turn(self, player: int, aims: list[Aim], faced: list[Salvo]) -> Ints:
        builder, salvos = self._builder, [aim.salvo for aim in aims]
        counts, by_count = np.unique([len(other.fleets) for other in faced], return_inverse=True)
        shooting = [[builder.table([aim.menu], count) for count in counts.tolist()] for aim in aims]
        waiting = [[builder.table([()], len(salvo.fleets))] for salvo in salvos]
        own = [builder.tokens(self._first_fleet + other.fleets) for other in faced]
        targets = [[builder.tokens(self._first_fleet + salvo.fleets)] for salvo in salvos]
        tables = _by_seat(player, np.array(shooting)[:, by_count], waiting)
        return self._add_nodes(tables, _by_seat(player, own, targets))

    def _add_ends(
        self, player: int, nodes: Ints, aims: list[Aim], faced: list[Salvo], is_last: bool
    ) -> None:
        """Where a shot ends the game, the shooter gains the damage done and loses its own."""
        builder, width = self._builder, len(aims[0].menu)

        def by_shot(weights: Floats) -> int:
            hands, shots = weights[:, None].repeat(width, axis=1).nonzero()
            return builder.selection(width * hands + shots, shots, weights[hands])

        def add(nodes: Ints, selections: list[int], gains: Floats) -> None:
            payoffs = -gains if player else gains.T
            rows, columns = payoffs.nonzero()
            if term := builder.term(payoffs.shape, Sparse(rows, columns, payoffs[rows, columns])):
                first, second = _by_seat(player, selections, NO_SELECTION)
                builder.terms.append(
                    term._replace(node=nodes, selection_0=first, selection_1=second)
                )

        whole = functools.cache(lambda count: by_shot(np.ones(count)))
        all_fleets = [whole(len(other.fleets)) for other in faced]
        hurt = [column for column, other in enumerate(faced) if other.damage.any()]
        hurt_fleets = [by_shot(faced[column].damage) for column in hurt]
        for row, aim in zip(nodes, aims, strict=True):
            ends = (aim.is_sunk | is_last).astype(np.float64)
            add(row, all_fleets, ends * aim.damage)
            if hurt:
                add(row[hurt], hurt_fleets, -ends)

    def _add_nodes(self, tables: Sequence, tokens: Sequence) -> Ints:
        """The numbers of as many nodes as the arguments broadcast to, in their shape."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, (*tables, *tokens)))
        self._builder.nodes.append(Node(*columns))
        first, self._num_nodes = self._num_nodes, self._num_nodes + columns[0].size
        return np.arange(first, self._num_nodes).reshape(columns[0].shape)

    def _strided(self, count: int, width: int) -> int:
        """The arrivals of hands that all stay, and have so many moves each."""
        return self._builder.arrivals(width * np.arange(count))


def places(game: Any, fleet: tuple[int, ...]) -> tuple[int, ...]:
    """OpenSpiel's legal places for the next ship. The other player copies the fleet."""
    state = game.new_initial_state()
    for action in np.repeat(fleet, 2).tolist():
        state.apply_action(action)
    return tuple(state.legal_actions())


def _by_seat(shooter: int, own: object, other: object) -> tuple:
    return (other, own) if shooter else (own, other)
