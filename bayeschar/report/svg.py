"""Small inline SVG charts.

A report holds dozens of panels. Matplotlib would take seconds over them, and these take
milliseconds, stay sharp in print, and keep their text as text.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike


class Drawing:
    """An SVG element, in pixels at its natural size. `label` describes it to a screen reader."""

    def __init__(self, width: float, height: float, label: str) -> None:
        self.width, self.height, self.label = width, height, label
        self._parts: list[str] = []

    def text(self, x: float, y: float, text: str, anchor: str = "middle", kind: str = "") -> None:
        place = f'x="{x:.1f}" y="{y:.1f}"'
        if kind == "upright":
            place = f'transform="translate({x:.1f} {y:.1f}) rotate(-90)"'
        self._parts.append(
            f'<text {place} text-anchor="{anchor}" class="{kind}">{escape(text)}</text>'
        )

    def path(self, steps: str, kind: str, colour: str = "") -> None:
        stroke = f' style="stroke:{colour}"' if colour else ""
        self._parts.append(f'<path d="{steps}" class="{kind}"{stroke}/>')

    def markup(self) -> Markup:
        return Markup(
            f'<svg viewBox="0 0 {self.width:g} {self.height:g}" role="img" '
            f'aria-label="{escape(self.label)}">{"".join(self._parts)}</svg>'
        )


def padded(*arrays: ArrayLike, margin: float = 0.05) -> tuple[float, float]:
    """Axis limits around all the finite values."""
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0, 1)
    room = margin * (high - low) if high > low else 0.5
    return float(low - room), float(high + room)


def ticks(limits: tuple[float, float], most: int) -> list[tuple[float, str]]:
    """Round values within `limits`, and their labels."""
    low, high = limits
    decade = 10 ** np.floor(np.log10((high - low) / most))
    step = next(decade * k for k in (1, 2, 5, 10) if (high - low) / (decade * k) <= most)
    values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    decimals = max(-int(np.floor(np.log10(step) + 1e-9)), 0)
    large = max(abs(low), abs(high)) >= 1e5
    labels = [f"{v:.3g}".replace("e+0", "e") if large else f"{v:.{decimals}f}" for v in values]
    return [(v, label.replace("-", "−")) for v, label in zip(values, labels, strict=True)]


@dataclass(frozen=True)
class Panel:
    """A rectangle of a `drawing` with data coordinates. Points outside it are held at its edge."""

    drawing: Drawing
    left: float
    top: float
    right: float
    bottom: float
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]

    def x(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, float), self.x_limits, (self.left, self.right))

    def y(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, float), self.y_limits, (self.bottom, self.top))

    def frame(self) -> None:
        self.drawing.path(f"M{self.left} {self.top}V{self.bottom}H{self.right}", "axis")

    def x_axis(self, label: str, most: int = 6) -> None:
        for value, text in ticks(self.x_limits, most):
            x = float(self.x(value))
            self.drawing.path(f"M{x:.1f} {self.bottom}v4", "axis")
            self.drawing.text(x, self.bottom + 15, text)
        self.drawing.text((self.left + self.right) / 2, self.bottom + 30, label)

    def y_axis(self, label: str, marks: Iterable[tuple[float, str]] | None = None) -> None:
        for value, text in ticks(self.y_limits, 5) if marks is None else marks:
            y = float(self.y(value))
            self.drawing.path(f"M{self.left} {y:.1f}h-4", "axis")
            self.drawing.text(self.left - 6, y + 3.5, text, "end")
        self.drawing.text(11, (self.top + self.bottom) / 2, label, kind="upright")

    def line(self, x: ArrayLike, y: ArrayLike, kind: str = "line", colour: str = "") -> None:
        if points := self._points(x, y):
            self.drawing.path("M" + " ".join(points), kind, colour)

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        if outline := self._points(x, lower) + self._points(x, upper)[::-1]:
            self.drawing.path("M" + " ".join(outline) + "z", "band")

    def dots(self, x: ArrayLike, y: ArrayLike, kind: str = "dot", colour: str = "") -> None:
        # A round cap on a stroke of no length is a dot, at a fifth of a <circle>'s bytes.
        if points := dict.fromkeys(self._points(x, y)):
            self.drawing.path("".join(f"M{point}h0" for point in points), kind, colour)

    def bars(self, lower: np.ndarray, upper: np.ndarray, y: np.ndarray, colour: str) -> None:
        """Horizontal intervals."""
        rows = np.stack([self.x(lower), self.y(y), self.x(upper)], axis=1)
        steps = [f"M{a:.1f} {b:.1f}H{c:.1f}" for a, b, c in rows[np.isfinite(rows).all(1)]]
        if steps:
            self.drawing.path("".join(steps), "bar", colour)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        points = np.stack(np.broadcast_arrays(self.x(x), self.y(y)), axis=-1)
        return [f"{a:.1f},{b:.1f}" for a, b in points[np.isfinite(points).all(-1)].tolist()]
