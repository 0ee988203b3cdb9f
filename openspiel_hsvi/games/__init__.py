"""The built-in games. All that is known about a game lies in its module or folder here.

Such a module has a dict `HOOKS`, from OpenSpiel's short names to `adapters.hooks.Hooks`. It is
imported when one of its games is first met. Other packages import only the tables below.
"""

from typing import Any

# The module of each game that has none under its own name.
MODULES = {
    **dict.fromkeys(("connect_four", "nim", "tic_tac_toe"), "boards"),
    **dict.fromkeys(("laser_tag", "markov_soccer", "oshi_zumo", "pig"), "boards"),
    **dict.fromkeys(("hsvi_adversarial_tiger", "hsvi_competitive_tiger"), "benchmarks"),
    **dict.fromkeys(("hsvi_mabc", "hsvi_matching_pennies", "hsvi_recycling"), "benchmarks"),
    **dict.fromkeys(("dark_hex", "dark_hex_ir", "phantom_ttt"), "phantom"),
    "hsvi_holdem": "poker.holdem",
    "liars_dice_ir": "liars_dice",
    "python_liars_poker": "liars_poker",
    "repeated_leduc_poker": "leduc_poker",
    "universal_poker": "poker",
}

# The titles in figures, where OpenSpiel's long name is not the one that papers use. A title may
# have parameters in braces.
TITLES = {
    "hsvi_holdem": "Hold'em on {board}",
    "kuhn_poker": "Kuhn poker",
    "leduc_poker": "Leduc poker",
    "liars_dice": "Liar's Dice",
    "liars_dice_ir": "Liar's Dice with imperfect recall",
    "python_liars_poker": "Liar's Poker",
}

DEFAULT_HORIZON = 3
_FINITE = {"horizon": DEFAULT_HORIZON}
_MAYBE_ENDLESS = _FINITE | {"endless": False}
# The models that are registered with OpenSpiel, with their titles and their default parameters.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "hsvi_adversarial_tiger": ("Adversarial Tiger", _FINITE),
    "hsvi_competitive_tiger": ("Competitive Tiger", _FINITE),
    "hsvi_mabc": ("Multi-Agent Broadcast Channel", _FINITE),
    "hsvi_recycling": ("Recycling Robots", _FINITE),
    "hsvi_matching_pennies": ("Sequential Matching Pennies", _FINITE),
    "hsvi_scotland_yard": ("Scotland Yard", _MAYBE_ENDLESS | {"filename": ""}),
    "hsvi_pursuit_evasion": (
        "Pursuit-Evasion",
        _MAYBE_ENDLESS | {"width": 3, "reveal_every": 0, "discount": 0.95},
    ),
    "hsvi_tiger": ("Tiger", _MAYBE_ENDLESS | {"discount": 0.95}),
}

# The other games that are registered with OpenSpiel, whose hooks build them.
CODED: dict[str, tuple[str, dict[str, Any]]] = {
    "hsvi_holdem": (
        "Hold'em",
        {"board": "Ks9h5d2c7h", "pot": 1000, "stack": 2500, "range0": "all", "range1": "all"}
        | {"bets": "50% 100% all-in", "raises": "100% all-in"},
    ),
}

# The file formats that hold only one game, whose hooks parse them.
FILES = {".game": "universal_poker", ".yard": "hsvi_scotland_yard"}


def hooks_module(name: str) -> str:
    """The module in which to seek the hooks of a game. Its name may leave out `hsvi_`."""
    import pkgutil  # It is too slow for `--help`.

    if name in MODULES:
        return f"{__name__}.{MODULES[name]}"
    module = name.removeprefix("hsvi_") if name in MODELS else name
    is_there = any(found.name == module for found in pkgutil.iter_modules(__path__))
    return f"{__name__}.{module if is_there else 'others'}"
