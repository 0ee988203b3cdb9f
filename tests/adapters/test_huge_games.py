import time

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.cli.main import main


def mdp(folder, states, actions, discount=0.9):
    (path := folder / "model.mdp").write_text(
        f"discount: {discount}\nvalues: reward\nstates: {states}\nactions: {actions}\n"
        "T: * identity\nR: * : * : * 1\n"
    )
    return path


@pytest.mark.long
@pytest.mark.parametrize(
    ("game", "message"),
    [
        ("blotto(coins=10000,fields=10)", "blotto with coins=10000, fields=10 is too large"),
        ("turn_based_simultaneous_game(game=blotto(coins=40,fields=20))", "too large"),
        ("oshi_zumo(coins=100000000)", "too large"),
        ("hex(board_size=10000)", "too large"),
        ("liars_dice(numdice=10000,dice_sides=10000)", "200,000,001 actions"),
        ("hsvi_pursuit_evasion(width=40)", "time limit came before the game was loaded"),
        ("oshi_zumo(size=-1)", "size of oshi_zumo cannot be -1"),
    ],
)
def test_a_game_that_cannot_be_set_up_is_refused_in_time(game, message):
    start = time.process_time()
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(game, time_limit=0.1)
    assert time.process_time() - start < 3


def test_the_largest_games_that_can_be_solved_still_load():
    assert hsvi.to_openspiel("blotto(coins=92)").num_distinct_actions() == 4371
    assert hsvi.to_openspiel("hex(board_size=0,num_rows=2,num_cols=2)").num_distinct_actions() == 4


@pytest.mark.long
@pytest.mark.parametrize("limit", [{"time_limit": 0.5}, {"memory_limit": 0.3}])
def test_a_file_is_not_written_out_past_a_limit(tmp_path, limit):
    with pytest.raises(hsvi.InputError, match="limit came before the game was loaded"):
        hsvi.solve(mdp(tmp_path, 10**6, 10), **limit)


def test_a_small_model_has_bounds_under_any_time_limit(tmp_path):
    for game in (mdp(tmp_path, 2, 2), "hsvi_pursuit_evasion"):
        assert hsvi.solve(game, time_limit=1e-9).stop_reason in ("time_limit", "converged")


def test_a_discount_too_small_for_an_opening_is_named(tmp_path):
    with pytest.raises(hsvi.InputError, match="the discount 1e-300 is too small"):
        hsvi.solve(mdp(tmp_path, 2, 2, 1e-300))


@pytest.mark.parametrize("command", ["solve", "inspect"])
def test_a_failed_allocation_is_a_refusal(monkeypatch, capsys, command):
    def fail(*_):
        raise MemoryError("std::bad_alloc")

    monkeypatch.setattr(pyspiel.Game, "new_initial_state", fail)
    with pytest.raises(SystemExit, match="2"):
        main([command, "kuhn_poker"])
    assert "needs more memory" in capsys.readouterr().err


def test_a_failed_allocation_is_not_blamed_on_the_game():
    with pytest.raises(MemoryError), refusing_failures("game"):
        raise TypeError("Unable to convert function return value") from MemoryError()


def test_a_holdem_subgame_loads_although_its_deals_are_slow_to_list():
    reaches = " ".join(["1"] * 2652)
    game = hsvi.to_openspiel(
        "universal_poker(betting=nolimit,numRounds=4,blind=250 50,firstPlayer=2 1 1 1,numRanks=13,"
        "numHoleCards=2,numBoardCards=0 3 1 1,stack=20000 20000,potSize=500,"
        f"boardCards=4s8hTc9h2s,handReaches={reaches})"
    )
    assert game.new_initial_state().is_chance_node()
