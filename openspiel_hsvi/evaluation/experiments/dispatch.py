"""Getting tasks run: by local processes, or on a Dask cluster."""

import contextlib
import dataclasses
import json
import os
import queue
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import openspiel_hsvi
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments.plan import Task

# A task, and the fields of its record that are not settings.
Finished = Generator[tuple[Task, dict[str, Any]], None, None]

_CONNECTING_SECONDS = 15


class _Servers:
    """They are plain subprocesses, since a Dask worker may not use `multiprocessing`."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[subprocess.Popen] = queue.SimpleQueue()
        self._all: list[subprocess.Popen] = []

    def run(self, task: Task, folder: str) -> dict[str, Any]:
        try:
            server = self._idle.get_nowait()
        except queue.Empty:
            server = self._start()
        assert server.stdin is not None
        assert server.stdout is not None
        try:
            server.stdin.write(json.dumps([dataclasses.asdict(task), folder]).encode() + b"\n")
            answer = json.loads(server.stdout.readline())
        except (OSError, ValueError):
            return {"status": "crashed", "cause": "the process that supervised it ended"}
        self._idle.put(server)
        return answer

    def close(self) -> None:
        for server in self._all:
            assert server.stdin is not None
            server.stdin.close()

    def wait(self) -> None:
        for server in self._all:
            with server:  # It closes the pipes, and waits.
                pass

    def _start(self) -> subprocess.Popen:
        if not hasattr(os, "fork"):
            raise InputError("compare needs Linux or macOS. On Windows, run it under WSL.")
        home = str(Path(openspiel_hsvi.__file__).parents[1])
        code = f"import sys; sys.path.append({home!r})\n"
        code += f"from {__package__} import server; server.main()"
        # In a session of its own it gets no Ctrl-C, which would cut a run short and record that.
        server = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._all.append(server)
        return server


def run_locally(tasks: Sequence[Task], folder: str, jobs: int) -> Finished:
    servers, threads = _Servers(), ThreadPoolExecutor(jobs)
    try:
        futures = {threads.submit(servers.run, task, folder): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        servers.close()
        threads.shutdown()
        servers.wait()


_workers_servers = _Servers()


def _run_on_worker(task: Task, folder: str) -> dict[str, Any]:
    # A game string needs no shared folder.
    return _workers_servers.run(task, folder if os.path.isdir(folder) else ".")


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
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}. Start one, or use --jobs."
        ) from None
    with contextlib.closing(client):
        futures = {client.submit(_run_on_worker, task, folder, pure=False): task for task in tasks}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                fields = future.result()
            except distributed.KilledWorker:
                fields = {"status": "crashed", "cause": "several workers died while they ran it"}
            except Exception as error:
                raise InputError(
                    f"the cluster at {address} failed: {error!r}. See that it is up, with "
                    "openspiel-hsvi on every worker. The same command then goes on."
                ) from error
            yield futures[future], fields
