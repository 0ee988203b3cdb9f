"""Running a user's Python file, which may import the modules beside it as `python FILE` would.

A process has one module of each name, and two folders may each have a `model.py`. So a folder's
modules are put in place whenever a file in it runs an import, at its top or within a function.
"""

import builtins
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import pkgutil
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import openspiel_hsvi
from openspiel_hsvi.adapters.quiet import first_line, refusing_failures
from openspiel_hsvi.formats.game_files import PythonSource, read_file
from openspiel_hsvi.runtime.budget import OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

_OURS = __name__.partition(".")[0]
# For each module that a user's file has imported from beside itself, its source at that time.
_sources: dict[ModuleType, bytes] = {}


class Neighbours:
    """The modules of one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._names = folder, set[str]()
        self._modules: dict[str, ModuleType] = {}

    def builtins(self) -> dict[str, Any]:
        """The builtins for a file that is about to run. Edited neighbours will be run again."""
        importlib.invalidate_caches()
        self._names = {found.name for found in pkgutil.iter_modules([str(self._folder)])}
        self._names -= {"__main__", _OURS}
        if any(_sources[module] != _source(module) for module in self._modules.values()):
            for name, module in self._modules.items():
                del _sources[module]
                if sys.modules.get(name) is module:
                    del sys.modules[name]
            self._modules = {}
        return vars(builtins) | {"__import__": self._import}

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Puts the folder's modules in place, and restores the caller's afterwards.

        The folder stays first on the path.
        """
        folder = str(self._folder)
        sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
        rivals = [name for name, module in list(sys.modules.items()) if self._hides(name, module)]
        aside = {name: sys.modules.pop(name) for name in rivals}
        sys.modules.update(self._modules)
        before, was_off = set(sys.modules), sys.dont_write_bytecode
        sys.dont_write_bytecode = True  # Cached code would outlive an edit within the same second.
        try:
            yield
        finally:
            sys.dont_write_bytecode = was_off
            for name in set(sys.modules) - before:
                if self._is_beside(name, module := sys.modules[name]):
                    self._modules[name], _sources[module] = module, _source(module)
            sys.modules.update({name: old for name, old in aside.items() if old not in _sources})

    def files(self) -> list[str]:
        """The files of the folder's modules that this process has imported."""
        modules = (sys.modules | self._modules).items()
        near = (m for name, m in modules if self._is_beside(name, m) and not name.startswith(_OURS))
        return sorted(filter(None, (vars(module).get("__file__") for module in near)))

    def _import(self, name: str, *arguments: Any, **named: Any) -> ModuleType:
        top = name.partition(".")[0]
        is_in_place = name in self._modules and sys.modules.get(name) is self._modules[name]
        is_near = top in self._names or (self._folder / top).is_dir()
        with self.in_place() if is_near and not is_in_place else contextlib.nullcontext():
            return builtins.__import__(name, *arguments, **named)

    def _hides(self, name: str, module: ModuleType) -> bool:
        top = name.partition(".")[0]
        if top not in self._names:
            # A folder without __init__.py is a package too, but only if no other has that name.
            is_users = type(module) is ModuleType and module in _sources
            if not (is_users and (self._folder / top).is_dir()):
                return False
        return _place(module) is not None and not self._is_beside(name, module)

    def _is_beside(self, name: str, module: ModuleType) -> bool:
        if (place := _place(module)) is None:
            return False
        top, place = name.partition(".")[0], place.parent.resolve() / place.name
        return place.is_relative_to(self._folder / top) or (place.parent, name) == (
            self._folder,
            top,
        )


neighbours_in = functools.cache(Neighbours)


def _place(module: ModuleType) -> Path | None:
    """A module's file, or a bare package's folder. None if it is built in or frozen."""
    spec = vars(module).get("__spec__") if type(module) is ModuleType else None
    if spec is None or (spec.origin and not spec.has_location):
        return None
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None if place is None else Path(place)


def _source(module: ModuleType) -> bytes:
    file = vars(module).get("__file__")
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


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


def value_in(
    path: Path, name: str, guard: Callable[[], AbstractContextManager[None]], way_out: str
) -> Any:
    """Runs a Python file, and returns what has this name. It may have dots, as in `agent.act`."""
    found: Any = module_of(read_file(path), guard())
    for part in name.split("."):
        with guard():
            if not hasattr(found, part):
                near = near_matches(part, (known for known in dir(found) if known[0] != "_"))
                raise InputError(f"{path} defines no {shortened(name)!r}.{near} {way_out}")
            found = getattr(found, part)
    return found


@contextlib.contextmanager
def refusing_code(path: Path, what: str, way_out: str) -> Iterator[None]:
    """Turns what a user's code raises into a refusal, with the line. `what` is the code's role."""
    try:
        yield
    except (InputError, MemoryError, OutOfBudget):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(openspiel_hsvi.__file__).parent), contextlib.__file__
        in_file = [frame for frame in frames if frame.filename == str(path)]
        places = in_file or [frame for frame in frames if not frame.filename.startswith(ours)]
        place = f"{places[-1].filename}:{places[-1].lineno}" if places else path
        cause = first_line(error) if isinstance(error, Exception) else "it exits"
        raise InputError(
            f"{place}: the {what} fails: {type(error).__name__}: {cause}. "
            f"{'Correct its code.' if places else way_out}"
        ) from error
