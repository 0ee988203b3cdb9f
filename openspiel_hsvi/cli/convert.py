"""`openspiel-hsvi convert`."""

from pathlib import Path
from typing import Annotated

import typer

import openspiel_hsvi as hsvi
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime.errors import InputError, shortened


def convert(
    game: options.Game,
    output: Annotated[
        Path,
        typer.Argument(
            metavar="OUTPUT",
            help="A .dpomdp, .osposg or .pomdp file. With .gz after that, it is gzipped.",
            show_default=False,
        ),
    ],
    discount: Annotated[float | None, typer.Option(help="The discount to write.")] = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    force: Annotated[bool, typer.Option("--force", help="Replace OUTPUT if it exists.")] = False,
) -> None:
    """Write a model file, a built-in game or a small OpenSpiel game in OUTPUT's format."""
    from openspiel_hsvi.formats.game_files import model_path
    from openspiel_hsvi.problems.converting import model_for_file
    from openspiel_hsvi.problems.spec import GameSpec

    if model_path(output).exists() and not force:
        raise InputError(f"{output} exists. Choose another name, or pass --force to replace it.")
    with display.status(f"Converting {shortened(game)}"):
        spec = GameSpec(game, None, discount, restore_recall, literal)
        model, note = model_for_file(spec, output)
        comment = f"Converted from {shortened(game)} by openspiel-hsvi.{note}"
        hsvi.write_model(
            model, output, comment="" if isinstance(model, hsvi.OneSidedPOSG) else comment
        )
    print(f"Wrote {output}, with {model.num_states:,} states.{note}")
