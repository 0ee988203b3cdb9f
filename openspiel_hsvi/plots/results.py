"""Figures of results: a run's bounds over time, and head-to-head values."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.evaluation.records import RunRecord, by_case
from openspiel_hsvi.plots.curves import floor_of
from openspiel_hsvi.plots.figures import COLOURS, NothingToPlot, finish, panels, plain, style
from openspiel_hsvi.plots.titles import case_title, titles
from openspiel_hsvi.runtime.errors import InputError, shortened

_MAX_NUMBERED = 16  # Beyond so many entrants, a cell has no room for its number.


@style()
def plot_bounds(
    result: Result, path: str | os.PathLike | None = None, *, title: str = ""
) -> Figure:
    """A figure of a run's bounds over time, with their gap beside them.

    Args:
        result: What `solve` returned.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.
        title: The game's name, which the title gives after the method's.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: `result` is no `Result`, or the file cannot be written.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> figure = hsvi.plot_bounds(hsvi.solve("kuhn_poker"), title="Kuhn poker")
        >>> figure.get_suptitle()
        'hsvi on Kuhn poker'
    """
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} has no bounds. Pass the Result of solve.")
    figure, (bounds, gaps) = panels(2, 2, 3.3, 2.3)
    points = [*result.history, result]
    seconds = [point.seconds for point in points]
    lower, upper = [point.lower_bound for point in points], [point.upper_bound for point in points]
    bounds.fill_between(seconds, lower, upper, step="post", color="0.93")
    bounds.step(seconds, upper, where="post", color=COLOURS[1], label="upper bound")
    bounds.step(seconds, lower, where="post", color=COLOURS[0], label="lower bound")
    bounds.set(xlabel="seconds", ylabel=f"player 0's expected {result.objective}")
    bounds.legend()
    floor = floor_of(result.epsilon, [point.gap for point in points])
    gaps.step(seconds, [max(point.gap, floor) for point in points], where="post", color=COLOURS[2])
    if result.epsilon:
        gaps.axhline(result.epsilon, color="0.4", linestyle=":", label="epsilon")
        gaps.legend()
    gaps.set(xlabel="seconds", ylabel="gap", yscale="log")
    gaps.grid()
    figure.suptitle(plain(f"{result.method} on {title}" if title else result.method, 90))
    return finish(figure, path)


@style()
def plot_head_to_head(records: Sequence[RunRecord]) -> Figure:
    """Draws each game's head-to-head values as a heat map.

    Blue favours seat 0 and red seat 1. White is the self-play of the least exploitable policy.
    """
    cases = by_case([run for run in records if run.head_to_head])
    if not cases:
        raise NothingToPlot("no game has head-to-head values. Compare policies that fit a game.")
    side = 1.6 + 0.55 * min(max(map(len, cases)), _MAX_NUMBERED)
    figure, axes = panels(len(cases), 3, side, side - 0.2)
    games = titles(records)
    for panel, runs in zip(axes, cases, strict=True):
        values = np.array([[row.head_to_head[run.method] for run in runs] for row in runs])
        best = min(runs, key=lambda run: np.inf if run.gap is None else run.gap)
        middle = best.head_to_head[best.method]
        # Differences within epsilon stay pale.
        reach = max(np.abs(values - middle).max(), 10 * best.epsilon) or 1.0
        image = panel.imshow(values, cmap="RdBu", vmin=middle - reach, vmax=middle + reach)
        if len(runs) > _MAX_NUMBERED:
            figure.colorbar(image, ax=panel, shrink=0.7)
        else:
            for (row, column), value in np.ndenumerate(values):
                colour = "white" if abs(value - middle) > 0.6 * reach else "black"
                text = f"{round(value, 10) + 0.0:.3g}"
                panel.text(column, row, text, ha="center", va="center", color=colour, size=7)
        names = [plain(shortened(run.method, 24)) for run in runs]
        panel.set_xticks(range(len(runs)), names, rotation=35, ha="right", rotation_mode="anchor")
        panel.set_yticks(range(len(runs)), names)
        panel.set(xlabel="seat 1", ylabel="seat 0", title=plain(case_title(best, games)))
        panel.spines[:].set_visible(False)
    figure.suptitle("player 0's expected return")
    return figure
