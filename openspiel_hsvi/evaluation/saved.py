"""Best responses to the policy in a file."""

from pathlib import Path
from typing import Any, cast

from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.policies.reading import PolicyLike
from openspiel_hsvi.algorithms.saving.policies import load_policy
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.conversions import converted
from openspiel_hsvi.evaluation.responses import achieved_bounds, measure
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.objective import flipped
from openspiel_hsvi.problems.opening import problem_of
from openspiel_hsvi.problems.problem import Problem


def evaluate_file(
    game: str, file: str, factoring: FactoringLike, **options: Any
) -> tuple[float, float]:
    """The bounds that the file's policy achieves. The options are those of `nash_conv`."""
    path = as_path(file)
    content = policy_file.read_json(path)
    policy: PolicyLike
    if policy_file.is_document(content):
        policy = load_policy(path, game, factoring=factoring)
        _require_tree(problem_of(policy), options["max_histories"], path)
        for name in ("horizon", "discount"):
            if options[name] not in (None, own := getattr(problem_of(policy), name)):
                raise InputError(
                    f"{path} is for another game: its {name} is {own or 'that of the game'}, "
                    f"and not {options[name]}. Leave --{name} out."
                )
    else:
        policy = policy_file.table_of(content, path)
    sequences = converted(game, policy, **options)
    try:
        lower, upper = achieved_bounds(sequences, measure(sequences, policy))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return flipped(lower, upper, cast(Problem, sequences.problem).is_cost)


def _require_tree(problem: Any, max_histories: int, path: Path) -> None:
    try:
        problem.walker.require_end()
        if problem.factoring is not None:
            problem.walker.require_walkable(max_histories, Budget())
    except InputError:
        raise InputError(
            f"{path} is a policy for {problem.name}, whose tree is endless or over "
            "--max-histories, so best responses cannot measure it. Its certified bounds are under "
            '"result" in the file.'
        ) from None
