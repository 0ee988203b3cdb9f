"""`openspiel-hsvi inspect`."""

import dataclasses
import json
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from openspiel_hsvi.cli import display, options
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import require_memory_limit, rough, shortened

if TYPE_CHECKING:
    from openspiel_hsvi.evaluation.inspection import (
        FactoredInspection,
        Forecast,
        HistoryCount,
        ModelInspection,
        OneSidedInspection,
        Report,
        TreeInspection,
    )

# With the start of Python and what cannot be cut short, the answer then takes under 10 seconds.
_SECONDS = 6.0
_UNCOUNTED = "not counted in time, which --exact does"


def inspect(
    game: options.Game,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    literal: options.Literal_ = False,
    moves_per_stage: options.MovesPerStage = defaults.MAX_MOVES_PER_STAGE,
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    factoring: Annotated[
        str,
        typer.Option(
            help="auto (built-in if the tree is too large), built-in, none, or a .py file."
        ),
    ] = "auto",
    epsilon: Annotated[
        float, typer.Option(help="The gap that auto would be asked to reach.")
    ] = defaults.EPSILON,
    time_limit: Annotated[
        float | None, typer.Option(help="The seconds that auto would get.")
    ] = None,
    memory_limit: Annotated[
        float, typer.Option(help="The gigabytes that auto would get, and that counting may take.")
    ] = defaults.MEMORY_LIMIT,
    exact: Annotated[
        bool, typer.Option("--exact", help="Estimate nothing, however long it takes to count.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show a game's size, how far it merges, and what --method auto would run on it."""
    started = time.monotonic()
    from openspiel_hsvi.algorithms.job import Job
    from openspiel_hsvi.evaluation import inspection
    from openspiel_hsvi.problems.spec import GameSpec

    require_memory_limit(memory_limit)
    job = Job(
        spec=GameSpec(game, horizon, discount, restore_recall, literal, max_histories, factoring),
        method="auto",
        epsilon=epsilon,
        time_limit=time_limit,
        moves_per_stage=moves_per_stage,
    )
    with display.status(f"Converting {shortened(game)}"):
        seconds = math.inf if exact else _SECONDS - min(time.monotonic() - started, _SECONDS / 2)
        found = inspection.inspect(job, memory_limit, seconds)
    if as_json:
        print(json.dumps(_json(found)))
    else:
        _print(found, memory_limit)


def _json(found: "Report") -> dict[str, Any]:
    fields = dataclasses.asdict(found.sizes)
    remark = fields.pop("remark", "")
    estimated = [name for name in fields if name.startswith("gigabytes")]
    if (estimate := found.estimate) is not None:
        name = "least_histories" if estimate.is_least else "histories"
        fields[name] = float(f"{estimate.histories:.2g}")
        estimated.append(name)
    estimated += ["auto.method"] * found.auto.is_guess
    estimated += ["auto.gigabytes"] * (found.auto.gigabytes is not None)
    auto = dataclasses.asdict(found.auto)
    del auto["is_guess"]
    return fields | display.remarked(remark) | {"auto": auto, "estimated": estimated}


def _print(found: "Report", memory_limit: float) -> None:
    from openspiel_hsvi.evaluation import inspection

    describers: dict[type, Callable[[Any], dict[str, str]]] = {
        inspection.TreeInspection: _tree,
        inspection.FactoredInspection: _factored,
        inspection.ModelInspection: _model,
        inspection.OneSidedInspection: _one_sided,
        inspection.Uncounted: lambda _: {} if found.estimate else {"size": _UNCOUNTED},
    }
    sizes = found.sizes
    display.print_fields(
        {"game": sizes.game}
        | display.remarked(getattr(sizes, "remark", ""))
        | _estimate(found.estimate)
        | describers[type(sizes)](sizes)
        | _forecast(found.auto, memory_limit)
    )
    if isinstance(sizes, inspection.ModelInspection):
        print()
        display.print_table(
            ["step", "distinct public states", "most classes of histories in one"],
            [[str(k), f"{n:,}", f"{i:,} and {j:,}"] for k, (n, i, j) in enumerate(sizes.steps)],
        )


def _estimate(estimate: "HistoryCount | None") -> dict[str, str]:
    if estimate is None:
        return {}
    about = "over" if estimate.is_least else "about"
    return {"histories": f"{about} {rough(estimate.histories)} (an estimate)"}


def _forecast(auto: "Forecast", memory_limit: float) -> dict[str, str]:
    if auto.method is None:
        return {"auto would run": "nothing", "why": auto.reason}
    growth = f" at first, and more as it runs, up to the limit of {memory_limit:g} GB"
    return {
        "auto would run": auto.method + " (an estimate)" * auto.is_guess,
        "why": auto.reason,
        **({"if that is slow, it tries": ", ".join(auto.others)} if auto.others else {}),
        "expected memory": f"about {auto.gigabytes:g} GB{growth * auto.may_grow} (an estimate)",
    }


def _factored(found: "FactoredInspection") -> dict[str, str]:
    return {
        "factoring": found.factoring,
        "information states": "{:,} and {:,}".format(*found.information_states),
        "sequences": "{:,} and {:,}".format(*found.sequences),
        "memory to evaluate": f"about {found.gigabytes_to_evaluate:.2g} GB",
        "memory for CFR": f"about {found.gigabytes_for_cfr:.2g} GB",
    }


def _one_sided(found: "OneSidedInspection") -> dict[str, str]:
    return {
        "kind": found.kind,
        "states": f"{found.states:,}",
        "partitions": f"{found.partitions:,}",
        "actions": "{:,} and {:,}".format(*found.actions),
        "observations": f"{found.observations:,}",
        "transitions": f"{found.transitions:,}",
        "discount": f"{found.discount:g}",
        "horizon": "endless" if found.horizon is None else f"{found.horizon:,}",
    }


def _model(found: "ModelInspection") -> dict[str, str]:
    return {
        "states": f"{found.states:,}",
        "actions": "{:,} and {:,}".format(*found.actions),
        "observations": "{:,} and {:,}".format(*found.observations),
        "discount": f"{found.discount:g}",
        "horizon": "endless" if found.horizon is None else f"{found.horizon:,}",
    }


def _tree(found: "TreeInspection") -> dict[str, str]:
    def counted(number: int | None) -> str:
        return _UNCOUNTED if number is None else f"{number:,}"

    untimed = "none: the game cannot be timed"
    return {
        "players know": found.information,
        "histories": f"{found.histories:,}",
        "information states": "{:,} and {:,}".format(*found.information_states),
        "sequences": "{:,} and {:,}".format(*found.sequences),
        "public states": counted(found.public_states) if found.can_be_timed else untimed,
        "moves per stage": f"at most {found.moves_per_stage}",
        "stages before merging": counted(found.stages_before_merging),
        "stages after merging": counted(found.stages_after_merging),
    }
