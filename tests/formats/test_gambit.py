import re

import pyspiel
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.adapters.identity import is_built_in

HEADER = 'EFG 2 R "" { "Guard" "Fox" } ""\n'
SETS = (
    HEADER
    + """p "" 1 {0} "" { "barn" "field" } 0
p "" 2 {1} "the  fox" { "hens" "hares" } 0
t "" 1 "" { 3, -3 }
t "" 2 "" { -1, 1 }
p "" 2 {1} "the  fox" { "hens" "hares" } 0
t "" 2 "" { -1, 1 }
t "" 3 "" { 1, -1 }
"""
)
THIRDS = (
    HEADER
    + """c "" 1 "" { "rain" P "fog" P "sun" P } 0
t "" 1 "" { 0, 0 }
t "" 2 "" { 1, -1 }
t "" 3 "" { 2, -2 }
"""
)
GENERAL_SUM = {
    "outcomes.nfg": """NFG 1 R "" { "Guard" "Fox" } { { "barn" "field" } { "hens" "hares" } } ""
{ { "" 6, 0 } { "" 0, 2 } { "" 2, 0 } } 1 2 2 3""",
    "inner (1).efg": HEADER
    + """p "" 1 1 "" { "stay" "go" } 0
t "" 1 "" { 2, 0 }
p "" 2 1 "" { "hide" "run" } 2 "" { 10, 0 }
t "" 3 "" { 0, 0 }
t "" 4 "" { 0, 2 }""",
}


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="game.efg"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


def sets(first, second):
    return SETS.replace("{0}", str(first)).replace("{1}", str(second))


def value(game):
    return hsvi.solve(game, "lp").lower_bound


@pytest.mark.parametrize("numbers", [(1, 2), (7, 7), (10**12, 3)])
def test_information_sets_may_have_any_numbers(saved, numbers):
    path = saved(sets(*numbers))
    assert value(path) == value(f"efg_game(filename={path})") == pytest.approx(1 / 3)


@pytest.mark.parametrize("third", ["0.333333", "0.33334", "1/3"])
def test_rounded_probabilities_are_renormalised(saved, third):
    assert value(saved(THIRDS.replace("P", third))) == pytest.approx(1, abs=1e-12)


def test_probabilities_that_are_wrong_are_refused_with_their_line(saved):
    with pytest.raises(hsvi.InputError, match=r"game\.efg:2: .* sum to 0\.9, not 1"):
        value(saved(THIRDS.replace("P", "0.3")))


@pytest.mark.parametrize(("name", "right"), [("outcomes.nfg", 1 / 3), ("inner (1).efg", 4)])
def test_the_advice_for_a_general_sum_file_works_at_any_depth(saved, tmp_path, name, right):
    with pytest.raises(hsvi.InputError, match="general-sum") as refusal:
        value(saved(GENERAL_SUM[name], name))
    advised = re.search(r'"(zerosum.*)"', str(refusal.value))[1]
    assert value(advised) == value(f"misere(game=misere(game={advised}))") == pytest.approx(right)
    hsvi.solve(advised, "lp").save(tmp_path / "policy.json")
    assert hsvi.nash_conv(advised, hsvi.load_policy(tmp_path / "policy.json")) < 1e-9
    assert not is_built_in(hsvi.to_openspiel(advised))


def test_a_file_that_openspiel_reads_right_keeps_its_parameters_and_strings(saved):
    name = f"zerosum(game=efg_game(filename={saved(sets(1, 1))}))"
    ours, theirs = hsvi.to_openspiel(name), pyspiel.load_game(name)
    assert ours.get_parameters() == theirs.get_parameters()
    assert ours.new_initial_state().child(0).information_state_string(1) == "1-1-1-the  fox"


@pytest.mark.parametrize(
    ("name", "text", "right"),
    [
        ("efg", sets(1, 1).replace("the  fox", "another", 1).replace("the  fox", ""), 1 / 3),
        ("efg", sets(1, 1).replace('"hares"', '"hens"'), 1 / 3),
        ("nfg", 'NFG 1 R "" { "a" "b" } { 1 1 }\n8000000000/4000000000 -2\n', 2),
    ],
)
def test_a_file_that_openspiel_misreads_is_read_right_within_a_game(saved, name, text, right):
    assert value(f"zerosum(game={name}_game(filename={saved(text)}))") == pytest.approx(right)


def test_a_game_from_a_file_is_not_fixed_by_its_name(saved):
    assert not is_built_in(hsvi.to_openspiel(saved(sets(1, 1))))


def test_strategies_keep_their_names_and_their_payoffs(saved):
    text = 'NFG 1 R "" { "a" "b" } { { "u" "d" } { "l" "m" "r" } } 1 -1 2 -2 3 -3 4 -4 5 -5 6 -6'
    game = hsvi.to_openspiel(saved(text, "game.nfg"))
    assert game.row_utilities().tolist() == [[1, 3, 5], [2, 4, 6]]
    assert (game.row_action_name(1), game.col_action_name(2)) == ("d", "r")


@pytest.mark.long
@pytest.mark.parametrize("node", ['p "" 1 {} "" {{ "a" }} 0\n', 'c "" {} "" {{ "a" 1 }} 0\n'])
def test_a_deep_tree_loads_up_to_the_limit(saved, node):
    def chain(depth):
        return saved(HEADER + "".join(map(node.format, range(1, depth + 1))) + 't "" 0')

    assert hsvi.to_openspiel(chain(11_000)).max_game_length() == 11_000
    for game in (path := chain(30_000), f"zerosum(game=efg_game(filename={path}))"):
        with pytest.raises(hsvi.InputError, match="deeper than the limit of 11,000"):
            hsvi.to_openspiel(game)
