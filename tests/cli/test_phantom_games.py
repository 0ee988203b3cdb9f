"""Every command on a phantom game, and what it says of which game that is."""

import io
import json
import shlex
import sys

import pytest

import openspiel_hsvi as hsvi
from tests.support.phantom import board

LEAKING, REMARK = board(2, 3), "A player knows what its tensor shows."


@pytest.mark.parametrize(
    "command",
    [
        ("solve", LEAKING, "--method", "cfr+"),
        ("evaluate", LEAKING, "uniform"),
        ("inspect", LEAKING),
    ],
    ids=lambda command: command[0],
)
def test_the_output_says_which_game_it_is(run, command):
    assert REMARK in run(*command)[1]
    assert json.loads(run(*command, "--json")[1])["remark"].startswith(REMARK)


@pytest.mark.parametrize(
    "arguments", [[board(2, 2)], [board(2, 2, "adh"), "--factoring", "built-in"]]
)
def test_nothing_is_remarked_on_the_game_of_the_strings(run, arguments):
    for command in (["solve", "--method", "cfr+"], ["evaluate", "uniform"], ["inspect"]):
        status, out, _ = run(command[0], *arguments, *command[1:], "--json")
        assert (status, "remark" in json.loads(out)) == (0, False)


def test_a_policy_is_checked_saved_and_measured_in_the_game_that_was_solved(run, tmp_path):
    game, file = board(2, 2), tmp_path / "policy.json"
    options = "--factoring", "built-in", "--check", "--check-time-limit", "0.1", "--output", file
    status, out, _ = run("solve", game, "--method", "cfr+", *options)
    assert (status, out.splitlines()[-1]) == (0, "Check passed.")
    assert out.count("agrees") == 3
    assert REMARK in run("evaluate", game, file)[1]
    for option in (["--factoring", "none"], ["--restore-recall"]):
        status, out, _ = run("evaluate", game, file, *option)
        assert (status, REMARK in out) == (0, False)


def test_inspect_counts_a_large_game_without_building_it(run):
    fields = json.loads(run("inspect", "dark_hex", "--memory-limit", "0.01", "--json")[1])
    assert fields["information_states"] == [3_720_850, 2_352_067]
    assert 0.1 < fields["gigabytes_to_evaluate"] < fields["gigabytes_for_cfr"] < 3


@pytest.mark.parametrize("option", [["--factoring", "built-in"], ["--max-histories", "100"]])
def test_the_command_that_hsvi_names_works(run, option):
    status, _, err = run("solve", board(2, 2), *option)
    assert status == 2
    status, out, _ = run(*shlex.split(err.partition("Run: ")[2])[1:])
    assert (status, "converged" in out, REMARK in out) == (0, True, True)


def test_play_picks_a_method_and_shows_no_more_than_the_tensor(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("quit\n"))
    arguments = "play", LEAKING, "--factoring", "built-in", "--player", "1"
    status, out, _ = run(*arguments)
    assert (status, REMARK in out) == (0, True)
    assert "You know:\n...\n...\nMoves:" in out
    assert run(*arguments, "--method", "hsvi")[0] == 2


@pytest.mark.long
def test_compare_measures_cfr_and_records_the_refusal_of_hsvi(run, tmp_path):
    records = hsvi.compare([LEAKING], ["hsvi", "cfr+"], output=tmp_path)
    solved, refused = sorted(records, key=lambda own: own.method)
    assert (refused.status, solved.status, solved.factoring) == ("refused", "converged", "Phantom")
    assert solved.exploitability == pytest.approx(solved.gap / 2, abs=1e-9)
    assert run("compare", LEAKING, "--methods", "hsvi,cfr+", "--output", tmp_path)[0] == 0
