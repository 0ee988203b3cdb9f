"""`openspiel-hsvi evaluate`."""

import contextlib
import json
import sys
from typing import Annotated

import typer

from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import shortened


def evaluate(
    game: options.Game,
    file: Annotated[
        str,
        typer.Argument(
            metavar="POLICY",
            help="uniform, a file from solve --output, a JSON or CSV table, or "
            "FILE.py:NAME for a policy or a function of (player, tensors, legal).",
        ),
    ],
    horizon: Annotated[
        int | None, typer.Option(help="A model file's steps. Our files have theirs.")
    ] = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    factoring: Annotated[
        str,
        typer.Option(
            help="What spares the walk of the tree: auto, built-in, none, or a .py file. "
            "A policy that was solved with such a file needs it."
        ),
    ] = "auto",
    memory_limit: Annotated[
        float, typer.Option(help="Refuse a sequence form that needs more gigabytes.")
    ] = defaults.MEMORY_LIMIT,
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    as_json: options.Json = False,
) -> None:
    """Measure a policy's value, NashConv and exploitability by exact best responses."""
    from openspiel_hsvi.evaluation.saved import evaluate_file

    # What the user's own code prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr), display.status(f"Evaluating {shortened(file)}"):
        lower, upper, report, is_cost, remark = evaluate_file(
            game,
            file,
            factoring,
            horizon=horizon,
            discount=discount,
            restore_recall=restore_recall or None,
            literal=literal,
            max_histories=max_histories,
            memory_limit=memory_limit,
        )
    gain = report.nash_conv if lower is None or upper is None else upper - lower
    by_player = {"values": report.values, "best_response_values": report.best_response_values}
    figures = {
        "nash_conv": gain,
        "exploitability": gain / len(report.values),
        "lower_bound": lower,
        "upper_bound": upper,
        "value": report.value,
    }
    if as_json:
        fields = {"game": game, "file": file, "objective": "cost" if is_cost else "reward"}
        fields |= display.remarked(remark)
        print(json.dumps(fields | figures | by_player))
        return
    signs = "the bounds are on player 0's cost, and the values are returns: minus that cost"
    display.print_fields(
        {"game": shortened(game)}
        | display.remarked(remark)
        | {name: f"{value:.9g}" for name, value in figures.items() if value is not None}
        | {name: _listed(values) for name, values in by_player.items()}
        | ({"signs": signs} if is_cost else {})
    )


def _listed(values: tuple[float, ...]) -> str:
    *first, last = (f"{value:.9g}" for value in values)
    return f"{', '.join(first)} and {last}" if first else last
