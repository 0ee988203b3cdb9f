"""The public graph of Battleship, in which each fleet meets only the other player's shots.

A *salvo* is one player's shots so far, with what they hit, and so a set of fleets that may be their
target. A public state is a pair of salvos, and an end pays one side's damage less the other's.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.arrays import Floats, Ints, Mask, Sparse
from openspiel_hsvi.sequence_form.form import Room
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import NO_SELECTION

_OUTCOMES = "WHS"  # water, a hit, and a ship that has sunk
_BYTES_PER_NODE = 500


class _Salvo(NamedTuple):
    shots: tuple[int, ...]
    fleets: Ints
    damage: Floats  # to each of those fleets


class _Aim(NamedTuple):
    """Each next shot of a salvo. The arrays are (fleets, shots)."""

    menu: tuple[int, ...]
    outcomes: Ints
    damage: Floats
    is_sunk: Mask  # the whole fleet


class _Link(NamedTuple):
    """From a salvo to one that is a shot longer."""

    source: int
    choice: int
    arrivals: int  # of the fleets that fit
    shot: int
    outcome: int


class BattleshipRules(ComputedRules):
    def _build(self, builder: Builder, room: Room) -> None:
        parameters = self.game.game.get_parameters()
        self._builder, self._room = builder, room
        self._shape = parameters["board_height"], parameters["board_width"]
        self._num_cells, self._may_repeat = (
            int(np.prod(self._shape)),
            parameters["allow_repeated_shots"],
        )
        sizes, values = (
            parameters[name].strip(" []").split(";") for name in ("ship_sizes", "ship_values")
        )
        self._sizes, self._values = np.array(sizes, np.int64), np.array(values, np.float64)
        self._num_nodes, self._num_tokens, self._sequences = 0, 0, 0.0
        self._strided = functools.cache(
            lambda count, width: builder.arrivals(width * np.arange(count))
        )
        self._add_shots(self._add_placements(), parameters["num_shots"])
        del self._builder, self._strided

    def _add_nodes(self, tables: Sequence, tokens: Sequence) -> Ints:
        """The numbers of as many nodes as the arguments broadcast to, in their shape."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, (*tables, *tokens)))
        self._builder.nodes.append(Node(*columns))
        self._num_nodes += columns[0].size
        return np.arange(self._num_nodes - columns[0].size, self._num_nodes).reshape(
            columns[0].shape
        )

    def _add_placements(self) -> Edge:
        """Returns the edge, without its target, that leads to the first shot."""
        builder, idle = self._builder, self._builder.table([()])
        same = self._strided(1, 1)
        edge = Edge(self._add_nodes([idle] * 2, [0, 0]), 1.0, -1, same, same, 0, 0, 0, 0)
        fleets: list[tuple[int, ...]] = [()]
        tokens, first = builder.tokens([0]), 1
        for _ in self._sizes:
            menus: list[tuple[int, ...]] = []
            for fleet in fleets:
                state = self.game.game.new_initial_state()
                for action in np.repeat(fleet, 2).tolist():
                    state.apply_action(action)
                menus.append(tuple(state.legal_actions()))
                self._sequences += 2 * len(menus[-1])
                # Each fleet will have all the shots of one turn against each of the other's.
                self._room.require(self._sequences * self._num_cells)
            later = [(*fleet, a) for fleet, menu in zip(fleets, menus, strict=True) for a in menu]
            later_tokens, first = builder.tokens(first + np.arange(len(later))), first + len(later)
            placing, same = builder.table(menus), self._strided(len(later), 1)
            waiting = (builder.table([()], len(own)) for own in (fleets, later))
            turns = [
                (placing, next(waiting), tokens, tokens),
                (next(waiting), placing, later_tokens, tokens),
            ]
            for turn in turns:
                node = self._add_nodes(turn[:2], turn[2:])
                builder.edges.append(edge._replace(target=node))
                self._num_tokens += 1
                label = builder.label("placed")
                edge = Edge(node, 1.0, -1, same, same, 0, 0, label, self._num_tokens)
            fleets, tokens = later, later_tokens
        self._first_token, self._cells = first - len(fleets), self._covered(np.array(fleets))
        return edge

    def _covered(self, fleets: Ints) -> Mask:
        """(fleets, ships, cells) An action places a ship across or down from its first cell."""
        kinds, corners = np.divmod(fleets, self._num_cells)
        strides = np.where(kinds == 1, 1, self._shape[1])[..., None]
        steps, rests = np.divmod(np.arange(self._num_cells) - corners[..., None], strides)
        return (rests == 0) & (steps >= 0) & (steps < self._sizes[:, None])

    def _aim(self, salvo: _Salvo) -> _Aim:
        cells, is_shot = self._cells[salvo.fleets], np.zeros(self._num_cells, bool)
        is_shot[list(salvo.shots)] = True
        menu = np.flatnonzero(~is_shot | self._may_repeat)
        hits = (cells & is_shot).sum(axis=2)[..., None] + (cells & ~is_shot)[..., menu]
        is_sunk, is_hit = hits == self._sizes[:, None], cells[..., menu]
        outcomes = is_hit.sum(axis=1) + (is_hit & is_sunk).sum(axis=1)
        damage = (is_sunk * self._values[:, None]).sum(axis=1)
        return _Aim(tuple(menu.tolist()), outcomes, damage, is_sunk.all(axis=1))

    def _longer(self, salvos: list[_Salvo], aims: list[_Aim]) -> tuple[list[_Salvo], Ints]:
        """The salvos after which the game goes on, and their `_Link`s as columns."""
        longer, links = list[_Salvo](), []
        for source, (salvo, aim) in enumerate(zip(salvos, aims, strict=True)):
            self._room.require(len(longer), 0, 16.0 * len(longer) * len(salvo.fleets))
            for (choice, shot), outcome in itertools.product(
                enumerate(aim.menu), range(len(_OUTCOMES))
            ):
                fit = np.flatnonzero((aim.outcomes[:, choice] == outcome) & ~aim.is_sunk[:, choice])
                if len(fit):
                    longer.append(
                        _Salvo((*salvo.shots, shot), salvo.fleets[fit], aim.damage[fit, choice])
                    )
                    links.append(_Link(source, choice, self._builder.arrivals(fit), shot, outcome))
        return longer, np.array(links, np.int64).reshape(-1, len(_Link._fields)).T

    def _add_shots(self, edge: Edge, num_shots: int) -> None:
        """A turn has a node for each pair of salvos, with the shooter's by row."""
        builder, count = self._builder, len(self._cells)
        salvos = [_Salvo((), np.arange(count), np.zeros(count))]
        faced, edge = salvos, edge._replace(target=(0, 0))
        for turn in range(2 * num_shots):
            player, is_last = turn % 2, turn == 2 * num_shots - 1
            width = self._num_cells - (0 if self._may_repeat else turn // 2)
            self._sequences += width * len(salvos) * sum(len(other.fleets) for other in faced)
            num_nodes = self._num_nodes + len(salvos) * len(faced)
            self._room.require(
                self._sequences, self._sequences / width, _BYTES_PER_NODE * num_nodes
            )
            if player == 0:
                aims = [self._aim(salvo) for salvo in salvos]
            nodes = self._add_turn(player, salvos, aims, faced)
            builder.edges.append(edge._replace(target=nodes[edge.target]))
            self._add_ends(player, nodes, aims, faced, is_last)
            if player == 0:
                longer, links = self._longer(salvos, aims)
            if is_last or not longer:
                return
            link = _Link(*links[:, :, None])
            shots = np.unique(links[-2:], axis=1, return_inverse=True)
            labels = np.array([builder.label((a, _OUTCOMES[k])) for a, k in shots[0].T.tolist()])
            kinds = shots[1].reshape(-1, 1)
            sides = _by_seat(player, self._strided(count, width), link.arrivals)
            target = np.arange(len(faced)), np.arange(len(longer))[:, None]
            tokens, self._num_tokens = self._num_tokens + 1 + kinds, self._num_tokens + len(labels)
            shifts = _by_seat(player, link.choice, 0)
            edge = Edge._make(
                (nodes[links[0]], 1.0, target, *sides, *shifts, labels[kinds], tokens)
            )
            salvos, faced = (longer if player else salvos), longer

    def _add_turn(
        self, player: int, salvos: list[_Salvo], aims: list[_Aim], faced: list[_Salvo]
    ) -> Ints:
        builder = self._builder
        counts, by_count = np.unique([len(other.fleets) for other in faced], return_inverse=True)
        shooting = np.array(
            [[builder.table([aim.menu], n) for n in counts.tolist()] for aim in aims]
        )
        waiting = np.array([[builder.table([()], len(salvo.fleets))] for salvo in salvos])
        own, target = (
            np.array([builder.tokens(self._first_token + salvo.fleets) for salvo in side])
            for side in (faced, salvos)
        )
        tables = _by_seat(player, shooting[:, by_count], waiting)
        return self._add_nodes(tables, _by_seat(player, own, target[:, None]))

    def _add_ends(
        self, player: int, nodes: Ints, aims: list[_Aim], faced: list[_Salvo], is_last: bool
    ) -> None:
        """Where a shot ends the game, the shooter gains the damage done and loses its own."""
        builder, width, sign = self._builder, len(aims[0].menu), -1.0 if player else 1.0

        def by_shot(weights: Floats) -> int:
            hands, shots = np.broadcast_to(weights[:, None], (len(weights), width)).nonzero()
            return builder.selection(width * hands + shots, shots, weights[hands])

        whole = functools.cache(lambda count: by_shot(np.ones(count)))
        all_columns = np.arange(len(faced)), np.array([whole(len(other.fleets)) for other in faced])
        hurt = [column for column, other in enumerate(faced) if other.damage.any()]
        hurt_columns = np.array(hurt, np.int64), np.array([by_shot(faced[k].damage) for k in hurt])
        for row, aim in enumerate(aims):
            ends = aim.is_sunk | is_last
            for payoffs, (columns, selections) in (
                (ends * aim.damage, all_columns),
                (-1.0 * ends, hurt_columns),
            ):
                payoffs = payoffs if player else payoffs.T
                paid = payoffs.nonzero()
                if len(columns) and (
                    term := builder.term(
                        payoffs.shape, Sparse(paid[0], paid[1], payoffs[paid].astype(float))
                    )
                ):
                    first, second = _by_seat(player, selections, NO_SELECTION)
                    term = term._replace(selection_0=first, selection_1=second)
                    builder.terms.append(term._replace(node=nodes[row, columns], scale=sign))

    def _partner(self, node: int, player: int, hand: int) -> int:
        return 0

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        return ()


def _by_seat(shooter: int, own: object, other: object) -> tuple:
    return (other, own) if shooter else (own, other)
