import subprocess
import sys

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
