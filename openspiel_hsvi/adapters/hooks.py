"""The hooks by which the package learns what `games/` knows about one game, and their lookup."""

from __future__ import annotations

import functools
import math
import random
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import pyspiel

from openspiel_hsvi import games
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.errors import InputError, shortened

if TYPE_CHECKING:
    from openspiel_hsvi.adapters.factoring.builtin import BuiltIn
    from openspiel_hsvi.models.kinds import ArrayModel
    from openspiel_hsvi.problems.phantom import PhantomProblem
    from openspiel_hsvi.runtime.budget import Budget

# A game's parameters, with its short name under "name".
Parameters = Mapping[str, Any]

# OpenSpiel allocates for a size at once, where no time limit or memory limit can stop it.
MAX_SIZE = 10_000
# The ending of the name of a game that is another, but with strings that forget.
FORGETFUL = "_ir"


class VastDeal(Protocol):
    """A game's first chance move, if OpenSpiel takes too long to list its outcomes."""

    @property
    def num_deals(self) -> int:
        """The number of outcomes that can occur."""

    def deals(self) -> list[tuple[int, float]]:
        """The outcomes that can occur, with their probabilities."""

    def is_deal(self, action: int) -> bool:
        """Whether the game lists the outcome, and can apply it."""

    def draw(self, generator: random.Random) -> int:
        """A random outcome."""

    def redrawn(self, deal: int, player: int, generator: random.Random) -> int:
        """A random outcome that the player cannot tell from `deal`."""


@dataclass(frozen=True, kw_only=True)
class Hooks:
    """What is known about one game. Each default stands for knowing nothing."""

    # The package or module of the game's class, since a user's Python game may have any name.
    origin: str = "pyspiel"

    # Rewrites what a user may type for this game, but OpenSpiel would misread, in a game string.
    respelled: Callable[[str], str] = lambda text: text
    # OpenSpiel crashes, hangs or fails later on some parameters. These three are checked before
    # it loads the game: the least value of each size, a pattern and a description of each text,
    # and a function that raises `InputError` for other faults, given the defaults too.
    least_sizes: Mapping[str, int] = field(default_factory=dict)
    texts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    require_parameters: Callable[[Parameters], None] = lambda parameters: None
    # Refuses a loaded game that OpenSpiel plays otherwise than its user will have meant. It is
    # given the game's name for messages, and the option `literal`.
    require_as_meant: Callable[[Parameters, str, bool], None] = lambda *_: None

    # The factoring, if it covers the game's parameters. That has hooks of its own, for the game's
    # sizes, its public graph and its stages.
    factoring: Callable[[pyspiel.Game], BuiltIn | None] = lambda game: None
    # In place of a factoring, where nothing is public: the problem with the game's own operator.
    phantom: Callable[[pyspiel.Game], type[PhantomProblem] | None] = lambda game: None
    vast_deal: Callable[[pyspiel.Game], VastDeal | None] = lambda game: None
    # For a game that is slow to step: the most histories to walk where the factoring would do.
    most_walked: float = math.inf
    # The least and the greatest payoff, for a game that declares them wrongly.
    utility_range: Callable[[pyspiel.Game], tuple[float, float]] = lambda game: (
        game.min_utility(),
        game.max_utility(),
    )
    # Whether an earlier version had the payoffs of a game string wrong, and so its stored results.
    was_misjudged: Callable[[str], bool] = lambda text: False

    # For a row of `games.CODED`: the game, from its parameters. It must rest on nothing else, since
    # it is trusted as OpenSpiel's own games are.
    game: Callable[[Parameters], pyspiel.Game] | None = None
    # For a row of `games.MODELS`: its model, from its parameters.
    model: Callable[[Parameters, Budget | None], ArrayModel] | None = None
    # A tiny game string that calls the same kernels, if the usual ones do not. Experiments load
    # those once for all their runs.
    stand_in: str | None = None
    # For a row of `games.FILES`: the parser, as a `Format` has it, and bounds on the return in any
    # such file, which a run reports if a limit comes before the model is built.
    parse_file: Callable[..., Any] | None = None
    file_returns: tuple[float, float] | None = None


_UNKNOWN = Hooks()


@functools.lru_cache(256)
def hooks_named(name: str) -> Hooks:
    """The hooks under one of OpenSpiel's short names. The first call imports the game's module."""
    return getattr(one_time.load(games.hooks_module(name)), "HOOKS", {}).get(name, _UNKNOWN)


def hooks_of(game: pyspiel.Game, remembers: bool = False) -> Hooks:
    """The hooks of a loaded game. A wrapper does not have those of the game within.

    If each player `remembers` everything, an `_ir` game is the game without that ending.
    """
    name = game.get_type().short_name
    hooks = hooks_named(name.removesuffix(FORGETFUL) if remembers else name)
    return hooks if f"{type(game).__module__}.".startswith(f"{hooks.origin}.") else _UNKNOWN


def is_general(game: pyspiel.Game) -> bool:
    """Whether the game has other than two players, or a general sum. It is then only measured."""
    # Only the loaded game's type is right: wrappers register as general-sum.
    kinds = pyspiel.GameType.Utility
    is_constant = game.get_type().utility in (kinds.ZERO_SUM, kinds.CONSTANT_SUM)
    return game.num_players() != 2 or not is_constant


def built_in(game: pyspiel.Game, remembers: bool = False) -> BuiltIn | None:
    """The game's factoring, if there is one that covers its parameters."""
    return None if is_general(game) else hooks_of(game, remembers).factoring(game)


def has_phantom_form(game: pyspiel.Game, remembers: bool = False) -> bool:
    """Whether the game brings a payoff operator in place of a factoring."""
    return hooks_of(game, remembers).phantom(game) is not None


def vast_deal_of(game: pyspiel.Game) -> VastDeal | None:
    """The game's first chance move, if it is too slow to list. So are play-outs and probes then."""
    return hooks_of(game).vast_deal(game)


def utility_range(game: pyspiel.Game) -> tuple[float, float]:
    """The game's least and greatest payoff."""
    return hooks_of(game).utility_range(game)


def was_misjudged(text: str) -> bool:
    """Whether an earlier version had the payoffs wrong of any game that a game string names."""
    names = set(re.findall(r"\b[a-z]\w*", text))
    return any(hooks_named(name).was_misjudged(text) for name in names)


def require_as_meant(game: pyspiel.Game, name: str, literal: bool) -> None:
    """Refuses a game, or one within it, that OpenSpiel plays otherwise than a user would mean."""
    pending = [{**game.get_parameters(), "name": game.get_type().short_name}]
    while pending:
        parameters = pending.pop()
        pending += [inner for inner in parameters.values() if isinstance(inner, dict)]
        hooks_named(parameters.get("name", "")).require_as_meant(parameters, name, literal)


def require_ranges(given: Parameters, defaults: Parameters) -> None:
    """Refuses the parameters that OpenSpiel does not check, and cannot cope with."""
    hooks = hooks_named(given["name"])
    sizes = dict(hooks.least_sizes)
    if {"num_rows", "num_cols"} <= given.keys():
        sizes.pop("board_size", None)  # It is only their default.
    for key, least in sizes.items():
        if key in given and given[key] < least:
            raise bad_parameter(given, key, f"It must be at least {least}")
        if key in given and given[key] > MAX_SIZE:
            raise bad_parameter(given, key, f"The game is too large: the limit is {MAX_SIZE:,}")
    for key, (pattern, description) in hooks.texts.items():
        if key in given and not re.fullmatch(pattern, str(given[key])):
            raise bad_parameter(given, key, f"It must be {description}")
    hooks.require_parameters({**defaults, **given})


def bad_parameter(parameters: Parameters, key: str, way_out: str) -> InputError:
    value = shortened(repr(parameters[key]), 60)
    return InputError(f"the parameter {key} of {parameters['name']} cannot be {value}. {way_out}.")
