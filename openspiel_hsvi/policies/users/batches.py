"""Asking a `TensorPolicy` in batches, and checking that each answer depends on its row alone."""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.tensors import tensor_of, tensor_size
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.asking import RANDOM_ANSWERS, Asker, spelled_row
from openspiel_hsvi.policies.users.tensor import TensorPolicy, extend_plan
from openspiel_hsvi.policies.users.twins import evenly, twins_of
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
_leaks: WeakKeyDictionary[type, dict[tuple[str, str, int], bool]] = WeakKeyDictionary()


class Batches:
    """Reads one player's plan from a `TensorPolicy`, and asks some rows again as a check."""

    def __init__(self, game: Sequences, policy: TensorPolicy, player: int) -> None:
        self._game, self._policy, self._player = game, policy, player
        treeplex, form = game.form.treeplexes[player], policy.game
        self._tree, self._place = (treeplex.parents, treeplex.starts), partial(game.place, player)
        row_bytes = 4 * tensor_size(form) + 5 * form.num_distinct_actions()
        self.size = min(max(_BATCH_BYTES // row_bytes, _LEAST_BATCH), _MOST_BATCH - _MOST_AGAIN)
        self._samples: list[Ints] = []  # of some of the batches
        self._pending: NDArray | None = None  # the answers at the last sample, until it is compared
        self._count = 0

    def extend(self, states: Ints, plan: Floats) -> None:
        """Fills in the sequences of these states, whose parents have theirs."""
        again = self._samples[-1] if self._pending is not None else states[:0]
        asked, is_new = states, np.ones(len(states) + len(again), bool)
        if len(again):
            asked = np.concatenate([again, states])
            asked.sort(kind="stable")
            is_new[asked.searchsorted(again)] = False
        answer = self._ask(asked, plan, is_new)
        if len(again):
            self._compare(answer[~is_new])
        if self._count < _SPACING or self._count % _SPACING == 0:
            count = min(max(len(states) // _SHARE_AGAIN, _LEAST_AGAIN), _MOST_AGAIN)
            self._samples.append(evenly(states, count).copy())
            self._pending = answer[asked.searchsorted(self._samples[-1])]
        self._count += 1

    def require_consistent(self, plan: Floats, name: str) -> None:
        """Makes the checks that could not be added to a batch. `name` is the game's identity."""
        if self._count == 1 and self._pending is not None:
            # The same batch would have the same statistics, so some rows come several times.
            counts = 1 + np.arange(len(self._pending)) % 3
            self._samples[-1] = again = self._samples[-1].repeat(counts)
            self._pending = self._pending.repeat(counts, axis=0)
            self._compare(self._ask(again, plan, np.zeros(len(again), bool)))
        if self._samples and _has_leaking_tensors(
            self._game, self._player, self._policy.game, name
        ):
            asker = Asker(self._game, self._policy, self._player)
            for states in self._samples:
                asker.chances(states)
            asker.require_consistent()

    def _ask(self, states: Ints, plan: Floats, is_new: Mask) -> NDArray:
        game, policy, player = self._game, self._policy, self._player
        tensors, menus = game.tensors(player, states, policy.game), game.menus(player, states)
        return extend_plan(
            policy, player, tensors, menus, states, self._tree, plan, self._place, is_new
        )

    def _compare(self, again: NDArray) -> None:
        before, self._pending = self._pending, None
        assert before is not None
        if (changes := np.abs(again - before)).max() <= _ROUNDING:
            return
        changes = changes.max(axis=1)
        if changes.max() <= _HALF_ROUNDING and (changes > _ROUNDING).mean() <= _MANY:
            return
        row = int(changes.argmax())
        (legal,) = self._game.legal(self._player, state := self._samples[-1][row : row + 1])
        first, second = (spelled_row(legal, answer[row, legal]) for answer in (before, again))
        raise InputError(
            f"the policy's function gives two answers for {self._place(int(state[0]))}: {first} "
            f"and, in another batch, {second}. {RANDOM_ANSWERS}"
        )


def _has_leaking_tensors(game: Sequences, player: int, form: pyspiel.Game, name: str) -> bool:
    """Whether some histories of one information state have different tensors."""
    known, key = _leaks.setdefault(type(form), {}), (name, form.get_type().short_name, player)
    if key not in known:
        levels = evenly(game.levels(player), _STATES_FOR_TWINS)
        states = [int(k) for level in levels for k in evenly(level, _STATES_FOR_TWINS)]
        twins = sorted(twins_of(game, player, states, form), key=lambda twin: twin[0])
        numbers = np.array([number for number, _ in twins], np.int64)
        others = np.array([tensor_of(twin, player) for _, twin in twins], np.float32)
        known[key] = bool(twins) and not np.array_equal(game.tensors(player, numbers, form), others)
    return known[key]
