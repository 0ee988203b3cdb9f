"""An experiment's folder loses nothing: not a stored run, a user's file, or a result to a disk."""

import csv
import errno
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import compare as command
from openspiel_hsvi.experiments import folder, head_to_head, migrations, tables
from openspiel_hsvi.experiments.settings import experiment_of
from openspiel_hsvi.plots import exploitability, figures, horizons, results

STUDY = Path(__file__).parents[1] / "files" / "v2" / "experiments"
ENDGAME = tomllib.loads((STUDY / "endgame.toml").read_text())["games"][0]
WRITE_ALL = folder.Folder.write_all
ROLES = "the first agent maximises the reward"

pytestmark = pytest.mark.filterwarnings("ignore:.*runs the Python code")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch, quick_experiments):
    """A copy of the experiments of version 0.2. A plot is the names of its runs, which is quick."""

    def plot(is_shown):
        def names(records, **view):
            if not any(map(is_shown, records)):
                raise figures.NothingToPlot
            return str([own.run for own in records]).encode()

        return names

    monkeypatch.chdir(shutil.copytree(STUDY, tmp_path / "study"))
    monkeypatch.setattr(folder.Folder, "write_all", WRITE_ALL)
    monkeypatch.setattr(figures, "rendered", lambda figure, kind: figure)
    monkeypatch.setattr(exploitability, "plot_exploitability", plot(lambda own: own.objective))
    monkeypatch.setattr(horizons, "plot_time_by_horizon", plot(lambda own: own.horizon))
    monkeypatch.setattr(results, "plot_head_to_head", plot(lambda own: own.head_to_head))


def compare(games, methods=None, **settings):
    """The records, and the names of the new ones."""
    new = []
    records = hsvi.compare(games, methods, callback=new.append, **settings)
    return records, [own.method for own in new]


def contents(place):
    return {path.name: path.read_bytes() for path in Path(place).iterdir() if path.is_file()}


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("name", ["solvers", "phantom", "endgame"])
@pytest.mark.parametrize("literal", [False, True])
def test_stored_runs_are_reused_and_stay_as_they_are(name, literal):
    games = {"games": ["kuhn_poker", "recycling.dpomdp"], "methods": ["hsvi", "lp"]}
    if literal and name == "solvers":  # Its refusals may be for the lack of literal.
        records, new = compare(**games, horizons=[1, 2], epsilon=0.05, output=name, literal=True)
    else:
        records, new = compare(f"{name}.toml", literal=literal)
    assert new == []
    assert contents(f"{name}/runs").items() >= contents(STUDY / name / "runs").items()
    for record in records:
        stored = json.loads((STUDY / name / "runs" / f"{record.run}.json").read_text())["record"]
        assert (record.status, record.lower_bound) == (stored["status"], stored["lower_bound"])
        assert len(record.head_to_head) == 2 * (name == "endgame")


def test_stored_policies_are_reused_unless_they_are_code():
    records, new = compare("policies.toml")
    assert new == ["agent.py:act"]
    values = [value for own in records for value in own.head_to_head.values()]
    stored = rows(STUDY / "policies" / "head_to_head.csv")
    assert values == pytest.approx([float(row["value"]) for row in stored])
    assert contents("policies/runs").keys() >= contents(STUDY / "policies" / "runs").keys()
    policy = hsvi.load_policy(f"policies/runs/{records[0].run}.policy.json.gz")
    assert hsvi.nash_conv("kuhn_poker", policy) < 1e-6


def test_stored_runs_of_code_have_no_identity_and_are_made_again_once():
    Path("stake.txt").write_text("4")
    records, new = compare("code.toml")
    assert sorted(new) == ["lp", "lp", "uniform", "uniform"]
    assert [own.head_to_head["lp"] for own in records[::2]] == pytest.approx([-1 / 72, -1 / 18])
    assert compare("code.toml") == (records, [])


def test_the_measures_of_an_object_that_only_an_old_table_has_are_kept():
    assert compare("kuhn_poker", [], policies=["uniform"], output="object")[1] == []
    assert rows("object/runs/objects.csv") == rows(STUDY / "object" / "results.csv")
    assert [row["method"] for row in rows("object/results.csv")] == ["uniform"]


@pytest.mark.parametrize(
    ("game", "row", "is_kept"),
    [
        ("universal_poker(numRounds=2,numBoardCards=0 3)", {"0": 1.0}, True),
        ("universal_poker(numRounds=2,numBoardCards=0 3 1 1)", {"0": 1.0}, False),
        ("universal_poker(numRounds=1)", {"0": 1.0}, False),
        ("leduc_poker", [[1, 1.0]], True),
        ("leduc_poker", [0.0, 1.0], False),
    ],
)
def test_what_an_old_version_may_have_got_wrong_is_not_reused(game, row, is_kept):
    Path("t.json").write_text(json.dumps({"state": row}))
    settings = {"methods": [], "policies": ["t.json"], "output": "out"}
    (task,) = experiment_of(game, settings).tasks()
    record = compare("phantom.toml")[0][0]
    digests = migrations.digests_of(record, {"/t.json": task.file_sha256}, task, ".")
    assert (digests == (None, task.file_sha256)) == is_kept


def test_the_tables_have_the_remarks_of_stored_runs():
    for name, remark in [("solvers", ROLES), ("phantom", "what its tensor shows")]:
        compare(f"{name}.toml")
        for table in ("table.md", "table.tex"):
            assert Path(name, table).read_text().count(remark) == 1


def test_new_runs_and_policies_have_remarks_and_keep_them(capsys):
    settings = {"policies": "uniform", "horizons": "1", "output": "out"}
    for _ in range(2):
        command.compare(["recycling.dpomdp", "kuhn_poker"], "lp", **settings)
        for text in (capsys.readouterr().out, Path("out/table.md").read_text()):
            (line,) = (line for line in text.splitlines() if ROLES in line)
            assert line.replace("\\", "").startswith("recycling.dpomdp: ")


def test_a_remark_names_its_runs_where_it_is_not_true_of_all():
    (run,), _ = compare("phantom.toml")
    walked = hsvi.RunRecord(**vars(run) | {"method": "lp", "remark": ""})
    assert list(tables.remarks([run, walked])) == [f"{run.game} (dcfr+): {run.remark}"]


def test_a_refusal_for_the_lack_of_literal_replaces_no_result():
    for path in Path("endgame/runs").glob("*.gz"):
        path.unlink()
    before = contents("endgame/runs")
    (solver, _), _ = compare("endgame.toml")
    assert solver.lower_bound <= 72.5 <= solver.upper_bound
    assert "literal" in solver.head_to_head_cause
    assert contents("endgame/runs").items() >= before.items()


@pytest.mark.long
def test_a_refusal_for_the_lack_of_literal_ends_when_it_is_given():
    settings = {"policies": ["uniform"], "epsilon": 0.5, "output": "out"}
    refused, _ = compare(ENDGAME, ["dcfr+"], **settings)
    assert all("literal" in own.cause for own in refused)
    command.compare([ENDGAME], "dcfr+", policies="uniform", epsilon=0.5, output="out", literal=True)
    records, new = compare(ENDGAME, ["dcfr+"], literal=True, **settings)
    assert (new, [own.run for own in records]) == ([], [own.run for own in refused])
    assert records[0].head_to_head["dcfr+"] == pytest.approx(72.5, abs=0.5)


def kuhn(output="out", **settings):
    return compare("kuhn_poker", ["lp"], output=output, **settings)


def test_an_old_folder_is_brought_up_to_date_and_loses_its_stale_plots():
    (record,), _ = kuhn("solvers")
    assert record.run in Path("solvers/exploitability.png").read_text()
    assert "recycling" not in Path("solvers/table.md").read_text()
    assert not Path("solvers/time_by_horizon.png").exists()
    kuhn("object")
    assert not list(Path("object").glob("head_to_head.*"))


@pytest.mark.parametrize("output", ["out", "policies"])
def test_only_what_was_written_is_deleted(output):
    if output == "out":
        kuhn(policies=["uniform"])
    shutil.copy("solvers/time_by_horizon.png", output)
    Path(output, "head_to_head.md").write_text("mine")
    kuhn(output)
    assert Path(output, "time_by_horizon.png").exists()
    assert [path.read_text() for path in Path(output).glob("head_to_head.*")] == ["mine"]


def test_a_users_file_under_the_name_of_an_output_is_not_replaced():
    kuhn()
    picture = Path(shutil.copy("solvers/exploitability.png", "out"))
    with pytest.warns(UserWarning, match="exploitability.png was left as it is"):
        assert kuhn()[0][0].status == "converged"
    assert picture.read_bytes() == Path("solvers/exploitability.png").read_bytes()
    Path("out/table.md").write_text("mine")
    with pytest.raises(hsvi.InputError, match=r"table\.md is from no experiment"):
        kuhn()
    assert Path("out/table.md").read_text() == "mine"


def test_replaced_files_keep_their_mode():
    for path in (files := [path for path in Path("code").rglob("*") if path.is_file()]):
        path.chmod(0o600)
    compare("code.toml")
    for path in (outputs := [path for path in Path("code").iterdir() if path.is_file()]):
        path.chmod(0o600)
    compare("code.toml")
    assert {path.stat().st_mode & 0o777 for path in files + outputs} == {0o600}


def test_the_scratch_folder_of_a_dead_call_is_removed_and_that_of_a_live_one_is_not():
    with subprocess.Popen(["true"]) as ended:
        pass
    places = [
        f"phantom/runs/.scratch-{platform.node()}-{pid}-a" for pid in (ended.pid, os.getpid())
    ]
    for place in places:
        os.mkdir(place)
    compare("phantom.toml")
    assert list(map(os.path.exists, places)) == [False, True]


def fail(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_full_disk_costs_no_record_and_is_reported(monkeypatch, capsys):
    kuhn()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        patch.setattr(os, "replace", fail)
        with pytest.warns(UserWarning, match="cannot write .* No space left"):
            (_, uniform), _ = kuhn(policies=["uniform"])
        with pytest.raises(hsvi.InputError, match="No space left"):
            command.compare(["kuhn_poker"], "lp", policies="uniform", output="out")
    assert uniform.head_to_head["uniform"] == pytest.approx(1 / 8)
    assert "0.4583" in capsys.readouterr().out
    assert kuhn(policies=["uniform"])[1] == ["lp", "uniform"]


def test_a_policy_is_measured_although_its_plans_cannot_be_written(monkeypatch):
    monkeypatch.setattr(head_to_head, "open", fail, raising=False)
    with pytest.warns(UserWarning, match="No space left"):
        (_, mine), _ = kuhn(policies={"mine": lambda _, __, legal: legal / 2})
    assert mine.exploitability == pytest.approx(11 / 24)
    assert "No space left" in mine.head_to_head_cause


def test_a_failure_to_write_that_an_old_folder_remembers_is_forgotten():
    path = Path("policies/runs/d93ef1d3b2e9e0b6.json")
    kept = {"kept": {"cause": "cannot write x: File too large. Check the path."}}
    path.write_text(json.dumps(json.loads(path.read_text()) | kept))
    (solver, _), new = kuhn("policies", policies=["uniform"])
    assert (new, list(solver.head_to_head)) == (["lp"], ["lp", "uniform"])


@pytest.mark.long
def test_a_limit_on_the_size_of_files_costs_no_result_and_is_not_remembered():
    words = "-m openspiel_hsvi compare leduc_poker --methods hsvi --policies uniform --output out"

    def run(**options):
        return subprocess.run([sys.executable, *words.split()], capture_output=True, **options)

    first = run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)))
    assert (first.returncode, b"2.374" in first.stdout) == (2, True)
    assert b"File too large" in first.stderr
    assert run().returncode == 0
    assert all(row["value"] for row in rows("out/head_to_head.csv"))
