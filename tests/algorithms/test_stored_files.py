"""What any release has written goes on loading, and resumes with its cuts."""

import json
import shutil

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.model_games.game import ModelGame
from openspiel_hsvi.algorithms.saving import checkpoints
from openspiel_hsvi.formats import policy_file
from tests.support import oracles, stored

# What the release that wrote each file of format 1 answered from it.
ANSWERS = json.loads((stored.FILES / "answers.json").read_text())
KINDS = {"table", "observing", "markov", "cuts", "rules", "histories", "controller", "hull"}
LATER_KINDS = {"avoiding", "phantom", "public", "states", "steps"}


@pytest.mark.parametrize("steps", [2, pytest.param(4, marks=pytest.mark.long)])
@pytest.mark.parametrize("path", stored.STORED, ids=stored.label)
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
    if content["version"] == 1:
        assert stored.answers(policy) == pytest.approx(ANSWERS[stored.label(path)], abs=1e-8)
    is_long = isinstance(policy.game, ModelGame) and (policy.game.dynamics.length or 9) > steps
    if not (is_long or result["tremble"]):
        oracle = oracles.BestResponse(hsvi.with_full_recall(policy.game))
        oracle.assert_achieves(policy, lower, upper)
    if content["game"]["is_loadable"]:
        assert type(hsvi.load_policy(path)) is type(policy)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", stored.CHECKPOINTS, ids=stored.label)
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
    if saved["iterations"] == 0:  # The first bounds have become tighter.
        lower, upper = min(lower, bounds[0]), max(upper, bounds[1])
    assert (lower, upper) == pytest.approx(bounds, abs=1e-9)
    assert bounds[0] <= result.lower_bound <= result.upper_bound <= bounds[1]
    assert result.converged or result.gap < bounds[1] - bounds[0]
    assert hsvi.solve(**options | {"epsilon": 1e9}).gap == result.gap  # The new file resumes too.


@pytest.mark.parametrize("version", range(1, policy_file.VERSION + 1))
def test_each_version_has_a_file_of_every_kind(version):
    contents = [json.loads(path.read_text()) for path in stored.STORED]
    contents = [own for own in contents if own["version"] == version]
    kinds = {player["kind"] for own in contents for player in own["players"]}
    assert kinds == KINDS | {"uniform", "convex"} | (LATER_KINDS if version > 1 else set())
    searches = {own["search"]["kind"] for own in contents if "search" in own}
    assert searches == {"tree", "model", "markov", "beliefs"} | (
        {"regrets"} if version > 1 else set()
    )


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
