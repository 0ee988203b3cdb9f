"""Experiments with named methods, users' methods, loaded games, iterations and seeds."""

import csv
import dataclasses
import importlib
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr, exploitability

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.experiments import cluster, tables
from openspiel_hsvi.experiments.settings import experiment_of
from tests.support.experiments import BLUFF, bluff_value

pytestmark = pytest.mark.usefixtures("quick_experiments")

# Here the first action with probability p guarantees p, up to 0.75. A run starts from 0.5.
MATCHING = np.diag([1.0, 3.0])
CONSTANT = """import numpy as np
from odds import P

def constant(form, scale=1.0):
    while True:
        yield [np.array([1, scale * P, 1 - scale * P])] * 2
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in ("odds", "mine"):
        sys.modules.pop(name, None)


def compare(games, methods=None, **settings):
    return hsvi.compare(games, methods, output="out", **settings)


def tasks(games="kuhn_poker", **settings):
    return experiment_of(games, {"output": "out"} | settings).tasks()


def playing(p):
    def constant(form):
        while True:
            yield [np.array([1, p, 1 - p])] * 2

    return constant


def at_random(form, seed):
    yield from playing(np.random.default_rng(seed).uniform(0.5, 0.75))(form)


def write_method(folder, p):
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(CONSTANT)
    (folder / "odds.py").write_text(f"P = {p}")


def test_the_trace_has_openspiels_average_and_last_iterate_at_the_same_iterations():
    ours, other = compare("kuhn_poker", ["cfr", "fp"], iterations=40)
    stops = [point.iterations for point in ours.trace]
    assert stops == [point.iterations for point in other.trace] == sorted(set(stops))
    assert (stops[-1], ours.status, ours.epsilon) == (40, "iteration_limit", 0)
    solver, points = cfr.CFRSolver(game := pyspiel.load_game("kuhn_poker")), list(ours.trace)
    for done in range(1, 41):
        solver.evaluate_and_update_policy()
        if done in stops:
            policies = solver.average_policy(), solver.current_policy()
            expected = [exploitability.exploitability(game, policy) for policy in policies]
            assert list(points.pop(0)[-2:]) == pytest.approx(expected, abs=1e-5)
    assert ours.exploitability == ours.gap / 2
    assert ours.last_exploitability == ours.trace[-1].last_exploitability
    assert 0 < ours.conversion_seconds <= ours.trace[0].seconds


def test_a_closure_runs_at_each_call_and_a_failure_hides_no_stale_run():
    for p in (0.7, 0.6):
        (record,) = compare(MATCHING, {"cfr+": playing(p)}, iterations=2)
        assert (record.method, record.lower_bound) == ("cfr+", pytest.approx(p))
    (record,) = compare(MATCHING, {"cfr+": playing(2)}, iterations=2)
    assert (record.status, record.lower_bound) == ("refused", None)


def test_a_function_travels_with_its_modules_as_they_were_imported(home):
    write_method(home / "src", 0.6)
    sys.path.insert(0, str(home / "src"))
    function = importlib.import_module("mine").constant
    shutil.rmtree(home / "src")
    (record,) = compare(MATCHING, [function], iterations=1)
    assert (record.method, record.lower_bound) == ("constant", pytest.approx(0.6))


@pytest.mark.long
def test_a_rule_compiles_without_its_module_and_a_fault_has_its_line(home):
    Path("odds.py").write_text("P = 0.6")
    Path("mine.py").write_text(
        "import numba, odds\n@numba.njit\ndef both():\n    return odds.P, 1 - odds.P\n"
        "def update(values, strategy, memory, t):\n"
        "    strategy[0], strategy[1] = both()\n    return 0.0\n"
        "def faulty(form):\n    yield 1 / 0\n"
    )
    sys.path.insert(0, str(home))
    module = importlib.import_module("mine")
    Path("mine.py").unlink()
    Path("odds.py").unlink()
    methods = [hsvi.Rule(module.update, last=True), module.faulty]
    rule, faulty = compare(MATCHING, methods, iterations=3)
    assert rule.lower_bound == pytest.approx(0.6)
    assert "mine.py:9" in faulty.cause


def test_a_toml_files_method_is_announced_found_beside_it_and_sent_to_a_worker(home):
    write_method(study := home / "study", 0.1)
    (study / "g.csv").write_text("1,0\n0,3\n")
    (study / "e.toml").write_text(
        'iterations = 1\n[games]\nMatching = "g.csv"\n[methods]\nMine = "mine.py:constant(scale=2)"'
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=r"runs the Python code in 'mine\.py'"):
            compare("study/e.toml")
    assert "odds" not in sys.modules
    for p in (0.35, 0.3):
        write_method(study, p)
        with pytest.warns(UserWarning, match="runs the Python code"):
            (record,) = compare("study/e.toml")
        assert (record.game, record.method) == ("Matching", "Mine")
        assert record.lower_bound == pytest.approx(2 * p)
    (task,) = tasks("study/e.toml")
    parcel = cluster.parcel_of_game(task.game, str(study), None, task.method_files)
    shutil.rmtree(study)
    fields = cluster.run_on_worker(task, str(study), parcel, hsvi.__version__)
    assert fields["lower_bound"] == pytest.approx(0.6)


def test_each_seed_is_a_run_and_the_first_plays_the_match():
    settings = {"iterations": 1, "seeds": [5, 3], "policies": ["uniform"]}
    *drawn, fixed, _ = records = compare(MATCHING, [at_random, playing(0.6)], **settings)
    odds = [np.random.default_rng(seed).uniform(0.5, 0.75) for seed in (5, 3)]
    assert [record.seed for record in records] == [5, 3, None, None]
    assert [record.lower_bound for record in drawn] == pytest.approx(odds)
    assert fixed.head_to_head["at_random"] == pytest.approx(0.6 * odds[0] + 3 * 0.4 * (1 - odds[0]))
    assert len(list(csv.DictReader(tables.matches_csv(records).splitlines()))) == 3 * 3


def test_a_python_game_of_this_process_is_run_again_only_if_it_has_changed():
    source = BLUFF[: BLUFF.index("pyspiel.register_game")].replace('"bluff"', '"unheard_of"')
    exec(source, names := {})
    new = []
    for bet in (1.0, 1.0, 2.0):
        game = names["BluffGame"]({"bet": bet})
        (record,) = compare({"Bluff": game}, ["lp"], callback=new.append)
        assert (record.game, record.lower_bound) == ("Bluff", pytest.approx(bluff_value(bet)))
    assert len(new) == 2


@pytest.mark.long
def test_a_game_that_only_a_script_registers_runs_by_name_and_within_a_wrapper():
    games = '["bluff(bet=2.0)", "misere(game=bluff())", pyspiel.load_game("zerosum(game=bluff())")]'
    call = f"import openspiel_hsvi as hsvi\nhsvi.compare({games}, ['lp'], output='out')"
    subprocess.run([sys.executable, "-c", f"{BLUFF}\n{call}"], check=True)
    rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    named, inverted, wrapped = rows
    assert inverted["status"] == "converged"
    values = [float(row["lower_bound"]) for row in (named, wrapped)]
    assert values == pytest.approx([bluff_value(2), bluff_value(1)])


def test_names_and_loading_repeat_no_run():
    (first,) = compare("kuhn_poker", ["cfr+"])
    games = {"Kuhn": pyspiel.load_game("kuhn_poker")}
    (again,) = compare(games, {"CFR+": "cfr+"}, callback=pytest.fail)
    assert again == dataclasses.replace(first, game="Kuhn", method="CFR+")
    assert ", by" not in tables.outcome(again)
    assert len({task.name for task in tasks(methods={"a": "cfr+", "b": "cfr+"})}) == 2


def test_cfr_folds_only_if_every_iterative_method_can():
    alone = tasks(methods=["hsvi", "cfr+"])
    assert tasks(methods=["hsvi", "cfr+", "dcfr(alpha=2)", "lp"])[:2] == alone
    for other in ("mmd", playing(0.5)):
        search, regrets, _ = tasks(methods=["hsvi", "cfr+", other])
        assert (search, regrets.fold) == (alone[0], False)
        assert regrets.name != alone[1].name


def test_the_command_line_takes_names_parameters_iterations_and_seeds():
    Path("m.py").write_text(
        "def f(form, seed):\n    while True:\n        yield [t.uniform() for t in form.treeplexes]"
    )
    methods = "D (2)=dcfr(alpha=2,gamma=3),cfr(gamma=1)"
    options = ["--methods", methods, "--method", "MC=m.py:f", "--output", "out"]
    with pytest.raises(SystemExit) as stop:
        main(["compare", "Kuhn=kuhn_poker(players=2)", *options, "--iterations=5", "--seeds=2"])
    assert not stop.value.code
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert {(row["game"], row["iterations"]) for row in rows} == {("Kuhn", "5")}
    names = [("D (2)", ""), ("cfr(gamma=1)", ""), ("MC", "0"), ("MC", "1")]
    assert [(row["method"], row["seed"]) for row in rows] == names


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": ["dcfr(alfa=2)"]}, "no parameter 'alfa'.*alpha"),
        ({"methods": ["absent.py:f"]}, "absent.py"),
        ({"methods": [3]}, "method cannot be 3"),
        ({"methods": {3: "cfr"}}, "name cannot be 3"),
        ({"methods": [playing(0.1), playing(0.2)]}, "two methods are called 'constant'"),
        ({"methods": {"mine": playing(threading.Lock())}}, "'mine' cannot be sent.*lock"),
        ({"iterations": 0}, "iterations must be a positive"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"seeds": []}, "seeds cannot be empty"),
        ({"seeds": [1, -1]}, "seed cannot be -1"),
        ({"seeds": 10**9}, "limit of 100,000 runs"),
    ],
)
def test_bad_settings_are_refused_before_any_run(settings, message):
    with pytest.raises(hsvi.InputError, match=message):
        compare("kuhn_poker", **settings)
    assert not Path("out").exists()
