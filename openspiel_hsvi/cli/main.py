"""The entry point, which turns refusals into messages."""

import contextlib
import importlib
import io
import sys
import warnings
from typing import Annotated

import pyspiel
import typer

import openspiel_hsvi
from openspiel_hsvi.cli import (
    check_factoring,
    compare,
    compile,
    convert,
    evaluate,
    games,
    inspect,
    options,
    play,
    solve,
)
from openspiel_hsvi.runtime.errors import InputError, SolverError, refusing_exhaustion

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(solve.solve)
app.command()(evaluate.evaluate)
app.command()(compare.compare)
app.command()(play.play)
app.command()(check_factoring.check_factoring)
app.command()(inspect.inspect)
app.command()(convert.convert)
app.command()(games.games)
app.command()(compile.compile)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"openspiel-hsvi {openspiel_hsvi.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Solve two-player zero-sum OpenSpiel games and POSGs, with certified bounds on the value."""


def main(arguments: list[str] | None = None) -> None:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    _import_python_games()
    try:
        with refusing_exhaustion():
            app(arguments, prog_name="openspiel-hsvi")
    except (InputError, SolverError) as error:
        print(f"error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(options.REFUSED if isinstance(error, InputError) else options.SOLVER_FAILED)


def _import_python_games() -> None:
    """Imports OpenSpiel's Python games in silence. Version 1.6 prints a note that spoils JSON."""
    if pyspiel.__version__.startswith("1."):
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            importlib.import_module("open_spiel.python.games")
