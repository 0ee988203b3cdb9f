"""Trying a game in a child process, since no limit can stop OpenSpiel's C++ code in this one."""

import contextlib
import faulthandler
import os
import signal
import sys
import warnings
from collections.abc import Mapping
from typing import Any, NoReturn

import pyspiel

from openspiel_hsvi.adapters.quiet import quiet_errors
from openspiel_hsvi.runtime.errors import InputError, shortened

# The processor's seconds, so that a busy machine refuses no more.
MAX_SECONDS = 0.3
_MOVES = 8
_SECONDS_OF_WAITING = 10  # A child that is stuck on another thread's lock proves nothing.
_NO_MEMORY = 3


def rehearse(parameters: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Refuses unusual numbers with which loading and the first moves are slow, or crash."""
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
        status = _NO_MEMORY * any(isinstance(own, MemoryError) for own in (error, error.__cause__))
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
            state.apply_actions([state.legal_actions(own)[0] for own in range(game.num_players())])
        else:
            state.apply_action(state.legal_actions()[0])
