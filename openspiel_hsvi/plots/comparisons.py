"""What the figures that compare methods share: their layout, notes, scales and strips."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from openspiel_hsvi.evaluation.records import RunRecord
from openspiel_hsvi.plots.looks import Look
from openspiel_hsvi.runtime.errors import InputError

PAGE = 7.0  # inches of text across a page
_LANE = 6  # points between the rows of markers in a strip


def require_records(records: object) -> None:
    if not (isinstance(records, Sequence) and all(isinstance(r, RunRecord) for r in records)):
        raise InputError(
            f"a {type(records).__name__} cannot be plotted. Pass what compare returns."
        )


def wrapped(count: int, columns: int = 0) -> list[tuple[int, int]]:
    return [divmod(k, columns or (2 if count == 4 else 3)) for k in range(count)]


def seed_note(runs: Sequence[RunRecord]) -> list[str]:
    counts = set(Counter((run.game, run.horizon, run.method) for run in runs).values()) - {1}
    number = f"{max(counts)} " if len(counts) == 1 else ""
    return [f"Lines are medians, and bands are ranges, over {number}seeds."] if counts else []


def decades(limits: tuple[float, float]) -> tuple[float, float]:
    """The limits of a log axis, widened if they hold under the two labels that a scale needs."""
    low, high = map(math.log10, limits)
    if math.floor(high) > math.ceil(low):
        return limits
    return 10.0 ** math.floor(low), 10.0 ** math.ceil(high)


def draw_strip(
    panel: Axes, label: str, lanes: int, marks: Sequence[tuple[float, float, float, Look]]
) -> float:
    """Draws a strip of markers above the panel, off its scale, and returns the title's padding.

    A mark has a place on the x axis, a shift from there and a lane in markers' widths, and a look.
    """
    height = _LANE * lanes + 4
    inches: Any = panel.figure.dpi_scale_trans
    above = inches + ScaledTranslation(0, 1, cast(Any, panel.transAxes))
    across = blended_transform_factory(panel.transAxes, above)
    strip = Rectangle((0, 5 / 72), 1, height / 72, transform=across, color="0.94", clip_on=False)
    panel.add_artist(strip)
    for place, shift, lane, look in marks:
        offset = ScaledTranslation(_LANE * shift / 72, (7 + _LANE * (lane + 0.5)) / 72, inches)
        panel.scatter(
            [place],
            [1],
            s=look["markersize"] ** 2,
            c=look["color"],
            marker=look["marker"],
            linewidths=0.6,
            transform=panel.get_xaxis_transform() + offset,
            clip_on=False,
            zorder=3,
        )
        panel.update_datalim([(place, 1)], updatey=False)
    panel.text(
        -0.015,
        (5 + height / 2) / 72,
        label.replace(" ", "\n"),
        transform=across,
        size=7,
        ha="right",
        va="center",
        linespacing=0.9,
    )
    return height + 9
