"""What a chart is made of. A chart is one `Panel`, or two that share their x axis."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayeschar.plots.pictures.colours import BLUE, INK, VERMILION

Z_95 = 1.96
FAR_SD = 3.0  # a miss that is marked, and that a panel of residuals always has room for
_FURTHEST_OUTLIER_SD = 8.0  # one wild point must not flatten the others


class Mark(NamedTuple):
    """Things of one colour. `style` is Matplotlib's dash or marker; `label` is for the legend.

    A "line" and "dots" have N points. For a "band", `y` is its (lower, upper) edge. For "bars",
    `x` or `y` is their (start, end).
    """

    kind: Literal["line", "dots", "band", "bars"]
    x: ArrayLike
    y: ArrayLike
    colour: str = INK
    style: str = ""
    label: str = ""


@dataclass(frozen=True)
class Panel:
    """Marks on one pair of axes. A limit of None follows the marks.

    `rows` turns the y axis into a table, with row i at y = i. Each has a name, and may have notes.
    """

    marks: list[Mark]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    x_limits: tuple[float | None, float | None] = (None, None)
    y_limits: tuple[float | None, float | None] = (None, None)
    rows: tuple[tuple[str, ...], ...] = ()

    @property
    def key(self) -> dict[str, str]:
        """The colour of each label."""
        return {mark.label: mark.colour for mark in self.marks if mark.label}


def points(x: np.ndarray, y: np.ndarray, outliers: np.ndarray) -> list[Mark]:
    """Measured points, with those that were set aside as crosses."""
    kept = Mark("dots", x[~outliers], y[~outliers], INK, ".", "measured")
    crosses = Mark("dots", x[outliers], y[outliers], VERMILION, "x", "outlier")
    return [kept, crosses] if outliers.any() else [kept]


def residuals(x: np.ndarray, z: np.ndarray, outliers: np.ndarray, x_label: str) -> Panel:
    """The misses `z` (sd), over the band that should hold 95 % of them."""
    z = np.where(outliers, z.clip(-_FURTHEST_OUTLIER_SD, _FURTHEST_OUTLIER_SD), z)
    reach = 1.15 * np.abs(z).max(initial=FAR_SD)
    band = Mark("band", [x.min(), x.max()], [[-Z_95], [Z_95]], BLUE)
    return Panel([band, *points(x, z, outliers)], x_label, "miss (sd)", y_limits=(-reach, reach))
