"""The stored form of a finished run, and whether it still answers its task."""

import dataclasses
import json
import math
import os
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from openspiel_hsvi.adapters.loading.sources import named_files
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments import early_runs
from openspiel_hsvi.evaluation.experiments.records import RunRecord, TracePoint, record_of
from openspiel_hsvi.evaluation.experiments.tasks import UNKNOWN, PolicyTask, Task
from openspiel_hsvi.formats.text import read_text

FORMAT = "openspiel-hsvi run"
VERSION = 1
MAX_BYTES = 8 * 2**20

_MAX_NUMBER = 1e150  # The axes of a plot overflow well before a float does.
_MAX_SECONDS = 1e12
_ROUNDING = 1e-9  # by which bounds may cross, relative to their size
_RECORD_TYPES = typing.get_type_hints(RunRecord) | {"trace": tuple, "machine": dict}
_RECORD_TYPES["head_to_head"] = dict
# The first readers of this version take a `record` with any of these for damaged.
_NOT_IN_RECORD = "ran", "policy", "remark", "head_to_head", "head_to_head_cause"
_POINT_TYPES = tuple(typing.get_type_hints(TracePoint).values())


class Basis(NamedTuple):
    """What a result rests on, beyond the settings in its name."""

    identity: str | None  # of a game that is code
    policy_sha256: str | None  # of a saved policy or a table
    literal: bool

    @classmethod
    def of(cls, task: Task, identity: str | None) -> "Basis":
        policy = task.file_sha256 if isinstance(task, PolicyTask) else None
        return cls(identity, policy, task.literal)


class Stored(NamedTuple):
    record: RunRecord
    # What it left for a match: the `sha256` of its file, or the `cause` why there is none. A match
    # leaves its `values` and `causes`.
    kept: dict[str, Any]
    basis: Basis


def text_of(task: Task, stored: Stored) -> str:
    fields = dataclasses.asdict(stored.record)
    record = {name: own for name, own in fields.items() if name not in _NOT_IN_RECORD}
    content = {"format": FORMAT, "version": VERSION, "task": task.settings}
    content |= {"record": record, "basis": stored.basis._asdict()}
    optional = {"ran": fields["ran"], "remark": fields["remark"], "kept": stored.kept}
    return json.dumps(content | {key: own for key, own in optional.items() if own}) + "\n"


def read(path: Path, task: Task, home: str) -> Stored:
    """What the task's file holds. `home` is the folder from which the task's paths start."""
    if os.path.getsize(path) > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES // 2**20} MiB. "
            "Delete it, and its run is repeated."
        )
    try:
        content = json.loads(read_text(path, MAX_BYTES))
        _require(_has_type(content["version"], int))
        record = _checked_record(content, task) if content["version"] <= VERSION else None
        kept = _checked_kept(content.get("kept", {})) if record else {}
        basis = _checked_basis(content["basis"]) if record and "basis" in content else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and its run is repeated.") from None
    if record is None:
        raise InputError(
            f"{path} has the format version {content['version']}, which is newer than the "
            f"{VERSION} that this openspiel-hsvi reads. Upgrade it."
        )
    if basis is None:
        record = dataclasses.replace(record, remark=early_runs.remark_of(record, task))
        basis = Basis(*early_runs.digests_of(record, content.get("inputs"), task, home), False)
    return Stored(record, kept, basis)


def stands(stored: Stored, task: Task, identity_of: Callable[[Task], str | None]) -> bool:
    """Whether a stored run is what the task would give now. `identity_of` may run the game."""
    record, _, basis = stored
    if record.status == "crashed" or _bounds_cross(record):  # The cause may have passed.
        return False
    if isinstance(task, PolicyTask) and (task.is_code or basis.policy_sha256 != task.file_sha256):
        return False
    if record.status == "refused":  # Code may be refused for want of a package.
        return basis.identity is None and (basis.literal or not task.literal)
    if task.game_sha256 is None and named_files(task.game):
        return False  # A worker took a file of its own, which the client lacks.
    if basis.identity is None:
        return True
    return basis.identity != UNKNOWN and basis.identity == identity_of(task)


def _checked_basis(fields: dict[str, Any]) -> Basis:
    basis = Basis(**fields)
    _require(all(map(_has_type, basis, typing.get_type_hints(Basis).values())))
    return basis


def _checked_kept(kept: dict[str, Any]) -> dict[str, Any]:
    texts = [kept.get("sha256", ""), kept.get("cause", ""), *kept.get("causes", {}).values()]
    _require(all(isinstance(own, str) for own in texts))
    for row in (values := kept.get("values", {})).values():
        _require(row.keys() == values.keys())
        _require(all(_has_type(own, float) and math.isfinite(own) for own in row.values()))
    return kept


def _checked_record(content: dict[str, Any], task: Task) -> RunRecord:
    settings = task.settings
    _require(content["record"].keys().isdisjoint(_NOT_IN_RECORD))
    beside = {"ran": content.get("ran"), "policy": settings.get("policy")}
    beside["remark"] = content.get("remark", "")
    record = record_of(content["record"] | beside)
    _require(content["task"] == settings and record.run == task.name)
    for name, kind in _RECORD_TYPES.items():
        value = getattr(record, name)
        if name in settings and name != "exploitability":  # There a switch, and here a figure.
            _require(value == settings[name] and type(value) is type(settings[name]))
        else:
            _require(_has_type(value, kind))
    for point in record.trace:
        _require(all(map(_has_type, point, _POINT_TYPES)))
    times = [record.seconds or 0, *(point.seconds for point in record.trace)]
    _require(all(0 <= seconds <= _MAX_SECONDS for seconds in times))
    if record.status == "converged":
        _require(None not in (record.seconds, record.lower_bound, record.upper_bound))
    for own in record.machine.values():
        for value in own.values() if isinstance(own, dict) else [own]:
            _require(_has_type(value, str | float | None))
    _require(all(isinstance(own, str) for own in content.get("inputs", {}).values()))
    return record


def _has_type(value: Any, kind: Any) -> bool:
    if isinstance(kind, types.UnionType):
        return any(_has_type(value, own) for own in typing.get_args(kind))
    if kind is float and type(value) is float:
        return abs(value) <= _MAX_NUMBER or math.isinf(value)
    if kind in (int, float):
        return type(value) is int and abs(value) <= _MAX_NUMBER
    return isinstance(value, kind)


def _bounds_cross(record: RunRecord) -> bool:
    lower, upper = record.lower_bound, record.upper_bound
    if lower is None or upper is None:
        return False
    return lower - upper > _ROUNDING * max(1, min(abs(lower), abs(upper)))


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
