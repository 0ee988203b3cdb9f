"""Experiments: runs in processes of their own, their folder, and Dask."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import openspiel
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.experiments import run_file, tables
from openspiel_hsvi.experiments.settings import experiment_of
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget

ROOT = Path(__file__).parents[2]
BLUFF = (ROOT / "games" / "bluff.py").read_text()
# Code for a game: the worker whose server has forked its process, or else None.
ON_WORKER = """import psutil
worker = psutil.Process().parent().parent()
worker = worker if "multiprocessing" in str(worker.cmdline()) else None"""


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def game_that(folder, name, code):
    """The game of bluff.py, after some code."""
    (folder / name).write_text(
        f"import os, signal, time\nfrom pathlib import Path\n{code}\n{BLUFF}"
    )
    return folder / name


def wait_for(condition):
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


@pytest.mark.long
def test_an_experiment_writes_its_folder_and_a_second_call_repeats_nothing(tmp_path):
    games, methods = (
        ["kuhn_poker", ROOT / "games" / "mabc.dpomdp"],
        ["hsvi", "cfr+", "lp"],
    )
    settings = {"horizons": [2, 3], "output": tmp_path, "jobs": 2}
    records = hsvi.compare(games, methods, **settings)
    values = {"": -1 / 18, "2": 0.077946, "3": 0.096845}
    table = rows(tmp_path / "results.csv")
    assert [(row["horizon"], row["method"]) for row in table] == [
        (h, m) for h in values for m in methods
    ]
    for row in table:
        assert row["status"] == "converged"
        assert (
            float(row["lower_bound"]) - 1e-6
            <= values[row["horizon"]]
            <= float(row["upper_bound"]) + 1e-6
        )
        assert 0 <= float(row["exploitability"]) <= float(row["gap"]) / 2
    assert len(rows(tmp_path / "traces.csv")) == sum(len(own.trace) for own in records)
    assert "open_spiel" in json.loads((tmp_path / "machines.json").read_text())[0]["versions"]
    assert (tmp_path / "exploitability.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "time_by_horizon.pdf").read_bytes().startswith(b"%PDF")
    assert hsvi.compare(games, methods, callback=pytest.fail, **settings) == records


@pytest.mark.long
def test_a_run_that_fails_is_a_row_with_its_cause_and_the_rest_goes_on(tmp_path):
    cases = {
        game_that(tmp_path, "crash.py", "os.kill(os.getpid(), signal.SIGSEGV)"): (
            "crashed",
            "SIGSEGV",
        ),
        game_that(tmp_path, "exit.py", "print('noise'); os._exit(0)"): ("crashed", "exit status 0"),
        game_that(tmp_path, "hang.py", "time.sleep(100)"): ("time_limit", "did not stop"),
        game_that(tmp_path, "hog.py", "held = b'x' * 600_000_000; time.sleep(100)"): (
            "memory_limit",
            "0.3 GB",
        ),
        game_that(tmp_path, "rogue.py", "os.kill(os.getppid(), signal.SIGKILL)"): (
            "crashed",
            "supervised",
        ),
        "kuhn_pokr": ("refused", "Did you mean kuhn_poker"),
        "liars_dice(numdice=2)": ("time_limit", ""),
        "kuhn_poker": ("converged", ""),
    }
    records = hsvi.compare(list(cases), output=tmp_path / "out", time_limit=1, memory_limit=0.3)
    for record, (status, cause) in zip(records, cases.values(), strict=True):
        assert (record.status, cause in record.cause) == (status, True), record


@pytest.mark.long
def test_finished_runs_survive_a_kill_and_no_process_is_left(tmp_path):
    started, out = tmp_path / "started", tmp_path / "out"
    code = f"mark = Path({str(started)!r})\nif not mark.exists(): mark.touch(); time.sleep(100)"
    games = ["kuhn_poker", str(game_that(tmp_path, "slow.py", code))]
    with subprocess.Popen(
        [sys.executable, "-m", "openspiel_hsvi", "compare", *games, "--output", out]
    ) as process:
        wait_for(lambda: started.exists() and (out / "results.csv").exists())
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    wait_for(lambda: not any(map(is_alive, family)))
    assert [row["game"] for row in rows(out / "results.csv")] == ["kuhn_poker"]
    new = []
    records = hsvi.compare(games, output=out, callback=new.append)
    assert ([own.game for own in new], [own.status for own in records]) == (
        games[1:],
        ["converged"] * 2,
    )


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.long
def test_a_dask_worker_that_is_killed_mid_run_loses_no_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    started = tmp_path / "started"
    code = f"mark = Path({str(started)!r})\n{ON_WORKER}\n"
    code += "if worker and not mark.exists(): mark.write_text(str(os.getpid())); time.sleep(100)"
    games = ["kuhn_poker", str(game_that(tmp_path, "slow.py", code)), "leduc_poker"]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        command = [
            sys.executable,
            "-m",
            "openspiel_hsvi",
            "compare",
            *games,
            "--output",
            tmp_path / "out",
        ]
        with subprocess.Popen([*command, "--scheduler", cluster.scheduler_address]) as process:
            wait_for(lambda: started.exists() and started.read_text())
            run = psutil.Process(int(started.read_text()))
            worker = run.parent().parent()
            assert worker.pid in [own.pid for own in cluster.workers.values()]
            os.kill(worker.pid, signal.SIGKILL)
        assert process.returncode == 0
    assert not is_alive(run)
    assert [(row["game"], row["status"]) for row in rows(tmp_path / "out" / "results.csv")] == [
        (game, "converged") for game in games
    ]


@pytest.mark.long
def test_runs_that_wait_behind_one_that_kills_its_workers_are_not_blamed(tmp_path):
    distributed = pytest.importorskip("distributed")
    killer = game_that(tmp_path, "killer.py", f"{ON_WORKER}\nif worker: worker.kill()")
    games = [killer, *(game_that(tmp_path, f"{k}.py", "") for k in range(3)), "kuhn_poker"]
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    blaming = {"allowed_failures": 0, "dashboard": False}
    with distributed.LocalCluster(n_workers=1, scheduler_kwargs=blaming, **options) as cluster:
        settings = {"output": tmp_path / "out", "scheduler": cluster.scheduler_address}
        with warnings.catch_warnings(action="ignore"):  # It has no worker now and then.
            records = hsvi.compare(games, ["lp"], **settings)
    assert [own.status for own in records] == ["crashed"] + ["converged"] * 4


@pytest.mark.long
def test_on_windows_compare_says_what_it_needs(tmp_path):
    code = "import os, sys; import openspiel_hsvi.algorithms.job, openspiel_hsvi as hsvi\n"
    code += "sys.modules['resource'] = None; del os.fork; hsvi.compare('kuhn_poker', output='out')"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"InputError: compare needs Linux or macOS" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["openspiel-cfr+", "openspiel-lp"])
def test_measuring_is_charged_to_solve_and_not_to_an_experiment(monkeypatch, method):
    clock, measure = [0.0], openspiel._TabularMethod._offer
    monkeypatch.setattr(
        "openspiel_hsvi.runtime.budget.time", type("Clock", (), {"perf_counter": lambda: clock[0]})
    )

    def slowly(*arguments):
        clock[0] += 1
        return measure(*arguments)

    monkeypatch.setattr(openspiel._TabularMethod, "_offer", slowly)
    job = Job(spec=GameSpec("kuhn_poker", factoring="auto"), method=method, iterations=1)
    charged, free = job.run(Budget(), print), job.run(Budget(None, print), print)
    assert (charged.seconds >= 1, free.seconds) == (True, 0)
    # The one is measured by OpenSpiel's best response, and the other by ours.
    assert free.lower_bound == pytest.approx(charged.lower_bound, abs=1e-12)
    assert free.upper_bound == pytest.approx(charged.upper_bound, abs=1e-12)


@pytest.mark.long
def test_a_toml_file_names_files_beside_it_and_arguments_replace_its_keys(tmp_path):
    shutil.copy(ROOT / "games" / "mabc.dpomdp", tmp_path)
    file = tmp_path / "experiment.toml"
    file.write_text(
        'games = ["mabc.dpomdp"]\nmethods = ["lp"]\nhorizons = [2, 3]\noutput = "out"\n'
    )
    (record,) = hsvi.compare(file, horizons=[2])
    assert (record.method, record.lower_bound) == ("lp", pytest.approx(0.077946, abs=1e-6))
    assert (tmp_path / "out" / "table.tex").exists()


def tasks(games, **settings):
    return experiment_of(games, {"output": "out"} | settings).tasks()


def test_horizons_go_to_the_games_that_take_one_and_have_none():
    games = [
        "kuhn_poker",
        "hsvi_mabc",
        "hsvi_tiger(discount=0.9)",
        "hsvi_mabc(horizon=5)",
        "a.pomdp",
    ]
    assert [(own.spec.game, own.spec.horizon) for own in tasks(games, horizons=[2])] == [
        ("kuhn_poker", None),
        ("hsvi_mabc(horizon=2)", None),
        ("hsvi_tiger(discount=0.9,horizon=2)", None),
        ("hsvi_mabc(horizon=5)", None),
        ("a.pomdp", 2),
    ]


def test_an_edited_game_or_another_setting_is_another_run(tmp_path):
    game = game_that(tmp_path, "game.py", "")
    names = {tasks(game)[0].name, tasks(game, epsilon=0.1)[0].name}
    game_that(tmp_path, "game.py", "# edited")
    assert len(names | {tasks(game)[0].name}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'games = ["kuhn_poker"]\ntime-limit = 3',
            "unknown key 'time-limit'. Did you mean time_limit",
        ),
        ('[experiment]\ngames = ["kuhn_poker"]', "unknown key 'experiment'"),
        ('games = "kuhn_poker"', "games cannot be 'kuhn_poker'. Give a list"),
        ('games = ["kuhn_poker"]\nmethods = ["hvsi"]', "method cannot be 'hvsi'"),
        ('games = ["hsvi_mabc"]\nhorizons = [2.5]', "whole number"),
        ('games = ["kuhn_poker"]\nhorizons = [2]', "none of the games takes a horizon"),
        ('games = ["kuhn_poker"]\ndiscount = 0.9', "only model files"),
        ('games = ["kuhn_poker"]\ntime_limit = "5"', "time_limit must be a positive number"),
        ('games = ["kuhn_poker"]\nrestore_recall = "no"', "Give true or false"),
        ('games = ["kuhn_poker"]\nliteral = 1', "literal cannot be 1"),
        ('games = ["kuhn_poker"]\njobs = 2\nscheduler = "tcp://127.0.0.1:1"', "either jobs"),
        ('games = ["kuhn_poker"\n', "experiment.toml: .*Correct the file"),
    ],
)
def test_a_bad_toml_file_is_refused_before_any_run(tmp_path, text, message):
    (tmp_path / "experiment.toml").write_text(text)
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.compare(tmp_path / "experiment.toml", output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "file", sorted((ROOT / "benchmarks" / "experiments").glob("*.toml")), ids=lambda path: path.name
)
def test_the_experiments_of_the_docs_are_valid(file):
    for task in experiment_of(file, {}).tasks():
        assert task.game_sha256 or not task.is_model_file


def test_a_folder_with_someone_elses_results_is_refused(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(hsvi.InputError, match="would be overwritten"):
        hsvi.compare("kuhn_poker", output=tmp_path)


@pytest.mark.parametrize("version", range(1, run_file.VERSION + 1))
def test_the_results_of_every_format_version_open(tmp_path, version):
    shutil.copytree(ROOT / "tests" / "files" / f"v{version}-experiment", tmp_path / "out")
    (record,) = hsvi.compare("kuhn_poker", output=tmp_path / "out", callback=pytest.fail)
    assert record.lower_bound <= -1 / 18 <= record.upper_bound
    (file,) = (tmp_path / "out" / "runs").glob("*.json")
    file.write_text(file.read_text().replace(f'"version": {version}', '"version": 99'))
    with pytest.raises(hsvi.InputError, match="newer"):
        hsvi.compare("kuhn_poker", output=tmp_path / "out")


def test_names_stay_text_in_every_table():
    name = "=1+1|*a*_b <i>\n\\input{x}$%&"
    limits = {"discount": None, "epsilon": 1, "time_limit": 1, "memory_limit": 1}
    records = [
        hsvi.RunRecord(
            game=name,
            horizon=None,
            method="lp",
            status="refused",
            cause="@x",
            lower_bound=-1.0,
            run="r",
            **limits,
        )
    ]
    (row,) = csv.DictReader(tables.results_csv(records).splitlines(keepends=True))
    assert (row["game"], row["cause"], row["lower_bound"]) == ("'" + name, "'@x", "-1.0")
    assert (
        tables.markdown(records).splitlines()[2]
        == r"| =1+1\|\*a\*\_b \<i\> \\input{x}\$%\& | refused |"
    )
    assert (
        r"=1+1\textbar{}{*}a{*}\_b \textless{}i\textgreater{} "
        r"\textbackslash{}input\{x\}\$\%\& & refused" in tables.latex(records)
    )


@pytest.mark.long
def test_a_run_that_crashed_is_repeated(tmp_path):
    game = game_that(
        tmp_path, "game.py", f"Path({str(tmp_path)!r}, 'fixed').exists() or os._exit(1)"
    )
    assert hsvi.compare(game, output=tmp_path / "out")[0].status == "crashed"
    (tmp_path / "fixed").touch()
    assert hsvi.compare(game, output=tmp_path / "out")[0].status == "converged"


@pytest.mark.long
def test_a_factored_game_beyond_the_walk_is_measured_exactly(tmp_path):
    (tmp_path / "dice.toml").write_text(
        'games = ["liars_dice(numdice=2,dice_sides=3)"]\nmethods = ["hsvi", "dcfr+", "pdcfr+"]\n'
        "epsilon = 0.1\n"
    )
    for record in hsvi.compare(tmp_path / "dice.toml", output=tmp_path / "out"):
        assert (record.status, record.factoring) == ("converged", "LiarsDice")
        assert 0 < record.exploitability <= record.gap / 2
