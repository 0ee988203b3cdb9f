"""How numbers and the members of a set are written in `.pomdp` and `.dpomdp` files."""

import copy
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime.errors import InputError

# What the grammars of MADP and pomdp-solve take as a name, and the words that they reserve.
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_RESERVED = re.compile(
    r"(?i)agents|discount|values|states|actions|observations|start|include|exclude|reset|uniform"
    r"|identity|rewards?|costs?|[tor]"
)


def decimal(number: float) -> str:
    """The shortest digits that give the number back, without the exponent that Cassandra lacks."""
    text = repr(number)
    return np.format_float_positional(number, trim="0") if "e" in text else text


def with_identifiers(model: POSG | POMDP) -> POSG | POMDP:
    """A copy of the model with names that other programs read, in the same order."""
    model = copy.copy(model)
    model.state_names = _identifiers(model.state_names, "s")
    if isinstance(model, POMDP):
        model.action_names = _identifiers(model.action_names, "a")
        model.observation_names = _identifiers(model.observation_names, "z")
    else:
        model.action_names = tuple(_identifiers(own, "a") for own in model.action_names)
        model.observation_names = tuple(_identifiers(own, "z") for own in model.observation_names)
    return model


def _identifiers(names: Sequence[str], prefix: str) -> tuple[str, ...]:
    """A legal name stays. Names that are only indices stay too, and are written as a count."""
    if _are_indices(names):
        return tuple(names)
    legal = {name for name in names if _is_legal(name)}
    taken, found = set(legal), []
    for number, name in enumerate(names):
        word = name
        if name not in legal:
            word = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            word = re.sub(r"[^\w-]+", "_", word).strip("_") or str(number)
            word = word if _is_legal(word) else f"{prefix}_{word}"
            while word in taken:
                word += f"_{number}"
            taken.add(word)
        found.append(word)
    return tuple(found)


def _is_legal(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name)) and not _RESERVED.fullmatch(name)


def _are_indices(names: Sequence[str]) -> bool:
    return all(name == str(index) for index, name in enumerate(names))


def declaration(words: Sequence[str]) -> str:
    return str(len(words)) if words[0] == "0" else " ".join(words)


def spellings(names: Sequence[str]) -> list[str]:
    """Indices if the names are no more than that, and otherwise names, quoted where need be."""
    if _are_indices(names):
        return list(names)
    for name in names:
        if name == "*" or re.search(r'["#]', name) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in this file. Choose one that is not *, and "
                'has no ", # or control character.'
            )
    return [name if re.fullmatch(r"[^\W\d][\w-]*", name) else f'"{name}"' for name in names]
