"""Running tasks on this machine, each in a process that is killed if it passes its limits.

A server loads the solvers once, and forks and supervises a child for each task. It reads a task
from each line of its input, and answers with the fields of a record. When its input closes, its
parent is gone, and it ends with its child.
"""

import contextlib
import dataclasses
import functools
import gc
import json
import os
import queue
import select
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn

import psutil

import openspiel_hsvi
from openspiel_hsvi.adapters.hooks import hooks_named
from openspiel_hsvi.adapters.loading.sources import file_digest, source_digest
from openspiel_hsvi.algorithms.anytime import exploitabilities
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.method_spec import method_spec
from openspiel_hsvi.experiments.game_identity import identify
from openspiel_hsvi.experiments.head_to_head import run_match
from openspiel_hsvi.experiments.runs import measure_policy, run_method, this_machine
from openspiel_hsvi.experiments.tasks import (
    Finished,
    IdentityTask,
    MatchTask,
    PolicyTask,
    Task,
)
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

# A run stops itself at its limits. It is killed if it passes them by this share and this margin.
_SHARE, _SECONDS, _BYTES = 1.1, 2.0, 1e8
# Measuring is not charged, but any one stretch of it gets only the run's limit, or this.
_MEASURING_SECONDS = 60.0
_POLL_SECONDS = 0.02
# What the compiler may take on top of a run's memory limit. Its time has no limit.
_COMPILER_BYTES = 1e9
_WARM_UP_ITERATIONS = 3
_WORK: dict[type, Callable] = {
    Task: run_method,
    PolicyTask: measure_policy,
    MatchTask: run_match,
    IdentityTask: identify,
}
_KINDS = {kind.__name__: kind for kind in _WORK}


class Servers:
    """The servers of this process. They are subprocesses, as Dask may forbid `multiprocessing`."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[subprocess.Popen] = queue.SimpleQueue()
        self._all: list[subprocess.Popen] = []

    def run(self, task: Task, folder: str) -> dict[str, Any]:
        """Has an idle or a new server do the task, and returns the fields of its record."""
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
        code += f"from {__name__} import serve; serve({writing})"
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


class LocalPool(NamedTuple):
    """Servers, and the threads that wait for them. Both start when they are first needed."""

    servers: Servers
    threads: ThreadPoolExecutor


def require_fork() -> None:
    if not hasattr(os, "fork"):
        raise InputError("compare needs Linux or macOS. On Windows, run it under WSL.")


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[LocalPool]:
    """A pool for so many runs at once. Leaving it ends those that still go on."""
    servers, threads = Servers(), ThreadPoolExecutor(jobs)
    try:
        yield LocalPool(servers, threads)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        servers.close()
        threads.shutdown()
        servers.wait()


def run_locally(tasks: Sequence[Task], folder: str, pool: LocalPool) -> Finished:
    futures = {pool.threads.submit(pool.servers.run, task, folder): task for task in tasks}
    for future in as_completed(futures):
        yield futures[future], future.result()


class _Compiler:
    """Tracks whether a process is compiling, and how much memory the compiler has kept."""

    def __init__(self, process: psutil.Process) -> None:
        self._process, self._before = process, 0
        self.is_busy, self.kept_bytes = False, 0

    def note(self, is_busy: bool) -> None:
        if is_busy != self.is_busy:
            with contextlib.suppress(psutil.Error):
                memory = self._process.memory_info()
                now = memory.rss - getattr(memory, "shared", 0)  # A child has no shared pages yet.
                self.kept_bytes += 0 if is_busy else max(now - self._before, 0)
                self._before = now
            self.is_busy = is_busy


def serve(answers_pipe: int) -> None:
    """The main loop of a server."""
    os.set_inheritable(answers_pipe, False)
    answers = os.fdopen(answers_pipe, "w")
    machine, compiler, has_said = this_machine(), _Compiler(psutil.Process()), False

    def show(is_compiling: bool) -> None:
        nonlocal has_said
        compiler.note(is_compiling)
        if is_compiling and not has_said and os.isatty(2):
            has_said = True
            print(one_time.COMPILING, file=sys.stderr, flush=True)

    for line in sys.stdin:
        kind, settings, folder = json.loads(line)
        task = _KINDS[kind](**settings)
        with one_time.showing_compilation(show):
            for method in _methods_behind(task):
                for game in _stand_ins(task, method):
                    _warm_up(game, method)
        fields = _run(task, folder)
        if "peak_megabytes" in fields:  # A child inherits what the compiler has left here.
            fields["peak_megabytes"] -= round(compiler.kept_bytes / 1e6)
        print(json.dumps(fields | {"machine": machine}), file=answers, flush=True)


def _run(task: Task, folder: str) -> dict[str, Any]:
    """Runs a task, and discards the result if its files differ from the plan before or after."""
    if _has_planned_files(task, folder):
        with tempfile.TemporaryFile() as errors:
            fields = _Supervisor(task, folder, errors).finish()
        if _has_planned_files(task, folder):
            return fields
    cause = "its file has changed since the experiment began. The same command runs the new one."
    return {"status": "crashed", "cause": cause}


def _has_planned_files(task: Task, folder: str) -> bool:
    policy = task if isinstance(task, PolicyTask) and task.file_sha256 else None
    if policy and file_digest(policy.path(folder) or "") != policy.file_sha256:
        return False
    try:
        return source_digest(task.game, folder) == task.game_sha256
    except InputError:
        return False


def _methods_behind(task: Task) -> tuple[str, ...]:
    """The methods whose compiled code the task will need."""
    if isinstance(task, IdentityTask):
        return ()
    if isinstance(task, PolicyTask | MatchTask):
        return ("dcfr+",)  # Its bounds come from the same best responses.
    if task.is_code:  # A server runs none of a user's code, but that of its kind.
        return "cfr+", "fp", "omd"
    return ("hsvi", "dcfr+") if task.method == "auto" else (task.method,)


def _stand_ins(task: Task, method: str) -> list[str]:
    """Tiny games that need the same compiled code, so that each run need not load it anew."""
    name, suffix = task.game.partition("(")[0], format_suffix(Path(task.game))
    if task.is_code or method_spec(method).entry.is_measured:
        return ["kuhn_poker"]
    if suffix in (".pomdp", ".pomdpx", ".mdp"):
        return ["hsvi_tiger(horizon=3)"]
    if suffix in (".osposg", ".yard"):
        return ["hsvi_pursuit_evasion(horizon=3)"]
    if (stand_in := hooks_named(name).stand_in) is not None:
        return [stand_in]
    if task.is_model_file or name.startswith("hsvi_"):
        return ["hsvi_mabc(horizon=3)"]
    return ["kuhn_poker", "liars_dice(dice_sides=2)", "goofspiel(num_cards=2)"]


@functools.cache
def _warm_up(game: str, method: str) -> None:
    """Solves a tiny game in the server, so that its children inherit the compiled code."""
    # A low limit makes hsvi use a factoring where there is one.
    limit = 100 if method == "hsvi" and not game.startswith("hsvi_") else 100_000
    spec = GameSpec(game, max_histories=limit, factoring="auto")
    with contextlib.suppress(InputError):
        # A baseline may never reach the gap.
        iterations = _WARM_UP_ITERATIONS if method_spec(method).entry.is_measured else None
        job = Job(spec=spec, method=method, epsilon=0.05, iterations=iterations, moves_per_stage=1)
        job.run(Budget(on_pause=lambda _: None), lambda run: exploitabilities(run.method))
    if "highspy" in sys.modules:  # Its threads would not be there in a child.
        sys.modules["highspy"].Highs.resetGlobalScheduler(True)


class _Supervisor:
    """Forks a child for a task, gathers its messages, and kills it if it passes its limits."""

    def __init__(self, task: Task, folder: str, errors: IO[bytes]) -> None:
        self._task, self._errors = task, errors
        self._trace: list[list] = []
        self._of_policies: list[float | None] = []  # the policy's exploitability at each point
        self._conversion: float | None = None
        self._compilers_megabytes = 0  # when the result came
        self._result: dict[str, Any] | None = None
        self._is_paused, self._charged, self._since = False, 0.0, time.monotonic()
        self._first_bytes = psutil.Process().memory_info().rss
        self._reports, writing = os.pipe()
        self._child = os.fork()
        if self._child == 0:
            self._be_child(folder, writing)
        os.close(writing)
        self._compiler = _Compiler(psutil.Process(self._child))

    def finish(self) -> dict[str, Any]:
        try:
            stop = self._listen()
        finally:
            os.kill(self._child, signal.SIGKILL)
            _, status = os.waitpid(self._child, 0)
            os.close(self._reports)
        fields = self._result or stop or {"status": "crashed", "cause": self._cause(status)}
        if self._trace:
            seconds, iterations, lower, upper, _, last = self._trace[-1]
            value = self._of_policies[-1]
            fields |= {"lower_bound": lower, "upper_bound": upper, "gap": upper - lower}
            fields |= {"exploitability": value, "seconds": seconds, "iterations": iterations}
            fields |= {"last_exploitability": last, "conversion_seconds": self._conversion}
        if "peak_megabytes" in fields:
            fields["peak_megabytes"] -= self._compilers_megabytes
        if self._result is None and type(self._task) is Task:
            fields["seconds"] = self._clock()
        return fields | {"trace": self._trace}

    def _be_child(self, folder: str, writing: int) -> NoReturn:
        status = 1
        try:
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(self._errors.fileno(), 2)
            os.chdir(folder)
            gc.freeze()  # Or the run is charged for a collection of all that it has inherited.
            reports = os.fdopen(writing, "w")

            def send(kind: str, content: Any) -> None:
                reports.write(json.dumps([kind, content]) + "\n")
                reports.flush()

            sys.dont_write_bytecode = True  # Cached code outlives an edit within the same second.
            with one_time.showing_compilation(lambda is_busy: send("compiling", is_busy)):
                _WORK[type(self._task)](self._task, send)
            status = 0
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
        finally:
            os._exit(status)

    def _listen(self) -> dict[str, Any] | None:
        """Returns when the child has ended, or with the reason why it has to."""
        pending, child = b"", psutil.Process(self._child)
        while True:
            ready, _, _ = select.select([self._reports, 0], [], [], _POLL_SECONDS)
            if 0 in ready:
                raise SystemExit
            if ready:
                if not (data := os.read(self._reports, 2**16)):
                    return None
                *lines, pending = (pending + data).split(b"\n")
                for line in lines:
                    self._note(*json.loads(line))
            with contextlib.suppress(psutil.Error):
                if stop := self._overrun(child.memory_info().rss - self._first_bytes):
                    return stop

    def _note(self, kind: str, content: Any) -> None:
        if kind == "point":
            self._trace.append(content[0])
            self._of_policies.append(content[1])
        elif kind == "conversion":
            self._conversion = content
        elif kind == "compiling":
            if self._is_paused and self._compiler.is_busy:
                self._since = time.monotonic()
            self._compiler.note(content)
        elif kind == "exploitability":
            self._trace[content[0]][-2] = self._of_policies[content[0]] = content[1]
        elif kind in ("kept", "identity"):
            assert self._result is not None
            self._result[kind], self._since = content, time.monotonic()
        else:
            self._charged, self._since = self._clock(), time.monotonic()
            self._is_paused = bool(content)
            self._result = content if kind == "result" else None
            self._compilers_megabytes = round(self._compiler.kept_bytes / 1e6)

    def _clock(self) -> float:
        """The seconds that the run is charged, which leaves out measuring."""
        return self._charged + (0.0 if self._is_paused else time.monotonic() - self._since)

    def _overrun(self, num_bytes: float) -> dict[str, Any] | None:
        """The status and the cause if the child has to be killed, or else None."""
        seconds, gigabytes = self._task.time_limit, self._task.memory_limit
        num_bytes -= self._compiler.kept_bytes + _COMPILER_BYTES * self._compiler.is_busy
        if num_bytes > _SHARE * 1e9 * gigabytes + _BYTES:
            return {"status": "memory_limit", "cause": f"killed beyond {gigabytes:g} GB"}
        if self._clock() > _SHARE * seconds + _SECONDS:
            return {"status": "time_limit", "cause": f"killed, as it did not stop at {seconds:g} s"}
        is_measuring = self._is_paused and not self._compiler.is_busy
        if is_measuring and time.monotonic() - self._since > max(seconds, _MEASURING_SECONDS):
            cause = "killed, as measuring its policy took too long"
            if type(self._task) is not Task:
                most = max(seconds, _MEASURING_SECONDS)
                cause = f"killed, as a step of measuring took over {most:g} s. Raise time_limit."
            return {"status": "time_limit", "cause": cause}
        return None

    def _cause(self, status: int) -> str:
        code = os.waitstatus_to_exitcode(status)
        how = f"the signal {signal.Signals(-code).name}" if code < 0 else f"the exit status {code}"
        self._errors.seek(max(os.fstat(self._errors.fileno()).st_size - 2000, 0))
        last = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"the process ended with {how}" + f": {last}" * bool(last)
