"""What a run leaves behind."""

import dataclasses
import importlib.metadata
import platform
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import openspiel_hsvi
from openspiel_hsvi import machine

_PACKAGES = "open_spiel", "numpy", "scipy", "numba", "highspy", "ortools", "cvxpy", "ecos"


class TracePoint(NamedTuple):
    seconds: float
    iterations: int
    lower_bound: float
    upper_bound: float
    exploitability: float | None = None  # if it was measured there


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """One row of an experiment's results, with its trace and its machine."""

    game: str
    horizon: int | None
    method: str
    status: str  # a `stop_reason`, "refused" or "crashed"
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    exploitability: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    peak_megabytes: float | None = None
    objective: str | None = None
    factoring: str | None = None
    discount: float | None
    epsilon: float
    time_limit: float
    memory_limit: float
    cause: str = ""
    run: str  # the name of its file
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)
    machine: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def case(self) -> str:
        return self.game if self.horizon is None else f"{self.game}, H={self.horizon}"


def record_of(fields: dict[str, Any]) -> RunRecord:
    """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
    trace = tuple(TracePoint(*point) for point in fields.get("trace", ()))
    return dataclasses.replace(RunRecord(**fields), trace=trace)


def this_machine() -> dict[str, Any]:
    versions = {"openspiel-hsvi": openspiel_hsvi.__version__, "python": platform.python_version()}
    return {
        "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        "system": platform.platform(),
        "processor": _processor(),
        "cores": machine.cores(),
        "memory_gigabytes": round(machine.memory_bytes() / 1e9, 1),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
