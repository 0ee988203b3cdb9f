"""The head-to-head values of a game: each policy's exact return against each other one.

With the payoff operator A, the value of plan x in seat 0 against plan y in seat 1 is x'Ay. So n
entrants cost n products and n^2 dot products, and nothing for each history.

A match reads the entrants' realisation plans from files. So each policy is asked only once, in a
process where its modules cannot clash with another's.
"""

import dataclasses
import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.loading.sources import file_digest
from openspiel_hsvi.evaluation.conversions import converted, require_whole
from openspiel_hsvi.evaluation.records import MEASURED, RunRecord
from openspiel_hsvi.evaluation.saved import saved_policy
from openspiel_hsvi.experiments.folder import Folder
from openspiel_hsvi.experiments.game_identity import identity_of
from openspiel_hsvi.experiments.tasks import MatchTask, PolicyTask, Send, Task, refusal
from openspiel_hsvi.formats.writing import cannot_write
from openspiel_hsvi.policies.forms.matrices import GeneralSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import read_plan
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, TooLarge, refusing_exhaustion
from openspiel_hsvi.sequence_form.best_response import payoffs_against
from openspiel_hsvi.sequence_form.form import STREAMED

Matches = dict[tuple[str, int | None], MatchTask]  # by game and horizon

_GENERAL = "only a zero-sum game of two players has bounds and head-to-head values."
_OTHER_FORM = (
    "it was measured in another form of the game, whose code may have changed. "
    "Start Python again if it is an object, or else delete its run's file."
)

# A file of plans has a `_FormStamp`, and then each player's plan.
_DIGEST_BYTES, _HEAD_BYTES, _TYPE = 32, 40, np.dtype("<f8")
_ROUNDING = 1e-9  # by which two processes may differ on a probe, relative to its size

# What replaces the figures of a policy that was measured in a stale form of the game.
_MEASURES = "lower_bound", "upper_bound", "gap", "exploitability"
_VOID = {"status": "refused", "cause": _OTHER_FORM} | dict.fromkeys(_MEASURES)


class _FormStamp(NamedTuple):
    """A fingerprint of a sequence form, which shows whether stored plans are of that form."""

    digest: bytes  # of the treeplexes
    probe: float  # a sum of the payoffs with fixed random weights


class PlanWriter:
    """Writes a file of plans. A write that fails raises nothing, so that measuring can go on."""

    def __init__(self, path: str, game: Sequences) -> None:
        self._path, self._game = path, game
        self.failure = ""

    def write_plan(self, player: int, plan: Floats) -> None:
        self._write(_offset(self._game, player), np.ascontiguousarray(plan, _TYPE).data)

    def write_stamp(self) -> None:
        digest, probe = _stamp_of(self._game)
        self._write(0, digest + np.array(probe, _TYPE).tobytes())

    def _write(self, offset: int, data: bytes | memoryview) -> None:
        try:
            with open(self._path, "r+b" if os.path.exists(self._path) else "wb") as file:
                file.seek(offset)
                file.write(data)
        except OSError as error:
            self.failure = cannot_write(self._path, error)


def matches_of(records: Mapping[Task, RunRecord], folder: Folder) -> Matches:
    """The match of each game and horizon. Its name changes with any entrant's file."""
    matches: Matches = {}
    for task in records:
        if digest := folder.kept(task).get("sha256"):
            empty = MatchTask.of(task, method="head-to-head", digests={}, paths={})
            match, name = matches.setdefault(task.case, empty), task.method_name
            match.digests[name], match.paths[name] = digest, folder.kept_file(task)
    return matches


def with_values(
    records: Mapping[Task, RunRecord],
    matches: Matches,
    played: Mapping[Task, RunRecord],
    folder: Folder,
) -> Iterator[RunRecord]:
    """The records with their head-to-head values. `played` has the matches' own records."""
    for task, record in records.items():
        match = matches.get(task.case)
        if task.scratch is None:  # Only the first seed's policy plays.
            yield record
            continue
        if match is None or task.method_name not in match.digests:
            cause = folder.kept(task).get("cause") or record.cause or "its run left no policy"
            yield dataclasses.replace(record, head_to_head_cause=cause)
            continue
        found, order = folder.kept(match), list(match.digests)
        row = found.get("values", {}).get(task.method_name, {})
        cause = found.get("causes", {}).get(task.method_name, played[match].cause)
        values = {name: row[name] for name in order if name in row}
        # This process keeps the modules that a game has imported, even after an edit.
        is_stale = cause == _OTHER_FORM and isinstance(task, PolicyTask) and task.is_object
        void: dict[str, Any] = _VOID if is_stale else {}
        yield dataclasses.replace(record, head_to_head=values, head_to_head_cause=cause, **void)


def run_match(task: MatchTask, send: Send) -> None:
    """Works out a game's values from the entrants' files. Each `pause` restarts the time limit."""
    send("pause", True)
    files, causes = {}, {}
    try:
        game = sequences_of(task)
        if cause := why_no_match(task, game):
            raise TooLarge(cause)
    except InputError as error:
        send("result", refusal(error))
        return
    stamp = _stamp_of(game)
    for number, (name, path) in enumerate(task.paths.items()):
        send("pause", True)
        if file_digest(path) != task.digests[name]:
            cause = f"{path} has changed since the experiment began. Give the same command again."
            send("result", {"status": "crashed", "cause": cause})
            return
        if not path.endswith(PolicyTask.SUFFIX):
            writer = PlanWriter(draft := f"{task.draft}.{number}", game)
            try:
                _write_solvers_plans(task, game, path, writer)
                files[name] = draft
            except InputError as error:
                causes[name] = str(error)
            if writer.failure:
                send("result", {"status": "crashed", "cause": writer.failure})
                return
        elif _has_stamp(path, game, stamp):
            files[name] = path
        else:
            causes[name] = _OTHER_FORM
    values = _values(game, files, send)
    for draft in set(files.values()) - set(task.paths.values()):
        os.remove(draft)
    send("result", {"status": MEASURED, "kept": {"values": values, "causes": causes}})
    send("identity", identity_of(cast(GameProblem, game.problem), task))


def _write_solvers_plans(task: MatchTask, game: Sequences, source: str, writer: PlanWriter) -> None:
    with refusing_exhaustion():
        policy = saved_policy(Path(source), cast(GameLike, task.spec.game))
        for player in (0, 1):
            writer.write_plan(player, read_plan(game, policy, player))


def _values(game: Sequences, files: dict[str, str], send: Send) -> dict[str, dict[str, float]]:
    form, large = game.form, _larger_player(game)
    values: dict[str, dict[str, float]] = {name: {} for name in files}
    for name, file in files.items():
        send("pause", True)
        payoffs = payoffs_against(form, 1 - large, _stored_plan(file, game, large))
        for other, others_file in files.items():
            earned = float(_stored_plan(others_file, game, 1 - large) @ payoffs)
            if large:
                values[other][name] = earned + 0.0
            else:
                values[name][other] = 0.0 - earned
    return values


def sequences_of(task: Task, game: object = None) -> Sequences:
    """The sequence form in which all plans of the task's game are written, whatever the policy.

    Whether an endgame needs `literal` depends on the policy, so that is checked for each. The
    calling process passes the `game` if it is an object.
    """
    spec = replace(task.spec if game is None else task.spec_of(game), literal=True)
    return converted(spec, pyspiel.UniformPolicy(), task.memory_limit, STREAMED)


def why_no_match(task: Task, game: Sequences) -> str:
    """Why the game can have no match, which needs two whole plans. Empty if it can."""
    if isinstance(game, GeneralSequences):
        return _GENERAL
    try:
        require_whole(game, task.memory_limit)
    except TooLarge as error:
        return f"head-to-head values need whole plans, and for those {error}"
    return ""


def _larger_player(game: Sequences) -> int:
    """The player with more sequences. Only one of that player's vectors is held at a time."""
    first, second = game.form.treeplexes
    return int(second.num_sequences > first.num_sequences)


def _stamp_of(game: Sequences) -> _FormStamp:
    digest, form, large = hashlib.sha256(), game.form, _larger_player(game)
    for treeplex in form.treeplexes:
        for array in (treeplex.parents, treeplex.starts):
            digest.update(np.ascontiguousarray(array).data)
    rng = np.random.default_rng(0)
    payoffs = payoffs_against(form, 1 - large, rng.random(form.treeplexes[large].num_sequences))
    # Make each term positive, so that none cancel, and double the negative ones, so signs count.
    sizes = np.maximum(payoffs, -2 * payoffs, out=payoffs)
    return _FormStamp(digest.digest(), float(sizes @ rng.random(len(sizes))))


def _has_stamp(path: str, game: Sequences, stamp: _FormStamp) -> bool:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head[:_DIGEST_BYTES] != stamp.digest or os.path.getsize(path) != _offset(game, 2):
        return False
    probe = np.frombuffer(head[_DIGEST_BYTES:], _TYPE)[0]
    return math.isclose(probe, stamp.probe, rel_tol=_ROUNDING)


def _stored_plan(path: str, game: Sequences, player: int) -> Floats:
    count = game.form.treeplexes[player].num_sequences
    return np.fromfile(path, _TYPE, count, offset=_offset(game, player))


def _offset(game: Sequences, player: int) -> int:
    before = sum(int(treeplex.num_sequences) for treeplex in game.form.treeplexes[:player])
    return _HEAD_BYTES + _TYPE.itemsize * before
