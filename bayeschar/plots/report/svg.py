"""Charts as inline SVG, which takes milliseconds, stays sharp in print and keeps text as text."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup, escape

from bayeschar.base.notation import true_minus
from bayeschar.plots.pictures.chart import Mark, Panel

# Margins, in pixels at the chart's natural size.
_LEFT, _RIGHT, _BELOW, _LINE, _GAP = 56, 16, 36, 13, 8
_LEFT_OF_ROWS, _RIGHT_OF_ROWS = 158, 58
# A round cap on a stroke of no length is a dot, at a fifth of a <circle>'s bytes.
_GLYPHS = {"<": ("line", "m6 -3l-6 3l6 3"), ">": ("line", "m-6 -3l6 3l-6 3"), ".": ("dot", "h0")}


def svg(panels: Sequence[Panel], width: int, heights: Sequence[int], description: str) -> Markup:
    """The `panels` one above the other. The `description` is for a screen reader."""
    first, parts = panels[0], []
    left, right = (_LEFT_OF_ROWS, _RIGHT_OF_ROWS) if first.rows else (_LEFT, _RIGHT)
    x = _Axis(first.x_limits, [m.x for p in panels for m in p.marks], left, width - right)
    bottom, middle = 0, (x.start + x.end) / 2
    for line, kind in zip(first.title.splitlines(), ("strong", "faint"), strict=False):
        bottom += _LINE
        parts.append(_text(middle, bottom - 1, line, kind=kind))
    if first.rows:
        bottom += _LINE
        parts += _row(bottom, ("", "recommended", "unit"), width, "faint")
    for panel, height in zip(panels, heights, strict=True):
        top, bottom = bottom + _GAP, bottom + _GAP + height
        y = _Axis(panel.y_limits, [mark.y for mark in panel.marks], bottom, top)
        for row, cells in enumerate(panel.rows):
            if row % 2 == 0:
                parts.append(_path(f"M0 {y(row - 0.5)}H{width}V{y(row + 0.5)}H0z", "stripe"))
            parts += _row(y(row) + 4, cells, width)
        parts += [_mark(mark, x, y) for mark in panel.marks]
        parts.append(_path(f"M{x.start} {bottom if panel.rows else top}V{bottom}H{x.end}", "axis"))
        if not panel.rows:
            for at, label in y.ticks(4 if height < 50 else 5):
                parts += [_path(f"M{left} {at}h-4", "axis"), _text(left - 6, at + 4, label, "end")]
            upright = _text(-(top + bottom) / 2, 11, panel.y_label)
            parts.append(f'<g transform="rotate(-90)">{upright}</g>')
    for at, label in x.ticks(6):
        parts += [_path(f"M{at} {bottom}v4", "axis"), _text(at, bottom + 15, label)]
    parts.append(_text(middle, bottom + 30, panels[-1].x_label))
    return Markup(
        f'<svg viewBox="0 0 {width} {bottom + _BELOW}" role="img" '
        f'aria-label="{escape(description)}">{"".join(parts)}</svg>'
    )


class _Axis:
    """From data to the pixels `start` to `end`. Values beyond the limits are held at the edge."""

    def __init__(self, limits: Sequence[float | None], data: list, start: int, end: int) -> None:
        values = np.concatenate([np.ravel(array) for array in data])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if values.size else (0, 1)
        room = 0.04 * (high - low) or 0.5
        self.low = low - room if limits[0] is None else limits[0]
        self.high = high + room if limits[1] is None else limits[1]
        self.start, self.end = start, end

    def __call__(self, values: object) -> np.ndarray:
        share = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return (self.start + share.clip(0, 1) * (self.end - self.start)).round(1)

    def ticks(self, most: int) -> Iterator[tuple[np.ndarray, str]]:
        """The places and labels of round values."""
        least = (self.high - self.low) / most
        decade = 10 ** np.floor(np.log10(least))
        step = next(decade * k for k in (1, 2, 5, 10) if decade * k >= least)
        decimals = max(-int(np.floor(np.log10(step) + 1e-9)), 0)
        form = "z.3g" if max(abs(self.low), abs(self.high)) >= 1e5 else f"z.{decimals}f"
        for value in step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1):
            yield self(value), true_minus(format(value, form).replace("e+0", "e"))


def _mark(mark: Mark, x: _Axis, y: _Axis) -> str:
    places = np.stack(np.broadcast_arrays(x(mark.x), y(mark.y)), axis=-1)
    sides = places if places.ndim == 3 else places[None]  # a band and bars have two
    known = sides[:, np.isfinite(sides).all((0, 2))].tolist()
    points, *others = ([f"{a},{b}" for a, b in side] for side in known)
    if not points:
        return ""
    if mark.kind == "dots":
        kind, glyph = _GLYPHS.get(mark.style, ("mark" if len(points) < 100 else "dot", "h0"))
        return _path("".join(f"M{at}{glyph}" for at in dict.fromkeys(points)), kind, mark.colour)
    if mark.kind == "bars":
        return _path("".join(map("M{} {}".format, points, *others)), "line", mark.colour)
    if mark.kind == "band":
        return _path(f"M{' '.join(points + others[0][::-1])}z", "band")
    return _path(f"M{' '.join(points)}", "line", mark.colour)


def _row(y: float | np.ndarray, cells: Sequence[str], width: int, kind: str = "") -> list[str]:
    columns = (4, "start", "strong"), (_LEFT_OF_ROWS - 10, "end", kind), (width - 4, "end", "faint")
    return [_text(x, y, cell, *look) for cell, (x, *look) in zip(cells, columns, strict=False)]


def _text(x: object, y: object, text: str, anchor: str = "middle", kind: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}"'
    return f'<text {place} text-anchor="{anchor}" class="{kind}">{escape(text)}</text>'


def _path(steps: str, kind: str, colour: str = "") -> str:
    stroke = f' style="stroke:{colour}"' if colour else ""
    return f'<path d="{steps}" class="{kind}"{stroke}/>'
