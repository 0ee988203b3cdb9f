"""Other programs' files: those that we read, and those that we write for them."""

import re

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main

MDP = """discount: 0.5
values: reward
states: dry wet
actions: sow water
start: dry
T: sow : * : dry 1.0
T: water : * : wet 1.0
R: sow : wet : * 3
"""
SDMS = """agents: 1
discount: 0.5
values: "reward"
states: "dry" "wet"
start:
"uniform"
actions:
"sow" "wait"
observations:
"nothing"
T: "*" :
"identity"
O: "*" :
"uniform"
R: "sow" : "wet" : 4
R: "sow" : "dry" : -2
"""
SIGNED = """discount: 0.5
values: reward
states: low high
actions: -1 1
observations: nothing
start: 1.0 0.0
T : -1 : * : low 1.0
T : 1 : * : high 1.0
O : * : * : nothing 1.0
R : * : high : * : * 1.0
"""
KEYWORDS = (
    "agents|discount|values|states|actions|observations|start|include|exclude|reset|uniform"
    "|identity|reward|cost|T|O|R"
)


def bounds(tmp_path, text, name, **options):
    (tmp_path / name).write_text(text)
    result = hsvi.solve(tmp_path / name, epsilon=1e-7, **options)
    return result.lower_bound, result.upper_bound


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("plain.mdp", MDP, 2),
        ("plain.pomdp", MDP, 2),
        ("colon.mdp", MDP.replace("* 3", "* : 3"), 2),
        ("long.mdp", MDP.replace("* 3", "* : * 3"), 2),
        ("row.mdp", MDP.replace(": * 3", "\n3 7"), 2),
        ("matrix.mdp", MDP.replace(": wet : * 3", "\n0 7\n3 7"), 2),
        ("sdms.pomdp", SDMS, 2),
        ("sdms.dpomdp", SDMS, 2),
        ("signed.pomdp", SIGNED, 1),
        ("reversed.pomdp", SIGNED.replace("-1 1", "1 -1"), 1),
        ("mixed.pomdp", SIGNED.replace("-1 1", "-1 up").replace("T : 1", "T : up"), 1),
        ("decimal.pomdp", SIGNED.replace("-1 1", "-0.5 1").replace("T : -1", "T : -0.5"), 1),
    ],
)
def test_a_dialect_has_its_value(tmp_path, name, text, value):
    assert bounds(tmp_path, text, name) == pytest.approx((value, value), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "dry", "wet"),
    [({}, 2, 4), ({"horizon": 2}, 1.5, 3), ({"discount": 0.25}, 0.8, 3.2)],
)
def test_the_agent_of_an_mdp_sees_where_it_starts(tmp_path, options, dry, wet):
    found = bounds(tmp_path, MDP.replace("start: dry\n", ""), "plain.mdp", **options)
    assert found == pytest.approx([(dry + wet) / 2] * 2, abs=1e-6)
    with pytest.raises(hsvi.InputError, match="give it one start"):
        hsvi.read_model(tmp_path / "plain.mdp")


def test_a_pomdp_file_of_two_agents_is_refused(load):
    with pytest.raises(hsvi.InputError, match=r":1: the file has 2 agents.*\.dpomdp"):
        load(SDMS.replace("agents: 1", "agents: 2"), "game.pomdp")


def converted(capsys, game, path):
    with pytest.raises(SystemExit) as stop:
        main(["convert", str(game), str(path)])
    assert not stop.value.code
    return capsys.readouterr().out


def assert_plain(path):
    """After its keyword, a line has only numbers, wildcards and identifiers."""
    for line in re.sub(r"#.*|values: \w+", "", path.read_text()).splitlines():
        for word in re.sub(r"^\w+:", "", line).replace(":", " ").split():
            assert re.fullmatch(r"\*|-?\d+(\.\d+)?|[A-Za-z][A-Za-z0-9_-]*", word), line
            assert not re.fullmatch(KEYWORDS, word), line


def test_a_converted_game_is_in_madps_grammar_and_keeps_its_value(tmp_path, capsys):
    told = converted(capsys, "kuhn_poker", path := tmp_path / "kuhn.dpomdp")
    assert_plain(path)
    assert "the first agent maximises the reward" in told
    result = hsvi.solve(path, "lp", horizon=int(re.search(r"--horizon (\d+)", told)[1]))
    assert result.lower_bound == pytest.approx(-1 / 18)


def test_odd_names_become_different_identifiers(tmp_path, capsys):
    names = ["start", "s_start", "T", "a b", "a_b", "a.b", "-1", "é", "北", "reset"]
    size = len(names)
    model = hsvi.POMDP(
        np.eye(size)[:, None],
        np.ones((1, size, 1)),
        np.arange(size)[:, None] * 1e-9,
        discount=0.5,
        state_names=names,
        action_names=["uniform"],
        observation_names=["7"],
    )
    hsvi.write_model(model, tmp_path / "odd.pomdp")
    converted(capsys, tmp_path / "odd.pomdp", path := tmp_path / "plain.pomdp")
    assert_plain(path)
    again = hsvi.read_model(path)
    assert np.array_equal(again.rewards, model.rewards)
    assert (again.state_names[1], again.state_names[4]) == ("s_start", "a_b")


@pytest.mark.parametrize(
    ("game", "name"),
    [("hsvi_mabc", "game.dpomdp"), ("hsvi_tiger", "game.pomdp"), ("hsvi_tiger", "game.osposg")],
)
def test_convert_says_the_horizon_that_the_file_cannot_hold(tmp_path, capsys, game, name):
    assert "give --horizon 5." in converted(capsys, f"{game}(horizon=5)", tmp_path / name)
