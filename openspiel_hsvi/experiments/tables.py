"""An experiment's records as CSV, Markdown and LaTeX. Names and causes stay plain text in each."""

import csv
import dataclasses
import decimal
import io
import json
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence

from openspiel_hsvi.evaluation.records import MEASURED, RunRecord, brief, by_case, by_method, ran_by
from openspiel_hsvi.plots.titles import titles
from openspiel_hsvi.runtime.errors import shortened
from openspiel_hsvi.runtime.reporting import rounded

# Readers may count the columns, so new ones go to the end, even after the optional "policy".
COLUMNS = (
    *("game", "horizon", "method", "status", "lower_bound", "upper_bound", "gap", "exploitability"),
    *("seconds", "iterations", "peak_megabytes", "objective", "factoring", "discount", "epsilon"),
    *("time_limit", "memory_limit", "cause", "run", "ran", "policy"),
    *("seed", "conversion_seconds", "last_exploitability", "game_text", "method_text"),
)
_POINT_COLUMNS = "seconds", "iterations", "lower_bound", "upper_bound", "exploitability"
_MOST_ABREAST = 5  # methods
_REACHED = "exploitability "

Rows = list[list[str]]  # The first is the header.

_BOOKTABS = "% It needs \\usepackage{booktabs}.\n"
_GREEK = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa"),
    *("lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
)
_LATEX = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ they would be its arguments.
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # pdflatex refuses Greek letters in text.
    **{mark: f"$\\{name}$" for mark, name in zip("αβγδεζηθικλμνξπρστφχψω", _GREEK, strict=True)},
}


def results_csv(records: Sequence[RunRecord]) -> str:
    columns = [name for name in COLUMNS if name != "policy" or _has_policies(records)]
    return _csv(columns, ([getattr(record, name) for name in columns] for record in records))


def traces_csv(records: Sequence[RunRecord]) -> str:
    header = ["game", "horizon", "method", *_POINT_COLUMNS, "run", "seed", "last_exploitability"]
    rows = (
        [getattr(point if name in point._fields else record, name) for name in header]
        for record in records
        for point in record.trace
    )
    return _csv(header, rows)


def machines_json(records: Sequence[RunRecord]) -> str:
    machines = {json.dumps(record.machine): record.machine for record in records if record.machine}
    return json.dumps(list(machines.values()), indent=2) + "\n"


def matches_csv(records: Sequence[RunRecord]) -> str:
    """A row for each ordered pair. One without a value has the cause."""
    rows = []
    for case in by_case(records):
        playing = [seeds[0] for seeds in by_method(case).values()]
        for first in playing:
            for second in playing:
                value = first.head_to_head.get(second.method)
                cause = first.head_to_head_cause or second.head_to_head_cause
                rows.append([first.game, first.horizon, first.method, second.method, value, cause])
    return _csv(["game", "horizon", "seat_0", "seat_1", "value", "cause"], rows)


def summary(records: Sequence[RunRecord]) -> Rows:
    """The main table: a row for each game and horizon, or with policies for each entrant.

    If the methods are too many for the width of a page, and outnumber the games, they get the rows.
    """
    rows = _by_entrant(records) if _has_policies(records) else _by_method(records)
    unused = {k for k in (1, len(rows[0]) - 1) if not any(row[k] for row in rows[1:])}
    rows = [[cell for k, cell in enumerate(row) if k not in unused] for row in rows]
    if not _has_policies(records) and len(by_method(records)) > max(_MOST_ABREAST, len(rows) - 1):
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def remarks(records: Sequence[RunRecord]) -> Iterator[str]:
    """The notes below the table. A game's remark names its runs, unless it is true of all."""
    games: dict[str, dict[str, dict[str, None]]] = {}  # the methods by game and remark
    for record in records:
        if record.remark or record.objective:
            games.setdefault(record.game, {}).setdefault(record.remark, {})[record.method] = None
    for game, said in games.items():
        for remark in filter(None, said):
            who = f" ({', '.join(said[remark])})" if len(said) > 1 else ""
            yield f"{shortened(game)}{who}: {remark}"
    if any(map(_is_counted, records)) and not _has_policies(records):
        yield "A number without a unit is the exploitability of the average at the last iteration."
    if any(len(seeds) > 1 for case in by_case(records) for seeds in by_method(case).values()):
        yield "Over seeds, a cell has the median and then the range."


def outcome(*seeds: RunRecord) -> str:
    """How a method's runs on one game ended. Seeds that ended in different ways are counted."""
    parts = []
    for status in sorted({run.status for run in seeds}, key=lambda s: (s != "converged", s)):
        alike = [run for run in seeds if run.status == status]
        share = f" in {len(alike)} of {len(seeds)} seeds" * (len(alike) < len(seeds))
        parts.append(_ending(alike) + share)
    return "; ".join(parts) + ran_by(seeds)


def _ending(runs: Sequence[RunRecord]) -> str:
    """The time to epsilon, or the exploitability that was reached, or the gap that was left."""
    status, why = runs[0].status, runs[0].status.replace("_", " ")
    if status == "converged":
        return _spread([run.seconds for run in runs], 3, " s")
    if _is_counted(runs[0]):  # The figures end at this, and not at the best iterate so far.
        runs = [
            dataclasses.replace(run, exploitability=run.trace[-1].exploitability)
            if run.trace
            else run
            for run in runs
        ]
    if (status == MEASURED or _is_counted(runs[0])) and (reached := _exploitability(runs)):
        return _REACHED + reached
    gap = _spread([run.gap for run in runs], 2)
    return f"gap {gap} ({why})".replace(") (", ", ") if gap else why


def _is_counted(run: RunRecord) -> bool:
    """Whether the run has made all its iterations, or all that it could without a gap to reach."""
    return run.status == "iteration_limit" or (run.status == "stalled" and run.epsilon == 0)


def _spread(values: Sequence[float | None], digits: int, unit: str = "") -> str:
    """The median of the values that are known, with their range if they differ."""
    if not (known := [value for value in values if value is not None]):
        return ""
    least, median, most = (
        f"{float(f'{pick(known):.{digits}g}'):g}" for pick in (min, statistics.median, max)
    )
    return median + unit + f" ({least} to {most})" * (least != most)


def _value(case: Sequence[RunRecord]) -> str:
    """The tightest interval that the runs certify. Runs with another remark are of another game."""
    games: dict[str, list[tuple[float, float]]] = {}
    for run in case:
        if run.lower_bound is not None and run.upper_bound is not None:
            games.setdefault(run.remark, []).append((run.lower_bound, run.upper_bound))
    intervals = []
    for bounds in games.values():
        # Exact solutions may cross by their rounding errors.
        lower, upper = sorted((max(low for low, _ in bounds), min(high for _, high in bounds)))
        intervals.append(f"[{_lower(lower)}, {_upper(upper)}]")
    return " or ".join(intervals)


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
    """The main table for a paper, with the games' titles as the figures have them."""
    names = titles(records)
    records = [dataclasses.replace(record, game=names[record.game]) for record in records]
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
    rows = [["game", "horizon", *methods, "value"]]
    for case in by_case(records):
        runs, first = by_method(case), case[0]
        cells = (outcome(*runs.get(method, ())).removeprefix(_REACHED) for method in methods)
        rows.append([brief(first.game), str(first.horizon or ""), *cells, _value(case)])
    return rows


def _by_entrant(records: Sequence[RunRecord]) -> Rows:
    """A row for each method and policy. The bounds are those that all its seeds achieve."""
    measures = "exploitability", "lower bound", "upper bound", "outcome"
    rows = [["game", "horizon", "name", *measures, "value"]]
    for case in by_case(records):
        value = _value(case)
        for name, seeds in by_method(case).items():
            first = seeds[0]
            lower = min((r.lower_bound for r in seeds if r.lower_bound is not None), default=None)
            upper = max((r.upper_bound for r in seeds if r.upper_bound is not None), default=None)
            ending = first.status if first.policy else outcome(*seeds)
            cells = _exploitability(seeds), _lower(lower), _upper(upper), ending, value
            rows.append([brief(first.game), str(first.horizon or ""), name, *cells])
            value = ""  # It stands in the game's first row.
    return rows


def _exploitability(seeds: Sequence[RunRecord]) -> str:
    """The cell for the exploitability. Where that was not measured, half the gap bounds it."""
    if measured := _spread([run.exploitability for run in seeds], 4 if len(seeds) == 1 else 2):
        return measured
    gaps = [run.gap for run in seeds if run.gap is not None]
    return f"at most {_rounded(max(gaps) / 2, 2, decimal.ROUND_CEILING)}" if gaps else ""


def _lower(bound: float | None) -> str:
    return _rounded(bound, 6, decimal.ROUND_FLOOR)


def _upper(bound: float | None) -> str:
    return _rounded(bound, 6, decimal.ROUND_CEILING)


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


def _latex_cell(cell: str) -> str:
    """An interval as a formula, for its minus signs and powers, and any other cell as text."""
    if not re.fullmatch(r"\[-?[\d.]+(e[-+]\d+)?, -?[\d.]+(e[-+]\d+)?\]", cell):
        return _latex_text(cell)
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", cell) + "$"


def _latex_table(cells: Rows) -> str:
    header, *rows = ([_latex_cell(cell) for cell in row] for row in cells)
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
