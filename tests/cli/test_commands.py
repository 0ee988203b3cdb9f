import dataclasses
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display
from openspiel_hsvi.cli.main import main
from tests.support import games

BLUFF = str(Path(__file__).parents[2] / "games" / "bluff.py")


@pytest.fixture
def run(capfd):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capfd.readouterr()

    return run


def test_leduc_is_solved_and_checked(run):
    status, out, err = run(
        "solve", "leduc_poker", "--epsilon", "1e-4", "--check", "--check-time-limit", "2", "--json"
    )
    fields = json.loads(out)
    assert (status, err) == (0, "")
    assert (fields["method"], fields["converged"], fields["check"]["passed"]) == (
        "hsvi",
        True,
        True,
    )
    assert fields["gap"] == fields["upper_bound"] - fields["lower_bound"] <= 1e-4
    for row in [fields, *fields["check"]["rows"]]:
        assert row["lower_bound"] - 1e-9 <= games.LEDUC_VALUE <= row["upper_bound"] + 1e-9


def test_a_game_in_a_python_file_is_solved_and_the_check_is_a_table(run):
    status, out, _ = run("solve", BLUFF, "--check")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0
    assert ["lower", "bound", "0.333333333"] in lines
    assert ["upper", "bound", "0.333333334"] in lines
    assert [line[0] for line in lines if line[-1:] == ["agrees"]] == [
        "openspiel-best-response",
        "openspiel-cfr+",
        "openspiel-lp",
    ]
    assert lines[-1] == ["Check", "passed."]


def test_a_failed_check_exits_with_1(run, monkeypatch):
    wrong = dataclasses.replace(hsvi.solve("kuhn_poker"), lower_bound=0.0, upper_bound=0.0)
    monkeypatch.setattr(hsvi, "solve", lambda *_, **__: wrong)
    status, out, _ = run("solve", "kuhn_poker", "--check")
    assert (status, out.splitlines()[-1]) == (1, "Check FAILED.")


def test_a_time_limit_is_still_a_result(run):
    status, out, _ = run("solve", "leduc_poker", "--time-limit", "1e-9", "--json")
    assert (status, json.loads(out)["converged"]) == (0, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "kuhn_pokr"], "Did you mean kuhn_poker"),
        (["solve", "kuhn_poker", "--epsilon", "-1"], "epsilon must be a positive"),
        (["solve", "kuhn_poker", "--epsilon", "small"], "--epsilon"),
        (["solve", "kuhn_poker", "--time-limit", "0"], "time limit must be a positive"),
        (["solve", "kuhn_poker", "--horizon", "3"], "takes no horizon"),
        (["solve", "goofspiel(num_cards=4)", "--json"], "--restore-recall"),
        (["inspect", "chess"], "--max-histories"),
    ],
)
def test_refused_input_exits_with_2_and_only_a_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_inspect_shows_the_sizes(run):
    _, out, _ = run("inspect", "leduc_poker", "--moves-per-stage", "1", "--json")
    fields = json.loads(out)
    assert (fields["histories"], fields["information_states"]) == (9457, [468, 468])
    # Two deals, six betting states, five ways to the board, and six betting states for each card.
    assert fields["public_states"] == 2 + 6 + 5 + 5 * 6 * 6
    assert fields["stages_before_merging"] == 426
    assert fields["stages_after_merging"] < 60
    assert "9,457" in run("inspect", "leduc_poker")[1]


def test_version(run):
    assert run("--version") == (0, f"openspiel-hsvi {hsvi.__version__}\n", "")


def test_printed_bounds_are_rounded_outwards():
    assert (display.lower(-1 / 18), display.upper(-1 / 18)) == ("-0.0555555556", "-0.0555555555")


def test_a_terminal_shows_live_bounds_and_ctrl_c_prints_them():
    reader, terminal = pty.openpty()
    command = "solve leduc_poker --moves-per-stage 1 --epsilon 1e-30 --time-limit 120 --json"
    with subprocess.Popen(
        [sys.executable, "-m", "openspiel_hsvi", *command.split()],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={"TERM": "xterm", "COLUMNS": "100"},
        # A shell starts its background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        fields = json.loads(process.stdout.read())
    os.close(reader)
    assert (process.returncode, fields["stop_reason"]) == (130, "interrupted")
    assert -13 < fields["lower_bound"] <= games.LEDUC_VALUE <= fields["upper_bound"] < 13


def test_help_loads_none_of_the_heavy_modules():
    command = [sys.executable, "-X", "importtime", "-m", "openspiel_hsvi", "solve", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "ortools", "highspy", "cvxpy"}
