import re

import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.games.scotland_yard.model import EXAMPLE, scotland_yard
from tests.support.models import GAMES

FIVE = (GAMES / "five.yard").read_text()


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "board.yard").write_text(text, encoding="utf-8")
        return hsvi.read_model(tmp_path / "board.yard", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        FIVE,
        FIVE.upper().replace("\n", " \n\n"),
        FIVE.replace("2, ", "2,\n").replace("0.95", "+9.5e-1 # for each step"),
        FIVE.replace("0 1, 0 2", "1 0, 0 1,0 2"),
        FIVE.replace("number of cops", "number of agents of P1 (cops)"),
        "# A small board\n" + FIVE.replace("# bus edges", "# bus edges\n# There is one."),
        re.sub("#.*", "# Wert", FIVE),
        "# discount factor\n0.95\n" + FIVE.partition("# discount")[0],
    ],
)
def test_other_spellings_are_the_same_board(read, text):
    assert read(text) == scotland_yard(EXAMPLE)


def test_an_empty_list_does_not_shift_the_others(read):
    model = read(FIVE.replace("# bus edges\n0 4", "# bus edges"))
    assert {name.split("_")[0] for name in model.action_names[1]} == {"taxi", "underground", "end"}


def test_a_flag_stands_in_for_a_missing_discount(read):
    assert read(FIVE.partition("# discount")[0], discount=0.5).discount == 0.5


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("3 4\n", "3 5\n", 4, 'no node "5". Use a number from 0 to 4'),
        ("2 4 1", "2 4 7", 12, 'no node "7"'),
        ("2 4 1", "2 2 1", 12, "two cops share the start"),
        ("2 4 1", "2 4 4", 12, "a cop and the thief share the start"),
        ("2 4 1", "2 4", 12, "2 initial locations for 2 cops and the thief"),
        ("0 1, 0 2", "0 1 0 2", 4, "is no edge"),
        ("0 1, 0 2", "0 0, 0 2", 4, "joins node 0 to itself"),
        ("nodes\n5", "nodes\n5.5", 2, "no number of nodes"),
        ("nodes\n5", "nodes\n2000000000", 1, "more than the limit of 1,000,000"),
        ("cops\n2", "cops\n0", 10, "no number of cops"),
        ("0.95", "0,95", 14, "must be one number"),
        ("0.95", "95", 14, "discount cannot be"),
        ("# number of nodes\n", "", 1, "before any heading"),
        ("# bus edges\n0 4\n", "", 12, 'no heading "# bus edges"'),
        ("# bus edges", "# Ours\n# buss edges", 6, "no heading, and has values under it"),
        ("# bus edges\n0 4", "# bus edges: 0 4", 5, "part of a comment"),
        ("# bus edges\n0 4", "# bus edges 0 4", 5, "part of a comment"),
        ("# bus edges", "# Underground routes", 5, "no heading, and has values under it"),
        ("# bus edges", "# taxi edges", 5, "already given on line 3"),
        ("# discount factor\n0.95", "", 12, "give --discount or --horizon"),
        ("0.95", "0.95\n# tickets\n3 2 1", 16, "three whole numbers for each of the 2 cops"),
        ("0.95", "0.95\n# tickets\n3 2 1, 1 -1 0", 16, "three whole numbers"),
        ("0.95", "0.95\n# tickets", 15, "three whole numbers"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, old, new, line, message):
    assert FIVE.count(old) == 1
    with pytest.raises(hsvi.InputError, match=rf"board\.yard:{line}: .*{message}"):
        read(FIVE.replace(old, new))


def test_a_board_with_too_many_states_is_refused(read):
    ring = ", ".join(f"{k} {(k + step) % 200}" for k in range(200) for step in (1, 7))
    text = FIVE.replace("nodes\n5", "nodes\n200").replace("0 1, 0 2", ring)
    text = text.replace("cops\n2", "cops\n5").replace("2 4 1", "0 20 40 60 80 100")
    with pytest.raises(hsvi.InputError, match=r"yard:1: .*more states than the limit of 1,000,000"):
        read(text)
