"""An experiment's records as CSV, Markdown and LaTeX. Names and causes stay plain text in each."""

import csv
import dataclasses
import decimal
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from openspiel_hsvi.evaluation.records import (
    MEASURED,
    RunRecord,
    TracePoint,
    by_case,
    ran_by,
)
from openspiel_hsvi.runtime.errors import shortened
from openspiel_hsvi.runtime.reporting import rounded

_NO_COLUMNS = "policy", "remark", "head_to_head", "head_to_head_cause", "trace", "machine"
COLUMNS = [f.name for f in dataclasses.fields(RunRecord) if f.name not in _NO_COLUMNS]
POLICY_COLUMNS = [*COLUMNS, "policy"]  # of an experiment that has policies

Rows = list[list[str]]  # The first is the header.

_BOOKTABS = "% It needs \\usepackage{booktabs}.\n"
_LATEX = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ they would be its arguments.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def results_csv(records: Sequence[RunRecord]) -> str:
    columns = POLICY_COLUMNS if _has_policies(records) else COLUMNS
    return _csv(columns, ([getattr(record, name) for name in columns] for record in records))


def traces_csv(records: Sequence[RunRecord]) -> str:
    rows = ([r.game, r.horizon, r.method, *point, r.run] for r in records for point in r.trace)
    return _csv(["game", "horizon", "method", *TracePoint._fields, "run"], rows)


def machines_json(records: Sequence[RunRecord]) -> str:
    machines = {json.dumps(record.machine): record.machine for record in records if record.machine}
    return json.dumps(list(machines.values()), indent=2) + "\n"


def matches_csv(records: Sequence[RunRecord]) -> str:
    """A row for each ordered pair. One without a value has the cause."""
    rows = []
    for case in by_case(records):
        for first in case:
            for second in case:
                value = first.head_to_head.get(second.method)
                cause = first.head_to_head_cause or second.head_to_head_cause
                rows.append([first.game, first.horizon, first.method, second.method, value, cause])
    return _csv(["game", "horizon", "seat_0", "seat_1", "value", "cause"], rows)


def summary(records: Sequence[RunRecord]) -> Rows:
    """The main table: a row for each game and horizon, or with policies for each record."""
    rows = _by_entrant(records) if _has_policies(records) else _by_method(records)
    return rows if any(row[1] for row in rows[1:]) else [[row[0], *row[2:]] for row in rows]


def remarks(records: Sequence[RunRecord]) -> Iterator[str]:
    """A line for each remark on a game. It names the runs, unless it is true of all with bounds."""
    games: dict[str, dict[str, dict[str, None]]] = {}  # the methods by game and remark
    for record in records:
        if record.remark or record.objective:
            games.setdefault(record.game, {}).setdefault(record.remark, {})[record.method] = None
    for game, said in games.items():
        for remark in filter(None, said):
            who = f" ({', '.join(said[remark])})" if len(said) > 1 else ""
            yield f"{shortened(game)}{who}: {remark}"


def outcome(record: RunRecord) -> str:
    """The time to epsilon, or else the gap that was left and why, or a policy's exploitability."""
    if record.status == MEASURED:
        return f"exploitability {_exploitability(record)}"
    if record.status == "converged":
        return f"{float(f'{record.seconds:.3g}'):g} s{ran_by([record])}"
    why = record.status.replace("_", " ")
    return (why if record.gap is None else f"gap {record.gap:.2g} ({why})") + ran_by([record])


def matches(records: Sequence[RunRecord]) -> Iterator[tuple[str, Rows, list[str]]]:
    """The head-to-head table of each game and horizon: a title, rows, and notes on absentees."""
    for case in by_case(records):
        entrants = [record for record in case if record.head_to_head]
        names = [record.method for record in entrants]
        rows = [["seat 0 / seat 1", *names]] if entrants else []
        for record in entrants:
            values = (round(record.head_to_head[name], 10) + 0.0 for name in names)
            rows.append([record.method, *(f"{value:.4g}" for value in values)])
        absent: dict[str, list[str]] = {}
        for record in (record for record in case if record.head_to_head_cause):
            absent.setdefault(record.head_to_head_cause, []).append(record.method)
        notes = [f"No values for {', '.join(who)}: {cause}" for cause, who in absent.items()]
        sign = ", which is minus its cost" * any(record.objective == "cost" for record in case)
        yield f"{case[0].case}: player 0's expected return{sign}", rows, notes


def markdown(records: Sequence[RunRecord]) -> str:
    notes = (f"\n{_markdown_text(line)}\n" for line in remarks(records))
    return _markdown_table(summary(records)) + "".join(notes)


def latex(records: Sequence[RunRecord]) -> str:
    notes = (f"\n{_latex_text(line)}\n" for line in remarks(records))
    return _BOOKTABS + _latex_table(summary(records)) + "".join(notes)


def matches_markdown(records: Sequence[RunRecord]) -> str:
    return _sections(records, _markdown_text, _markdown_table)


def matches_latex(records: Sequence[RunRecord]) -> str:
    return _BOOKTABS + _sections(records, _latex_text, _latex_table)


def _has_policies(records: Sequence[RunRecord]) -> bool:
    return any(record.policy is not None for record in records)


def _by_method(records: Sequence[RunRecord]) -> Rows:
    methods = list(dict.fromkeys(record.method for record in records))
    rows = [["game", "horizon", *methods]]
    for case in by_case(records):
        cells, first = {record.method: outcome(record) for record in case}, case[0]
        rows.append([first.game, str(first.horizon or ""), *(cells.get(m, "") for m in methods)])
    return rows


def _by_entrant(records: Sequence[RunRecord]) -> Rows:
    rows = [["game", "horizon", "name", "exploitability", "lower bound", "upper bound", "outcome"]]
    for record in records:
        lower = _rounded(record.lower_bound, 6, decimal.ROUND_FLOOR)
        upper = _rounded(record.upper_bound, 6, decimal.ROUND_CEILING)
        cells = (
            _exploitability(record),
            lower,
            upper,
            record.status if record.policy else outcome(record),
        )
        rows.append([record.game, str(record.horizon or ""), record.method, *cells])
    return rows


def _exploitability(record: RunRecord) -> str:
    """The cell for the exploitability. Where that was not measured, half the gap bounds it."""
    if record.exploitability is not None:
        return f"{record.exploitability:.4g}"
    if record.gap is None:
        return ""
    return f"at most {_rounded(record.gap / 2, 2, decimal.ROUND_CEILING)}"


def _rounded(bound: float | None, digits: int, rounding: str) -> str:
    """A bound, rounded outwards but for the noise in its last digits."""
    return "" if bound is None else rounded(f"{bound:.14g}", digits, rounding)


def _sections(
    records: Sequence[RunRecord], text: Callable[[str], str], table: Callable[[Rows], str]
) -> str:
    parts = []
    for title, rows, notes in matches(records):
        parts.append(text(title) + "\n")
        parts += [table(rows)] if rows else []
        parts += [text(note) + "\n" for note in notes]
    return "\n".join(parts)


def _markdown_text(text: str) -> str:
    # An underscore within a word marks nothing.
    marks = r"[\\`*\[\]<>|&~$!#:@]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(marks, r"\\\g<0>", " ".join(text.split()))


def _markdown_table(cells: Rows) -> str:
    header, *rows = ([_markdown_text(cell) for cell in row] for row in cells)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))


def _latex_table(cells: Rows) -> str:
    header, *rows = ([_latex_text(cell) for cell in row] for row in cells)
    lines = [
        f"\\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        "\\toprule",
        " & ".join(header) + " \\\\",
        "\\midrule",
        *(" & ".join(row) + " \\\\" for row in rows),
        "\\bottomrule",
        "\\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def inert(cell: object) -> object:
        """Quotes a text that a spreadsheet would run as a formula."""
        is_formula = isinstance(cell, str) and re.match(r"[\t\r\n]|\s*[=+\-@]", cell)
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text).writerows([header, *([inert(cell) for cell in row] for row in rows)])
    return text.getvalue()
