"""The memory and the cores that this process may use, which in a container are not the host's."""

import contextlib
import ctypes
import functools
import math
import mmap
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil
from numpy.typing import NDArray

_PROCESS = Path("/proc/self")
# The files of a control group's limit and usage, and the prefix of its statistics: v2, then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_UNLIMITED = 2**62  # Version 1 writes "no limit" as a number near 2**63.


def memory_bytes() -> int:
    """The host's memory, or the least limit of the control groups that hold this process."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def bytes_left() -> float:
    """How much more the container may take before a process is killed. Infinite outside one."""
    return min((max(limit - used, 0) for limit, used in _memory_limits()), default=math.inf)


def bytes_free() -> float:
    """How much more this process can get: from the host, its container, and under `ulimit -v`."""
    free, process = min(psutil.virtual_memory().available, bytes_left()), psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, max(limit - process.memory_info().vms, 0))
    return free


def cores() -> int:
    """The cores that the affinity mask and the control groups' quotas allow, rounded up."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [count or 1]
    for group in _control_groups(_PROCESS, "cpu"):
        match _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        ):
            case [quota, period] if quota > 0 and period > 0:
                counts.append(math.ceil(quota / period))
    return min(counts)


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Each limit, and the bytes in use under it. Cached files give way, so they do not count."""
    for group in _control_groups(_PROCESS, "memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            match _numbers(group / limit_file):
                case [limit] if 0 < limit < _UNLIMITED:
                    pattern = rf"^{prefix}(?:in)?active_file (\d+)$"
                    cached = re.findall(pattern, _text(group / "memory.stat"), re.MULTILINE)
                    used = sum(_numbers(group / usage_file)) - sum(map(int, cached))
                    yield limit, max(used, 0)


@functools.cache
def _control_groups(process: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of its ancestors, whose limits hold as well."""
    groups: list[Path] = []
    paths = {}  # by the type of the file system
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(process / "cgroup"), re.M):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, folder, kind, options in re.findall(mounts, _text(process / "mountinfo"), re.M):
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            # A container may have only its own group mounted, and still see the host's path.
            path, root = paths[kind], _unescape(root)
            is_inside = path.is_relative_to(root) and ".." not in path.parts
            below = path.relative_to(root) if is_inside else PurePosixPath()
            groups += (Path(_unescape(folder), part) for part in (below, *below.parents))
    return groups


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _numbers(*files: Path) -> list[int]:
    """The integers in the files. There are none if they say "max", or cannot be read."""
    try:
        return [int(word) for file in files for word in _text(file).split()]
    except ValueError:
        return []


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def trim_heap() -> None:
    """Gives freed memory back to the system. glibc keeps that of arrays of up to 32 MB."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def discard_pages(part: NDArray) -> None:
    """Frees the whole pages of a contiguous part of an array, which nobody will read again."""
    first = -(-part.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    end = (part.ctypes.data + part.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE
    with contextlib.suppress(OSError, AttributeError, TypeError):
        if first < end:
            span = ctypes.c_void_p(first), ctypes.c_size_t(end - first)
            ctypes.CDLL(None).madvise(*span, mmap.MADV_DONTNEED)
