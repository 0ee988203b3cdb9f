"""Games in files: Gambit's formats, which OpenSpiel reads, and Python modules."""

import hashlib
import importlib.util
import re
import sys
from fractions import Fraction
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.model_files import MODEL_SUFFIXES
from openspiel_hsvi.formats.text import format_suffix, read_text

GAME_FILE_SUFFIXES = (".efg", ".nfg", ".py")

_SUBSETS = {
    ".efg": "Gambit's format with actions listed at every node, and payoffs at the leaves alone",
    ".nfg": "Gambit's format in its payoff version, with the strategies counted and not named",
}


def load_game_file(path: Path) -> pyspiel.Game:
    suffix = format_suffix(path)
    if suffix not in GAME_FILE_SUFFIXES:
        raise InputError(
            f"{path} is not a game file. "
            f"Its name must end in {', '.join(GAME_FILE_SUFFIXES + MODEL_SUFFIXES)}."
        )
    text = read_text(path)
    if suffix == ".py":
        return _run_module(path, text)
    if suffix == ".nfg":
        text = _with_plain_payoffs(path, text)
    try:
        with quiet_errors():
            load = pyspiel.load_efg_game if suffix == ".efg" else pyspiel.load_nfg_game
            return load(text.strip() + "\n")
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: OpenSpiel cannot read this file: {first_line(error)}. "
            f"It takes only {_SUBSETS[suffix]}."
        ) from None


def _with_plain_payoffs(path: Path, text: str) -> str:
    """An NFG file in decimals. OpenSpiel would read 2,5 as 2, and misreads long fractions."""
    header_end = max(text.rfind("}"), text.rfind('"')) + 1
    payoffs = []
    for token in re.compile(r"\S+").finditer(text, header_end):
        try:
            payoffs.append(repr(float(Fraction(token[0]) if "/" in token[0] else token[0])))
        except (ValueError, ArithmeticError):
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{path}:{line}: the payoff {token[0]!r} is not a number. Write it as 2.5 or 5/2."
            ) from None
    return f"{text[:header_end]}\n\n{' '.join(payoffs)}"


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
