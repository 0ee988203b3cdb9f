import contextlib
import errno
import io
import os
import random
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import event

from openspiel_hsvi.cli import display
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.runtime import budget as budget_module, compiled, kernel_cache, one_time
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory
from openspiel_hsvi.runtime.compiled import borrowing, kernel, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference
from tests.support.models import GAMES

INNER = """
from openspiel_hsvi.runtime.compiled import subkernel
@subkernel
def inner():
    return {}
"""
OUTER = """
from inner import inner
from openspiel_hsvi.runtime.compiled import kernel
@kernel
def outer():
    return inner()
print(outer())
"""
AFTER_COMPILE = """
import importlib, pkgutil, sys
from numba.extending import is_jitted
import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import app

app(["compile"], standalone_mode=False)
names = [own.name for own in pkgutil.walk_packages(hsvi.__path__, "openspiel_hsvi.")]
kernels = {
    f"{value.__module__}.{value.__name__}": value
    for name in names
    if "__main__" not in name and ".plots." not in name
    for value in vars(importlib.import_module(name)).values()
    if is_jitted(value) and not value.targetoptions.get("no_cpython_wrapper")
    and value.targetoptions.get("inline") != "always"
}
before = {name: len(own.overloads) for name, own in kernels.items()}
assert len(before) > 20 and all(before.values()), before

for game, horizon, methods in [
    ("matrix_rps", None, "hsvi lp dcfr pcfr+ openspiel-cfr"),
    ("goofspiel(num_cards=3,imp_info=True)", None, "hsvi omg-hsvi lp cfr"),
    ("recycling.dpomdp", 2, "hsvi omg-hsvi lp cfr+"),
    ("five.yard", 3, "hsvi isg-hsvi hisg-hsvi br-isg-hsvi"),
    ("tiger.pomdp", 3, "hsvi lp"),
]:
    for method in methods.split():
        result = hsvi.solve(game, method, 0.1, horizon=horizon)
        if method in ("hsvi", "lp"):
            hsvi.nash_conv(result.policy.game, result.policy)
    app(["inspect", game, *(["--horizon", str(horizon)] if horizon else [])], standalone_mode=False)
hsvi.solve("five.yard"), hsvi.solve("tiger.pomdp"), hsvi.solve("kuhn_poker", "lp", tremble=0.1)
hsvi.solve("mabc.dpomdp", epsilon=0.5, discount=0.5)
assert {name: len(own.overloads) for name, own in kernels.items()} == before
"""


def double(number):
    return 2 * number


@by_reference
class Inner(NamedTuple):
    table: np.ndarray
    scale: float


@by_reference
class Outer(NamedTuple):
    row: np.ndarray
    inner: Inner


@borrowing
def fill(outer):
    for k in range(len(outer.row)):
        outer.row[k] += outer.inner.scale * outer.inner.table[k, -1]


def filled(outer):
    fill(outer)
    return outer.row


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache. `kernel(double)` is then what a new process would have."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    monkeypatch.setattr(compiled, "caches", [])
    monkeypatch.setattr(one_time, "_has_said_compiling", False)
    yield tmp_path / "cache" / "openspiel_hsvi"
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.fixture
def now(monkeypatch):
    """The seconds on the budgets' clock, and the bytes of the process."""
    now = SimpleNamespace(seconds=0.0, rss=0)
    monkeypatch.setattr(budget_module, "time", SimpleNamespace(perf_counter=lambda: now.seconds))
    process = SimpleNamespace(memory_info=lambda: now)
    monkeypatch.setattr(one_time, "psutil", SimpleNamespace(Process=lambda: process))
    monkeypatch.setattr(one_time, "_memory", one_time._Memory())
    return now


def when_compiling(action):
    class Listener(event.Listener):
        def on_start(self, _):
            action()

        def on_end(self, _):
            pass

    return event.install_listener("numba:compile", Listener())


@contextlib.contextmanager
def compiling_in_a_thread(function):
    """Another thread is within the compiler until the event that this yields is set."""
    is_inside, may_go_on = threading.Event(), threading.Event()
    thread = threading.Thread(target=function, args=[1])
    with when_compiling(lambda: (is_inside.set(), may_go_on.wait())):
        thread.start()
        try:
            assert is_inside.wait(60)
            yield may_go_on
        finally:
            may_go_on.set()
            thread.join()


def is_loaded(argument=21):
    fresh = kernel(double)
    assert fresh(argument) == 2 * argument
    return bool(fresh.stats.cache_hits)


def test_a_cached_kernel_is_compiled_again_when_a_file_that_it_calls_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(INNER.format(value))
        output = subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)
        assert int(output) == value


def test_a_kernel_reads_nested_tuples_by_reference_and_keeps_no_array(cache):
    row, table = np.ones(3), np.arange(12.0).reshape(3, 4)[:, ::2]
    outer, fresh = Outer(row, Inner(table, 0.5)), kernel(filled)
    fresh(outer)
    counts = sys.getrefcount(row), sys.getrefcount(table)
    assert fresh(outer) is row
    assert row.tolist() == (1 + table[:, -1]).tolist()
    assert (sys.getrefcount(row), sys.getrefcount(table)) == counts


def test_other_functions_may_call_the_code_that_a_kernel_has_compiled(cache):
    inner = subkernel(double)
    middle = subkernel(lambda number: inner(number) + len(np.empty(number)))
    assert kernel(lambda number: middle(number))(3) == 9
    assert numba.njit(lambda number: middle(number))(4) == 12


def test_compiling_is_charged_to_no_limit(cache, now):
    def take_much():
        now.seconds, now.rss = now.seconds + 100, now.rss + 200_000_000

    pauses = []
    budget, idle = Budget(0.01, pauses.append), Budget(0.01)
    with budget.running(5), when_compiling(take_much):
        now.seconds += 1
        assert not is_loaded()
        now.seconds += 2
        budget.check()
        idle.reserve(1_000_000)
        assert (budget.elapsed, pauses) == (3, [True, False])
        now.seconds, now.rss = now.seconds + 1, now.rss + 20_000_000
        with pytest.raises(OutOfMemory):
            budget.check()


def test_compiling_while_measuring_is_one_pause(cache, now):
    pauses = []
    budget = Budget(on_pause=pauses.append)
    with budget.running(), budget.measuring():
        assert not is_loaded()
        now.seconds += 1
    assert (budget.elapsed, pauses) == (0, [True, False])


def test_waiting_for_another_threads_compiler_is_not_charged(cache, now):
    fresh = kernel(double)
    with compiling_in_a_thread(fresh) as may_go_on:

        def on_pause(is_paused):
            now.seconds += 100 * is_paused
            may_go_on.set()

        budget = Budget(0.01, on_pause)
        with budget.running(5):
            now.seconds, now.rss = 1, 200_000_000
            budget.check()
            assert fresh(2) == 4
            assert (now.seconds, budget.elapsed) == (101, 1)


def test_a_late_import_is_not_charged(tmp_path, monkeypatch, now):
    source = "from openspiel_hsvi.runtime import one_time\n"
    source += "now = one_time.psutil.Process().memory_info()\n"
    (tmp_path / "slow_library.py").write_text(source + "now.seconds, now.rss = 100, 10**8")
    monkeypatch.syspath_prepend(tmp_path)
    budget = Budget(0.01)
    with budget.running(5):
        one_time.load("slow_library")
        del sys.modules["slow_library"]
        now.seconds += 1
        budget.check()
    assert (now.seconds, budget.elapsed) == (101, 1)


def test_ctrl_c_leaves_the_compiler_which_can_start_again(cache):
    inner = subkernel(double)
    fresh = kernel(lambda number: inner(number))
    with Budget().running():
        interrupt = when_compiling(lambda: signal.raise_signal(signal.SIGINT))
        with interrupt, pytest.raises(KeyboardInterrupt):
            fresh(2)
        assert not inner.overloads
        assert fresh(2) == 4


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_that_is_forked_while_a_thread_compiles_can_compile(cache):
    with compiling_in_a_thread(kernel(double)) as may_go_on:
        threading.Timer(0.2, may_go_on.set).start()
        if (child := os.fork()) == 0:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(60)
                may_go_on.set()
                os._exit(kernel(double)(np.int32(3)))
            finally:
                os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 6


@pytest.mark.parametrize(("stream", "count"), [(Terminal, 1), (io.StringIO, 0)])
def test_only_a_terminal_hears_of_compiling_and_only_once(cache, monkeypatch, stream, count):
    monkeypatch.setattr(sys, "stderr", stream())
    assert not is_loaded(1)
    assert not is_loaded(1.0)
    monkeypatch.setattr(one_time, "_has_said_compiling", False)
    assert is_loaded(1)
    assert sys.stderr.getvalue() == count * f"openspiel-hsvi: {one_time.COMPILING}\n"


def test_the_status_line_says_when_it_compiles(cache, monkeypatch):
    shown = []
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("rich.status.Status.update", lambda _, text: shown.append(str(text)))
    with display.status("Converting"):
        assert not is_loaded()
    assert shown == [one_time.COMPILING, "Converting"]
    assert one_time.COMPILING not in sys.stderr.getvalue()


def flipped(content):
    place = random.Random(0).randrange(len(content))
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda own: own[:-9], lambda own: random.Random(0).randbytes(99), flipped],
)
def test_a_damaged_entry_is_compiled_again_and_healed(cache, suffix, damage):
    assert not is_loaded()
    [file] = cache.glob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not is_loaded()
    assert is_loaded()


def test_the_code_of_another_signature_is_never_run(cache):
    assert not is_loaded(1)
    assert not is_loaded(0.25)
    first, second = cache.glob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert [is_loaded(1), is_loaded(0.25)] == [False, False]
    assert [is_loaded(1), is_loaded(0.25)] == [True, True]


def test_a_read_only_cache_is_read(cache, monkeypatch):
    assert not is_loaded()
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)
    assert is_loaded()


def fill_the_disk(monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)


def lock_every_folder(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)


@pytest.mark.parametrize("fault", [fill_the_disk, lock_every_folder])
def test_a_cache_that_cannot_be_written_fails_only_compile(cache, monkeypatch, capsys, fault):
    fault(monkeypatch)
    assert not is_loaded(np.int16(3))
    assert not list(cache.glob("*"))
    monkeypatch.setattr("openspiel_hsvi.algorithms.compilation._exercise", lambda: [None])
    with pytest.raises(SystemExit) as stop:
        main(["compile"])
    assert stop.value.code == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.long
def test_after_the_command_compile_no_kernel_is_left_to_compile():
    run = subprocess.run(
        [sys.executable, "-c", AFTER_COMPILE], cwd=GAMES, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert list(Path(run.stdout.splitlines()[1].strip()).glob("*.nbc"))


def test_kernels_run_as_python_where_numba_is_switched_off():
    code = (
        "import openspiel_hsvi as hsvi; print(hsvi.solve('kuhn_poker', 'cfr+', 0.01).lower_bound)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, timeout=60)
    assert -1 / 18 - 0.01 <= float(printed) <= -1 / 18
