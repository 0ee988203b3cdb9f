"""The built-in games. All that is known about a game lies in its module or folder here.

Such a module has a dict `HOOKS`, from OpenSpiel's short names to `adapters.hooks.Hooks`. It is
imported when one of its games is first met, and never by code outside this package.
"""

# The module of each game that has none under its own name. Any other game is sought in `others`.
MODULES = {
    "liars_dice_ir": "liars_dice",
    "python_liars_poker": "liars_poker",
    "repeated_leduc_poker": "leduc_poker",
    "universal_poker": "poker",
    **dict.fromkeys(("connect_four", "nim", "tic_tac_toe"), "boards"),
    **dict.fromkeys(("laser_tag", "markov_soccer", "oshi_zumo", "pig"), "boards"),
}
