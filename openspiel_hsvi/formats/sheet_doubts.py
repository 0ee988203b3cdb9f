"""Refusing a sheet whose numbers may not all be payoffs: names, totals, pairs, or a second table.

Each message has a way out that works, since none of these doubts arises in a table whose rows and
columns all have different, ordinary names.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.formats.text import Fault, quoted
from openspiel_hsvi.runtime.arrays import Floats

_NAME_ALL = "name every row and column with letters, and leave the corner empty."
_SUMMARY = re.compile(
    r"(?i)(grand |sub-?|row |col |column )?(totals?|sums?)|(row|col|column)[ _.]?(min|max|mean|sum"
    r"|av(g|erage))\w*|(min|max)(im(um|a))? (of|in|per) .*|m(axi?min|ini?max)|(worst|best).case"
    r"|totale|totaal|summe|gesamt|somme|suma|soma|итого|合[计計]|prob(ability|abilities)?"
    r"|expected (value|payoff)|(game )?value|sources?|notes?"
)
# These name strategies too, so they count only if the numbers agree.
_LIKE_SUMMARY = re.compile(r"(?i)(min|max)(im(um|a))?|mean|av(g|erage)|all|overall|worst|best")
_PLACEHOLDER = re.compile(r"(?i)[-\u2013\u2014?.…_*]+|none|missing|tbd")
_YEARS = range(1900, 2101)


@dataclass(frozen=True)
class SheetSide:
    """The rows of a table, or its columns as the rows of its transpose."""

    kind: str  # "row" or "column"
    payoffs: Floats  # (strategies of this side, strategies of the other)
    names: Sequence[str]  # empty if there are none
    lines: Sequence[int]  # of each strategy
    first: Sequence[str]  # the first strategy's payoffs, as they are written
    is_quoted: bool  # whether those are in quotation marks, unlike the table's last payoff


def require_clear(rows: SheetSide, columns: SheetSide, has_corner: bool) -> None:
    """Refuses an ambiguous table. `has_corner` says whether an empty corner marks the names."""
    for side, other in ((rows, columns), (columns, rows)):
        _refuse_damaged_names(side, has_corner)
        if not other.names and _may_be_names(side):
            start = f"{side.kind}, which starts with {quoted([*side.names[:1], *side.first][0])},"
            raise Fault(
                f"the first {start} is ambiguous: it may hold payoffs, or names for the "
                f"{other.kind}s. Remove it if they are names, and otherwise {_NAME_ALL}",
                side.lines[0],
            )
        _refuse_summaries(side)
    _refuse_second_table(rows)
    _refuse_other_layouts(rows, columns)


def _refuse_damaged_names(side: SheetSide, has_corner: bool) -> None:
    if any(side.names) and not all(side.names):
        raise Fault(
            f"one {side.kind} has no name, and others have. Name it, or remove it if it holds no "
            "payoffs.",
            side.lines[list(side.names).index("")],
        )
    if side.names and not has_corner and all(map(_PLACEHOLDER.fullmatch, side.names)):
        raise Fault(
            f"{quoted(side.names[0])} is ambiguous: it may be a name, or a missing payoff. Give "
            f"the payoff, or {_NAME_ALL}",
            side.lines[0],
        )


def _may_be_names(side: SheetSide) -> bool:
    """Whether the first strategy's payoffs look like an index, years or prices."""
    payoffs, first = side.payoffs, side.payoffs[0]
    if side.is_quoted and len(payoffs) > 1:
        return True
    if len(payoffs) < 3 or len(first) < 2:  # Without them, one player would have no choice.
        return False
    steps = np.diff(first)
    is_even = bool(first.min() >= 0 and steps[0] and np.allclose(steps, steps[0], atol=0))
    if side.names:  # The first name may be a corner such as "price", unless the next follows it.
        one, two = side.names[:2]
        is_series = one[:-1] == two[:-1] and bool(one) and ord(two[-1]) - ord(one[-1]) == 1
        is_rising = bool(first[0] >= 0 and (steps > 0).all())
        return not is_series and (is_rising or (is_even and len(first) > 2))
    if _is_regular(payoffs):
        return False
    if first[0] == 0 and (steps > 0).all() and np.array_equal(first, payoffs[:, 0]):
        return True  # A matrix of numbers alone has 0 for its corner.
    if not (is_even and all(map(str.isdigit, side.first))):
        return False
    is_counted = steps[0] == 1 and int(first[0]) in (0, 1, *_YEARS)
    return bool(is_counted or len(first) > 3 or (len(first) == 3 and steps[0] >= 5))


def _is_regular(payoffs: Floats) -> bool:
    """Whether one rule gives all the numbers, the first ones included, as in a table of i - j."""
    if any((np.diff(table.ravel()) == 1).all() for table in (payoffs, payoffs.T)):
        return True
    return np.array_equal(payoffs[1:, 1:], payoffs[:-1, :-1])


def _refuse_summaries(side: SheetSide) -> None:
    names = [name.strip(" :.()*") for name in side.names]
    for place, name in enumerate(names if len(names) > 1 else ()):
        is_late = place >= max(2, len(names) - 3)
        if _SUMMARY.fullmatch(name) or (
            is_late and _LIKE_SUMMARY.fullmatch(name) and any(_summaries(side.payoffs, place))
        ):
            raise Fault(
                f"{quoted(side.names[place])} looks like a summary or a note, and no strategy. "
                "Remove it, or rename it.",
                side.lines[place],
            )
    if not names and len(side.payoffs) > 2:
        variety = len(np.unique(side.payoffs[-1]))  # Few different numbers may agree by chance.
        for word in _summaries(side.payoffs, len(side.payoffs) - 1):
            is_copy = (side.payoffs[:-1] == side.payoffs[-1]).all(axis=1).any()
            if word != "mean" and not is_copy and variety > (1 if word == "sum" else 2):
                raise Fault(
                    f"the last {side.kind} is ambiguous: it is the {word} of the others. Remove "
                    f"it if it is no strategy, and otherwise {_NAME_ALL}",
                    side.lines[-1],
                )


def _summaries(payoffs: Floats, place: int) -> Iterator[str]:
    """The summaries of the earlier rows that row `place` equals. A mean may be rounded."""
    row, before = payoffs[place], payoffs[:place]
    for word, summary in (("sum", np.sum), ("minimum", np.min), ("maximum", np.max)):
        if np.allclose(row, summary(before, axis=0), 1e-12, 0):
            yield word
    if np.allclose(row, before.mean(axis=0), 0, 0.05):
        yield "mean"


def _refuse_second_table(rows: SheetSide) -> None:
    """Refuses row names that start over, or empty rows between blocks that could be games."""
    if rows.names:
        pairs = list(itertools.pairwise(rows.names))
        starts = [k for k in range(2, len(pairs)) if pairs[k] == pairs[0] and len({*pairs[0]}) > 1]
    else:
        is_next = np.diff(rows.lines) == 1
        starts = (np.flatnonzero(is_next[1:] > is_next[:-1]) + 1).tolist()
        starts = [k for k in starts[:2] if is_next[:k].any()]
    if starts:
        way_out = "give the rows different names" if rows.names else "remove the empty rows"
        raise Fault(
            f"a second table seems to start here. Keep one table in a file, or {way_out}.",
            rows.lines[starts[0]],
        )


def _refuse_other_layouts(rows: SheetSide, columns: SheetSide) -> None:
    payoffs, (height, width) = rows.payoffs, rows.payoffs.shape
    if height > 1 and width > 2 and width % 2 == 0 and len(set(columns.names)) < width:
        sums = payoffs[:, ::2] + payoffs[:, 1::2]
        if np.ptp(payoffs) > 0 and np.ptp(sums) <= 1e-12 * np.ptp(payoffs):
            raise Fault(
                "the columns are ambiguous: each pair of them may hold both players' payoffs. Give "
                "the row player's payoff alone, or give the columns different names.",
                rows.lines[0],
            )
    if width == 3 and height > 3 and not rows.names:
        counts = [len(np.unique(payoffs[:, column])) for column in (0, 1)]
        is_grid = min(counts) > 1 and counts[0] * counts[1] == height
        if is_grid and len(np.unique(payoffs[:, :2], axis=0)) == height:
            raise Fault(
                "the first two columns are ambiguous: each line may give a row, a column and their "
                f"payoff. Write that as a matrix, or {_NAME_ALL}",
                rows.lines[0],
            )
    if width == 1 and height > 1 and not (rows.names or columns.names):
        is_year = [float(payoff) in _YEARS for payoff in payoffs[:2, 0]]
        if is_year == [True, False]:
            raise Fault(
                f"{quoted(rows.first[0])} is ambiguous: it may be a title. Remove it, or "
                + _NAME_ALL,
                rows.lines[0],
            )
