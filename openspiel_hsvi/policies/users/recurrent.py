"""A policy that is a function of OpenSpiel's tensors and of its own memory."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import ArrayLike, NDArray

from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors
from openspiel_hsvi.policies.users.mixture import decisions
from openspiel_hsvi.policies.users.tensor import Answer, Place, TensorPolicy, array_of, chances_in
from openspiel_hsvi.runtime.arrays import Mask
from openspiel_hsvi.runtime.errors import InputError

Step: TypeAlias = Callable[[int, Tensors, Mask, NDArray], tuple[Any, Any]]


class RecurrentPolicy(TensorPolicy):
    """An OpenSpiel policy from one step of a recurrent network, which it takes at each decision.

    Each player has a memory of its own. A step gets the memory that the player's previous decision
    returned, whichever action followed. `evaluate` takes the steps in batches, and holds the memory
    of only a few batches. Asked at one state, the policy replays the player's earlier decisions.

    Args:
        game: A `pyspiel.Game`, a game string or the path of a game file.
        step: `step(player, tensors, legal, memory)`, which returns `(probabilities, memory)` as
            NumPy, PyTorch or JAX arrays. `memory` has the shape (n, *start.shape), and the others
            are as in `TensorPolicy`.
        start: The memory before a player's first decision: one row, of any shape.
        tensors: "information_state" or "observation". By default the first that the game has.

    Attributes:
        game: The game, as a `pyspiel.Game`.
        function: The function `step`.
        start: The first memory, as a NumPy array.
        tensors: The kind of tensors.

    Raises:
        InputError: The game lacks those tensors, `step` is not callable, or `start` is no array of
            numbers.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> def step(player, tensors, legal, memory):  # It grows bolder with each decision.
        ...     odds = legal * (1 + memory * [0, 1])
        ...     return odds / odds.sum(axis=1, keepdims=True), memory + 1
        >>> policy = hsvi.RecurrentPolicy("kuhn_poker", step, [0.0], tensors="observation")
        >>> round(hsvi.evaluate("kuhn_poker", policy).value, 4)
        0.1667
    """

    _ARGUMENTS = "player, tensors, legal, memory"

    def __init__(
        self, game: GameLike, step: Step, start: ArrayLike, tensors: TensorKind | None = None
    ) -> None:
        super().__init__(game, step, tensors)  # type: ignore[arg-type]
        self.start = first_memory(start)[0]

    def _memory_at(self, state: pyspiel.State, player: int) -> NDArray | None:
        memory: NDArray | None = first_memory(self.start)
        for earlier, _ in decisions(state, player):
            memory = self._ask_at(earlier, player, memory)[1]
        return memory

    def _answer(
        self, player: int, tensors: Tensors, legal: Mask, memory: NDArray | None, place: Place
    ) -> Answer:
        assert memory is not None
        shapes = legal.shape, memory.shape
        result = self.function(player, tensors, legal, memory)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(
                f"the policy's step returns no pair for a batch that starts with {place(0)}. "
                "Return (probabilities, memory)."
            )
        chances, later = chances_in(result[0], shapes[0], place), array_of(result[1])
        if later is None or later.shape != shapes[1]:
            given = (
                "that is no array of numbers" if later is None else f"of the shape {later.shape}"
            )
            raise InputError(
                f"the policy's step returns memory {given} for a batch that starts with "
                f"{place(0)}. Return the shape that it got, {shapes[1]}: a row like `start` for "
                "each state."
            )
        if np.isnan(later.max(initial=0)):
            row = int(np.isnan(later).reshape(len(later), -1).any(axis=1).argmax())
            raise InputError(
                f"the policy's step returns memory with NaN for {place(row)}. Return numbers."
            )
        return Answer(chances, later)


def first_memory(start: Any) -> NDArray:
    """A new batch of one row."""
    if (row := array_of(start)) is None or np.isnan(row).any():
        raise InputError(
            f"the memory cannot start as {start!r:.200}. Pass one array of numbers without NaN, "
            "such as np.zeros(64, np.float32)."
        )
    return row[None].copy()
