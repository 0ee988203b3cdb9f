"""Goofspiel: its factorings, and with hidden cards its size and its public graph.

In that graph the prizes and the hands are separate. Which hands can meet depends only on who has
won each turn, so all orders of the prizes share those matrices. What an end pays depends only on
the points, and OpenSpiel is asked once for each score.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks, Parameters, bad_parameter
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.budget import VAST, Budget
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import FormRequest, Size
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term

Wins = tuple[int, ...]  # for each turn: 1 if player 0 won it, -1 if player 1 did, or 0

_RESULTS = -1, 0, 1
# An entry of a core is held for both players, and twice while the graph is put together.
_BYTES_PER_ENTRY = 32


class Goofspiel(BuiltIn):
    """The factoring whose world state is the hands, this prize, the past prizes and the lead."""

    def key(self, state: pyspiel.State) -> Hashable:
        lines = state.to_string().split("\n")
        return f"{lines[0]}{lines[1]}{_prizes(lines[-3])}", _lead(lines[-2])


@functools.lru_cache(maxsize=1 << 16)
def _prizes(line: str) -> str:
    *gone, prize = line.split()[3:]
    return f"| {prize} | {' '.join(sorted(gone))}"


@functools.lru_cache(maxsize=1 << 12)
def _lead(line: str) -> int:
    _, first, second = line.split()
    return int(first) - int(second)


class BlindGoofspiel(Goofspiel):
    """The factoring for `imp_info`: the players see who won each prize, but not by which card."""

    def __init__(self, num_cards: int = 1, num_turns: int = 0, is_random: bool = False) -> None:
        # A player can play its cards in any order, whatever the order of the prizes.
        orders = float(math.perm(min(num_cards, 1000), min(num_turns, num_cards - 1, 20)))
        self.least_sequences = 2 * orders * (orders if is_random else 1)

    def public(self, move: Move) -> Hashable:
        first, second = move.actions
        if first is None or second is None:
            return move.chance
        return (first > second) - (first < second), move.chance

    def size(self, game: pyspiel.Game, budget: Budget) -> Size | None:
        """An estimate. A player knows the prizes, its own cards, and which won, tied and lost."""
        parameters = game.get_parameters()
        size, is_random = parameters["num_cards"], parameters["points_order"] == "random"
        turns = min(size - 1, size if parameters["num_turns"] < 0 else parameters["num_turns"])

        def expand(past: tuple[tuple[int, int], ...]) -> Family:
            left = sorted(set(range(size)) - {card for card, _ in past})
            ways = itertools.product(left if len(past) + 1 < turns else (), (-1, 0, 1))
            later = [
                longer for longer in ((*past, way) for way in ways) if _can_happen(longer, size)
            ]
            orders = float(min(math.perm(size, len(past) + 1), VAST)) if is_random else 1.0
            return Family(2 * orders * np.array([len(left), 1]), len(later), later.__getitem__)

        with np.errstate(over="ignore"):
            found = estimated_size((), expand, budget)
        if found is None:
            return None
        return Size(2 + found[0], found[1], _core_bytes(size) if turns == size - 1 else 0.0)

    def computed_rules(self, game: pyspiel.Game) -> type[ComputedRules] | None:
        parameters = game.get_parameters()
        size = parameters["num_cards"]
        return GoofspielRules if size > 1 and parameters["num_turns"] in (-1, size) else None


def _can_happen(past: tuple[tuple[int, int], ...], size: int) -> bool:
    """Whether the opponent has a card for each result: a low one to lose, a high one to win."""
    free = sorted(set(range(size)) - {card for card, result in past if result == 0})
    won, lost = (sorted(card for card, result in past if result == side) for side in (1, -1))
    return all(map(int.__lt__, free, won)) and all(map(int.__gt__, free[::-1], lost[::-1]))


class _Holdings(NamedTuple):
    """The hands that can be held after some wins. Each list has an item for each player."""

    played: list[Ints]  # (hands, turns so far)
    tables: list[int]
    tokens: list[int]
    partners: list[Ints]
    arrivals: dict[int, list[int]]  # by the result of this turn


class _Public(NamedTuple):
    """A public state."""

    wins: Wins
    left: tuple[int, ...]  # the prizes that have not been shown
    prize: int
    points: tuple[int, int]


class GoofspielRules(ComputedRules):
    """The public graph with hidden cards, worked out from who has won each turn."""

    def _build(self, builder: Builder, request: FormRequest) -> None:
        parameters = self.game.game.get_parameters()
        self._size, self._order = parameters["num_cards"], parameters["points_order"]
        request.require(0, 0, _core_bytes(self._size))
        self._builder, self._request, self._sequences = builder, request, 0.0
        self._hands: dict[Wins, _Holdings] = {}
        self._ends: dict[Wins, tuple[int, dict[Wins, Ints]]] = {}  # a core, and examples of it
        self._prefixes: dict[tuple[int, ...], int] = {}
        self._payoffs: dict[tuple[int, int], float] = {}
        self._add_hands((), [np.zeros((1, 0), np.int64)] * 2, np.zeros((2, 1), np.int64))
        self._add_nodes()
        del self._builder, self._ends

    def _add_hands(self, wins: Wins, played: list[Ints], pairs: Ints) -> None:
        """Adds the hands after these wins and all later ones. `pairs` (2, pairs) can meet."""
        builder, width = self._builder, self._size - len(wins)
        shown = math.perm(self._size, len(wins) + 1) if self._order == "random" else 1
        self._sequences += shown * width * sum(map(len, played))
        self._request.require(self._sequences)
        menus = [_left(own, self._size) for own in played]
        tables = [builder.table(list(map(tuple, own.tolist()))) for own in menus]
        tokens = [builder.tokens([self._prefix(row) for row in own.tolist()]) for own in played]
        partners = [np.zeros(len(own), np.int64) for own in played]
        partners[0][pairs[0]], partners[1][pairs[1]] = pairs[1], pairs[0]
        self._hands[wins] = hands = _Holdings(played, tables, tokens, partners, {})

        moves = np.empty((2, width, width, pairs.shape[1]), np.uint32)
        choices = np.arange(width, dtype=np.uint32)[:, None]
        moves[0], moves[1] = (width * pairs[0] + choices)[:, None], width * pairs[1] + choices
        first, second = (
            own.T.astype(np.int8)[:, hand] for own, hand in zip(menus, pairs, strict=True)
        )
        signs = np.sign(first[:, None] - second)
        moves, results = moves.reshape(2, -1), signs.ravel()
        if width == 2:  # The game plays the last cards by itself.
            last = signs[::-1, ::-1].ravel()
            places, examples = len(_RESULTS) * (results + 1) + last + 1, dict[Wins, Ints]()
            entries = np.full(len(_RESULTS) ** 2, -1)
            entries[places] = np.arange(len(places))
            for entry in entries[entries >= 0].tolist():
                sides = zip(played, menus, moves[:, entry].tolist(), strict=True)
                cards = [[*own[move // 2], menu.ravel()[move]] for own, menu, move in sides]
                examples[int(results[entry]), int(last[entry])] = np.array(cards)
            core = builder.matrix((menus[0].size, menus[1].size), moves[0], moves[1], places)
            self._ends[wins] = core, examples
            return
        for result in (sign for sign in _RESULTS if (results == sign).any()):
            found = [_distinct(own[results == result]) for own in moves]
            hands.arrivals[result] = [builder.arrivals(kept) for kept, _ in found]
            later = [
                np.column_stack([own[kept // width], menu.ravel()[kept]])
                for own, menu, (kept, _) in zip(played, menus, found, strict=True)
            ]
            self._add_hands((*wins, result), later, np.array([numbers for _, numbers in found]))

    def _prefix(self, cards: list[int]) -> int:
        return self._prefixes.setdefault(tuple(cards), len(self._prefixes))

    def _add_nodes(self) -> None:
        builder, idle = self._builder, self._builder.table([()])
        builder.nodes.append(Node(idle, idle))
        numbers: dict[_Public, int] = {}
        tokens: dict[Hashable, int] = {}
        pending: list[tuple[_Public, tuple[int, ...]]] = []  # each with prizes that lead to it

        def deal(
            source: int, after: _Public, prizes: tuple, arrivals: list[int], token: Hashable
        ) -> None:
            is_random = self._order == "random"
            fixed = after.left[-1:] if self._order == "descending" else after.left[:1]
            for prize in (options := after.left if is_random else fixed):
                left = tuple(card for card in after.left if card != prize)
                public = _Public(after.wins, left, prize, after.points)
                target = numbers.setdefault(public, len(builder.nodes))
                if target == len(builder.nodes):
                    hands = self._hands[after.wins]
                    builder.nodes.append(Node(*hands.tables, *hands.tokens))
                    pending.append((public, (*prizes, prize)))
                chance = (prize,) * is_random
                label = builder.label((after.wins[-1], chance) if source else chance or None)
                number = tokens.setdefault((token, prize), len(tokens))
                builder.edges.append(
                    Edge._make((source, 1 / len(options), target, *arrivals, 0, 0, label, number))
                )

        first = builder.arrivals(np.zeros(1, np.int64))
        deal(0, _Public((), tuple(range(self._size)), -1, (0, 0)), (), [first] * 2, None)
        for node, (public, prizes) in enumerate(pending, 1):
            self._request.budget.check()
            wins, left, prize, points = public
            for result, arrivals in self._hands[wins].arrivals.items():
                after = _Public((*wins, result), left, -1, _scored(points, prize, result))
                deal(node, after, prizes, arrivals, (len(wins), prize, result, points))
            if wins in self._ends:
                self._add_end(node, public, prizes)
        self._wins = [(), *(public.wins for public, _ in pending)]

    def _add_end(self, node: int, public: _Public, prizes: tuple[int, ...]) -> None:
        (core, examples), values = self._ends[public.wins], [0.0] * len(_RESULTS) ** 2
        for (result, last), cards in examples.items():
            points = _scored(_scored(public.points, public.prize, result), public.left[0], last)
            if points not in self._payoffs:
                state = self.game.game.new_initial_state()
                for prize, joint in zip(prizes, cards.T.tolist(), strict=True):
                    if state.is_chance_node():
                        state.apply_action(prize)
                    state.apply_actions(joint)
                self._payoffs[points] = self.game.payoff(state)
            values[len(_RESULTS) * (result + 1) + last + 1] = self._payoffs[points]
        if any(values):
            self._builder.terms.append(Term(node, 1.0, core, values=self._builder.values(values)))

    def _partner(self, node: int, player: int, hand: int) -> int:
        return int(self._hands[self._wins[node]].partners[player][hand])

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        return () if public is None else public if len(public) == 1 else public[1]


def _core_bytes(num_cards: int) -> float:
    """The bytes of the cores, which have an entry for each pair of orders of the cards."""
    return _BYTES_PER_ENTRY * float(math.factorial(min(num_cards, 80))) ** 2


def _left(played: Ints, size: int) -> Ints:
    """(hands, cards in hand) The cards that have not been played."""
    is_held = np.ones((len(played), size), bool)
    is_held[np.arange(len(played))[:, None], played] = False
    return is_held.nonzero()[1].reshape(len(played), -1)


def _distinct(moves: NDArray) -> tuple[Ints, Ints]:
    """The moves that occur, and the place of each entry among them."""
    is_there = np.bincount(moves) > 0
    return np.flatnonzero(is_there), (is_there.cumsum() - 1)[moves]


def _scored(points: tuple[int, int], prize: int, result: int) -> tuple[int, int]:
    """The points after a turn. Prize k is worth k + 1, and is lost in a tie."""
    return points[0] + (prize + 1) * (result > 0), points[1] + (prize + 1) * (result < 0)


def _factoring(game: pyspiel.Game) -> Goofspiel:
    parameters = game.get_parameters()
    if not parameters["imp_info"]:
        return Goofspiel()
    cards, turns = max(parameters["num_cards"], 1), parameters["num_turns"]
    is_random = parameters["points_order"] == "random"
    return BlindGoofspiel(cards, cards if turns < 0 else turns, is_random)


def _require_parameters(parameters: Parameters) -> None:
    cards, turns = parameters["num_cards"], parameters.get("num_turns", -1)
    if turns != -1 and not 1 <= turns <= cards:
        way_out = f"It must be from 1 to num_cards, which is {cards}"
        raise bad_parameter(parameters, "num_turns", way_out)
    if turns == cards - 1:
        raise bad_parameter(
            parameters,
            "num_turns",
            "With one turn fewer than cards, OpenSpiel's game never ends. Leave it out, "
            "or give fewer turns",
        )


HOOKS = {
    "goofspiel": Hooks(
        least_sizes={"num_cards": 1}, require_parameters=_require_parameters, factoring=_factoring
    )
}
