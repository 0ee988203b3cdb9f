"""`evaluate` takes `uniform`, a file or a function, with a walk or without."""

import contextlib
import json
import sys
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display
from openspiel_hsvi.runtime import progress
from tests.support import stored

DICE = "liars_dice(dice_sides=3)"
AGENT = """
import pyspiel
from open_spiel.python import policy
import neighbour_of_agent

print("loading")
def act(player, tensors, legal):
    return legal / legal.sum(axis=1, keepdims=True)
def broken(player, tensors, legal):
    return 1 / 0
def short(player):
    pass
def logits(player, tensors, legal):
    return -1.0 * legal
table = policy.TabularPolicy(pyspiel.load_game("kuhn_poker"))
pair = table, pyspiel.UniformPolicy()
class Agent:
    step = staticmethod(act)
rate = 0.1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("neighbour_of_agent.py").write_text("")
    for name in ("agent.py", "C:\\nets\\agent.py"):
        Path(name).write_text(AGENT)


@pytest.fixture
def measured(run):
    def measured(*arguments):
        status, out, err = run("evaluate", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return measured


@pytest.mark.parametrize(
    "policy",
    [
        "uniform",
        *(f"agent.py:{name}" for name in ("act", "table", "pair", "Agent.step")),
        "C:\\nets\\agent.py:act",
    ],
)
def test_uniform_play_in_kuhn_has_the_known_values(measured, policy):
    fields = measured("kuhn_poker", policy)
    assert fields["best_response_values"] == pytest.approx([1 / 2, 5 / 12])
    found = [fields[name] for name in ("value", "nash_conv", "lower_bound", "upper_bound")]
    assert found == pytest.approx([1 / 8, 11 / 12, -5 / 12, 1 / 2])


@pytest.mark.parametrize("name", ["uniform", "agent.py:act", "at 10:30.json"])
def test_a_file_comes_before_any_other_reading_of_its_name(measured, name):
    hsvi.solve("kuhn_poker").save(name)
    assert measured("kuhn_poker", name, "--factoring", "built-in")["nash_conv"] <= 1e-3


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("agent.py", "as agent.py:NAME"),
        ("agent.py:", "defines no ''"),
        ("agent.py:akt", "defines no 'akt'. Did you mean"),
        ("agent.py:rate", "is a float, not callable"),
        ("agent.py:Agent", "is a class"),
        ("agent.py:broken", "agent.py:10: the policy fails: ZeroDivisionError"),
        ("agent.py:short", "Name a function of (player, tensors, legal)"),
        ("agent.py:logits", "not logits"),
        ("absent.py:act", "absent.py: No such file"),
        ("exits.py:act", "exits.py:1: the policy fails: SystemExit"),
    ],
)
def test_a_fault_in_the_users_file_is_named(run, policy, message):
    Path("exits.py").write_text("raise SystemExit(0)")
    status, out, err = run("evaluate", "kuhn_poker", policy)
    assert (status, out, message in err) == (2, "", True), err


@pytest.mark.parametrize("method", ["hsvi", "dcfr+"])
def test_a_factored_policy_is_measured_alike_with_the_walk_and_without(measured, method):
    result = hsvi.solve(DICE, method, 0.05, factoring="built-in")
    result.save("dice.json")
    walked = measured(DICE, "dice.json", "--factoring", "none")
    assert 0 < walked["nash_conv"] <= result.gap
    for options in (["--max-histories", "10"], ["--factoring", "built-in"]):
        found = measured(DICE, "dice.json", *options)
        assert found["best_response_values"] == pytest.approx(walked["best_response_values"])


def test_a_function_is_asked_in_a_model_file(measured):
    game = stored.FILES / "v1" / "costs.pomdp", "--horizon", "2"
    fields = measured(game[0], "agent.py:act", *game[1:])
    assert fields["value"] == pytest.approx(measured(game[0], "uniform", *game[1:])["value"])
    assert (fields["objective"], fields["upper_bound"]) == ("cost", pytest.approx(-fields["value"]))


def test_the_memory_limit_refuses_a_large_form(run):
    status, _, err = run("evaluate", "hsvi_mabc(horizon=11)", "uniform", "--memory-limit", "0.01")
    assert (status, "--memory-limit" in err) == (2, True)


def test_the_spinner_stops_while_a_bar_is_shown(monkeypatch):
    events = []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_PATIENCE", -1.0)
    for name in ("start", "stop"):
        monkeypatch.setattr(f"rich.status.Status.{name}", lambda _, name=name: events.append(name))
    with contextlib.ExitStack() as stack:
        stack.enter_context(display.status("Evaluating"))
        with progress.progress_bar("Asking", 2) as show:
            show(1)
            events.append("bar")
    assert events == ["start", "stop", "bar", "start", "stop"]
