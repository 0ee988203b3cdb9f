"""The numbers behind a figure of exploitability: a run's curve, and the median of several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.evaluation.records import RunRecord
from openspiel_hsvi.runtime.arrays import Floats

_NOISE = 1e-9  # of the greatest value. Exact solvers end about there, each with its own rounding.


class Curve(NamedTuple):
    x: Floats  # positive and increasing
    y: Floats
    is_bound: bool  # whether y is half the gap, as the exploitability was not measured
    has_converged: bool


def has_last_iterate(run: RunRecord) -> bool:
    return any(point.last_exploitability is not None for point in run.trace)


def curve_of(run: RunRecord, x: str, iterate: str, start: float) -> Curve | None:
    """A run's exploitability by "iterations", or by "seconds" since `start`, if it has any."""
    has_converged = run.status == "converged"
    points = [p for p in run.trace if p.iterations] or list(run.trace[-1:] * has_converged)
    was_cut_off = not has_converged and run.status not in ("iteration_limit", "stalled")
    if was_cut_off and len({p.iterations for p in points}) < 2:
        return None  # A lone point would only show when it stopped.
    is_last = iterate == "last" and has_last_iterate(run)
    values = [p.last_exploitability if is_last else p.exploitability for p in points]
    if is_bound := all(value is None for value in values):
        values = [(p.upper_bound - p.lower_bound) / 2 for p in points]
    places = [max(p.iterations, 1) if x == "iterations" else p.seconds - start for p in points]
    pairs = {
        place: value
        for place, value in zip(places, values, strict=True)
        if place > 0 and value is not None and np.isfinite(value)
    }
    if not pairs:
        return None
    xs, ys = np.array(sorted(pairs.items()), float).T
    return Curve(xs, ys, is_bound, has_converged)


def over_seeds(curves: Sequence[Curve], floor: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The places of all curves' points, with the least, the median and the greatest value there.

    A curve is straight between its points, on log axes. One that has converged keeps its last
    value, since only the slow seeds would be left otherwise. Any other counts only as far as it
    got, and a place needs half of the curves.
    """
    x = np.unique(np.concatenate([curve.x for curve in curves]))
    values = np.empty((len(curves), len(x)))
    for row, curve in zip(values, curves, strict=True):
        y, beyond = np.maximum(curve.y, floor), None if curve.has_converged else np.nan
        row[:] = np.exp(np.interp(np.log(x), np.log(curve.x), np.log(y), np.nan, beyond))
        row[np.searchsorted(x, curve.x)] = y  # without the rounding of the logarithms
    counts = np.isfinite(values).sum(axis=0)
    is_kept = counts >= min(len(curves) / 2, counts.max())
    values = values[:, is_kept]
    return x[is_kept], np.nanmin(values, 0), np.nanmedian(values, 0), np.nanmax(values, 0)


def floor_of(epsilon: float, values: Sequence[float]) -> float:
    """The power of ten at which an exact solution is drawn, since a log axis has no 0.

    It lies just below the other values, so that these fill the axis.
    """
    exact = epsilon / 1000 or _NOISE * max([1e-4, *filter(np.isfinite, values)])
    least = min((value for value in values if value > exact), default=3 * exact) / 3
    return float(10 ** np.floor(np.log10(least) + 1e-9))
