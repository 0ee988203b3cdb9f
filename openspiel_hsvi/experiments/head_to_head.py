"""Who enters the match of each game, and its values on their records."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from openspiel_hsvi.evaluation.records import RunRecord
from openspiel_hsvi.experiments.folder import Folder
from openspiel_hsvi.experiments.plans import OTHER_FORM
from openspiel_hsvi.experiments.tasks import MatchTask, PolicyTask, Task

Matches = dict[tuple[str, int | None], MatchTask]  # by game and horizon

_MEASURES = "lower_bound", "upper_bound", "gap", "exploitability"
_VOID = {"status": "refused", "cause": OTHER_FORM} | dict.fromkeys(_MEASURES)


def matches_of(records: Mapping[Task, RunRecord], folder: Folder) -> Matches:
    """The match of each game and horizon. Its name changes with any entrant's file."""
    matches: Matches = {}
    for task in records:
        if digest := folder.kept(task).get("sha256"):
            empty = MatchTask.of(task, method="head-to-head", digests={}, paths={})
            match = matches.setdefault((task.game, task.horizon), empty)
            match.digests[task.method], match.paths[task.method] = digest, folder.kept_file(task)
    return matches


def with_values(
    records: Mapping[Task, RunRecord],
    matches: Matches,
    played: Mapping[Task, RunRecord],
    folder: Folder,
) -> Iterator[RunRecord]:
    """The records with their head-to-head values. `played` has the matches' own records."""
    for task, record in records.items():
        match = matches.get((task.game, task.horizon))
        if match is None or task.method not in match.digests:
            cause = folder.kept(task).get("cause") or record.cause or "its run left no policy"
            yield dataclasses.replace(record, head_to_head_cause=cause)
            continue
        found, order = folder.kept(match), list(match.digests)
        row = found.get("values", {}).get(task.method, {})
        cause = found.get("causes", {}).get(task.method, played[match].cause)
        values = {name: row[name] for name in order if name in row}
        # This process keeps the modules that a game has imported, even after an edit.
        is_stale = cause == OTHER_FORM and isinstance(task, PolicyTask) and task.is_object
        void: dict[str, Any] = _VOID if is_stale else {}
        yield dataclasses.replace(record, head_to_head=values, head_to_head_cause=cause, **void)
