"""The inputs of a game or a policy in Python: the files that it reads, imports or looks for."""

import functools
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import FrameType
from typing import Any

import pyspiel

import openspiel_hsvi
from openspiel_hsvi.adapters.loading.sources import files_digest, named_files
from openspiel_hsvi.errors import InputError

# Fingerprints by absolute paths. A path that ends in a slash stands for the names in a folder.
Inputs = dict[str, str]

MISSING, FOLDER = "missing", "folder"
WRITTEN = "written"  # The game wrote to it, so it is no input.

_EVENTS = frozenset({"open", "exec", "os.mkdir", "os.listdir", "os.scandir", "sqlite3.connect"})


def fingerprint(path: str) -> str:
    try:
        if path.endswith(os.sep):
            return hashlib.sha256(os.fsencode("/".join(names_in(path)))).hexdigest()
        return FOLDER if os.path.isdir(path) else files_digest([path]) or MISSING
    except InputError:  # It is too large to read for each run.
        status = os.stat(path)
        return f"{status.st_size} bytes of {status.st_mtime_ns}"
    except (OSError, ValueError):
        return MISSING


def digest(path: str) -> str | None:
    """The SHA-256 of a plain file of any size, or None if there is none."""
    try:
        if not os.path.isfile(path):
            return None
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def names_in(folder: str) -> list[str]:
    return sorted(set(os.listdir(folder)) - {"__pycache__"})


def changed(inputs: Mapping[str, str]) -> list[str]:
    """The paths at which this machine now has something else."""
    return [path for path, own in inputs.items() if fingerprint(path) != own]


def watch(report: Callable[[str, str], None]) -> None:
    """Reports each input with its fingerprint, before its first use. It cannot be undone."""
    watcher = _Watcher(report)

    def audit(event: str, arguments: tuple) -> None:
        if event in _EVENTS:
            watcher.hear(event, arguments)

    # Python has no audit event for a look at a file, nor for what OpenSpiel's C++ opens.
    def noting(function: Callable, paths: Callable[..., Sequence[Any]]) -> Callable:
        @functools.wraps(function)
        def noted(*arguments: Any, **named: Any) -> Any:
            for path in paths(*arguments):
                watcher.note_if_asked(path)
            return function(*arguments, **named)

        return noted

    os.stat = noting(os.stat, lambda *arguments: arguments[:1])
    for name in ("load_game", "load_game_as_turn_based"):
        setattr(pyspiel, name, noting(getattr(pyspiel, name), _files_of_game))
    sys.meta_path.append(watcher)
    sys.addaudithook(audit)
    sys.dont_write_bytecode = True  # Cached code outlives an edit within the same second.


def _files_of_game(name: object = "", parameters: object = None) -> list[Any]:
    own = [parameters.get("filename")] if isinstance(parameters, dict) else []
    return named_files(str(name)) + own


class _Watcher:
    def __init__(self, report: Callable[[str, str], None]) -> None:
        self._report = report
        self._read: set[str] = set()
        self._written: set[str] = set()
        folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
        folders += [*site.getsitepackages(), site.getusersitepackages(), *openspiel_hsvi.__path__]
        folders += [*map(os.path.realpath, folders), "/dev", "/proc", "/sys"]
        # Installed packages are no inputs, and neither is code without a file, such as "<string>".
        self._installed = ("<", *(os.path.join(folder, "") for folder in folders))

    def hear(self, event: str, arguments: tuple) -> None:
        target = arguments[0]
        if event == "exec":  # An import may open only the cached code of a module.
            self._note(getattr(target, "co_filename", None))
        elif event in ("os.listdir", "os.scandir"):
            self.note_if_asked(os.curdir if target is None else target, os.sep)
        elif event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT)):
            if (path := self._absolute(target)) and path not in self._written:
                self._written.add(path)
                self._report(path, WRITTEN)
        else:
            self.note_if_asked(target)

    def find_spec(self, name: str, folders: Sequence[str] | None, target: object = None) -> None:
        """As the last of Python's finders, it hears of the modules that are not there."""
        importer = next((own for own in _callers() if "importlib" not in own), "<")
        if not importer.startswith(self._installed):
            for folder in folders or sys.path:
                stem = os.path.join(folder, name.rpartition(".")[2])
                for path in (stem, f"{stem}.py", os.path.join(stem, "__init__.py")):
                    self._note(path)

    def note_if_asked(self, target: object, ending: str = "") -> None:
        """Leaves out what the solver reads, and what a library does while it is imported."""
        for caller in _callers():
            if "importlib._bootstrap" in caller:
                return
            if not caller.startswith(self._installed):
                self._note(target, ending)
                return

    def _note(self, target: object, ending: str = "") -> None:
        if (path := self._absolute(target)) and path not in self._written:
            path = path.removesuffix(os.sep) + ending if ending else path
            if path not in self._read:
                self._read.add(path)  # First, since the fingerprint opens the file too.
                self._report(path, fingerprint(path))

    def _absolute(self, target: object) -> str | None:
        if not isinstance(target, str | bytes | os.PathLike):
            return None
        name = os.fsdecode(target)
        path = os.path.abspath(name)
        is_input = not (name.startswith("<") or (path + os.sep).startswith(self._installed))
        return path if is_input and path != os.sep else None


def _callers() -> Iterator[str]:
    """The files of the code on the stack, from the innermost, but for this one."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_code.co_filename != __file__:
            yield frame.f_code.co_filename
        frame = frame.f_back
