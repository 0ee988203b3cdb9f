"""Games in files: Gambit's formats, poker's definitions, payoff matrices and Python modules."""

import hashlib
import importlib.util
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

import pyspiel

from openspiel_hsvi.adapters.loading.gambit import efg_game, matrix_game
from openspiel_hsvi.adapters.loading.neighbours import neighbours_in
from openspiel_hsvi.adapters.loading.strings import load_string
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.formats.gambit import Efg
from openspiel_hsvi.formats.game_files import (
    FORMATS,
    GameString,
    PythonSource,
    format_of,
    read_file,
)
from openspiel_hsvi.formats.matrix import Matrix
from openspiel_hsvi.runtime.errors import InputError, shortened


def load_game_file(path: Path) -> pyspiel.Game:
    if format_of(path) is None:
        raise InputError(
            f"{shortened(str(path))} is not a game file. Its name must end in {', '.join(FORMATS)}."
        )
    content = read_file(path)
    return _GAMES[type(content)](content)


def _python_game(source: PythonSource) -> pyspiel.Game:
    way_out = "or import the file and pass the game to openspiel_hsvi.solve"
    kind = class_in_file(source, pyspiel.Game, "pyspiel.Game", way_out)
    with refusing_failures(f"{source.path}, whose class is called with a dictionary of parameters"):
        return kind({})


def _defined_game(definition: GameString) -> pyspiel.Game:
    try:
        return load_string(definition.text)
    except InputError as error:
        raise InputError(f"{definition.path}: {error}") from None


_GAMES: dict[type, Callable] = {
    GameString: _defined_game,
    Matrix: matrix_game,
    Efg: efg_game,
    PythonSource: _python_game,
}


def module_of(file: PythonSource, guard: AbstractContextManager[None]) -> ModuleType:
    """Runs a Python file. `guard` turns what its code raises into a refusal."""
    source, path = file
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
    neighbours = neighbours_in(path.resolve().parent)
    vars(module)["__builtins__"] = neighbours.builtins()
    with guard, neighbours.in_place():
        exec(code, vars(module))
    return module


def class_in_file(file: PythonSource, base: type, base_name: str, way_out: str) -> type:
    """Runs a Python file, and finds the one subclass of `base` that it defines."""
    module = module_of(file, refusing_failures(str(file.path)))
    name, path = module.__name__, file.path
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
