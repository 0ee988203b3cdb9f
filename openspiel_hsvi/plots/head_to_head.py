"""The head-to-head values of an experiment, as a matrix of colours for each game."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from openspiel_hsvi.evaluation.records import RunRecord, by_case
from openspiel_hsvi.plots.curves import NothingToPlot
from openspiel_hsvi.plots.figures import panels, plain, style
from openspiel_hsvi.runtime.errors import shortened

_MAX_NUMBERED = 16  # Beyond so many entrants, a cell has no room for its number.


@style()
def plot_head_to_head(records: Sequence[RunRecord]) -> Figure:
    """Draws each game's head-to-head values as a heat map.

    Blue favours seat 0 and red seat 1. White is the self-play of the least exploitable policy.
    """
    cases = by_case([own for own in records if own.head_to_head])
    if not cases:
        raise NothingToPlot("no game has head-to-head values. Compare policies that fit a game.")
    side = 1.6 + 0.55 * min(max(map(len, cases)), _MAX_NUMBERED)
    figure, axes = panels(len(cases), 3, side, side - 0.2)
    for panel, runs in zip(axes, cases, strict=True):
        values = np.array([[row.head_to_head[own.method] for own in runs] for row in runs])
        best = min(runs, key=lambda own: np.inf if own.gap is None else own.gap)
        middle = best.head_to_head[best.method]
        # Differences within epsilon stay pale.
        reach = max(np.abs(values - middle).max(), 10 * best.epsilon)
        image = panel.imshow(values, cmap="RdBu", vmin=middle - reach, vmax=middle + reach)
        if len(runs) > _MAX_NUMBERED:
            figure.colorbar(image, ax=panel, shrink=0.7)
        else:
            for (row, column), value in np.ndenumerate(values):
                colour = "white" if abs(value - middle) > 0.6 * reach else "black"
                text = f"{round(value, 10) + 0.0:.3g}"
                panel.text(column, row, text, ha="center", va="center", color=colour, size=7)
        names = [plain(shortened(own.method, 24)) for own in runs]
        panel.set_xticks(range(len(runs)), names, rotation=35, ha="right", rotation_mode="anchor")
        panel.set_yticks(range(len(runs)), names)
        panel.set(xlabel="seat 1", ylabel="seat 0", title=plain(best.case))
        panel.spines[:].set_visible(False)
    figure.suptitle("player 0's expected return")
    return figure
