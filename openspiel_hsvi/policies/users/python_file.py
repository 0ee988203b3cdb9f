"""A policy that a Python file defines, as an object or as a function of tensors."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import pyspiel

from openspiel_hsvi.adapters.loading.python_files import refusing_code, value_in
from openspiel_hsvi.policies.users.reading import PolicyLike
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.runtime.errors import InputError

_WAY_OUT = "Name a function of (player, tensors, legal), or a policy."


def policy_in(path: Path, name: str, game: pyspiel.Game) -> PolicyLike:
    """Runs the file, and returns the policy of that name. It may have dots, as in `agent.act`."""
    found = value_in(path, name, lambda: refusing_errors(path), _WAY_OUT)
    if isinstance(found, type):
        raise InputError(f"{path}:{name} is a class. Make an instance in the file, and name that.")
    # OpenSpiel's policies are callable too.
    if hasattr(found, "action_probabilities") or isinstance(found, Mapping | tuple | list):
        return found
    if not callable(found):
        raise InputError(f"{path}:{name} is a {type(found).__name__}, not callable. {_WAY_OUT}")
    return TensorPolicy(game, found)


def refusing_errors(path: Path) -> contextlib.AbstractContextManager[None]:
    """Turns what a policy's code raises into a refusal, with the line."""
    return refusing_code(path, "policy", _WAY_OUT)
