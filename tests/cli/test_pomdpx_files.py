import json

from tests.support.models import GAMES


def test_the_commands_take_a_pomdpx_file(run, tmp_path):
    path = GAMES / "ford.pomdpx"
    found = json.loads(run("inspect", path, "--json")[1])
    assert (found["kind"], found["states"], found["partitions"]) == ("POMDP", 6, 3)
    assert run("solve", path, "--check", "--horizon", 2)[0] == 0
    assert run("convert", path, tmp_path / "ford.pomdp")[0] == 0
    assert "bank_low" in (tmp_path / "ford.pomdp").read_text()
    status, _, error = run("convert", path, tmp_path / "ford.pomdpx")
    assert status == 2
    assert "read and not written" in " ".join(error.split())
