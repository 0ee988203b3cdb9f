"""Scotland Yard (Vaknin, 2019, chapter 3): its model, the files of its boards, and its plot."""

from pathlib import Path

from openspiel_hsvi.adapters.game_types import FILE_GAME
from openspiel_hsvi.adapters.hooks import Hooks, Parameters
from openspiel_hsvi.formats.game_files import model_path, read_within
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.games.scotland_yard.board_file import parse_yard
from openspiel_hsvi.games.scotland_yard.model import CAPTURE, EXAMPLE, scotland_yard
from openspiel_hsvi.models.kinds import ArrayModel
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError


def _registered(parameters: Parameters, budget: Budget | None) -> ArrayModel:
    if not (filename := parameters["filename"]):
        return scotland_yard(EXAMPLE)
    if format_suffix(Path(filename)) != ".yard":
        raise InputError(f"hsvi_scotland_yard takes a .yard file. Load {filename} by {FILE_GAME}.")
    return read_within(model_path(filename), 1.0, budget)


HOOKS = {
    "hsvi_scotland_yard": Hooks(
        model=_registered,
        stand_in="hsvi_pursuit_evasion(horizon=3)",
        parse_file=parse_yard,
        file_returns=(0.0, CAPTURE),  # The thief is caught once at most.
    )
}
