"""What a file says of its game, and the check that it is the one at hand."""

import hashlib
import json
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.factoring.choice import unwrapped
from openspiel_hsvi.adapters.loading import GameLike, load_game, names_openspiel_game, path_of
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.suffixes import format_suffix


def describe(conversion: Conversion) -> Document:
    return {
        "name": conversion.name,
        "identity": _identity(conversion),
        "is_loadable": conversion.is_loadable,
        "is_turn_based": unwrapped(conversion.game) is not conversion.game,
        "horizon": conversion.horizon and int(conversion.horizon),
        "discount": conversion.discount and float(conversion.discount),
        "restore_recall": bool(conversion.restore_recall),
        "factoring": conversion.factoring,
    }


def conversion_for(saved: Document, game: GameLike | None, path: Path) -> Conversion:
    """The game as it was solved. Without `game`, the one that the file names."""
    game = _named(saved, path) if game is None else game
    steps = None, None
    if not names_openspiel_game(game):
        steps = saved["horizon"], saved["discount"]
        if steps == (None, None) and saved["identity"].startswith("game"):
            raise _other_game(saved, str(game), path)
    conversion = Conversion(game, saved["restore_recall"], horizon=steps[0], discount=steps[1])
    require_same(saved, conversion, path)
    if saved["is_turn_based"] != (unwrapped(conversion.game) is not conversion.game):
        other_form = pyspiel.convert_to_turn_based if saved["is_turn_based"] else unwrapped
        conversion = Conversion(other_form(load_game(game)[0]), saved["restore_recall"])
    conversion.factoring = saved["factoring"]
    return conversion


def require_same(saved: Document, conversion: Conversion, path: Path) -> None:
    if saved["identity"] != _identity(conversion):
        raise _other_game(saved, _spelled(describe(conversion)), path)


def tree_digest(conversion: Conversion) -> str:
    """A file or a Python class may have changed behind the game's name."""
    tree = conversion.tree
    digest = hashlib.sha256()
    for array in (tree.parents, tree.edges, tree.players, tree.starts, tree.actions):
        digest.update(array.astype("<i8").tobytes())
    for numbers in (tree.returns, tree.probabilities):
        digest.update((numbers + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _identity(conversion: Conversion) -> str:
    if conversion.dynamics is not None:
        return f"model {conversion.dynamics.fingerprint}"
    game = unwrapped(conversion.game)
    parameters = {name: own for name, own in game.get_parameters().items() if name != "filename"}
    return f"game {game.get_type().short_name} {json.dumps(parameters, sort_keys=True)}"


def _named(saved: Document, path: Path) -> GameLike:
    name, file = saved["name"], path_of(saved["name"])
    if not saved["is_loadable"]:
        raise InputError(
            f"{path} is a policy for {name}, which has no name to load. Pass the game."
        )
    if file is not None and format_suffix(file) == ".py":
        raise InputError(f"{path} is a policy for {name}. Loading runs no code, so pass the game.")
    if file is None or file.exists():
        return name
    if (beside := path.parent / file.name).exists():
        return beside
    raise InputError(f"{path} is a policy for the file {name}, which is not there. Pass the game.")


def _spelled(described: Document) -> str:
    steps = [f"{name} {described[name]}" for name in ("horizon", "discount") if described[name]]
    return described["name"] + f" ({', '.join(steps)})" * bool(steps)


def _other_game(saved: Document, other: str, path: Path) -> InputError:
    if (own := _spelled(saved)) == other:
        return changed_game(own, path)
    return InputError(
        f"{path} is for another game: {own}, and not {other}. Name that game, or another file."
    )


def changed_game(name: str, path: Path) -> InputError:
    return InputError(
        f"{path} is for another game: {name} has changed since it was saved, or has other "
        "parameters. Restore the game, or solve it again."
    )
