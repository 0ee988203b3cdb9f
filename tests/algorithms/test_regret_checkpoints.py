"""CFR goes on from a checkpoint as if it had never stopped."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms import checkpoints
from openspiel_hsvi.algorithms.cfr import regrets
from openspiel_hsvi.problems import choice
from tests.support import stored

PUBLIC = stored.FILES / "v2" / "checkpoint-regrets-public.json"
CASES = {
    "tree": ("kuhn_poker", {}),
    "factored": ("liars_dice(dice_sides=3)", {"factoring": "built-in"}),
    "single": ("liars_dice(dice_sides=3)", {"factoring": "built-in"}),
    "markov": ("oshi_zumo(coins=6,size=1,min_bid=1)", {"factoring": "built-in"}),
    "model": ("hsvi_mabc(horizon=3)", {}),
    "steps": ("hsvi_mabc(horizon=3)", {}),
    "penalty": (stored.FILES / "v2" / "penalty.dpomdp", {"horizon": 2}),
}


def run_until(count, path, game, method, options):
    def stop(progress):
        if progress.iterations >= count:
            raise KeyboardInterrupt

    return hsvi.solve(game, method, 1e-14, checkpoint=path, callback=stop, **options)


@pytest.mark.long
@pytest.mark.parametrize("method", ["dcfr", "pdcfr+"])
@pytest.mark.parametrize("case", CASES)
def test_the_iterates_are_those_of_an_uninterrupted_run(tmp_path, monkeypatch, case, method):
    if case == "single":
        monkeypatch.setattr(regrets, "MANY_SEQUENCES", 0)
    if case == "steps":
        monkeypatch.setattr(choice, "_FEW_STEPS", 0)
        monkeypatch.setattr(choice, "_OPERATIONS_PER_ENTRY", np.inf)
    (game, options), paths = CASES[case], [tmp_path / "whole.json", tmp_path / "parts.json"]
    whole = run_until(40, paths[0], game, method, options)
    for count in (10, 30, 40):
        parts = run_until(count, paths[1], game, method, options)
    assert parts.iterations == whole.iterations > 10
    assert (parts.lower_bound, parts.upper_bound) == (whole.lower_bound, whole.upper_bound)
    first, second = (stored.read(path)["search"] for path in paths)
    assert first["table"].tobytes() == second["table"].tobytes()
    assert first["table"].dtype == (np.float32 if case == "single" else np.float64)
    assert ("clip" in first) == (case == "penalty")


@pytest.mark.parametrize(("first", "second"), [("dcfr", "cfr+"), ("dcfr", "hsvi"), ("hsvi", "cfr")])
def test_the_checkpoint_of_another_method_is_refused_and_kept(tmp_path, first, second):
    hsvi.solve("kuhn_poker", first, 0.1, checkpoint=(path := tmp_path / "own.json"))
    before = path.read_bytes()
    with pytest.raises(hsvi.InputError, match=f"is a checkpoint of {first}"):
        hsvi.solve("kuhn_poker", second, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("part", "name", "change"),
    [
        *(
            (part, name, change)
            for part, name in (("players", "weights"), ("search", "table"))
            for change in (
                lambda own: own[..., 1:],
                lambda own: own[None],
                lambda own: own - 1,
                lambda own: own + np.inf,
                lambda own: own * np.nan,
                lambda own: own.tolist(),
                lambda own: None,
            )
        ),
        ("players", "graph_sha256", lambda own: own[::-1]),
        ("players", "kind", lambda own: "steps"),
        *(("search", "iterations", lambda _, own=own: own) for own in (-1, 0.5, "1", None)),
    ],
)
def test_a_damaged_section_is_refused_and_kept(tmp_path, part, name, change):
    def damage(document):
        section = document[part][1] if part == "players" else document[part]
        section[name] = change(section[name])

    shutil.copy(PUBLIC, path := tmp_path / "own.json")
    stored.forge(path, damage)
    before, options = path.read_bytes(), stored.arguments(PUBLIC)
    with pytest.raises(hsvi.InputError):
        hsvi.load_policy(path) if part == "players" else hsvi.solve(**options, checkpoint=path)
    assert path.read_bytes() == before


def test_time_is_kept_for_a_slow_last_write(tmp_path, monkeypatch):
    monkeypatch.setitem(checkpoints._BYTES_PER_SECOND, "regrets", 1e-3)
    result = hsvi.solve("leduc_poker", "cfr", 1e-9, 100, checkpoint=tmp_path / "own.json")
    assert (result.stop_reason, result.iterations) == ("time_limit", 0)
    assert hsvi.solve("leduc_poker", "cfr", 0.1, checkpoint=tmp_path / "own.json").converged


LARGE_RUN = """
import resource, sys, time
import openspiel_hsvi as hsvi
hsvi.solve("liars_dice(numdice=2,dice_sides=4)", "dcfr+", 0.5)
def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
before, start = peak(), time.perf_counter()
result = hsvi.solve(
    "liars_dice(numdice=2,dice_sides=5)", "dcfr+", 1e-9, 30, checkpoint=sys.argv[1], memory_limit=3
)
print(time.perf_counter() - start, peak() - before, result.iterations)
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory in kilobytes")
def test_a_large_checkpoint_is_written_within_the_limits(tmp_path):
    command = [sys.executable, "-c", LARGE_RUN, tmp_path / "own.json"]
    seconds, gigabytes, iterations = map(float, subprocess.check_output(command).split())
    assert (seconds <= 33, gigabytes <= 3.6) == (True, True), (seconds, gigabytes)
    assert stored.read(tmp_path / "own.json")["search"]["iterations"] == iterations > 0
