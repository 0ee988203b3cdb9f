"""The policies of an experiment, by their names. They are checked before any run."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.loading.sources import file_digest
from openspiel_hsvi.evaluation.saved import require_no_bare_code, source_of
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_POLICIES = 256
MAX_NAME = 200


def named_policies(given: object, methods: Sequence[str]) -> dict[str, Any]:
    """The policies by name. Each is an object, or a text that `openspiel-hsvi evaluate` takes."""
    if not isinstance(given, Mapping | list | tuple):
        raise InputError(
            f'policies cannot be {given!r:.200}. Give a list, such as ["uniform"], or a mapping '
            "from names to policies."
        )
    if len(given) > MAX_POLICIES:
        raise InputError(
            f"there are more than the limit of {MAX_POLICIES} policies. Split the experiment."
        )
    named: dict[str, Any] = {}
    pairs = given.items() if isinstance(given, Mapping) else ((_name(own), own) for own in given)
    for name, policy in pairs:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a policy's name cannot be {name!r:.200}. Give a line of text.")
        if len(name) > MAX_NAME:
            raise InputError(
                f"the name {shortened(name, 80)!r} has over {MAX_NAME} characters. "
                "Give the policy a shorter one, by a mapping or as NAME=POLICY."
            )
        if name in methods:
            raise InputError(
                f"{name!r} is the name of both a method and a policy. "
                "Give the policy another, by a mapping or as NAME=POLICY."
            )
        own = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
        if not isinstance(own, str):
            _require_policy(name, own)
        first = named.setdefault(name, own)
        if first is not own and not (isinstance(own, str) and first == own):
            raise InputError(f"two policies are called {name!r}. Name them by a mapping.")
    return named


def fields_of(policy: Any, folder: Path) -> dict[str, Any]:
    """What a `PolicyTask` says of the policy, whose path starts from `folder`."""
    if not isinstance(policy, str):
        return {"policy": f"<{type(policy).__name__}>", "is_object": True}
    file, attribute = source_of(policy, folder)
    if file is not None and not os.path.isfile(folder / file):
        raise InputError(
            f"the policy {shortened(policy)!r} needs the file {shortened(str(folder / file))!r}, "
            "and there is no such file. Give uniform, the path of a saved policy, or FILE.py:NAME."
        )
    fields = {"policy": policy, "file": file, "attribute": attribute}
    if file is not None and attribute is None:
        require_no_bare_code(folder / file)
        fields["file_sha256"] = file_digest(folder / file)
    return fields


def _name(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _require_policy(name: str, policy: Any) -> None:
    is_pair = isinstance(policy, tuple | list) and len(policy) == 2
    for own in policy if is_pair else [policy]:
        is_table = isinstance(own, Mapping) and all(isinstance(key, str) for key in own)
        is_asked = callable(own) or hasattr(own, "action_probabilities")
        if isinstance(own, type) or not (is_table or is_asked):
            raise InputError(
                f"the policy {name!r} cannot be {policy!r:.100}. Give uniform, a path, "
                "FILE.py:NAME, or an object: a policy such as result.policy, a function of "
                "(player, tensors, legal), or a pair of such objects."
            )
