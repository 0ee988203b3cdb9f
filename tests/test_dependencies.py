"""A use of each dependency. CI also runs this with the lowest versions that are declared."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import app, main
from tests.support.experiments import nfg

ROOT = Path(__file__).parents[1]


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code or 0


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_each_command_has_help(capsys, command):
    assert exit_status(*command.split(), "--help") == 0
    assert f"Usage: openspiel-hsvi {command}" in capsys.readouterr().out


def test_a_missing_argument_is_named(capsys):
    assert exit_status("solve") == 2
    assert "Missing argument" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("game", "options", "value"),
    [
        ("kuhn_poker", {"method": "cfr+"}, -1 / 18),
        ("kuhn_poker", {"method": "openspiel-lp"}, -1 / 18),
        ("kuhn_poker", {"method": "lp", "lp_solver": "highs"}, -1 / 18),
        ("kuhn_poker", {"method": "lp", "lp_solver": "glop"}, -1 / 18),
        ("hsvi_mabc(horizon=2)", {"method": "omg-hsvi"}, 0.077946),
        ("hsvi_mabc(horizon=3)", {"lp_solver": "highs"}, 0.096845),
        ("hsvi_tiger(endless=True)", {}, 19.371368),
        (ROOT / "games" / "five.yard", {"epsilon": 0.1}, 96.9565),
        (ROOT / "games" / "bluff.py", {}, 1 / 3),
    ],
)
def test_each_solver_finds_a_known_value(game, options, value):
    result = hsvi.solve(game, **options)
    assert result.converged
    assert result.lower_bound - 1e-4 <= value <= result.upper_bound + 1e-4


def test_a_policy_is_checked_saved_and_evaluated(tmp_path, capsys):
    policy = str(tmp_path / "policy.json")
    assert exit_status("solve", "kuhn_poker", "--check", "--output", policy) == 0
    assert "Check passed" in capsys.readouterr().out
    assert hsvi.nash_conv("kuhn_poker", hsvi.load_policy(policy)) < 1e-3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_file_is_decoded(tmp_path, encoding):
    (path := tmp_path / "m.pomdp").write_text(
        (ROOT / "games" / "tiger.pomdp").read_text().replace("listen", "écouter"), encoding
    )
    assert "écouter" in hsvi.read_model(path).action_names


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_an_empty_file_is_named(tmp_path, encoding):
    (path := tmp_path / "m.pomdp").write_text("", encoding)
    with pytest.raises(hsvi.InputError, match="is empty"):
        hsvi.read_model(path)


@pytest.mark.long
def test_nothing_but_json_is_printed():
    command = [sys.executable, "-m", "openspiel_hsvi", "solve", "kuhn_poker", "--check", "--json"]
    assert json.loads(subprocess.check_output(command))["game"] == "kuhn_poker"


@pytest.mark.long
def test_an_experiment_on_dask_is_plotted(tmp_path):
    distributed = pytest.importorskip("distributed")
    (game := tmp_path / "g.nfg").write_text(nfg(2))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        (record,) = hsvi.compare(game, output=tmp_path / "out", scheduler=cluster.scheduler_address)
    assert record.lower_bound == pytest.approx(2, abs=1e-3)
    assert (tmp_path / "out" / "exploitability.pdf").read_bytes().startswith(b"%PDF")


def test_every_requirement_has_a_lowest_version():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True)
    declared = (ROOT / "pyproject.toml").read_text()
    assert "numba==" in pins
    assert all(f'"{pin.replace("==", ">=")}' in declared for pin in pins.split())
