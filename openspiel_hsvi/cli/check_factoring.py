"""`openspiel-hsvi check-factoring`."""

import dataclasses
import json
from typing import Annotated

import typer

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime import defaults


def check_factoring(
    game: options.Game,
    factoring: Annotated[
        str, typer.Option(help="built-in, or a .py file with one subclass of Factoring.")
    ] = "built-in",
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    max_histories: options.MaxHistories = defaults.MAX_CHECKED_HISTORIES,
    as_json: options.Json = False,
) -> None:
    """Compare a factoring with the whole tree of a small game."""
    with display.status(f"Walking {game}"):
        report = hsvi.check_factoring(
            game,
            factoring,
            restore_recall=restore_recall,
            max_histories=max_histories,
            literal=literal,
        )
    if as_json:
        print(json.dumps({"game": game, "passed": report.passed} | dataclasses.asdict(report)))
    elif report.passed:
        print(
            f"The factoring {report.factoring} is right for {game}: "
            f"{report.decisions:,} decisions have {report.world_states:,} world states."
        )
    else:
        print(f"The factoring {report.factoring} is WRONG for {game}. {report.fault}")
    if not report.passed:
        raise typer.Exit(options.CHECK_FAILED)
