"""The moves by which world states and observations were first met.

A key or an observation may be any value, so a file names it by a history at which it comes up.
"""

import hashlib
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, child
from openspiel_hsvi.arrays import Document, ragged, rows_of
from openspiel_hsvi.budget import Budget


class Origin(NamedTuple):
    parent: int  # a world state
    joint: Joint
    chance: tuple[int, ...]


def export_states(
    origins: Sequence[Origin], wanted: Iterable[int]
) -> tuple[Document, dict[int, int]]:
    """The wanted states with their ancestors, and their numbers there. The opening keeps 0."""
    kept = {0}
    for state in wanted:
        while state not in kept:
            kept.add(state)
            state = origins[state].parent
    numbers = {state: number for number, state in enumerate(sorted(kept))}
    return export_moves([origins[state] for state in numbers if state], numbers), numbers


def export_moves(moves: Sequence[Origin], numbers: dict[int, int]) -> Document:
    return ragged([np.array([numbers[parent], *joint, *chance]) for parent, joint, chance in moves])


def moves_in(saved: Document) -> list[Origin]:
    rows = (row.tolist() for row in rows_of(saved))
    return [
        Origin(parent, (first, second), tuple(chance)) for parent, first, second, *chance in rows
    ]


def retrace(game: FactoredGame, moves: Sequence[Origin]) -> list[pyspiel.State]:
    states = [game.game.new_initial_state()]
    for move in moves:
        states.append(state_after(game, states, move))
    return states


def stepped_digest(game: FactoredGame, states: Document, budget: Budget) -> str | None:
    """The digest of a file's states, or None if the game has no such states."""
    moves = moves_in(states)
    with game.guarded():
        try:
            retraced = retrace(game, moves)
        except LookupError:
            return None
        return _rules_digest(game, retraced, budget)


def _rules_digest(game: FactoredGame, states: Iterable[pyspiel.State], budget: Budget) -> str:
    """Of all that a search takes from the states. Keys and observations count by their order."""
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
    after = state_after(game, states, move)
    return game.seen(states[move.parent], move.joint, move.chance, after)[player]


def state_after(game: FactoredGame, states: Sequence[pyspiel.State], move: Origin) -> pyspiel.State:
    """Raises `LookupError` for an illegal move, which OpenSpiel might take without a word."""
    if move.parent < 0:
        raise LookupError(move)
    before = states[move.parent]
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
