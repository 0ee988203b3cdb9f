"""Which factoring a game is solved with, if any."""

import os
from pathlib import Path
from typing import TypeAlias

from openspiel_hsvi.adapters.chance import subgame_at
from openspiel_hsvi.adapters.factoring.builtin import BuiltIn, built_in
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.protocol import Factoring, hides_nothing
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.loading.files import class_in_file
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.size import estimate_histories
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, TooLarge
from openspiel_hsvi.formats.table import read_file

FactoringLike: TypeAlias = Factoring | str | os.PathLike | None

# A tree this small is solved sooner by the walk, which finds symmetries and longer stages.
_SMALL_TREE = 100_000
_PROBES = 16
# HSVI steps OpenSpiel at every one of these before it has any bound.
_MOST_FIRST_STATES = 20_000
_MOST_SEQUENCES = 1e10  # CFR would need 400 GB for them.


def factored_game(
    walker: Walker, factoring: FactoringLike, restore_recall: bool, unfolds: bool
) -> FactoredGame | None:
    """The game with the factoring that was asked for. None means that the tree is to be walked."""
    game, name = unwrapped(walker.game), walker.name
    if factoring not in ("auto", "built-in"):
        return FactoredGame(game, name, _own(factoring), restore_recall)
    if (found := built_in(game)) is None:
        if factoring == "auto":
            return None
        raise InputError(
            f"no built-in factoring covers {name}. Write one, as docs/factorings.md shows."
        )
    if factoring == "auto" and (is_small(walker) if unfolds else _is_walked_by_hsvi(walker, found)):
        return None
    return FactoredGame(game, name, found, restore_recall)


def is_small(walker: Walker) -> bool:
    """Whether the walk is faster than any factoring."""
    if subgame_at(walker.game.new_initial_state()):  # Even to list its deals takes longer.
        return False
    limit = min(_SMALL_TREE, walker.max_histories / 2)
    with refusing_failures(walker.name):
        return estimate_histories(unwrapped(walker.game), _PROBES, limit, Budget()) <= limit


def _is_walked_by_hsvi(walker: Walker, found: BuiltIn) -> bool:
    if not found.prefers_walk:
        return not hides_nothing(found) and is_small(walker)
    is_listed = found.first_states <= walker.max_histories / 10 or not subgame_at(
        walker.game.new_initial_state()
    )
    if is_listed and walker.is_walkable(walker.max_histories, Budget()):
        return True
    if found.first_states > _MOST_FIRST_STATES:
        way_out = (
            'Use --method dcfr+ (method="dcfr+"), which pays only for information states, or choose'
            if found.least_sequences < _MOST_SEQUENCES
            else "It is beyond CFR too. Choose"
        )
        raise TooLarge(
            f"{walker.name} is too large for hsvi: its tree has more than the limit of "
            f"{walker.max_histories:,} histories, and its players start in about "
            f"{found.first_states:.1e} world states. {way_out} smaller parameters."
        )
    return False


def _own(factoring: object) -> Factoring:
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
