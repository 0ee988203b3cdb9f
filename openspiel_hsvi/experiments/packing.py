"""Carrying a user's objects, such as a loaded game or a method, to the process of a run.

That process has run none of the user's code, and on a cluster it cannot import it. So functions and
classes of the user's own modules travel with their code, as those of `__main__` do.
"""

import base64
import contextlib
import functools
import io
import marshal
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numba
import pyspiel
from numba.extending import is_jitted

from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.runtime.errors import InputError

# Every process of a run has these, even if they are not installed as other packages are.
_ALWAYS_THERE = "openspiel_hsvi", "open_spiel", "cloudpickle", "__main__"
_GAME_INFO = (
    *("num_distinct_actions", "max_chance_outcomes", "num_players"),
    *("min_utility", "max_utility", "utility_sum", "max_game_length"),
)
_WAY_OUT = "Put it into a Python file that makes what it needs, and give that file in its place."


def packed(label: str, thing: object) -> str:
    """The object as text. `label` is what a refusal calls it, as in "the method 'mine'"."""
    # The second pickle only names what the user's modules define, for those that cannot be copied.
    pickles, cause = [], ""
    for modules in (_users_modules(), []):
        try:
            with _copying(modules), io.BytesIO() as file:
                _RunPickler(file).dump(thing)
                pickles.append(file.getvalue())
        except Exception as error:  # Any object's `__reduce__` may run.
            cause = first_line(error).removesuffix(".")
    if not pickles:
        raise InputError(f"{label} cannot be sent to the process of a run: {cause}. {_WAY_OUT}")
    paths = [os.path.abspath(entry) for entry in sys.path]
    return base64.b64encode(pickle.dumps((paths, list(dict.fromkeys(pickles))))).decode()


@functools.cache
def unpacked(text: str) -> Any:
    """The object that was packed. It runs the user's code, so only a run's process may call it."""
    paths, pickles = pickle.loads(base64.b64decode(text))
    sys.path += [entry for entry in paths if entry not in sys.path]
    causes = []
    for data in pickles:
        try:
            return pickle.loads(data)
        except Exception as error:
            causes.append(f"{type(error).__name__}: {first_line(error).removesuffix('.')}")
    raise InputError(f"the process of the run cannot load its object: {causes[0]}. {_WAY_OUT}")


class _RunPickler(cloudpickle.Pickler):
    """Pickles code so that numba can compile it, and games whole.

    OpenSpiel keeps only a game's string, which loads only registered games.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):  # cloudpickle drops its file, which refusals name.
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, FunctionType):
            if (reduced := super().reducer_override(obj)) is NotImplemented:
                return reduced
            make, arguments, state, _, _, set_state = reduced
            return make, arguments, (set_state, state), None, None, _finish_function
        copied = cloudpickle.list_registry_pickle_by_value
        if is_jitted(obj) and obj.__module__ in {"__main__", *copied()}:
            # numba's own pickler would only name the user's modules.
            return _jitted, (obj.py_func, obj.targetoptions)
        if obj is type(pyspiel.Game):  # It has no name to import, and a copy of it would clash.
            return type, (pyspiel.Game,)
        if isinstance(obj, pyspiel.GameInfo):
            return pyspiel.GameInfo, tuple(getattr(obj, name) for name in _GAME_INFO)
        if isinstance(obj, pyspiel.IIGObservationType):
            return type(obj), (obj.public_info, obj.perfect_recall, obj.private_info)
        if not isinstance(obj, pyspiel.Game) or type(obj).__reduce__ is not pyspiel.Game.__reduce__:
            return super().reducer_override(obj)
        if (native := portable(obj)) is not obj:
            wrapped = list(_python_games_in(obj.get_parameters()))
            return _native_game, (wrapped, *native.__reduce__())
        info = pyspiel.GameInfo(*(getattr(obj, name)() for name in _GAME_INFO))
        arguments = type(obj), obj.get_type(), info, obj.get_parameters()
        return _python_game, arguments, vars(obj), None, None, _set_attributes


def _finish_function(function: FunctionType, rest: tuple[Any, Any]) -> None:
    set_state, state = rest
    set_state(function, state)
    function.__module__ = "__main__"  # numba would import its own, which may not be there.


def _jitted(function: FunctionType, options: dict[str, Any]) -> Any:
    return numba.jit(function, **options)


def _python_games_in(parameters: dict[str, Any]) -> Iterator[pyspiel.Game]:
    """The Python games that a wrapper's parameters name, at any depth."""
    for inner in parameters.values():
        if isinstance(inner, dict) and inner.get("name") in pyspiel.registered_names():
            yield from _python_games_in(inner)
            arguments = {name: value for name, value in inner.items() if name != "name"}
            if type(game := pyspiel.load_game(inner["name"], arguments)).__module__ != "pyspiel":
                yield game


def _native_game(wrapped: list[pyspiel.Game], load: Any, arguments: tuple) -> pyspiel.Game:
    for game in wrapped:
        if game.get_type().short_name not in pyspiel.registered_names():
            pyspiel.register_game(game.get_type(), type(game))
    return load(*arguments)


def _python_game(kind: Any, *arguments: Any) -> pyspiel.Game:
    """A game of a user's class. The arguments of that class's own `__init__` are not known."""
    game = kind.__new__(kind)
    pyspiel.Game.__init__(game, *arguments)
    return game


def _set_attributes(game: pyspiel.Game, attributes: dict[str, Any]) -> None:
    vars(game).update(attributes)


def _users_modules() -> list[ModuleType]:
    """The imported modules that are not installed, and whose packages are all in Python."""
    library, found, compiled = sysconfig.get_path("stdlib"), [], set(_ALWAYS_THERE)
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if not isinstance(file, str) or "site-packages" in file or "dist-packages" in file:
            continue
        if file.endswith(tuple(EXTENSION_SUFFIXES)):
            compiled.add(name.partition(".")[0])
        elif module.__name__ == name and not Path(file).is_relative_to(library):
            found.append(module)
    return [module for module in found if module.__name__.partition(".")[0] not in compiled]


@contextlib.contextmanager
def _copying(modules: list[ModuleType]) -> Iterator[None]:
    """Makes cloudpickle copy what the modules define, and then leaves its settings as they were."""
    before = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in (module for module in modules if module.__name__ not in before):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
