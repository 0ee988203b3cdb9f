"""Battleship: its factoring, its size and its public graph.

Each fleet meets only the other player's shots. So a public state is a pair of salvos, and each
player's hands are the fleets that fit the other's. An end pays the damage to one side less that to
the other, which is a sum of two one-sided terms.
"""

import functools
import itertools
import math
import random
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks, Parameters
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, Sparse
from openspiel_hsvi.runtime.budget import VAST, Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import FormRequest, Size
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node
from openspiel_hsvi.sequence_form.public_tree.graph import NO_SELECTION

_OUTCOMES = "WHS"  # water, a hit, and a ship that has sunk


# What building takes for a node, and for each fleet that fits a salvo.
_BYTES_PER_NODE, _BYTES_PER_FLEET = 500, 24.0
# Battleship is sampled by so many fleets, and by about so many shots at them in all.
_FLEETS, _SHOTS = 2000, 1500
_LIST = r"\[[^;]+(;[^;]+)*\]", "a list such as [2;3]"


class Battleship(BuiltIn):
    """The factoring whose world state is the fleets, and the set of each player's shots."""

    prefers_walk = True

    def __init__(self, num_ships: int, num_placements: int, num_salvos: float = 0.0) -> None:
        self._end, self.first_states = 2 * num_ships, float(num_placements) ** (2 * num_ships)
        self.least_sequences = num_salvos

    def key(self, state: pyspiel.State) -> Hashable:
        history = state.history()
        shots = (frozenset(history[self._end + player :: 2]) for player in (0, 1))
        return tuple(history[: self._end]), *(tuple(sorted(cells)) for cells in shots), len(history)

    def public(self, move: Move) -> Hashable:
        if move.before.move_number() < self._end:
            return "placed"
        shooter = move.before.current_player()
        # The shooter's string ends in W, H or S: for water, a hit, or a ship that has sunk.
        return move.actions[shooter], move.after.information_state_string(shooter)[-1]

    def size(self, game: pyspiel.Game, budget: Budget) -> Size | None:
        return _estimated_size(game, budget)

    def computed_rules(self, game: pyspiel.Game) -> type[ComputedRules]:
        return BattleshipRules


class Salvo(NamedTuple):
    """One player's shots so far, and the fleets that fit what it was told of them."""

    shots: tuple[int, ...]
    fleets: Ints
    damage: Floats  # to each of those fleets


class Aim(NamedTuple):
    """What each next shot of a salvo would do. The arrays are (fleets, shots)."""

    salvo: Salvo
    menu: tuple[int, ...]
    outcomes: Ints
    damage: Floats
    is_sunk: Mask  # the whole fleet

    def continuations(self) -> Iterator[tuple[int, int, Ints, Salvo]]:
        """Each choice and outcome after which the game goes on, with the fleets that are left."""
        shots, fleets, _ = self.salvo
        for choice, outcome in itertools.product(range(len(self.menu)), range(len(_OUTCOMES))):
            fit = np.flatnonzero((self.outcomes[:, choice] == outcome) & ~self.is_sunk[:, choice])
            if len(fit):
                longer = Salvo((*shots, self.menu[choice]), fleets[fit], self.damage[fit, choice])
                yield choice, outcome, fit, longer


class Sea:
    """One side of the game: what shots do to each fleet that may have been placed."""

    def __init__(self, game: pyspiel.Game) -> None:
        parameters = game.get_parameters()
        self._width, self.may_repeat = parameters["board_width"], parameters["allow_repeated_shots"]
        self.num_cells = self._width * parameters["board_height"]
        self.num_shots = parameters["num_shots"]
        self.sizes = np.array(parameters["ship_sizes"].strip(" []").split(";"), np.int64)
        self._values = np.array(parameters["ship_values"].strip(" []").split(";"), np.float64)

    def covered(self, fleets: Ints) -> Mask:
        """(fleets, ships, cells) Whether a ship covers a cell.

        An action places a ship across or down from its first cell.
        """
        kinds, corners = np.divmod(fleets, self.num_cells)
        strides = np.where(kinds == 1, 1, self._width)[..., None]
        steps, rests = np.divmod(np.arange(self.num_cells) - corners[..., None], strides)
        return (rests == 0) & (steps >= 0) & (steps < self.sizes[:, None])

    def aim(self, covered: Mask, salvo: Salvo) -> Aim:
        cells, is_shot = covered[salvo.fleets], np.zeros(self.num_cells, bool)
        is_shot[list(salvo.shots)] = True
        menu = np.flatnonzero(~is_shot | self.may_repeat)
        hits = (cells & is_shot).sum(axis=2)[..., None] + (cells & ~is_shot)[..., menu]
        is_sunk, is_hit = hits == self.sizes[:, None], cells[..., menu]
        outcomes = is_hit.sum(axis=1) + (is_hit & is_sunk).sum(axis=1)
        damage = (is_sunk * self._values[:, None]).sum(axis=1)
        return Aim(salvo, tuple(menu.tolist()), outcomes, damage, is_sunk.all(axis=1))


class BattleshipRules(ComputedRules):
    """The public graph, worked out from the fleets and the salvos."""

    def _build(self, builder: Builder, request: FormRequest) -> None:
        turns = _Turns(self.game.game, builder, request)
        turns.add_shots(turns.add_placements())

    def _partner(self, node: int, player: int, hand: int) -> int:
        return 0

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        return ()


class _Turns:
    """The builder of the graph, a turn at a time. A turn of shots has a row for each salvo."""

    def __init__(self, game: Any, builder: Builder, request: FormRequest) -> None:
        self._game, self._sea, self._builder, self._request = game, Sea(game), builder, request
        self._num_nodes = self._num_tokens = self._first_fleet = 0

    def add_placements(self) -> Edge:
        """Adds the turns that place ships. Returns the edge to the first shot, without a target."""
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
            menus.append(_places(self._game, fleet))
            count += len(menus[-1])
            self._request.require(count * cells * (cells - 1))  # Player 1's first shots alone.
        return menus

    def add_shots(self, edge: Edge) -> None:
        """Adds the turns of shots. Until a turn has its nodes, a target is its row and column."""
        sea, count, sequences = self._sea, len(self._covered), 0.0
        salvos = faced = [Salvo((), np.arange(count), np.zeros(count))]
        edge = edge._replace(target=(0, 0))
        for turn in range(2 * sea.num_shots):
            player, is_last = turn % 2, turn == 2 * sea.num_shots - 1
            width = sea.num_cells - (0 if sea.may_repeat else turn // 2)
            sequences += width * len(salvos) * sum(len(other.fleets) for other in faced)
            num_nodes = self._num_nodes + len(salvos) * len(faced)
            self._request.require(sequences, sequences / width, _BYTES_PER_NODE * num_nodes)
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
                len(longer), 0, _BYTES_PER_FLEET * len(longer) * len(aim.salvo.fleets)
            )
            for choice, outcome, fit, salvo in aim.continuations():
                label = builder.label((aim.menu[choice], _OUTCOMES[outcome]))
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
        """Adds the payoffs of the shots that end the game: the damage done, less that taken."""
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


def _places(game: Any, fleet: tuple[int, ...]) -> tuple[int, ...]:
    """OpenSpiel's legal places for the next ship. The other player copies the fleet."""
    state = game.new_initial_state()
    for action in np.repeat(fleet, 2).tolist():
        state.apply_action(action)
    return tuple(state.legal_actions())


def _by_seat(shooter: int, own: object, other: object) -> tuple:
    return (other, own) if shooter else (own, other)


def _estimated_size(game: pyspiel.Game, budget: Budget) -> Size | None:
    """An estimate of the sequence form's size.

    A player knows its fleet, the opponent's shots, and its own shots with their outcomes.
    """
    sea = Sea(game)
    fleets: dict[tuple[int, ...], None] = {}

    def expand(fleet: tuple[int, ...]) -> Family:
        if len(fleet) == len(sea.sizes):
            fleets[fleet] = None
            return Family(np.array([1, 0, 0]), 0, fleet.__getitem__)
        menu = _places(game, fleet)
        return Family(np.array([0, len(menu), 1]), len(menu), lambda k: (*fleet, menu[k]))

    if (found := estimated_size((), expand, budget)) is None:
        return None
    generator = random.Random(0)
    covered = sea.covered(np.array(generator.sample(list(fleets), min(len(fleets), _FLEETS))))
    turns = min(sea.num_shots, _SHOTS)
    draw = generator.choices if sea.may_repeat else generator.sample
    turns = turns if sea.may_repeat else min(turns, sea.num_cells)
    shots = [draw(range(sea.num_cells), k=turns) for _ in range(_SHOTS // turns)]
    afloat, outcomes = np.mean(
        [_after_shots(covered, sea.sizes, salvo) for salvo in shots], axis=0
    ).T
    widths = sea.num_cells - np.arange(turns) * (not sea.may_repeat)
    if np.log10(widths).sum() > math.log10(VAST) / 2.5:
        return Size(math.inf, math.inf)
    orders = np.append(1.0, widths.cumprod(dtype=float))
    salvos, faced = orders * outcomes, orders * afloat * found[0]
    # Player 1 has faced one more shot than it has fired.
    states = salvos[:-1] * (faced[:-1] + faced[1:])
    nodes = salvos[:-1] @ (salvos[:-1] + salvos[1:])
    extra = _BYTES_PER_NODE * nodes + _BYTES_PER_FLEET * faced.sum()
    return Size(2 + 2 * found[1] + widths @ states, 2 * found[2] + states.sum(), extra)


def _after_shots(covered: Mask, sizes: Ints, shots: list[int]) -> Floats:
    """The share of the fleets afloat, and the outcomes they show, before and after each shot."""
    hits, classes = np.zeros(covered.shape[:2], np.int64), np.zeros(len(covered), np.int64)
    rows = [(1.0, 1)]
    for turn, cell in enumerate(shots):
        is_hit = covered[:, :, cell]
        hits += is_hit * (cell not in shots[:turn])
        seen = (is_hit * (1 + (hits == sizes))).sum(axis=1)
        classes = np.unique(classes * len(_OUTCOMES) + seen, return_inverse=True)[1]
        is_afloat = (hits < sizes).any(axis=1)
        rows.append((is_afloat.mean(), len(np.unique(classes[is_afloat]))))
    return np.array(rows)


def _factoring(game: pyspiel.Game) -> Battleship:
    parameters = game.get_parameters()
    # Later ships have less room than the first, so this is a rough count.
    num_placements = len(game.new_initial_state().legal_actions())
    sizes = list(map(int, re.findall(r"\d+", parameters["ship_sizes"])))
    # Player 0 may shoot in any order until a whole fleet can have sunk.
    cells = parameters["board_width"] * parameters["board_height"]
    salvos = math.perm(cells, min(sum(sizes), parameters["num_shots"], cells, 20))
    return Battleship(len(sizes), num_placements, float(salvos))


def _require_parameters(parameters: Parameters) -> None:
    if parameters["ship_sizes"].count(";") != parameters["ship_values"].count(";"):
        raise InputError("battleship has more ship_sizes or more ship_values. Give one per ship.")


HOOKS = {
    "battleship": Hooks(
        least_sizes={"board_height": 1, "board_width": 1},
        texts={"ship_sizes": _LIST, "ship_values": _LIST},
        require_parameters=_require_parameters,
        factoring=_factoring,
    )
}
