"""The rules of a phantom game, as OpenSpiel plays them."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.hooks import FORGETFUL
from openspiel_hsvi.games.phantom.board import Ends, OpenBoard, positions
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.budget import Budget

# For each game, the version in which a try that fails loses the turn.
_ABRUPT = {"phantom_ttt": "abrupt", "dark_hex": "adh"}
# With more cells the views alone take seconds to list, and the sequences need terabytes.
_MOST_CELLS = 12


def is_covered(game: pyspiel.Game) -> bool:
    """Whether the board is small enough, and a player is shown nothing but its own tries."""
    parameters = game.get_parameters()
    if 1 in (parameters.get("num_rows"), parameters.get("num_cols")):
        return False  # OpenSpiel's Hex may fill such a board, and not end.
    return parameters["obstype"] == "reveal-nothing" and game.num_distinct_actions() <= _MOST_CELLS


def is_abrupt(game: pyspiel.Game) -> bool:
    name = game.get_type().short_name.removesuffix(FORGETFUL)
    return game.get_parameters()["gameversion"] == _ABRUPT[name]


def tries_in(history: Sequence[int], is_abrupt: bool) -> tuple[list[tuple[int, bool]], ...]:
    """Each player's cells, with whether the try failed."""
    tries, player, taken = ([], []), 0, set()  # type: ignore[var-annotated]
    for cell in history:
        tries[player].append((cell, fails := cell in taken))
        taken.add(cell)
        player ^= is_abrupt or not fails
    return tries


def board_of(game: pyspiel.Game, budget: Budget) -> OpenBoard:
    """The open game. OpenSpiel is asked once for each set of a player's stones and full board."""
    size, abrupt = game.num_distinct_actions(), is_abrupt(game)
    stones, cells = np.array(positions(size)), np.arange(size)
    counts = np.bitwise_count(stones)
    goes_on, is_known = np.zeros((2, 1 << size), bool), np.zeros((2, 2, 1 << size), bool)
    payoffs, ends = np.zeros((2, 2, 1 << size)), []  # by player, and whether the board is full
    goes_on[:, 0] = True
    # Whether each turn so far was lost. The shortest way to some stones leaves most ways on.
    pending, seen = deque([tuple[bool, ...]()]), set()
    while pending:
        budget.check()
        turns = pending.popleft()
        mover, (first, second) = len(turns) % 2, (turns[p::2].count(False) for p in (0, 1))
        if (mover, first, second) in seen or first + second == size:
            continue
        seen.add((mover, first, second))
        boards = stones[:, (counts[0] == first) & (counts[1] == second)]
        boards = boards[:, goes_on[0, boards[0]] & goes_on[1, boards[1]]].T
        rows, tried = np.nonzero(boards.sum(axis=1)[:, None] >> cells & 1 == 0)
        if len(rows) == 0:
            continue
        masks, kind = boards[rows, mover] | 1 << tried, (mover, int(first + second + 1 == size))
        for mask, way in zip(*np.unique(masks, return_index=True), strict=True):
            if not is_known[kind][mask]:
                state = _state(game, turns, boards[rows[way]]).child(int(tried[way]))
                is_known[kind][mask], payoffs[kind][mask] = True, state.returns()[0]
                goes_on[mover, mask] |= not state.is_terminal()
        if (pays := payoffs[kind][masks] != 0).any():
            table = np.column_stack([boards[rows[pays]], tried[pays]])
            ends.append(Ends(mover, (first, second), table, payoffs[kind][masks[pays]]))
        pending.append((*turns, False))
        if abrupt and sum(turns[mover::2]) < (second, first)[mover]:
            pending.append((*turns, True))
    return OpenBoard(size, abrupt, goes_on, ends)


def _state(game: pyspiel.Game, turns: Sequence[bool], stones: Ints) -> pyspiel.State:
    cells = [[c for c in range(game.num_distinct_actions()) if own >> c & 1] for own in stones]
    placing, failing = [iter(own) for own in cells], [iter(own) for own in cells[::-1]]
    state = game.new_initial_state()
    for player, is_lost in zip(itertools.cycle((0, 1)), turns, strict=False):
        state.apply_action(next((failing if is_lost else placing)[player]))
    return state
