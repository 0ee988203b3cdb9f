"""The names of the files that hold games. Importing them costs nothing."""

from pathlib import Path

MODEL_SUFFIXES = (".dpomdp", ".zsposg", ".posg", ".osposg", ".pomdp", ".yard")
GAME_FILE_SUFFIXES = (".efg", ".nfg", ".py")


def format_suffix(path: Path) -> str:
    """The extension that names the file's format, in lower case and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix
