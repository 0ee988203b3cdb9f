"""Which method is meant: a row of the table with parameters, or a user's rule or function."""

import contextlib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from openspiel_hsvi.adapters.loading.python_files import refusing_code, value_in
from openspiel_hsvi.algorithms import starts
from openspiel_hsvi.algorithms.methods import METHODS, USERS, Entry
from openspiel_hsvi.algorithms.rule import WAY_OUT, Rule, bound
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

# A rule, or a function of a `SequenceFormGame` that yields plans or returns a rule.
Code: TypeAlias = Rule | Callable[..., Any]
MethodLike: TypeAlias = "str | Code | MethodSpec"


_TEXT = re.compile(r"(?P<name>.*?)\s*(\((?P<parameters>[^()]*)\))?", re.DOTALL)
_MAX_TEXT = 5000


@dataclass(frozen=True)
class MethodSpec:
    """A checked method. `code` is a user's or a baseline's, and None for the other methods."""

    name: str  # which results carry
    key: str  # in `METHODS`, or "" for a user's method
    entry: Entry
    parameters: Mapping[str, Any] = field(default_factory=dict)  # only those that were given
    code: Code | None = None

    @property
    def can_fold(self) -> bool:
        """Whether it may run on a game that is folded by its symmetries."""
        return "fold" in self.entry.parameters


def method_spec(method: MethodLike) -> MethodSpec:
    """Checks a method and its parameters. The file of `FILE.py:NAME` is run."""
    if isinstance(method, MethodSpec):
        return method
    if not isinstance(method, str):
        function = getattr(method, "update" if isinstance(method, Rule) else "func", method)
        return _of_code(getattr(function, "__name__", type(method).__name__), "", method, {})
    key, given = parsed(method)
    listed = ",".join(f"{name}={value}" for name, value in _words(method).items())
    name = f"{key}({listed})" if given else key
    if (file := file_of(method)) is not None:
        path, attribute = Path(file), key.rpartition(":")[2]
        code = value_in(path, attribute, lambda: refusing_code(path, "method", WAY_OUT), WAY_OUT)
        return _of_code(name, "", code, given)
    if key not in METHODS:
        meant = f" Name the method in it, as {key}:NAME." if key.lower().endswith(".py") else ""
        raise InputError(
            f"method cannot be {shortened(key)!r}.{meant or near_matches(key, METHODS)} "
            f"Choose from {', '.join(METHODS)}, or give your own as FILE.py:NAME."
        )
    entry = METHODS[key]
    bound(key, dict.fromkeys(entry.parameters), given)
    for parameter, value in given.items():
        entry.parameters[parameter](f"the parameter {parameter} of {key}", value)
    if entry.load is USERS.load:
        return _of_code(name, key, starts.loaded(starts.baseline, key), given)
    return MethodSpec(name, key, entry, given)


def _of_code(name: str, key: str, code: Any, given: dict[str, Any]) -> MethodSpec:
    called = key or parsed(name)[0]
    if isinstance(code, Rule):
        entry = USERS._replace(options=(*USERS.options, "checkpoint"))
        return MethodSpec(
            name, key, entry, given, code.replace(**bound(called, code.settings, given))
        )
    try:
        _, *arguments = inspect.signature(code).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"method cannot be {code!r:.100}. Name one, such as hsvi. {WAY_OUT}"
        ) from None
    is_generator = inspect.isgeneratorfunction(code)
    unset = [a for a in arguments[:3] if a.default is a.empty and a.name not in given]
    if len(unset) == 3 and not is_generator:
        raise InputError(
            f"{called} takes more than a form. If it is a function of (values, strategy, memory, "
            f"t), pass hsvi.Rule({getattr(code, '__name__', called)})."
        )
    named = {
        a.name: a.default for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)
    }
    bound(called, {name: value for name, value in named.items() if name != "seed"}, given)
    takes_seed = "seed" in named and "seed" not in getattr(code, "keywords", ())  # of a partial
    options = ["seed"] * takes_seed + ["checkpoint"] * (not is_generator)
    entry = USERS._replace(options=(*USERS.options, *options))
    return MethodSpec(name, key, entry, given, code)


def parsed(text: str) -> tuple[str, dict[str, Any]]:
    """The name or the `FILE.py:NAME` of a method's text, and its parameters. It runs nothing."""
    return _match(text)["name"], {name: _value(word) for name, word in _words(text).items()}


def file_of(text: str) -> str | None:
    """The file of `FILE.py:NAME`, or None for any other text."""
    file = _match(text)["name"].rpartition(":")[0]  # The first colon may be that of a drive.
    return file if file.lower().endswith(".py") else None


def split_methods(text: str) -> list[str]:
    """The methods of a list with commas, of which those within parentheses do not count."""
    return [word.strip() for word in re.split(r",(?![^()]*\))", text)]


def _match(text: str) -> re.Match[str]:
    found = _TEXT.fullmatch(text.strip()) if len(text) <= _MAX_TEXT else None
    if found is None or not set("()").isdisjoint(found["name"].rpartition(":")[2]):
        raise _malformed(text)
    return found


def _words(text: str) -> dict[str, str]:
    words: dict[str, str] = {}
    for pair in filter(str.strip, (_match(text)["parameters"] or "").split(",")):
        name, _, word = map(str.strip, pair.partition("="))
        if not (name.isidentifier() and word):
            raise _malformed(text)
        if name in words:
            raise InputError(f"the method {shortened(text)!r} has {name} twice. Keep one.")
        words[name] = word
    return words


def _value(word: str) -> Any:
    """A parameter's value: a truth value, a whole number, a number, or else the text."""
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            number = kind(word)
            if kind is float or abs(number) < 2**63:
                return number
    return word


def _malformed(text: str) -> InputError:
    return InputError(
        f"method cannot be {shortened(text)!r}. Write its parameters as in dcfr(alpha=2,beta=0.5)."
    )
