"""An experiment's settings, from arguments or a TOML file, and the tasks that they ask for.

Everything is checked here, before any run.
"""

import dataclasses
import functools
import os
import re
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.loading.sources import file_digest, files_digest, named_files
from openspiel_hsvi.adapters.loading.strings import load_string
from openspiel_hsvi.algorithms.method_spec import file_of, method_spec
from openspiel_hsvi.algorithms.options import OPTIONAL
from openspiel_hsvi.evaluation.saved import require_no_bare_code, source_of
from openspiel_hsvi.experiments import entries
from openspiel_hsvi.experiments.packing import packed
from openspiel_hsvi.experiments.tasks import PolicyTask, Task
from openspiel_hsvi.formats.game_files import is_model_file
from openspiel_hsvi.formats.text import read_text
from openspiel_hsvi.models.kinds import Model
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import (
    InputError,
    near_matches,
    require_count,
    require_discount,
    require_positive,
    shortened,
)

MAX_RUNS = 100_000
MAX_JOBS = 1024
MAX_HORIZON = 2**31 - 1  # OpenSpiel's parameters have 32 bits.
MAX_SEED = 2**64 - 1
MAX_POLICIES = 256
MAX_TOML_BYTES = 2**20
MAX_NESTING = 16  # of lists, of tables, and of the parts of a dotted key
MAX_WORD = 100  # characters of a number or a bare key
_NUMBERS = "epsilon", "iterations", "time_limit", "memory_limit", "discount", "jobs"
_NO_KEYS = "file", "has_written_policies", "has_written_methods"

# TOML's tokens. A string may lack its end, so that no match is retried from the next quote.
_TOKEN = re.compile(
    r"""(?P<string>"{3}(?:\\.|[^"\\]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}"""
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?)"""
    r"|(?P<comment>#[^\n]*)|(?P<word>[\w+-]+)|(?P<mark>[\[\]{}.,=\n])",
    re.DOTALL,
)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The settings of an experiment. Its fields are the keys of a TOML file."""

    games: Sequence[Any] | Mapping[str, Any] = ()
    methods: Sequence[Any] | Mapping[str, Any] = ("hsvi",)
    policies: Sequence[Any] | Mapping[str, Any] = ()
    horizons: Sequence[int] = ()
    epsilon: float | None = None
    iterations: int | None = None
    seeds: int | Sequence[int] | None = None
    time_limit: float = defaults.RUN_SECONDS
    memory_limit: float = defaults.MEMORY_LIMIT
    discount: float | None = None
    restore_recall: bool = False
    literal: bool = False
    exploitability: bool = True
    output: str | os.PathLike | None = None
    jobs: int = 1
    scheduler: str | None = None
    file: Path | None = None  # the TOML file itself, which is no key
    has_written_policies: bool = False  # whether that file names them, and not an argument
    has_written_methods: bool = False

    @property
    def folder(self) -> Path:
        """The folder from which paths start: that of the TOML file, or else the current one."""
        return self.file.parent if self.file else Path()

    @functools.cached_property
    def named_games(self) -> dict[str, Any]:
        return entries.by_name("game", self.games)

    @functools.cached_property
    def named_methods(self) -> dict[str, Any]:
        return entries.by_name("method", self.methods)

    @functools.cached_property
    def named_policies(self) -> dict[str, Any]:
        return _policies_by_name(self.policies, list(self.named_methods))

    @functools.cached_property
    def seed_list(self) -> Sequence[int | None]:
        """The seeds of a method that takes one."""
        return [None] if self.seeds is None else _seeds_of(self.seeds)

    def written_method_files(self) -> list[str]:
        """The Python files of the methods, if the TOML file names those."""
        files = map(file_of, self.named_methods.values()) if self.has_written_methods else ()
        return list(filter(None, files))

    def __post_init__(self) -> None:
        for name, example in [
            ("games", '["kuhn_poker"]'),
            ("methods", '["hsvi"]'),
            ("horizons", "[2, 3]"),
        ]:
            values = getattr(self, name)
            values = list(values) if name != "horizons" and isinstance(values, Mapping) else values
            may_be_empty = name == "horizons" or (name == "methods" and self.policies)
            if not isinstance(values, list | tuple | range) or not (values or may_be_empty):
                raise InputError(f"{name} cannot be {values!r}. Give a list, such as {example}.")
            _require_few_runs(len(values[: MAX_RUNS + 1]))
        for name in (*_NUMBERS, "horizons"):
            for value in self.horizons if name == "horizons" else [getattr(self, name)]:
                if isinstance(value, int) and abs(value) > sys.float_info.max:
                    raise InputError(f"{name} has a number of over 300 digits. Give a smaller one.")
        for game in self.named_games.values():
            if isinstance(game, str) and game.strip():
                _require_name("a game", game)
            elif self.file or not entries.is_game_object(game):
                raise InputError(
                    f"the game {game!r:.200} is no game string and no path. Give one of those, or "
                    "from Python a loaded game, a model or a payoff matrix."
                )
        for name, method in self.named_methods.items():
            if self.has_written_methods and not isinstance(method, str):
                raise InputError(
                    f"the method {name!r} is no text. Write it as in dcfr(alpha=2) or "
                    "FILE.py:NAME, and put a name that has a dot in quotes."
                )
            if not (isinstance(method, str) and file_of(method)):  # A FILE is announced first.
                method_spec(method)
        if self.iterations is not None:
            require_count("iterations", self.iterations, "It is the most that a run makes.")
        _require_few_runs(len(self.seed_list))
        for name, policy in self.named_policies.items():
            if self.has_written_policies and not isinstance(policy, str):
                raise InputError(
                    f"the policy {name!r} is no text. Write uniform, a path or FILE.py:NAME, "
                    "and put a name that has a dot in quotes."
                )
        for horizon in self.horizons:
            require_count("a horizon", horizon, "It is a number of steps.")
            if horizon > MAX_HORIZON:
                raise InputError(f"a horizon cannot be {horizon}. Give at most {MAX_HORIZON:,}.")
        for name, unit in [
            ("epsilon", "a gap"),
            ("time_limit", "seconds"),
            ("memory_limit", "gigabytes"),
        ]:
            is_zero = self.epsilon == 0 and not isinstance(self.epsilon, bool)
            if name == "epsilon" and (self.epsilon is None or is_zero):
                continue
            require_positive(name, getattr(self, name), f"Give {unit}.")
            if getattr(self, name) == float("inf"):
                raise InputError(f"{name} must be finite. Give {unit}.")
        if self.discount is not None:
            require_discount(self.discount)
        for name in ("restore_recall", "literal", "exploitability"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} cannot be {getattr(self, name)!r}. Give true or false.")
        require_count("jobs", self.jobs, "It counts the runs that go on at once.")
        if self.jobs > MAX_JOBS:
            raise InputError(
                f"jobs cannot be {self.jobs}. Give at most {MAX_JOBS}, or a Dask scheduler."
            )
        if not isinstance(self.scheduler, str | None) or (self.scheduler and self.jobs != 1):
            raise InputError("give either jobs, or a scheduler's address such as tcp://HOST:8786.")
        if not isinstance(self.output, str | os.PathLike):
            raise InputError(
                "the experiment has no folder for its results. Give --output (output)."
            )
        if not os.fspath(self.output).strip():
            raise InputError(
                f"output cannot be {self.output!r}. Name a folder for the results, such as results."
            )
        _require_name("output", self.output)

    def tasks(self) -> list[Task]:
        """A task for each game, horizon, method or policy, and seed. It runs the methods' files.

        The horizons go to the games that take one and have none, and the discount to models.
        """
        methods, policies = list(self._method_fields()), self._policy_fields()
        with_horizon = _games_with_horizon()
        steps: list[int | None] = list(dict.fromkeys(map(int, self.horizons)))
        horizons = {
            name: steps if steps and _takes_horizon(game, with_horizon) else [None]
            for name, game in self.named_games.items()
        }
        _require_few_runs((len(methods) + len(policies)) * sum(map(len, horizons.values())))
        tasks: list[Task] = []
        for name, game in self.named_games.items():
            shared = self._game_fields(name, game)
            for horizon in horizons[name]:
                case: dict[str, Any] = shared | {"horizon": horizon}
                if isinstance(game, str) and entries.is_registered_here(game):
                    loaded = load_string(str(Task(method="", **case).spec.game).strip())
                    case["packed_game"] = packed(f"the game {name!r}", loaded)
                tasks += [Task(**case | method) for method in methods]
                tasks += [PolicyTask(**case | policy) for policy in policies]
        if self.horizons and all(task.horizon is None for task in tasks):
            raise InputError("none of the games takes a horizon. Leave the horizons out.")
        if self.discount and all(task.discount is None for task in tasks):
            raise InputError("only model files take a discount, and there is none. Leave it out.")
        return list(_told_apart(tasks))

    def _game_fields(self, name: str, game: Any) -> dict[str, Any]:
        """The fields that all tasks of a game share."""
        text = game if isinstance(game, str) else entries.built_in_text(game)
        is_model = is_model_file(text) if text else isinstance(game, Model)
        # An edited file makes new runs. If one cannot be read, the run will say so.
        paths = [os.path.join(self.folder, file) for file in named_files(text or "")]
        return {
            "game": text or entries.stand_for(name),
            "game_name": name,
            "packed_game": None if text else packed(f"the game {name!r}", game),
            "discount": float(self.discount) if is_model and self.discount else None,
            "epsilon": float(defaults.EPSILON if self.epsilon is None else self.epsilon),
            "time_limit": float(self.time_limit),
            "memory_limit": float(self.memory_limit),
            "restore_recall": self.restore_recall,
            "literal": self.literal,
            "exploitability": self.exploitability,
            "game_sha256": files_digest(paths),
        }

    def _method_fields(self) -> Iterator[dict[str, Any]]:
        """The fields of each method's task with each seed."""
        folder = self.folder if self.has_written_methods else Path()
        methods = [entries.MethodEntry.of(*named, folder) for named in self.named_methods.items()]
        folds = not any(method.needs_whole_form for method in methods)
        for method in methods:
            # With iterations, `auto` runs one method, which may be CFR.
            may_fold = method.spec.can_fold or (method.spec.key == "auto" and self.iterations)
            fields = method.fields | {"fold": folds or not may_fold}
            if self.iterations is not None and not method.is_direct:
                fields["max_iterations"] = int(self.iterations)
                fields["epsilon"] = float(self.epsilon or 0)
            for seed in self.seed_list if method.takes_seed else [None]:
                yield fields | {"seed": seed}

    def _policy_fields(self) -> list[dict[str, Any]]:
        """The fields of each `PolicyTask`. An argument's paths start from the current folder."""
        folder = self.folder if self.has_written_policies else Path()
        start = "" if folder.resolve() == self.folder.resolve() else str(folder.resolve())
        return [
            _task_fields(policy, folder) | {"method": name, "method_name": name, "start": start}
            for name, policy in self.named_policies.items()
        ]


def experiment_of(games: object, settings: Mapping[str, Any]) -> Experiment:
    """The experiment on a list of games, one game, or a TOML file that the settings override."""
    _require_known(settings, "compare has no argument")
    is_one = isinstance(games, str | os.PathLike) or entries.is_game_object(games)
    games = [games] if is_one and not isinstance(games, list | tuple) else games
    listed = games if isinstance(games, list | tuple) else []
    files = [
        Path(g)
        for g in listed
        if isinstance(g, str | os.PathLike) and str(g).lower().endswith(".toml")
    ]
    if not files:
        return Experiment(**{**settings, "games": games})
    if len(listed) > 1:
        raise InputError(f"{files[0]} is a whole experiment. Give it alone, with its games in it.")
    _require_name("a TOML file", files[0])
    written = _read_toml(files[0])
    _require_known(written, f"{files[0]} has the unknown key")
    if isinstance(written.get("output"), str) and written["output"].strip():
        written["output"] = files[0].parent / written["output"]
    if settings.keys() & {"jobs", "scheduler"}:
        written |= {"jobs": 1, "scheduler": None}
    written["has_written_policies"] = "policies" not in settings
    written["has_written_methods"] = "methods" not in settings
    try:
        return Experiment(**written | dict(settings), file=files[0])
    except InputError as error:
        raise InputError(f"{files[0]}: {shortened(str(error), 500)}") from None


def _told_apart(tasks: list[Task]) -> Iterator[Task]:
    """The tasks, each with files of its own, even if a game or a method is there by two names."""
    seen: Counter[str] = Counter()
    for task in tasks:
        name = task.name
        yield dataclasses.replace(task, repeat=seen[name]) if seen[name] else task
        seen[name] += 1


def _seeds_of(seeds: Any) -> list[int]:
    """The seeds of a list, or of a count."""
    way_out = "Give a count such as 5, or a list such as [0, 1, 2]."
    if not isinstance(seeds, list | tuple | range | np.ndarray):
        require_count("seeds", seeds, way_out)
        seeds = range(int(min(seeds, MAX_RUNS + 1)))
    if not (seeds := list(seeds[: MAX_RUNS + 1])):
        raise InputError(f"seeds cannot be empty. {way_out}")
    for seed in seeds:
        OPTIONAL["seed"](seed)
        if seed > MAX_SEED:
            raise InputError(f"a seed cannot be above {MAX_SEED:,}. Give a smaller one.")
    return list(dict.fromkeys(map(int, seeds)))


def _require_known(settings: Mapping[str, Any], fault: str) -> None:
    known = [field.name for field in dataclasses.fields(Experiment) if field.name not in _NO_KEYS]
    for name in settings:
        if name not in known:
            raise InputError(
                f"{fault} {shortened(name)!r}.{near_matches(name, known)} Use {', '.join(known)}."
            )


def _require_few_runs(count: int) -> None:
    if count > MAX_RUNS:
        raise InputError(
            f"the games, methods, horizons and seeds make more than the limit of {MAX_RUNS:,} "
            "runs. Split the experiment."
        )


def _require_name(label: str, name: str | os.PathLike) -> None:
    if "\0" in os.fspath(name):
        raise InputError(f"{label} has a null character in its name. Remove it.")


def _takes_horizon(game: Any, with_horizon: set[str]) -> bool:
    if not isinstance(game, str):
        return isinstance(game, Model)
    if is_model_file(game):
        return True
    name, _, parameters = game.strip().partition("(")
    has_one = re.search(r"\bhorizon\s*=|\bendless\s*=\s*[Tt]rue", parameters)
    return name in with_horizon and not has_one


def _games_with_horizon() -> set[str]:
    kinds = pyspiel.registered_games()
    return {kind.short_name for kind in kinds if "horizon" in kind.parameter_specification}


def _policies_by_name(given: object, methods: Sequence[str]) -> dict[str, Any]:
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
    named = entries.by_name("policy", given)
    for name, policy in named.items():
        if name in methods:
            raise InputError(
                f"{name!r} is the name of both a method and a policy. "
                "Give the policy another, by a mapping or as NAME=POLICY."
            )
        if not isinstance(policy, str):
            _require_policy(name, policy)
    return named


def _task_fields(policy: Any, folder: Path) -> dict[str, Any]:
    """The fields of a `PolicyTask` that describe the policy, whose path starts from `folder`."""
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


def _require_policy(name: str, policy: Any) -> None:
    is_seated = isinstance(policy, tuple | list) and len(policy) > 0
    for seat in policy if is_seated else [policy]:
        is_table = isinstance(seat, Mapping) and all(isinstance(key, str) for key in seat)
        is_asked = callable(seat) or hasattr(seat, "action_probabilities")
        if isinstance(seat, type) or not (is_table or is_asked):
            raise InputError(
                f"the policy {name!r} cannot be {policy!r:.100}. Give uniform, a path, "
                "FILE.py:NAME, or an object: a policy such as result.policy, a function of "
                "(player, tensors, legal), or a tuple of such objects, one for each seat."
            )


def _read_toml(path: Path) -> dict[str, Any]:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is no plain file. Name a TOML file.")
    if os.path.isfile(path) and os.path.getsize(path) > MAX_TOML_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_TOML_BYTES // 2**20} MiB. "
            "Split the experiment."
        )
    text = read_text(path, MAX_TOML_BYTES)
    _require_within_limits(text, path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line's `repr` shows what an editor hides, such as a no-break space.
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = ": " + shortened(repr(text.split("\n")[int(place[1]) - 1]), 100) if place else ""
        raise InputError(f"{path}: {shortened(str(error))}{line}. Correct the file.") from None


def _require_within_limits(text: str, path: Path) -> None:
    """Refuses deep nesting and long words before the TOML is parsed.

    The parser recurses into lists, and its work grows as the square of a key's parts.
    """
    depth = dots = 0
    for token in _TOKEN.finditer(text):
        fault = None
        if token["word"] and len(token["word"]) > MAX_WORD:
            fault = f"a number or a key is longer than the limit of {MAX_WORD} characters"
        elif mark := token["mark"]:
            depth = max(depth + (mark in "[{") - (mark in "]}"), 0)
            dots = dots + 1 if mark == "." else 0
            if max(depth, dots) > MAX_NESTING:
                fault = f"this is nested deeper than the limit of {MAX_NESTING} levels"
        if fault:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}:{line}: {fault}. Correct the file.")
