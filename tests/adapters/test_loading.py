import codecs
import io
from pathlib import Path

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli.main import main

EFG = """EFG 2 R "Café" { "Row" "Column" } ""

c "" 1 "" { "never" 0.0 "always" 1.0 } 0
  t "" 1 "" { 9.0 -9.0 }
  p "" 1 1 "" { "up" "down" } 0
    p "" 2 1 "" { "left" "right" } 0
      t "" 2 "" { 2.0 -2.0 }
      t "" 3 "" { -1.0 1.0 }
    p "" 2 1 "" { "left" "right" } 0
      t "" 4 "" { -1.0 1.0 }
      t "" 5 "" { 1.0 -1.0 }
"""
TREE = """EFG 2 R "" {{ "A" "B" }}
p "" 1 1 "" {{ "L" "R" }} 0
p "" {0} 0
t "" 1 "" {{ {2} }}
t "" 2 "" {{ -1 1 }}
p "" {1} 0
t "" 3 "" {{ -2 2 }}
t "" 4 "" {{ 1 -1 }}
"""
BLUFF = (Path(__file__).parents[2] / "games" / "bluff.py").read_text(encoding="utf-8")
NFG = """NFG 1 R "Café"
{ "Row" "Column" } { 2 2 }

2 -2 -1 1 -1 1 1 -1
"""
SAVED_AS = {
    "utf-8": lambda text: text.encode(),
    "utf-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "big-endian utf-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "padded": lambda text: f"\n  {text.rstrip()}".encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize(
    ("name", "text"), [("game.efg", EFG), ("GAME.NFG", NFG)], ids=["efg", "nfg"]
)
def test_a_gambit_file_is_read_however_it_was_saved(tmp_path, name, text, saved_as):
    path = tmp_path / name
    path.write_bytes(SAVED_AS[saved_as](text))
    assert hsvi.solve(path, epsilon=1e-8).lower_bound == pytest.approx(0.2)


@pytest.mark.parametrize("payoff", ["1.1", "11/10", "+11e-1"])
def test_a_payoff_is_read_to_the_last_digit(tmp_path, payoff):
    opposing = "-" + payoff.lstrip("+")
    files = {
        "game.nfg": f'NFG 1 R "" {{ "a" "b" }} {{ 1 1 }} {payoff} {opposing}',
        "game.efg": f'EFG 2 R "" {{ "a" "b" }} ""\np "" 1 1 "" {{ "go" }} 0\n'
        f't "" 1 "" {{ {payoff} {opposing} }}',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        assert hsvi.solve(tmp_path / name).lower_bound == pytest.approx(1.1, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("labels.efg", TREE.format('2 1 "guess" { "l" "r" }', '2 1 "" { "l" "r" }', "3 -3")),
        ("omitted.efg", TREE.format('2 1 "" { "" "" }', "2 1", "3,-3")),
        (
            "inner.efg",
            TREE.format('2 1 { "l" "r" }', "2 1", "3 -3")
            .replace('"R" } 0', '"R" } 7 "fee" { -1, 1 }')
            .replace("3 -3", "4 -4")
            .replace("-1 1 }", "0 0 }")
            .replace("-2 2", "-1 1")
            .replace("{ 1 -1", "{ 2 -2"),
        ),
        (
            "outcomes.nfg",
            'NFG 1 R "" { "A" "B" } { { "L" "R" } { "l" "r" } } ""\n'
            '{ { "" 3, -3 } { "" -2, 2 } { "" -1, 1 } { "" 1, -1 } }\n1 2 3 4',
        ),
    ],
)
def test_gambits_numbers_count_and_its_labels_do_not(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert hsvi.solve(tmp_path / name, epsilon=1e-9).lower_bound == pytest.approx(1 / 7)


@pytest.mark.parametrize(("old", "new"), [('"left" "right"', '"" ""'), ('"never"', '"always"')])
def test_moves_that_share_a_label_stay_apart_in_a_file_and_are_refused_in_a_game(
    tmp_path, old, new
):
    text, paths = EFG.replace(old, new), [tmp_path / "clean.efg", tmp_path / "shared.efg"]
    for path, content in zip(paths, (EFG, text), strict=True):
        path.write_text(content, encoding="utf-8")
    clean, shared = (hsvi.solve(path, epsilon=1e-9).lower_bound for path in paths)
    assert shared == pytest.approx(clean)
    with pytest.raises(hsvi.InputError, match="give each its own name"):
        hsvi.solve(pyspiel.load_efg_game(text))


def test_a_fraction_that_overflows_openspiels_integers(tmp_path):
    path = tmp_path / "game.nfg"
    path.write_text(NFG.replace("2 -2", "8000000000/4000000000 -2"))
    assert hsvi.solve(path, epsilon=1e-8).lower_bound == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("game.efg", EFG[:150], r"game\.efg:\d+: "),
        ("game.efg", "", "is empty"),
        ("game.nfg", NFG[:-8], "ends where a number should be"),
        ("game.efg", "EFG\0\0\0", "not a text file"),
        ("game.efg", EFG + 't "" 9 "" { 1 -1 }', "the game is complete before it"),
        (
            "game.efg",
            EFG.replace('"left" "right"', '"left" "up"', 1),
            "the same actions throughout",
        ),
        ("game.nfg", NFG.replace("2 -2", "inf -inf"), r"game\.nfg:4: .*give a finite number"),
        ("game.py", "\nimport no_such_module", r"fails at .*game\.py:2: ModuleNotFoundError"),
        ("game.py", BLUFF.replace("[payoff, -payoff]", "[payoff]"), "the game fails: ValueError"),
        ("game.py", BLUFF.replace("state.moves", "state.movez"), r"game\.py:\d+: .*movez"),
        ("game.nfg", NFG.replace("2 -2", "2,5 -2,5"), r'game\.nfg:4: .*"2,5"'),
        ("game.txt", EFG, r"must end in \.efg"),
        ("game.py", "x = 1", "defines 0 subclasses"),
        ("game.py", "\ndef f(:", r"game\.py:2"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(str(tmp_path / name))


@pytest.mark.parametrize(
    ("game", "message"),
    [
        ("lecuc_poker", "no game 'lecuc_poker'. Did you mean leduc_poker"),
        ("Kuhn", "Did you mean .*kuhn_poker"),
        ("misere(game=kuhn_pokr())", "Did you mean kuhn_poker"),
        ("liars_dice(dice_side=4)", "no parameter 'dice_side'. Did you mean dice_sides"),
        ("liars_dice(dice_sides=four)", "must be a whole number"),
        ("goofspiel(imp_info=1)", "must be True or False"),
        ("liars_dice(dice_sides=0)", "dice_sides of liars_dice cannot be 0. .* at least 1"),
        ("liars_dice(dice_sides=3", "not a complete game string"),
        ("liars_dice(dice_sides=3),numdice=2", "unexpected ',numdice=2'"),
        ("liars_dice(dice_sides=3,dice_sides=2)", "given twice"),
        ("kuhn_poker(players)", "players has no value"),
        ("zerosum(game=mine.efg)", r"efg_game\(filename=PATH\)"),
        ("leduc_poker(starting_player=5)", "starting_player .* from 0 to 1"),
        (pyspiel.create_matrix_game([[float("inf")]], [[0]]), "not finite"),
        ("", "not a complete game string"),
        ("missing.efg", "No such file"),
        ("efg_game(filename=missing.efg)", "no file 'missing.efg'"),
        ("kuhn_poker(players=3)", "3 players.*players=2"),
        ("catch", "1 player"),
        ("matrix_pd", "general-sum.*zerosum"),
        ("laser_tag(zero_sum=False)", "general-sum"),
        ("zerosum(game=negotiation())", "samples its chance moves"),
        ("connect_four(rows=0)", "rows of connect_four cannot be 0"),
        ("goofspiel(num_cards=4,num_turns=3)", "never ends"),
        ("liars_dice(bidding_rule=x)", "bidding_rule must be reset-face or reset-quantity"),
        ("oshi_zumo(coins=2,min_bid=5)", "min_bid must be at most 2, not 5"),
        ("kuhn_poker(players=99999999999)", "whole numbers end at"),
        ("kuhn_poker(players=1-2)", "Write a number as"),
        ("kriegspiel(fen=x)", "a position in FEN"),
        ("universal_poker(numRounds=3)", "numBoardCards .* numRounds is 3"),
        ("universal_poker(stack=50 50)", "blind above"),
        ("zerosum", "needs a game"),
        ("start_at(game=tic_tac_toe(),history=0;0)", "move 2 .* is not legal"),
        ("repeated_game(stage_game=kuhn_poker(),num_repetitions=2)", "cannot repeat kuhn_poker"),
        ("turn_based_simultaneous_game(game=kuhn_poker())", "turn-based already"),
        pytest.param("misere(game=" * 5000 + "nim()" + ")" * 5000, "^.{,300}nested", id="deep"),
        pytest.param("x" * 5000, "^there is no game .{,300}$", id="long"),
        (42, "cannot be of type int"),
    ],
)
def test_a_game_that_cannot_be_solved_is_refused_in_our_words_alone(capfd, game, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(game)
    assert capfd.readouterr() == ("", "")


def test_a_game_object_is_checked_like_a_string():
    with pytest.raises(hsvi.InputError, match="3 players"):
        hsvi.solve(pyspiel.load_game("kuhn_poker(players=3)"))


def test_a_whole_number_serves_for_a_float_and_spaces_may_follow_commas():
    result = hsvi.solve("restricted_nash_response(game=kuhn_poker, p=0)", epsilon=1e-8)
    assert result.lower_bound == pytest.approx(-1 / 18)
    assert hsvi.solve("restricted_nash_response(game=kuhn_poker(),p=1e-1)").converged


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("game.csv", ",hens,hares\nbarn,1,1\nBarn,2,2"),
        ("game.nfg", 'NFG 1 R "" { "" "" } { { "barn" "Barn" } { "hens" } } 1 -1 2 -2'),
        ("game.efg", 'EFG 2 R "" { "" "" } p "" 1 1 { "barn" "Barn" } 0 t "" 1 { 1 -1 } t "" 0'),
    ],
)
def test_play_offers_and_takes_a_files_own_names(tmp_path, monkeypatch, capsys, name, text):
    (tmp_path / name).write_text(text)
    monkeypatch.setattr("sys.stdin", io.StringIO("barn\nn\n"))
    with pytest.raises(SystemExit):
        main(["play", str(tmp_path / name)])
    shown = capsys.readouterr().out
    assert "[0] barn  [1] Barn" in shown
    assert "You get 1." in shown
