"""Getting tasks run on a Dask cluster."""

import contextlib
import functools
import importlib.metadata
import pkgutil
import queue
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import openspiel_hsvi
from openspiel_hsvi.experiments import parcel
from openspiel_hsvi.experiments.dispatch import Finished
from openspiel_hsvi.experiments.tasks import Task
from openspiel_hsvi.formats.writing import write_bytes
from openspiel_hsvi.runtime.errors import InputError, shortened

_CONNECTING_SECONDS = 15
_POLL_SECONDS = 0.5
# Workers may die under a run that waits. It is sent so many times while no other run ends.
_MAX_SENDINGS = 10
# They are asked for through the standard library, which a machine without this package has too.
_VERSIONS = "openspiel_hsvi:__version__", f"{parcel.__name__}:PROTOCOL"


def run_on_cluster(tasks: Mapping[Task, parcel.Parcel], folder: str, address: str) -> Finished:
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
    def __init__(self, client: Any, address: str, folder: str) -> None:
        self._client, self._address, self._folder = client, address, folder
        self._workers: set[str] | None = None
        self._parcels: Mapping[Task, parcel.Parcel] = {}
        self._sent: dict[int, Any] = {}  # the future of each parcel, by its id
        self._running: dict[Any, tuple[Task, Any]] = {}  # by future, with the event of its start
        self._sendings: Counter[Task] = Counter()
        self._done: queue.SimpleQueue = queue.SimpleQueue()

    def run(self, tasks: Mapping[Task, parcel.Parcel]) -> Finished:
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
                whole = functools.partial(parcel.Parcel, *files)  # Dask looks into plain arguments.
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


def _start_run(event: str, *arguments: Any) -> dict[str, Any]:
    """On a worker: tells the scheduler that the run has started, and makes it."""
    import distributed

    distributed.Event(event).set()
    return parcel.run_on_worker(*arguments)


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
