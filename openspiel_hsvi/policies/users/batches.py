"""Asking a `TensorPolicy` in batches, and checking that each answer depends on its row alone."""

from collections.abc import Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.tensors import TensorKind, tensor_of, tensor_size
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.asking import RANDOM_ANSWERS, Asker, spelled_row
from openspiel_hsvi.policies.users.tensor import (
    Answer,
    Batch,
    Place,
    TensorPolicy,
    answer_to,
    extend_plan,
)
from openspiel_hsvi.policies.users.twins import evenly, twins_of
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError, shortened

# A batch's tensors and answers stay in the cache, but are enough to outweigh the cost of a call.
_BATCH_BYTES, _LEAST_BATCH, _MOST_BATCH = 4_000_000, 64, 16_384
# Some rows of a batch are asked again: one in so many, within these limits. They are added to the
# next batch, which saves a call.
_SHARE_AGAIN, _LEAST_AGAIN, _MOST_AGAIN = 20, 6, 32
# That is done with each of the first batches, and then with one in so many.
_SPACING = 16
# Rounding changes with a batch's size. In half precision it moves a few rows by as much as the
# first figure, but nothing that is not random moves many rows by the second.
_HALF_ROUNDING, _ROUNDING, _MANY = 0.02, 1e-4, 0.25
_STATES_FOR_TWINS = 64  # of each level
_LISTED_TWINS = 4000

# By the game's class, since a Python game is converted anew at each call.
_leaks: WeakKeyDictionary[type, dict[tuple[object, ...], bool]] = WeakKeyDictionary()


class _Sample(NamedTuple):
    """Rows that are to be asked again, maybe in a later part."""

    part: Sequences
    states: Ints
    rows: list[Any]  # the tensors, the legal actions, and the memory or None
    answer: Answer


class Batches:
    """Reads one player's plans from a `TensorPolicy`, and asks some rows again as a check."""

    def __init__(
        self, game: Sequences, policy: TensorPolicy, player: int, name: str, memory_bytes: int
    ) -> None:
        """`name` is the game's identity, and `memory_bytes` the size of one row of memory."""
        self._game, self._policy, self._player, self._name = game, policy, player, name
        row_bytes = 4 * tensor_size(policy.game, policy.tensors) + memory_bytes
        row_bytes += 5 * policy.game.num_distinct_actions()
        self.size = min(max(_BATCH_BYTES // row_bytes, _LEAST_BATCH), _MOST_BATCH - _MOST_AGAIN)
        self._pending: _Sample | None = None
        self._count = 0
        self._asker: Asker | None = None  # once the tensors have been seen to leak
        self.enter(game)

    def enter(self, part: Sequences) -> None:
        """Goes on to a part of the game, whose numbers the states then have."""
        self._part, self._first = part, self._count
        self._samples: list[Ints] = []  # of some of its batches
        self._next: Future[Batch] | None = None

    @property
    def is_asked(self) -> bool:
        """Whether the policy has been asked in this part."""
        return self._count > self._first

    def extend(
        self, states: Ints, plan: Floats, following: Ints, memory: NDArray | None = None
    ) -> NDArray | None:
        """Fills in the sequences of these states. Any `following` ones come in the next call.

        A recurrent policy gets the states' `memory`, and its next memory is returned.
        """
        part, player, policy, again = self._part, self._player, self._policy, self._pending
        batch, self._next = self._next.result() if self._next else self._batch(part, states), None
        if len(following) and part.has_compiled_tensors(player, policy.game, policy.tensors):
            self._next = threads.ahead(partial(self._batch, part, following))
        rows: list[Any] = [batch.tensors, batch.legal, memory]
        kept = None
        count = min(max(len(states) // _SHARE_AGAIN, _LEAST_AGAIN), _MOST_AGAIN)
        some = np.arange(0, len(states), -(-len(states) // count))
        if _is_sampled(self._count - self._first):
            self._samples.append(states[some])
        if _is_sampled(self._count):  # The function may change its arguments.
            kept = _taken(rows, some)
        if again is not None:
            pairs = zip(rows, again.rows, strict=True)
            rows = [None if pair[0] is None else np.concatenate(pair) for pair in pairs]
        answer = answer_to(policy, player, rows, self._places(part, states))
        extend_plan(batch, answer.chances, plan, partial(part.place, player))
        if again is not None:
            self._compare(again, Answer(*_taken(answer, slice(len(states), None))))
        self._pending, self._count = None, self._count + 1
        if kept is not None:
            self._pending = _Sample(part, states[some], kept, Answer(*_taken(answer, some)))
        return None if answer.memory is None else answer.memory[: len(states)]

    def require_consistent(self, effort: float, position: int) -> None:
        """Asks twins in this part, if the tensors tell them apart. `position` names the part."""
        part, player, form = self._part, self._player, self._policy.game
        if self._asker is None:
            known = _leaks.setdefault(type(form), {})
            kind, short_name = self._policy.tensors, form.get_type().short_name
            key = self._name, short_name, kind, player, position, part.size(player)
            if key not in known:
                known[key] = _has_leaking_tensors(part, player, form, kind, effort)
            if not known[key]:
                return
            self._asker = Asker(self._game, self._policy, player)
        self._asker.enter(part)
        for states in self._samples:
            self._asker.chances(states)
        self._asker.require_consistent(effort)

    def finish(self) -> None:
        """Makes the check that could not be added to a batch."""
        if self._count == 1 and self._pending is not None:
            # The same batch would have the same statistics, so some rows come several times.
            part, states, rows, answer = self._pending
            some = np.arange(len(states)).repeat(1 + np.arange(len(states)) % 3)
            again = _Sample(part, states[some], _taken(rows, some), Answer(*_taken(answer, some)))
            place = self._places(part, again.states)
            self._compare(again, answer_to(self._policy, self._player, again.rows, place))
        if self._asker is not None:
            self._asker.finish()

    def _batch(self, part: Sequences, states: Ints) -> Batch:
        player, form = self._player, self._policy.game
        treeplex = part.form.treeplexes[player]
        tensors = part.tensors(player, states, form, self._policy.tensors)
        menus = part.menus(player, states)
        return Batch.of(form, states, (treeplex.parents, treeplex.starts), tensors, menus)

    def _places(self, part: Sequences, states: Ints) -> Place:
        """Names the rows of a batch, after which may come those that are asked again."""
        again = self._pending

        def place(row: int) -> str:
            if again is not None and row >= len(states):
                return again.part.place(self._player, int(again.states[row - len(states)]))
            return part.place(self._player, int(states[row]))

        return place

    def _compare(self, sample: _Sample, again: Answer) -> None:
        part, (chances, memory) = sample.part, sample.answer
        place = self._places(part, sample.states)
        if (row := _moved_row(np.abs(again.chances - chances))) is not None:
            (legal,) = part.legal(self._player, sample.states[row : row + 1])
            first, second = (spelled_row(legal, rows[row, legal]) for rows in (chances, again[0]))
            raise InputError(
                f"the policy's function gives two answers for {place(row)}: "
                f"{first} and, in another batch, {second}. {RANDOM_ANSWERS}"
            )
        if memory is None or again.memory is None:
            return
        before, after = (
            np.nan_to_num(rows).astype(np.float64).reshape(len(rows), -1)
            for rows in (memory, again.memory)
        )
        scales = np.abs(before).max(axis=1, keepdims=True, initial=1)
        if (row := _moved_row(np.abs(after - before) / scales)) is not None:
            raise InputError(
                f"the policy's step gives two memories for {place(row)}, in two batches. They "
                f"differ by {np.abs(after - before)[row].max():.3g}. {RANDOM_ANSWERS}"
            )


def _taken(arrays: Iterable[NDArray | None], rows: Ints | slice) -> list[Any]:
    return [None if array is None else array[rows] for array in arrays]


def _moved_row(changes: NDArray) -> int | None:
    """The row that has changed most, unless rounding explains the changes."""
    if changes.max(initial=0) <= _ROUNDING:
        return None
    changes = changes.max(axis=1)
    if changes.max() <= _HALF_ROUNDING and (changes > _ROUNDING).mean() <= _MANY:
        return None
    return int(changes.argmax())


def _is_sampled(batch: int) -> bool:
    return batch < _SPACING or batch % _SPACING == 0


def _has_leaking_tensors(
    game: Sequences, player: int, form: pyspiel.Game, kind: TensorKind, effort: float
) -> bool:
    """Whether some histories of one information state have different tensors.

    An observation is then refused, since it is no function of what the player knows.
    """
    levels = evenly(game.levels(player), _STATES_FOR_TWINS)
    states = [int(k) for level in levels for k in evenly(level, _STATES_FOR_TWINS)]
    twins = twins_of(game, player, states, form, effort)
    if kind == "observation":  # It may differ only between histories that are far apart.
        twins = twins + game.listed_twins(player, form, _LISTED_TWINS)
    twins = sorted(twins, key=lambda twin: twin[0])
    numbers = np.array([number for number, _ in twins], np.int64)
    others = np.array([tensor_of(twin, player, kind) for _, twin in twins], np.float32)
    if not twins or np.array_equal(ours := game.tensors(player, numbers, form, kind), others):
        return False
    if kind == "observation":
        row, column = np.argwhere(ours != others)[0].tolist()
        number, twin = twins[row]
        histories = game.example(player, number, form).history(), twin.history()
        first, second = (shortened(" ".join(map(str, moves))) for moves in histories)
        raise InputError(
            f"the observation tensor shows more than {game.place(player, number)}: its entry "
            f"{column} is {ours[row, column]:g} after the history {first}, and "
            f"{others[row, column]:g} after {second}, which the player cannot tell apart. Use "
            "information-state tensors if the game has them, or a policy that reads the strings."
        )
    return True
