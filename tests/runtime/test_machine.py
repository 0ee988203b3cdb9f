import math
import os

import psutil
import pytest

from openspiel_hsvi.runtime import machine, one_time
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory

MB = 10**6
V2 = "0::/pod/job\n", "30 25 0:26 / {} rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "4:memory:/pod/job\n3:cpuset:/\n2:cpu,cpuacct:/pod/job\n",
    "40 36 0:36 / {0}/memory rw - cgroup cgroup rw,memory\n"
    "41 36 0:37 / {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n",
)
# Only the container's own group is mounted, and its path is the host's.
DOCKER = "4:memory:/docker/a1\n", "40 36 0:36 /docker/a1 {} ro - cgroup cgroup rw,memory\n"


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)

    def write(layout, files):
        root = tmp_path / "control groups"
        (tmp_path / "cgroup").write_text(layout[0])
        (tmp_path / "mountinfo").write_text(layout[1].format(str(root).replace(" ", r"\040")))
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    ("layout", "files", "expected"),
    [
        (
            V2,
            {
                "pod/job/memory.max": "max",
                "pod/job/cpu.max": "max 100000",
                "pod/memory.max": 900 * MB,
                "pod/memory.current": 500 * MB,
                "pod/memory.stat": f"anon 1\nactive_file {50 * MB}\ninactive_file {150 * MB}",
                "pod/cpu.max": "250000 100000",
            },
            (900 * MB, 600 * MB, 3),
        ),
        (
            V1,
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/pod/memory.limit_in_bytes": 900 * MB,
                "memory/pod/memory.usage_in_bytes": 800 * MB,
                "memory/pod/memory.stat": f"inactive_file 7\ntotal_inactive_file {100 * MB}",
                "memory/pod/job/memory.limit_in_bytes": 500 * MB,
                "memory/pod/job/memory.usage_in_bytes": 100 * MB,
                "cpu/pod/cpu.cfs_quota_us": -1,
                "cpu/pod/cpu.cfs_period_us": 100_000,
                "cpu/pod/job/cpu.cfs_quota_us": 50_000,
                "cpu/pod/job/cpu.cfs_period_us": 100_000,
            },
            (500 * MB, 200 * MB, 1),
        ),
        (DOCKER, {"memory.limit_in_bytes": 300 * MB}, (300 * MB, 300 * MB, 8)),
        (V2, {"memory.max": "max", "cpu.max": "1600000 100000"}, (None, math.inf, 8)),
        (("", ""), {}, (None, math.inf, 8)),
    ],
)
def test_the_tightest_of_the_nested_limits_holds(container, layout, files, expected):
    container(layout, files)
    memory = expected[0] or psutil.virtual_memory().total
    assert (machine.memory_bytes(), machine.bytes_left(), machine.cores()) == (
        memory,
        *expected[1:],
    )


def test_a_run_stops_before_its_container_is_full(container, monkeypatch):
    container(V2, {"pod/memory.max": 1000 * MB, "pod/memory.current": 200 * MB})
    monkeypatch.setattr(one_time, "charged_bytes", lambda: 0)
    budget = Budget(3.0)
    budget.reserve(500 * MB)
    with pytest.raises(OutOfMemory, match="container"):
        budget.reserve(700 * MB)
    container(V2, {"pod/memory.current": 750 * MB})  # Another process has grown.
    with pytest.raises(OutOfMemory, match="container"):
        budget.reserve(100 * MB)


def test_a_limit_that_fits_in_the_container_is_kept(container):
    container(V2, {"pod/memory.max": 1000 * MB, "pod/memory.current": 200 * MB})
    budget = Budget(0.5)
    assert budget.max_bytes == 500 * MB
    with pytest.raises(OutOfMemory, match="Raise memory_limit"):
        budget.reserve(600 * MB)
