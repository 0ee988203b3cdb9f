"""`openspiel-hsvi compare`."""

import os
import sys
from collections.abc import Callable, Iterable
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
        typer.Argument(
            metavar="GAME...",
            help="Game strings and files, as GAME or NAME=GAME, or one .toml file.",
        ),
    ],
    methods: Annotated[
        str | None,
        _option(
            "With commas, each as METHOD or NAME=METHOD. A METHOD is FILE.py:NAME or one of "
            f"{', '.join(METHODS)}, with any parameters as in dcfr(alpha=2,gamma=3).",
            "hsvi",
        ),
    ] = None,
    method: Annotated[list[str] | None, _option("One more method. It may be repeated.")] = None,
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
    iterations: Annotated[
        int | None, _option("The most for each run. Without --epsilon, all of them are run.")
    ] = None,
    seeds: Annotated[
        str | None,
        _option("For the methods that take a seed: a count, or seeds with commas, as in 3,4 or 7,"),
    ] = None,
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
    from openspiel_hsvi.algorithms.method_spec import split_methods
    from openspiel_hsvi.experiments import tables
    from openspiel_hsvi.experiments.compare import run_experiment

    new: set[str] = set()

    def report(record: "RunRecord") -> None:
        new.add(record.run)
        cause = f": {record.cause}" * bool(record.cause)
        seed = f", seed {record.seed}" * (record.seed is not None)
        run = f"{record.case}, {record.method}{seed}"
        print(f"{run}: {tables.outcome(record)}{cause}", file=sys.stderr)

    settings = {
        "methods": _named("method", methods, split_methods, method),
        "policies": _named("policy", policies, lambda text: text.split(","), policy),
        "iterations": iterations,
        "seeds": _seeds(seeds),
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
        records, failure = run_experiment(_games(games), settings, report)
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


def _named(
    kind: str, listed: str | None, split: Callable[[str], Iterable[str]], repeated: list[str] | None
) -> dict[str, str] | None:
    """The methods or the policies of an option with commas and of a repeated one, by name."""
    if listed is None and not repeated:
        return None
    return _by_name(kind, map(str.strip, [*(split(listed) if listed else []), *(repeated or [])]))


def _games(words: list[str]) -> list[str] | dict[str, str]:
    return _by_name("game", words) if any(map(_split_name, words)) else words


def _by_name(kind: str, words: Iterable[str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for word in words:
        name, text = _split_name(word) or (word, word)
        if not (name and text):
            form = kind.upper()
            raise InputError(f"a {kind} cannot be {word!r}. Write it as {form} or NAME={form}.")
        if named.setdefault(name, text) != text:
            kinds = "policies" if kind == "policy" else f"{kind}s"
            raise InputError(f"two {kinds} are called {name!r}. Give each a name of its own.")
    return named


def _split_name(word: str) -> tuple[str, str] | None:
    """The two sides of the first `=` outside parentheses, if there is one.

    A path that exists is not split, since folders such as `lr=0.1` are common.
    """
    if os.path.isfile(word) or os.path.isfile(word.partition(".py:")[0] + ".py"):
        return None
    for place, mark in enumerate(word):
        if mark == "=" and word.count("(", 0, place) <= word.count(")", 0, place):
            return word[:place].strip(), word[place + 1 :].strip()
    return None


def _seeds(text: str | None) -> int | list[int] | None:
    """A count, or with any comma a list."""
    seeds = _listed("--seeds", text and text.removesuffix(","), int)
    return seeds[0] if seeds and "," not in str(text) else seeds


def _listed(option: str, text: str | None, read: Callable[[str], Any]) -> list | None:
    try:
        return None if text is None else [read(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} cannot be {text!r}. Write it as 2,3,4.") from None
