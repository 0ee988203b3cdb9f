"""What `inspect` says of `auto`, and the hint that `solve` gives."""

import json
import shlex
import sys

import pytest

from openspiel_hsvi.cli import advice, inspect

BLIND = "goofspiel(num_cards=6,imp_info=True,points_order=descending)"
POKER = "universal_poker(numRanks=13,numHoleCards=2,numRounds=1,numBoardCards=0,firstPlayer=1)"


def inspected(run, *arguments):
    status, out, _ = run("inspect", *arguments, "--json")
    assert status == 0
    return json.loads(out)


@pytest.mark.parametrize("game", ["leduc_poker", "hsvi_recycling", "goofspiel(num_cards=4)"])
def test_inspect_names_the_method_that_auto_runs(run, game):
    auto = inspected(run, game)["auto"]
    assert (
        auto["method"] == json.loads(run("solve", game, "--method", "auto", "--json")[1])["method"]
    )
    out = run("inspect", game)[1]
    assert auto["reason"] in out
    assert f"about {auto['gigabytes']:g} GB" in out


def test_epsilon_and_the_limits_change_the_answer(run):
    game = "hsvi_mabc(horizon=9)"
    assert inspected(run, game)["auto"]["method"] == "dcfr+"
    assert inspected(run, game, "--time-limit", 1)["auto"]["method"] == "hsvi"
    assert inspected(run, game, "--memory-limit", 0.001)["auto"]["others"] == []


def test_a_game_out_of_reach_gets_an_estimate_that_is_marked(run):
    found = inspected(run, "phantom_ttt_ir")
    assert found["histories"] == pytest.approx(19.9e9, rel=0.5)  # Rudolph et al. (2025)
    assert (found["estimated"], found["auto"]["method"]) == (["histories"], None)
    assert "--max-histories" in found["auto"]["reason"]
    assert "(an estimate)" in run("inspect", "phantom_ttt_ir")[1]


def test_what_takes_too_long_is_estimated_unless_all_is_to_be_exact(run, monkeypatch):
    monkeypatch.setattr(inspect, "_SECONDS", 0.5)
    found = inspected(run, "hex(num_rows=3,num_cols=3)")
    assert ("sequences" in found, found["auto"]["method"]) == (False, "pdcfr+")
    assert {"histories", "least_histories"} & set(found["estimated"])
    monkeypatch.setattr(inspect, "_SECONDS", 1e-9)
    found = inspected(run, "leduc_poker", "--exact")
    assert (found["histories"], found["estimated"]) == (9457, ["auto.gigabytes"])


def test_a_refusal_of_hsvi_gives_a_command_that_works(run):
    status, _, err = run("solve", POKER, "--max-histories", 10**5, "--epsilon", 500, "--json")
    (hint,) = (line for line in err.splitlines() if line.startswith("hint"))
    assert status == 2
    status, out, _ = run(*shlex.split(hint.partition("Run: ")[2])[1:])
    assert (status, json.loads(out)["epsilon"], json.loads(out)["converged"]) == (0, 500, True)


def test_the_command_for_a_phantom_game_keeps_the_users_options(run, tmp_path):
    game, output = "dark_hex(num_rows=2,num_cols=2)", tmp_path / "a b.json"
    status, _, err = run("solve", game, "--max-histories", 100, "--output", output)
    assert (status, output.exists()) == (2, False)
    status, _, _ = run(*shlex.split(err.partition("Run: ")[2])[1:])
    assert (status, output.exists()) == (0, True)


@pytest.mark.parametrize(
    "arguments",
    [["dark_chess"], ["liars_dice_ir"], ["kuhn_poker", "--max-histories", 57], ["battleship"]],
)
def test_no_hint_leads_to_another_refusal(run, arguments):
    status, _, err = run("solve", *arguments)
    assert (status, "hint" in err) == (2, False)


@pytest.mark.parametrize(
    ("game", "method", "is_terminal", "count"),
    [
        (BLIND, "hsvi", True, 1),
        (BLIND, "hsvi", False, 0),
        (BLIND, "cfr", True, 0),
        ("liars_dice(numdice=2)", "hsvi", True, 0),
    ],
)
def test_a_slow_run_on_a_terminal_gets_one_hint(run, monkeypatch, game, method, is_terminal, count):
    monkeypatch.setattr(advice, "SECONDS", 0.05)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    status, _, err = run("solve", game, "--method", method, "--time-limit", 0.4)
    command = f"Run: openspiel-hsvi solve '{game}' --method auto --time-limit 0.4\n"
    assert (status, err.count("hint"), err.count(command)) == (0, count, count)
