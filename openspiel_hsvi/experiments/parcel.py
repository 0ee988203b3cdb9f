"""The client's files on their way to a Dask worker, and a run of the client's game there."""

import dataclasses
import hashlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import openspiel_hsvi
from openspiel_hsvi.adapters.loading.sources import (
    file_digest,
    is_python_file,
    named_files,
    with_files_renamed,
)
from openspiel_hsvi.experiments.dispatch import Servers
from openspiel_hsvi.experiments.tasks import UNKNOWN, IdentityTask, Task
from openspiel_hsvi.runtime.errors import InputError

# Client and workers must agree on it. Raise it when `run_on_worker` or its answer changes.
PROTOCOL = 3

_servers = Servers()


class Parcel(NamedTuple):
    """What a worker gets of a game. The paths are the client's, and absolute."""

    files: dict[str, bytes | None]  # None for one that the client lacks
    links: dict[str, str]  # from a `.py` game's path to the file itself, where the two differ
    identity: str | None  # of a game that is code


def parcel_of_game(
    game: str, folder: str, identity: str | None = None, modules: Iterable[str] = ()
) -> Parcel:
    """The files that the game names, and its `modules`."""
    paths, links = [os.path.join(folder, name) for name in named_files(game)], {}
    if is_python_file(game):  # Its modules lie beside the file, and not beside a link to it.
        given, paths = os.path.normpath(paths[0]), [os.path.realpath(paths[0])]
        links = {given: paths[0]} if given != paths[0] else {}
    files = {os.path.normpath(path): _content(path) for path in (*paths, *modules)}
    return Parcel(files, links, identity)


def _content(path: str) -> bytes | None:
    try:
        return Path(path).read_bytes() if os.path.isfile(path) else None
    except OSError:
        return None


def run_on_worker(task: Task, folder: str, parcel: Parcel, version: str) -> dict[str, Any]:
    """Runs in `folder` if this machine has the client's files, and else in a copy of them."""
    if version != openspiel_hsvi.__version__:
        raise InputError(f"a worker has openspiel-hsvi {openspiel_hsvi.__version__}")
    if _is_here(folder, parcel):
        return _run_if_same(task, folder, parcel.identity)

    def within_copy(name: str) -> str:
        if not os.path.isabs(name) and os.pardir not in name:
            return name
        return os.path.relpath(os.path.join(folder, name), folder)

    with tempfile.TemporaryDirectory(prefix="openspiel-hsvi-", ignore_cleanup_errors=True) as made:
        root = os.path.realpath(made)
        os.makedirs(root + folder, exist_ok=True)
        _unpack(parcel, root)
        moved = dataclasses.replace(task, game=with_files_renamed(task.game, within_copy))
        fields = _run_if_same(moved, root + folder, parcel.identity)
    cause = fields.get("cause", "").replace(root, "").replace(moved.game, task.game)
    return fields | {"cause": cause}


def _run_if_same(task: Task, folder: str, identity: str | None) -> dict[str, Any]:
    """Runs a game that is code only if it answers as the client's does."""
    if identity is None:
        return _run(task, folder)
    # A run that is killed has bounds and no identity, so the game is asked before it.
    fields = _servers.run(IdentityTask.of(task), folder)
    if fields.get("identity") == identity:
        fields = _run(task, folder)
        if fields.get("identity", UNKNOWN) in (identity, UNKNOWN):
            return fields | {"identity": identity}
    fault = "the game answers otherwise on the worker than here."
    if "cause" in fields:
        fault = f"the game fails on the worker: {fields['cause'].removesuffix('.')}."
    elif fields.get("identity") == UNKNOWN:
        fault = "the worker could not walk the game within the limits, to compare it."
    cause = (
        f"{fault} A worker gets only the game's file and the modules beside it that it imports. "
        "Put what else it needs into such a module, give the workers the same files, packages and "
        "environment, or use --jobs (jobs=)."
    )
    return {"status": "crashed", "cause": cause}


def _run(task: Task, folder: str) -> dict[str, Any]:
    """Runs a task on a worker. A saved policy goes back to the client within the answer."""
    if task.scratch is None:
        return _servers.run(task, folder)
    with tempfile.TemporaryDirectory(prefix="openspiel-hsvi-", ignore_cleanup_errors=True) as made:
        own = dataclasses.replace(task, scratch=made)
        fields = _servers.run(own, folder)
        is_saved = fields.get("kept") == {}
        return fields | ({"saved": Path(own.draft).read_bytes()} if is_saved else {})


def _is_here(folder: str, parcel: Parcel) -> bool:
    has_files = all(
        file_digest(path) == (None if content is None else hashlib.sha256(content).hexdigest())
        for path, content in parcel.files.items()
    )
    has_links = all(os.path.realpath(link) == file for link, file in parcel.links.items())
    return os.path.isdir(folder) and has_files and has_links


def _unpack(parcel: Parcel, root: str) -> None:
    for path in (*parcel.files, *parcel.links):
        copy = Path(root + path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if path in parcel.links:
            copy.symlink_to(root + parcel.links[path])
        elif (content := parcel.files[path]) is not None:
            copy.write_bytes(content)
