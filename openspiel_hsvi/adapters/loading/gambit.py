"""OpenSpiel games from Gambit's files and from payoff matrices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.game_types import FILE_GAMES, GAMBIT_GAME
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.formats.gambit import Efg, parse_efg, parse_nfg
from openspiel_hsvi.formats.matrix import Matrix, zero_sum
from openspiel_hsvi.formats.text import read_text
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, Unbuilt
from openspiel_hsvi.runtime.errors import InputError

# What it takes to hand a matrix to OpenSpiel, which copies it several times. Few need no asking.
_BYTES_PER_CELL, _SECONDS_PER_CELL, _FEW_CELLS = 85, 2e-7, 200_000
_LATER_BYTES_PER_CELL = 80  # that the walk of its tree adds


def matrix_game(matrix: Matrix) -> pyspiel.Game:
    if (count := len(matrix.payoffs)) != 2:
        names = [matrix.strategies(player) for player in range(count)]
        payoffs = [own.ravel() for own in matrix.payoffs]
        return pyspiel.create_tensor_game("tensor_nfg", matrix.title or "Payoffs", names, payoffs)
    # It is OpenSpiel's name for the game of an .nfg file, and policy files hold it.
    return pyspiel.create_matrix_game(
        "matrix_nfg",
        matrix.title or "Payoff matrix",
        matrix.strategies(0),
        matrix.strategies(1),
        *(_Rows(payoffs) for payoffs in matrix.payoffs),
    )


def zero_sum_game(payoffs: Floats, budget: Budget | None) -> pyspiel.Game:
    """The game of the row player's payoffs. If it passes a limit, their range still bounds it."""
    if budget is not None and payoffs.size > _FEW_CELLS:
        try:
            size, later = f"it has {payoffs.size:,} cells", _LATER_BYTES_PER_CELL * payoffs.size
            budget.reserve(_BYTES_PER_CELL * payoffs.size, size, later)
            budget.afford_seconds(_SECONDS_PER_CELL * payoffs.size)
        except OutOfBudget as stop:
            stop.unbuilt = Unbuilt(float(payoffs.min()), float(payoffs.max()), is_cost=False)
            raise
    return matrix_game(zero_sum(payoffs))


class _Rows(Sequence[list[float]]):
    """An array's rows as lists, one at a time. All at once they take four times its memory."""

    def __init__(self, payoffs: Floats) -> None:
        self._payoffs = payoffs

    def __len__(self) -> int:
        return len(self._payoffs)

    def __getitem__(self, row: Any) -> Any:
        return self._payoffs[row].tolist()


def gambit_game(path: Path) -> pyspiel.Game:
    """The game in a file of the format that its first word names."""
    return _game(read_text(path), path, None)


def file_parameters(name: str, filename: str) -> dict[str, str]:
    """Parameters by which OpenSpiel loads the right game for `name(filename=...)`.

    They are the user's own if OpenSpiel reads the file as we do, since policy files hold them.
    """
    text = read_text(path := Path(filename))
    game = _game(text, path, FILE_GAMES[name])
    # An escaped quotation mark would put OpenSpiel's parser, which checks little, out of step.
    if '\\"' not in text:
        try:
            with quiet_errors():
                if _are_alike(game, pyspiel.load_game(name, {"filename": filename})):
                    return {"name": name, "filename": filename}
        except (RuntimeError, ValueError, IndexError):
            pass
    return {"name": GAMBIT_GAME, "filename": filename}


def _game(text: str, path: Path, suffix: str | None) -> pyspiel.Game:
    if suffix == ".nfg" or (suffix is None and text.lstrip()[:3].upper() == "NFG"):
        return matrix_game(parse_nfg(text, path))
    return efg_game(parse_efg(text, path))


def efg_game(tree: Efg) -> pyspiel.Game:
    try:
        with quiet_errors():
            return pyspiel.load_efg_game(tree.text)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{tree.path}: OpenSpiel refuses this game: {first_line(error)}. Correct it."
        ) from None


def _are_alike(ours: pyspiel.Game, theirs: pyspiel.Game) -> bool:
    """Whether the games differ in nothing but the spelling of their labels."""
    if isinstance(ours, pyspiel.MatrixGame):
        return np.array_equal(ours.row_utilities(), theirs.row_utilities()) and np.array_equal(
            ours.col_utilities(), theirs.col_utilities()
        )
    if isinstance(ours, pyspiel.TensorGame):
        return isinstance(theirs, pyspiel.TensorGame) and all(
            np.array_equal(ours.player_utilities(player), theirs.player_utilities(player))
            for player in range(ours.num_players())
        )
    # Our sets go by their numbers, which OpenSpiel's strings hold, so theirs can only be finer.
    sets: dict[str, tuple[str, list[int]]] = {}
    waiting = [(ours.new_initial_state(), theirs.new_initial_state())]
    while waiting:
        state, other = waiting.pop()
        player, actions = state.current_player(), other.legal_actions()
        if player != other.current_player() or len(state.legal_actions()) != len(set(actions)):
            return False
        if state.is_terminal():
            is_alike = state.returns() == other.returns()
        elif state.is_chance_node():
            is_alike = _chances(state) == _chances(other)
        else:
            seen = other.information_state_string(player), actions
            is_alike = sets.setdefault(state.information_state_string(player), seen) == seen
        if not is_alike:
            return False
        waiting += zip(
            map(state.child, state.legal_actions()), map(other.child, actions), strict=True
        )
    return True


def _chances(state: pyspiel.State) -> list[float]:
    return [chance for _, chance in state.chance_outcomes()]
