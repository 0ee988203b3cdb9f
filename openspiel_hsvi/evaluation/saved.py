"""Best responses to the policy in a file."""

from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.policies.certified import conversion_of
from openspiel_hsvi.adapters.walking.size import refuse_if_too_large
from openspiel_hsvi.algorithms.saving.policies import load_policy
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.responses import achieved_bounds, converted
from openspiel_hsvi.formats import policy_file
from openspiel_hsvi.formats.text import as_path


def evaluate_file(
    game: str, file: str, factoring: FactoringLike, **options: Any
) -> tuple[float, float]:
    """The bounds on the game's value that it achieves. The options are those of `nash_conv`."""
    path = as_path(file)
    content = policy_file.read_json(path)
    if policy_file.is_document(content):
        policy = load_policy(path, game, factoring=factoring)
        _require_tree(conversion_of(policy), options["max_histories"], path)
        for name in ("horizon", "discount"):
            if options[name] not in (None, own := getattr(conversion_of(policy), name)):
                raise InputError(
                    f"{path} is for another game: its {name} is {own or 'that of the game'}, "
                    f"and not {options[name]}. Leave --{name} out."
                )
    else:
        policy = policy_file.table_of(content, path)
    sequences = converted(game, policy, **options)
    try:
        lower, upper = achieved_bounds(sequences, policy)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return (0.0 - upper, 0.0 - lower) if sequences.conversion.is_cost else (lower, upper)


def _require_tree(conversion: Any, max_histories: int, path: Path) -> None:
    try:
        conversion.require_end()
        if conversion.factoring is not None:
            refuse_if_too_large(conversion.game, conversion.name, max_histories, Budget())
    except InputError:
        raise InputError(
            f"{path} is a policy for {conversion.name}, whose tree is endless or over "
            "--max-histories, so best responses cannot measure it. Its certified bounds are under "
            '"result" in the file.'
        ) from None
