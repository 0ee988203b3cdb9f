"""No write destroys a file of another kind, and no failed one costs a result."""

import gzip
import json
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main
from openspiel_hsvi.formats import policy_file, writing


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    return hsvi.solve("kuhn_poker")


def status_of(*words):
    with pytest.raises(SystemExit) as stop:
        main(["solve", "kuhn_poker", *words])
    return stop.value.code


def is_solved(path):
    return hsvi.nash_conv("kuhn_poker", hsvi.load_policy(path)) <= 1e-3


@pytest.mark.parametrize(
    "content", [b"weights", b'{"0": [0.5, 0.5]}', gzip.compress(b"notes", mtime=0), b"\x1f\x8bcut"]
)
def test_a_file_of_another_kind_is_replaced_only_by_force(tmp_path, result, content):
    (path := tmp_path / "mine").write_bytes(content)
    for saved in (result, hsvi.best_response("kuhn_poker", pyspiel.UniformPolicy(), 0)):
        with pytest.raises(hsvi.InputError, match=r"no policy file .* --force"):
            saved.save(path)
    assert (status_of("--output", "mine"), path.read_bytes()) == (2, content)
    assert status_of("--output", "mine", "--force") == 0
    assert is_solved(path)


@pytest.mark.parametrize("name", ["a.json", "a.json.gz"])
def test_an_empty_file_and_a_policy_are_replaced_but_no_checkpoint(tmp_path, result, name):
    (tmp_path / name).touch()
    hsvi.solve("kuhn_poker", epsilon=1).save(name)
    result.save(name)
    assert is_solved(name)
    hsvi.solve("kuhn_poker", checkpoint=f"c{name}")
    with pytest.raises(hsvi.InputError, match="is a checkpoint"):
        result.save(f"c{name}")


@pytest.mark.long
@pytest.mark.parametrize("name", ["paper.pdf", "photo.png"])
def test_a_plot_replaces_only_a_plot(tmp_path, name):
    (tmp_path / name).write_bytes(b"%PDF-1.5 mine" if "pdf" in name else b"\x89PNG mine")
    assert [status_of("--plot", name, *force) for force in ([], ["--force"], [])] == [2, 0, 0]


def test_a_pipe_is_never_replaced(result):
    os.mkfifo("pipe")
    with pytest.raises(hsvi.InputError, match="a device or a pipe"):
        result.save("pipe", force=True)


def test_a_run_that_never_began_leaves_an_earlier_policy(result):
    result.save("a.json")
    with pytest.warns(UserWarning, match="left as it is"):
        hsvi.solve("kuhn_poker", time_limit=1e-9).save("a.json")
    assert is_solved("a.json")


def test_the_policy_of_a_game_that_was_never_built_samples():
    board = os.path.join(os.path.dirname(hsvi.__path__[0]), "games", "five.yard")
    policy = hsvi.solve(board, horizon=2, time_limit=1e-9).policy
    if not hasattr(policy, "sample_action"):
        pytest.skip("this OpenSpiel's policies do not sample")
    state = policy.game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.chance_outcomes()[0][0])
    assert policy.sample_action(state, 0) in state.legal_actions(0)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(tmp_path, mode):
    def pieces():
        (draft,) = tmp_path.glob(".*.part")
        yield b"%o" % stat.S_IMODE(draft.stat().st_mode)

    (path := tmp_path / "a").touch()
    path.chmod(mode)
    writing.write_pieces(path, pieces())
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (mode, "600")


def test_threads_that_write_one_file_leave_one_whole(tmp_path):
    def write(number):
        writing.write_pieces(tmp_path / "a", (b"%d" % number * 10_000 for _ in range(20)))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(8)))
    assert (len(set((tmp_path / "a").read_text())), os.listdir()) == (1, ["a"])


def test_a_dead_runs_draft_is_removed_and_a_living_ones_is_not(tmp_path):
    (dead := subprocess.Popen([sys.executable, "-c", ""])).wait()
    drafts = [tmp_path / f".b.hsvi-{pid}-1.part" for pid in (dead.pid, os.getppid())]
    for draft in drafts:
        draft.touch()
    writing.write_bytes(tmp_path / "a", b"")
    assert [draft.exists() for draft in drafts] == [False, True]


def test_a_checkpoint_has_one_writer_by_any_of_its_names():
    def meanwhile(_):
        for name in ("c.json", "link.json"):
            with pytest.raises(hsvi.InputError, match="another run is writing"):
                hsvi.solve("kuhn_poker", checkpoint=name)

    os.symlink("c.json", "link.json")
    first = hsvi.solve("kuhn_poker", checkpoint="c.json", callback=meanwhile)
    assert first.iterations == hsvi.solve("kuhn_poker", checkpoint="link.json").iterations > 0


def spoil_writes(monkeypatch, name, spoil):
    def write(path, pieces):
        if path.name == name:
            spoil()
        writing.write_pieces(path, pieces)

    monkeypatch.setattr(policy_file, "write_pieces", write)


def full_disk():
    raise hsvi.InputError("No space left on device.")


def test_a_checkpoint_that_cannot_be_written_costs_neither_bounds_nor_output(monkeypatch, capfd):
    spoil_writes(monkeypatch, "c.json", full_disk)
    with pytest.warns(UserWarning, match="checkpoint is not up to date: No space"):
        assert status_of("--checkpoint", "c.json", "--output", "a.json", "--json") == 0
    assert json.loads(capfd.readouterr().out)["converged"]
    assert is_solved("a.json")


def test_an_output_that_cannot_be_written_costs_neither_bounds_nor_check(monkeypatch, capfd):
    spoil_writes(monkeypatch, "a.json", full_disk)
    assert status_of("--output", "a.json", "--check") == 2
    out, err = capfd.readouterr()
    assert ("lower bound" in out, "Check passed" in out, "No space" in err) == (True, True, True)


@pytest.mark.parametrize("name", ["c.json", "a.json"])
def test_a_first_ctrl_c_during_a_write_costs_nothing(monkeypatch, capfd, name):
    hsvi.solve("kuhn_poker", checkpoint="c.json")  # So only the last write is left.
    spoil_writes(monkeypatch, name, lambda: signal.raise_signal(signal.SIGINT))
    assert status_of("--checkpoint", "c.json", "--output", "a.json") == 130
    assert "lower bound" in capfd.readouterr().out
    assert is_solved("a.json")
