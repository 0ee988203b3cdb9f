import subprocess
import sys
import threading

import pytest

from openspiel_hsvi.budget import Budget, OutOfTime
from openspiel_hsvi.compiled import call_in_time

INNER = "from openspiel_hsvi.compiled import subkernel\n@subkernel\ndef inner():\n    return {}\n"
OUTER = """
from inner import inner
from openspiel_hsvi.compiled import kernel
@kernel
def outer():
    return inner()
print(outer())
"""


def test_a_cached_kernel_is_compiled_again_when_a_file_that_it_calls_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(INNER.format(value))
        output = subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)
        assert int(output) == value


def test_a_time_limit_does_not_wait_for_compilation():
    release = threading.Event()

    class Slow:
        overloads = ()

        def compile(self, types):
            release.wait()

    budget = Budget()
    try:
        with budget.running(0.01), pytest.raises(OutOfTime):
            call_in_time(budget, Slow(), 1.0)
    finally:
        release.set()
