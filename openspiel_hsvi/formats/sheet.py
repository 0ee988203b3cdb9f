"""Reading a payoff matrix from a `.csv` or `.tsv` file, as spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from openspiel_hsvi.formats.matrix import MAX_CELLS, Matrix, require_cells, zero_sum
from openspiel_hsvi.formats.sheet_doubts import Side, require_clear
from openspiel_hsvi.formats.sheet_numbers import (
    BadCell,
    is_number,
    read_numbers,
    refuse_pairs,
    refuse_split_numbers,
)
from openspiel_hsvi.formats.sizes import require_lines
from openspiel_hsvi.formats.statements import Fault, Word, at_line, in_file
from openspiel_hsvi.models.limits import MAX_SET_SIZE

# What a spreadsheet or a program leaves where a number should be.
_FAILED_NUMBER = re.compile(
    r"(?i)[+-]?(nan|inf|infinity|∞)|<?n[/.]?a[.>]?|null|#[^\W\d][\w/]*[!?]?|#¡.*!|#+|err:\d+"
)
_UNIT = r"([a-z]{0,2}[$€£¥₹]|usd|eur|euros?|gbp|chf|jpy|cad|aud|sek|pln|inr|kr|zł|rs|pts|points)\.?"
_AMOUNT = re.compile(rf"(?i)[+-]?{_UNIT}\s*+[+-]?\d[\d.,]*+|[+-]?\d[\d.,]*+\s*+{_UNIT}")
# What people write in the corner, above the names of the rows.
_CORNER = re.compile(r"(?i).*[\\/].*|id|index|names?|rows?|strateg(y|ies)|actions?|unnamed: 0|#")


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
    """Text that cannot be a damaged number, such as $3, 3 EUR, 5%, 3x or #N/A."""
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
                f"the row {Word(corner, 0)} is ambiguous: it may hold payoffs, or names for the "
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
                f"{Word(cell, 0)} is no number, and no clear name. Correct it, or if it is a name, "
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
                f"{Word(header.cells[-1], 0)} is ambiguous: it may be a title, or the name of the "
                "only column. Move a title to the first cell, or give the rows names with letters.",
                header.line,
            )
        return True
    if not any(map(is_number, side)) and any(map(_is_name, side)):
        return True
    corner = "" if header is None else "".join(header.cells[margin : margin + 1])
    if header is not None and _is_corner(corner):
        raise Fault(
            f"the column {Word(corner, 0)} is ambiguous: it may hold payoffs, or names for the "
            "rows. Empty its first cell if they are names, and otherwise rename it.",
            header.line,
        )
    return False


def _refuse_skipped_rows(
    above: Sequence[Row], header: Row | None, body: Sequence[Row], margin: int, is_named: bool
) -> None:
    """Damaged payoffs would pass for a title, or for names below the real ones."""
    if header is not None and indent(header.cells) > margin:
        return
    start, end = margin + is_named, len(body[0].cells)
    for row, below in itertools.pairwise(above):
        is_full = len(row.cells) == end > start + 1 and all(row.cells[start:])
        if is_full and is_named and below.cells[0][:1] != "#":
            raise Fault(
                f"the row {Word(below.cells[indent(below.cells)], 0)} holds no number, and line "
                f"{row.line} may hold the columns' names. Give it payoffs, or remove one of them.",
                below.line,
            )
        if is_full and not any(map(_is_name, row.cells)):
            raise Fault(
                f"{Word(row.cells[-1], 0)} is no number, and no clear title. Correct it.", row.line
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
                f"this row, which starts with {Word(row.cells[indent(row.cells)], 0)}, ends in "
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
        Side("row", payoffs, rows, [row.line for row in body], top, is_top_text),
        Side("column", payoffs.T, columns, [(header or body[0]).line] * width, left, is_left_text),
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
