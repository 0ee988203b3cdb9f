"""`openspiel-hsvi inspect`."""

import dataclasses
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from openspiel_hsvi import defaults
from openspiel_hsvi.cli import display, options
from openspiel_hsvi.errors import shortened

if TYPE_CHECKING:
    from openspiel_hsvi.evaluation.inspection import (
        FactoredInspection,
        Inspection,
        ModelInspection,
        OneSidedInspection,
    )


def inspect(
    game: options.Game,
    horizon: options.Horizon = None,
    discount: options.Discount = None,
    restore_recall: options.RestoreRecall = False,
    moves_per_stage: options.MovesPerStage = defaults.MAX_MOVES_PER_STAGE,
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    factoring: Annotated[
        str,
        typer.Option(
            help="auto (built-in if the tree is too large), built-in, none, or a .py file."
        ),
    ] = "auto",
    memory_limit: Annotated[
        float, typer.Option(help="Refuse a factored game that needs more gigabytes.")
    ] = defaults.MEMORY_LIMIT,
    as_json: options.Json = False,
) -> None:
    """Show a game's size, its public states, and what merging leaves of them."""
    from openspiel_hsvi.algorithms.anytime import require_memory_limit
    from openspiel_hsvi.algorithms.job import Job
    from openspiel_hsvi.evaluation import inspection

    require_memory_limit(memory_limit)
    job = Job(
        game=game,
        horizon=horizon,
        discount=discount,
        restore_recall=restore_recall,
        moves_per_stage=moves_per_stage,
        max_histories=max_histories,
        factoring=None if factoring == "auto" else factoring,
    )
    with display.status(f"Converting {shortened(game)}"):
        limits = inspection.Options(moves_per_stage, factoring == "auto", memory_limit)
        found = inspection.inspect(job.open(), limits)
    printers: dict[type, Callable] = {
        inspection.Inspection: _print_tree,
        inspection.FactoredInspection: _print_factored,
        inspection.PhantomInspection: _print_factored,
        inspection.ModelInspection: _print_model,
        inspection.OneSidedInspection: _print_one_sided,
    }
    if as_json:
        fields = dataclasses.asdict(found)
        remark = fields.pop("remark", "")
        print(json.dumps(fields | display.remarked(remark)))
    else:
        printers[type(found)](found)


def _print_factored(found: "FactoredInspection") -> None:
    display.print_fields(
        {
            "game": found.game,
            **display.remarked(getattr(found, "remark", "")),
            "factoring": found.factoring,
            "information states": "{:,} and {:,}".format(*found.information_states),
            "sequences": "{:,} and {:,}".format(*found.sequences),
            "memory to evaluate": f"about {found.gigabytes_to_evaluate:.2g} GB",
            "memory for CFR": f"about {found.gigabytes_for_cfr:.2g} GB",
        }
    )


def _print_one_sided(found: "OneSidedInspection") -> None:
    display.print_fields(
        {
            "game": found.game,
            "kind": found.kind,
            "states": f"{found.states:,}",
            "partitions": f"{found.partitions:,}",
            "actions": "{:,} and {:,}".format(*found.actions),
            "observations": f"{found.observations:,}",
            "transitions": f"{found.transitions:,}",
            "discount": f"{found.discount:g}",
            "horizon": "endless" if found.horizon is None else f"{found.horizon:,}",
        }
    )


def _print_model(found: "ModelInspection") -> None:
    display.print_fields(
        {
            "game": found.game,
            "states": f"{found.states:,}",
            "actions": "{:,} and {:,}".format(*found.actions),
            "observations": "{:,} and {:,}".format(*found.observations),
            "discount": f"{found.discount:g}",
            "horizon": "endless" if found.horizon is None else f"{found.horizon:,}",
        }
    )
    print()
    display.print_table(
        ["step", "distinct public states", "most classes of histories in one"],
        [[str(step), f"{n:,}", f"{i:,} and {j:,}"] for step, (n, i, j) in enumerate(found.steps)],
    )


def _print_tree(found: "Inspection") -> None:
    untimed = "none: the game cannot be timed"
    display.print_fields(
        {
            "game": found.game,
            "players know": found.information,
            "histories": f"{found.histories:,}",
            "information states": "{:,} and {:,}".format(*found.information_states),
            "sequences": "{:,} and {:,}".format(*found.sequences),
            "public states": untimed if found.public_states is None else f"{found.public_states:,}",
            "moves per stage": f"at most {found.moves_per_stage}",
            "stages before merging": f"{found.stages_before_merging:,}",
            "stages after merging": f"{found.stages_after_merging:,}",
        }
    )
