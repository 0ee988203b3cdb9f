"""The names of the files that hold games. Importing them costs nothing."""

from pathlib import Path

MODEL_SUFFIXES = (".dpomdp", ".zsposg", ".posg", ".osposg", ".pomdp", ".mdp", ".yard")
SHEET_SUFFIXES = (".csv", ".tsv")
GAME_FILE_SUFFIXES = (".efg", ".nfg", *SHEET_SUFFIXES, ".py")


def format_suffix(path: Path) -> str:
    """The extension that names the file's format, in lower case and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_path(text: str) -> bool:
    """Whether the text names a file, and not a game of OpenSpiel's."""
    if format_suffix(Path(text)) in (*GAME_FILE_SUFFIXES, *MODEL_SUFFIXES):
        return True
    return "(" not in text and any(mark in text for mark in "./\\")
