"""The games of which nothing is known but the parameters that OpenSpiel fails to refuse."""

from openspiel_hsvi.adapters.hooks import Hooks, Parameters, bad_parameter

_GRID = Hooks(least_sizes={"rows": 1, "columns": 1})
_GO = Hooks(least_sizes={"board_size": 2})
_CHESS = Hooks(texts={"fen": (r"(?i)([pnbrqk1-8]+/)+[pnbrqk1-8]+ [wb] .*|", "a position in FEN")})


def _require_cards(parameters: Parameters) -> None:
    if parameters.get("initial_cards") == 0:
        raise bad_parameter(parameters, "initial_cards", "It must be at least 1")


def _require_probability(parameters: Parameters) -> None:
    if not 0 <= parameters["p"] <= 1:
        raise bad_parameter(parameters, "p", "It must be from 0 to 1")


HOOKS = {
    "blotto": Hooks(least_sizes={"coins": 0, "fields": 0}),
    "breakthrough": Hooks(least_sizes={"rows": 2, "columns": 2}),
    "checkers": _GRID,
    "clobber": _GRID,
    "cursor_go": _GO,
    "dark_chess": _CHESS,
    "dots_and_boxes": Hooks(least_sizes={"num_rows": 1, "num_cols": 1}),
    "go": _GO,
    "go_fish": Hooks(least_sizes={"ranks": 1, "suits": 1}, require_parameters=_require_cards),
    "gomoku": Hooks(least_sizes={"size": 1, "dims": 1, "connect": 0}),
    "havannah": Hooks(least_sizes={"board_size": 1}),
    "hex": Hooks(least_sizes={"board_size": 1, "num_rows": 1, "num_cols": 1}),
    "kriegspiel": _CHESS,
    "kuhn_poker": Hooks(least_sizes={"players": 2}),
    "mnk": Hooks(least_sizes={"m": 0, "n": 0}),
    "oware": Hooks(least_sizes={"num_houses_per_player": 0}),
    "phantom_go": _GO,
    "rbc": _CHESS,
    "restricted_nash_response": Hooks(require_parameters=_require_probability),
    "y": Hooks(least_sizes={"board_size": 1}),
    "yacht": Hooks(least_sizes={"num_dice": 1, "dice_sides": 1}),
}
