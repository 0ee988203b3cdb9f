"""What any release has written goes on loading, and resumes with its cuts."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.algorithms import checkpoints
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.games.phantom.sequences import STORED_KIND as PHANTOM_KIND
from openspiel_hsvi.policies.files.stored_kinds import STORED_KINDS
from tests.support import oracles, stored
from tests.support.factored import random_factored

# What the release that wrote each file of format 1, or of 0.2.0, answered from it.
ANSWERS = json.loads((stored.FILES / "answers.json").read_text())
KINDS = {"table", "observing", "markov", "cuts", "rules", "histories", "controller", "hull"}
LATER_KINDS = {"avoiding", "loop", "phantom", "public", "states", "steps"}


def cases(paths):
    """The plain tests have one file of each kind and format."""
    is_long = [path.parent == stored.RELEASE and "endgame" not in path.name for path in paths]
    return [
        pytest.param(path, id=stored.label(path), marks=[pytest.mark.long] * mark)
        for path, mark in zip(paths, is_long, strict=True)
    ]


@pytest.mark.parametrize("steps", [2, pytest.param(4, marks=pytest.mark.long)])
@pytest.mark.parametrize("path", cases(stored.STORED))
def test_a_stored_policy_loads_and_achieves_its_bounds(path, steps):
    """OpenSpiel responds to it, unless it is for a model of more than so many steps."""
    content, options = json.loads(path.read_text()), stored.arguments(path)
    policy, result = stored.load(path, options), content["result"]
    lower, upper = result["lower_bound"], result["upper_bound"]
    if result["objective"] == "cost":
        lower, upper = -upper, -lower
    if isinstance(policy, hsvi.ConvexPolicy):
        assert (policy.action(0) * [1, 2, 3]).min() >= lower
        return
    if content["version"] == 1 or path.parent == stored.RELEASE:
        assert stored.answers(policy) == pytest.approx(ANSWERS[stored.label(path)], abs=1e-8)
    is_long = isinstance(policy.game, ModelGame) and (policy.game.dynamics.length or 9) > steps
    if "loop" in path.name:  # OpenSpiel would take minutes over its game.
        first, second = hsvi.evaluate(policy.game, policy).best_response_values
        assert lower - 1e-9 <= -second <= first <= upper + 1e-9
    elif not (is_long or result["tremble"]):
        oracle = oracles.BestResponse(hsvi.with_full_recall(policy.game))
        oracle.assert_achieves(policy, lower, upper)
    if content["game"]["is_loadable"]:
        assert type(hsvi.load_policy(path)) is type(policy)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", cases(stored.CHECKPOINTS))
def test_a_stored_checkpoint_resumes_with_its_search(tmp_path, monkeypatch, path):
    saved, restored = json.loads(path.read_text())["result"], []
    restore = checkpoints.Resumed._restore

    def note(search, *arguments):
        restore(search, *arguments)
        restored.append(search.bounds())

    def stop(progress):
        if progress.iterations >= saved["iterations"] + 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Resumed, "_restore", staticmethod(note))
    options = stored.arguments(path) | {"checkpoint": shutil.copy(path, tmp_path), "callback": stop}
    result, bounds = hsvi.solve(**options), (saved["lower_bound"], saved["upper_bound"])
    sign = -1 if saved["objective"] == "cost" else 1
    lower, upper = sorted(sign * np.array(restored[0]))
    if path.stem.endswith("layers"):  # Between two sweeps, only the strategies hold the bounds.
        lower, upper = result.history[0].lower_bound, result.history[0].upper_bound
    if saved["iterations"] == 0:  # The first bounds have become tighter.
        lower, upper = min(lower, bounds[0]), max(upper, bounds[1])
    assert (lower, upper) == pytest.approx(bounds, abs=1e-9)
    assert bounds[0] <= result.lower_bound <= result.upper_bound <= bounds[1]
    assert result.converged or result.gap < bounds[1] - bounds[0]
    assert hsvi.solve(**options | {"epsilon": 1e9}).gap == result.gap  # The new file resumes too.


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_has_a_file_of_every_kind(version):
    contents = [json.loads(path.read_text()) for path in stored.STORED]
    contents = [own for own in contents if own["version"] == version]
    kinds = {player["kind"] for own in contents for player in own["players"]}
    assert kinds == KINDS | {"uniform", "convex"} | (LATER_KINDS if version > 1 else set())
    searches = {own["search"]["kind"] for own in contents if "search" in own}
    assert searches == {"tree", "model", "markov", "beliefs"} | (
        {"regrets"} if version > 1 else set()
    )


def test_the_present_version_has_files_of_the_kind_that_it_adds():
    contents = [json.loads(path.read_text()) for path in stored.STORED]
    present = [own for own in contents if own["version"] == policy_file.VERSION]
    assert {(own["players"][0]["kind"], "search" in own) for own in present} == {
        ("poker", False),
        ("poker", True),
    }


def test_the_last_release_has_a_file_of_every_kind():
    contents = [json.loads(path.read_text()) for path in stored.RELEASE.glob("*.json")]
    assert {player["kind"] for own in contents for player in own["players"]} == STORED_KINDS | {
        PHANTOM_KIND
    }


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_a_checkpoint_with_loops_resumes(tmp_path):
    path = Path(shutil.copy(stored.RELEASE / "checkpoint-loops.json.gz", tmp_path))
    before = stored.read(path)
    result = hsvi.solve("hsvi_mabc(horizon=25)", epsilon=1e9, checkpoint=path)
    assert result.lower_bound >= before["result"]["lower_bound"]
    assert result.upper_bound <= before["result"]["upper_bound"]
    assert len(stored.read(path)["search"]["loops"]) == len(before["search"]["loops"]) > 0


@pytest.mark.parametrize("name", ["river-policy", "river-checkpoint"])
def test_an_endgame_with_the_tables_blinds_is_measured_as_it_was(name):
    path = stored.RELEASE / "poker" / f"{name}.json.gz"
    policy, game = hsvi.load_policy(path), stored.read(path)["game"]["name"]
    assert "blind=10 5," in game
    values = hsvi.evaluate(game, policy).best_response_values
    assert values == pytest.approx((72.69711639, -72.34027787), abs=1e-7)


def test_an_endgame_with_the_tables_blinds_resumes(tmp_path):
    path = Path(shutil.copy(stored.RELEASE / "poker" / "river-checkpoint.json.gz", tmp_path))
    result = hsvi.solve(stored.read(path)["game"]["name"], "dcfr+", 0.02, checkpoint=path)
    assert result.history[0].iterations == 60
    assert result.lower_bound <= 72.5 <= result.upper_bound <= result.lower_bound + 0.02


@pytest.mark.parametrize("method", ["dcfr+", "pdcfr+"])
def test_a_poker_checkpoint_by_sequences_becomes_the_table_of_merged_boards(tmp_path, method):
    """Rounding decides among equal actions, so only most entries are those of a new run."""
    old = Path(shutil.copy(stored.RELEASE / "poker" / f"streets-{method}.json.gz", tmp_path))
    game, tables = stored.read(old)["game"]["name"], []
    options = {"restore_recall": True, "factoring": "built-in", "iterations": 10}
    for path in (old, tmp_path / "new.json"):
        hsvi.solve(game, method, 0, checkpoint=path, **options)
        tables.append(stored.read(path)["search"]["table"][-2:])
    for found, expected in zip(*tables, strict=True):
        is_set = (found > 0) & (expected > 0)  # The padding is not.
        assert np.median(found[is_set] / expected[is_set]) == pytest.approx(1)
    result = hsvi.solve(game, method, 0, checkpoint=old, **options | {"iterations": 20})
    assert result.gap < result.history[0].gap / 4


def test_weights_by_a_users_factoring_still_have_their_digest():
    game, factoring = random_factored(3, True)
    path = stored.RELEASE / "own" / "policy-public.json"
    policy, result = hsvi.load_policy(path, game, factoring=factoring), stored.read(path)["result"]
    oracle = oracles.BestResponse(hsvi.with_full_recall(game))
    oracle.assert_achieves(policy, result["lower_bound"], result["upper_bound"])


def test_a_checkpoint_whose_bounds_were_false_resumes_with_true_ones(tmp_path):
    """The release counted board cards beyond the last round, and so misjudged the showdowns."""
    path = Path(shutil.copy(stored.RELEASE / "poker" / "false-bounds.json.gz", tmp_path))
    game = stored.read(path)["game"]["name"]
    with pytest.warns(UserWarning, match="does not achieve"):
        result = hsvi.solve(game, "dcfr+", 0.1, checkpoint=path)
    assert result.history[0].gap > 15
    assert result.converged
    assert hsvi.nash_conv(game, result.policy) <= result.gap


def test_a_table_of_format_1_is_measured_since_its_digest_lacks_the_strings(tmp_path):
    text = (stored.FILES / "v1" / "guard.efg").read_text()
    swapped = text.replace('1 1 "by day"', "DAY").replace('1 2 "by night"', '1 1 "by day"')
    (tmp_path / "guard.efg").write_text(swapped.replace("DAY", '1 2 "by night"'))
    with pytest.raises(hsvi.InputError, match=r"does not (achieve|fit)"):
        hsvi.load_policy(stored.FILES / "v1" / "policy-efg.json", tmp_path / "guard.efg")


@pytest.mark.parametrize("name", ["checkpoint-one-sided", "policy-isg"])
def test_a_file_of_format_1_notices_renumbered_partitions(tmp_path, name):
    path, own = (
        stored.FILES / "v1" / f"{name}.json",
        hsvi.read_model(stored.FILES / "v1/rooms.osposg"),
    )
    other = hsvi.OneSidedPOSG(own.transitions, own.rewards, own.start, 0.5, partitions=[1, 1, 0, 0])
    with pytest.raises(hsvi.InputError, match="does not fit"):
        hsvi.load_policy(path, other)
    if "checkpoint" in name:
        with pytest.raises(hsvi.InputError, match="does not fit"):
            hsvi.solve(other, checkpoint=shutil.copy(path, tmp_path))


def test_a_convex_policy_of_format_1_is_measured_since_its_digest_lacks_the_objective():
    game = stored.guarding()
    costs = hsvi.ConvexGame(game.root, game.actions, values="cost")
    with pytest.raises(hsvi.InputError, match="another game"):
        hsvi.load_policy(stored.FILES / "v1" / "policy-convex.json", costs)


def test_a_pomdps_policy_of_format_1_is_refused_for_its_posg():
    path = stored.FILES / "v1" / "checkpoint-pomdp-cost.json"
    with pytest.raises(hsvi.InputError, match="for a POMDP"):
        hsvi.load_policy(path, hsvi.to_posg(stored.FILES / "v1" / "costs.pomdp"))
