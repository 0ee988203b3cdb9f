"""`openspiel-hsvi compare`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import InputError

if TYPE_CHECKING:
    from openspiel_hsvi import RunRecord


def _option(help: str, default: object = False) -> Any:
    """An option whose default is only shown, since the TOML file may give another."""
    return typer.Option(help=help, show_default=default is not False and str(default))


def compare(
    games: Annotated[
        list[str],
        typer.Argument(metavar="GAME...", help="Game strings and files, or one .toml file."),
    ],
    methods: Annotated[str | None, _option(f"With commas: {', '.join(METHODS)}.", "hsvi")] = None,
    policies: Annotated[
        str | None,
        _option(
            "With commas: policies to measure and to match, each as POLICY or NAME=POLICY. A "
            "POLICY is uniform, a saved policy, a JSON table or FILE.py:NAME. "
            "With --methods '' they stand alone."
        ),
    ] = None,
    policy: Annotated[
        list[str] | None, _option("One more policy, which may have commas. It may be repeated.")
    ] = None,
    horizons: Annotated[str | None, _option("With commas, for the games that take one.")] = None,
    epsilon: Annotated[float | None, _option("The gap to reach.", defaults.EPSILON)] = None,
    time_limit: Annotated[
        float | None, _option("Seconds for each run.", defaults.RUN_SECONDS)
    ] = None,
    memory_limit: Annotated[
        float | None, _option("Gigabytes for each run.", defaults.MEMORY_LIMIT)
    ] = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    no_exploitability: Annotated[
        bool, typer.Option("--no-exploitability", help="Do not measure that of HSVI's policies.")
    ] = False,
    output: Annotated[
        str | None, _option("The folder for the results. Its finished runs are kept.")
    ] = None,
    jobs: Annotated[int | None, _option("Local runs at once.", 1)] = None,
    scheduler: Annotated[
        str | None, _option("The address of a Dask scheduler to run them.")
    ] = None,
) -> None:
    """Run methods and measure policies on games, and write tables and plots."""
    from openspiel_hsvi.experiments import tables
    from openspiel_hsvi.experiments.compare import run_experiment

    new: set[str] = set()

    def report(record: "RunRecord") -> None:
        new.add(record.run)
        cause = f": {record.cause}" * bool(record.cause)
        print(f"{record.case}, {record.method}: {tables.outcome(record)}{cause}", file=sys.stderr)

    settings = {
        "methods": [] if methods == "" else _listed("--methods", methods, str.strip),
        "policies": _named(policies, policy),
        "horizons": _listed("--horizons", horizons, int),
        "epsilon": epsilon,
        "time_limit": time_limit,
        "memory_limit": memory_limit,
        "discount": discount,
        "restore_recall": restore_recall or None,
        "literal": literal or None,
        "exploitability": False if no_exploitability else None,
        "output": output,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    try:
        records, failure = run_experiment(games, settings, report)
    except KeyboardInterrupt:
        print(
            "Interrupted. The finished runs are kept, and the same command goes on.",
            file=sys.stderr,
        )
        raise typer.Exit(options.INTERRUPTED) from None
    if kept := [record for record in records if record.run not in new]:
        print(
            f"{len(kept)} of the {len(records)} runs were in the folder already.", file=sys.stderr
        )
    for record in (run for run in kept if run.cause):
        report(record)
    header, *rows = tables.summary(records)
    display.print_table(header, rows)
    for remark in tables.remarks(records):
        print(remark)
    if any(record.policy for record in records):
        for title, values, notes in tables.matches(records):
            print(f"\n{title}")
            if values:
                display.print_table(values[0], values[1:])
            for note in notes:
                print(note)
    if failure:
        raise InputError(failure)


def _named(listed: str | None, repeated: list[str] | None) -> dict[str, str] | None:
    """The policies of `--policies` and `--policy`, by name.

    A path that exists is not split at its `=`, since folders such as `lr=0.1` are common.
    """
    from openspiel_hsvi.evaluation.saved import source_of

    if listed is None and not repeated:
        return None
    named: dict[str, str] = {}
    for word in map(str.strip, [*(listed.split(",") if listed else []), *(repeated or [])]):
        is_whole = "=" not in word or os.path.isfile(source_of(word, Path())[0] or "")
        name, policy = (word, word) if is_whole else map(str.strip, word.split("=", 1))
        if not (name and policy):
            raise InputError(f"a policy cannot be {word!r}. Write it as POLICY or NAME=POLICY.")
        if named.setdefault(name, policy) != policy:
            raise InputError(f"two policies are called {name!r}. Give each a name of its own.")
    return named


def _listed(option: str, text: str | None, read: Callable[[str], Any]) -> list | None:
    try:
        return None if text is None else [read(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} cannot be {text!r}. Write it as 2,3,4.") from None
