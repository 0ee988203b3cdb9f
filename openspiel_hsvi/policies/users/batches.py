"""Asking a `TensorPolicy` in batches, and checking that each answer depends on its row alone."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.tensors import Tensors, tensor_of, tensor_size
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.asking import RANDOM_ANSWERS, Asker, spelled_row
from openspiel_hsvi.policies.users.tensor import Batch, TensorPolicy, answer_to, extend_plan
from openspiel_hsvi.policies.users.twins import evenly, twins_of
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.errors import InputError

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

# By the game's class, since a Python game is converted anew at each call.
_leaks: WeakKeyDictionary[type, dict[tuple[object, ...], bool]] = WeakKeyDictionary()


class _Sample(NamedTuple):
    """Rows that are to be asked again, maybe in a later part."""

    part: Sequences
    states: Ints
    tensors: Tensors
    legal: Mask
    answer: NDArray


class Batches:
    """Reads one player's plans from a `TensorPolicy`, and asks some rows again as a check."""

    def __init__(self, game: Sequences, policy: TensorPolicy, player: int, name: str) -> None:
        """`name` is the game's identity."""
        self._game, self._policy, self._player, self._name = game, policy, player, name
        row_bytes = 4 * tensor_size(policy.game) + 5 * policy.game.num_distinct_actions()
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

    def extend(self, states: Ints, plan: Floats, following: Ints) -> None:
        """Fills in the sequences of these states. Any `following` ones come in the next call."""
        part, player, again = self._part, self._player, self._pending
        batch, self._next = self._next.result() if self._next else self._batch(part, states), None
        if len(following) and part.has_compiled_tensors(player, self._policy.game):
            self._next = threads.ahead(partial(self._batch, part, following))
        tensors, legal, kept = batch.tensors, batch.legal, None
        count = min(max(len(states) // _SHARE_AGAIN, _LEAST_AGAIN), _MOST_AGAIN)
        if _is_sampled(self._count - self._first):
            self._samples.append(evenly(states, count).copy())
        if _is_sampled(self._count):  # The function may change its arguments.
            kept = [evenly(rows, count).copy() for rows in (states, tensors, legal)]
        if again is not None:
            tensors = np.concatenate([tensors, again.tensors])
            legal = np.concatenate([legal, again.legal])
        answer = answer_to(self._policy, player, tensors, legal, self._opening(part, states))
        extend_plan(batch, answer, plan, partial(part.place, player))
        if again is not None:
            self._compare(again, answer[len(states) :])
        self._pending, self._count = None, self._count + 1
        if kept is not None:
            rows = evenly(answer[: len(states)], count).copy()
            self._pending = _Sample(part, kept[0], kept[1], kept[2], rows)

    def require_consistent(self, effort: float, position: int) -> None:
        """Asks twins in this part, if the tensors tell them apart. `position` names the part."""
        part, player, form = self._part, self._player, self._policy.game
        if not self._samples:
            return
        if self._asker is None:
            known = _leaks.setdefault(type(form), {})
            key = self._name, form.get_type().short_name, player, position, part.size(player)
            if key not in known:
                known[key] = _has_leaking_tensors(part, player, form, effort)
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
            part, states, tensors, legal, answer = self._pending
            rows = np.arange(len(states)).repeat(1 + np.arange(len(states)) % 3)
            again = _Sample(part, states[rows], tensors[rows], legal[rows], answer[rows])
            first = self._opening(part, again.states)
            arguments = self._player, again.tensors, again.legal, first
            self._compare(again, answer_to(self._policy, *arguments))
        if self._asker is not None:
            self._asker.finish()

    def _batch(self, part: Sequences, states: Ints) -> Batch:
        player, form = self._player, self._policy.game
        treeplex = part.form.treeplexes[player]
        tensors, menus = part.tensors(player, states, form), part.menus(player, states)
        return Batch.of(form, states, (treeplex.parents, treeplex.starts), tensors, menus)

    def _opening(self, part: Sequences, states: Ints) -> Callable[[], str]:
        return partial(part.place, self._player, int(states[0]))

    def _compare(self, sample: _Sample, again: NDArray) -> None:
        part, before = sample.part, sample.answer
        if (changes := np.abs(again - before)).max() <= _ROUNDING:
            return
        changes = changes.max(axis=1)
        if changes.max() <= _HALF_ROUNDING and (changes > _ROUNDING).mean() <= _MANY:
            return
        row = int(changes.argmax())
        (legal,) = part.legal(self._player, state := sample.states[row : row + 1])
        first, second = (spelled_row(legal, answer[row, legal]) for answer in (before, again))
        raise InputError(
            f"the policy's function gives two answers for {self._opening(part, state)()}: "
            f"{first} and, in another batch, {second}. {RANDOM_ANSWERS}"
        )


def _is_sampled(batch: int) -> bool:
    return batch < _SPACING or batch % _SPACING == 0


def _has_leaking_tensors(game: Sequences, player: int, form: pyspiel.Game, effort: float) -> bool:
    """Whether some histories of one information state have different tensors."""
    levels = evenly(game.levels(player), _STATES_FOR_TWINS)
    states = [int(k) for level in levels for k in evenly(level, _STATES_FOR_TWINS)]
    twins = sorted(twins_of(game, player, states, form, effort), key=lambda twin: twin[0])
    numbers = np.array([number for number, _ in twins], np.int64)
    others = np.array([tensor_of(twin, player) for _, twin in twins], np.float32)
    return bool(twins) and not np.array_equal(game.tensors(player, numbers, form), others)
