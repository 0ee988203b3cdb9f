"""The tasks of an experiment: running a method, measuring a policy, a match, identifying a game."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from openspiel_hsvi.adapters.loading.sources import names_code
from openspiel_hsvi.algorithms.method_spec import file_of
from openspiel_hsvi.experiments.packing import unpacked
from openspiel_hsvi.formats.game_files import is_model_file
from openspiel_hsvi.models.kinds import Model
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.errors import InputError

# How the process of a task reports: the kind of a message, and its content.
Send = Callable[[str, Any], None]

# A task, and the fields of its record that are not settings, with any `identity` and `kept`.
Finished = Generator[tuple["Task", dict[str, Any]], None, None]

# The identity of a game that is code, where its tree could not be walked.
UNKNOWN = "unknown"

# Runs of earlier versions lack these settings, so at their defaults they are no part of a name.
_LATER = "max_iterations", "seed", "fold", "repeat"
# What a task is called changes no result, so a stored run serves under any name.
_TITLES = "game_name", "method_name"
_OF_METHOD = "max_iterations", "seed", "fold", "method_name", "packed_method", "method_files"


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
    max_iterations: int | None = None
    seed: int | None = None
    fold: bool = True
    repeat: int = 0  # how many earlier tasks differ from it only in what they are called
    game_name: str = ""
    method_name: str = ""
    # An object, for which `game` or `method` only stands.
    packed_game: str | None = field(default=None, compare=False, repr=False)
    packed_method: str | None = field(default=None, compare=False, repr=False)
    # The FILE of FILE.py:NAME, and the modules beside it that it may import, as absolute paths.
    method_files: Sequence[str] = field(default=(), compare=False)

    @classmethod
    def of(cls, task: "Task", **fields: Any) -> Self:
        """A task of this kind, with the game and the limits of `task`."""
        names = (f.name for f in dataclasses.fields(Task) if f.name not in _OF_METHOD)
        return cls(**{name: getattr(task, name) for name in names} | fields)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            f.name: getattr(self, f.name)
            for f in dataclasses.fields(self)
            if f.compare and f.name not in _TITLES
            if f.name not in _LATER or getattr(self, f.name) != f.default
        }

    @property
    def case(self) -> tuple[str, int | None]:
        return self.game_name, self.horizon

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
        """Whether the game may change while its text and its files stay the same."""
        return self.packed_game is not None or names_code(self.game)

    @property
    def is_code(self) -> bool:
        """Whether the method is a user's, which may change while its text stays the same."""
        return self.packed_method is not None or bool(self.method_files)

    @property
    def method_like(self) -> Any:
        """The method as `solve` takes it."""
        if self.packed_method is not None:
            return unpacked(self.packed_method)
        if self.method_files:
            return self.method.replace(str(file_of(self.method)), self.method_files[0], 1)
        return self.method

    @property
    def spec(self) -> GameSpec:
        return self.spec_of(self.game if self.packed_game is None else unpacked(self.packed_game))

    def spec_of(self, game: Any) -> GameSpec:
        """The task's game, given its text or its object. A game string gains the horizon."""
        horizon = self.horizon if isinstance(game, str | Model) else None
        if horizon is not None and isinstance(game, str) and not self.is_model_file:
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
