"""Latent Tic-Tac-Toe, in which a mark is shown only after the opponent's next move.

A player who picks the cell of that hidden mark loses its turn. So all moves but the last are
public, and the only private knowledge is the cell that the waiting player has just picked.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
from openspiel_hsvi.adapters.factoring.protocol import Move
from openspiel_hsvi.adapters.hooks import Hooks
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term

Marks = tuple[int, int]  # for each player, a bit for each cell that it holds

_CELLS = range(9)
_LINES = 0o007, 0o070, 0o700, 0o111, 0o222, 0o444, 0o124, 0o421
_HAS_LINE = [any(cells & line == line for line in _LINES) for cells in range(1 << len(_CELLS))]


class LatentTicTacToe(BuiltIn):
    """The factoring whose world state is the mover's view of the board, and the hidden move."""

    least_sequences = 31e6

    def key(self, state: pyspiel.State) -> Hashable:
        mover = state.current_player()
        return state.observation_string(mover), mover, _last_move(state)

    def public(self, move: Move) -> Hashable:
        return _last_move(move.before)

    def computed_rules(self, game: pyspiel.Game) -> type[ComputedRules]:
        return LatentRules


def _last_move(state: pyspiel.State) -> int | None:
    history = state.history()
    return history[-1] if history else None


class _Situation(NamedTuple):
    """A public state. The mover has one hand, and the waiting player one for each hidden move."""

    shown: Marks
    hidden: tuple[int | None, ...]  # those after which the game goes on
    mover: int


class LatentRules(ComputedRules):
    """The public graph, with one node for each distinct public state."""

    has_tokens, observes_nodes = False, True

    def _build(self, builder: Builder, request: FormRequest) -> None:
        numbers: dict[_Situation, int] = {}
        situations: list[_Situation] = []
        arrivals = functools.cache(lambda moves: builder.arrivals(np.array(moves)))
        replies, one = functools.cache(_replies), builder.values([1.0])

        @functools.cache
        def core(shape: tuple[int, int], wins: tuple[tuple[int, int], ...]) -> int:
            rows, columns = np.array(wins).T
            return builder.matrix(shape, rows, columns, np.zeros(len(wins)))

        def node_of(situation: _Situation) -> int:
            if situation not in numbers:
                numbers[situation] = len(builder.nodes)
                situations.append(situation)
                menus = [_free(situation.shown)], [()] * len(situation.hidden)
                first, second = map(builder.table, _by_player(situation.mover, *menus))
                token = builder.tokens([len(builder.nodes)])
                builder.nodes.append(Node(first, second, *_by_player(situation.mover, token, 0)))
            return numbers[situation]

        builder.nodes.append(Node(*[builder.table([()])] * 2))
        first = node_of(_Situation((0, 0), (None,), 0))
        builder.edges.append(Edge(0, 1.0, first, arrivals((0,)), arrivals((0,)), 0, 0, 0))
        for node, (shown, hidden, mover) in enumerate(situations, first):
            request.budget.poll()
            wins = []
            for hand, cell in enumerate(hidden):
                winning, others, later = replies(shown, cell, mover)
                wins += [_by_player(mover, move, hand) for move in winning]
                if others:
                    ways = _by_player(mover, arrivals(others), arrivals((hand,)))
                    label = builder.label(cell)
                    builder.edges.append(Edge(node, 1.0, node_of(later), *ways, 0, 0, label))
            if wins:
                matrix = core(_by_player(mover, len(_free(shown)), len(hidden)), tuple(wins))
                builder.terms.append(Term(node, -1.0 if mover else 1.0, matrix, values=one))

    def _partner(self, node: int, player: int, hand: int) -> int:
        return 0  # Any two hands can meet.

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        return ()


def _replies(
    shown: Marks, hidden: int | None, mover: int
) -> tuple[list[int], tuple[int, ...], _Situation]:
    """The places in the mover's menu that win, those that go on, and where the latter lead."""
    marks, menu, winning, others = _marked(shown, 1 - mover, hidden), _free(shown), [], []
    for move, cell in enumerate(menu):
        after = _marked(marks, mover, cell)
        if _HAS_LINE[after[mover]]:
            winning.append(move)
        elif _free(after):
            others.append(move)
    return winning, tuple(others), _Situation(marks, tuple(menu[k] for k in others), 1 - mover)


def _by_player(mover: int, movers: Any, others: Any) -> tuple[Any, Any]:
    return (others, movers) if mover else (movers, others)


@functools.cache
def _free(marks: Marks) -> tuple[int, ...]:
    return tuple(cell for cell in _CELLS if not (marks[0] | marks[1]) >> cell & 1)


def _marked(marks: Marks, player: int, cell: int | None) -> Marks:
    """The marks after the player's move. A cell that is taken stays as it is."""
    if cell not in _free(marks):
        return marks
    return _by_player(player, marks[player] | 1 << cell, marks[1 - player])


HOOKS = {"latent_ttt": Hooks(factoring=lambda game: LatentTicTacToe())}
