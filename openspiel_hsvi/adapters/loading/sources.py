"""What a game string or a path rests on before it is loaded: its files, and their digest."""

import hashlib
import os
import re
import stat
from collections.abc import Callable, Sequence
from pathlib import Path

from openspiel_hsvi.formats.game_files import format_of
from openspiel_hsvi.formats.text import MAX_FILE_BYTES, format_suffix
from openspiel_hsvi.runtime.errors import InputError, shortened

# The value of `filename`, or of a parameter such as bargaining's `instances_file`, at any depth.
# A path may hold pairs of brackets, as in "game (1).efg".
_FILE_PARAMETER = re.compile(r"((?:filename|_file)\s*=)((?:\([^(),]*+\)|[^,)])++)")
# OpenSpiel's games in Python, alone or within another.
_PYTHON_GAME = re.compile(r"(?:^|=)\s*python_\w+\s*(?:[(),]|$)")


def is_python_file(game: str) -> bool:
    return format_suffix(Path(game)) == ".py"


def names_code(game: str) -> bool:
    """Whether the text shows that Python code decides the rules. Loading may show it of others."""
    return is_python_file(game) or _PYTHON_GAME.search(game) is not None


def named_files(game: str) -> list[str]:
    """The files that a game string or a path names, as it spells them."""
    return [game] if _is_file(game) else [name for _, name in _FILE_PARAMETER.findall(game)]


def with_files_renamed(game: str, rename: Callable[[str], str]) -> str:
    if _is_file(game):
        return rename(game)
    return _FILE_PARAMETER.sub(lambda found: found[1] + rename(found[2]), game)


def source_digest(game: str, folder: str | os.PathLike) -> str | None:
    """The digest of the files that `game` names, whose paths start from `folder`."""
    return files_digest([os.path.join(folder, name) for name in named_files(game)])


def files_digest(paths: Sequence[str]) -> str | None:
    """The SHA-256 of the files in turn, or None if there is none or one cannot be read.

    Raises:
        InputError: They are too large for any reader, or one has no end, as a device or a pipe.
    """
    digest, size = hashlib.sha256(), 0
    try:
        for path in paths:
            status = os.stat(path)
            size += status.st_size
            if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
                raise InputError(f"{shortened(path)} is a device or a pipe. Name a plain file.")
            if size > MAX_FILE_BYTES:
                raise InputError(
                    f"{shortened(path)} takes its game past the limit of "
                    f"{MAX_FILE_BYTES // 2**20} MiB of files. Use a smaller game."
                )
        for path in paths:
            with open(path, "rb") as file:
                while chunk := file.read(2**20):
                    digest.update(chunk)
    except InputError:
        raise
    except (OSError, ValueError):
        return None
    return digest.hexdigest() if paths else None


def file_digest(path: str | os.PathLike) -> str | None:
    """The SHA-256 of a plain file of any size, or None if there is none to read."""
    try:
        if not os.path.isfile(path):
            return None
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _is_file(game: str) -> bool:
    return format_of(game) is not None
