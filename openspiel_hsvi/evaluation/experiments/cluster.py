"""Getting tasks run on a Dask cluster."""

import contextlib
import importlib.metadata
import pkgutil
import queue
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openspiel_hsvi
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.experiments import inputs, parcel
from openspiel_hsvi.evaluation.experiments.dispatch import Finished
from openspiel_hsvi.evaluation.experiments.tasks import Task
from openspiel_hsvi.formats.text import write_bytes

_CONNECTING_SECONDS = 15
_POLL_SECONDS = 0.5
# A game in Python is sent again each time that it turns out to need more of the client's files.
_MAX_SENDINGS = 100
# They are asked for through the standard library, which a machine without this package has too.
_VERSIONS = "openspiel_hsvi:__version__", f"{parcel.__name__}:PROTOCOL"


def run_on_cluster(tasks: Sequence[Task], folder: str, address: str) -> Finished:
    """Dask gives the task of a worker that dies to another. A task that kills several is a row."""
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
    def __init__(self, client: Any, address: str, folder: str) -> None:
        self._client, self._address, self._folder = client, address, folder
        self._workers: set[str] | None = None
        self._parcels: dict[str, tuple[parcel.Parcel, Any]] = {}  # by game, with their futures
        # By future: its task, the paths that went with it, and how often it has been sent.
        self._running: dict[Any, tuple[Task, set[str], int]] = {}
        self._done: queue.SimpleQueue = queue.SimpleQueue()

    def run(self, tasks: Sequence[Task]) -> Finished:
        self._check_scheduler()
        while not self._check_workers():
            time.sleep(_POLL_SECONDS)
        for task in tasks:
            self._submit(task, 1)
        while self._running:
            try:
                future = self._done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._check_workers()
                continue
            task, sent, sendings = self._running.pop(future)
            fields = self._result(future)
            differing = inputs.changed(fields.get("inputs", {}))
            if set(differing) - sent and sendings < _MAX_SENDINGS:
                files, _ = self._parcels[task.game]
                if more := [path for path in differing if path not in files]:
                    self._send(task.game, parcel.parcel_of_inputs(more) | files)
                self._submit(task, sendings + 1)
            elif differing:
                cause = (
                    f"the game reads {differing[0]}, which is not the same on the worker. "
                    "Keep it beside the game, and find it from __file__, so that it can be sent."
                )
                yield task, {"status": "crashed", "cause": cause}
            else:
                if "saved" in fields:
                    write_bytes(Path(task.draft), fields.pop("saved"))
                yield task, fields

    def _send(self, game: str, files: parcel.Parcel) -> None:
        """The runs of a game share its files. As a task's result, they outlive any worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._parcels[game] = files, files and self._client.submit(dict, files, pure=False)

    def _submit(self, task: Task, sendings: int) -> None:
        if task.game not in self._parcels:
            self._send(task.game, parcel.parcel_of_game(task.game, self._folder))
        files, sent = self._parcels[task.game]
        arguments = task, self._folder, sent, openspiel_hsvi.__version__
        future = self._client.submit(parcel.run_on_worker, *arguments, pure=False)
        self._running[future] = task, set(files), sendings
        future.add_done_callback(self._done.put)

    def _result(self, future: Any) -> dict[str, Any]:
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker:
            self._check_workers()
            return {"status": "crashed", "cause": "several workers died while they ran it"}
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
        """Whether there is any. Those that have joined since the last call are checked."""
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
            answers = [self._client.run(*own, workers=new, on_error="return") for own in questions]
            for worker in new:
                version, protocol, openspiel = (own.get(worker, OSError()) for own in answers)
                if not any(isinstance(own, OSError) for own in (version, protocol)):  # It has left.
                    _require_our_package(f"the worker at {worker}", version, protocol)
                    _warn_of_other_openspiel(openspiel)
        return bool(self._workers)


def _require_our_package(machine: str, version: object, protocol: object) -> None:
    ours = openspiel_hsvi.__version__
    way_out = f"Install this openspiel-hsvi {ours} there, and start it again."
    if isinstance(version, Exception):
        raise InputError(f"{machine} cannot import openspiel-hsvi: {version}. {way_out}")
    if version != ours:
        raise InputError(f"{machine} has another version of openspiel-hsvi, {version}. {way_out}")
    if protocol != parcel.PROTOCOL:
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
