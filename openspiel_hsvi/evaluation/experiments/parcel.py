"""The client's files on their way to a Dask worker, and a run of the client's game there."""

import dataclasses
import hashlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import openspiel_hsvi
from openspiel_hsvi.adapters.loading.sources import named_files, with_files_renamed
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments import inputs
from openspiel_hsvi.evaluation.experiments.dispatch import Servers
from openspiel_hsvi.evaluation.experiments.tasks import Task
from openspiel_hsvi.formats.text import MAX_FILE_BYTES

# By the client's absolute paths: the content of a file, or the fingerprint of anything else.
Parcel = dict[str, bytes | str]

# Client and workers must agree on it. Raise it when `run_on_worker` or its answer changes.
PROTOCOL = 2

_servers = Servers()


def parcel_of_game(game: str, folder: str) -> Parcel:
    paths = [os.path.join(folder, name) for name in named_files(game)]
    return {os.path.normpath(path): _content(path) for path in paths}


def parcel_of_inputs(paths: Iterable[str]) -> Parcel:
    parcel: Parcel = {}
    room = MAX_FILE_BYTES
    for path in paths:
        names = inputs.names_in(path) if path.endswith(os.sep) and os.path.isdir(path) else []
        for file in (path, *(path + name for name in names)):
            parcel[file] = _content(file, room)
            room -= len(parcel[file])
    return parcel


def _content(path: str, room: int = MAX_FILE_BYTES) -> bytes | str:
    try:
        if os.path.isfile(path) and os.path.getsize(path) <= room:
            return Path(path).read_bytes()
    except OSError:
        pass
    return inputs.fingerprint(path)


def run_on_worker(task: Task, folder: str, parcel: Parcel, version: str) -> dict[str, Any]:
    """Runs in `folder` if this machine has the client's files, and else in a copy of them."""
    if version != openspiel_hsvi.__version__:
        raise InputError(f"a worker has openspiel-hsvi {openspiel_hsvi.__version__}")
    if _is_here(folder, parcel):
        return _run(task, folder)

    def within_copy(name: str) -> str:
        if not os.path.isabs(name) and os.pardir not in name:
            return name
        return os.path.relpath(os.path.join(folder, name), folder)

    with tempfile.TemporaryDirectory(prefix="openspiel-hsvi-", ignore_cleanup_errors=True) as made:
        root = os.path.realpath(made)
        os.makedirs(root + folder, exist_ok=True)
        _unpack(parcel, root)
        moved = dataclasses.replace(task, game=with_files_renamed(task.game, within_copy))
        fields = _run(moved, root + folder)
    seen = fields.get("inputs", {})
    # What the game took from outside the copy comes last, so that a difference there is noticed.
    order = sorted(seen, key=lambda path: not path.startswith(root))
    return fields | {
        "cause": fields.get("cause", "").replace(root, "").replace(moved.game, task.game),
        "inputs": {path.removeprefix(root): seen[path] for path in order if path != root},
    }


def _run(task: Task, folder: str) -> dict[str, Any]:
    """The client's scratch folder is not here, so a saved policy goes back within the answer."""
    if task.scratch is None:
        return _servers.run(task, folder)
    with tempfile.TemporaryDirectory(prefix="openspiel-hsvi-", ignore_cleanup_errors=True) as made:
        own = dataclasses.replace(task, scratch=made)
        fields = _servers.run(own, folder)
        is_saved = fields.get("kept") == {}
        return fields | ({"saved": Path(own.draft).read_bytes()} if is_saved else {})


def _is_here(folder: str, parcel: Parcel) -> bool:
    fingerprints = {
        path: hashlib.sha256(own).hexdigest() if isinstance(own, bytes) else own
        for path, own in parcel.items()
    }
    return os.path.isdir(folder) and not inputs.changed(fingerprints)


def _unpack(parcel: Parcel, root: str) -> None:
    for path, content in parcel.items():
        copy = Path(root + os.path.normpath(path))
        if isinstance(content, bytes):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        elif content == inputs.FOLDER or (path.endswith(os.sep) and content != inputs.MISSING):
            copy.mkdir(parents=True, exist_ok=True)
