"""The survey has every game that it claims to, and its page agrees with the known values."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import open_spiel.python.games  # noqa: F401
import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.quiet import quiet_errors

ROOT = Path(__file__).parents[2]
EXPERIMENTS = ROOT / "benchmarks" / "experiments"
GAMES = tomllib.loads((EXPERIMENTS / "survey.toml").read_text())["games"]
PAGE = (ROOT / "docs" / "survey.md").read_text()
# By an independent LP, and for the last by Rudolph et al. (2025).
VALUES = {
    "kuhn_poker": -0.055555556,
    "leduc_poker": -0.085606424,
    "liars_dice": -0.027131783,
    "liars_dice(numdice=2,dice_sides=3)": 0.061728395,
    "universal_poker(numRanks=3,numSuits=2)": -6.556422391,
    "hsvi_mabc(horizon=5)": 0.122927,
    "dark_hex": 1.0,
}


def hides_something_and_is_zero_sum(kind):
    kinds = pyspiel.GameType
    is_open = kind.information == kinds.Information.PERFECT_INFORMATION
    if is_open and kind.dynamics != kinds.Dynamics.SIMULTANEOUS:
        return False
    if not (kind.default_loadable and kind.min_num_players <= 2 <= kind.max_num_players):
        return False
    try:
        with quiet_errors():
            game = pyspiel.load_game(kind.short_name)
    except (pyspiel.SpielError, ValueError):
        return False
    sums = kinds.Utility.ZERO_SUM, kinds.Utility.CONSTANT_SUM
    return game.num_players() == 2 and game.get_type().utility in sums


def test_every_registered_game_is_in_the_survey_and_on_its_page():
    # Other tests register games of their own in this process.
    code = "import open_spiel.python.games, pyspiel; print(*pyspiel.registered_names())"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    kinds = [kind for kind in pyspiel.registered_games() if kind.short_name in names]
    registered = list(filter(hides_something_and_is_zero_sum, kinds))
    assert len(registered) > 20
    assert {kind.short_name for kind in registered} - set(GAMES) == set()
    assert [game for game in GAMES if f"`{game.removeprefix('../../')}`" not in PAGE] == []


@pytest.mark.parametrize(("game", "value"), VALUES.items())
def test_the_pages_intervals_hold_the_known_values(game, value):
    found = re.search(rf"\| `{re.escape(game)}` \|[^|]*\| \[(\S+), (\S+)\]", PAGE)
    assert float(found[1]) <= value <= float(found[2])


@pytest.mark.long
@pytest.mark.parametrize("game", GAMES, ids=lambda game: game[:50])
def test_each_game_has_bounds_or_a_refusal_for_its_size_or_its_recall(game, monkeypatch):
    monkeypatch.chdir(EXPERIMENTS)
    refusal = ""
    try:
        result = hsvi.solve(game, "auto", time_limit=0.5)
        assert result.method != "auto"
    except hsvi.InputError as error:
        refusal = str(error)
    assert re.search("^$|is too large|--restore-recall", refusal)
