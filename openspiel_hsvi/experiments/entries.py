"""The games and the methods of an experiment: their names, and their parts of a `Task`."""

import functools
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.python_files import neighbours_in
from openspiel_hsvi.adapters.loading.reloading import game_string
from openspiel_hsvi.adapters.loading.sources import names_code
from openspiel_hsvi.algorithms.method_spec import MethodSpec, file_of, method_spec
from openspiel_hsvi.experiments.packing import packed
from openspiel_hsvi.formats.matrix import is_matrix
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.kinds import Model, kind_name
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_NAME = 200


def by_name(kind: str, given: Mapping[Any, Any] | Sequence[Any]) -> dict[str, Any]:
    """The games, methods or policies of a list or a mapping, by name. Paths become texts."""
    is_mapping = isinstance(given, Mapping)
    listed = ((_name(kind, entry), entry) for entry in given)
    named: dict[str, Any] = {}
    for name, entry in given.items() if isinstance(given, Mapping) else listed:
        entry = os.fspath(entry) if isinstance(entry, os.PathLike) else entry
        if is_mapping or kind == "policy":
            _require_name(kind, name, entry)
        first = named.setdefault(name, entry)
        if first is not entry and not (isinstance(entry, str) and first == entry):
            kinds = "policies" if kind == "policy" else f"{kind}s"
            raise InputError(f"two {kinds} are called {name!r}. Name them by a mapping.")
    return named


def _name(kind: str, entry: Any) -> str:
    if isinstance(entry, str | os.PathLike):
        return os.fspath(entry)
    if kind == "method":
        return method_spec(entry).name
    if isinstance(entry, pyspiel.Game):
        return str(entry).removesuffix("()")
    if isinstance(entry, Model):
        return kind_name(entry)
    if kind == "game" and is_matrix(entry):
        return "payoff matrix"
    return getattr(entry, "__name__", type(entry).__name__)


def _require_name(kind: str, name: object, entry: object) -> None:
    if kind != "policy" and isinstance(entry, str) and name == entry:
        return  # It is no name but the text itself, which may be long.
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"a {kind}'s name cannot be {name!r:.200}. Give a line of text.")
    if len(name) > MAX_NAME:
        raise InputError(
            f"the name {shortened(name, 80)!r} has over {MAX_NAME} characters. "
            f"Give the {kind} a shorter one, by a mapping or as NAME={kind.upper()}."
        )


def stand_for(name: str) -> str:
    """The text that a task has in the place of an object. No game string or path looks like it."""
    return f"<{quote(name, errors='backslashreplace')}>"


def is_game_object(game: object) -> bool:
    return isinstance(game, pyspiel.Game | Model | ConvexGame) or is_matrix(game)


def built_in_text(game: object) -> str | None:
    """The string of a loaded game, if that says all about it."""
    is_built_in = isinstance(game, pyspiel.Game) and identity.is_built_in(game)
    return game_string(game) if is_built_in else None


def is_registered_here(game: str) -> bool:
    """Whether a game string names a user's Python game, which another process would not know."""
    homes = {kind.__module__.partition(".")[0] for kind in pyspiel.Game.__subclasses__()}
    if homes <= {"pyspiel", "openspiel_hsvi"}:
        return False
    words = set(re.findall(r"(?:^|=)\s*(\w+)\s*(?=[(),]|$)", game)) & {*pyspiel.registered_names()}
    names = {word for word in words if not (word.startswith("hsvi_") or names_code(word))}
    return bool(names) and not names <= _stock_games()


@functools.cache
def _stock_games() -> set[str]:
    """The games that OpenSpiel registers itself. It does not tell them from the others."""
    code = "import pyspiel; print(*pyspiel.registered_names())"
    asked = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, check=False)
    return set(asked.stdout.decode(errors="replace").split() or pyspiel.registered_names())


@dataclass(frozen=True)
class MethodEntry:
    """A checked method of an experiment."""

    spec: MethodSpec
    fields: dict[str, Any]  # of its tasks

    @classmethod
    def of(cls, name: str, method: Any, folder: Path) -> "MethodEntry":
        """Runs the FILE that a text names, whose path starts from `folder`."""
        fields: dict[str, Any] = {"method": method, "method_name": name}
        if not isinstance(method, str):
            fields["method"] = stand_for(name)
            fields["packed_method"] = packed(f"the method {name!r}", method)
            return cls(method_spec(method), fields)
        if (file := file_of(method)) is None:
            return cls(method_spec(method), fields)
        path = (folder / file).resolve()
        spec = method_spec(method.replace(file, str(folder / file), 1))
        files = (str(path), *neighbours_in(path.parent).files())
        return cls(spec, fields | {"method_files": files})

    @property
    def takes_seed(self) -> bool:
        return "seed" in self.spec.entry.options

    @property
    def is_direct(self) -> bool:
        """Whether it solves one LP, and so has no iterations to run."""
        return self.spec.key in ("lp", "openspiel-lp")

    @property
    def needs_whole_form(self) -> bool:
        """Whether it iterates on the unfolded game, so that the CFR methods must do so too."""
        # OpenSpiel's CFR has no sequence form, and stored runs beside it have folded.
        is_exempt = self.is_direct or self.spec.key in ("openspiel-cfr", "openspiel-cfr+")
        return self.spec.entry.is_measured and not (is_exempt or self.spec.can_fold)
