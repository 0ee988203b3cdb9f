import codecs
from fractions import Fraction

import numpy as np
import pytest

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.methods import METHODS

PAYOFFS = [[3.5, -1.0], [-1.0, 1.25], [0.0, -2.0]]
ROWS, COLUMNS = ["barn", "field", "wood"], ["hens", "hares"]
NAMED = ",hens,hares\nbarn,3.5,-1\nfield,-1,1.25\nwood,0,-2\n"
BARE = "3.5,-1\n-1,1.25\n0,-2\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def sheet(tmp_path):
    def sheet(content, name="game.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return hsvi.to_openspiel(tmp_path / name)

    return sheet


def names(game, player):
    state = game.new_initial_state()
    return [state.action_to_string(player, action) for action in state.legal_actions(player)]


@pytest.mark.parametrize("text", [NAMED, BARE], ids=["named", "bare"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        european,
        lambda text: text.replace(",", ";"),
        lambda text: text.replace(",", "\t"),
        lambda text: european(text).replace(";", "\t"),
        lambda text: text.replace(",", ",\t"),
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: "sep=;\n" + european(text),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: '"' + european(text).replace(";", '","').replace("\n", '"\n"') + '"',
        lambda text: "Guard; fox,,\n,,\n" + text.replace("\n", ",,\n\n"),
        lambda text: "Payoffs, in 2024\n" + european(text),
        lambda text: "Title\n," + text.replace("\n", "\n,"),
        lambda text: text.replace("-", "\N{MINUS SIGN}").replace("1.25", "5/4"),
    ],
)
def test_a_sheet_is_read_however_it_was_saved(sheet, text, saved):
    game = sheet(saved(text))
    assert game.row_utilities().tolist() == PAYOFFS
    assert (-game.col_utilities()).tolist() == PAYOFFS
    if text is NAMED:
        assert (names(game, 0), names(game, 1)) == (ROWS, COLUMNS)


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("hens,hares\n" + BARE, None, COLUMNS),
        (NAMED.partition("\n")[2], ROWS, None),
        ("Guard \\ Fox" + NAMED, ROWS, COLUMNS),
        (NAMED[1:], ROWS, COLUMNS),
        (",,Fox\n" + NAMED, ROWS, COLUMNS),
        (NAMED.replace("barn", "in/out"), ["in/out", *ROWS[1:]], COLUMNS),
        (NAMED.replace("hens,hares", "10,20"), ROWS, ["10", "20"]),
        (",hens,hares\n5,3.5,-1\n7,-1,1.25\n9,0,-2", ["5", "7", "9"], COLUMNS),
        (",0,1\n0,3.5,-1\n1,-1,1.25\n2,0,-2", None, None),
        (NAMED.replace("hares", "hens"), ROWS, ["0 hens", "1 hens"]),
    ],
)
def test_names_are_told_from_payoffs(sheet, text, rows, columns):
    game = sheet(text)
    assert game.row_utilities().tolist() == PAYOFFS
    assert (names(game, 0), names(game, 1)) == (rows or ["0", "1", "2"], columns or ["0", "1"])


@pytest.mark.parametrize(
    ("text", "payoffs"),
    [
        ("1,125;2", [1.125, 2]),
        ("1.125,2", [1.125, 2]),
        ("1.125;2,5", [1125, 2.5]),
        ('"1,125",2.5', [1125, 2.5]),
        ("1\xa0125,5;2E+01", [1125.5, 20]),
    ],
)
def test_the_separator_or_another_cell_shows_the_decimal_mark(sheet, text, payoffs):
    assert sheet(text).row_utilities().tolist() == [payoffs]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1;2\n1.234;2", r'game\.csv:2: in column 1, "1\.234" is ambiguous.* 1,234 or 1234'),
        ('"1,234",2', "is ambiguous"),
        ("1,234\t2", "is ambiguous"),
        ("1,5;2.5", "needs a decimal point"),
        (",-1\n-1,1", "empty first cell is ambiguous"),
        (",a,b\n,1,2\nx,3,4", "empty first cell is ambiguous"),
        (",Fox\n3,-1\n-1,1", "may be a title"),
        ("id,a,b\n1,3,-1\n2,-1,1", 'the column "id" is ambiguous'),
        ("A\\B,1,2\nx,3,-1\ny,-1,1", "the row .* is ambiguous"),
        ("3,-1\n-1", ":2: .* ends in column 1"),
        ("3,,1\n1,2,3", "column 2, the payoff is missing"),
        ("barn,3\n4,1", '"barn" is no number'),
        ("$3,1\n$4,1", r'"\$3" is no number'),
        ("nan,1\nnan,2", '"nan" is no number'),
        ("#N/A,#N/A\n1,2", "no clear name"),
        ("1,2\nx,y\n3,4", ':2: .*"x" is no number'),
        ('1,"3,-3"', "holds several numbers"),
        ("3 -1\n-1 1", "no cell holds a number"),
        ("1,1e999", "no finite number"),
        ("1," + "9" * 300, "more than the limit"),
        ('"a,1,2\nb,3,4\n"c",5,6', "quotation mark"),
        (NAMED + "Total,2.5,-1.75", "looks like a summary"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_by_name(sheet, text, message):
    with pytest.raises(hsvi.InputError, match=message):
        sheet(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1|3,-1|-1,1", ":1: the first row.* ambiguous"),  # pandas, without its index
        ("0,3,-1|1,-1,1", "the first column.* ambiguous"),  # and without its header
        ("1,3,-1|2,-1,1|3,4,4", "the first column"),
        ("2020,3,-1|2021,-1,1", "the first column"),
        ("10,20,30|3,-1,0|-1,1,4", "the first row"),
        ("0,10,25|10,3,-1|25,-1,1", "the first row"),
        ('"10","25"|3,-1|-1,1', "the first row"),  # R
        ('"V1","V2"|"1",3,-1|"2",-1,1', "empty cell above any names of rows"),
        ("price,low,high|10,3,-1|25,-1,1", 'the first column, which starts with "price"'),
        ("Guard,0.5,1.5|barn,3,-1|field,-1,1", 'the first row, which starts with "Guard"'),
        ("2024|3|4", "may be a title"),
        ("2024,,|3,-1|-1,1", "titles above"),
        (",a,b|x,3,-1|y,-1,1|Max,3,1", ':4: "Max" looks like a summary'),
        (",a,b,Average|x,3,-1,1|y,-1,1,0", '"Average" looks like a summary'),
        (",a,b|Total:,2,0|x,3,-1|y,-1,1", ":2: .* summary"),
        (",a,b|x,3,-1|y,-1,1|,2,0", ":4: one row has no name"),
        ("3,-1,2|-1,2,1", "the last column .* sum"),
        ("3,-1,0|-1,2,5|3,2,5", ":3: the last row .* maximum"),
        ("3,-1|-1,1||5,6|7,9", ":4: a second table"),
        (",1,2|x,3,-1|y,-1,1|B,1,2|x,5,6|y,7,8", "a second table"),
        ("-,-|3,-1|-1,1", "a missing payoff"),
        ("None,3,1|None,1,2", "a missing payoff"),
        ("#ЗНАЧ!,#ЗНАЧ!|3,1", "no clear name"),
        ("3 EUR,1 EUR|1,2", "no clear name"),
        ("R$ 3,1|R$ 4,2", "no number"),
        ("(3),1|(1),2", "no number"),
        ("5%,1|10%,2", "no number"),
        (",x,y|a,,|b,1,2|c,3,4", ':2: the row "a" holds no number'),
        ("nan,nan|a,b|3,4", "no clear title"),
        ("1,5|2,5|3,25", '"1,5" is ambiguous.* sep=,'),
        ("a,1,37|b,2,81", "one number or two"),
        ("1,000,2,000|3,000,4,000", '"1,000" is ambiguous'),
        ("3,3;0,5|5,0;1,1", "both players' payoffs"),
        ("3/1,0/4|2/2,1/3", "both players' payoffs"),
        ("3,-3,-1,1|-1,1,1,-1", "both players' payoffs"),
        ("i,j,payoff|0,0,3|0,1,-1|1,0,-1|1,1,1", "a row, a column and their payoff"),
    ],
)
def test_numbers_that_may_be_no_payoffs_are_refused(sheet, text, message):
    with pytest.raises(hsvi.InputError, match=message):
        sheet(text.replace("|", "\n"))


@pytest.mark.parametrize(
    ("text", "payoffs"),
    [
        ("0,1|1,0", [[0, 1], [1, 0]]),
        ("0,1,-1|-1,0,1|1,-1,0", [[0, 1, -1], [-1, 0, 1], [1, -1, 0]]),
        ("0,1,2|-1,0,1|-2,-1,0", [[0, 1, 2], [-1, 0, 1], [-2, -1, 0]]),
        ("1,2,3|4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("V1,V2,V3|1,3,0|2,-1,4", [[1, 3, 0], [2, -1, 4]]),
        ('"","V1","V2"|"1",3,-1|"2",-1,1', [[3, -1], [-1, 1]]),
        ("sep=,|1,5|2,25", [[1, 5], [2, 25]]),
        (",none,half,all|x,0,1,2|y,4,0,1", [[0, 1, 2], [4, 0, 1]]),
        (",left,right,both|x,0,1,1|y,1,2,3", [[0, 1, 1], [1, 2, 3]]),
        (",a,b,c,d|x,3,-3,-1,1|y,-1,1,1,-1", [[3, -3, -1, 1], [-1, 1, 1, -1]]),
        ("3,-1||-1,1|0,4", [[3, -1], [-1, 1], [0, 4]]),
    ],
)
def test_ordinary_games_and_the_ways_out_raise_no_doubt(sheet, text, payoffs):
    assert sheet(text.replace("|", "\n")).row_utilities().tolist() == payoffs


@pytest.mark.parametrize(
    "matrix",
    [
        PAYOFFS,
        tuple(map(tuple, PAYOFFS)),
        np.array(PAYOFFS, np.float32),
        np.array(PAYOFFS, object),
        list(np.array(PAYOFFS)),
        [list(map(Fraction, row)) for row in PAYOFFS],
    ],
)
def test_an_array_or_nested_lists_are_a_game(matrix):
    assert hsvi.to_openspiel(matrix).row_utilities().tolist() == PAYOFFS


def test_unsigned_payoffs_are_negated_as_numbers():
    assert hsvi.to_openspiel(np.array([[200]], np.uint8)).col_utilities().tolist() == [[-200]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([], "is empty"),
        ([[]], "is empty"),
        ([1, 2], "row 0 .* is no list"),
        ([[1, 2], [3]], "row 1 .* has the length 1"),
        ([[1, "2"]], r"entry \[0\]\[1\] .* type str"),
        ([[None]], "NoneType"),
        ([[(1, -1)]], "type tuple"),
        ([[10**400]], "too large"),
        ([[0, float("nan")]], r"\[0\]\[1\] .* not finite"),
        (np.ma.masked_equal([[1, 2]], 2), "not finite"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.array([[1j]]), "complex"),
        (np.broadcast_to(0.0, (10**5, 10**5)), "more than the limit"),
    ],
)
def test_what_is_no_matrix_is_refused(matrix, message):
    with pytest.raises(hsvi.InputError, match=message):
        hsvi.solve(matrix)


@pytest.mark.parametrize(
    "method",
    [name for name, own in METHODS.items() if "tree" in own.kinds and name != "openspiel-lp"],
)
def test_every_method_solves_a_matrix(method):
    matrix = np.array([[3, -1], [-1, 1]])
    result = hsvi.solve(matrix, method, 0.05)
    assert result.lower_bound - 1e-9 <= 1 / 3 <= result.upper_bound + 1e-9
    assert hsvi.nash_conv(matrix, result.policy) <= result.gap + 1e-9


def test_a_saved_policy_serves_its_matrix_in_any_form_and_no_other(tmp_path):
    matrix, path = np.array([[3, -1], [-1, 1]]), tmp_path / "policy.json"
    hsvi.solve(matrix, "lp").save(path)
    for same in (matrix, matrix.tolist()):
        assert hsvi.nash_conv(same, hsvi.load_policy(path, same)) == pytest.approx(0, abs=1e-9)
    with pytest.raises(hsvi.InputError, match="another game"):
        hsvi.load_policy(path, -matrix)
