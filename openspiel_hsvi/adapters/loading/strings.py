"""From a game string to a `pyspiel.Game`, with its faults named before OpenSpiel meets them."""

import contextlib
import faulthandler
import os
import re
import signal
import sys
import warnings
from collections.abc import Mapping
from typing import Any, NoReturn

import pyspiel

from openspiel_hsvi.adapters.game_types import FILE_GAMES, GAMBIT_GAME, GAMES
from openspiel_hsvi.adapters.hooks import hooks_named, require_ranges
from openspiel_hsvi.adapters.loading.gambit import file_parameters
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.formats.game_files import is_path
from openspiel_hsvi.games import CODED
from openspiel_hsvi.models.limits import MAX_SET_SIZE
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

MAX_LENGTH = 1_000_000  # A hold'em subgame, with its ranges, has about 60,000 characters.
MAX_NESTING = 50

# OpenSpiel takes pairs of brackets within a path, as in "game (1).efg".
_FILENAME = re.compile(r"(?<=filename=)(?:[^(),=]++|\([^(),=]*+\)(?=[^),]))++")
_TYPE_NAMES = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    dict: "a game, as in kuhn_poker()",
}


# A rehearsal's limit is on the processor's seconds, so that a busy machine refuses no more.
MAX_SECONDS = 0.3
_MOVES = 8
_SECONDS_OF_WAITING = 10  # A child that is stuck on another thread's lock proves nothing.
_NO_MEMORY = 3


def load_string(text: str) -> pyspiel.Game:
    """The game of a game string."""
    for name in (name for name in CODED if name in text):
        text = hooks_named(name).respelled(text)
    _require_well_formed(text)
    try:
        with quiet_errors():
            given = pyspiel.game_parameters_from_string(text)
        parameters = _checked(given)
        with quiet_errors():
            game = pyspiel.load_game(parameters.pop("name"), parameters)
            _require_few_actions(game, text)
            return game
    except (InputError, OutOfBudget):
        raise
    except Exception as error:  # Games reject their parameters with errors of every type.
        raise InputError(
            f"{shortened(text)}: OpenSpiel cannot load this game: {first_line(error)}. "
            "Check its parameters."
        ) from None


def _require_few_actions(game: pyspiel.Game, text: str) -> None:
    """Refuses too many actions, but not in a Python game, which may number its few as it likes."""
    if type(game).__module__ == "pyspiel" and game.num_distinct_actions() > MAX_SET_SIZE:
        raise InputError(
            f"{shortened(text)} is too large: its {game.num_distinct_actions():,} actions are more "
            f"than the limit of {MAX_SET_SIZE:,}. Choose smaller parameters."
        )


def can_hold(path: str) -> bool:
    """Whether the path can stand in a game string."""
    return _FILENAME.fullmatch(f"filename={path}", len("filename=")) is not None


def _require_well_formed(text: str) -> None:
    """Refuses what OpenSpiel would drop in silence: a repeated parameter, or text after the end."""
    example = "Write it as in leduc_poker or goofspiel(num_cards=4,imp_info=True)."
    name = shortened(text)
    if len(text) > MAX_LENGTH:
        raise InputError(f"{name} is longer than the limit of {MAX_LENGTH:,} characters. {example}")
    text = _FILENAME.sub(lambda path: re.sub(r"[()]", "_", path[0]), text)
    seen: list[set[str]] = []
    start, is_closed = 0, False
    for position, character in enumerate(text):
        if (is_closed and not (seen and character in ",)")) or (character in ",)=" and not seen):
            raise InputError(f"{name}: unexpected {shortened(text[position:], 60)!r}. {example}")
        if character in ",)" and not is_closed and (word := text[start:position].strip()):
            if "=" not in word:
                raise InputError(
                    f"{name}: the parameter {shortened(word, 60)} has no value. {example}"
                )
            _require_readable(word, name)
        is_closed = character == ")"
        if character == "(":
            seen.append(set())
            if len(seen) > MAX_NESTING:
                raise InputError(
                    f"{name} is nested deeper than the limit of {MAX_NESTING}. Use fewer wrappers."
                )
        elif character == ")":
            seen.pop()
        elif character == "=":
            key = text[start:position].strip()
            if key in seen[-1]:
                raise InputError(
                    f"{name}: the parameter {shortened(key, 60)} is given twice. Remove one."
                )
            if "=" in key:
                raise InputError(f"{name}: a comma is missing in {shortened(key, 60)}. {example}")
            seen[-1].add(key)
        if character in "(,":
            start = position + 1
    if seen or not text:
        raise InputError(f"{name!r} is not a complete game string. {example}")


def _require_readable(assignment: str, name: str) -> None:
    """Refuses a malformed number, on which OpenSpiel's parser would fail an assertion."""
    key, _, value = assignment.partition("=")
    if re.fullmatch(r"[0-9+.-]+", value) is None:
        return
    label = f"{name}: the parameter {shortened(key, 60)} cannot be {shortened(value, 40)!r}."
    if re.fullmatch(r"[+-]?(\d++\.?\d*+|\.\d++)", value) is None:
        raise InputError(f"{label} Write a number as 4 or -0.5.")
    if "." not in value and not -(2**31) <= float(value) < 2**31:
        raise InputError(f"{label} OpenSpiel's whole numbers end at {2**31 - 1:,}.")


def _checked(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters of a game and of the games within it, with known names and exact types."""
    name = parameters.pop("name", "")
    defaults = _game_type(name).parameter_specification
    result = {"name": name}
    for spaced_key, value in parameters.items():
        key = spaced_key.strip()
        if key not in defaults:
            known = (
                f"Its parameters are {', '.join(sorted(defaults))}." if defaults else "It has none."
            )
            raise InputError(
                f"{name} has no parameter {shortened(key, 60)!r}."
                f"{near_matches(key, defaults)} {known}"
            )
        result[key] = _typed(value, type(defaults[key]), f"the parameter {key} of {name}")
    for key, default in defaults.items():
        if isinstance(default, dict) and not default and key not in result:
            raise InputError(f"{name} needs a game. Write it as {name}({key}=GAME(...)).")
    require_ranges(result, defaults)
    _require_fitting_game(name, result)
    if name not in GAMES:  # Ours keep to the limits, and a fork costs as much as a small solve.
        rehearse(result, defaults)
    if name in (*FILE_GAMES, GAMBIT_GAME):
        filename = result.get("filename", "")
        if not os.path.exists(filename):
            raise InputError(
                f"{name}: there is no file {shortened(filename)!r}. Give one as filename=PATH."
            )
        if name in FILE_GAMES:
            return file_parameters(name, filename)
    return result


def _require_fitting_game(name: str, parameters: dict[str, Any]) -> None:
    """Refuses a game that does not suit its wrapper, which would fail an assertion or crash."""
    if name not in ("repeated_game", "turn_based_simultaneous_game", "start_at"):
        return
    arguments = dict(parameters["stage_game" if name == "repeated_game" else "game"])
    with quiet_errors():
        inner = pyspiel.load_game(inner_name := arguments.pop("name"), arguments)
    is_simultaneous = inner.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
    if name == "start_at":
        _require_legal_history(inner, parameters.get("history", ""))
    elif name == "repeated_game" and not (is_simultaneous and inner.max_game_length() == 1):
        raise InputError(
            f"{name} cannot repeat {inner_name}. Give it a game of one simultaneous move, such as "
            "matrix_rps()."
        )
    elif not is_simultaneous:
        raise InputError(f"{inner_name} is turn-based already. Leave out {name}.")


def _require_legal_history(game: pyspiel.Game, history: str) -> None:
    with quiet_errors():
        state = game.new_initial_state()
    for number, word in enumerate(history.split(";") if history else [], 1):
        legal = [] if state.is_terminal() else state.legal_actions()
        if not (re.fullmatch(r"\s*\+?\d{1,18}\s*", word) and int(word) in legal):
            ways = f"Choose from {shortened(str(legal), 80)}" if legal else "The game is over there"
            raise InputError(
                f"move {number} in the history of start_at, {shortened(word, 40)!r}, is not legal. "
                f"{ways}."
            )
        state.apply_action(int(word))


def _typed(value: Any, wanted: type, label: str) -> Any:
    if wanted is dict and isinstance(value, str):
        value = {"name": value}
    if isinstance(value, dict) and wanted not in (bool, int, float):
        return _checked(value)
    # OpenSpiel's types are strict, but nobody means anything else by p=1 than by p=1.0.
    if type(value) is int and wanted in (float, str):
        return wanted(value)
    if (
        wanted is float
        and isinstance(value, str)
        and re.fullmatch(r"[+-]?\d*\.?\d+[eE][+-]?\d+", value)
    ):
        return float(value)  # OpenSpiel knows no exponents.
    if wanted in _TYPE_NAMES and type(value) is not wanted:
        raise InputError(
            f"{label} cannot be {shortened(repr(value), 60)}. It must be {_TYPE_NAMES[wanted]}."
        )
    return value


def _game_type(name: str) -> pyspiel.GameType:
    if name not in pyspiel.registered_names():
        with warnings.catch_warnings(action="ignore"):
            one_time.load("open_spiel.python.games")  # It registers the python_* games.
    types = {game_type.short_name: game_type for game_type in pyspiel.registered_games()}
    if name not in types and is_path(name):
        raise InputError(
            f"the file {shortened(name)} cannot take parameters or stand within a game. Name it "
            "alone, or as efg_game(filename=PATH), nfg_game(filename=PATH) or "
            "hsvi_posg(filename=PATH)."
        )
    if name not in types:
        raise InputError(
            f"there is no game {shortened(name)!r}.{near_matches(name, types)} "
            "pyspiel.registered_names() lists them all."
        )
    return types[name]


def rehearse(parameters: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Refuses unusual numbers with which loading and the first moves are slow, or crash.

    The game is tried in a child process, since no limit can stop OpenSpiel's C++ code in this one.
    """
    unusual = [
        f"{key}={value}"
        for key, value in parameters.items()
        if type(value) is int is type(defaults[key])
        and not min(defaults[key], 1) <= value <= defaults[key]
    ]
    if not (unusual and hasattr(os, "fork")):
        return
    name = f"{parameters['name']} with {shortened(', '.join(unusual))}"
    if (status := _status(parameters)) in (_NO_MEMORY, -signal.SIGPROF):
        need = "memory than there is" if status == _NO_MEMORY else f"than {MAX_SECONDS} seconds"
        raise InputError(
            f"{name} is too large: OpenSpiel needs more {need} just to set it up and make "
            "the first moves. Choose smaller parameters."
        )
    if -status in (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGBUS):
        raise InputError(f"{name} makes OpenSpiel crash. Choose parameters nearer their defaults.")


def _status(parameters: Mapping[str, Any]) -> int:
    """How the child ended: its exit status, or minus its signal. 0 if there can be no child."""
    with contextlib.suppress(OSError):
        with warnings.catch_warnings(action="ignore"):  # Python warns of forks among threads.
            child = os.fork()
        if child == 0:
            _be_child(dict(parameters))
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return 0


def _be_child(parameters: dict[str, Any]) -> NoReturn:
    status = 0
    try:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.disable()
        for number in (signal.SIGPROF, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        signal.alarm(_SECONDS_OF_WAITING)
        signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)
        with quiet_errors():
            _play(parameters)
    except Exception as error:  # The parent meets any other error itself, and explains it.
        status = _NO_MEMORY * any(
            isinstance(cause, MemoryError) for cause in (error, error.__cause__)
        )
    finally:
        os._exit(status)


def _play(parameters: dict[str, Any]) -> None:
    # A game that runs Python code is left alone: it may be slow, or have effects.
    sys.setprofile(lambda _, event, __: event == "call" and os._exit(0))
    game = pyspiel.load_game(parameters.pop("name"), parameters)
    sys.setprofile(None)
    state = game.new_initial_state()
    for _ in range(_MOVES):
        if state.is_terminal():
            state = game.new_initial_state()
        if state.is_chance_node():
            return  # A hold'em subgame takes seconds to list its deals, and may still be solved.
        str(state := state.clone())
        if state.is_simultaneous_node():
            state.apply_actions([state.legal_actions(p)[0] for p in range(game.num_players())])
        else:
            state.apply_action(state.legal_actions()[0])
