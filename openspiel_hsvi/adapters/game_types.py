"""The names, types and parameters of the `hsvi_*` games."""

from typing import Any

import pyspiel

from openspiel_hsvi.games import CODED, DEFAULT_HORIZON, MODELS

FILE_GAME = "hsvi_posg"
# A game from `to_openspiel`. OpenSpiel deserialises a state by loading its game by name.
OBJECT_GAME = "hsvi_model"
# It stands in for `efg_game` and `nfg_game` where OpenSpiel would refuse or misread the file.
GAMBIT_GAME = "hsvi_gambit"
# Those two, with the suffixes of their formats.
FILE_GAMES = {"efg_game": ".efg", "nfg_game": ".nfg"}

GAMES: dict[str, tuple[str, dict[str, Any]]] = {
    **MODELS,
    **CODED,
    FILE_GAME: ("A POSG from a file", {"filename": "", "horizon": DEFAULT_HORIZON}),
    GAMBIT_GAME: ("A game from one of Gambit's files", {"filename": ""}),
    OBJECT_GAME: ("A model that this process has made", {"key": ""}),
}


def game_type(name: str, is_finite: bool = True) -> pyspiel.GameType:
    kinds, (title, parameters) = pyspiel.GameType, GAMES[name]
    return pyspiel.GameType(
        short_name=name,
        long_name=title,
        dynamics=kinds.Dynamics.SEQUENTIAL,
        chance_mode=kinds.ChanceMode.EXPLICIT_STOCHASTIC,
        information=kinds.Information.IMPERFECT_INFORMATION,
        utility=kinds.Utility.ZERO_SUM,
        # OpenSpiel's exact solvers count only the returns at the end.
        reward_model=kinds.RewardModel.TERMINAL if is_finite else kinds.RewardModel.REWARDS,
        max_num_players=2,
        min_num_players=2,
        provides_information_state_string=True,
        provides_information_state_tensor=is_finite,
        provides_observation_string=True,
        provides_observation_tensor=True,
        parameter_specification=parameters,
        default_loadable=name not in (FILE_GAME, GAMBIT_GAME, OBJECT_GAME),
    )
