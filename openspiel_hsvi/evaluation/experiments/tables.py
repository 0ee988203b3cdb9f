"""An experiment's records as CSV, Markdown and LaTeX. Names and causes stay plain text in each."""

import csv
import dataclasses
import io
import re
from collections.abc import Callable, Iterable, Sequence

from openspiel_hsvi.evaluation.experiments.records import RunRecord, TracePoint

COLUMNS = [f.name for f in dataclasses.fields(RunRecord) if f.name not in ("trace", "machine")]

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
    return _csv(COLUMNS, ([getattr(own, name) for name in COLUMNS] for own in records))


def traces_csv(records: Sequence[RunRecord]) -> str:
    rows = ([r.game, r.horizon, r.method, *point, r.run] for r in records for point in r.trace)
    return _csv(["game", "horizon", "method", *TracePoint._fields, "run"], rows)


def summary(records: Sequence[RunRecord]) -> list[list[str]]:
    """A header, and a row for each game and horizon with a cell for each method."""
    methods = list(dict.fromkeys(own.method for own in records))
    cases: dict[tuple[str, int | None], dict[str, str]] = {}
    for record in records:
        cases.setdefault((record.game, record.horizon), {})[record.method] = outcome(record)
    rows = [["game", "horizon", *methods]]
    for (game, horizon), cells in cases.items():
        rows.append([game, str(horizon or ""), *(cells.get(method, "") for method in methods)])
    return rows if any(row[1] for row in rows[1:]) else [[row[0], *row[2:]] for row in rows]


def outcome(record: RunRecord) -> str:
    """The time to epsilon, or else the gap that was left and why."""
    if record.status == "converged":
        return f"{float(f'{record.seconds:.3g}'):g} s"
    why = record.status.replace("_", " ")
    return why if record.gap is None else f"gap {record.gap:.2g} ({why})"


def markdown(records: Sequence[RunRecord]) -> str:
    def plain(text: str) -> str:
        # An underscore within a word marks nothing.
        return re.sub(r"[\\`*\[\]<>|&~$!#:@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    header, *rows = _escaped(records, plain)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def latex(records: Sequence[RunRecord]) -> str:
    header, *rows = _escaped(records, lambda text: "".join(_LATEX.get(c, c) for c in text))
    lines = [
        "% It needs \\usepackage{booktabs}.",
        f"\\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        "\\toprule",
        " & ".join(header) + " \\\\",
        "\\midrule",
        *(" & ".join(row) + " \\\\" for row in rows),
        "\\bottomrule",
        "\\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(records: Sequence[RunRecord], escape: Callable[[str], str]) -> list[list[str]]:
    return [[escape(" ".join(cell.split())) for cell in row] for row in summary(records)]


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def inert(cell: object) -> object:
        """A spreadsheet would run a text that starts like a formula."""
        is_formula = isinstance(cell, str) and re.match(r"[\t\r\n]|\s*[=+\-@]", cell)
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text).writerows([header, *([inert(cell) for cell in row] for row in rows)])
    return text.getvalue()
