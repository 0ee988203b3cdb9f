"""`openspiel-hsvi inspect`."""

import dataclasses
import json

from openspiel_hsvi import defaults
from openspiel_hsvi.cli import display, options


def inspect(
    game: options.Game,
    restore_recall: options.RestoreRecall = False,
    moves_per_stage: options.MovesPerStage = defaults.MAX_MOVES_PER_STAGE,
    max_histories: options.MaxHistories = defaults.MAX_HISTORIES,
    as_json: options.Json = False,
) -> None:
    """Show a game's size, its public states, and its stages before and after merging."""
    from openspiel_hsvi.evaluation.inspection import inspect_game

    with display.status(f"Converting {game}"):
        found = inspect_game(game, restore_recall, moves_per_stage, max_histories)
    if as_json:
        print(json.dumps(dataclasses.asdict(found)))
        return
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
