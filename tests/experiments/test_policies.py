"""Policies in an experiment: their rows, their head-to-head values, and when those are kept."""

import csv
import dataclasses
import json
import shutil
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response, expected_game_score, exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.methods import METHODS, Entry
from openspiel_hsvi.cli import compare as command
from openspiel_hsvi.evaluation.records import TracePoint
from openspiel_hsvi.experiments import cluster, folder, runs, tables
from openspiel_hsvi.experiments.settings import experiment_of
from tests.support import toys
from tests.support.experiments import bluff_with

FILES = Path(__file__).parents[1] / "files"
KUHN = pyspiel.load_game("kuhn_poker")
WRITE_ALL = folder.Folder.write_all
AGENT = """import numpy as np
from shape import POWER
SCALE = float(open("scale.txt").read())
def act(player, tensors, legal):
    odds = legal * (1 + SCALE * np.arange(legal.shape[1]) ** POWER + tensors[:, 2:3])
    return odds / odds.sum(axis=1, keepdims=True)
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, quick_experiments):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def agent(scale=1.0, power=1):
    """The function of `AGENT`, as a closure."""

    def act(player, tensors, legal):
        odds = legal * (1 + scale * np.arange(legal.shape[1]) ** power + tensors[:, 2:3])
        return odds / odds.sum(axis=1, keepdims=True)

    return act


def write_agent(place, scale=1.0, power=1):
    Path(place).mkdir(exist_ok=True)
    Path(place, "agent.py").write_text(AGENT)
    Path(place, "shape.py").write_text(f"POWER = {power}")
    Path(place, "scale.txt").write_text(str(scale))


def write_table(path, bet):
    states = policy_lib.TabularPolicy(KUHN).state_lookup
    Path(path).write_text(json.dumps({key: [1 - bet, bet] for key in states}))
    table = policy_lib.TabularPolicy(KUHN)
    table.action_probability_array[:] = 1 - bet, bet
    return table


def compare(games="kuhn_poker", methods=(), **settings):
    """The records by name, and the names of the new ones."""
    new = []
    records = hsvi.compare(games, methods, output="out", callback=new.append, **settings)
    return {own.method: own for own in records}, [own.method for own in new]


def saved(record):
    return hsvi.load_policy(f"out/runs/{record.run}.policy.json.gz")


def assert_as_openspiel(records, policies, game=KUHN):
    assert list(records) == list(policies)
    root = game.new_initial_state()
    for name, policy in policies.items():
        expected = exploitability.nash_conv(game, policy) / 2
        assert records[name].exploitability == pytest.approx(expected, abs=1e-6)
        row = {
            other: expected_game_score.policy_value(root, [policy, own])[0]
            for other, own in policies.items()
        }
        assert records[name].head_to_head == pytest.approx(row, abs=1e-6)


def test_every_kind_of_policy_gets_the_values_that_openspiel_finds(home):
    write_agent(".")
    table, uniform = write_table("table.json", 0.8), policy_lib.UniformRandomPolicy(KUHN)
    (result := hsvi.solve(KUHN, method="cfr", epsilon=0.1)).save("cfr.json")
    mixture = hsvi.Mixture([table, result.policy], [0.3, 0.7])
    seats = hsvi.TensorPolicy(KUHN, agent(5)).to_tabular()
    seats.action_probability_array[[own.current_player() == 1 for own in seats.states]] = 0.5
    entrants = {
        "uniform": ("uniform", uniform),
        "table": (home / "table.json", table),
        "saved": ("cfr.json", result.policy),
        "code": ("agent.py:act", hsvi.TensorPolicy(KUHN, agent())),
        "closure": (agent(3), hsvi.TensorPolicy(KUHN, agent(3))),
        "old": (result.policy, result.policy),
        "psro": (mixture, mixture),
        "pair": ((agent(5), pyspiel.UniformPolicy()), seats),
    }
    records, _ = compare(methods=["lp"], policies={name: own[0] for name, own in entrants.items()})
    policies = {name: own[1] for name, own in entrants.items()}
    assert_as_openspiel(records, {"lp": saved(records["lp"])} | policies)
    root = KUHN.new_initial_state()
    upper, conceded = (best_response.BestResponsePolicy(KUHN, p, table).value(root) for p in (0, 1))
    row = records["table"]
    assert (row.status, row.seconds) == ("measured", None)
    assert (row.lower_bound, row.upper_bound) == pytest.approx((-conceded, upper))


def test_the_seats_are_right_where_player_1_has_more_sequences():
    Path("wide.csv").write_text("1,2,6\n3,-5,4\n")
    first, last = (lambda _, __, legal, k=k: pick(legal, k) for k in (0, -1))

    def pick(legal, k):
        return np.eye(legal.shape[1])[[np.flatnonzero(row)[k] for row in legal]]

    records, _ = compare("wide.csv", policies={"first": first, "last": last})
    assert records["first"].head_to_head == {"first": 1, "last": 6}
    assert records["last"].head_to_head == {"first": 3, "last": 4}


def test_code_is_measured_at_each_call_and_a_table_when_it_has_changed():
    write_agent(".")
    table, given = write_table("t.json", 0.8), ["t.json", "agent.py:act"]
    compare(policies=given)
    assert compare(policies=given)[1] == ["agent.py:act"]
    for scale, power in [(4.0, 1), (4.0, 0)]:
        write_agent(".", scale, power)
        records, new = compare(policies=given)
        network = hsvi.TensorPolicy(KUHN, agent(scale, power))
        assert new == ["agent.py:act"]
        assert_as_openspiel(records, {"t.json": table, "agent.py:act": network})
    table = write_table("t.json", 0.1)
    records, new = compare(policies=given)
    assert new == given
    assert_as_openspiel(records, {"t.json": table, "agent.py:act": network})
    assert len(list(Path("out/runs").glob("*.plans"))) == 2


@pytest.mark.parametrize(
    "weights",
    [
        'np.load("ck/" + max(os.listdir("ck")))',
        'np.load(os.path.realpath("latest"))',
        'ThreadPoolExecutor().submit(np.load, "latest").result()',
        pytest.param('np.load(os.environ["WEIGHTS"])', marks=pytest.mark.long),
    ],
)
def test_new_weights_are_measured_however_the_code_finds_them(home, monkeypatch, weights):
    if "environ" in weights:
        monkeypatch.undo()  # A shared server would keep its first environment.
        monkeypatch.chdir(home)
    Path("net.py").write_text(
        "import os, numpy as np\nfrom concurrent.futures import ThreadPoolExecutor\n"
        f"ROW = {weights}\ndef act(player, tensors, legal): return legal * ROW"
    )
    Path("ck").mkdir()
    for step, bet in enumerate((0.5, 0.9)):
        np.save(file := f"ck/{step}.npy", [1 - bet, bet])
        Path("latest").unlink(missing_ok=True)
        Path("latest").symlink_to(file)
        monkeypatch.setenv("WEIGHTS", file)
        records, _ = compare(policies={"mine": "net.py:act"})
        assert_as_openspiel(records, {"mine": write_table("t.json", bet)})


def test_a_table_behind_a_link_is_measured_when_the_link_leads_elsewhere():
    for bet in (0.2, 0.7):
        table = write_table(f"{bet}.json", bet)
        Path("best.json").unlink(missing_ok=True)
        Path("best.json").symlink_to(f"{bet}.json")
        assert_as_openspiel(compare(policies=["best.json"])[0], {"best.json": table})
    assert compare(policies=["best.json"])[1] == []


def test_the_measures_of_an_object_survive_a_call_without_it():
    mine = compare(policies={"mine": agent()})[0]["mine"]
    compare(methods=["lp"])
    stored = json.loads(Path(f"out/runs/{mine.run}.json").read_text())["record"]
    assert (stored["method"], stored["exploitability"]) == ("mine", mine.exploitability)


def test_an_object_is_measured_at_each_call():
    table = write_table("t.json", 0.8)
    compare(policies={"mine": table})
    table.action_probability_array[:] = 0.9, 0.1
    assert_as_openspiel(compare(policies={"mine": table})[0], {"mine": table})


def test_two_agents_may_have_modules_of_one_name():
    write_agent(".", 2.0)
    write_agent("a", power=0)
    write_agent("b", power=1)
    records, _ = compare(policies={name: f"{name}/agent.py:act" for name in "ab"})
    assert_as_openspiel(
        records, {name: hsvi.TensorPolicy(KUHN, agent(2.0, k)) for k, name in enumerate("ab")}
    )


def test_a_stored_folder_takes_policies_and_its_runs_keep_their_names():
    shutil.copytree(FILES / "v1-experiment", "out")
    before, new = compare(methods=None)
    assert (new, before["hsvi"].ran) == ([], None)
    records, new = compare(methods=None, policies=["uniform"])
    assert (new, records["hsvi"].run) == (["hsvi", "uniform"], before["hsvi"].run)
    assert records["hsvi"].head_to_head["hsvi"] == pytest.approx(-1 / 18, abs=1e-3)
    alone, new = compare(methods=None)
    assert (new, alone["hsvi"].head_to_head, alone["hsvi"].ran) == ([], {}, "hsvi")
    stored, written = (
        json.loads((place / "runs" / f"{before['hsvi'].run}.json").read_text())
        for place in (FILES / "v1-experiment", Path("out"))
    )
    assert written["task"] == stored["task"]
    assert written["record"].keys() >= stored["record"].keys()


def test_a_link_or_other_plans_in_the_folder_are_replaced_and_not_followed(home):
    compare(policies=["uniform"])
    (plans,) = Path("out/runs").glob("*.plans")
    (victim := home / "victim").write_text("mine")
    plans.unlink()
    plans.symlink_to(victim)
    again, new = compare(policies=["uniform"])
    assert (new, victim.read_text(), plans.is_symlink()) == (["uniform"], "mine", False)
    assert again["uniform"].head_to_head == pytest.approx({"uniform": 0.125})


def test_a_policy_that_fails_is_a_row_with_its_cause_and_the_rest_goes_on():
    hsvi.solve("matrix_rps").save("rps.json")
    Path("bad.py").write_text("import os\ndef fail(*_): 1 / 0\ndef die(*_): os._exit(3)")
    causes = {
        "rps.json": ("rps.json", "refused", "is for another game"),
        "fail": ("bad.py:fail", "refused", "bad.py:2: the policy fails: ZeroDivisionError"),
        "die": ("bad.py:die", "crashed", "exit status 3"),
        "object": (lambda *_: {}["weights"], "refused", "KeyError"),
    }
    records, _ = compare(policies={name: own[0] for name, own in causes.items()} | {"u": "uniform"})
    for name, (_, status, cause) in causes.items():
        assert (records[name].status, records[name].head_to_head) == (status, {})
        assert cause in records[name].cause == records[name].head_to_head_cause
    assert records["u"].head_to_head == pytest.approx({"u": 0.125})


def test_a_model_of_costs_has_bounds_on_the_cost_and_values_that_are_returns():
    Path("toll.pomdp").write_text(
        "discount: 1\nvalues: cost\nstates: 1\nactions: 2\nobservations: 1\n"
        "T: * identity\nO: * uniform\nR: 0 : * : * : * 1\nR: 1 : * : * : * 3\n"
    )
    hsvi.solve("toll.pomdp", method="lp", horizon=2).save("full.json")
    settings = {"horizons": [2], "discount": 0.5, "policies": ["uniform", "full.json"]}
    records, _ = compare("toll.pomdp", ["lp"], **settings)
    uniform = records["uniform"]
    assert (uniform.lower_bound, uniform.upper_bound) == pytest.approx((1.5, 3))
    assert uniform.head_to_head == pytest.approx({"lp": -3, "uniform": -3})
    assert records["lp"].head_to_head == pytest.approx({"lp": -1.5, "uniform": -1.5})
    assert "has the horizon 2 and the discount 0.5" in records["full.json"].cause


def test_an_object_of_a_game_whose_module_is_stale_here_is_refused(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "stakes", types.SimpleNamespace(SIZE=1))
    Path("stakes.py").write_text("SIZE = 3")
    Path("g.py").write_text(bluff_with("sys.path.append(str(HERE))\nfrom stakes import SIZE"))
    caller = {key: {0: 0.5, 1: 0.5} for key in hsvi.solve("g.py").policy.to_tabular().state_lookup}
    records, _ = compare("g.py", policies={"object": caller, "named": "uniform"})
    assert (records["object"].status, records["object"].exploitability) == ("refused", None)
    assert "another form" in records["object"].cause
    assert list(records["named"].head_to_head) == ["named"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "cause"), [("hsvi_tiger(endless=true)", "no end"), ("hsvi_mabc(horizon=30)", "large")]
)
def test_a_game_without_a_sequence_form_says_why_it_has_no_values(game, cause):
    records, _ = compare(game, ["hsvi"], policies=["uniform", agent()], time_limit=0.5)
    assert [own.gap is None for own in records.values()] == [False, True, True]
    assert all(cause in own.head_to_head_cause for own in records.values())
    assert "at most" in tables.markdown(list(records.values()))


@pytest.mark.long
def test_walked_and_factored_policies_meet_in_one_form():
    game = pyspiel.load_game("liars_dice")
    records, _ = compare(str(game), ["hsvi", "lp"], policies=["uniform"], epsilon=0.05)
    assert (records["lp"].factoring, records["uniform"].factoring) == (None, "LiarsDice")
    pair = [saved(records[name]).to_tabular() for name in ("lp", "hsvi")]
    value = expected_game_score.policy_value(game.new_initial_state(), pair)[0]
    assert records["lp"].head_to_head["hsvi"] == pytest.approx(value, abs=1e-9)


@pytest.mark.long
def test_plans_that_do_not_fit_leave_out_only_the_head_to_head_values(home):
    dice, policies = "liars_dice(numdice=2,dice_sides=5)", {"mine": agent(), "uniform": "uniform"}
    records, _ = compare(dice, ["hsvi"], policies=policies, epsilon=2, memory_limit=0.3)
    expected = hsvi.exploitability(dice, pyspiel.UniformPolicy())
    assert records["uniform"].exploitability == pytest.approx(expected)
    assert [record.status for record in records.values()] == ["converged", "measured", "measured"]
    for record in records.values():
        assert not record.head_to_head
        assert "need whole plans" in record.head_to_head_cause
    assert max(path.stat().st_size for path in (home / "out" / "runs").iterdir()) < 1e6


@pytest.mark.long
def test_a_game_beyond_the_walk_has_values_within_the_bounds_of_both_entrants():
    dice = "liars_dice(numdice=2,dice_sides=4)"
    records, _ = compare(dice, ["hsvi"], policies={"mine": agent()}, epsilon=0.05, memory_limit=1)
    for first in records.values():
        for name, second in records.items():
            assert first.lower_bound <= first.head_to_head[name] <= second.upper_bound
    assert records["mine"].head_to_head["hsvi"] < 0 < records["hsvi"].head_to_head["mine"]


@pytest.mark.long
def test_dask_workers_send_their_policies_back(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_is_here", lambda *_: False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **options
    ) as local:
        address = local.scheduler_address
        records, _ = compare(methods=["lp"], policies=["uniform"], scheduler=address)
    uniform = policy_lib.UniformRandomPolicy(KUHN)
    assert_as_openspiel(records, {"lp": saved(records["lp"]), "uniform": uniform})


def test_a_toml_file_finds_its_policies_beside_it_and_warns_of_their_code():
    write_agent("there", 2.0)
    write_agent(".", 7.0)
    Path("there/e.toml").write_text('games = ["kuhn_poker"]\n[policies]\nmine = "agent.py:act"')
    with pytest.warns(UserWarning, match="runs the Python code in 'agent.py'"):
        records, _ = compare("there/e.toml")
    assert_as_openspiel(records, {"mine": hsvi.TensorPolicy(KUHN, agent(2.0))})
    with warnings.catch_warnings(action="error"):
        records, _ = compare("there/e.toml", policies={"mine": "agent.py:act"})
    assert_as_openspiel(records, {"mine": hsvi.TensorPolicy(KUHN, agent(7.0))})


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ("uniform", "Give a list"),
        (["unifrom"], "no such file"),
        (["absent.py:act"], "needs the file 'absent.py'"),
        (["agent.py"], "as agent.py:NAME"),
        (["a\0b"], "name cannot be"),
        ({"a": "a\0b"}, "no such file"),
        ({"lp": "uniform"}, "both a method and a policy"),
        ({3: "uniform"}, "name cannot be 3"),
        ({"a": 3}, "cannot be 3"),
        ({"a": pyspiel.UniformPolicy}, "cannot be <class"),
        ({"a": ("uniform", "uniform")}, "tuple of such objects"),
        ([agent(), agent()], "two policies are called 'act'"),
        (["uniform"] * 257, "limit of 256"),
    ],
)
def test_bad_policies_are_refused_before_any_run(policies, message):
    write_agent(".")
    with pytest.raises(hsvi.InputError, match=message):
        compare(methods=["lp"], policies=policies)
    assert not Path("out").exists()


def test_the_command_prints_and_writes_one_table_and_the_matrix(monkeypatch, capsys):
    monkeypatch.setattr(folder.Folder, "write_all", WRITE_ALL)
    monkeypatch.setattr(
        "openspiel_hsvi.plots.figures.rendered", lambda *_: b"a figure"
    )  # Drawing is slow, and the docs' example does it.
    write_table("lr=1,a.json", 1.0)
    hsvi.solve("matrix_rps").save("rps.json")
    given = {"policies": "u_=uniform, rps.json", "policy": ["lr=1,a.json"]}
    command.compare(["kuhn_poker"], "lp", output="out", **given)
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["kuhn_poker", "u_", "0.4583", "-0.416667", "0.5", "measured"] in printed
    assert ["u_", "-0.1667", "0.125", "-0.25"] in printed
    assert r"| u\_ | -0.1667 | 0.125 | -0.25 |" in Path("out/head_to_head.md").read_text()
    assert r"u\_ & -0.1667 & 0.125 & -0.25 \\" in Path("out/head_to_head.tex").read_text()
    rows = csv.DictReader(Path("out/head_to_head.csv").read_text().splitlines())
    pairs = {(row["seat_0"], row["seat_1"]): row for row in rows}
    assert float(pairs["lr=1,a.json", "u_"]["value"]) == pytest.approx(0.5)
    assert "another game" in pairs["lp", "rps.json"]["cause"]
    assert Path("out/results.csv").read_text().splitlines()[0].count(",run,ran,policy,seed,")
    assert Path("out/head_to_head.png").exists()

    compare(methods=["lp"])
    assert Path("out/results.csv").read_text().splitlines()[0].count(",run,ran,seed,")
    assert not list(Path("out").glob("head_to_head.*"))
    Path("out/head_to_head.md").write_text("mine")
    compare(methods=["lp"])
    with pytest.raises(hsvi.InputError, match="would be overwritten"):
        compare(policies=["uniform"])
    assert Path("out/head_to_head.md").read_text() == "mine"


def test_a_run_reports_the_method_that_ran(monkeypatch):
    monkeypatch.setitem(METHODS, "any", Entry(toys.fictitious_play, ("tree",)))
    settings = {"methods": ["any"], "epsilon": 0.3, "output": "out"}
    (task,), sent = experiment_of("kuhn_poker", settings).tasks(), {}
    runs.run_method(task, sent.__setitem__)
    assert sent["result"]["ran"] == "fictitious-play"


def test_tables_and_plots_name_the_method_that_ran_and_show_a_policy_as_a_level():
    limits = {"discount": None, "epsilon": 0.1, "time_limit": 1, "memory_limit": 1, "run": ""}
    row = hsvi.RunRecord(game="g", horizon=2, method="auto", status="converged", **limits)
    run = dataclasses.replace(row, seconds=0.05, ran="dcfr+", trace=(TracePoint(0.05, 1, 0, 1, 1),))
    policy = dataclasses.replace(row, method="mine", policy="m.json", exploitability=0.25)
    assert tables.summary([run])[1] == ["g", "2", "0.05 s, by dcfr+"]
    assert tables.outcome(dataclasses.replace(run, ran="auto")) == "0.05 s"
    figure = hsvi.plot_exploitability([run, policy])
    assert [text.get_text() for text in figure.legends[0].texts] == ["auto, by dcfr+", "mine"]
    for panel in (figure.axes[0], hsvi.plot_exploitability([policy]).axes[0]):
        assert list(panel.lines[-1].get_ydata()) == [0.25, 0.25]
        assert [text.get_text() for text in panel.texts] == ["mine"]
        assert panel.get_ylim()[0] < 0.25 < panel.get_ylim()[1]
    by_horizon = hsvi.plot_time_by_horizon([run, policy])
    assert [text.get_text() for text in by_horizon.legends[0].texts] == ["auto, by dcfr+"]
