"""The tasks of an experiment: running a method, measuring a policy, a match, identifying a game."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from openspiel_hsvi.adapters.loading.sources import names_code
from openspiel_hsvi.formats.game_files import is_model_file
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.errors import InputError

# How the process of a task reports: the kind of a message, and its content.
Send = Callable[[str, Any], None]

# A task, and the fields of its record that are not settings, with any `identity` and `kept`.
Finished = Generator[tuple["Task", dict[str, Any]], None, None]

# The identity of a game that is code, where its tree could not be walked.
UNKNOWN = "unknown"


@dataclass(frozen=True, kw_only=True)
class Task:
    """One run of a method on a game. On one machine, equal tasks give the same result."""

    SUFFIX: ClassVar[str] = ".policy.json.gz"  # of the file that it leaves for the match

    game: str
    method: str
    horizon: int | None
    discount: float | None
    epsilon: float
    time_limit: float
    memory_limit: float
    restore_recall: bool
    exploitability: bool
    game_sha256: str | None  # of the files that it names
    # A private folder for that file, if there is to be a match. The name omits it.
    scratch: str | None = field(default=None, compare=False)
    # It decides whether a game is refused, and not what the game is, so the name omits it too.
    literal: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, task: "Task", **fields: Any) -> Self:
        """A task of this kind, with the game and the settings of `task`."""
        shared = {f.name: getattr(task, f.name) for f in dataclasses.fields(Task)}
        return cls(**shared | fields)

    @property
    def settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.compare}

    @property
    def name(self) -> str:
        """A digest of the settings, which names the task's files in `runs/`."""
        settings = json.dumps(self.settings, sort_keys=True)
        return hashlib.sha256(settings.encode()).hexdigest()[:16]

    @property
    def draft(self) -> str:
        """The path of the file that the task leaves for the match."""
        assert self.scratch is not None
        return os.path.join(self.scratch, self.name + self.SUFFIX)

    @property
    def is_model_file(self) -> bool:
        return is_model_file(self.game)

    @property
    def names_code(self) -> bool:
        return names_code(self.game)

    @property
    def spec(self) -> GameSpec:
        """The game. An OpenSpiel game takes its horizon as a parameter."""
        game, horizon = self.game, self.horizon
        if horizon is not None and not self.is_model_file:
            name, _, parameters = game.strip().removesuffix(")").partition("(")
            game, horizon = f"{name}({parameters}{',' * bool(parameters)}horizon={horizon})", None
        return GameSpec(
            game, horizon, self.discount, self.restore_recall, self.literal, factoring="auto"
        )


@dataclass(frozen=True, kw_only=True)
class PolicyTask(Task):
    """The measuring of the policy whose name is `method`.

    The policy's content has no part in the run's name. So the plans of an edited policy, which may
    be large, replace the old ones.
    """

    SUFFIX: ClassVar[str] = ".plans"

    policy: str  # as it was given, or the type of an object
    file: str | None = None
    attribute: str | None = None  # the NAME of FILE.py:NAME
    start: str = ""  # the folder from which its paths start, if that is not the games'
    is_object: bool = False  # Only the calling process has it.
    file_sha256: str | None = field(default=None, compare=False)  # of a file that is not code

    @property
    def is_code(self) -> bool:
        """Whether the policy is code, whose answers may change while its file stays the same."""
        return self.is_object or self.attribute is not None

    def path(self, home: str) -> str | None:
        """The policy's file. `home` is the folder from which the paths of games start."""
        return self.file and os.path.join(home, self.start, self.file)


@dataclass(frozen=True, kw_only=True)
class MatchTask(Task):
    """The head-to-head values of one game. Both mappings go by the entrants' names."""

    digests: dict[str, str] = field(hash=False)
    paths: dict[str, str] = field(compare=False)


@dataclass(frozen=True, kw_only=True)
class IdentityTask(Task):
    """Finding the present identity of a game that may be code. The answer is not stored."""


def refusal(error: InputError) -> dict[str, Any]:
    """The fields of a refused task's record."""
    return {"status": "refused", "cause": str(error)}
