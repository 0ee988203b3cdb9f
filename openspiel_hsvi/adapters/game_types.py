"""The names, types and parameters of the `hsvi_*` games."""

from typing import Any

import pyspiel

PREFIX = "hsvi_"
DEFAULT_HORIZON = 3

# The functions of `domains.benchmarks`, with their titles.
BENCHMARKS = {
    "adversarial_tiger": "Adversarial Tiger",
    "competitive_tiger": "Competitive Tiger",
    "mabc": "Multi-Agent Broadcast Channel",
    "recycling": "Recycling Robots",
    "matching_pennies": "Sequential Matching Pennies",
}
# The one-sided games and the POMDP, with their titles and their own parameters.
ONE_SIDED: dict[str, tuple[str, dict[str, Any]]] = {
    "scotland_yard": ("Scotland Yard", {"filename": ""}),
    "pursuit_evasion": ("Pursuit-Evasion", {"width": 3, "reveal_every": 0, "discount": 0.95}),
    "tiger": ("Tiger", {"discount": 0.95}),
}
FILE_GAME = "hsvi_posg"
# A game from `to_openspiel`. OpenSpiel deserialises a state by loading its game by name.
OBJECT_GAME = "hsvi_model"
# It stands in for `efg_game` and `nfg_game` where OpenSpiel would refuse or misread the file.
GAMBIT_GAME = "hsvi_gambit"
# Those two, with the suffixes of their formats.
FILE_GAMES = {"efg_game": ".efg", "nfg_game": ".nfg"}

GAMES: dict[str, tuple[str, dict[str, Any]]] = {
    **{PREFIX + name: (title, {"horizon": DEFAULT_HORIZON}) for name, title in BENCHMARKS.items()},
    **{
        PREFIX + name: (title, {"horizon": DEFAULT_HORIZON, "endless": False, **own})
        for name, (title, own) in ONE_SIDED.items()
    },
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


def default_parameters(name: str) -> dict[str, Any]:
    return dict(GAMES[name][1])
