"""An experiment's TOML file and folder may be damaged, oversized, or someone else's."""

import gzip
import json
import os
import random
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.experiments import cluster, processes, runs, tables
from openspiel_hsvi.experiments.folder import Folder
from openspiel_hsvi.experiments.settings import experiment_of
from openspiel_hsvi.runtime import machine

STORED = Path(__file__).parents[1] / "files" / "v1-experiment"
RUN = "runs/fa5e514709302595.json"
KUHN = 'games = ["kuhn_poker"]\noutput = "out"\n'


@pytest.fixture
def out(tmp_path):
    """A folder that has the run of kuhn_poker."""
    return shutil.copytree(STORED, tmp_path / "out")


def test_nothing_is_written_or_deleted_through_a_link(tmp_path, out):
    names = ["table.md", "table.tex", "results.csv", "traces.csv", "machines.json", "runs/FORMAT"]
    names += ["exploitability.png", "exploitability.pdf", "runs/OUTPUTS"]
    undrawn = ["time_by_horizon.png"]
    (mine := tmp_path / "mine").write_text("mine")
    for name in names + undrawn:
        (out / name).unlink(missing_ok=True)
        (out / name).symlink_to(mine if name != "table.tex" else tmp_path / "absent")
    hsvi.compare("kuhn_poker", output=out, callback=pytest.fail)
    assert (mine.read_text(), sorted(os.listdir(tmp_path))) == ("mine", ["mine", "out"])
    assert not any((out / name).is_symlink() for name in names)
    assert "kuhn" in (out / "table.md").read_text()


def test_a_run_replaces_a_link_and_a_linked_folder_of_runs_is_refused(tmp_path, out):
    (task,) = experiment_of("kuhn_poker", {"output": out}).tasks()
    (out / RUN).rename(tmp_path / "mine")
    (out / RUN).symlink_to(tmp_path / "mine")
    Folder(out, "/").add(task, {"status": "time_limit"})
    assert (tmp_path / "mine").read_text() == (STORED / RUN).read_text()
    (out / "runs").rename(tmp_path / "elsewhere")
    (out / "runs").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(hsvi.InputError, match="runs is a symbolic link"):
        hsvi.compare("kuhn_poker", output=out)


@pytest.mark.parametrize("output", ["", " \t"])
def test_a_blank_output_is_refused(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    Path("e.toml").write_text(f'games = ["kuhn_poker"]\noutput = "{output}"')
    for games, given in [("e.toml", None), ("e.toml", output), ("kuhn_poker", output)]:
        with pytest.raises(hsvi.InputError, match="output cannot be"):
            hsvi.compare(games, output=given)
    assert os.listdir() == ["e.toml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('games = ["g.PY"]', "runs the Python code in 'g.PY'"),
        ('games = ["kuhn_poker"]\nscheduler = "tcp://127.0.0.1:1"', "connects to the Dask"),
    ],
)
def test_a_toml_file_says_first_that_it_runs_code_or_connects(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(processes, "run_locally", pytest.fail)
    monkeypatch.setattr(cluster, "run_on_cluster", pytest.fail)
    (tmp_path / "e.toml").write_text(text)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=message):
        hsvi.compare(tmp_path / "e.toml", output=tmp_path / "out")


def many(template, count):
    return json.dumps([template.format(k) if template else k + 1 for k in range(count)])


OVERSIZED = {
    "lists": (KUHN + "horizons = " + "[" * 5000 + "]" * 5000, "e.toml:3: .* 16 levels"),
    "tables": (KUHN + "a = " + "{a = " * 5000 + "1" + "}" * 5000, "16 levels"),
    "dotted key": ("a." * 400_000 + "a = 1", "16 levels"),
    "quoted key": ("[" + '"a" . ' * 100_000 + "a]", "16 levels"),
    "400 digits": (KUHN + "epsilon = " + "9" * 400, "100 characters"),
    "5,000 digits": (KUHN + "jobs = " + "9" * 5000, "100 characters"),
    "hexadecimal": (KUHN + "discount = 0x" + "f" * 5000, "100 characters"),
    "text": (KUHN + "#" * 2**20, "limit of 1 MiB"),
    "quotes": (KUHN + 'a = """' + '\\"""' * 200_000, "Correct the file"),
    "jobs": (KUHN + "jobs = 1_000_000", "at most 1024"),
    "horizon": (KUHN + "horizons = [1e300]", "at most 2,147,483,647"),
    "runs": (
        f'output = "out"\ngames = {many("{}.pomdp", 3000)}\nhorizons = {many("", 3000)}',
        "100,000 runs",
    ),
    "file": ('output = "out"\ngames = ["big.nfg"]', "big.nfg .* 256 MiB"),
    "inner file": ('output = "out"\ngames = ["hsvi_posg(filename=big.nfg)"]', "256 MiB"),
    "pipe": ('output = "out"\ngames = ["pipe.efg"]', "a device or a pipe"),
    "null": ('output = "o\\u0000"\ngames = ["kuhn_poker"]', "null character"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_an_experiment_past_a_limit_is_refused_before_any_run(tmp_path, case):
    text, message = OVERSIZED[case]
    (tmp_path / "e.toml").write_text(text)
    with (tmp_path / "big.nfg").open("wb") as file:
        file.truncate(5 * 2**30)  # It is sparse.
    os.mkfifo(tmp_path / "pipe.efg")
    with pytest.raises(hsvi.InputError, match=message) as refusal:
        hsvi.compare(tmp_path / "e.toml")
    assert len(str(refusal.value)) < 1000
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "settings", [{"epsilon": 10**400}, {"jobs": 10**5000}, {"horizons": range(1, 10**30)}]
)
def test_huge_arguments_are_refused(tmp_path, settings):
    with pytest.raises(hsvi.InputError, match=r"digits|100,000 runs"):
        hsvi.compare("hsvi_mabc", output=tmp_path, **settings)


def test_the_command_refuses_with_exit_status_2(tmp_path):
    (tmp_path / "e.toml").write_text(OVERSIZED["lists"][0])
    command = [sys.executable, "-m", "openspiel_hsvi", "compare", tmp_path / "e.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr[:6]) == (2, "error:")


def test_brackets_and_long_words_in_strings_and_comments_are_no_nesting(tmp_path):
    name = "[{." * 40 + "9" * 200
    games = f"""["{name}\\"", '{name}a', '''{name}b''', \"\"\"{name}c\"\"\"]"""
    (tmp_path / "e.toml").write_text(f'# {name}\ngames = {games}\noutput = "out"')
    games = experiment_of(tmp_path / "e.toml", {}).games
    assert games == [name + end for end in '"abc']


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: b"[" * 5000,
        lambda text: text.replace(b'"iterations": 1', b'"iterations": ' + b"9" * 400),
        lambda text: text.replace(b'"iterations": 1', b'"iterations": ' + b"9" * 5000),
        lambda text: text.replace(b'"cores": 2', b'"cores": ' + b"[" * 500 + b"]" * 500),
        lambda text: text.replace(b"kuhn_poker", b"leduc_poker"),
        lambda text: text + b" " * 2**23,
        lambda text: gzip.compress(text + b" " * 2**23),
    ],
)
def test_a_spoilt_run_file_is_refused_by_name(out, spoil):
    (out / RUN).write_bytes(spoil((out / RUN).read_bytes()))
    with pytest.raises(hsvi.InputError, match=f"{RUN} .*Delete it"):
        hsvi.compare("kuhn_poker", output=out)


def test_a_stored_run_whose_bounds_cross_is_repeated(out):
    (task,) = experiment_of("kuhn_poker", {"output": out}).tasks()
    content = json.loads((out / RUN).read_text())
    content["record"]["lower_bound"] = 0.9
    (out / RUN).write_text(json.dumps(content))
    assert Folder(out, "/").finished(task) is None


VALUES = ["0", "-1", "2.5", "1e308", "1e999", "9" * 90, "true", '""', '"a"', '"\\u0000"', "[]"]
VALUES += ["[[]]", "[1]", '["a"]', "{}", "null", "NaN", "nan", "-inf", "1979-05-27", '"\\ud800"']


def mutants(text, separators, count):
    """Most have another value in one place, and the rest a cut or a stray byte."""
    rng = random.Random(0)
    starts = [k + 2 for k in range(len(text)) if text[k : k + 2] in separators]
    for _ in range(count):
        start = end = rng.choice(starts)
        while end < len(text) and text[end] not in ",]}\n":
            end += 1
        if rng.random() < 0.7:
            yield (text[:start] + rng.choice(VALUES) + text[end:]).encode()
        else:
            data, start = text.encode(), rng.randrange(len(text))
            yield data[:start] + rng.randbytes(rng.randrange(2)) + data[start + rng.randrange(9) :]


def test_a_mutated_toml_file_loads_or_is_refused(tmp_path):
    text = (
        'games = [ "hsvi_mabc", "a.pomdp"]\nmethods = [ "lp", "cfr"]\nhorizons = [ 2, 3]\n'
        "epsilon = 0.1\ntime_limit = 5\nmemory_limit = 1\ndiscount = 0.9\njobs = 1\n"
        'literal = false\nexploitability = true\noutput = "out"\nscheduler = "a"\n'
    )
    outcomes = set()
    for data in mutants(text, ("= ", ", ", "[ "), 400):
        (tmp_path / "e.toml").write_bytes(data)
        try:
            assert all(task.name for task in experiment_of(tmp_path / "e.toml", {}).tasks())
            outcomes.add("loaded")
        except hsvi.InputError:
            outcomes.add("refused")
    assert outcomes == {"loaded", "refused"}


def test_a_mutated_run_file_makes_tables_or_is_refused(out):
    (task,) = experiment_of("kuhn_poker", {"output": out}).tasks()
    folder, outcomes = Folder(out, "/"), set()
    for data in mutants((out / RUN).read_text(), (": ", ", "), 400):
        (out / RUN).write_bytes(data)
        try:
            found = list(filter(None, [folder.finished(task)]))
        except hsvi.InputError:
            outcomes.add("refused")
            continue
        for table in (tables.results_csv, tables.traces_csv, tables.markdown, tables.latex):
            assert table(found)
        outcomes.add("loaded")
    assert outcomes == {"loaded", "refused"}


def test_the_machine_is_what_a_container_allows(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 77)
    monkeypatch.setattr(machine, "memory_bytes", lambda: 5 * 10**8)
    own = runs.this_machine()
    assert (own["cores"], own["memory_gigabytes"]) == (77, 0.5)
