"""Figures of results: bounds and exploitability over time, time by horizon, head-to-head values."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.evaluation.records import RunRecord, by_case, ran_by
from openspiel_hsvi.plots.figures import COLOURS, finish, panels, plain, style
from openspiel_hsvi.runtime.errors import InputError, shortened

_MARKERS = "os^Dv<>ph*XP"
_MAX_NUMBERED = 16  # Beyond so many entrants, a cell has no room for its number.


class NothingToPlot(InputError):
    pass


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
    floor = _floor(result.epsilon)
    gaps.step(seconds, [max(point.gap, floor) for point in points], where="post", color=COLOURS[2])
    gaps.axhline(result.epsilon, color="0.4", linestyle=":", label="epsilon")
    gaps.set(xlabel="seconds", ylabel="gap", yscale="log")
    gaps.legend()
    gaps.grid()
    figure.suptitle(plain(f"{result.method} on {title}" if title else result.method, 90))
    return finish(figure, path)


@style()
def plot_exploitability(
    records: Sequence[RunRecord], path: str | os.PathLike | None = None
) -> Figure:
    """A figure of each method's exploitability over time, on log axes.

    There is a panel for each game and horizon. Where a run's exploitability was not measured, a
    dashed line shows its bound, half the gap. Values below `epsilon / 1000` are drawn there. A
    policy is a horizontal line with its name.

    Args:
        records: What `compare` returned, or a list of some of it.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: No run has a trace and no policy was measured, or the file cannot be written.
    """
    cases = _grouped(records, lambda run: (run.trace or _is_level(run)) and run.case)
    looks, notes = _looks(records), {}
    figure, axes = panels(len(cases), 3, 2.9, 2.3)
    for panel, (case, runs) in zip(axes, cases.items(), strict=True):
        for run in (run for run in runs if run.trace):
            points = [
                (p.seconds, p.exploitability) for p in run.trace if p.exploitability is not None
            ]
            look = looks[run.method]
            if not points:
                points = [(p.seconds, (p.upper_bound - p.lower_bound) / 2) for p in run.trace]
                look, notes = look | {"linestyle": "--"}, {"certified bound": {"linestyle": "--"}}
            floor, count = _floor(run.epsilon), len(points)
            marked = sorted({*range(0, count, 1 + count // 8), count - 1})
            values = [max(value, floor) for _, value in points]
            panel.plot([seconds for seconds, _ in points], values, markevery=marked, **look)
        panel.set(
            xscale="log", yscale="log", xlabel="seconds", ylabel="exploitability", title=plain(case)
        )
        left, right = map(math.log10, panel.get_xlim())
        if math.floor(right) <= math.ceil(left):  # A scale needs two labels.
            panel.set_xlim(10 ** math.floor(left), 10 ** math.ceil(right))
        panel.xaxis.set_minor_formatter(NullFormatter())
        _draw_levels(panel, list(filter(_is_level, runs)), looks)
        if not any(run.trace for run in runs):  # Policies have no time.
            panel.set(xscale="linear", xticks=[], xlabel="")
        panel.grid()
    drawn = {run.method for run in records if run.policy is None or _is_level(run)}
    looks = {name: look for name, look in looks.items() if name in drawn}
    return finish(_with_legend(figure, _labelled(looks, records), notes, len(axes)), path)


@style()
def plot_time_by_horizon(
    records: Sequence[RunRecord], path: str | os.PathLike | None = None
) -> Figure:
    """A figure of each method's time to reach epsilon, against the horizon.

    There is a panel for each game. A hollow mark is a run that stopped short of epsilon.

    Args:
        records: What `compare` returned when it was given `horizons`, or a list of some of it.
        path: A `.png`, `.pdf` or `.svg` file to write the figure to. None writes nothing.

    Returns:
        The matplotlib `Figure`.

    Raises:
        InputError: No run has a horizon and a time, or the file cannot be written.
    """
    games = _grouped(records, lambda run: run.horizon and run.seconds and run.game)
    looks, notes = _looks([run for run in records if run.policy is None]), {}
    figure, axes = panels(len(games), 3, 2.9, 2.3)
    for panel, (game, runs) in zip(axes, games.items(), strict=True):
        for method, method_runs in _grouped(runs, lambda run: run.method).items():
            done = sorted((r.horizon, r.seconds) for r in method_runs if r.status == "converged")
            panel.plot(*zip(*done, strict=True), **looks[method])
            if stopped := [(r.horizon, r.seconds) for r in method_runs if r.status != "converged"]:
                hollow: dict[str, Any] = {
                    "linestyle": "",
                    "markerfacecolor": "white",
                    "markersize": 5,
                }
                panel.plot(*zip(*stopped, strict=True), **looks[method] | hollow)
                notes = {"not converged": hollow | {"marker": "o"}}
        horizons = sorted({run.horizon or 0 for run in runs})
        panel.set(yscale="log", xlabel="horizon", ylabel="seconds", title=plain(game))
        if horizons[-1] > 10 * horizons[0]:
            panel.set_xscale("log")
            panel.xaxis.set_minor_formatter(NullFormatter())
        panel.set_xticks(horizons, map(str, horizons))
        panel.grid()
    return finish(_with_legend(figure, _labelled(looks, records), notes, len(axes)), path)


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
    for panel, runs in zip(axes, cases, strict=True):
        values = np.array([[row.head_to_head[run.method] for run in runs] for row in runs])
        best = min(runs, key=lambda run: np.inf if run.gap is None else run.gap)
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
        names = [plain(shortened(run.method, 24)) for run in runs]
        panel.set_xticks(range(len(runs)), names, rotation=35, ha="right", rotation_mode="anchor")
        panel.set_yticks(range(len(runs)), names)
        panel.set(xlabel="seat 1", ylabel="seat 0", title=plain(best.case))
        panel.spines[:].set_visible(False)
    figure.suptitle("player 0's expected return")
    return figure


def _is_level(record: RunRecord) -> bool:
    """Whether the record is of a measured policy, which is drawn as a horizontal line."""
    return record.policy is not None and record.exploitability is not None


def _draw_levels(panel: Axes, policies: Sequence[RunRecord], looks: dict) -> None:
    """Draws a level for each policy. Neighbours have their names at different places."""
    levels = [(max(run.exploitability or 0, _floor(run.epsilon)), run.method) for run in policies]
    for rank, (level, name) in enumerate(sorted(levels, reverse=True)):
        panel.axhline(level, label=plain(name), **looks[name])
        place, side = [(0.99, "right"), (0.5, "center"), (0.01, "left")][rank % 3]
        panel.text(
            place,
            level,
            plain(shortened(name, 20)),
            transform=panel.get_yaxis_transform(),
            color=looks[name]["color"],
            size=7,
            ha=side,
            va="bottom",
        )
    if levels:  # The highest name needs room below the title.
        panel.set_ymargin(0.1)
        panel.autoscale(axis="y")


def _floor(epsilon: float) -> float:
    """The height at which an exact solution is drawn, since a log axis has no 0."""
    return epsilon / 1000


def _grouped(
    records: Sequence[RunRecord], key: Callable[[RunRecord], Any]
) -> dict[str, list[RunRecord]]:
    """The records by their keys, without those whose key is false."""
    if not (isinstance(records, Sequence) and all(isinstance(r, RunRecord) for r in records)):
        raise InputError(
            f"a {type(records).__name__} cannot be plotted. Pass what compare returns."
        )
    groups: dict[str, list[RunRecord]] = {}
    for record in filter(key, records):
        groups.setdefault(key(record), []).append(record)
    if not groups:
        raise NothingToPlot(
            "no run has what this plot shows. Compare games that can be solved, "
            "and for time by horizon give horizons."
        )
    return groups


def _looks(records: Sequence[RunRecord]) -> dict[str, dict[str, Any]]:
    """The line style of each method and policy."""
    is_policy = {run.method: run.policy is not None for run in records}
    return {
        name: {"color": COLOURS[k % len(COLOURS)]}
        | ({"linestyle": ":"} if is_policy[name] else {"marker": _MARKERS[k % len(_MARKERS)]})
        for k, name in enumerate(is_policy)
    }


def _labelled(looks: dict, records: Sequence[RunRecord]) -> dict[str, dict[str, Any]]:
    """The line styles, by their labels in the legend."""
    return {
        plain(name + ran_by([run for run in records if run.method == name])): look
        for name, look in looks.items()
    }


def _with_legend(figure: Figure, looks: dict, notes: dict, num_panels: int) -> Figure:
    entries = looks | {note: look | {"color": "0.4"} for note, look in notes.items()}
    handles = [Line2D([], [], label=name, **look) for name, look in entries.items()]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=(2, 5, 7)[min(num_panels, 3) - 1]
    )
    return figure
