"""Reading a payoff matrix from a `.csv` or `.tsv` file, as spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.formats.matrix import MAX_CELLS, Matrix, require_cells, zero_sum
from openspiel_hsvi.formats.sheet_doubts import SheetSide, require_clear
from openspiel_hsvi.formats.sizes import require_lines
from openspiel_hsvi.formats.text import Fault, at_line, in_file, quoted
from openspiel_hsvi.models.limits import MAX_SET_SIZE
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError

# What a spreadsheet or a program leaves where a number should be.
_FAILED_NUMBER = re.compile(
    r"(?i)[+-]?(nan|inf|infinity|∞)|<?n[/.]?a[.>]?|null|#[^\W\d][\w/]*[!?]?|#¡.*!|#+|err:\d+"
)
_UNIT = r"([a-z]{0,2}[$€£¥₹]|usd|eur|euros?|gbp|chf|jpy|cad|aud|sek|pln|inr|kr|zł|rs|pts|points)\.?"
_AMOUNT = re.compile(rf"(?i)[+-]?{_UNIT}\s*+[+-]?\d[\d.,]*+|[+-]?\d[\d.,]*+\s*+{_UNIT}")
# What people write in the corner, above the names of the rows.
_CORNER = re.compile(r"(?i).*[\\/].*|id|index|names?|rows?|strateg(y|ies)|actions?|unnamed: 0|#")

_MINUS = "\N{MINUS SIGN}"
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_FRACTION = re.compile(r"[+-]?\d{1,300}/\d{1,300}", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and without the empty ones at the end
    quoted: tuple[bool, bool]  # whether the first cell is in quotation marks, and the last


def parse_sheet(text: str, path: Path) -> Matrix:
    """The zero-sum game in which the row player gets the payoffs in the text of the file `path`."""
    require_lines(text, path, MAX_SET_SIZE)
    with in_file(path):
        table, separator = separated(text)
        rows = rows_in(table, separator)
        first = next((k for k, row in enumerate(rows) if any(map(is_number, row.cells))), None)
        if first is None:
            raise Fault(
                "no cell holds a number. Give the row player's payoffs alone, without units, and "
                "with commas, semicolons or tabs between them.",
                rows[-1].line if rows else 1,
            )
        above, body = rows[:first], rows[first:]
        margin = min(indent(row.cells) for row in body)
        header: Row | None
        if len(body) > 1 and _is_numeric_header(above, body, margin):
            header, body, is_named = body[0], body[1:], True
        else:
            header = _header(above, body, margin)
            is_named = _has_row_names(header, body, margin)
        _refuse_skipped_rows(above, header, body, margin, is_named)
        may_split = separator == "," and table == text and header is None
        return _matrix(header, body, margin, is_named, separator, may_split)


def separated(text: str) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and the separator."""
    if declared := re.match(r'(?i)\s*"?sep=([^\n"\w.+-])"?[,;\t ]*(?=\n)', text):
        return "\n" * declared[0].count("\n") + text[declared.end() :], declared[1]
    # A title or a name may hold any mark, so the last line with a digit decides.
    digit = max(map(text.rfind, "0123456789"))
    line = text[text.rfind("\n", 0, max(digit, 0)) + 1 :].partition("\n")[0]
    line = re.sub(r'"[^"]*"', "x", line[:100_000])
    line = line.rpartition('"')[2]  # A name of several lines ends in this one.
    if "\t" in re.sub(r"(?<!\s)\s*+[,;]\s*+", ",", line.strip()):
        return text, "\t"
    if ";" in line:
        return text, ";"
    return text, "," if "," in line or "\t" not in line else "\t"


def rows_in(text: str, separator: str, has_long_names: bool = False) -> list[Row]:
    """The rows that are not empty. With `has_long_names`, a cell may hold lines of any text."""
    if text.count(separator) + text.count("\n") > MAX_CELLS:
        raise Fault(f"there are more than the limit of {MAX_CELLS:,} cells. Use a smaller game.", 1)
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    rows, line = [], 1
    try:
        for record in reader:
            cells = list(map(str.strip, record))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                written = lines[line - 1].strip().strip(separator)
                rows.append(Row(line, cells, (written.startswith('"'), written.endswith('"'))))
            # An open quotation mark would make a name of the rows below it.
            unquoted = record[indent(cells) + 1 :] if has_long_names and cells else record
            if reader.line_num > line and any(c.count("\n") and separator in c for c in unquoted):
                raise csv.Error
            line = reader.line_num + 1
    except csv.Error:
        raise Fault(
            "a cell is too long, or its quotation mark is not closed. Correct it.", line
        ) from None
    return rows


def indent(cells: Sequence[str]) -> int:
    return next(place for place, cell in enumerate(cells) if cell)


def _is_name(cell: str) -> bool:
    """Whether the cell is a name, and no damaged number such as $3, 3 EUR, 5%, 3x or #N/A."""
    if not cell or is_number(cell) or _FAILED_NUMBER.fullmatch(cell) or _AMOUNT.fullmatch(cell):
        return False
    return bool(re.search(r"^[^\W\d]|[^\W\d]{2}", cell)) or not re.search(r"\d", cell)


def _is_corner(cell: str) -> bool:
    return bool(_CORNER.fullmatch(cell)) and not is_number(cell)


def _counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == list(map(str, range(k, k + len(cells)))) for k in (0, 1))


def _is_numeric_header(above: Sequence[Row], body: Sequence[Row], margin: int) -> bool:
    """Whether the first row with a number holds names, as an empty corner shows."""
    line, (corner, *names) = body[0].line, body[0].cells[margin:]
    side = [row.cells[margin] for row in body[1:]]
    has_header = bool(above) and len(above[-1].cells) == len(body[0].cells) > margin + 1
    has_header = has_header and all(above[-1].cells[margin + 1 :])
    if corner:
        if not has_header and _is_corner(corner) and all(map(_is_name, side)):
            raise Fault(
                f"the row {quoted(corner)} is ambiguous: it may hold payoffs, or names for the "
                "columns. Empty its first cell if they are names, and otherwise rename it.",
                line,
            )
        return False
    is_counted = len(side) > 1 and _counts_up(names) and _counts_up(side)
    if is_counted or (not has_header and any(map(_is_name, [*names, *side]))):
        return True
    raise Fault(
        "the empty first cell is ambiguous: a payoff may be missing, or the first row and column "
        "may hold names. Fill it, or give the strategies names with letters.",
        line,
    )


def _header(above: Sequence[Row], body: Sequence[Row], margin: int) -> Row | None:
    """The last row above the payoffs, unless it is a title."""
    if not above:
        return None
    last, width = above[-1], len(body[0].cells) - margin
    filled = [cell for cell in last.cells if cell]
    has_corner = indent(last.cells) > margin
    for cell in filled:
        if not (_is_name(cell) or has_corner or cell == "#"):
            raise Fault(
                f"{quoted(cell)} is no number, and no clear name. Correct it, or if it is a name, "
                "start it with a letter.",
                last.line,
            )
    is_title = len(filled) == 1 and (
        width > 2 or (width == 2 and not has_corner) or indent(last.cells) < margin
    )
    is_comment = filled[0].startswith("# ") and len(filled) != width
    return None if is_title or is_comment else last


def _has_row_names(header: Row | None, body: Sequence[Row], margin: int) -> bool:
    side = [row.cells[margin] for row in body]
    if header is not None and indent(header.cells) > margin:
        if len(header.cells) == margin + 2 and is_number(side[0]) and not _counts_up(side):
            raise Fault(
                f"{quoted(header.cells[-1])} is ambiguous: it may be a title, or the name of the "
                "only column. Move a title to the first cell, or give the rows names with letters.",
                header.line,
            )
        return True
    if not any(map(is_number, side)) and any(map(_is_name, side)):
        return True
    corner = "" if header is None else "".join(header.cells[margin : margin + 1])
    if header is not None and _is_corner(corner):
        raise Fault(
            f"the column {quoted(corner)} is ambiguous: it may hold payoffs, or names for the "
            "rows. Empty its first cell if they are names, and otherwise rename it.",
            header.line,
        )
    return False


def _refuse_skipped_rows(
    above: Sequence[Row], header: Row | None, body: Sequence[Row], margin: int, is_named: bool
) -> None:
    """Refuses rows above the payoffs that may be damaged payoffs, and no title or names."""
    if header is not None and indent(header.cells) > margin:
        return
    start, end = margin + is_named, len(body[0].cells)
    for row, below in itertools.pairwise(above):
        is_full = len(row.cells) == end > start + 1 and all(row.cells[start:])
        if is_full and is_named and below.cells[0][:1] != "#":
            raise Fault(
                f"the row {quoted(below.cells[indent(below.cells)])} holds no number, and line "
                f"{row.line} may hold the columns' names. Give it payoffs, or remove one of them.",
                below.line,
            )
        if is_full and not any(map(_is_name, row.cells)):
            raise Fault(
                f"{quoted(row.cells[-1])} is no number, and no clear title. Correct it.", row.line
            )


def _matrix(
    header: Row | None,
    body: Sequence[Row],
    margin: int,
    is_named: bool,
    separator: str,
    may_split: bool,
) -> Matrix:
    start, end = margin + is_named, len(body[0].cells)
    for row in body:
        if len(row.cells) != end or end == start:
            raise Fault(
                f"this row, which starts with {quoted(row.cells[indent(row.cells)])}, ends in "
                f"column {len(row.cells)}, and line {body[0].line} in column {end}. Give every row "
                "a payoff for each column, and put notes and titles above it, with a word in "
                "each cell. Above names of rows, start the names of columns with an empty cell.",
                row.line,
            )
    with at_line(body[0].line):
        require_cells(len(body), end - start)
    cells = [cell for row in body for cell in row.cells[start:]]
    try:
        if may_split:
            refuse_split_numbers(cells, end - start)
        payoffs = read_numbers(cells, "," if separator == ";" else ".", end > 1)
        refuse_pairs(cells, end - start)
    except BadCell as error:
        row_number, column = divmod(error.place, end - start)
        raise Fault(f"in column {start + column + 1}, {error}", body[row_number].line) from None
    rows = [row.cells[margin] for row in body] if is_named else []
    columns = [] if header is None else _column_names(header, margin, start, end)
    rows, columns = ([" ".join(name.split()) for name in names] for names in (rows, columns))
    payoffs, width = payoffs.reshape(len(body), -1), end - start
    with at_line(body[0].line):
        matrix = zero_sum(payoffs, (rows, columns))
    # R and others quote names and no payoffs. A number with a comma is quoted anyway.
    top, left = cells[:width], cells[::width]
    has_text = not (is_named or body[-1].quoted[1])
    is_top_text = has_text and all(body[0].quoted) and all(map(str.isdigit, top))
    is_left_text = has_text and all(row.quoted[0] for row in body) and all(map(str.isdigit, left))
    require_clear(
        SheetSide("row", payoffs, rows, [row.line for row in body], top, is_top_text),
        SheetSide(
            "column", payoffs.T, columns, [(header or body[0]).line] * width, left, is_left_text
        ),
        has_corner=header is not None and indent(header.cells) > margin,
    )
    return matrix


def _column_names(header: Row, margin: int, start: int, end: int) -> list[str]:
    if len(header.cells) == end:
        return header.cells[start:]
    if len(header.cells) - margin == end - start and header.cells[margin]:
        return header.cells[margin:]  # R writes no corner.
    raise Fault(
        f"this row of names ends in column {len(header.cells)}, and the payoffs in column {end}. "
        "Give each column a name, with an empty cell above any names of rows. If it is a title, "
        "put it in quotation marks.",
        header.line,
    )


def _form(mark: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*+(?:[{mark}]\d++)?"
    plain = rf"(?:\d++(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][+-]?\d++)?"
    return re.compile(rf"[+{_MINUS}-]?(?:{plain}|{grouped})", re.ASCII)


# A number with each decimal mark. The other mark, or a space, may group thousands.
_FORMS = {mark: _form(mark, _OTHER[mark] + _SPACES) for mark in _MARKS}


class BadCell(InputError):
    """The cell with the index `place` is refused."""

    def __init__(self, message: str, place: int) -> None:
        super().__init__(message)
        self.place = place


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in (*_FORMS.values(), _FRACTION))


def read_numbers(cells: Sequence[str], usual_mark: str, is_spaced: bool) -> Floats:
    """The cells' numbers, with either decimal mark.

    `usual_mark` is the one that goes with the separator. Cells may show the other.
    Unless `is_spaced`, a plain space within a cell may be meant to separate two numbers.
    """
    if (numbers := _plain(cells, usual_mark)) is not None:
        return numbers
    mark = _decimal_mark(cells, usual_mark, is_spaced)
    plain = str.maketrans({mark: ".", _MINUS: "-"} | dict.fromkeys(_OTHER[mark] + _SPACES))
    numbers = np.array([_value(cell.translate(plain)) for cell in cells])
    for place in np.flatnonzero(~np.isfinite(numbers))[:1].tolist():
        raise BadCell(f"{quoted(cells[place])} is no finite number. Correct it.", place)
    return numbers


def refuse_split_numbers(cells: Sequence[str], width: int) -> None:
    """Refuses cells that were split at a comma which may have marked decimals or thousands."""
    place = None
    if re.search(r",0\d+,", f",{','.join(cells)},"):
        padded = (k for k, cell in enumerate(cells) if k % width and re.fullmatch(r"0\d+", cell))
        place = next(padded, None)
    wholes, tails = cells[::2], cells[1::2]
    if width == 2 and all(map(str.isdigit, tails)) and not re.search(r"[^\d-]", "".join(wholes)):
        is_longer = min(map(len, tails)) > max(len(cell.lstrip("-")) for cell in wholes)
        is_quarters = set(tails) <= {"5", "25", "50", "75"}
        place = 1 if len(tails) > 1 and (is_longer or is_quarters or "-0" in wholes) else place
    if place is not None:
        raise BadCell(
            f"{quoted(f'{cells[place - 1]},{cells[place]}')} is ambiguous: it may be one number "
            "or two. Write one number without a comma, or for two add a first line sep=, above.",
            place,
        )


def refuse_pairs(cells: Sequence[str], width: int) -> None:
    """Refuses cells like 3,1 or 3/1 that, as two payoffs each, are symmetric or constant-sum."""
    if len(cells) < 4 or not all(re.fullmatch(r"-?\d{1,9}[,/]\d{1,9}", cell) for cell in cells):
        return
    pairs = np.array([re.split("[,/]", cell) for cell in cells], np.int64).reshape(-1, width, 2)
    is_symmetric = np.array_equal(pairs[..., 0], pairs[..., 1].T)
    if len(set(cells)) > 1 and (is_symmetric or np.ptp(pairs.sum(axis=2)) == 0):
        raise BadCell(
            f"{quoted(cells[0])} is ambiguous: it may be one number, or both players' payoffs. "
            "Give the row player's payoff alone, with a decimal point if it needs one.",
            0,
        )


def _plain(cells: Sequence[str], mark: str) -> Floats | None:
    """The cells' numbers by a fast path, or None unless all are plain finite decimals."""
    if re.search(f"[^0-9eE+{mark}-]", "".join(cells)):
        return None
    try:
        texts = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        numbers = np.fromiter(map(float, texts), np.float64, len(cells))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _decimal_mark(cells: Sequence[str], usual_mark: str, is_spaced: bool) -> str:
    shown: dict[str, int] = {}  # the first cell that only this mark fits
    doubtful = None
    for place, cell in enumerate(cells):
        fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
        if not (fitting or _FRACTION.fullmatch(cell)) or (" " in cell and not is_spaced):
            raise BadCell(_no_number(cell), place)
        if len(fitting) == 1:
            shown.setdefault(fitting[0], place)
            if len(shown) == 2:
                other = _OTHER[fitting[0]]
                raise BadCell(
                    f"{quoted(cell)} needs a decimal {_MARKS[fitting[0]]}, and "
                    f"{quoted(cells[shown[other]])} a decimal {_MARKS[other]}. Use one of them.",
                    place,
                )
        elif doubtful is None and _OTHER[usual_mark] in cell:
            doubtful = place
    if doubtful is not None and not shown:
        cell = cells[doubtful]
        raise BadCell(
            f"{quoted(cell)} is ambiguous: its {_MARKS[_OTHER[usual_mark]]} may mark decimals or "
            f"thousands. Write {cell.replace(_OTHER[usual_mark], usual_mark)} or "
            f"{cell.replace(_OTHER[usual_mark], '')}.",
            doubtful,
        )
    return next(iter(shown), usual_mark)


def _no_number(cell: str) -> str:
    if not cell:
        return "the payoff is missing. Give one in every cell, 0 included."
    if re.fullmatch(r"[(\[]?[+-]?[\d.]++(?:[,;|\s]++[+-]?[\d.]++)++[)\]]?", cell):
        return (
            f"{quoted(cell)} holds several numbers. Give the row player's payoff alone, and put "
            "one kind of separator between the cells: commas, semicolons or tabs."
        )
    return f"{quoted(cell)} is no number. Write it as -2.5, 1e3 or 1/3, without a unit."


def _value(text: str) -> float:
    above, _, below = text.partition("/")
    if not below:
        return float(text)
    return int(above) / int(below) if int(below) else math.nan
