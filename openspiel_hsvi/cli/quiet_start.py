"""Keeping standard output for the command's own answer."""

import contextlib
import importlib
import io
import warnings

import pyspiel


def import_noisy_modules() -> None:
    """Imports OpenSpiel's Python games in silence. Version 1.6 prints a note that spoils JSON."""
    if pyspiel.__version__.startswith("1."):
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            importlib.import_module("open_spiel.python.games")
