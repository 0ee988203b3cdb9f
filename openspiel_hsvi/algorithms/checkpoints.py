"""A checkpoint: a policy file with the search behind it, from which HSVI or CFR goes on."""

import contextlib
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from openspiel_hsvi.algorithms.anytime import Method, Run
from openspiel_hsvi.algorithms.method_spec import method_spec, parsed
from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.formats.writing import is_taken, require_writable
from openspiel_hsvi.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.policies.files import game_checks, loading, migrations, saving
from openspiel_hsvi.policies.files.stored_kinds import OpenedFile
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import machine, one_time
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, OutOfTime
from openspiel_hsvi.runtime.errors import InputError, OtherSearch, shortened

# The pauses between writes double up to this many seconds,
_LONGEST_PAUSE = 60.0
# but are always this many times as long as the last write took.
_WORK_PER_WRITE = 10
# The seconds past a time limit that checking or writing the file may take.
_GRACE = 0.5
# The speed at which the arrays of these kinds of search are packed and written.
_BYTES_PER_SECOND = {"regrets": 1e8, "markov": 2.5e8}


class Resumable(Method, Protocol):
    """A `Method` whose search can be saved and restored."""

    @property
    def kind(self) -> str:
        """The name of the search in a file, among those of its method."""

    def export(self) -> Document: ...

    def restore(self, saved: Document) -> None:
        """Takes up an export before the first iteration. After `OtherSearch` it is still sound."""


def document(run: Run) -> Document:
    method: Any = run.method
    return saving.document(vars(run.snapshot())) | {
        "search": {"kind": method.kind} | method.export()
    }


class Resumed:
    """A `Method` in which each player keeps its saved strategy until the search has a better one.

    Without a search it is the saved certificate alone.
    """

    def __init__(
        self, saved: Document, problem: GameProblem, path: Path, search: Any, budget: Budget
    ) -> None:
        """Checks the file against the game, and restores it into a new `search`, if given."""
        self._saved = {name: part for name, part in saved.items() if name != "search"}
        self._search: Resumable | None = search
        self._file = OpenedFile(self._saved, problem, path)
        self._bounds, self.source = game_checks.reward_bounds(saved), f"the checkpoint {path}"
        with policy_file.refusing_damage(path):
            game_checks.require_same(saved, problem, path)
            self.name: str = saved["result"]["method"]
            if search and search.name != self.name:
                raise InputError(
                    f"{path} is a checkpoint of {shortened(str(self.name))}. Give that --method, "
                    "or name another checkpoint."
                )
            section, self.kind = (
                saved["game"],
                migrations.search_kind(saved, search and search.kind),
            )
            form = bool(problem.restore_recall), saving.is_turn_based(problem)
            if form != (section["restore_recall"], section["is_turn_based"]):
                raise InputError(
                    f"{path} is for {problem.name} in another form, or with another "
                    "--restore-recall. Give the same, or name another checkpoint."
                )
            if problem.factoring != section["factoring"] or (search and search.kind != self.kind):
                raise InputError(
                    f"{path} was made with another --factoring or --lp-solver. "
                    "Give the same options, or name another checkpoint."
                )
            game_checks.require_unchanged(saved, problem, path, budget)
            loading.require_achieved(saved, problem, path)
            if migrations.may_have_false_bounds(saved, problem):
                policy = self._file.policy(saved["players"])
                self._bounds = migrations.true_bounds(policy, problem, self._bounds, path, budget)
            if search is not None:
                self._restore(search, saved, problem, path)
                self._drop_beaten()

    @staticmethod
    def _restore(search: Resumable, saved: Document, problem: GameProblem, path: Path) -> None:
        try:
            if saved["search"]["kind"] != search.kind:
                raise OtherSearch
            search.restore(saved["search"])
        except OtherSearch:
            if "stepped" in saved["game"]:  # The next file would not cover the saved strategies.
                raise game_checks.changed_game(problem.name, path) from None
            message = (
                f"the stages differ from those of {path}: its bounds are kept, but not its cuts"
            )
            warnings.warn(message, stacklevel=2)

    @property
    def iterations(self) -> int:
        return self._saved["result"]["iterations"] + (
            self._search.iterations if self._search else 0
        )

    @property
    def is_stalled(self) -> bool:
        return self._search is None or self._search.is_stalled

    def iterate(self) -> None:
        assert self._search is not None
        self._search.iterate()
        self._drop_beaten()

    def _drop_beaten(self) -> None:
        """Frees saved weights that are no longer needed. They are as large as the regrets."""
        if self._search and self.kind == "regrets" and self.bounds() == self._search.bounds():
            self._saved["players"] = []

    def export(self) -> Document:
        assert self._search is not None
        return self._search.export()

    def bounds(self) -> tuple[float, float]:
        lower, upper = self._search.bounds() if self._search else self._bounds
        return max(lower, self._bounds[0]), min(upper, self._bounds[1])

    def policy(self) -> CertifiedPolicy:
        sections = self._saved["players"]
        if self._search is not None:
            (lower, upper), policy = self._search.bounds(), self._search.policy()
            is_new = lower >= self._bounds[0], upper <= self._bounds[1]
            if all(is_new):
                return policy
            found = strategies_of(policy)
            sections = [found[p].as_section() if is_new[p] else sections[p] for p in (0, 1)]
        with policy_file.refusing_damage(self._file.path):
            return self._file.policy(sections)


@contextlib.contextmanager
def opened(path: str | os.PathLike | None) -> Iterator["Checkpoint | None"]:
    """Opens the checkpoint, if a path is given, and locks it against other runs."""
    if path is None:
        yield None
        return
    require_writable(path := as_path(path))
    filelock, real = one_time.load("filelock"), Path(os.path.realpath(path))
    lock = filelock.FileLock(real.with_name(f".{real.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run is writing the checkpoint {path}. Wait for its end, or name another file."
        ) from None
    except OSError as error:
        raise InputError(f"cannot lock {path}: {error.strerror}. Name another file.") from None
    try:
        yield Checkpoint(path)
    finally:
        lock.release()


class Checkpoint:
    """The file of one run. It is read at once, so that a wrong one is refused before any work."""

    def __init__(self, path: Path) -> None:
        self.path, self._saved = path, None
        if is_taken(path):
            content = policy_file.read_json(path)
            if not (policy_file.is_document(content) and "search" in content):
                raise InputError(
                    f"{path} is no checkpoint, and would be overwritten. Name another."
                )
            self._saved = policy_file.document_of(content, path)
            del content
            machine.trim_heap()  # The file's text would count towards the memory limit.
        self._pause, self._due, self._seconds = 0.5, 0.0, 0.0
        self._reserved = 0.0  # the seconds of the time limit that the run does not see

    @property
    def is_saved(self) -> bool:
        return self._saved is not None

    @property
    def identity(self) -> str | None:
        """The identity of its game, if it has been written."""
        return None if self._saved is None else self._saved["game"]["identity"]

    @property
    def method(self) -> str | None:
        """The name of the method that wrote it, if it has been written."""
        if self._saved is None:
            return None
        with policy_file.refusing_damage(self.path):
            name = self._saved["result"]["method"]
            key = parsed(name)[0]
            if key in METHODS and (
                key == "auto" or "checkpoint" not in method_spec(name).entry.options
            ):
                raise ValueError(f"{name} writes no checkpoints")
        if key not in METHODS:  # A file must never choose the code that runs.
            raise InputError(
                f"{self.path} is a checkpoint of {shortened(name)}, which is no built-in method. "
                "Give that method, or name another checkpoint."
            )
        return str(name)

    @property
    def is_factored(self) -> bool:
        """Whether it goes by a factoring, or by the states of a fully observed model."""
        if self._saved is None:
            return False
        is_markov = (
            isinstance(search := self._saved["search"], dict) and search.get("kind") == "markov"
        )
        return is_markov or self._saved["game"].get("factoring") is not None

    def resume(self, problem: GameProblem, search: Method, budget: Budget) -> Method:
        """The method that goes on from the file, or `search` if there is none yet."""
        if self._saved is None:
            return search
        method, self._saved = Resumed(self._saved, problem, self.path, search, budget), None
        return method

    def result_alone(self, problem: GameProblem) -> Method | None:
        """The saved result, for a run that has stopped. None if checking it would take too long."""
        if self._saved is None:
            return None
        try:
            with (budget := Budget()).running(_GRACE):
                return Resumed(self._saved, problem, self.path, None, budget)
        except OutOfBudget:
            message = f"the limit came before {self.path} was checked, so its bounds are not used"
            warnings.warn(message, stacklevel=2)
            return None

    def reserving(self, run: Run, budget: Budget) -> contextlib.AbstractContextManager[None]:
        """Keeps time for the last write, if the file is about as large at first as at the end.

        That holds for CFR. What a Markov game's run adds takes far longer to find than to write.
        """
        method: Any = run.method
        if speed := _BYTES_PER_SECOND.get(method.kind):
            size = policy_file.array_bytes(method.export())
            self._reserved = max(size / speed - _GRACE, 0)
        return budget.extended(-self._reserved)

    def write_if_due(self, run: Run, budget: Budget) -> None:
        """Raises `OutOfTime` if only the time for the last write is left."""
        # A file takes longer as the search grows.
        if budget.remaining + self._reserved < 2 * self._seconds - _GRACE:
            raise OutOfTime
        if time.monotonic() >= self._due and budget.remaining > 4 * (
            self._seconds or self._reserved
        ):
            self.write(run)

    def write(self, run: Run) -> None:
        """Writes the checkpoint. A failure only warns, since the result is worth more."""
        start = time.monotonic()
        try:
            policy_file.write_document(self.path, document(run))
        except (InputError, MemoryError) as error:
            cause = str(error) or f"there is no memory left to write {self.path}."
            warnings.warn(f"the checkpoint is not up to date: {cause}", stacklevel=1)
        self._pause, end = min(2 * self._pause, _LONGEST_PAUSE), time.monotonic()
        self._seconds = end - start
        self._due = end + max(self._pause, _WORK_PER_WRITE * self._seconds)
