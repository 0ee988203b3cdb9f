"""`openspiel-hsvi solve`."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.cli import advice, display, options
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.formats.writing import require_writable
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import InputError, require_positive, shortened

if TYPE_CHECKING:
    from openspiel_hsvi import CheckRow, CrossCheck, Result

_SCALARS = (
    "method",
    "objective",
    "tremble",
    "factoring",
    "lower_bound",
    "upper_bound",
    "gap",
    "epsilon",
    "converged",
    "stop_reason",
    "iterations",
    "seconds",
)
_STOPS = {
    "converged": "converged",
    "iteration_limit": "stopped after the iterations that were asked for",
    "time_limit": "stopped at the time limit",
    "memory_limit": "stopped at the memory limit, which --memory-limit raises",
    "interrupted": "interrupted",
    "stalled": "stopped at the limit of the method or of its numerical precision",
}


def solve(
    context: typer.Context,
    game: options.Game,
    method: Annotated[
        str,
        typer.Option(
            help=f"One of {', '.join(METHODS)}. auto chooses one. Parameters follow the name, as "
            "in 'dcfr(alpha=2)'. Your own method is FILE.py:NAME."
        ),
    ] = "hsvi",
    epsilon: options.Epsilon = defaults.EPSILON,
    time_limit: Annotated[
        float | None, typer.Option(help="Stop after this many seconds, conversion included.")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(help="Stop after so many. With --epsilon 0 it runs them all.")
    ] = None,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    factoring: options.Factoring = "auto",
    tremble: Annotated[
        float | None,
        typer.Option(help="For lp: solve the game in which each move is random with this chance."),
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Check by OpenSpiel's solvers, or by best responses and bots.",
        ),
    ] = False,
    check_time_limit: Annotated[
        float, typer.Option(help="The seconds that CFR+, or the bots, get in the check.")
    ] = defaults.CHECK_SECONDS,
    memory_limit: Annotated[
        float, typer.Option(help="Stop when the process has grown by this many gigabytes.")
    ] = defaults.MEMORY_LIMIT,
    moves_per_stage: options.MovesPerStage = defaults.MAX_MOVES_PER_STAGE,
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    lp_solver: Annotated[
        str, typer.Option(help=f"The LP back end: {', '.join(defaults.LP_SOLVERS)}.")
    ] = "auto",
    portions: Annotated[
        str | None,
        typer.Option(
            help="For isg-hsvi and hisg-hsvi: growing per cents of player 0's actions.",
            show_default=",".join(map(str, defaults.PORTIONS)),
        ),
    ] = None,
    subsets: Annotated[
        int | None,
        typer.Option(help="For hisg-hsvi: the subsets to try.", show_default=str(defaults.SUBSETS)),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="For a method that draws at random.", show_default="0")
    ] = None,
    output: Annotated[str | None, typer.Option(help="Save the policy to this JSON file.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Let --output and --plot replace a file of any kind.")
    ] = False,
    checkpoint: Annotated[
        str | None,
        typer.Option(help="For hsvi, CFR and rules: write the run here, and go on from it."),
    ] = None,
    plot: Annotated[
        str | None, typer.Option(help="Draw the bounds over time, as .png, .pdf or .svg.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Bound a game's value for player 0, and find a policy that achieves the bounds."""
    require_positive("--check-time-limit", check_time_limit, "Give seconds.")
    if check and tremble is not None:
        raise InputError("--check knows only the unperturbed game. Leave it out, or --tremble.")
    _require_outputs([game, factoring, method.rpartition(":")[0]], output, checkpoint, plot, force)
    with advice.advising(context), display.status(f"Converting {shortened(game)}") as show:
        result = hsvi.solve(
            game,
            method,
            epsilon,
            time_limit,
            horizon,
            discount,
            restore_recall,
            iterations=iterations,
            callback=lambda progress: show(display.progress(progress)),
            memory_limit=memory_limit,
            moves_per_stage=moves_per_stage,
            max_histories=max_histories,
            lp_solver=lp_solver,
            portions=None if portions is None else _per_cents(portions),
            subsets=subsets,
            seed=seed,
            tremble=tremble,
            factoring=factoring,
            checkpoint=checkpoint,
            literal=literal,
        )
    if not as_json:
        _print_result(game, result)

    report, is_interrupted = None, result.stop_reason == "interrupted"
    fields = {"game": game} | {name: getattr(result, name) for name in _SCALARS}
    fields |= display.remarked(result.remark)
    failures: list[InputError] = []
    try:
        if output is not None:
            with _writing(failures, not is_interrupted):
                result.save(output, force=force)
        if plot is not None:
            from openspiel_hsvi.plots.figures import finish

            with _writing(failures, False):
                finish(hsvi.plot_bounds(result, title=shortened(game, 100)), plot, force)
        if check and not is_interrupted:
            with display.status("Checking the result"):
                report = hsvi.cross_check(
                    result.policy.game,
                    result,
                    time_limit=check_time_limit,
                    memory_limit=memory_limit,
                )
            fields["check"] = {
                "passed": report.passed,
                "statistical": report.is_statistical,
                "rows": list(map(_row_fields, report.rows)),
                "matches": list(map(dataclasses.asdict, report.matches)),
            }
    except KeyboardInterrupt:
        is_interrupted = True
    finally:
        if as_json:
            print(json.dumps(fields))

    if report is not None and not as_json:
        _print_check(result, report)
    if failures:
        raise InputError("\n".join(map(str, failures)))
    if is_interrupted:
        raise typer.Exit(options.INTERRUPTED)
    if report is not None and not report.passed:
        raise typer.Exit(options.CHECK_FAILED)


def _require_outputs(
    inputs: list[str], output: str | None, checkpoint: str | None, plot: str | None, force: bool
) -> None:
    """Refuses, before a long run, a path that cannot be written or would overwrite an input."""
    taken = {os.path.realpath(name) for name in inputs}
    for path in (as_path(name) for name in (output, checkpoint, plot) if name is not None):
        require_writable(path)
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is named twice, and would be overwritten. Name another file.")
        taken.add(os.path.realpath(path))
    if output is not None and not force:
        from openspiel_hsvi.formats.policy_file import require_replaceable

        require_replaceable(Path(output))
    if plot is not None:
        from openspiel_hsvi.plots.figures import figure_path

        figure_path(plot, force)


@contextlib.contextmanager
def _writing(failures: list[InputError], holds_back_interrupt: bool) -> Iterator[None]:
    """Notes a failure to write a file, so that the other files and the check still follow."""
    from openspiel_hsvi.runtime.budget import Budget

    try:
        with Budget().running() if holds_back_interrupt else contextlib.nullcontext():
            yield
    except InputError as error:
        failures.append(error)


def _per_cents(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--portions cannot be {text!r}. Write it as 30,44,64,100.") from None


def _print_result(game: str, result: "Result") -> None:
    cost = {"bounds on": "the expected cost of player 0, who minimises it"}
    perturbed = {
        "bounds of": "the perturbed game, in which each move is uniformly random with "
        f"probability {result.tremble:g}"
    }
    display.print_fields(
        {
            "game": shortened(game),
            **display.remarked(result.remark),
            "method": result.method,
            **({"factoring": result.factoring} if result.factoring else {}),
            **(cost if result.objective == "cost" else {}),
            **(perturbed if result.tremble else {}),
            "lower bound": display.lower(result.lower_bound),
            "upper bound": display.upper(result.upper_bound),
            "gap": f"{result.gap:.3g} (epsilon {result.epsilon:g})",
            "status": _STOPS[result.stop_reason],
            "iterations": f"{result.iterations:,}",
            "seconds": f"{result.seconds:.2f}",
        }
    )


def _print_check(result: "Result", report: "CrossCheck") -> None:
    print()
    _print_rows(result, report)
    if report.is_statistical:
        print()
        _print_matches(result, report)
    is_exact = any(row.status != "skipped" for row in report.rows)
    print("Check" if is_exact else "Statistical check", "passed." if report.passed else "FAILED.")


def _row_fields(row: "CheckRow") -> dict[str, Any]:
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
