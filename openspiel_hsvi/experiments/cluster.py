"""Running tasks on a Dask cluster, whose workers get the files of each run from the client."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import pkgutil
import queue
import tempfile
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import openspiel_hsvi
from openspiel_hsvi.adapters.loading.sources import (
    file_digest,
    is_python_file,
    named_files,
    with_files_renamed,
)
from openspiel_hsvi.experiments.processes import Servers
from openspiel_hsvi.experiments.tasks import UNKNOWN, Finished, IdentityTask, Task
from openspiel_hsvi.formats.writing import write_bytes
from openspiel_hsvi.runtime.errors import InputError, shortened

_CONNECTING_SECONDS = 15
_POLL_SECONDS = 0.5
# Workers may die under a run that waits. It is sent so many times while no other run ends.
_MAX_SENDINGS = 10
# These names are resolved by the standard library, which a machine without this package has too.
_VERSIONS = "openspiel_hsvi:__version__", f"{__name__}:PROTOCOL"

# Client and workers must agree on it. Raise it when `run_on_worker` or its answer changes.
PROTOCOL = 4

_servers = Servers()


class Parcel(NamedTuple):
    """The files of a run, as a worker gets them. The paths are the client's, and absolute."""

    files: dict[str, bytes | None]  # None for one that the client lacks
    links: dict[str, str]  # from a `.py` game's path to the file itself, where the two differ
    identity: str | None  # of a game that is code


def run_on_cluster(tasks: Mapping[Task, Parcel], folder: str, address: str) -> Finished:
    """Runs the tasks on Dask. One that kills several workers in turn is recorded as a failure."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. Install the extra: pip install ".[dask]" in the clone.'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {shortened(address)}: {shortened(str(error))}. "
            "Start one, or use --jobs."
        ) from None
    with contextlib.closing(client):
        try:
            yield from _Cluster(client, address, folder).run(tasks)
        except (InputError, Warning):
            raise
        except Exception as error:
            raise InputError(
                f"the cluster at {address} failed: {error!r}. See that it is up, with "
                "openspiel-hsvi on the scheduler and every worker. The same command then goes on."
            ) from error


class _Cluster:
    """The client's side: it checks the machines, submits the tasks, and resubmits lost ones."""

    def __init__(self, client: Any, address: str, folder: str) -> None:
        self._client, self._address, self._folder = client, address, folder
        self._workers: set[str] | None = None
        self._parcels: Mapping[Task, Parcel] = {}
        self._sent: dict[int, Any] = {}  # the future of each parcel, by its id
        self._running: dict[Any, tuple[Task, Any]] = {}  # by future, with the event of its start
        self._sendings: Counter[Task] = Counter()
        self._done: queue.SimpleQueue = queue.SimpleQueue()

    def run(self, tasks: Mapping[Task, Parcel]) -> Finished:
        self._parcels = tasks
        self._check_scheduler()
        while not self._check_workers():
            time.sleep(_POLL_SECONDS)
        for task in tasks:
            self._submit(task)
        while self._running:
            try:
                future = self._done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._check_workers()
                continue
            task, start = self._running.pop(future)
            fields = self._result(future, start)
            start.clear()
            if fields is None:
                self._submit(task)
            else:
                self._sendings.clear()
                yield task, _with_policy_written(task, fields)

    def _submit(self, task: Task) -> None:
        import distributed

        self._sendings[task] += 1
        if self._sendings[task] > _MAX_SENDINGS:
            raise InputError(
                f"the workers of {self._address} keep dying before they start a run. "
                "See their logs. The same command then goes on."
            )
        # The runs of a game share its parcel. As a task's result, it outlives any worker.
        files = self._parcels[task]
        if id(files) not in self._sent or self._sent[id(files)].status == "error":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                whole = functools.partial(Parcel, *files)  # Dask looks into plain arguments.
                self._sent[id(files)] = self._client.submit(whole, pure=False)
        start = distributed.Event(f"openspiel-hsvi-{uuid.uuid4()}", self._client)
        arguments = task, self._folder, self._sent[id(files)], openspiel_hsvi.__version__
        future = self._client.submit(_start_run, start.name, *arguments, pure=False)
        self._running[future] = task, start
        future.add_done_callback(self._done.put)

    def _result(self, future: Any, start: Any) -> dict[str, Any] | None:
        """The fields of a run's record, or None if the run has yet to start."""
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker:  # Dask also blames what only waited at a dead worker.
            self._check_workers()
            crashed = {"status": "crashed", "cause": "several workers died while they had it"}
            return crashed if start.is_set() else None
        except Exception:
            self._check_workers()  # One that has just joined may be the cause.
            raise

    def _check_scheduler(self) -> None:
        """Checks the scheduler's copy of the package, which it needs to unpickle the tasks."""

        def ask(name: str) -> object:
            try:
                return self._client.run_on_scheduler(pkgutil.resolve_name, name)
            except (ImportError, AttributeError) as error:
                return error

        _require_our_package(f"the scheduler at {self._address}", *map(ask, _VERSIONS))

    def _check_workers(self) -> bool:
        """Checks the workers that have joined since the last call. Returns whether any is up."""
        known, self._workers = self._workers, set(self._client.nthreads())
        if not self._workers and known != self._workers:
            warnings.warn(
                f"the scheduler at {self._address} has no workers, so the runs wait for one. "
                f"Start one with: dask worker {self._address} --nthreads 1",
                stacklevel=1,
            )
        if new := sorted(self._workers - (known or set())):
            questions: list[tuple] = [(pkgutil.resolve_name, name) for name in _VERSIONS]
            questions.append((importlib.metadata.version, "open_spiel"))
            answers = [
                self._client.run(*call, workers=new, on_error="return") for call in questions
            ]
            for worker in new:
                version, protocol, openspiel = (answer.get(worker, OSError()) for answer in answers)
                # A worker that has left answers with an OSError.
                if not any(isinstance(answer, OSError) for answer in (version, protocol)):
                    _require_our_package(f"the worker at {worker}", version, protocol)
                    _warn_of_other_openspiel(openspiel)
        return bool(self._workers)


def _start_run(event: str, *arguments: Any) -> dict[str, Any]:
    """On a worker: tells the scheduler that the run has started, and makes it."""
    import distributed

    distributed.Event(event).set()
    return run_on_worker(*arguments)


def _with_policy_written(task: Task, fields: dict[str, Any]) -> dict[str, Any]:
    """Writes the policy that a worker has sent back, where a local run would have left it."""
    if "saved" in fields:
        try:
            write_bytes(Path(task.draft), fields.pop("saved"))
        except InputError as error:
            fields["kept"] = {"cause": str(error)}
    return fields


def _require_our_package(machine: str, version: object, protocol: object) -> None:
    ours = openspiel_hsvi.__version__
    way_out = f"Install this openspiel-hsvi {ours} there, and start it again."
    if isinstance(version, Exception):
        raise InputError(f"{machine} cannot import openspiel-hsvi: {version}. {way_out}")
    if version != ours:
        raise InputError(f"{machine} has another version of openspiel-hsvi, {version}. {way_out}")
    if protocol != PROTOCOL:
        raise InputError(
            f"{machine} has another version of openspiel-hsvi, also called {version}. {way_out}"
        )


def _warn_of_other_openspiel(version: object) -> None:
    if isinstance(version, str) and version != (ours := importlib.metadata.version("open_spiel")):
        warnings.warn(
            f"a worker has OpenSpiel {version}, whose games may differ from those of {ours} here. "
            "Install the same version on both.",
            stacklevel=1,
        )


def parcel_of_game(
    game: str, folder: str, identity: str | None = None, modules: Iterable[str] = ()
) -> Parcel:
    """Packs the files that the game names, and the `modules` of the game and of a method."""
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
    """Runs a task in `folder` if this machine has the client's files, and else in a copy."""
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
        moved = dataclasses.replace(
            task,
            game=with_files_renamed(task.game, within_copy),
            method_files=[root + path for path in task.method_files],
        )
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
        local = dataclasses.replace(task, scratch=made)
        fields = _servers.run(local, folder)
        is_saved = fields.get("kept") == {}
        return fields | ({"saved": Path(local.draft).read_bytes()} if is_saved else {})


def _is_here(folder: str, parcel: Parcel) -> bool:
    """Whether this machine has the client's files, at the same paths."""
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
