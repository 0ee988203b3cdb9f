"""Policy files, checkpoints and pickled solvers."""

import json
import pickle
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.hsvi.cuts import ladder
from tests.support import games, models, oracles
from tests.support.factored import random_factored
from tests.support.tree_game import TreeGame, chance, end, move

GAMES = Path(__file__).parents[2] / "games"
OSHI = "oshi_zumo(coins=5,size=1,min_bid=1)"


def assert_plays_alike(one, other):
    """Along random games, in which most moves are off the policies' own paths."""
    generator = random.Random(0)
    for _ in range(15):
        state = oracles.turn_based(one.game).new_initial_state()
        while not state.is_terminal() and len(state.history()) < 20:
            actions = state.legal_actions()
            if not state.is_chance_node():
                answer = one.action_probabilities(state)
                assert other.action_probabilities(state) == pytest.approx(answer, abs=1e-12)
                actions += [max(answer, key=answer.get)] * len(actions)
            state.apply_action(generator.choice(actions))


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "options", "kind"),
    [
        ("leduc_poker", {"epsilon": 0.1}, "table"),
        (games.GOOFSPIEL_3, {"method": "lp"}, "table"),
        ("liars_dice_ir(dice_sides=3)", {"restore_recall": True}, "table"),
        ("hsvi_mabc(horizon=2)", {"method": "openspiel-cfr+", "epsilon": 0.01}, "table"),
        ("kuhn_poker", {"time_limit": 1e-9}, "uniform"),
        ("liars_dice", {}, "observing"),
        (games.GOOFSPIEL_4, {"factoring": "built-in"}, "observing"),
        ("markov_soccer(horizon=5)", {}, "markov"),
        (f"turn_based_simultaneous_game(game={OSHI})", {}, "markov"),
        (GAMES / "recycling.dpomdp", {"horizon": 1100, "epsilon": 1}, "cuts"),
        (GAMES / "mabc.dpomdp", {"horizon": 3, "discount": 0.9}, "cuts"),
        ("hsvi_mabc(horizon=3)", {"method": "omg-hsvi"}, "rules"),
        ("hsvi_mabc(horizon=3)", {"method": "dcfr"}, "histories"),
        (GAMES / "tiger.pomdp", {}, "controller"),
        ("hsvi_pursuit_evasion(endless=True)", {"epsilon": 1}, "controller"),
    ],
)
def test_a_loaded_policy_plays_as_the_solved_one(tmp_path, game, options, kind):
    result, path = hsvi.solve(game, **options), tmp_path / "policy.json"
    result.save(path)
    content = json.loads(path.read_text())
    assert content["players"][0]["kind"] == kind
    assert content["result"]["lower_bound"] == result.lower_bound
    assert_plays_alike(result.policy, hsvi.load_policy(path))
    assert_plays_alike(result.policy, pickle.loads(pickle.dumps(hsvi.load_policy(path, game))))


def test_a_policy_is_small_where_its_table_would_be_huge(tmp_path):
    hsvi.solve("liars_dice(numdice=2,dice_sides=4)", epsilon=0.1).save(tmp_path / "dice.json")
    assert (tmp_path / "dice.json").stat().st_size < 2e6  # It has 655,360 information states.


def test_a_policy_loads_for_the_turn_based_form_and_the_other_way_round(tmp_path):
    forms = games.GOOFSPIEL_3, oracles.turn_based(games.GOOFSPIEL_3)
    for solved, named in (forms, forms[::-1]):
        result = hsvi.solve(solved)
        result.save(tmp_path / "policy.json.gz")
        loaded = hsvi.load_policy(tmp_path / "policy.json.gz", named)
        assert hsvi.nash_conv(named, loaded) <= result.gap


@pytest.mark.parametrize("hidden", [False, True])
def test_a_users_factoring_and_game_have_to_be_passed(tmp_path, hidden):
    (game, factoring), path = random_factored(3, hidden), tmp_path / "policy.json"
    result = hsvi.solve(game, factoring=factoring)
    result.save(path)
    with pytest.raises(hsvi.InputError, match="Pass the game"):
        hsvi.load_policy(path)
    with pytest.raises(hsvi.InputError, match="was solved with the factoring"):
        hsvi.load_policy(path, game)
    assert_plays_alike(result.policy, hsvi.load_policy(path, game, factoring=factoring))


def test_loading_runs_no_python_file(tmp_path):
    hsvi.solve(GAMES / "bluff.py").save(tmp_path / "policy.json")
    with pytest.raises(hsvi.InputError, match="runs no code"):
        hsvi.load_policy(tmp_path / "policy.json")


def test_a_convex_policy_is_saved(tmp_path):
    def guarding(prize):
        guards = hsvi.Polyhedron(3, equalities=([[1, 1, 1]], [2]), upper=1)
        return hsvi.ConvexGame.bilinear(np.diag([1, 2, prize]), guards, hsvi.Polyhedron.simplex(3))

    result, path = hsvi.solve(guarding(3), "lp"), tmp_path / "policy.json"
    result.save(path)
    assert (hsvi.load_policy(path, guarding(3)).action(0) == result.policy.action(0)).all()
    with pytest.raises(hsvi.InputError, match="another game"):
        hsvi.load_policy(path, guarding(4))


@pytest.fixture
def kuhn_file(tmp_path):
    hsvi.solve("kuhn_poker").save(tmp_path / "kuhn.json")
    return tmp_path / "kuhn.json"


@pytest.mark.long
def test_a_file_that_is_cut_anywhere_is_refused_as_truncated(kuhn_file):
    text = kuhn_file.read_text().rstrip()
    for size in range(1, len(text)):
        kuhn_file.write_text(text[:size])
        with pytest.raises(hsvi.InputError, match=r"kuhn\.json is truncated"):
            hsvi.load_policy(kuhn_file)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 3', '"version": 4', "version 4, which is newer"),
        ('"lower_bound": -', '"lower_bound": ', "damaged or has been edited"),
        ('"version": 3', '"version": 3, "version": 3', "'version' twice"),
        ('"version": 3', "version: 3", r"kuhn\.json:3: this is no JSON"),
    ],
)
def test_a_changed_file_is_refused(kuhn_file, old, new, message):
    kuhn_file.write_text(kuhn_file.read_text().replace(old, new))
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.load_policy(kuhn_file)


def test_a_reformatted_file_loads(kuhn_file):
    content = json.loads(kuhn_file.read_text())
    kuhn_file.write_text(json.dumps(content, indent=2, sort_keys=True), "utf-16", newline="\r\n")
    assert hsvi.nash_conv("kuhn_poker", hsvi.load_policy(kuhn_file)) <= 1e-3


@pytest.mark.parametrize("game", ["leduc_poker", "hsvi_mabc", GAMES / "mabc.dpomdp"])
def test_another_games_policy_is_refused(kuhn_file, game):
    with pytest.raises(hsvi.InputError, match="for another game: kuhn_poker, and not"):
        hsvi.load_policy(kuhn_file, game)


def test_a_game_file_that_has_changed_is_refused(tmp_path):
    game, path = tmp_path / "bluff.py", tmp_path / "policy.json"
    shutil.copy(GAMES / "bluff.py", game)
    hsvi.solve(game).save(path)
    game.write_text(game.read_text().replace("[BET, BET] else 1.0", "[BET, BET] else 0.5"))
    with pytest.raises(hsvi.InputError, match="has changed"):
        hsvi.load_policy(path, game)


def test_a_failed_write_leaves_the_old_file(kuhn_file, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    before = kuhn_file.read_bytes()
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(hsvi.InputError, match="No space left"):
        hsvi.solve("kuhn_poker", "lp").save(kuhn_file)
    assert (kuhn_file.read_bytes(), len(list(kuhn_file.parent.iterdir()))) == (before, 1)


@pytest.mark.parametrize("row", [{"0": 0.5, "1": 0.5}, [[0, 0.5], [1, 0.5]], [0.5, 0.5]])
def test_another_tools_table_loads(tmp_path, row):
    keys = policy_lib.TabularPolicy(pyspiel.load_game("kuhn_poker")).state_lookup
    (tmp_path / "table.json").write_text(json.dumps(dict.fromkeys(keys, row)))
    policy = hsvi.load_policy(tmp_path / "table.json", "kuhn_poker")
    assert hsvi.nash_conv("kuhn_poker", policy) == pytest.approx(11 / 12)


RESUMED = [
    ("leduc_poker", {}),
    ("liars_dice(dice_sides=4)", {"factoring": "built-in"}),
    ("oshi_zumo(coins=7,size=2,min_bid=1)", {}),
    ("hsvi_adversarial_tiger(horizon=3)", {}),
    ("hsvi_tiger(endless=True)", {}),
    ("hsvi_scotland_yard(horizon=3)", {}),
    ("hsvi_pursuit_evasion(endless=True)", {"epsilon": 0.5}),
]


def stop_after(count):
    def stop(progress):
        if progress.iterations >= count:
            raise KeyboardInterrupt

    return stop


@pytest.mark.long
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("game", "options"), RESUMED)
def test_a_run_goes_on_from_its_checkpoint(tmp_path, game, options):
    options = {"epsilon": 1e-4, "checkpoint": tmp_path / "run.json"} | options
    first = hsvi.solve(game, callback=stop_after(2), **options)
    assert_plays_alike(first.policy, hsvi.load_policy(tmp_path / "run.json"))
    second = hsvi.solve(game, **options)
    start = second.history[0]
    assert (start.lower_bound, start.upper_bound) == (first.lower_bound, first.upper_bound)
    assert (start.iterations, second.converged) == (first.iterations, True)
    if "endless" not in game:
        oracles.assert_certified(hsvi.with_full_recall(game), second)
    third = hsvi.solve(game, **options)
    assert (third.iterations, third.gap) == (second.iterations, second.gap)
    assert_plays_alike(second.policy, third.policy)


@pytest.mark.long
@pytest.mark.parametrize(("game", "options"), RESUMED)
def test_a_checkpoint_holds_the_search_and_not_only_its_result(tmp_path, game, options):
    """It would take the fresh search as long again to tighten the saved bounds."""
    solver = hsvi.HSVISolver(game, **{"epsilon": 1e-4} | options)
    solver.solve()
    copy = pickle.loads(pickle.dumps(solver))
    assert copy._search.bounds() == pytest.approx(solver._search.bounds(), abs=1e-12)
    copy.evaluate_and_update_policy()
    assert copy.gap <= solver.gap
    assert copy.iterations == solver.iterations + 1
    assert copy.history[:-1] == solver.history


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_a_checkpoint_of_relaxations_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(ladder, "EXACT_CLASSES", 2)
    monkeypatch.setattr(ladder, "FIRST_CLASSES", 2)
    name, last = "hsvi_adversarial_tiger(horizon=4)", None
    for count in (3, 9, 20, 40):
        result = hsvi.solve(name, checkpoint=tmp_path / "run.json", callback=stop_after(count))
        assert last is None or result.gap <= last.gap
        assert hsvi.nash_conv(name, result.policy) <= result.gap
        assert result.lower_bound <= -0.750078 <= result.upper_bound
        last = result


def test_cuts_of_other_stages_are_not_taken_up_but_the_bounds_are(tmp_path):
    options = {"checkpoint": tmp_path / "run.json"}
    first = hsvi.solve("leduc_poker", epsilon=0.05, **options)
    with pytest.warns(UserWarning, match="its bounds are kept"):
        second = hsvi.solve(
            "leduc_poker", moves_per_stage=2, callback=stop_after(first.iterations + 1), **options
        )
    assert second.gap == first.gap
    oracles.assert_certified("leduc_poker", second)


def test_a_run_that_stops_before_it_starts_returns_the_checkpoint_and_leaves_it(tmp_path):
    path = tmp_path / "run.json"
    first, before = hsvi.solve("leduc_poker", epsilon=0.1, checkpoint=path), path.read_bytes()
    second = hsvi.solve("leduc_poker", time_limit=1e-9, checkpoint=path)
    assert (second.gap, path.read_bytes()) == (first.gap, before)
    assert_plays_alike(first.policy, second.policy)


@pytest.mark.long
def test_a_killed_run_is_resumed(tmp_path):
    path, game = tmp_path / "run.json", "hsvi_mabc(horizon=6)"
    command = [sys.executable, "-m", "openspiel_hsvi", "solve", game, "--epsilon", "1e-9"]
    with subprocess.Popen([*command, "--checkpoint", path]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    saved = json.loads(path.read_text())["result"]
    result = hsvi.solve(game, checkpoint=path, callback=stop_after(saved["iterations"] + 1))
    assert saved["lower_bound"] <= result.lower_bound <= result.upper_bound <= saved["upper_bound"]


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("leduc_poker", {}, "for another game"),
        ("liars_dice(dice_sides=2)", {"method": "lp"}, "lp takes no checkpoint"),
        ("liars_dice(dice_sides=2)", {"factoring": "built-in"}, "another --factoring"),
        ("liars_dice(dice_sides=2)", {"restore_recall": True}, "another --restore-recall"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, game, options, message):
    path = tmp_path / "run.json"
    hsvi.solve("liars_dice(dice_sides=2)", checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(game, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_not_overwritten(kuhn_file):
    with pytest.raises(hsvi.InputError, match="is no checkpoint"):
        hsvi.solve("kuhn_poker", checkpoint=kuhn_file)


def test_a_solver_of_a_model_pickles_with_its_model():
    solver = hsvi.HSVISolver(models.random_posg(0), horizon=3)
    solver.evaluate_and_update_policy()
    copy = pickle.loads(pickle.dumps(solver))
    lower, upper = copy.bounds_at(copy.initial_occupancy())
    result = copy.solve()
    assert result.converged
    assert (lower <= result.upper_bound, result.lower_bound <= upper) == (True, True)


def guessing(keys="aabb", owner=1, prize=1.0):
    """Chance and player 0 move, and then `owner` guesses player 0's move, knowing its key."""
    guesses = [move(owner, key, end(prize * (k % 2)), end(1 - k % 2)) for k, key in enumerate(keys)]
    return TreeGame(chance((0.5, move(0, "x", *guesses[:2])), (0.5, move(0, "y", *guesses[2:]))))


@pytest.mark.parametrize("limit", [None, 1e-9])
@pytest.mark.parametrize(
    "change", [{"keys": "abab"}, {"keys": "abcd", "owner": 0}, {"prize": 1 + 1e-9}]
)
def test_a_tree_that_has_changed_behind_its_name_is_refused(tmp_path, change, limit):
    path = tmp_path / "run.json"
    hsvi.solve(guessing(), checkpoint=path)
    with pytest.raises(hsvi.InputError, match="has changed"):
        hsvi.solve(guessing(**change), time_limit=limit, checkpoint=path)
    with pytest.raises(hsvi.InputError, match="has changed"):
        hsvi.load_policy(path, guessing(**change))


@pytest.mark.long
@pytest.mark.parametrize("hidden", [False, True])
def test_a_factored_game_that_has_changed_behind_its_name_is_refused(tmp_path, hidden):
    path = tmp_path / "run.json"
    for _ in range(2):  # The second file is written by a resumed search.
        game, factoring = random_factored(3, hidden)
        assert hsvi.solve(game, factoring=factoring, checkpoint=path).converged
    game, factoring = random_factored(4, hidden)
    with pytest.raises(hsvi.InputError, match="has changed"):
        hsvi.solve(game, factoring=factoring, checkpoint=path)
    with pytest.raises(hsvi.InputError, match="has changed"):
        hsvi.load_policy(path, game, factoring=factoring)
