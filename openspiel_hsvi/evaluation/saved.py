"""Best responses to the policy that a command line names."""

import contextlib
import os
from pathlib import Path
from typing import Any, NamedTuple, cast

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.hooks import built_in, has_phantom_form
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.loading.load import GameLike, load_measurable
from openspiel_hsvi.evaluation.conversions import converted, need_of, spec_for
from openspiel_hsvi.evaluation.responses import Evaluation, achieved_bounds, measure
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.policies.files.loading import policy_of
from openspiel_hsvi.policies.forms.matrices import GeneralSequences, TreeSequences
from openspiel_hsvi.policies.users.python_file import policy_in, refusing_errors
from openspiel_hsvi.policies.users.reading import PolicyLike
from openspiel_hsvi.problems.opening import problem_of
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.defaults import MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, shortened
from openspiel_hsvi.runtime.reporting import flipped


class Measures(NamedTuple):
    """What the command `evaluate` reports."""

    # Those that the policy achieves, on player 0's cost if `is_cost`. A general game has none.
    lower_bound: float | None
    upper_bound: float | None
    report: Evaluation
    is_cost: bool
    remark: str  # on which game was measured


def evaluate_file(
    game: str,
    file: str,
    factoring: FactoringLike,
    memory_limit: float = MEMORY_LIMIT,
    **options: Any,
) -> Measures:
    """Measures a saved policy, `uniform` or `FILE.py:NAME`. The options are a `GameSpec`'s."""
    file, policy = os.fspath(file), cast(PolicyLike, pyspiel.UniformPolicy())
    source, name = source_of(file, Path())
    guard: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
    steps = options["horizon"], options["discount"]
    if source is not None and name is not None:
        policy = policy_in(Path(source), name, load_measurable(game, *steps)[0])
        guard = refusing_errors(Path(source))
    elif source is not None:
        policy = saved_policy(as_path(file), game, factoring, memory_limit)
        if solved := problem_of(policy):
            _require_steps(as_path(file), solved, options)
        if solved and solved.factored and factoring not in ("auto", "none", None):
            factoring = solved.factored.factoring  # Its file is not run twice.
        elif factoring == "built-in":  # A file that needs none is measured all the same.
            loaded = solved.game if solved else load_measurable(game, *steps)[0]
            is_blind = has_phantom_form(loaded, True) and not (solved and solved.kind == "tree")
            has_one = is_blind or built_in(unwrapped(loaded), True) is not None
            factoring = factoring if has_one else "auto"
    spec = spec_for(policy, game, factoring=factoring, **options)
    sequences = converted(spec, policy, memory_limit, need_of(policy))
    with guard:
        try:
            report = measure(sequences, policy)
        except InputError as error:
            raise InputError(f"{shortened(file)}: {error}") from None
    if isinstance(sequences, GeneralSequences):
        return Measures(None, None, report, False, "")
    problem = cast(Problem, sequences.problem)
    is_of_strings = isinstance(sequences, TreeSequences) and problem.kind == "phantom"
    remark = "" if is_of_strings else report.remark
    bounds = flipped(*achieved_bounds(sequences, report), problem.is_cost)
    return Measures(*bounds, report, problem.is_cost, remark)


def source_of(text: str, folder: Path) -> tuple[str | None, str | None]:
    """The file that a POLICY names, or None for `uniform`, and the NAME of `FILE.py:NAME`."""
    if os.path.isfile(folder / text):
        return text, None
    source, _, name = text.rpartition(":")  # The first colon may be that of a drive.
    if source.lower().endswith(".py"):
        return source, name
    return None if text == "uniform" else text, None


def require_no_bare_code(path: Path) -> None:
    if path.suffix.lower() == ".py" and os.path.isfile(path):
        raise InputError(
            f"{path} is a Python file. Name the function or the policy in it, as {path}:NAME."
        ) from None


def saved_policy(
    path: Path,
    game: GameLike,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = MEMORY_LIMIT,
) -> PolicyLike:
    """The policy or the table in a file."""
    try:
        content = policy_file.read_policy_file(path)
    except InputError:
        require_no_bare_code(path)
        raise
    if not policy_file.is_document(content):
        return content
    saved = policy_file.document_of(content, path)
    factoring = "auto" if factoring in (None, "none") else factoring
    policy = policy_of(saved, path, game, factoring, memory_limit)
    problem = cast(GameProblem, problem_of(policy))
    if not problem.walker.has_end:
        raise InputError(
            f"{path} is a policy for {problem.name}, which has no end, so best responses cannot "
            'measure it. Its certified bounds are under "result" in the file.'
        )
    return policy


def _require_steps(path: Path, problem: GameProblem, options: dict[str, Any]) -> None:
    for name in ("horizon", "discount"):
        if options[name] not in (None, solved := getattr(problem, name)):
            raise InputError(
                f"{path} is for another game: its {name} is {solved or 'that of the game'}, "
                f"and not {options[name]}. Leave --{name} out."
            )
