"""What a file says of its game, and the check that it is the one at hand."""

import contextlib
import os
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.builtin import built_in
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.choice import FactoringLike, factored_game
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.loading.load import GameLike, load_game, names_openspiel_game, path_of
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms.saving import version_1
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.formats.suffixes import format_suffix


def describe(conversion: Conversion) -> Document:
    """The game and its form, without the digests of its rules."""
    return {
        "name": conversion.source or conversion.name,
        "identity": identity.name_of(conversion.game),
        "is_loadable": conversion.source is not None,
        "is_turn_based": unwrapped(conversion.game) is not conversion.game,
        "horizon": conversion.horizon and int(conversion.horizon),
        "discount": conversion.discount and float(conversion.discount),
        "restore_recall": bool(conversion.restore_recall),
        "factoring": conversion.factoring,
    }


def rules(conversion: Conversion, is_table: bool) -> Document:
    """The digests of all that the strategies rest on, and that the game's name leaves open."""
    if is_table:
        return {"tree_sha256": identity.tree_digest(conversion.tree)}
    if (world := conversion.world) is None:
        return {}
    game = world.game
    if identity.is_built_in(game.game) and type(game.factoring) is type(built_in(game.game)):
        return {}
    states, _ = origins.export_states(world.origins, world.stepped)
    return {"stepped": {"states": states, "sha256": _rules_digest(game, states, Budget())}}


def reward_bounds(saved: Document) -> tuple[float, float]:
    """A file's bounds, as bounds on player 0's reward."""
    lower, upper = saved["result"]["lower_bound"], saved["result"]["upper_bound"]
    return (0.0 - upper, 0.0 - lower) if saved["result"]["objective"] == "cost" else (lower, upper)


def conversion_for(saved: Document, game: GameLike | None, path: Path) -> Conversion:
    """The game as it was solved. Without `game`, the one that the file names."""
    own = saved["game"]
    game = _named(own, path) if game is None else game
    steps = None, None
    if not names_openspiel_game(game):
        steps = own["horizon"], own["discount"]
        if steps == (None, None) and own["identity"].startswith("game"):
            raise _other_game(own, shortened(str(game)), path)
    conversion = Conversion(game, own["restore_recall"], horizon=steps[0], discount=steps[1])
    require_same(saved, conversion, path)
    if own["is_turn_based"] != (unwrapped(conversion.game) is not conversion.game):
        loaded = load_game(game)[0]
        if (
            own["is_turn_based"]
            and loaded.get_type().dynamics != loaded.get_type().Dynamics.SIMULTANEOUS
        ):
            raise changed_game(conversion.name, path)
        other_form = pyspiel.convert_to_turn_based if own["is_turn_based"] else unwrapped
        conversion = Conversion(other_form(loaded), own["restore_recall"])
    conversion.factoring = own["factoring"]
    return conversion


def require_same(saved: Document, conversion: Conversion, path: Path) -> None:
    """Compares the names, which is quick. `require_unchanged` compares the rest."""
    name, game = saved["game"]["identity"], conversion.game
    if not (
        version_1.names(name, game) if saved["version"] == 1 else name == identity.name_of(game)
    ):
        raise _other_game(saved["game"], _spelled(describe(conversion)), path)


def require_unchanged(
    saved: Document, conversion: Conversion, factoring: FactoringLike, path: Path, budget: Budget
) -> None:
    """Compares all that the bounds rest on, since code and files change behind their names."""
    own = saved["game"]
    if saved["players"][0]["kind"] == "table":
        digest = version_1.tree_digest if saved["version"] == 1 else identity.tree_digest
        if own["tree_sha256"] != digest(conversion.walked(budget)):
            raise changed_game(conversion.name, path)
    if stepped := own.get("stepped"):
        game = factored(conversion, factoring, path)
        if stepped["sha256"] != _rules_digest(game, stepped["states"], budget):
            raise changed_game(f"{conversion.name} or its factoring", path)
        with game.guarded():  # What the game lets its players know is in no digest.
            SpotChecks(game, budget).play_out()


def factored(conversion: Conversion, factoring: FactoringLike, path: Path) -> FactoredGame:
    """The game with the factoring that the file names."""
    game = None
    if factoring in ("auto", "built-in"):
        with contextlib.suppress(InputError):
            game = factored_game(conversion, "built-in")
    else:
        game = factored_game(conversion, factoring)
    if game is None or type(game.factoring).__name__ != conversion.factoring:
        raise InputError(
            f"{path} was solved with the factoring {shortened(str(conversion.factoring))}. "
            "Pass that one as --factoring (factoring=)."
        )
    return game


def changed_game(name: str, path: Path) -> InputError:
    return InputError(
        f"{path} is for another game: {name} has changed since it was saved, or has other "
        "parameters. Restore the game, or solve it again."
    )


def _rules_digest(game: FactoredGame, states: Document, budget: Budget) -> str | None:
    moves = origins.moves_in(states)
    with game.guarded():
        try:
            retraced = origins.retrace(game, moves)
        except LookupError:
            return None
        return origins.rules_digest(game, retraced, budget)


def _named(saved: Document, path: Path) -> GameLike:
    name, shown, file = saved["name"], shortened(saved["name"]), path_of(saved["name"])
    if not saved["is_loadable"]:
        raise InputError(
            f"{path} is a policy for {shown}, which has no name to load. Pass the game."
        )
    if file is not None and format_suffix(file) == ".py":
        raise InputError(f"{path} is a policy for {shown}. Loading runs no code, so pass the game.")
    if file is None or os.path.exists(file):
        return name
    if os.path.exists(beside := path.parent / file.name):
        return beside
    raise InputError(f"{path} is a policy for the file {shown}, which is not there. Pass the game.")


def _spelled(described: Document) -> str:
    steps = [f"{name} {described[name]}" for name in ("horizon", "discount") if described[name]]
    return shortened(described["name"]) + f" ({', '.join(steps)})" * bool(steps)


def _other_game(saved: Document, other: str, path: Path) -> InputError:
    if (own := _spelled(saved)) == other:
        return changed_game(own, path)
    return InputError(
        f"{path} is for another game: {own}, and not {other}. Name that game, or another file."
    )
