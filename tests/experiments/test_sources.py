"""An experiment answers for the game in the client's files as they are now, wherever it runs."""

import hashlib
import json
import os
import shutil
import warnings
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.loading import sources
from openspiel_hsvi.experiments import cluster, game_identity, processes
from openspiel_hsvi.experiments.settings import experiment_of
from openspiel_hsvi.experiments.tasks import UNKNOWN
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.spec import GameSpec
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
        ("zerosum(game=efg_game(filename=a (1)/g (2).efg))", ["a (1)/g (2).efg"]),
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
    run = processes.run_locally
    with monkeypatch.context() as patch:
        patch.setattr(
            processes, "run_locally", lambda *own: Path("g.nfg").write_text(nfg(2)) and run(*own)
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
    del content["basis"]
    content["version"] = 1
    path.write_text(json.dumps(content))
    assert value("g.nfg", callback=pytest.fail) == 3
    content["record"] |= {"status": "refused", "cause": "g.nfg: No such file or directory."}
    path.write_text(json.dumps(content))
    assert value("g.nfg") == 3


@pytest.mark.long
@pytest.mark.parametrize("kind", SIBLINGS)
def test_a_game_is_run_again_when_what_it_reads_has_changed(home, kind):
    game = write_sibling(home, kind, 1)
    assert value(game) == bluff_value(1)
    Path("unrelated.txt").touch()
    assert value(game, callback=pytest.fail) == bluff_value(1)
    write_sibling(home, kind, 2)
    assert value(game) == bluff_value(2)


def test_a_game_is_run_again_when_a_link_leads_elsewhere(home):
    Path("g.py").write_text(bluff_with("SIZE = open(os.path.realpath('bet')).read()"))
    for bet in (1, 2):
        Path(f"{bet}.txt").write_text(str(bet))
        Path("bet").unlink(missing_ok=True)
        Path("bet").symlink_to(f"{bet}.txt")
        assert value("g.py") == bluff_value(bet)


def test_a_file_in_a_game_string_is_read_again_behind_a_link_and_with_brackets():
    game, link = "nfg_game(filename=g (1).nfg)", Path("g (1).nfg")
    assert compare(game)[0].status == "refused"
    for worth in (1, 2):
        Path(f"{worth}.nfg").write_text(nfg(worth))
        link.unlink(missing_ok=True)
        link.symlink_to(f"{worth}.nfg")
        assert value(game) == worth
    assert value(game, callback=pytest.fail) == 2


def test_policies_and_their_match_follow_a_game_that_has_changed(home):
    for bet in (1, 4):
        solver, uniform = compare(write_sibling(home, "data", bet), policies=["uniform"])
        assert solver.head_to_head["lp"] == pytest.approx(bluff_value(bet))
        assert uniform.upper_bound == pytest.approx((1 + bet / 2 - min(1, bet / 2)) / 2)
    assert compare("data.py", policies=["uniform"], callback=pytest.fail) == [solver, uniform]


def test_a_game_that_cannot_be_walked_in_time_has_no_identity_and_is_run_again():
    Path("g.py").write_text(bluff_with("SIZE = 1"))
    (task,) = experiment_of("g.py", {"output": "out", "time_limit": 1e-9}).tasks()
    assert game_identity.identity_of(open_problem(GameSpec("g.py")), task) == UNKNOWN
    new = []
    for _ in range(2):
        compare("g.py", time_limit=1e-9, callback=new.append)
    assert len(new) == 2


@pytest.mark.long
@pytest.mark.parametrize("game", ["g.py", "bluff", "misere(game=bluff())"])
def test_a_game_is_run_again_when_its_environment_has_changed(home, monkeypatch, game):
    monkeypatch.undo()  # A shared server would keep its first environment.
    monkeypatch.chdir(home)
    code = bluff_with("SIZE = os.environ['BET']")
    Path("g.py" if game == "g.py" else "sitecustomize.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(home), prepend=os.pathsep)
    for bet in (2, 3):
        monkeypatch.setenv("BET", str(bet))
        Path("now.py").write_text(bluff_with(f"SIZE = {bet}"))
        hsvi.solve("now.py")  # It registers the game here too.
        assert value(game) == hsvi.solve(game, "lp").lower_bound
    compare(game, callback=pytest.fail)


def test_a_copy_of_a_project_does_not_answer_by_the_files_of_the_original(home, monkeypatch):
    assert value(write_sibling(home, "data", 1)) == bluff_value(1)
    monkeypatch.chdir(shutil.copytree(home, home.parent / "copy"))
    Path("bet.txt").write_text("2")
    assert value("data.py") == bluff_value(2)


@pytest.mark.long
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
    (task,) = experiment_of(game, {"output": "out", "methods": ["lp"]}).tasks()
    files = cluster.parcel_of_game(game, str(home))
    file.write_text(nfg(2)) if worker_has == "another game" else file.unlink()
    if worker_has == "no folder":
        home.rmdir()
    fields = cluster.run_on_worker(task, str(home), files, hsvi.__version__)
    assert (fields["status"], fields["lower_bound"]) == ("converged", pytest.approx(1))


def test_a_file_that_only_the_worker_has_is_not_run(home):
    (task,) = experiment_of("g.nfg", {"output": "out", "methods": ["lp"]}).tasks()
    files = cluster.parcel_of_game("g.nfg", str(home))
    Path("g.nfg").write_text(nfg(2))
    assert cluster.run_on_worker(task, str(home), files, hsvi.__version__)["status"] == "refused"


@pytest.fixture
def dask(monkeypatch):
    """A scheduler without workers. They will be threads, and see none of the client's files."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_is_here", lambda *_: False)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, **options
    ) as own:
        yield own


@pytest.fixture
def worker(dask):
    dask.scale(1)
    dask.wait_for_workers(1)
    return {"scheduler": dask.scheduler_address}


@pytest.mark.long
def test_a_worker_gets_the_game_and_the_modules_that_it_imports_and_nothing_else(
    home, worker, monkeypatch
):
    files = {
        "src/g.py": bluff_with("from first import SIZE"),
        "src/first.py": "import importlib\nSIZE = importlib.import_module('rules.bets').SIZE",
        "src/rules/__init__.py": "",
        "src/rules/bets.py": "from . import base\nSIZE = base.ONE + 1",
        "src/rules/base.py": "ONE = 1",
    }
    others = dict.fromkeys(["src/rules/unused.py", "src/unused.py", "src/key.txt", "first.py"], "")
    for name, text in (files | others).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("link.py").symlink_to("src/g.py")
    sent, unpack = set(), cluster._unpack
    monkeypatch.setattr(
        cluster, "_unpack", lambda own, root: (sent.update(own.files), unpack(own, root))
    )
    assert value("link.py", **worker) == bluff_value(2)
    assert sent == {str(home / name) for name in files}
    assert value("link.py", callback=pytest.fail) == bluff_value(2)


def test_a_game_that_needs_more_on_a_worker_gives_no_result_and_says_what_to_do(home, worker):
    faults = {"data": "fails on the worker", "optional": "otherwise", "listed": "otherwise"}
    games = [write_sibling(home, kind, 2) for kind in faults]
    for record, fault in zip(compare(games, **worker), faults.values(), strict=True):
        assert (record.status, record.lower_bound) == ("crashed", None)
        assert fault in record.cause
        assert "--jobs" in record.cause
    assert [own.lower_bound for own in compare(games)] == pytest.approx([bluff_value(2)] * 3)


def test_a_game_that_a_worker_could_not_check_is_not_sent(monkeypatch):
    monkeypatch.setattr(cluster, "run_on_cluster", pytest.fail)
    Path("g.py").write_text(bluff_with("SIZE = 1"))
    (record,) = compare("g.py", time_limit=1e-9, scheduler="unused")
    assert record.status in ("time_limit", "refused")


def test_a_scheduler_without_workers_is_named_and_then_waited_for(dask):
    said = []
    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*has no workers")
        warnings.showwarning = lambda message, *_: (said.append(str(message)), dask.scale(1))
        assert value("kuhn_poker", scheduler=dask.scheduler_address) == -1 / 18
    assert sum("has no workers" in own for own in said) == 1


@pytest.mark.long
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
