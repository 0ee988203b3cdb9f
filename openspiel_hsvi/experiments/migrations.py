"""Opening the experiment folders of version 0.2 and before: their run files and their outputs."""

import contextlib
import csv
import io
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.hooks import was_misjudged
from openspiel_hsvi.evaluation.records import RunRecord, record_of
from openspiel_hsvi.experiments import outputs
from openspiel_hsvi.experiments.tasks import UNKNOWN, PolicyTask, Task
from openspiel_hsvi.formats.policy_file import is_document, read_json
from openspiel_hsvi.problems.kinds import remark_on_roles
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.runtime.errors import InputError

# How a plot of ours begins. Other programs name themselves in a PNG.
_PLOT_HEADS = {".png": rb"(?s)\x89PNG(?!.{0,200}Software)", ".pdf": rb"%PDF"}


def unlisted_outputs(folder: Path) -> list[str]:
    """The names of the tables and plots that `compare` wrote before there was `runs/OUTPUTS`."""
    names = (name for name in outputs.NAMES if "iterat" not in name)  # Those plots came later.
    return [name for name in names if _is_unlisted_output(folder / name)]


def _is_unlisted_output(path: Path) -> bool:
    has_matches = os.path.exists(path.parent / "runs" / "HEAD_TO_HEAD")
    if path.stem == "head_to_head" and not has_matches:
        return False
    has_horizons = outputs.begins(path.with_name("table.md"), rb"\| game \| horizon \|")
    if path.stem == "time_by_horizon" and not has_horizons:
        return False
    head = _PLOT_HEADS.get(path.suffix)
    return outputs.begins(path, head) if head else outputs.is_our_text(path)


def keep_measured_objects(folder: Path, write: outputs.Write) -> bool:
    """Copies `results.csv` into `runs/` if it has policy objects, which 0.2 stored nowhere else.

    Returns False if the copy could not be written.
    """
    if not outputs.is_our_text(path := folder / "results.csv"):
        return True
    results = path.read_bytes()
    rows = csv.DictReader(io.StringIO(results.decode(errors="replace"), newline=""))
    has_objects = any(row.get("run") == "" for row in rows)
    return not has_objects or write(folder / "runs" / "objects.csv", [results])


def upgraded_run(content: dict[str, Any], task: Task, home: str) -> dict[str, Any]:
    """A run file of format 1 in format 2. It lacked some fields, or had them beside its record."""
    fields = content["record"] | {"ran": content.get("ran"), "policy": task.settings.get("policy")}
    record = record_of(fields)
    identity, policy = digests_of(record, content.get("inputs"), task, home)
    fields["remark"] = _remark_of(record, task)
    basis = {"identity": identity, "policy_sha256": policy, "literal": False}
    return {"kept": {}} | content | {"record": fields, "basis": basis}


def digests_of(
    record: RunRecord, inputs: dict[str, str] | None, task: Task, home: str
) -> tuple[str | None, str | None]:
    """The game's identity, and the digest of the policy's file. With `UNKNOWN` a run is repeated.

    `inputs` has the digests of the files that the run read, if it is from 0.2.
    """
    # The first workers refused a game for want of the client's files.
    was_unsent = record.status == "refused" and task.game_sha256 and inputs is None
    if task.names_code or was_unsent or was_misjudged(task.game):
        return UNKNOWN, None
    if not (isinstance(task, PolicyTask) and task.file_sha256 in (inputs or {}).values()):
        return None, None
    # Some tables were refused that are read now, and some were read otherwise.
    is_in_doubt = record.status == "refused" or _has_bare_rows(Path(task.path(home) or ""))
    return None, None if is_in_doubt else task.file_sha256


def _remark_of(record: RunRecord, task: Task) -> str:
    """The remark that the run would have now. Format 1 stored none."""
    if record.factoring == "Phantom" and not task.names_code:
        with contextlib.suppress(InputError):
            return open_problem(replace(task.spec, factoring="built-in")).remark
    return remark_on_roles(task.game, record.objective == "cost") if record.objective else ""


def _has_bare_rows(path: Path) -> bool:
    """Whether a table has rows without actions. Those of the legal actions alone were misread."""
    try:
        content = read_json(path)
    except InputError:
        return True
    rows = () if is_document(content) else content.values()
    return any(isinstance(row, list) and row and not isinstance(row[0], list) for row in rows)
