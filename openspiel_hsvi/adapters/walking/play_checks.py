"""Random play-outs that find a game whose states share data, or whose payoffs leave their range.

Every method steps copies of states, and takes each to stay as it is. The usual slip in a Python
game is a list that belongs to the class, or to the game, and not to the state.
"""

import contextlib
import itertools
import random
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.hooks import is_general, utility_range
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.playing import Actions, transitions
from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import InputError, shortened

# The play-outs have about this many moves in all, and at most so many each.
_MOVES = 120
_MAX_DEPTH = 60
_GRACE = 0.05  # seconds
# A sum of rewards, perhaps in single precision, may pass the declared range by this share of it.
_ROUNDING = 1e-6

_View = dict[str, Any]


class OutOfRange(InputError):
    """A payoff lies outside the game's declared utilities."""


def require_sound_states(game: pyspiel.Game, name: str, budget: Budget) -> None:
    """Refuses a game whose states share data, or whose payoffs leave their declared range.

    Under a time limit it makes the play-outs that fit, and some even if the limit has passed.
    """
    with contextlib.suppress(OutOfTime), (grace := Budget()).running(max(budget.remaining, _GRACE)):
        _play_out(game, name, grace)


def _play_out(game: pyspiel.Game, name: str, budget: Budget) -> None:
    choose = partial(_random_actions, generator=random.Random(0))
    met: list[tuple[pyspiel.State, _View]] = []
    strings = _offered_strings(game.new_initial_state())
    while len(met) < _MOVES:
        state, moves = game.new_initial_state(), list[Actions]()
        path = [(state, _view(state, strings))]
        for _, move, after in itertools.islice(transitions(state, choose), _MAX_DEPTH):
            budget.check()
            _require_as_before(name, *path[-1], strings, f"the move {_spelled(move)} in a copy")
            moves.append(move)
            path.append((after, _view(after, strings)))
        if (state := path[-1][0]).is_terminal():
            payoff = state.returns()[0]
            if is_out_of_range(game, payoff):
                raise out_of_range(game, name, _spelled(state.history()), payoff)
        for again, (_, view) in zip(_replayed(game, moves), path, strict=True):
            budget.check()
            _require_as_before(name, again, view, strings, "playing its moves once more")
        met += path
    for state, view in met:
        _require_as_before(name, state, view, strings, "playing other games")


def is_out_of_range(game: pyspiel.Game, payoff: float) -> bool:
    if is_general(game):  # It has no bounds that could rest on the range.
        return False
    least, most = utility_range(game)
    slack = _ROUNDING * max(abs(least), abs(most))
    return abs(payoff) < float("inf") and not least - slack <= payoff <= most + slack


def out_of_range(game: pyspiel.Game, name: str, history: str, payoff: float) -> OutOfRange:
    return OutOfRange(
        f"{name}: the history {history} pays player 0 {payoff:.15g}, outside the declared "
        f"utilities {game.min_utility():.12g} to {game.max_utility():.12g}, on which bounds can "
        "rest. Correct the game's min_utility and max_utility."
    )


def _require_as_before(
    name: str, state: pyspiel.State, before: _View, strings: list[str], cause: str
) -> None:
    for what, now in _facts(state, strings):
        if now != before.get(what):
            raise InputError(
                f"{name}: its states share mutable data, or its moves are random. After the "
                f"history {_spelled(state.history())}, {cause} changed {what} from "
                f"{shortened(before.get(what, 'nothing'), 80)} to {shortened(now, 80)}. Make all "
                "that a move changes an attribute that the state's __init__ creates, and leave "
                "randomness to chance nodes."
            )


def _view(state: pyspiel.State, strings: list[str]) -> _View:
    return dict(_facts(state, strings))


def _facts(state: pyspiel.State, strings: list[str]) -> Iterator[tuple[str, str]]:
    """What a state says about itself, as text, which equals itself even where a number is NaN."""
    yield "whether the game is over", str(state.is_terminal())
    if state.is_terminal():
        yield "the returns", str(state.returns())
        return
    yield "the player to move", str(int(state.current_player()))
    if state.is_chance_node():
        yield "the chance outcomes", str(sorted(state.chance_outcomes()))
        return
    for player in range(state.num_players()):
        if state.is_simultaneous_node() or state.current_player() == player:
            yield f"player {player}'s legal actions", str(actions := state.legal_actions(player))
            for method in strings if actions else ():
                yield f"player {player}'s {method}", repr(getattr(state, method)(player))


def _offered_strings(root: pyspiel.State) -> list[str]:
    """The method for the first kind of string that the game declares and has, if any."""
    kind = root.get_game().get_type()
    for method in ("information_state_string", "observation_string"):
        with contextlib.suppress(Exception), quiet_errors():  # The walk reports what goes wrong.
            if getattr(kind, f"provides_{method}"):
                getattr(root, method)(0)
                return [method]
    return []


def _random_actions(state: pyspiel.State, generator: random.Random) -> Actions:
    """A uniform move, even among chance's outcomes. It is empty at a fault that the walk names."""
    if state.is_simultaneous_node():
        menus = map(state.legal_actions, range(state.num_players()))
        return tuple(generator.choice(menu or [IDLE]) for menu in menus)
    if state.is_chance_node():
        actions = [action for action, chance in state.chance_outcomes() if chance > 0]
    else:
        actions = state.legal_actions()
    return (generator.choice(actions),) if actions else ()


def _replayed(game: pyspiel.Game, moves: list[Actions]) -> Iterator[pyspiel.State]:
    yield (start := game.new_initial_state())
    pending = iter(moves)
    yield from (after for _, _, after in transitions(start, lambda _: next(pending, ())))


def _spelled(actions: Iterable[int]) -> str:
    return " ".join(map(str, actions)) or "(empty)"
