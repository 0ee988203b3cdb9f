"""The memory that a call takes, in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

_SCRIPT = """
import json, pathlib, resource, numpy as np, psutil, pyspiel, openspiel_hsvi as hsvi
resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2)
hsvi.solve("leduc_poker", "dcfr+", 1, factoring="built-in")
{setup}
pathlib.Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
before, refusal, bounds = psutil.Process().memory_info().rss, "", None
try:
    result = {call}
    if isinstance(result, hsvi.Result):
        bounds = result.lower_bound, result.upper_bound
except hsvi.InputError as error:
    refusal = str(error)
peak = 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
print(json.dumps([(peak - before) / 1e9, refusal, bounds]))
"""


class Growth(NamedTuple):
    gigabytes: float
    refusal: str  # or empty
    bounds: list[float] | None  # if the call gave a result


def growth(setup, call):
    if sys.platform != "linux":
        pytest.skip("only Linux resets a process's peak memory")
    script = _SCRIPT.format(setup=setup, call=call)
    output = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    return Growth(*json.loads(output.splitlines()[-1]))
