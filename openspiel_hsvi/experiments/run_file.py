"""The JSON file of a finished run, and whether that run is still current."""

import dataclasses
import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TypedDict

import msgspec

from openspiel_hsvi.adapters.loading.sources import named_files
from openspiel_hsvi.evaluation.records import RunRecord, record_of
from openspiel_hsvi.experiments import migrations as migrations
from openspiel_hsvi.experiments.tasks import UNKNOWN, PolicyTask, Task
from openspiel_hsvi.formats.text import read_text
from openspiel_hsvi.runtime.errors import InputError

FORMAT = "openspiel-hsvi run"
VERSION = 2
MAX_BYTES = 8 * 2**20

_MAX_NUMBER = 1e150  # The axes of a plot overflow well before a float does.
_MAX_SECONDS = 1e12
_ROUNDING = 1e-9  # by which bounds may cross, relative to their size
_Machine = dict[str, str | float | dict[str, str | float | None] | None]


@dataclass(frozen=True)
class Basis:
    """The inputs of a run, other than the settings that its name is a digest of."""

    identity: str | None  # of a game that is code
    policy_sha256: str | None  # of a saved policy or a table
    literal: bool

    @classmethod
    def of(cls, task: Task, identity: str | None) -> "Basis":
        policy = task.file_sha256 if isinstance(task, PolicyTask) else None
        return cls(identity, policy, task.literal)


class Kept(TypedDict, total=False):
    """The file that a run has kept for the match, or the values that a match has found."""

    sha256: str  # of the saved policy, or of the plans
    cause: str  # why there is none
    values: dict[str, dict[str, float]]
    causes: dict[str, str]


@dataclass(frozen=True)
class StoredRun:
    record: RunRecord
    kept: Kept
    basis: Basis


def text_of(task: Task, stored: StoredRun) -> str:
    head = {"format": FORMAT, "version": VERSION, "task": task.settings}
    return json.dumps(head | dataclasses.asdict(stored)) + "\n"


def read(path: Path, task: Task, home: str) -> StoredRun:
    """Reads and checks a task's file. `home` is the folder from which the task's paths start."""
    if os.path.getsize(path) > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES // 2**20} MiB. "
            "Delete it, and its run is repeated."
        )
    try:
        content = json.loads(read_text(path, MAX_BYTES))
        if (version := msgspec.convert(content["version"], int)) <= VERSION:
            content = migrations.upgraded_run(content, task, home) if version == 1 else content
            checked = msgspec.convert(content, StoredRun)
            # msgspec turns whole numbers into floats, so the record is built from the raw ones.
            stored = dataclasses.replace(checked, record=record_of(content["record"]))
            msgspec.convert(stored.record.machine, _Machine)
            is_of_task = content["task"] == task.settings and _is_of(stored.record, task)
            if not (is_of_task and _can_be_shown(stored)):
                raise ValueError
            return stored
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and its run is repeated.") from None
    raise InputError(
        f"{path} has the format version {version}, which is newer than the {VERSION} that this "
        "openspiel-hsvi reads. Upgrade it."
    )


def is_current(stored: StoredRun, task: Task, identity_of: Callable[[Task], str | None]) -> bool:
    """Whether a stored run is what the task would give now. `identity_of` may run the game."""
    record, basis = stored.record, stored.basis
    if record.status == "crashed" or _bounds_cross(record):  # The cause may have passed.
        return False
    if task.is_code or (isinstance(task, PolicyTask) and basis.policy_sha256 != task.file_sha256):
        return False
    if isinstance(task, PolicyTask) and " can be solved." in record.cause:
        return False  # Earlier versions measured no policy in a general game.
    if record.status == "refused":  # Code may be refused for want of a package.
        return basis.identity is None and (basis.literal or not task.literal)
    if task.game_sha256 is None and named_files(task.game):
        return False  # A worker took a file of its own, which the client lacks.
    if basis.identity is None:
        return True
    return basis.identity != UNKNOWN and basis.identity == identity_of(task)


def _is_of(record: RunRecord, task: Task) -> bool:
    # `exploitability` is a switch in the task, and a figure in the record.
    shared = (vars(record).keys() & task.settings.keys()) - {"exploitability"}
    is_same = all(repr(getattr(record, name)) == repr(task.settings[name]) for name in shared)
    return is_same and record.run == task.name


def _can_be_shown(stored: StoredRun) -> bool:
    """Whether the tables and the plots can take the run's figures."""
    record, values = stored.record, stored.kept.get("values", {})
    if record.status == "converged" and None in (
        record.seconds,
        record.lower_bound,
        record.upper_bound,
    ):
        return False
    if any(row.keys() != values.keys() for row in values.values()):
        return False
    times = [record.seconds or 0, *(point.seconds for point in record.trace)]
    figures = [*vars(record).values(), *chain(*record.trace)]
    sizes = [abs(x) for x in figures if isinstance(x, int | float) and abs(x) != math.inf]
    sizes += [abs(value) for row in values.values() for value in row.values()]
    return all(0 <= time <= _MAX_SECONDS for time in times) and all(x <= _MAX_NUMBER for x in sizes)


def _bounds_cross(record: RunRecord) -> bool:
    lower, upper = record.lower_bound, record.upper_bound
    if lower is None or upper is None:
        return False
    return lower - upper > _ROUNDING * max(1, min(abs(lower), abs(upper)))
