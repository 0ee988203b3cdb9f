"""The moves by which world states and observations were first met.

A key or an observation may be any value, so a file names it by a history at which it comes up.
"""

import hashlib
import itertools
from array import array
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, child
from openspiel_hsvi.models.markov import indices
from openspiel_hsvi.runtime.arrays import Document, Ints, offsets, ragged, ranges, rows_of
from openspiel_hsvi.runtime.budget import Budget

_Move = tuple[Joint, tuple[int, ...]]


class Origin(NamedTuple):
    """A move from a world state, by which another state or an observation was first met."""

    parent: int  # a world state
    joint: Joint
    chance: tuple[int, ...]


class Lineage:
    """An `Origin` for each state, in little memory. The opening is 0, and parents come first."""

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
        """Adds a state that the move leads to from `parent`, and returns its number."""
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
        """The wanted states with their ancestors, and their numbers there. The opening keeps 0.

        The numbers of the other states mean nothing.
        """
        parents, is_kept = np.array(self._parents), np.arange(len(self)) == 0
        while len(wanted := wanted[~is_kept[wanted]]):
            is_kept[wanted] = True
            wanted = parents[wanted]
        numbers, kept = np.cumsum(is_kept) - 1, np.flatnonzero(is_kept)[1:]
        rows = [(0, *joint, *chance) for joint, chance in self._distinct]
        sizes, moves = np.array([len(row) for row in rows]), np.array(self._moves)[kept]
        values = np.array([value for row in rows for value in row], np.int64)
        values, starts = values[ranges(offsets(sizes)[moves], sizes[moves])], offsets(sizes[moves])
        values[starts[:-1]] = numbers[parents[kept]]
        return {"starts": starts, "values": values}, numbers

    def export_first(self, count: int) -> Document:
        """The first `count` states under their own numbers, in a form that is quick to load."""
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
        """The OpenSpiel state of a world state. Raises `LookupError` at an illegal move."""
        moves = [move._replace(parent=k) for k, move in enumerate(self.path(state))]
        return retrace(game, moves)[-1]

    def _number(self, move: _Move) -> int:
        if move not in self._numbers:
            self._numbers[move] = len(self._distinct)
            self._distinct.append(move)
        return self._numbers[move]


def export_moves(moves: Sequence[Origin], numbers: Ints) -> Document:
    return ragged([np.array([numbers[parent], *joint, *chance]) for parent, joint, chance in moves])


def moves_in(saved: Document) -> list[Origin]:
    rows = (row.tolist() for row in rows_of(saved))
    return [
        Origin(parent, (first, second), tuple(chance)) for parent, first, second, *chance in rows
    ]


def moved(state: pyspiel.State, joint: Joint, chance: Sequence[int]) -> pyspiel.State:
    state = child(state, joint)
    for action in chance:
        state = state.child(action)
    return state


def retraced(game: FactoredGame, moves: Sequence[Origin]) -> Iterator[pyspiel.State]:
    """The state after each move. Each is kept only until its last child has come."""
    last_children = {move.parent: number for number, move in enumerate(moves, 1)}
    states = {0: game.game.new_initial_state()}
    for number, move in enumerate(moves, 1):
        state = _state_after(game, states[move.parent], move)
        if number in last_children:
            states[number] = state
        if last_children[move.parent] == number:
            del states[move.parent]
        yield state


def retrace(game: FactoredGame, moves: Sequence[Origin]) -> list[pyspiel.State]:
    """The opening, and the state after each move."""
    return [game.game.new_initial_state(), *retraced(game, moves)]


def stepped_digest(game: FactoredGame, states: Document, budget: Budget) -> str | None:
    """The digest of a file's states, or None if the game has no such states."""
    moves = moves_in(states)
    with game.guarded():
        try:
            found = retrace(game, moves)
        except LookupError:
            return None
        return _rules_digest(game, found, budget)


def _rules_digest(game: FactoredGame, states: Iterable[pyspiel.State], budget: Budget) -> str:
    """Hashes all that a search takes from the states. Keys and observations count by order."""
    digest, numbers = hashlib.sha256(repr((game.least, game.most)).encode()), dict[Hashable, int]()
    for place, state in enumerate(states):
        for joint in itertools.product(*game.menus(state)) if place else [OPENING]:
            for after, chance, probability, gained, is_end in game.outcomes(state, joint):
                budget.check()
                labels = (
                    ()
                    if is_end
                    else (game.factoring.key(after), *game.seen(state, joint, chance, after))
                )
                seen_numbers = [numbers.setdefault(label, len(numbers)) for label in labels]
                row = *joint, *chance, probability, gained, *seen_numbers, len(seen_numbers)
                digest.update((np.array(row, "<f8") + 0.0).tobytes())
    return digest.hexdigest()


def observation(
    game: FactoredGame, states: Sequence[pyspiel.State], move: Origin, player: int
) -> Hashable:
    if move.parent < 0:
        raise LookupError(move)
    before = states[move.parent]
    return game.seen(before, move.joint, move.chance, _state_after(game, before, move))[player]


def _state_after(game: FactoredGame, before: pyspiel.State, move: Origin) -> pyspiel.State:
    """Plays a move. Raises `LookupError` for an illegal one, which OpenSpiel might accept."""
    menus = game.menus(before) if move.parent else [(idle,) for idle in OPENING]
    if any(action not in menu for action, menu in zip(move.joint, menus, strict=True)):
        raise LookupError(move)
    state = child(before, move.joint)
    for action in move.chance:
        if not (state.is_chance_node() and dict(state.chance_outcomes()).get(action, 0) > 0):
            raise LookupError(move)
        state = state.child(action)
    if state.is_terminal() or state.is_chance_node():
        raise LookupError(move)
    return state
