"""Draws the opening moves of saved policies: `python docs/pictures/phantom.py FILE...`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import RegularPolygon

import openspiel_hsvi as hsvi


def draw(policies: list) -> Figure:
    """A column for each policy of a 3 by 3 board, and a row for each player's first try."""
    figure = Figure(figsize=(2.5 * len(policies), 4.4), layout="constrained")
    columns = figure.subplots(2, len(policies), squeeze=False).T
    for column, policy in zip(columns, policies, strict=True):
        kind, start = policy.game.get_type().short_name, policy.game.new_initial_state()
        is_abrupt = policy.game.get_parameters()["gameversion"] in ("abrupt", "adh")
        column[0].set_title(f"{'abrupt ' * is_abrupt}{kind}", size=10)
        # Player 1 has seen nothing at its first try, so any first stone will do.
        for player, (axes, state) in enumerate(zip(column, (start, start.child(0)), strict=True)):
            for cell, chance in policy.action_probabilities(state).items():
                _draw_cell(axes, *divmod(cell, 3), chance, kind == "dark_hex")
            axes.set(aspect="equal", xticks=[], yticks=[], ylabel=f"player {player}")
            axes.spines[:].set_visible(False)
            axes.autoscale()
    return figure


def _draw_cell(axes, row: int, column: int, chance: float, is_hexagon: bool) -> None:
    centre = (column + row / 2, -row * 3**0.5 / 2) if is_hexagon else (column, -row)
    sides, radius, angle = (6, 3**-0.5, 0) if is_hexagon else (4, 2**-0.5, np.pi / 4)
    colour = (0.13, 0.4, 0.67, chance**0.5)
    shape = RegularPolygon(centre, sides, radius=radius, orientation=angle, fc=colour, ec="0.4")
    axes.add_patch(shape)
    if chance >= 0.005:
        ink = "white" if chance > 0.5 else "black"
        axes.text(*centre, f"{chance:.2f}", ha="center", va="center", size=9, color=ink)


if __name__ == "__main__":
    figure = draw([hsvi.load_policy(path) for path in sys.argv[1:]])
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
