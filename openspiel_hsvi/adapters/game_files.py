"""Games in files: Gambit's formats, which OpenSpiel reads, and Python modules."""

import hashlib
import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.quiet import first_line, quiet_errors, refusing_failures
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.gambit import plain_efg, plain_nfg
from openspiel_hsvi.formats.suffixes import GAME_FILE_SUFFIXES, MODEL_SUFFIXES, format_suffix
from openspiel_hsvi.formats.text import read_text


def load_game_file(path: Path) -> pyspiel.Game:
    suffix = format_suffix(path)
    if suffix not in GAME_FILE_SUFFIXES:
        raise InputError(
            f"{path} is not a game file. "
            f"Its name must end in {', '.join(GAME_FILE_SUFFIXES + MODEL_SUFFIXES)}."
        )
    if suffix == ".py":
        way_out = "or import the file and pass the game to openspiel_hsvi.solve"
        kind = class_in_file(path, pyspiel.Game, "pyspiel.Game", way_out)
        with refusing_failures(f"{path}, whose class is called with a dictionary of parameters"):
            return kind({})
    is_tree = suffix == ".efg"
    text = (plain_efg if is_tree else plain_nfg)(read_text(path), path)
    try:
        with quiet_errors():
            return (pyspiel.load_efg_game if is_tree else pyspiel.load_nfg_game)(text)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: OpenSpiel refuses this game: {first_line(error)}. Correct it."
        ) from None


def class_in_file(path: Path, base: type, base_name: str, way_out: str) -> type:
    """Runs a Python file, and finds the one subclass of `base` that it defines."""
    source = read_text(path)
    name = "_game_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(path)))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        code = compile(source, str(path), "exec")
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno}: {error.msg}. Correct the file.") from None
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
