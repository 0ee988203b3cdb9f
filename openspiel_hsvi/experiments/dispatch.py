"""Getting tasks run by the processes of this machine."""

import contextlib
import dataclasses
import json
import os
import queue
import subprocess
import sys
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import openspiel_hsvi
from openspiel_hsvi.experiments.tasks import Task
from openspiel_hsvi.runtime.errors import InputError

# A task, and the fields of its record that are not settings, with any `identity` and `kept`.
Finished = Generator[tuple[Task, dict[str, Any]], None, None]


class Servers:
    """The processes that fork runs: plain subprocesses, as Dask may forbid `multiprocessing`."""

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
            question = [type(task).__name__, dataclasses.asdict(task), folder]
            server.stdin.write(json.dumps(question).encode() + b"\n")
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
        home = str(Path(openspiel_hsvi.__file__).parents[1])
        code = f"import sys; sys.path.append({home!r})\n"
        # Its answers have a pipe of their own, since a package may print while it is imported.
        reading, writing = os.pipe()
        code += f"from {__package__} import server; server.main({writing})"
        try:
            # In a session of its own it gets no Ctrl-C, which would cut a run short and record it.
            server = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                pass_fds=[writing],
                start_new_session=True,
            )
        except OSError as error:
            os.close(reading)
            raise InputError(f"cannot start a run: {error.strerror}. Ask for fewer jobs.") from None
        finally:
            os.close(writing)
        server.stdout = os.fdopen(reading, "rb")
        self._all.append(server)
        return server


class Pool(NamedTuple):
    """Servers, and the threads that wait for them. Both start when they are first needed."""

    servers: Servers
    threads: ThreadPoolExecutor


def require_fork() -> None:
    if not hasattr(os, "fork"):
        raise InputError("compare needs Linux or macOS. On Windows, run it under WSL.")


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    """A pool for so many runs at once. Leaving it ends those that still go on."""
    servers, threads = Servers(), ThreadPoolExecutor(jobs)
    try:
        yield Pool(servers, threads)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        servers.close()
        threads.shutdown()
        servers.wait()


def run_locally(tasks: Sequence[Task], folder: str, pool: Pool) -> Finished:
    futures = {pool.threads.submit(pool.servers.run, task, folder): task for task in tasks}
    for future in as_completed(futures):
        yield futures[future], future.result()
