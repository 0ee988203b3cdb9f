"""The head-to-head values of one game, within their own process.

With the payoff operator A, the value of plan x in seat 0 against plan y in seat 1 is x'Ay. So n
entrants cost n products and n^2 dot products, and nothing for each history.
"""

import os
from pathlib import Path
from typing import cast

from openspiel_hsvi.adapters.loading.sources import file_digest
from openspiel_hsvi.adapters.policies.reading import read_plan
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.evaluation.records import MEASURED
from openspiel_hsvi.evaluation.saved import saved_policy
from openspiel_hsvi.experiments import plans
from openspiel_hsvi.experiments.identities import identity_of
from openspiel_hsvi.experiments.tasks import MatchTask, PolicyTask, Send
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.errors import InputError, refusing_exhaustion
from openspiel_hsvi.sequence_form.best_response import payoffs_against


def run_match(task: MatchTask, send: Send) -> None:
    """Sends the `result`. Each `pause` starts a new stretch of measuring."""
    send("pause", True)
    files, causes = {}, {}
    try:
        game = plans.sequences_of(task)
    except InputError as error:
        send("result", {"status": "refused", "cause": str(error)})
        return
    stamp = plans.stamp_of(game)
    for number, (name, path) in enumerate(task.paths.items()):
        send("pause", True)
        if file_digest(path) != task.digests[name]:
            cause = f"{path} has changed since the experiment began. Give the same command again."
            send("result", {"status": "crashed", "cause": cause})
            return
        if not path.endswith(PolicyTask.SUFFIX):
            writer = plans.Writer(draft := f"{task.draft}.{number}", game)
            try:
                _write_solvers_plans(task, game, path, writer)
                files[name] = draft
            except InputError as error:
                causes[name] = str(error)
            if writer.failure:
                send("result", {"status": "crashed", "cause": writer.failure})
                return
        elif plans.has_stamp(path, game, stamp):
            files[name] = path
        else:
            causes[name] = plans.OTHER_FORM
    values = _values(game, files, send)
    for own in set(files.values()) - set(task.paths.values()):
        os.remove(own)
    send("result", {"status": MEASURED, "kept": {"values": values, "causes": causes}})
    send("identity", identity_of(cast(GameProblem, game.problem), task))


def _write_solvers_plans(
    task: MatchTask, game: Sequences, source: str, writer: plans.Writer
) -> None:
    with refusing_exhaustion():
        policy = saved_policy(Path(source), str(task.spec.game))
        for player in (0, 1):
            writer.write_plan(player, read_plan(game, policy, player))


def _values(game: Sequences, files: dict[str, str], send: Send) -> dict[str, dict[str, float]]:
    form, large = game.form, plans.larger_player(game)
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
