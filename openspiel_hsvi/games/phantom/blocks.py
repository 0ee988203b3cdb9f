"""The blocks of a phantom game's payoff matrix.

Fix an end of the open game. A sequence that leads to it is an *order* of the player's own stones,
and a *row*: which of its tries failed, and at which of the opponent's stones. Fix also the
*timing*, which is when the tries fail in the abrupt game, and nothing in the classical one. Two
sequences then meet if each player's row fits the other's order: a try fails only at a stone that is
already there. So the block is a Kronecker product of two 0/1 matrices, which depend only on the
numbers of stones.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.phantom.board import Ends
from openspiel_hsvi.runtime.arrays import Ints, Mask, offsets

# In a row, a try that fails is the number of an opposing stone.
OWN_STONE, NO_TRY = -1, -2

Pattern = tuple[bool, ...]  # whether each of a player's tries fails
# For each try that fails, the stones that the opponent has placed before it.
Deadlines = tuple[int, ...]


class Fit(NamedTuple):
    """Which of a player's rows fit each of the opponent's orders."""

    num_stones: int  # the opponent's
    deadlines: tuple[Deadlines, ...]  # of patterns whose rows follow each other


class Template(NamedTuple):
    """The blocks that each of some `Ends` has among these rows. Each tuple is by player."""

    rows: tuple[NDArray[np.int8], ...]  # (rows, tries)
    timings: list[tuple[tuple[Fit, int], ...]]  # each with the first of its rows


def templates(ends: Ends, is_abrupt: bool, size: int) -> Iterator[Template]:
    counts = ends.counts
    if not is_abrupt:
        found = [dict(_classical(ends, player)) for player in (0, 1)]
        fits = ((Fit(counts[1 - p], tuple(found[p].values())), 0) for p in (0, 1))
        yield Template(
            tuple(_rows(found[p], counts[1 - p], size)[0] for p in (0, 1)), [tuple(fits)]
        )
        return
    for length in range(size + 1):  # of player 1's tries, but for a last stone
        pairs = list(_abrupt(ends, length))
        if pairs:
            patterns = [dict.fromkeys(pair[player][0] for pair in pairs) for player in (0, 1)]
            rows, firsts = zip(
                *(_rows(patterns[p], counts[1 - p], size) for p in (0, 1)), strict=True
            )
            timings = [
                tuple((Fit(counts[1 - p], (pair[p][1],)), firsts[p][pair[p][0]]) for p in (0, 1))
                for pair in pairs
            ]
            yield Template(rows, timings)


def _patterns(length: int, num_stones: int) -> Iterator[Pattern]:
    for placed in itertools.combinations(range(length), num_stones):
        yield tuple(place not in placed for place in range(length))


def _is_feasible(deadlines: Deadlines) -> bool:
    return all(stones > failures for failures, stones in enumerate(deadlines))


def _classical(ends: Ends, player: int) -> Iterator[tuple[Pattern, Deadlines]]:
    """The patterns of a player's tries in the classical game. Its last try places a stone."""
    count = ends.counts[player] + (player == ends.mover)
    for failures in range(ends.counts[1 - player] + 1):
        for pattern in _patterns(count + failures, count):
            deadlines = tuple(player + pattern[:k].count(False) for k in np.flatnonzero(pattern))
            if not any(pattern[-1:]) and _is_feasible(deadlines):
                yield pattern, deadlines


def _abrupt(ends: Ends, length: int) -> Iterator[tuple[tuple[Pattern, Deadlines], ...]]:
    lengths = length + ends.mover, length
    if max(lengths) > sum(ends.counts):
        return
    for pair in itertools.product(*map(_patterns, lengths, ends.counts)):
        deadlines = [
            tuple(pair[1 - p][: k + p].count(False) for k, fails in enumerate(pair[p]) if fails)
            for p in (0, 1)
        ]
        if all(map(_is_feasible, deadlines)):
            yield tuple((pair[p] + (False,) * (p == ends.mover), deadlines[p]) for p in (0, 1))


def _rows(
    patterns: dict, num_stones: int, size: int
) -> tuple[NDArray[np.int8], dict[Pattern, int]]:
    """The rows of some patterns, and the first of each."""
    parts = []
    for pattern in patterns:
        failures = arrangements(num_stones, sum(pattern))
        parts.append(rows := np.full((len(failures), size + 1), NO_TRY, np.int8))
        rows[:, : len(pattern)] = OWN_STONE
        rows[:, np.flatnonzero(pattern)] = failures
    firsts = offsets([len(rows) for rows in parts]).tolist()
    return np.concatenate(parts), dict(zip(patterns, firsts, strict=False))


@functools.cache
def arrangements(count: int, length: int) -> Ints:
    """(arrangements, length) All the ways to list so many of `count` things."""
    return np.array(list(itertools.permutations(range(count), length)), np.int64)


def fitting(fit: Fit) -> Mask:
    """(the opponent's orders, rows) Whether a row fits an order."""
    times = arrangements(fit.num_stones, fit.num_stones).argsort(axis=1)
    parts = [
        (times[:, arrangements(fit.num_stones, len(deadlines))] < deadlines).all(axis=2)
        for deadlines in fit.deadlines
    ]
    return np.hstack(parts)
