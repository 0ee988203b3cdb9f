"""`openspiel-hsvi convert`."""

from pathlib import Path
from typing import Annotated

import typer

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.errors import InputError


def convert(
    game: options.Game,
    output: Annotated[
        Path,
        typer.Argument(metavar="OUTPUT", help="A .dpomdp file, or .dpomdp.gz.", show_default=False),
    ],
    discount: Annotated[float | None, typer.Option(help="The discount to write.")] = None,
    restore_recall: options.RestoreRecall = False,
    force: Annotated[bool, typer.Option("--force", help="Replace OUTPUT if it exists.")] = False,
) -> None:
    """Write a model file, a built-in game or a small OpenSpiel game as a plain .dpomdp file."""
    from openspiel_hsvi.adapters.forms import posg_with_horizon
    from openspiel_hsvi.formats.model_files import model_path

    if model_path(output).exists() and not force:
        raise InputError(f"{output} exists. Choose another name, or pass --force to replace it.")
    with display.status(f"Converting {game}"):
        model, horizon = posg_with_horizon(game, discount, restore_recall)
    note = (
        ""
        if horizon is None
        else f" The game ends after {horizon} steps: give --horizon {horizon}."
    )
    hsvi.write_model(model, output, comment=f"Converted from {game} by openspiel-hsvi.{note}")
    print(f"Wrote {output}, with {model.num_states:,} states.{note}")
