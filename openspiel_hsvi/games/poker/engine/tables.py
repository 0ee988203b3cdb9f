"""Strategies as tables by board, row and slot: how they play, and what best responses get."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.information import moves_of
from openspiel_hsvi.games.poker.engine import passes
from openspiel_hsvi.games.poker.engine.game import PokerGame
from openspiel_hsvi.games.poker.engine.operator import Operator
from openspiel_hsvi.games.poker.engine.sections import Sections
from openspiel_hsvi.policies.forms.sequences import state_named
from openspiel_hsvi.policies.strategy import Strategy
from openspiel_hsvi.policies.weighted import Finder, SequenceStrategy
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget

KIND = "poker"


class PokerTables(Finder):
    """The order of a whole game's tables, with the suits merged or not."""

    def __init__(self, game: PokerGame, is_merged: bool, budget: Budget) -> None:
        super().__init__(game.problem)
        self.game, self.margin, tree = game, game.margin, game.betting.tree
        boards = game.boards(is_merged, budget)
        sections = Sections(tree, [0], 0, len(tree.deals) - 1, int(boards.widths.mean()))
        self.operator, self.is_merged = Operator(sections, boards), len(boards.suits) > 1

    def find(self, state: pyspiel.State, player: int) -> tuple[Sequence[int], range] | None:
        if (found := self.game.place_of(moves_of(state))) is None:
            return None
        (node, hands, deals), operator = found, self.operator
        boards, menu = operator.boards, self.game.menu(node)
        if (board := boards.locate(deals)) is None or (slot := board[1][hands[player]]) < 0:
            return menu, range(0)
        width = int(boards.widths[board[0]])
        first = operator.layout.bases[player, board[0]] + width * operator.sections.rows[node]
        return menu, range(first + slot, first + width * len(menu), width)

    def decision_at(self, player: int, entry: int) -> tuple[int, int, int]:
        """The node and the board of an entry, and the entry's place among those that they have."""
        operator, tree = self.operator, self.game.betting.tree
        boards, bases, rows = operator.boards, operator.layout.bases[player], operator.sections.rows
        board = int(bases.searchsorted(entry, side="right")) - 1
        firsts = bases[board] + boards.widths[board] * rows
        is_there = (tree.players == player) & (tree.streets == boards.streets[board])
        node = int(np.flatnonzero(is_there & (firsts <= entry))[-1])
        return node, board, int(entry - firsts[node])

    def place(self, node: int, board: int, slot: int) -> str:
        """What messages call a state of the slot."""
        boards, player = self.operator.boards, int(self.game.betting.tree.players[node])
        hand = int(boards.tables.hands[boards.tables.slot_starts[board] + slot])
        moves = self.game.moves_to(node, boards, board, hand)
        return state_named(player, self.game.key(player, moves))

    def num_sequences(self, player: int) -> int:
        return self.operator.sizes[player]

    def size(self, player: int) -> tuple[int, int]:
        """As in `Sequences`. The states are not counted."""
        return 0, self.num_sequences(player)

    def matches(self, other: Finder) -> bool:
        if not isinstance(other, PokerTables):
            return False
        return other.is_merged == self.is_merged and self.game.is_same(other.game)

    def export(self) -> Document:
        return {"kind": KIND, "is_merged": self.is_merged, "graph_sha256": self.digest}

    @cached_property
    def digest(self) -> str:
        tree, boards = self.game.betting.tree, self.operator.boards.tables
        parts = tree.actions, tree.players, tree.streets, boards.parents, boards.slot_starts
        return identity.digest([*parts, boards.hands])

    def guarantee(self, player: int, weights: NDArray, tremble: float = 0.0) -> float:
        """As in `Sequences`. No method that runs on tables trembles."""
        conceded = self.earned(1 - player, weights) + self.margin
        return conceded if player else 0.0 - conceded

    def earned(
        self, player: int, opposing: NDArray, kind: int = passes.RESPOND, own: NDArray | None = None
    ) -> float:
        """What the player gets against the opponent's table, in double precision.

        To FOLLOW is to play its `own` table, and to CHOOSE is to write a best response there.
        """
        operator, own = self.operator, opposing if own is None else own
        opponent, decider = passes.Opponent(opposing, opposing), passes.Decider(kind, own, own)
        values = operator.run(player, operator.ranges[np.float64][1 - player], opponent, decider)
        return operator.total(player, values)

    def __reduce__(self) -> tuple[Any, ...]:
        """The boards are built again, which is quick."""
        return PokerTables, (self.game, self.is_merged, Budget())


def tables_of(strategy: Strategy) -> PokerTables | None:
    """The order of the strategy's table, if it is such a table."""
    finder = strategy.finder if isinstance(strategy, SequenceStrategy) else None
    return finder if isinstance(finder, PokerTables) else None
