"""Writing `.dpomdp` files, in the plain forms that other tools read too."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.posg import POSG


def dpomdp_text(model: POSG, comment: str = "") -> str:
    """A text that reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POSG, comment: str) -> Iterator[str]:
    states = _words(model.state_names)
    first, second = map(_words, model.action_names)
    seen = list(map(_words, model.observation_names))
    yield from (f"# {line}" for line in comment.splitlines())
    yield from ("agents: 2", f"discount: {model.discount!r}", f"values: {model.values}")
    yield from (
        f"states: {_declaration(states)}",
        "start:",
        " ".join(map(repr, model.start.tolist())),
    )
    yield from ("actions:", _declaration(first), _declaration(second))
    yield from ("observations:", *map(_declaration, seen))

    table = model.transitions
    for s, a, b, following, chance in zip(*table.coords, table.data.tolist(), strict=True):
        yield f"T: {first[a]} {second[b]} : {states[s]} : {states[following]} : {chance!r}"
    table = model.observations
    for a, b, s, y, z, chance in zip(*table.coords, table.data.tolist(), strict=True):
        yield f"O: {first[a]} {second[b]} : {states[s]} : {seen[0][y]} {seen[1][z]} : {chance!r}"
    for s, a, b in np.argwhere(model.rewards):
        yield f"R: {first[a]} {second[b]} : {states[s]} : * : * : {float(model.rewards[s, a, b])!r}"


def _declaration(words: Sequence[str]) -> str:
    return str(len(words)) if words[0] == "0" else " ".join(words)


def _words(names: Sequence[str]) -> list[str]:
    """Indices if the names are no more than that, and otherwise names, quoted where need be."""
    if all(name == str(index) for index, name in enumerate(names)):
        return list(names)
    for name in names:
        if name == "*" or re.search(r'["#]', name) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in a .dpomdp file. Choose one that is not *, and "
                'has no ", # or control character.'
            )
    return [name if re.fullmatch(r"[^\W\d][\w-]*", name) else f'"{name}"' for name in names]
