import subprocess
import sys
import threading

import pytest

from openspiel_hsvi.budget import Budget, OutOfTime
from openspiel_hsvi.compiled import compile_in_time, is_compiling
from tests.support.models import GAMES

INNER = "from openspiel_hsvi.compiled import subkernel\n@subkernel\ndef inner():\n    return {}\n"
OUTER = """
from inner import inner
from openspiel_hsvi.compiled import kernel
@kernel
def outer():
    return inner()
print(outer())
"""
REHEARSAL = """
import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.beliefs import first_bounds as first, rehearsal
from openspiel_hsvi.budget import Budget
kernels = first._sweep_below, first._sweep_above, first._sweep_alone
kernels += rehearsal.back_up_game, rehearsal.back_up_pomdp
budget = Budget()
with budget.running(1000):
    rehearsal.prepare(True, budget), rehearsal.prepare(False, budget)
assert [len(kernel.overloads) for kernel in kernels] == [1] * 5
hsvi.solve("five.yard", horizon=3), hsvi.solve("five.yard", "isg-hsvi"), hsvi.solve("tiger.pomdp")
assert [len(kernel.overloads) for kernel in kernels] == [1] * 5
"""


def test_a_cached_kernel_is_compiled_again_when_a_file_that_it_calls_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(INNER.format(value))
        output = subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True)
        assert int(output) == value


def test_a_time_limit_does_not_wait_for_compilation():
    release, budget = threading.Event(), Budget()
    try:
        with budget.running(0.01), pytest.raises(OutOfTime):
            compile_in_time(release.wait, budget)
        assert is_compiling()
    finally:
        release.set()


def test_a_rehearsal_leaves_nothing_for_a_real_search_to_compile():
    subprocess.run([sys.executable, "-c", REHEARSAL], check=True, cwd=GAMES)
