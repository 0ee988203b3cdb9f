"""Games in files: Gambit's formats, payoff matrices and Python modules."""

import hashlib
import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.loading.gambit import gambit_game, matrix_game
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.formats.sheet import parse_sheet
from openspiel_hsvi.formats.suffixes import (
    GAME_FILE_SUFFIXES,
    MODEL_SUFFIXES,
    SHEET_SUFFIXES,
    format_suffix,
)
from openspiel_hsvi.formats.text import read_text

_MAX_SOURCE_BYTES = 16 * 2**20


def load_game_file(path: Path) -> pyspiel.Game:
    suffix = format_suffix(path)
    if suffix not in GAME_FILE_SUFFIXES:
        raise InputError(
            f"{shortened(str(path))} is not a game file. "
            f"Its name must end in {', '.join(GAME_FILE_SUFFIXES + MODEL_SUFFIXES)}."
        )
    if suffix == ".py":
        way_out = "or import the file and pass the game to openspiel_hsvi.solve"
        kind = class_in_file(path, pyspiel.Game, "pyspiel.Game", way_out)
        with refusing_failures(f"{path}, whose class is called with a dictionary of parameters"):
            return kind({})
    if suffix in SHEET_SUFFIXES:
        return matrix_game(parse_sheet(read_text(path), path))
    return gambit_game(path, suffix)


def class_in_file(path: Path, base: type, base_name: str, way_out: str) -> type:
    """Runs a Python file, and finds the one subclass of `base` that it defines."""
    source = read_text(path, _MAX_SOURCE_BYTES)
    name = "_game_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(path)))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        code = compile(source, str(path), "exec")
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno}: {error.msg}. Correct the file.") from None
    except (RecursionError, MemoryError):  # These are how Python's parser refuses deep nesting.
        raise InputError(f"{path} is nested too deeply for Python. Simplify it.") from None
    with refusing_failures(str(path)):
        exec(code, vars(module))
    classes = {
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, base) and value.__module__ == name
    }
    if len(classes) != 1:
        raise InputError(
            f"{path} defines {len(classes)} subclasses of {base_name}. "
            f"Keep exactly one in it, {way_out}."
        )
    return classes.pop()
