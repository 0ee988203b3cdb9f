"""An experiment answers for the game in the client's files as they are now, wherever it runs."""

import hashlib
import json
import shutil
import warnings
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.loading import sources
from openspiel_hsvi.evaluation.experiments import cluster, dispatch, parcel, plan
from tests.support.experiments import SIBLINGS, bluff_value, bluff_with, nfg, write_sibling


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, quick_experiments):
    (home := tmp_path / "client (1), a").mkdir()
    monkeypatch.chdir(home)
    return home


def compare(games, **settings):
    return hsvi.compare(games, ["lp"], output="out", **settings)


def value(games, **settings):
    (record,) = compare(games, **settings)
    assert record.status == "converged", record.cause
    return pytest.approx(record.lower_bound, abs=1e-6)


@pytest.mark.parametrize(
    ("game", "names"),
    [
        ("kuhn_poker", []),
        ("a (1)/g.NFG.gz", ["a (1)/g.NFG.gz"]),
        ("zerosum(game=nfg_game(filename =../g.nfg))", ["../g.nfg"]),
        ("x(a=efg_game(filename=/a.efg),b=bargaining(instances_file=b))", ["/a.efg", "b"]),
    ],
)
def test_files_are_found_at_any_depth(game, names):
    assert sources.named_files(game) == names
    assert sources.named_files(sources.with_files_renamed(game, "_".__add__)) == [
        f"_{name}" for name in names
    ]


def test_the_digest_is_the_one_by_which_stored_runs_are_named(home):
    Path("g.nfg").write_text(nfg(1))
    expected = hashlib.sha256(nfg(1).encode()).hexdigest()
    assert sources.source_digest("nfg_game(filename=g.nfg)", home) == expected
    assert sources.source_digest("missing.nfg", home) is None


def test_a_file_edited_after_planning_is_not_stored_under_its_old_digest(monkeypatch):
    Path("g.nfg").write_text(nfg(1))
    run = dispatch.run_locally
    with monkeypatch.context() as patch:
        patch.setattr(
            dispatch, "run_locally", lambda *own: Path("g.nfg").write_text(nfg(2)) and run(*own)
        )
        (record,) = compare("g.nfg")
    assert (record.status, record.lower_bound) == ("crashed", None)
    assert "has changed" in record.cause
    Path("g.nfg").write_text(nfg(1))
    assert value("g.nfg") == 1


def test_a_file_edited_during_its_run_gives_no_result():
    Path("g.py").write_text(bluff_with("SIZE = 1\nwith open(__file__, 'a') as f: f.write('#')"))
    assert compare("g.py")[0].status == "crashed"


def test_a_missing_file_is_refused_only_while_it_is_missing():
    Path("data.py").write_text(bluff_with(SIBLINGS["data"][0]))
    assert [own.status for own in compare(["g.nfg", "data.py"])] == ["refused"] * 2
    Path("g.nfg").write_text(nfg(3))
    Path("bet.txt").write_text("2")
    assert (value("g.nfg"), value("data.py")) == (3, bluff_value(2))


def test_a_refusal_by_a_worker_of_the_first_version_is_repeated():
    Path("g.nfg").write_text(nfg(3))
    path = Path("out", "runs", f"{compare('g.nfg')[0].run}.json")
    content = json.loads(path.read_text())
    del content["inputs"]
    path.write_text(json.dumps(content))
    assert value("g.nfg", callback=pytest.fail) == 3
    content["record"] |= {"status": "refused", "cause": "g.nfg: No such file or directory."}
    path.write_text(json.dumps(content))
    assert value("g.nfg") == 3


@pytest.mark.parametrize("kind", SIBLINGS)
def test_a_game_is_run_again_when_what_it_reads_has_changed(home, kind):
    game = write_sibling(home, kind, 1)
    assert value(game) == bluff_value(1)
    Path("unrelated.txt" if kind != "listed" else "out/unrelated.txt").touch()
    assert value(game, callback=pytest.fail) == bluff_value(1)
    write_sibling(home, kind, 2)
    assert value(game) == bluff_value(2)


def test_a_file_that_appears_is_a_change_and_one_that_the_game_writes_is_not(home):
    log = "\nwith open('log', 'a') as f: f.write(str(os.path.getsize('log')))"
    Path("g.py").write_text(bluff_with(SIBLINGS["optional"][0] + log))
    assert value("g.py") == bluff_value(9)
    assert value("g.py", callback=pytest.fail) == bluff_value(9)
    Path("bet.txt").write_text("2")
    assert value("g.py") == bluff_value(2)


def test_a_copy_of_a_project_does_not_answer_by_the_files_of_the_original(home, monkeypatch):
    assert value(write_sibling(home, "data", 1)) == bluff_value(1)
    monkeypatch.chdir(shutil.copytree(home, home.parent / "copy"))
    Path("bet.txt").write_text("2")
    assert value("data.py") == bluff_value(2)


@pytest.mark.parametrize("worker_has", ["another game", "no file", "no folder"])
@pytest.mark.parametrize(
    "game",
    [
        "g.nfg",
        "../g.nfg",
        "{}/g.nfg",
        "turn_based_simultaneous_game(game=nfg_game(filename={}/g.nfg))",
    ],
)
def test_a_worker_runs_the_clients_game(home, tmp_path, game, worker_has):
    game = game.format(tmp_path)
    file = home / sources.named_files(game)[0]
    file.write_text(nfg(1))
    (task,) = plan.experiment_of(game, {"output": "out", "methods": ["lp"]}).tasks()
    files = parcel.parcel_of_game(game, str(home))
    file.write_text(nfg(2)) if worker_has == "another game" else file.unlink()
    if worker_has == "no folder":
        home.rmdir()
    fields = parcel.run_on_worker(task, str(home), files, hsvi.__version__)
    assert (fields["status"], fields["lower_bound"]) == ("converged", pytest.approx(1))


def test_a_file_that_only_the_worker_has_is_not_run(home):
    (task,) = plan.experiment_of("g.nfg", {"output": "out", "methods": ["lp"]}).tasks()
    files = parcel.parcel_of_game("g.nfg", str(home))
    Path("g.nfg").write_text(nfg(2))
    assert parcel.run_on_worker(task, str(home), files, hsvi.__version__)["status"] == "refused"


@pytest.fixture
def dask(monkeypatch):
    """A scheduler without workers. They will be threads, and see none of the client's files."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parcel, "_is_here", lambda *_: False)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, **options
    ) as own:
        yield own


def test_what_a_game_reads_is_sent_to_a_worker_that_lacks_it(home, dask):
    dask.scale(1)
    dask.wait_for_workers(1)
    games = [write_sibling(home, kind, 2) for kind in SIBLINGS]
    records = compare(games, scheduler=dask.scheduler_address)
    assert [own.lower_bound for own in records] == pytest.approx([bluff_value(2)] * len(games))
    assert compare(games, callback=pytest.fail) == records


def test_a_file_that_differs_on_the_worker_and_cannot_be_sent_gives_no_result(
    home, dask, monkeypatch
):
    def run_with_another_file(*arguments):
        Path("bet.txt").write_text("5")
        fields = dispatch.Servers.run(*arguments)
        Path("bet.txt").write_text("1")
        return fields

    monkeypatch.setattr(parcel, "_servers", type("Other", (), {"run": run_with_another_file}))
    Path("g.py").write_text(bluff_with(f"SIZE = open({str(home / 'bet.txt')!r}).read()"))
    dask.scale(1)
    dask.wait_for_workers(1)
    (record,) = compare("g.py", scheduler=dask.scheduler_address)
    assert (record.status, record.lower_bound) == ("crashed", None)
    assert "bet.txt, which is not the same on the worker" in record.cause


def test_a_scheduler_without_workers_is_named_and_then_waited_for(dask):
    said = []
    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*has no workers")
        warnings.showwarning = lambda message, *_: (said.append(str(message)), dask.scale(1))
        assert value("kuhn_poker", scheduler=dask.scheduler_address) == -1 / 18
    assert sum("has no workers" in own for own in said) == 1


@pytest.mark.parametrize("machine", ["scheduler", "worker"])
@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("no_such_package:__version__", "no_such_package:x"), "cannot import openspiel-hsvi"),
        (("pytest:__version__", cluster._VERSIONS[1]), "has another version of openspiel-hsvi, "),
        ((cluster._VERSIONS[0], "openspiel_hsvi:missing"), "has another .* also called"),
    ],
)
def test_a_machine_without_this_version_is_named(dask, monkeypatch, machine, names, message):
    monkeypatch.setattr(cluster, "_VERSIONS", names)
    if machine == "worker":
        monkeypatch.setattr(cluster._Cluster, "_check_scheduler", lambda _: None)
        dask.scale(1)
        dask.wait_for_workers(1)
    with pytest.raises(hsvi.InputError, match=rf"the {machine} at \S+ {message}"):
        compare("kuhn_poker", scheduler=dask.scheduler_address)
