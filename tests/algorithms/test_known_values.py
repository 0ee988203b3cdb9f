"""Values for player 0, from an independent sparse sequence-form LP, to nine decimals."""

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from tests.support import games

VALUES = {
    "kuhn_poker": -0.055555556,
    "leduc_poker": games.LEDUC_VALUE,
    "liars_dice(dice_sides=4)": 0.0625,
    "liars_dice": -0.027131783,
    "liars_dice(numdice=2,dice_sides=3)": 0.061728395,
    "goofspiel(num_cards=5,imp_info=True,points_order=descending)": 0,
    "dark_hex(num_rows=2,num_cols=2)": 1,
    "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[1],num_shots=3,"
    "allow_repeated_shots=False)": 0.3125,
    "oshi_zumo(coins=6,size=2,min_bid=1)": 0,
    games.PHANTOM: 0,
    "restricted_nash_response(game=kuhn_poker(),p=0.0)": -0.055555556,
    "universal_poker(numRanks=3,numSuits=2)": -6.556422391,
}
LARGE = "liars_dice", "liars_dice(numdice=2,dice_sides=3)"


@pytest.mark.parametrize(
    "game",
    [pytest.param(game, marks=pytest.mark.long) if game in LARGE else game for game in VALUES],
    ids=lambda game: game[:36],
)
def test_the_bounds_bracket_the_known_value(game):
    result = hsvi.solve(game, epsilon=1e-4)
    assert result.converged
    assert result.lower_bound - 1e-9 <= VALUES[game] <= result.upper_bound + 1e-9
    policy = result.policy
    assert pyspiel.nash_conv(policy.turn_based_game, policy.to_pyspiel()) <= result.gap


def test_leduc_reaches_a_gap_of_a_millionth():
    result = hsvi.solve("leduc_poker", epsilon=1e-6)
    assert result.gap <= 1e-6
    assert result.lower_bound - 1e-9 <= games.LEDUC_VALUE <= result.upper_bound + 1e-9
    assert result.iterations > 10, "a search over stages, and not one LP over the game"
