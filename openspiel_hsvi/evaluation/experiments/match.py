"""The head-to-head values of one game, within their own process.

With the payoff operator A, the value of plan x in seat 0 against plan y in seat 1 is x'Ay. So n
entrants cost n products and n^2 dot products, and nothing for each history.
"""

import math
import os
from pathlib import Path

from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.errors import InputError, refusing_exhaustion
from openspiel_hsvi.evaluation.experiments import inputs, plans
from openspiel_hsvi.evaluation.experiments.records import MEASURED
from openspiel_hsvi.evaluation.experiments.tasks import MatchTask, PolicyTask
from openspiel_hsvi.evaluation.experiments.trial import Send
from openspiel_hsvi.evaluation.saved import saved_policy
from openspiel_hsvi.sequence_form.best_response import payoffs_against

_ROUNDING = 1e-7  # by which two processes may differ on a value
_OTHER_FORM = (
    "it was measured in another form of the game. Delete its run's file, or for an object start "
    "Python again, since the game's modules may have changed."
)


def run_match(task: MatchTask, send: Send) -> None:
    """Sends the `result`. Each `pause` starts a new stretch of measuring."""
    send("pause", True)
    files, claims, causes = {}, {}, {}
    try:
        game = plans.sequences_of(task)
    except InputError as error:
        send("result", {"status": "refused", "cause": str(error)})
        return
    digest = plans.form_digest(game)
    for number, (name, path) in enumerate(task.paths.items()):
        send("pause", True)
        if inputs.digest(path) != task.digests[name]:
            cause = f"{path} has changed since the experiment began. Give the same command again."
            send("result", {"status": "crashed", "cause": cause})
            return
        if not path.endswith(PolicyTask.SUFFIX):
            try:
                files[name] = _solvers_plans(task, game, path, f"{task.draft}.{number}")
            except InputError as error:
                causes[name] = str(error)
        elif (claim := plans.stored_value(path, game, digest)) is None:
            causes[name] = _OTHER_FORM
        else:
            files[name], claims[name] = path, claim
    values = _values(game, files, send)
    for name, claim in claims.items():  # Equal treeplexes may yet have other payoffs.
        if not math.isclose(values[name][name], claim, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
            causes[name] = _OTHER_FORM
    for name in files.keys() - claims.keys():
        os.remove(files[name])
    names = [name for name in files if name not in causes]
    table = {row: {column: values[row][column] for column in names} for row in names}
    send("result", {"status": MEASURED, "kept": {"values": table, "causes": causes}})


def _solvers_plans(task: MatchTask, game: Sequences, source: str, target: str) -> str:
    with refusing_exhaustion(), open(target, "wb") as file:
        policy = saved_policy(Path(source), task.arguments["game"], "auto", task.arguments)
        for player in (0, 1):
            plans.write_plan(file, game, policy, player)
    return target


def _values(game: Sequences, files: dict[str, str], send: Send) -> dict[str, dict[str, float]]:
    """Holds one vector of the player with more sequences at a time, since that may be huge."""
    form = game.form
    large = int(form.treeplexes[1].num_sequences > form.treeplexes[0].num_sequences)
    values: dict[str, dict[str, float]] = {name: {} for name in files}
    for name, file in files.items():
        send("pause", True)
        payoffs = payoffs_against(form, 1 - large, plans.stored_plan(file, game, large))
        for other, others_file in files.items():
            earned = float(plans.stored_plan(others_file, game, 1 - large) @ payoffs)
            if large:
                values[other][name] = earned + 0.0
            else:
                values[name][other] = 0.0 - earned
    return values
