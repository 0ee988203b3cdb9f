"""From the argument `factoring` to a `Factoring`."""

import os
from pathlib import Path
from typing import TypeAlias

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import Factoring
from openspiel_hsvi.adapters.hooks import built_in
from openspiel_hsvi.adapters.loading.files import class_in_file
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.formats.game_files import read_file
from openspiel_hsvi.runtime.errors import InputError

FactoringLike: TypeAlias = Factoring | str | os.PathLike | None


def factoring_for(game: pyspiel.Game, name: str, factoring: FactoringLike) -> Factoring:
    """The factoring that the argument names, for a game that messages call `name`."""
    if factoring == "built-in":
        if (found := built_in(game)) is None:
            raise InputError(
                f"no built-in factoring covers {name}. Write one, as docs/factorings.md shows."
            )
        return found
    if isinstance(factoring, Factoring):
        return factoring
    if isinstance(factoring, str | os.PathLike) and Path(factoring).suffix == ".py":
        way_out = "or import the file and pass the factoring to openspiel_hsvi.solve"
        kind = class_in_file(
            read_file(Path(factoring)), Factoring, "openspiel_hsvi.Factoring", way_out
        )
        with refusing_failures(f"{factoring}, whose factoring is called without arguments"):
            return kind()
    raise InputError(
        f"the factoring cannot be {factoring!r}. Give auto, built-in, none, the path of a .py "
        "file, or an instance of a subclass of Factoring."
    )
