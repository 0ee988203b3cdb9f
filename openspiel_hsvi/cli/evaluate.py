"""`openspiel-hsvi evaluate`."""

import json
from typing import Annotated

import typer

from openspiel_hsvi import defaults
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.errors import shortened


def evaluate(
    game: options.Game,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="From solve --output, or a JSON table by information state."
        ),
    ],
    horizon: Annotated[
        int | None, typer.Option(help="A model file's steps. Our files have theirs.")
    ] = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    factoring: Annotated[
        str, typer.Option(help="The .py file of the factoring that it was solved with.")
    ] = "built-in",
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    as_json: options.Json = False,
) -> None:
    """Measure a saved policy's NashConv and exploitability by exact best responses."""
    from openspiel_hsvi.evaluation.saved import evaluate_file

    with display.status(f"Evaluating {file}"):
        lower, upper = evaluate_file(
            game,
            file,
            factoring,
            horizon=horizon,
            discount=discount,
            restore_recall=restore_recall or None,
            max_histories=max_histories,
        )
    figures = {
        "nash_conv": upper - lower,
        "exploitability": (upper - lower) / 2,
        "lower_bound": lower,
        "upper_bound": upper,
    }
    if as_json:
        print(json.dumps({"game": game, "file": file} | figures))
    else:
        display.print_fields(
            {"game": shortened(game)} | {name: f"{own:.9g}" for name, own in figures.items()}
        )
