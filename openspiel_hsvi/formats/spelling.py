"""How the members of a set are written in `.pomdp` and `.dpomdp` files."""

import re
from collections.abc import Sequence

from openspiel_hsvi.errors import InputError


def declaration(words: Sequence[str]) -> str:
    return str(len(words)) if words[0] == "0" else " ".join(words)


def spellings(names: Sequence[str]) -> list[str]:
    """Indices if the names are no more than that, and otherwise names, quoted where need be."""
    if all(name == str(index) for index, name in enumerate(names)):
        return list(names)
    for name in names:
        if name == "*" or re.search(r'["#]', name) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in this file. Choose one that is not *, and "
                'has no ", # or control character.'
            )
    return [name if re.fullmatch(r"[^\W\d][\w-]*", name) else f'"{name}"' for name in names]
