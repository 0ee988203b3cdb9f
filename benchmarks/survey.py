"""Runs experiments/survey.toml, and writes its results into docs/survey.md.

    python benchmarks/survey.py

Finished runs are kept in experiments/results/survey. Delete that folder to measure them again.
"""

import contextlib
import math
import re
from pathlib import Path

from harness import isolated, print_machine

import openspiel_hsvi as hsvi
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.evaluation.inspection import inspect
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.errors import rough

EXPERIMENT = Path(__file__).parent / "experiments" / "survey.toml"
PAGE = Path(__file__).parents[1] / "docs" / "survey.md"
MARK = "<!-- benchmarks/survey.py writes all that follows. -->\n"
RECALL = "--restore-recall"
LONGEST_NAME, STRINGS = 64, "#the-long-game-strings"


def plain(text: str) -> str:
    """With 3e9 for 3.0e+09."""
    return re.sub(r"(?:\.0)?e\+0*", "e", text)


def size_of(game: str, restore_recall: bool) -> str:
    with contextlib.chdir(EXPERIMENT.parent):
        report = inspect(
            Job(
                spec=GameSpec(game, restore_recall=restore_recall, factoring="auto"), method="auto"
            ),
            3.0,
            6.0,
        )
    sizes, estimate = report.sizes, report.estimate
    if hasattr(sizes, "states"):
        steps = f"{sizes.horizon} steps" if sizes.horizon else "no end"
        return f"{sizes.states:,} states, {steps}"
    if estimate is None:
        return f"{sizes.histories:,}"
    return ("over " if estimate.is_least else "~") + plain(rough(estimate.histories))


def why_not(record: hsvi.RunRecord) -> str | None:
    """Why the game is out of reach, if it is."""
    if record.status != "refused":
        first = record.trace[0]
        if record.status == "converged" or record.gap < 0.99 * (
            first.upper_bound - first.lower_bound
        ):
            return None
        end = "memory" if record.status == "memory_limit" else "time"
        return f"It is too large for CFR, and `{record.ran}` runs out of {end} at its first bounds."
    if found := re.search(r"has (.+?) sequences, which need (.+?) GB", record.cause):
        return plain(f"Only CFR takes it: {found[1]} sequences need {found[2]} GB.")
    if "its tree has more than the limit" in record.cause:
        return "No factoring covers it, and it is too large to walk."
    return record.cause


def table(header: str, rows: list[list[str]]) -> str:
    lines = [header.split(", "), ["---"] * len(rows[0]), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def page(runs: list[tuple[hsvi.RunRecord, bool]]) -> str:
    solved, bounded, beyond, long_names = [], [], [], []
    for record, restore_recall in runs:
        name = f"`{record.game.removeprefix('../../')}`"
        if len(record.game) > LONGEST_NAME:
            long_names.append(f"{len(long_names) + 1}. {name}\n")
            name = f"`{record.game.partition('(')[0]}`, [string {len(long_names)}]({STRINGS})"
        row = [name + f" with `{RECALL}`" * restore_recall]
        row.append(isolated(size_of, record.game, restore_recall))
        if why := why_not(record):
            beyond.append([*row, why])
            continue
        lower, upper = math.floor(1e4 * record.lower_bound), math.ceil(1e4 * record.upper_bound)
        row += [
            f"[{lower / 1e4:.4f}, {upper / 1e4:.4f}]",
            f"`{record.ran}`".replace(" and ", "` and `"),
        ]
        if record.status == "converged":
            solved.append([*row, f"{record.seconds:.2f}"])
        else:
            stop = f" (memory, at {record.seconds:.0f} s)" * (record.status == "memory_limit")
            bounded.append([*row, f"{record.gap:.2g}{stop}"])
    return (
        f"\n### Solved\n\n{table('game, size, value, method, seconds', solved)}\n"
        f"### Bounded\n\n{table('game, size, value, method, gap', bounded)}\n"
        f"### Out of reach\n\n{table('game, size, why', beyond)}\n"
        f"### The long game strings\n\n{''.join(long_names)}"
    )


def main() -> None:
    print_machine()

    def show(record: hsvi.RunRecord) -> None:
        print(record.game[:100], record.ran, record.status, flush=True)

    records = hsvi.compare(EXPERIMENT, callback=show)
    # A game whose strings forget is shown as the game in which the players do not.
    forgetful = [record.game for record in records if RECALL in record.cause]
    output = EXPERIMENT.parent / "results" / "survey" / "with_recall"
    again = hsvi.compare(
        forgetful, ["auto"], restore_recall=True, exploitability=False, output=output, callback=show
    )
    recalled = {record.game: record for record in again}
    runs = [(recalled.get(own.game, own), own.game in recalled) for own in records]
    if faults := [own for own, _ in runs if own.cause and own.status != "refused"]:
        raise SystemExit("\n".join(f"{own.game}: {own.cause}" for own in faults))
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + page(runs))


if __name__ == "__main__":
    main()
