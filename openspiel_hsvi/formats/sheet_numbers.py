"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.formats.statements import Word
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError

_MINUS = "\N{MINUS SIGN}"
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_FRACTION = re.compile(r"[+-]?\d{1,300}/\d{1,300}", re.ASCII)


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
    """`usual_mark` is the decimal mark that goes with the separator. Cells may show another.

    Unless `is_spaced`, a plain space within a cell may be meant to separate two numbers.
    """
    if (numbers := _plain(cells, usual_mark)) is not None:
        return numbers
    mark = _decimal_mark(cells, usual_mark, is_spaced)
    plain = str.maketrans({mark: ".", _MINUS: "-"} | dict.fromkeys(_OTHER[mark] + _SPACES))
    numbers = np.array([_value(cell.translate(plain)) for cell in cells])
    for place in np.flatnonzero(~np.isfinite(numbers))[:1].tolist():
        raise BadCell(f"{Word(cells[place], 0)} is no finite number. Correct it.", place)
    return numbers


def refuse_split_numbers(cells: Sequence[str], width: int) -> None:
    """For cells that were parted at commas, which may have marked decimals or thousands."""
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
            f"{Word(f'{cells[place - 1]},{cells[place]}', 0)} is ambiguous: it may be one number "
            "or two. Write one number without a comma, or for two add a first line sep=, above.",
            place,
        )


def refuse_pairs(cells: Sequence[str], width: int) -> None:
    """Two players' payoffs may pass for decimals or fractions. Their pattern gives them away."""
    if len(cells) < 4 or not all(re.fullmatch(r"-?\d{1,9}[,/]\d{1,9}", cell) for cell in cells):
        return
    pairs = np.array([re.split("[,/]", cell) for cell in cells], np.int64).reshape(-1, width, 2)
    is_symmetric = np.array_equal(pairs[..., 0], pairs[..., 1].T)
    if len(set(cells)) > 1 and (is_symmetric or np.ptp(pairs.sum(axis=2)) == 0):
        raise BadCell(
            f"{Word(cells[0], 0)} is ambiguous: it may be one number, or both players' payoffs. "
            "Give the row player's payoff alone, with a decimal point if it needs one.",
            0,
        )


def _plain(cells: Sequence[str], mark: str) -> Floats | None:
    """What programs write, at the speed of C."""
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
                    f"{Word(cell, 0)} needs a decimal {_MARKS[fitting[0]]}, and "
                    f"{Word(cells[shown[other]], 0)} a decimal {_MARKS[other]}. Use one of them.",
                    place,
                )
        elif doubtful is None and _OTHER[usual_mark] in cell:
            doubtful = place
    if doubtful is not None and not shown:
        cell = cells[doubtful]
        raise BadCell(
            f"{Word(cell, 0)} is ambiguous: its {_MARKS[_OTHER[usual_mark]]} may mark decimals or "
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
            f"{Word(cell, 0)} holds several numbers. Give the row player's payoff alone, and put "
            "one kind of separator between the cells: commas, semicolons or tabs."
        )
    return f"{Word(cell, 0)} is no number. Write it as -2.5, 1e3 or 1/3, without a unit."


def _value(text: str) -> float:
    above, _, below = text.partition("/")
    if not below:
        return float(text)
    return int(above) / int(below) if int(below) else math.nan
