"""Games in files: Gambit's formats, which OpenSpiel reads, and Python modules."""

import hashlib
import importlib.util
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.text import read_text

GAME_FILE_SUFFIXES = (".efg", ".nfg", ".py")


def load_game_file(path: Path) -> pyspiel.Game:
    suffix = path.suffix.lower()
    if suffix not in GAME_FILE_SUFFIXES:
        raise InputError(
            f"{path} is not a game file. Its name must end in {', '.join(GAME_FILE_SUFFIXES)}."
        )
    text = read_text(path)
    if suffix == ".py":
        return _run_module(path, text)
    try:
        with quiet_errors():
            load = pyspiel.load_efg_game if suffix == ".efg" else pyspiel.load_nfg_game
            return load(text.strip() + "\n")
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: OpenSpiel cannot read this file: {first_line(error)}. "
            f"Check it against Gambit's {suffix} format."
        ) from None


def _run_module(path: Path, source: str) -> pyspiel.Game:
    """Runs a Python file, and makes the one game class that it defines."""
    name = "_game_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(path)))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        code = compile(source, str(path), "exec")
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno}: {error.msg}. Correct the file.") from None
    exec(code, vars(module))
    classes = {
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, pyspiel.Game) and value.__module__ == name
    }
    if len(classes) != 1:
        raise InputError(
            f"{path} defines {len(classes)} subclasses of pyspiel.Game. Keep exactly one in it, "
            "or import the file and pass the game to openspiel_hsvi.solve."
        )
    return classes.pop()({})
