"""How `solve --check` shows what it found."""

import dataclasses
from typing import TYPE_CHECKING, Any

from openspiel_hsvi.cli import display
from openspiel_hsvi.runtime import defaults

if TYPE_CHECKING:
    from openspiel_hsvi import CheckRow, CrossCheck, Result


def show(result: "Result", report: "CrossCheck") -> None:
    print()
    _print_rows(result, report)
    if report.is_statistical:
        print()
        _print_matches(result, report)
    is_exact = any(row.status != "skipped" for row in report.rows)
    print("Check" if is_exact else "Statistical check", "passed." if report.passed else "FAILED.")


def row_fields(row: "CheckRow") -> dict[str, Any]:
    return dataclasses.asdict(row) | {"exploitability": row.exploitability}


def _print_rows(result: "Result", report: "CrossCheck") -> None:
    def numbers(lower: float | None, upper: float | None) -> list[str]:
        if lower is None or upper is None:
            return ["-"] * 3
        return [display.lower(lower), display.upper(upper), f"{(upper - lower) / 2:.2e}"]

    claim = numbers(result.lower_bound, result.upper_bound)
    rows = [[result.method, *claim[:2], f"<= {claim[2]}", f"{result.seconds:.2f}", "claimed"]]
    for row in report.rows:
        found = numbers(row.lower_bound, row.upper_bound)
        rows.append([row.method, *found, f"{row.seconds:.2f}", row.status])
    header = ["method", "lower bound", "upper bound", "exploitability", "seconds", "verdict"]
    display.print_table(header, rows)
    print()
    for row in report.rows:
        if row.note:
            print(f"{row.method}: {row.note}.")


def _print_matches(result: "Result", report: "CrossCheck") -> None:
    rows, is_cost = [], result.objective == "cost"
    claims = (
        f">= {display.lower(result.lower_bound, 4)}",
        f"<= {display.upper(result.upper_bound, 4)}",
    )
    for match in report.matches:
        mean = "-" if match.mean is None else f"{match.mean:.3f}"
        interval = "-" if match.interval is None else "[{:.3f}, {:.3f}]".format(*match.interval)
        claim = claims[match.player ^ is_cost]
        cells = str(match.player), f"{match.games:,}", mean, interval, claim
        rows.append([match.opponent, *cells, match.status + f": {match.note}" * bool(match.note)])
    header = ["bot", "policy's seat", "games", "mean", "interval", "claimed", "verdict"]
    display.print_table(header, rows)
    cause = "The tree is too large for OpenSpiel's best response"
    cause = "OpenSpiel's best response would go by the strings" if result.remark else cause
    print(
        f"\n{cause}. The matches are statistical: they "
        "can show a bound\nto be wrong, but cannot prove one. Their figures are player 0's "
        f"{'costs' if is_cost else 'returns'}, with {1 - defaults.MATCH_RISK:.1%} confidence."
    )
