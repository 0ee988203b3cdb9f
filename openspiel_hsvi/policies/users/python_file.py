"""A policy that a Python file defines, as an object or as a function of tensors."""

import contextlib
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyspiel

import openspiel_hsvi
from openspiel_hsvi.adapters.loading.python_files import module_of
from openspiel_hsvi.adapters.quiet import first_line
from openspiel_hsvi.formats.game_files import read_file
from openspiel_hsvi.policies.users.reading import PolicyLike
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.runtime.errors import InputError, near_matches, shortened

_WAY_OUT = "Name a function of (player, tensors, legal), or a policy."


def policy_in(path: Path, name: str, game: pyspiel.Game) -> PolicyLike:
    """Runs the file, and returns the policy of that name. It may have dots, as in `agent.act`."""
    file = read_file(path)
    found: Any = module_of(file, refusing_errors(path))
    for part in name.split("."):
        with refusing_errors(path):
            if not hasattr(found, part):
                near = near_matches(part, (known for known in dir(found) if known[0] != "_"))
                raise InputError(f"{path} defines no {shortened(name)!r}.{near} {_WAY_OUT}")
            found = getattr(found, part)
    if isinstance(found, type):
        raise InputError(f"{path}:{name} is a class. Make an instance in the file, and name that.")
    # OpenSpiel's policies are callable too.
    if hasattr(found, "action_probabilities") or isinstance(found, Mapping | tuple | list):
        return found
    if not callable(found):
        raise InputError(f"{path}:{name} is a {type(found).__name__}, not callable. {_WAY_OUT}")
    return TensorPolicy(game, found)


@contextlib.contextmanager
def refusing_errors(path: Path) -> Iterator[None]:
    """Turns what the file's code raises into a refusal, with the line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(openspiel_hsvi.__file__).parent), contextlib.__file__
        in_file = [frame for frame in frames if frame.filename == str(path)]
        places = in_file or [frame for frame in frames if not frame.filename.startswith(ours)]
        place = f"{places[-1].filename}:{places[-1].lineno}" if places else path
        cause = first_line(error) if isinstance(error, Exception) else "it exits"
        way_out = "Correct its code." if places else _WAY_OUT
        raise InputError(
            f"{place}: the policy fails: {type(error).__name__}: {cause}. {way_out}"
        ) from error
