"""The figure of the time that each method takes, by horizon."""

import math
import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator

from openspiel_hsvi.evaluation.records import RunRecord, by_case, by_method
from openspiel_hsvi.plots.comparisons import (
    PAGE,
    decades,
    draw_strip,
    require_records,
    seed_note,
    wrapped,
)
from openspiel_hsvi.plots.figures import NothingToPlot, finish, grid, plain, style
from openspiel_hsvi.plots.looks import Look, add_legend, looks_of
from openspiel_hsvi.plots.titles import titles
from openspiel_hsvi.runtime.errors import shortened


@style()
def plot_time_by_horizon(
    records: Sequence[RunRecord], path: str | os.PathLike | None = None
) -> Figure:
    """A figure of each method's time to reach epsilon, against the horizon.

    Each game has a panel for solving, and one beside it for converting the game. Over seeds, the
    line is the median and the band is the range. A run that did not reach epsilon has no time: its
    marker stands in a strip above the panel.

    Args:
        records: What `compare` returned when it was given `horizons`, or a list of some of it.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: No run has a horizon and an epsilon above 0, or the file cannot be written.
    """
    require_records(records)
    shown = [run for run in records if run.horizon and run.policy is None]
    if not any(run.seconds and (run.epsilon or run.status == "converged") for run in shown):
        raise NothingToPlot("no run has a time by horizon. Give horizons, and an epsilon above 0.")
    solved = [run for run in shown if run.status == "converged"]
    is_split = bool(solved) and all(run.conversion_seconds is not None for run in solved)
    parts = ["solving", "conversion"] if is_split else [""]
    names, looks = titles(shown), looks_of(records)
    places = wrapped(len(names) * len(parts), 2 if is_split else 0)
    width = min(PAGE / (1 + max(column for _, column in places)), 3.5)
    figure, axes = grid(places, width, 2.2 if len(places) < 7 else 1.8)
    for k, (game, name) in enumerate(names.items()):
        runs = [run for run in shown if run.game == game]
        horizons = sorted({run.horizon or 0 for run in runs})
        pair = axes[k * len(parts) : (k + 1) * len(parts)]
        for panel, part in zip(pair, parts, strict=True):
            panel.set(yscale="log", xscale="log" if horizons[-1] > 10 * horizons[0] else "linear")
            if panel is not pair[0]:
                panel.sharey(pair[0])
            for method, seeds in by_method(runs).items():
                _draw_times(panel, seeds, horizons, part, looks[method])
            panel.grid()
        pad = _draw_unsolved(pair[0], runs, looks)
        for panel, part in zip(pair, parts, strict=True):
            title = shortened(name, 100) + f": {part}" * is_split
            panel.set_title(plain(title, int(12.5 * width)), pad=pad)
            _frame_horizons(panel, horizons)
        if any(run.status == "converged" for run in runs):
            pair[0].set_ylim(decades(pair[0].get_ylim()))
        for panel in pair:
            panel.yaxis.set_minor_formatter(NullFormatter())
            if not any(run.status == "converged" for run in runs):
                panel.tick_params(which="both", left=False, labelleft=False)
    for panel, (row, column) in zip(axes, places, strict=True):
        panel.set_xlabel("horizon" * ((row + 1, column) not in places))
        panel.set_ylabel("seconds" * (column == 0))
    epsilons = {run.epsilon for run in shown}
    notes = [f"Times to a gap of {epsilons.pop():g}."] if len(epsilons) == 1 else []
    add_legend(figure, shown, looks, notes + seed_note(shown))
    return finish(figure, path)


def _draw_times(
    panel: Axes, runs: Sequence[RunRecord], horizons: Sequence[int], part: str, look: Look
) -> None:
    """Draws one method's seconds. A seed that failed counts as slower than any other."""
    rows = np.full((len(horizons), 3), np.nan)
    for row, horizon in zip(rows, horizons, strict=True):
        times = [_seconds(run, part) for run in runs if run.horizon == horizon]
        if times and math.isfinite(median := np.median(times)):
            row[:] = min(times), median, max(filter(math.isfinite, times))
    rows[rows <= 0] = np.nan
    least, middle, most = rows.T
    panel.plot(horizons, middle, label=plain(runs[0].method), **look)
    if (least < most).any():
        panel.fill_between(horizons, least, most, color=look["color"], alpha=0.2, linewidth=0)


def _draw_unsolved(panel: Axes, runs: Sequence[RunRecord], looks: dict[str, Look]) -> float | None:
    """Draws the strip of the runs that failed, if any did. A horizon's stand four abreast."""
    cases = by_case([run for run in runs if run.status != "converged"])
    failed = {case[0].horizon or 0: list(by_method(case)) for case in cases}
    if not failed:
        return None
    lanes, marks = max(math.ceil(max(map(len, failed.values())) / 4), 2), []
    for horizon, methods in failed.items():
        top = (lanes + math.ceil(len(methods) / 4)) / 2 - 1
        for k, method in enumerate(methods):
            shift = k % 4 - (min(len(methods), 4) - 1) / 2
            marks.append((horizon, shift, top - k // 4, looks[method]))
    return draw_strip(panel, "not solved", lanes, marks)


def _seconds(run: RunRecord, part: str) -> float:
    """The seconds of "solving" or "conversion", or else of both. A run that failed has none."""
    if run.status != "converged" or run.seconds is None:
        return math.inf
    conversion = run.conversion_seconds or 0.0
    return {"solving": run.seconds - conversion, "conversion": conversion}.get(part, run.seconds)


def _frame_horizons(panel: Axes, horizons: Sequence[int]) -> None:
    """Spans all horizons, also those that no run solved, with room for markers side by side."""
    first, last = horizons[0], horizons[-1]
    if panel.get_xscale() == "log":
        panel.set_xlim(first / (last / first) ** 0.09, last * (last / first) ** 0.09)
    else:
        room = 0.09 * (last - first) or 1
        panel.set_xlim(first - room, last + room)
    places = (panel.transScale + panel.transLimits).transform([(h, 1) for h in horizons])[:, 0]
    ticks, free = [], 0.0
    for horizon, place in zip(horizons, places, strict=True):
        if place >= free:  # Its label is clear of the last one.
            ticks.append(horizon)
            free = place + 0.03 * (1 + len(str(horizon)))
    panel.set_xticks(ticks, map(str, ticks))
    panel.xaxis.set_minor_locator(NullLocator())
