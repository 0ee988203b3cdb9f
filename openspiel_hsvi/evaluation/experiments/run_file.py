"""The stored form of a finished run, and whether it still answers its task."""

import dataclasses
import json
import math
import os
import types
import typing
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.loading.sources import is_python_file, named_files
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments.inputs import Inputs, changed
from openspiel_hsvi.evaluation.experiments.plan import Task
from openspiel_hsvi.evaluation.experiments.records import RunRecord, TracePoint, record_of
from openspiel_hsvi.formats.text import read_text

FORMAT = "openspiel-hsvi run"
VERSION = 1
MAX_BYTES = 8 * 2**20

_MAX_NUMBER = 1e150  # The axes of a plot overflow well before a float does.
_MAX_SECONDS = 1e12
_ROUNDING = 1e-9  # by which bounds may cross, relative to their size
_RECORD_TYPES = typing.get_type_hints(RunRecord) | {"trace": tuple, "machine": dict}
_POINT_TYPES = tuple(typing.get_type_hints(TracePoint).values())


def text_of(task: Task, record: RunRecord, inputs: Inputs, home: str) -> str:
    """`home` is the folder from which the task's paths start."""
    content = {"format": FORMAT, "version": VERSION, "task": dataclasses.asdict(task)}
    content |= {"record": dataclasses.asdict(record), "inputs": inputs}
    return json.dumps(content | ({"place": _place(task, home)} if inputs else {})) + "\n"


def standing_record(path: Path, task: Task, home: str) -> RunRecord | None:
    """The record in a file, or None if its run has to be repeated."""
    if os.path.getsize(path) > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES // 2**20} MiB. "
            "Delete it, and its run is repeated."
        )
    try:
        content = json.loads(read_text(path, MAX_BYTES))
        _require(_has_type(content["version"], int))
        record = _checked_record(content, task) if content["version"] <= VERSION else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and its run is repeated.") from None
    if record is None:
        raise InputError(
            f"{path} has the format version {content['version']}, which is newer than the "
            f"{VERSION} that this openspiel-hsvi reads. Upgrade it."
        )
    if record.status == "crashed" or _bounds_cross(record):  # The cause may have passed.
        return None
    if task.game_sha256 is None:
        # Without its file a game has no result, unless a worker took a file of its own.
        return None if named_files(task.game) and record.status != "refused" else record
    # Code may be refused for want of a package. A record without `inputs` is from a version whose
    # workers were refused for want of the client's files.
    if record.status == "refused" and (is_python_file(task.game) or "inputs" not in content):
        return None
    inputs = content.get("inputs")
    if inputs and (content.get("place") != _place(task, home) or changed(inputs)):
        return None
    return record


def _place(task: Task, home: str) -> list[str]:
    """From another folder, the same code would find other inputs."""
    return [home, os.path.realpath(os.path.join(home, task.game))]


def _checked_record(content: dict[str, Any], task: Task) -> RunRecord:
    record, settings = record_of(content["record"]), dataclasses.asdict(task)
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
