"""The moves by which the states of a Markov game were first met, in little memory."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, child
from openspiel_hsvi.adapters.factoring.origins import Origin
from openspiel_hsvi.arrays import Document, Ints, offsets, ragged, ranges, rows_of
from openspiel_hsvi.models.markov import indices

_Move = tuple[Joint, tuple[int, ...]]


class Lineage:
    """An `Origin` for each state. State 0 is the opening, and parents come first."""

    def __init__(self) -> None:
        self._parents, self._moves = array("i"), array("i")
        self._distinct: list[_Move] = []
        self._numbers: dict[_Move, int] = {}
        self.add(0, (OPENING, ()))

    def __len__(self) -> int:
        return len(self._moves)

    def __getitem__(self, state: int) -> Origin:
        return Origin(self._parents[state], *self._distinct[self._moves[state]])

    def __setitem__(self, state: int, origin: Origin) -> None:
        self._parents[state], self._moves[state] = origin.parent, self._number(origin[1:])

    def parent(self, state: int) -> int:
        return self._parents[state]

    def add(self, parent: int, move: _Move) -> int:
        """Returns the new state's number."""
        self._parents.append(parent)
        self._moves.append(self._numbers.get(move) or self._number(move))
        return len(self._moves) - 1

    def path(self, state: int) -> list[Origin]:
        """The moves from the start to the state."""
        moves = []
        while state:
            moves.append(self[state])
            state = moves[-1].parent
        return moves[::-1]

    def export(self, wanted: Ints) -> tuple[Document, Ints]:
        """As `origins.export_states`. The numbers of the other states mean nothing."""
        parents, is_kept = np.array(self._parents), np.arange(len(self)) == 0
        while len(wanted := wanted[~is_kept[wanted]]):
            is_kept[wanted] = True
            wanted = parents[wanted]
        numbers, kept = np.cumsum(is_kept) - 1, np.flatnonzero(is_kept)[1:]
        rows = [(0, *joint, *chance) for joint, chance in self._distinct]
        sizes, moves = np.array([len(row) for row in rows]), np.array(self._moves)[kept]
        values = np.array([own for row in rows for own in row], np.int64)
        values, starts = values[ranges(offsets(sizes)[moves], sizes[moves])], offsets(sizes[moves])
        values[starts[:-1]] = numbers[parents[kept]]
        return {"starts": starts, "values": values}, numbers

    def export_first(self, count: int) -> Document:
        """So many states under their own numbers, in the form that is quickest to load."""
        distinct = ragged([np.array([*joint, *chance]) for joint, chance in self._distinct])
        parents, moves = np.array(self._parents[:count]), np.array(self._moves[:count])
        return {"parents": parents, "moves": moves, "distinct": distinct}

    @classmethod
    def load(cls, saved: Document) -> "Lineage":
        """The inverse of `export_first`."""
        lineage, rows = cls(), [row.tolist() for row in rows_of(saved["distinct"])]
        numbers = np.array([lineage._number(((a, b), tuple(chance))) for a, b, *chance in rows])
        moves = numbers[indices(saved["moves"], len(numbers))][1:]
        lineage._parents.extend(indices(saved["parents"][1:], 1 + np.arange(len(moves))).tolist())
        lineage._moves.extend(moves.tolist())
        return lineage

    def retrace(self, game: FactoredGame, state: int) -> pyspiel.State:
        """Raises `LookupError` if a move on the way is illegal."""
        moves = [move._replace(parent=k) for k, move in enumerate(self.path(state))]
        return origins.retrace(game, moves)[-1]

    def _number(self, move: _Move) -> int:
        if move not in self._numbers:
            self._numbers[move] = len(self._distinct)
            self._distinct.append(move)
        return self._numbers[move]


def moved(state: pyspiel.State, joint: Joint, chance: Sequence[int]) -> pyspiel.State:
    state = child(state, joint)
    for action in chance:
        state = state.child(action)
    return state


def retraced(game: FactoredGame, saved: Document) -> Iterator[tuple[Origin, pyspiel.State]]:
    """A file's states after the opening. Each is kept only until its last child has come."""
    moves = origins.moves_in(saved)
    last_children = {move.parent: number for number, move in enumerate(moves, 1)}
    states: Any = {0: game.game.new_initial_state()}
    for number, move in enumerate(moves, 1):
        state = origins.state_after(game, states, move)
        if number in last_children:
            states[number] = state
        if last_children[move.parent] == number:
            del states[move.parent]
        yield move, state
