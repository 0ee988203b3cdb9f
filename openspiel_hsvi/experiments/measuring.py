"""The row of a policy: one that a text names in its own process, and an object in the caller's."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import pyspiel

from openspiel_hsvi.adapters.poker.endgames import require_poker
from openspiel_hsvi.adapters.policies.python_file import policy_in, refusing_errors
from openspiel_hsvi.adapters.policies.reading import read_plan
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.adapters.policies.tensor import TensorPolicy
from openspiel_hsvi.evaluation.conversions import problems_of
from openspiel_hsvi.evaluation.records import MEASURED, this_machine
from openspiel_hsvi.evaluation.responses import achieved_bounds, measure_plans
from openspiel_hsvi.evaluation.saved import saved_policy
from openspiel_hsvi.experiments import plans
from openspiel_hsvi.experiments.dispatch import Finished
from openspiel_hsvi.experiments.identities import identity_of
from openspiel_hsvi.experiments.tasks import PolicyTask, Send
from openspiel_hsvi.experiments.trial import peak_megabytes
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError, refusing_exhaustion
from openspiel_hsvi.runtime.reporting import flipped


def measure_named(task: PolicyTask, send: Send) -> None:
    """Sends the `result`. Each `pause` starts a new stretch of measuring."""
    send("pause", True)
    try:
        game = plans.sequences_of(task)
        with refusing_exhaustion(), _opened(task, game) as policy:
            fields = _measures(task, game, policy, lambda: send("pause", True))
    except InputError as error:
        send("result", _refusal(error))
    else:
        send("result", fields | {"peak_megabytes": peak_megabytes()})
        send("identity", identity_of(cast(GameProblem, game.problem), task))


def measure_objects(tasks: Sequence[PolicyTask], objects: Mapping[str, Any], home: str) -> Finished:
    """Measures the policies that are objects. A game is converted once for all of them."""
    machine = {"machine": this_machine()}
    for _, group in groupby(tasks, lambda task: (task.game, task.horizon)):
        same_game = list(group)
        try:
            with contextlib.chdir(home):
                game = plans.sequences_of(same_game[0])
        except InputError as error:
            yield from [(task, _refusal(error) | machine) for task in same_game]
            continue
        for task in same_game:
            try:
                with refusing_exhaustion(), refusing_errors(Path(task.method)):
                    policy = _with_tensors(objects[task.method], game.problem.game)
                    fields = _measures(task, game, policy, lambda: None)
            except InputError as error:
                fields = _refusal(error)
            yield task, fields | machine


@contextlib.contextmanager
def _opened(task: PolicyTask, game: Sequences) -> Iterator[Any]:
    if task.file is None:
        yield pyspiel.UniformPolicy()
    elif task.attribute is None:
        yield saved_policy(Path(task.start, task.file), str(task.spec.game))
    else:
        with contextlib.chdir(task.start or os.curdir), refusing_errors(Path(task.file)):
            yield policy_in(Path(task.file), task.attribute, game.problem.game)


def _with_tensors(policy: Any, game: pyspiel.Game) -> Any:
    """A plain function takes the tensors of each game in turn."""
    if isinstance(policy, tuple | list):
        return [_with_tensors(own, game) for own in policy]
    is_function = callable(policy) and not hasattr(policy, "action_probabilities")
    return TensorPolicy(game, policy) if is_function else policy


def _measures(
    task: PolicyTask, game: Sequences, policy: Any, on_step: Callable[[], None]
) -> dict[str, Any]:
    problem = cast(GameProblem, game.problem)
    _require_same_model(policy, problem)
    if problem.identity not in (solved.identity for solved in problems_of(policy)):
        require_poker(problem.game, problem.name, task.literal)
    writer = plans.Writer(task.draft, game)

    def plan_of(player: int) -> Floats:
        on_step()
        writer.write_plan(player, plan := read_plan(game, policy, player))
        return plan

    report = measure_plans(game, plan_of)
    on_step()
    writer.write_stamp()
    lower, upper = sorted(flipped(*achieved_bounds(game, report), problem.is_cost))  # for rounding
    return {
        "status": MEASURED,
        "lower_bound": lower,
        "upper_bound": upper,
        "gap": upper - lower,
        "exploitability": max(report.exploitability, 0.0),
        "objective": "cost" if problem.is_cost else "reward",
        "factoring": problem.factoring,
        "remark": report.remark,
        "kept": {"cause": writer.failure} if writer.failure else {},
    }


def _require_same_model(policy: Any, problem: GameProblem) -> None:
    """Refuses a policy of another horizon or discount, since a table is of one game."""
    for solved in problems_of(policy):
        is_other = (solved.horizon, solved.discount) != (problem.horizon, problem.discount)
        if is_other and solved.name == problem.name and solved.identity != problem.identity:
            raise InputError(
                f"the policy is for {_steps(solved)}, and the experiment has {_steps(problem)}. "
                "Give the experiment the same horizons and discount."
            )


def _steps(problem: GameProblem) -> str:
    return " and ".join(
        f"the {name} {value}" if value else f"the game's own {name}"
        for name, value in (("horizon", problem.horizon), ("discount", problem.discount))
    )


def _refusal(error: InputError) -> dict[str, Any]:
    return {"status": "refused", "cause": str(error)}
