"""The hint of `solve` to use `--method auto`, when hsvi is refused or slow."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import typer

from openspiel_hsvi.runtime.errors import InputError, NeedsCfr, NeedsTensors, TooLarge

SECONDS = 10.0  # of hsvi on a terminal
_FORECAST_SECONDS = 3.0
_CLEAR_LINE = "\r\x1b[K"
_SPEC = "game", "horizon", "discount", "restore_recall", "literal", "max_histories", "factoring"


@contextlib.contextmanager
def advising(context: typer.Context) -> Iterator[None]:
    """Adds a hint to a run of the command `solve`, if `hsvi` is refused or slow."""
    from openspiel_hsvi.runtime.budget import alarm

    if context.params["method"] != "hsvi":
        yield
        return

    terminal = sys.stderr

    def on_slow() -> None:
        if (method := _other_method(context.params)) is not None:
            hint = f"hint: auto would run {method}, which is likely faster. {_command(context)}"
            # The live bounds take over `sys.stderr`, and would break the command into lines.
            # They are drawn by a thread, so the line is written in one piece.
            print(f"{_CLEAR_LINE}{hint}\n", end="", file=terminal, flush=True)

    try:
        with alarm(SECONDS, on_slow) if sys.stderr.isatty() else contextlib.nullcontext():
            yield
    except NeedsCfr as refusal:  # The command in its message lacks the user's other options.
        way_out = f"It needs a CFR method, such as --method {refusal.settings['method']}"
        raise NeedsCfr(
            f"{refusal.cause}. {way_out}. {_command(context, **refusal.settings)}"
        ) from None
    except (TooLarge, NeedsTensors) as refusal:
        if (method := _other_method(context.params, may_walk=False)) is not None:
            refusal.add_note(f"hint: auto takes this game, by {method}. {_command(context)}")
        raise


def _other_method(given: dict[str, Any], may_walk: bool = True) -> str | None:
    """The method that auto would start with. None if that is hsvi, or if it would refuse too."""
    from openspiel_hsvi.algorithms.job import Job
    from openspiel_hsvi.evaluation.inspection import forecast
    from openspiel_hsvi.formats.game_files import is_model_file
    from openspiel_hsvi.problems.spec import GameSpec
    from openspiel_hsvi.runtime.budget import Budget, OutOfBudget

    if is_model_file(given["game"]) and given["horizon"] is None:
        return None  # Only hsvi takes it, and a second copy may be large.
    with contextlib.suppress(InputError, OutOfBudget), warnings.catch_warnings(action="ignore"):
        spec = GameSpec(**{name: given[name] for name in _SPEC})
        job = Job(
            spec=spec, method="auto", epsilon=given["epsilon"], time_limit=given["time_limit"]
        )
        with (budget := Budget(given["memory_limit"])).running(_FORECAST_SECONDS):
            if (problem := job.open(budget)).kind == "tree" and not may_walk:
                return None  # Every method would meet the limit that hsvi has met.
            method = forecast(problem, job, budget).method
        return None if method == "hsvi" else method
    return None


def _command(context: typer.Context, **settings: object) -> str:
    """The user's command with `--method auto`, without a checkpoint, which would resume hsvi."""
    words = ["openspiel-hsvi", "solve", context.params["game"], "--method", "auto"]
    for option in context.command.params:
        value = (context.params | settings)[option.name or ""]
        if option.name not in ("game", "method", "checkpoint") and value != option.default:
            words += [option.opts[0]] + [str(value)] * (value is not True)
    return f"Run: {shlex.join(words)}"
