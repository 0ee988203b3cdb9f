"""The process that supervises runs charges none for compiling, and lets packages print."""

import os
import types

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.experiments import processes
from openspiel_hsvi.experiments.settings import experiment_of


def test_a_run_is_killed_for_long_measuring_and_never_for_compiling(monkeypatch):
    now, memory = [0.0], types.SimpleNamespace(rss=0)
    process = types.SimpleNamespace(memory_info=lambda: memory)
    monkeypatch.setattr(processes, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(
        processes, "psutil", types.SimpleNamespace(Process=lambda *_: process, Error=())
    )
    fake = types.SimpleNamespace(path=os.path, pipe=lambda: (0, 0), fork=lambda: 1, close=bool)
    monkeypatch.setattr(processes, "os", fake)
    settings = {"output": "out", "time_limit": 1, "memory_limit": 0.01}
    (task,) = experiment_of("kuhn_poker", settings).tasks()
    supervisor = processes._Supervisor(task, "/", None)

    supervisor._note("pause", True)
    supervisor._note("compiling", True)
    now[0], memory.rss = 1000.0, 300_000_000
    assert supervisor._overrun(memory.rss) is None
    supervisor._note("compiling", False)
    assert supervisor._overrun(memory.rss) is None
    supervisor._note("pause", False)
    assert (supervisor._overrun(memory.rss), supervisor._clock()) == (None, 0)
    assert supervisor._overrun(2 * memory.rss)["status"] == "memory_limit"
    supervisor._note("pause", True)
    now[0] += 1000
    assert "measuring" in supervisor._overrun(memory.rss)["cause"]


@pytest.mark.long
def test_what_is_printed_at_start_up_is_not_taken_for_an_answer(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('noise', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    (record,) = hsvi.compare("kuhn_pokr", ["lp"], output=tmp_path / "out")
    assert record.status == "refused"
