"""A policy's realisation plans in a file, which is all that a match needs of it.

So a policy is asked once, in a process where its modules cannot clash with another's.
"""

import hashlib
import math
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.evaluation.conversions import converted
from openspiel_hsvi.experiments.tasks import Task
from openspiel_hsvi.formats.writing import cannot_write
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.sequence_form.best_response import payoffs_against

OTHER_FORM = (
    "it was measured in another form of the game, whose code may have changed. "
    "Start Python again if it is an object, or else delete its run's file."
)

# The file has a `Stamp`, and then each player's plan.
_DIGEST_BYTES, _HEAD_BYTES, _TYPE = 32, 40, np.dtype("<f8")
_ROUNDING = 1e-9  # by which two processes may differ on a probe, relative to its size


class Stamp(NamedTuple):
    """What tells a sequence form from others."""

    digest: bytes  # of the treeplexes
    probe: float  # a sum of the payoffs with fixed random weights


def sequences_of(task: Task) -> Sequences:
    """The one form in which all plans of a game are written. No policy has a say in it.

    Whether an endgame needs `literal` depends on the policy, so that is checked for each.
    """
    spec = replace(task.spec, literal=True)
    return converted(spec, pyspiel.UniformPolicy(), task.memory_limit)


def larger_player(game: Sequences) -> int:
    """The one with more sequences. Only one of its vectors is held at a time."""
    first, second = game.form.treeplexes
    return int(second.num_sequences > first.num_sequences)


def stamp_of(game: Sequences) -> Stamp:
    digest, form, large = hashlib.sha256(), game.form, larger_player(game)
    for treeplex in form.treeplexes:
        for array in (treeplex.parents, treeplex.starts):
            digest.update(np.ascontiguousarray(array).data)
    rng = np.random.default_rng(0)
    payoffs = payoffs_against(form, 1 - large, rng.random(form.treeplexes[large].num_sequences))
    # No terms cancel, and yet their signs count.
    sizes = np.maximum(payoffs, -2 * payoffs, out=payoffs)
    return Stamp(digest.digest(), float(sizes @ rng.random(len(sizes))))


class Writer:
    """Writes a file of plans. A write that fails raises nothing, so that measuring can go on."""

    def __init__(self, path: str, game: Sequences) -> None:
        self._path, self._game = path, game
        self.failure = ""

    def write_plan(self, player: int, plan: Floats) -> None:
        self._write(_offset(self._game, player), np.ascontiguousarray(plan, _TYPE).data)

    def write_stamp(self) -> None:
        digest, probe = stamp_of(self._game)
        self._write(0, digest + np.array(probe, _TYPE).tobytes())

    def _write(self, offset: int, data: bytes | memoryview) -> None:
        try:
            with open(self._path, "r+b" if os.path.exists(self._path) else "wb") as file:
                file.seek(offset)
                file.write(data)
        except OSError as error:
            self.failure = cannot_write(self._path, error)


def has_stamp(path: str, game: Sequences, stamp: Stamp) -> bool:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head[:_DIGEST_BYTES] != stamp.digest or os.path.getsize(path) != _offset(game, 2):
        return False
    probe = np.frombuffer(head[_DIGEST_BYTES:], _TYPE)[0]
    return math.isclose(probe, stamp.probe, rel_tol=_ROUNDING)


def stored_plan(path: str, game: Sequences, player: int) -> Floats:
    count = game.form.treeplexes[player].num_sequences
    return np.fromfile(path, _TYPE, count, offset=_offset(game, player))


def _offset(game: Sequences, player: int) -> int:
    before = sum(int(own.num_sequences) for own in game.form.treeplexes[:player])
    return _HEAD_BYTES + _TYPE.itemsize * before
