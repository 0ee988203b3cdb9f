"""Letting a user's Python file import the modules beside it, as `python FILE` would."""

import contextlib
import importlib
import pkgutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

# The source of each module that such a file has imported from beside itself, by the module's path.
_sources: dict[Path, bytes] = {}


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Puts the folder first on the path, where it stays for the imports within functions.

    A process has one module of each name. So those that would hide a neighbour are set aside
    meanwhile, and neighbours that have been edited are run again.
    """
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()
    aside = {name: sys.modules.pop(name) for name in _in_the_way(folder)}
    before, was_off = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # Cached code would outlive an edit within the same second.
    try:
        yield
    finally:
        sys.dont_write_bytecode = was_off
        sys.modules.update({n: m for n, m in aside.items() if _place(m) not in _sources})
        for name in set(sys.modules) - before:
            if (place := _place(sys.modules[name])) and _is_beside(name, place, folder):
                _sources[place] = _content(place)


def _in_the_way(folder: Path) -> list[str]:
    names = {found.name for found in pkgutil.iter_modules([str(folder)])}
    names -= {"__main__", __name__.partition(".")[0]}
    places = {
        name: place for name, module in list(sys.modules.items()) if (place := _place(module))
    }
    ours = {name for name, place in places.items() if place in _sources}
    # A folder without __init__.py is a package too, though it hides none that has one.
    rivals = {name for name in ours if (folder / name.partition(".")[0]).is_dir()}
    rivals |= {name for name in places if name.partition(".")[0] in names}
    beside = {name for name in rivals if _is_beside(name, places[name], folder)}
    is_edited = any(_sources[places[name]] != _content(places[name]) for name in beside & ours)
    return [*(rivals - beside), *(beside & ours if is_edited else ())]


def _place(module: ModuleType) -> Path | None:
    """A module's file, or a bare package's folder. None if it is built in or frozen."""
    spec = vars(module).get("__spec__") if type(module) is ModuleType else None
    if spec is None or (spec.origin and not spec.has_location):
        return None
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None if place is None else Path(place)


def _is_beside(name: str, place: Path, folder: Path) -> bool:
    top = name.partition(".")[0]
    return place.is_relative_to(folder / top) or (place.parent.resolve(), name) == (folder, top)


def _content(place: Path) -> bytes:
    return place.read_bytes() if place.is_file() else b""
