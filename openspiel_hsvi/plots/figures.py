"""The style and the panels that all figures share, and writing a figure to a file."""

import contextlib
import io
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.formats.writing import is_taken, require_writable, write_bytes
from openspiel_hsvi.runtime.errors import InputError

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"

_DPI = 200
_MOST_BYTES = 2**26  # that are read of a file, to tell whether it is a plot
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}


class NothingToPlot(InputError):
    pass


@contextlib.contextmanager
def style() -> Iterator[None]:
    """The look of all figures, as a context or a decorator."""
    with matplotlib.rc_context(_STYLE):
        yield


class _Figure(Figure):
    """A figure that a notebook shows without pyplot, whose global state is the user's."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", 100)


def panels(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, each of that width and height in inches."""
    return grid([divmod(k, columns) for k in range(count)], width, height)


def grid(
    places: Sequence[tuple[int, int]], width: float, height: float
) -> tuple[Figure, list[Axes]]:
    """A figure with a panel of that width and height in inches at each (row, column)."""
    rows, columns = (1 + max(indices) for indices in zip(*places, strict=True))
    size = max(columns * width, 3.5), rows * height + 0.3
    figure = _Figure(figsize=size, layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(cells[place]) for place in places]


def plain(text: str, width: int = 38) -> str:
    """A user's name in lines that fit, and without the dollar signs that would start a formula."""
    spaced = re.sub(r",(?=\S)", ", ", text) if len(text) > width else text
    return textwrap.fill(spaced, width).replace("$", r"\$")


def figure_path(path: str | os.PathLike, force: bool = False) -> Path:
    """The file for a figure. Without `force`, only an earlier plot may be there."""
    if (file := as_path(path)).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path} is no name for a figure. End it in .png, .pdf or .svg.")
    require_writable(file)
    if is_taken(file) and not (force or _is_plot(file)):
        raise InputError(
            f"{path} is no plot, and would be overwritten. Name another file, delete this one, "
            "or pass --force on the command line."
        )
    return file


def _is_plot(path: Path) -> bool:
    """Whether the file may be an earlier plot. A PNG names no maker, so its resolution decides."""
    if not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES)
    resolution = b"pHYs" + round(_DPI / 0.0254).to_bytes(4)
    return (resolution if path.suffix.lower() == ".png" else b"atplotlib") in content


def finish(figure: Figure, path: str | os.PathLike | None, force: bool = False) -> Figure:
    """Writes the figure if there is a path, and returns it."""
    if path is not None:
        file = figure_path(path, force)
        write_bytes(file, rendered(figure, file.suffix.lower()[1:]))
    return figure


@style()
def rendered(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """The content of the figure's file. `kind` is "png", "pdf" or "svg"."""
    data = io.BytesIO()
    figure.savefig(
        data, format=kind, dpi=dpi, metadata={"Software": None} if kind == "png" else None
    )
    return data.getvalue()
