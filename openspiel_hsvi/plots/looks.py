"""The colour, dashes and marker of each method, and the legend that names them."""

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from openspiel_hsvi.evaluation.records import RunRecord, ran_by
from openspiel_hsvi.plots.figures import plain

Look = dict[str, Any]  # the properties of a line

_DASHES = "-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1.8, 1))
# Four dark, four middle and four light colours. The four of one lightness differ in their dashes,
# so that all twelve differ in grey even where no marker is in sight. Black is for a user's method.
_LOOKS = (
    ("#000000", "*", ""),
    ("#332288", ">", "dcfr+ openspiel-es-mccfr"),
    ("#882233", "p", "lp do"),
    ("#14532D", "d", "fp pdcfr+ auto"),
    ("#0072B2", "o", "hsvi openspiel-os-mccfr"),
    ("#D55E00", "s", "cfr+"),
    ("#009E73", "^", "dcfr"),
    ("#B04AB0", "D", "pcfr+"),
    ("#E69F00", "v", "cfr"),
    ("#56B4E9", "P", "mmd omg-hsvi"),
    ("#F291B5", "X", "omd openspiel-cfr"),
    ("#A9B83C", "<", "egt openspiel-cfr+"),
)
_PLACES = {name: k for k, (_, _, names) in enumerate(_LOOKS) for name in names.split()}
_SIZES = {"*": 6.0, "s": 3.6, "D": 3.4, "o": 4.0}  # Other markers need 4.6 to look as large.


def looks_of(records: Sequence[RunRecord]) -> dict[str, Look]:
    """The look of each method and policy.

    A built-in method has its look in every figure, unless another method here has taken it. Other
    names take the looks that are left, darkest first.
    """
    is_policy = {run.method: run.policy is not None for run in records}
    places: dict[str, int] = {}
    texts = {run.method: run.method_text or run.method for run in records}
    wishes = {name: _PLACES.get(texts[name].partition("(")[0].strip().lower()) for name in texts}
    for name in sorted(is_policy, key=lambda name: ("(" in texts[name], name)):
        place = wishes[name]
        if not (place is None or is_policy[name] or place in places.values()):
            places[name] = place
    others = is_policy.keys() - places.keys()
    for name in sorted(others, key=lambda name: (is_policy[name], wishes[name] is not None, name)):
        places[name] = next(k for k in itertools.count() if k not in places.values())
    return {name: _look(places[name], is_policy[name]) for name in is_policy}


def _look(place: int, is_policy: bool) -> Look:
    lap, k = divmod(place, len(_LOOKS))
    colour, marker = _LOOKS[k][0], _LOOKS[(k + 5 * lap) % len(_LOOKS)][1]
    if is_policy:
        return {"color": colour, "linestyle": ":", "linewidth": 1.0}
    return {
        "color": colour,
        "linestyle": _DASHES[(k + lap) % len(_DASHES)],
        "marker": marker,
        "markersize": _SIZES.get(marker, 4.6),
        "markeredgewidth": 0.6,
    }


def add_legend(
    figure: Figure, runs: Sequence[RunRecord], looks: dict[str, Look], notes: Iterable[str]
) -> None:
    """Makes the figure taller by a legend of the runs, in as many columns as fit, with notes."""
    width, height = figure.get_size_inches()
    handles, labels = [], []
    for name, look in looks.items():
        if named := [run for run in runs if run.method == name]:
            handles.append(Line2D([], [], **look))
            label = plain(name + ran_by(named), 40)
            labels.append("\N{ZERO WIDTH SPACE}" * label.startswith("_") + label)  # or it is hidden
    lines = (textwrap.fill(note, int(18 * width), break_on_hyphens=False) for note in notes)
    caption = "\n".join(lines).replace("$", r"\$")
    for columns in sorted({-(-len(labels) // rows) for rows in range(1, len(labels) + 1)})[::-1]:
        legend = figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            title=caption or None,
            title_fontsize=7,
            handlelength=3.4,
            columnspacing=1.2,
        )
        legend.get_title().set(color="0.25", multialignment="center")
        box = legend.get_window_extent()
        if box.width <= (width - 0.1) * figure.dpi or columns == 1:
            break
        legend.remove()
    size = max(width, box.width / figure.dpi + 0.1), height + box.height / figure.dpi
    figure.set_size_inches(size)
