"""A policy's realisation plans in a file, which is all that a match needs of it.

So a policy is asked once, in a process where its modules cannot clash with another's.
"""

import hashlib
import math
import os
from typing import IO, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.policies.reading import PolicyLike, read_plan
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.evaluation.conversions import converted
from openspiel_hsvi.evaluation.experiments.tasks import Task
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
    """The one form in which all plans of a game are written. No policy has a say in it."""
    arguments = task.arguments
    options = {name: arguments[name] for name in ("horizon", "discount", "restore_recall")}
    return converted(
        arguments["game"], pyspiel.UniformPolicy(), memory_limit=task.memory_limit, **options
    )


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


def write_plan(file: IO[bytes], game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """Reads the policy's plan, and returns it too."""
    plan = read_plan(game, policy, player)
    file.seek(_offset(game, player))
    file.write(np.ascontiguousarray(plan, _TYPE).data)
    return plan


def write_stamp(file: IO[bytes], game: Sequences) -> None:
    digest, probe = stamp_of(game)
    file.seek(0)
    file.write(digest + np.array(probe, _TYPE).tobytes())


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
