"""Twins: other histories of an information state, at which a policy must give the same answer.

A twin is found by changing one move of chance or of the opponent, and playing the rest as before.
That takes no tree, so it serves every sequence form.
"""

import math
import random
from collections import Counter
from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.information import Information, Position, choose_information, moves_of
from openspiel_hsvi.adapters.playing import vast_deal_at
from openspiel_hsvi.policies.forms.sequences import Sequences, Twin

Items = TypeVar("Items", list, np.ndarray)

# The search makes about so many moves for each of the player's sequences, within these limits.
_MOVES_PER_SEQUENCE, _LEAST_MOVES, _MOST_MOVES = 2, 300, 4000
_MOST_TWINS = 256
# Every game passes through the first few states, so they come first, and get more changes a move.
OPENING, _OPENING_CHANGES, _CHANGES = 16, 8, 2
# A place in the history is given up once so many changes there have all been noticed.
_PATIENCE = 16


def twins_of(
    game: Sequences, player: int, states: list[int], form: pyspiel.Game, effort: float = 1.0
) -> list[Twin]:
    """Twins of a sample of the states, in this form of the game. The last ones are kept.

    The `effort` is the share of a whole search that one part of a game gets.
    """
    question = states, form.get_type().short_name
    known, twins = game.kept_twins.get(player, (None, []))
    if known != question:
        twins = _TwinSearch(game, player, form, effort).run(states)
        game.kept_twins[player] = question, twins
    return twins


def evenly(items: Items, count: int) -> Items:
    """At most so many items, at equal distances."""
    return items[:: -(-len(items) // count) or 1]


class _TwinSearch:
    def __init__(self, game: Sequences, player: int, form: pyspiel.Game, effort: float) -> None:
        self._game, self._player, self._form, self._effort = game, player, form, effort
        self._information: Information = choose_information(form, game.problem.name, True)
        size = _MOVES_PER_SEQUENCE * game.size(player)[1]
        self._moves_left = min(max(size, _LEAST_MOVES), effort * _MOST_MOVES)
        self._random, self._misses, self._hits = random.Random(0), Counter[int](), set[int]()

    def run(self, states: list[int]) -> list[Twin]:
        game, twins = self._game, list[Twin]()
        count = math.ceil(self._effort * OPENING)
        opening, rest = states[:count], states[count:]
        for state in [*opening, *self._random.sample(rest, len(rest))]:
            if self._moves_left <= 0 or len(twins) >= _MOST_TWINS:
                break
            moves = moves_of(game.example(self._player, state, self._form))
            found = self._twins(moves, _OPENING_CHANGES if state in opening else _CHANGES)
            twins += [(state, twin) for twin in found]
            twins += [(state, twin) for twin in game.twins(self._player, state, self._form)]
        return twins

    def _twins(self, moves: list[int], count: int) -> Iterator[pyspiel.State]:
        path = [Position.initial(self._form, self._information)]
        for move in moves:
            path.append(path[-1].child(move))
        self._moves_left -= len(moves) + 1
        last = path.pop()
        key, legal = last.key(self._player), last.state.legal_actions(self._player)
        for place, position in enumerate(path):
            if position.player == self._player:
                continue
            if place not in self._hits and self._misses[place] >= _PATIENCE:
                continue
            for change in self._changes(position, moves[place], count):
                end = self._played(position.child(change), moves[place + 1 :])
                is_asked = end is not None and end.state.legal_actions(self._player) == legal
                if end is not None and is_asked and end.key(self._player) == key:
                    self._hits.add(place)
                    yield end.state
                else:
                    self._misses[place] += 1
            if self._moves_left <= 0:
                return

    def _changes(self, position: Position, move: int, count: int) -> list[int]:
        if (deck := vast_deal_at(position.state)) is not None:  # One outcome deals both hands.
            return [deck.redrawn(move, self._player, self._random) for _ in range(count)]
        others = [action for action in _possible(position) if action != move]
        return self._random.sample(others, min(len(others), count))

    def _played(self, position: Position, moves: list[int]) -> Position | None:
        """The decision after the moves, if they can all be made."""
        self._moves_left -= 1
        for move in moves:
            if move not in _possible(position):
                return None
            position = position.child(move)
            self._moves_left -= 1
        return None if position.state.is_terminal() or position.state.is_chance_node() else position


def _possible(position: Position) -> list[int]:
    if position.state.is_chance_node():
        return [action for action, chance in position.state.chance_outcomes() if chance > 0]
    return [] if position.state.is_terminal() else position.legal_actions()
