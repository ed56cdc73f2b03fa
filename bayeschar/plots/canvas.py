"""Figures that need no pyplot and no screen."""

from collections.abc import Sequence
from io import BytesIO
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeschar.messages import InputError


class NotebookFigure(Figure):
    """A figure that a notebook can show although pyplot has never set up its display."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def one_axes(ax: Axes | None, width: float, height: float) -> Axes:
    return new_figure(width, height).subplots() if ax is None else ax


def several_axes(
    axes: Sequence[Axes] | None, count: int, columns: int, width: float, height: float
) -> list[Axes]:
    """`count` axes: the caller's, or new ones of this size in rows of `columns`."""
    if axes is not None:
        given = list(np.ravel(np.array(axes, object)))
        if len(given) != count:
            raise InputError(f"This plot needs {count} axes; got {len(given)}.")
        return given
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure(columns * width, rows * height)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)  # the root, also from within a subfigure


def literal(text: str) -> str:
    """A user's text, safe from being read as mathtext."""
    return text.replace("$", r"\$")


def legend(ax: Axes, **placement: object) -> None:
    """Matplotlib would drop a label that starts with an underscore, as a model's name may."""
    handles = [line for line in ax.lines if line.get_gid()]
    labels = [literal(str(line.get_gid())) for line in handles]
    if handles:
        ax.legend(handles, labels, frameon=False, fontsize="small", **placement)
