"""A policy's realisation plans in a file, which is all that a match needs of it.

So a policy is asked once, in a process where its modules cannot clash with another's.
"""

import hashlib
import os
from typing import IO

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.policies.reading import PolicyLike, read_plan
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.evaluation.conversions import converted
from openspiel_hsvi.evaluation.experiments.tasks import Task

# The file has the digest of the treeplexes, the value of self-play, and each player's plan.
_DIGEST_BYTES, _HEAD_BYTES, _TYPE = 32, 40, np.dtype("<f8")


def sequences_of(task: Task) -> Sequences:
    """The one form in which all plans of a game are written. No policy has a say in it."""
    arguments = task.arguments
    options = {name: arguments[name] for name in ("horizon", "discount", "restore_recall")}
    return converted(
        arguments["game"], pyspiel.UniformPolicy(), memory_limit=task.memory_limit, **options
    )


def form_digest(game: Sequences) -> bytes:
    digest = hashlib.sha256()
    for treeplex in game.form.treeplexes:
        for array in (treeplex.parents, treeplex.starts):
            digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def write_plan(file: IO[bytes], game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """Reads the policy's plan, and returns it too."""
    plan = read_plan(game, policy, player)
    file.seek(_offset(game, player))
    file.write(np.ascontiguousarray(plan, _TYPE).data)
    return plan


def write_head(file: IO[bytes], game: Sequences, value: float) -> None:
    file.seek(0)
    file.write(form_digest(game) + np.array(value, _TYPE).tobytes())


def stored_value(path: str, game: Sequences, digest: bytes) -> float | None:
    """The value of self-play, or None if the plans are of another form than that of `digest`."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head[:_DIGEST_BYTES] != digest or os.path.getsize(path) != _offset(game, 2):
        return None
    return float(np.frombuffer(head[_DIGEST_BYTES:], _TYPE)[0])


def stored_plan(path: str, game: Sequences, player: int) -> Floats:
    count = game.form.treeplexes[player].num_sequences
    return np.fromfile(path, _TYPE, count, offset=_offset(game, player))


def _offset(game: Sequences, player: int) -> int:
    before = sum(int(own.num_sequences) for own in game.form.treeplexes[:player])
    return _HEAD_BYTES + _TYPE.itemsize * before
