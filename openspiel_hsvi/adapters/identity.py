"""Whether two games are the same. Every cache and every file asks here.

A game's *identity* is a name, and digests of all that the name leaves open:

| game | its name covers | the rest |
| --- | --- | --- |
| a model, or a convex game | every number | nothing |
| one of OpenSpiel's own, or of `games.CODED` | its parameters | nothing |
| a file, or Python code | its parameters | `tree_digest`, or `origins.stepped_digest` |

`sources` does the same for a game that has not been loaded, by the bytes of its files.
"""

import hashlib
import json
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pyspiel
from scipy import sparse

from openspiel_hsvi.adapters.game_types import FILE_GAMES, GAMBIT_GAME
from openspiel_hsvi.adapters.hooks import hooks_of
from openspiel_hsvi.adapters.information import TURN_BASED
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.kinds import Model, is_cost
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.runtime.ordering import children_first

# Their numbers are data that came from somewhere, whatever name they go by.
_DATA_GAMES = pyspiel.MatrixGame, pyspiel.TensorGame


def name_of(game: pyspiel.Game) -> str:
    """The part of the identity that needs no walk. A game shares it with its turn-based form."""
    if isinstance(game, ModelGame):
        return f"model {_model_digest(game.dynamics)}"
    game = unwrapped(game)
    return name_from(game.get_type().short_name, parameters_of(game))


def name_from(short_name: str, parameters: dict[str, Any]) -> str:
    return f"game {short_name} {json.dumps(_without_files(parameters), sort_keys=True)}"


def parameters_of(game: pyspiel.Game) -> dict[str, Any]:
    """The parameters that load the game again, as far as OpenSpiel lets them be known."""
    kind, parameters = game.get_type(), game.get_parameters()
    if kind.short_name == TURN_BASED:
        inner = unwrapped(game)
        return {"game": {"name": inner.get_type().short_name} | parameters_of(inner)}
    if kind.short_name == "repeated_game":
        # `create_repeated_game` takes a flag that changes no rule and no string, and that
        # `load_game` refuses. Of the stage game it keeps only the title.
        parameters.pop("enable_infostate", None)
        for registered in () if "stage_game" in parameters else pyspiel.registered_games():
            if kind.long_name == f"Repeated {registered.long_name}":
                parameters["stage_game"] = {"name": registered.short_name}
    return parameters


def tree_digest(tree: GameTree) -> str:
    """The digest of a tree's moves, payoffs and information-state strings."""
    structure = tree.parents, tree.edges, tree.players, tree.starts, tree.actions
    strings = [sorted(points, key=points.__getitem__) for points in tree.points]
    payoffs = [] if tree.payoffs is None else [tree.payoffs]
    return digest([*structure, tree.returns, tree.probabilities, strings, *payoffs])


def labelled_digest(model: Model, game: Dynamics) -> str:
    """The digest of a model with its names and objective, on which strings and messages rest."""
    labels = repr((game.states, game.actions, game.observations))
    return digest([_model_digest(game), labels, game.is_factored, is_cost(model)])


def convex_name(game: ConvexGame) -> str:
    """The identity of a convex game. Its information sets count by order, not by name."""
    return f"convex {digest(_convex_parts(game))}"


def cache_key(given: object, game: pyspiel.Game) -> Hashable:
    """A key that is equal for two loads of one game, if `never_changes` is true of the first.

    `game` is what `given` has loaded. Keep it as long as the key, which may be its id.
    """
    if isinstance(game, ModelGame):
        return labelled_digest(game.model, game.dynamics), str(game)
    return (given, name_of(game)) if isinstance(given, str) else id(game)


def never_changes(given: object, game: pyspiel.Game) -> bool:
    """Whether `given` will load the same game for as long as it has the same `cache_key`."""
    if isinstance(game, ModelGame):
        return True
    if given is game:
        return not _may_run_python(game)
    return isinstance(given, str) and is_built_in(game)


def is_built_in(game: pyspiel.Game) -> bool:
    """Whether the name says it all: the game is OpenSpiel's C++ or ours, and rests on no file."""
    game = unwrapped(game)
    parameters = game.get_parameters()
    is_data = isinstance(game, _DATA_GAMES) or game.get_type().short_name == "efg_game"
    return not (is_data or parameters != _without_files(parameters) or _may_run_python(game))


def is_python(game: pyspiel.Game) -> bool:
    """Whether unknown Python code decides the rules, in the game or in one that it names."""
    game = unwrapped(game)
    return not _is_trusted(game) or _wraps_python(game.get_parameters())


def unwrapped(game: pyspiel.Game) -> pyspiel.Game:
    """The game within OpenSpiel's turn-based form, whose histories are its own."""
    if game.get_type().short_name != TURN_BASED:
        return game
    outer = game.new_initial_state()  # It owns the state within, and has to outlive its use.
    return outer.simultaneous_game_state().get_game()


def _is_trusted(game: pyspiel.Game) -> bool:
    return type(game).__module__ == "pyspiel" or hooks_of(game).game is not None


def _may_run_python(game: pyspiel.Game) -> bool:
    """Whether Python may decide the rules. An unregistered wrapper hides what it wraps."""
    if isinstance(game := unwrapped(game), _DATA_GAMES):
        return False
    names = {game.get_type().short_name, *_inner_names(game.get_parameters())}
    return is_python(game) or not names <= set(pyspiel.registered_names())


def _inner_names(parameters: dict[str, Any]) -> Iterator[str]:
    for value in parameters.values():
        if isinstance(value, dict) and "name" in value:
            yield from (value["name"], *_inner_names(value))


def _wraps_python(parameters: dict[str, Any]) -> bool:
    inner = [game for game in parameters.values() if isinstance(game, dict) and "name" in game]
    return any(_wraps_python(game) or _loads_python(game) for game in inner)


def _loads_python(parameters: dict[str, Any]) -> bool:
    name, arguments = parameters["name"], {k: v for k, v in parameters.items() if k != "name"}
    if name in (*FILE_GAMES, GAMBIT_GAME) or name not in pyspiel.registered_names():
        return False
    try:
        with quiet_errors():
            return not _is_trusted(pyspiel.load_game(name, arguments))
    except (RuntimeError, ValueError):
        return False


def _without_files(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters without file names, since a file may move. The digests cover its content."""
    return {
        name: _without_files(value) if isinstance(value, dict) else value
        for name, value in parameters.items()
        if name != "filename" and not (name.endswith(("filename", "_file")) and value)
    }


def _model_digest(game: Dynamics) -> str:
    """The digest of a model's rules, and of what decides how a search lays out its numbers."""
    sizes = [len(names) for names in (*game.actions, *game.observations)]
    return digest([game.fingerprint, sizes, game.partitions, game.has_opening])


def _convex_parts(game: ConvexGame) -> Iterator[Any]:
    yield game.values
    for sets in game.actions:
        yield len(sets)
        for part in sets.values():
            yield from (*part.equalities, *part.inequalities, part.lower, part.upper)
    places = [{name: number for number, name in enumerate(part)} for part in game.actions]
    nodes = children_first([game.root], lambda node: (edge.node for edge in node.edges))
    numbers = {node: number for number, node in enumerate(nodes)}
    for node in nodes:
        yield [part.get(name) for part, name in zip(places, node.information, strict=True)]
        yield _numbers(node.payoffs)
        for edge in node.edges:
            yield from ([numbers[edge.node], float(edge.chance)], *map(_numbers, edge.factors))


def _numbers(given: Any) -> Any:
    if given is None or sparse.issparse(given):
        return given
    array = np.asarray(given, np.float64)
    return sparse.csr_array(array) if array.ndim == 2 else array


def digest(parts: Iterable[Any]) -> str:
    """The SHA-256 of arrays and JSON values. Each part gives its length, so none run together."""
    total = hashlib.sha256()
    for part in parts:
        if sparse.issparse(part):
            matrix = sparse.csr_array(part, dtype=np.float64, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            part = digest([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
        if isinstance(part, np.ndarray):
            total.update(json.dumps({"shape": part.shape}).encode())
            # Adding zero turns -0.0 into 0.0.
            total.update(np.asarray(part + 0, "<f8" if part.dtype.kind == "f" else "<i8").tobytes())
        else:
            total.update(json.dumps([part]).encode())
    return total.hexdigest()
