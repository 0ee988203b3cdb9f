"""`auto` goes by a game's facts, names what ran, and returns a certificate like any method."""

import pickle

import pyspiel
import pytest
from hypothesis import given, settings, strategies as st

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.auto import race as auto
from openspiel_hsvi.algorithms.auto.choice import choose
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import Budget
from tests.support import games, models, oracles, stored

BLIND = "goofspiel(num_cards=6,imp_info=True,points_order=descending)"


def choice_for(game, memory_limit=3.0, epsilon=1e-3, time_limit=None, **options):
    job = Job(
        spec=GameSpec(game, **{"factoring": "auto"} | options),
        method="auto",
        epsilon=epsilon,
        time_limit=time_limit,
    )
    with (budget := Budget(memory_limit)).running():
        return choose(job.open(), job, budget)


@pytest.mark.parametrize(
    ("game", "options", "first"),
    [
        ("leduc_poker", {}, "lp"),
        ("liars_dice", {}, "hsvi"),
        ("misere(game=liars_dice())", {}, "dcfr+"),
        ("misere(game=liars_dice())", {"epsilon": 1e-10}, "lp"),
        ("liars_dice", {"factoring": "none"}, "dcfr+"),
        ("liars_dice(numdice=3)", {}, "hsvi"),
        (BLIND, {}, "pdcfr+"),
        (BLIND, {"memory_limit": 1e-3}, "hsvi"),
        ("universal_poker", {}, "dcfr+"),
        ("goofspiel(num_cards=4)", {}, "hsvi"),
        ("dark_hex(num_rows=2,num_cols=3)", {}, "dcfr+"),
        ("dark_hex(num_rows=2,num_cols=3)", {"epsilon": 1e-6}, "pdcfr+"),
        ("hsvi_recycling(horizon=7)", {}, "hsvi"),
        ("hsvi_mabc(horizon=7)", {}, "dcfr+"),
        ("hsvi_mabc(horizon=9)", {"time_limit": 1}, "hsvi"),
        ("hsvi_mabc(horizon=100)", {}, "hsvi"),
        ("hsvi_tiger(endless=True)", {}, "hsvi"),
    ],
)
def test_the_first_method_follows_from_the_facts(game, options, first):
    assert choice_for(game, **options).entrants[0].name == first


@pytest.mark.parametrize(("name", "first"), [("mabc", "dcfr+"), ("recycling", "hsvi")])
def test_a_games_name_decides_nothing(tmp_path, name, first):
    for alias in ("mabc", "recycling"):
        (path := tmp_path / f"{alias}.dpomdp").write_text(
            (models.GAMES / f"{name}.dpomdp").read_text()
        )
        assert choice_for(path, horizon=6).entrants[0].name == first


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_the_result_is_a_certificate(seed, simultaneous):
    game = games.random_game(seed, simultaneous)
    result = hsvi.solve(game, "auto")
    assert (result.converged, result.method) == (True, "lp")
    oracles.assert_certified(game, result)


def test_the_default_stays_hsvi():
    assert hsvi.solve("kuhn_poker").method == "hsvi"


def test_a_small_markov_game_is_not_called_forgetful():
    result = hsvi.solve("goofspiel(num_cards=4)", "auto")
    assert (result.method, result.factoring) == ("hsvi", "Goofspiel")
    assert result.lower_bound <= 0 <= result.upper_bound


def test_trembles_and_convex_games_go_to_the_lp():
    ours, theirs = (hsvi.solve("kuhn_poker", name, tremble=0.1) for name in ("auto", "lp"))
    assert (ours.method, ours.tremble, ours.lower_bound) == ("lp", 0.1, theirs.lower_bound)
    assert hsvi.solve(stored.guarding(), "auto").method == "lp"


def test_a_checkpoint_goes_on_with_the_method_that_wrote_it(tmp_path):
    first = hsvi.solve("leduc_poker", "auto", 0.1, checkpoint=tmp_path / "a.json")
    later = hsvi.solve("leduc_poker", "auto", 0.01, checkpoint=tmp_path / "a.json")
    assert (first.method, later.method) == ("dcfr+", "dcfr+")
    assert later.history[0].iterations == first.iterations < later.iterations
    hsvi.solve("leduc_poker", "hsvi", 0.1, checkpoint=tmp_path / "b.json")
    assert hsvi.solve("leduc_poker", "auto", checkpoint=tmp_path / "b.json").method == "hsvi"


@pytest.mark.parametrize("game", ["leduc_poker", BLIND, "hsvi_mabc(horizon=7)", "phantom_ttt"])
def test_a_run_that_is_stopped_at_once_names_a_method_and_has_bounds(game):
    result = hsvi.solve(game, "auto", time_limit=1e-6)
    assert result.stop_reason == "time_limit"
    assert result.method in ("hsvi", "lp", "dcfr+", "pdcfr+")
    assert result.lower_bound < -0.1 < 0.2 < result.upper_bound


@pytest.mark.parametrize(
    ("game", "message"),
    [
        ("dark_chess", "--max-histories"),
        ("battleship", r"e\+2\d\d sequences.*Choose smaller"),
        ("liars_dice_ir(dice_sides=4)", "--restore-recall"),
    ],
)
def test_a_game_that_no_method_takes_is_refused(game, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(game, "auto")


def test_hsvi_names_no_method_that_would_refuse_the_game_too():
    with pytest.raises(hsvi.InputError, match="beyond CFR too"):
        hsvi.solve("battleship")


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "factoring", "names"),
    [
        ("kuhn_poker", "auto", ("lp", "dcfr+")),
        ("leduc_poker", "auto", ("hsvi", "dcfr+")),
        ("liars_dice(dice_sides=3)", "built-in", ("dcfr+", "lp")),
        ("liars_dice(dice_sides=5)", "built-in", ("hsvi", "pdcfr+")),
        ("hsvi_mabc(horizon=2)", "auto", ("dcfr+", "hsvi")),
        ("hsvi_pursuit_evasion(horizon=2)", "auto", ("hsvi", "lp")),
    ],
)
def test_the_strategies_of_two_methods_make_one_policy(tmp_path, game, factoring, names):
    choice = choice_for(game, factoring=factoring)
    entrants = {entrant.name: entrant for entrant in choice.entrants}
    first, second = (entrants[name].start() for name in names)
    first.iterate(), second.iterate()
    policy = auto._joined(choice, first.policy(), second.policy())
    lower, upper = first.bounds()[0], second.bounds()[1]
    result = hsvi.Result(
        lower_bound=lower,
        upper_bound=upper,
        iterations=2,
        seconds=0,
        method=" and ".join(names),
        epsilon=1,
        stop_reason="time_limit",
        policy=policy,
        history=(),
    )
    result.save(tmp_path / "policy.json")
    oracle = oracles.BestResponse(pyspiel.load_game(game))
    for own in (hsvi.load_policy(tmp_path / "policy.json"), pickle.loads(pickle.dumps(policy))):
        oracle.assert_achieves(own, lower, upper)


@pytest.mark.long
def test_compare_names_the_method_that_ran(tmp_path):
    (record,) = hsvi.compare(["kuhn_poker"], ["auto"], output=tmp_path)
    assert (record.method, record.ran) == ("auto", "lp")
    assert "by lp" in (tmp_path / "table.md").read_text()
