"""A policy in a `.csv` or `.tsv` file: information states in rows, and actions in columns."""

from collections import Counter
from pathlib import Path
from typing import Any

from openspiel_hsvi.formats.sheet import (
    BadCell,
    Row,
    indent,
    is_number,
    read_numbers,
    rows_in,
    separated,
)
from openspiel_hsvi.formats.text import Fault, Word, in_file

_LAYOUT = (
    "Give each row an information state's string, and then a probability for each action. Name "
    "the actions above them, and write no other column, such as an index of pandas."
)


class _StrippedKeys(dict[str, Any]):
    """A table that looks strings up without the spaces around them, which its cells have lost."""

    def get(self, key: str, default: Any = None, /) -> Any:
        return super().get(key.strip(), default)


def parse_policy_sheet(text: str, path: Path) -> dict[str, Any]:
    """Each row by the columns' names, or as a list if there are none. An empty cell is 0."""
    with in_file(path):
        table, separator = separated(text)
        rows = rows_in(table, separator, has_long_names=True)
        margin = min((indent(row.cells) for row in rows if is_number(row.cells[-1])), default=0)
        names, body = _parts(rows, margin)
        found = _StrippedKeys()
        for row, chances in zip(body, _chances(body, margin, separator), strict=True):
            entry = chances if names is None else _named(chances, names, row.line)
            if found.setdefault(key := "".join(row.cells[margin : margin + 1]), entry) != entry:
                raise Fault(f"{Word(key, 0)} has a second row. Keep one. {_LAYOUT}", row.line)
        return found


def _named(chances: list[float], names: list[str], line: int) -> dict[str, float]:
    if len(chances) > len(names):
        raise Fault(
            f"this row has {len(chances)} numbers, and there are {len(names)} columns of actions. "
            "Put a string or a number with the separator in quotation marks.",
            line,
        )
    pairs = list(zip(names, chances, strict=False))
    if any(chance and not name for name, chance in pairs):
        raise Fault("a column has no name. Give it the number or the name of its action.", line)
    return {name: chance for name, chance in pairs if name}


def _has_numbers(row: Row, margin: int) -> bool:
    """Whether numbers alone follow the string."""
    cells = [cell for cell in row.cells[margin + 1 :] if cell]
    return bool(cells) and all(map(is_number, cells))


def _parts(rows: list[Row], margin: int) -> tuple[list[str] | None, list[Row]]:
    """The columns' names, if they have any, and the states' rows. Titles are left out."""
    first = next((k for k, row in enumerate(rows) if _has_numbers(row, margin)), None)
    if first is None:
        raise Fault(f"no row has numbers alone after its first cell. {_LAYOUT}", 1)
    width = max(len(row.cells) for row in rows[first:])
    while first and len(cells := rows[first - 1].cells) >= width:
        if not any(map(is_number, cells[margin + 1 :])):
            break
        first -= 1  # It is a state's row with a damaged cell.
    corner, *cells = (top := rows[first]).cells[margin:]
    filled = list(filter(None, cells))
    is_numbered = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled) > 1
    # Different whole numbers could be probabilities only as 0 and 1.
    if is_numbered and (not corner or sorted(filled) != ["0", "1"]):
        return cells, rows[first + 1 :]
    if first and len((above := rows[first - 1]).cells) >= max(width - 1, margin + 2):
        has_corner = len(above.cells) >= width  # R writes none.
        return _distinct(above.cells[margin + has_corner :], above.line), rows[first:]
    if filled == ["1", "0"]:
        raise Fault(
            f"the row {Word(corner, 0)} is ambiguous: it may hold probabilities, or the numbers of "
            "the actions. Empty its first cell if they are actions, or else add a row of those.",
            top.line,
        )
    return None, rows[first:]  # A row of 0 and 1 over two columns says what their order does.


def _distinct(names: list[str], line: int) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1 and name:
            raise Fault(f"{Word(name, 0)} names two columns. Give each action one.", line)
    return names


def _chances(body: list[Row], margin: int, separator: str) -> list[list[float]]:
    places = [(row, column) for row in body for column in range(margin + 1, len(row.cells))]
    cells = [row.cells[column] or "0" for row, column in places]
    try:
        numbers = iter(read_numbers(cells, "," if separator == ";" else ".", True).tolist())
    except BadCell as error:
        row, column = places[error.place]
        raise Fault(f"in column {column + 1}, {error}", row.line) from None
    return [[next(numbers) for _ in row.cells[margin + 1 :]] for row in body]
