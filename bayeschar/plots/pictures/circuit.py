"""A circuit as boxes on waveguides, each coloured by its distance from the design."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeschar.base.notation import plus_minus, true_minus
from bayeschar.experiment.circuit import Circuit, element_name
from bayeschar.experiment.elements import COUPLER, SINGLY, STATUS_WORDS
from bayeschar.plots.pictures.colours import BLANK, DIVERGING, Scale

SCALE = Scale(DIVERGING, -4, 4, ("−4", "−2", "0", "+2", "+4"))
SCALE_TITLE = "distance from the design, in its stated sd"
NO_DESIGN, _DESIGN = "#cdebd9", "#e8f0f9"
# Sizes in pixels, for 10-pixel text.
_PITCH, _HEIGHT, _WIDTH, _GAP, MARGIN = 40, 18, 34, 6, 26


class Box(NamedTuple):
    """An element, from its top left corner: `text` is inside, and `number` above."""

    x: float
    y: float
    width: float
    height: float
    fill: str
    ink: str
    number: int
    text: str
    title: str
    is_marked: bool


class Drawing:
    """`circuit` on a chip of so many `modes`, with the `elements` of `Result.elements` if fitted.

    `guides` are the heights of the waveguides, and `key` gives the colours beside `SCALE`.
    """

    def __init__(self, circuit: Circuit, modes: int, elements: pd.DataFrame | None = None):
        self.is_fitted = elements is not None
        self.guides = MARGIN + _PITCH * np.arange(modes)
        lefts = MARGIN + _GAP + (_WIDTH + _GAP) * _columns(circuit, modes)
        self.width, self.height = lefts.max() + _WIDTH + _GAP + MARGIN, self.guides[-1] + MARGIN
        self.boxes = []
        for n, (row, left) in enumerate(zip(circuit.elements, lefts, strict=True)):
            height = _HEIGHT + _PITCH * (row.element == COUPLER)
            place = left, self.guides[row.mode - 1] - _HEIGHT / 2, _WIDTH, height
            fill, ink, text, title, is_marked = (
                _designed(row.value) if elements is None else _fitted(elements.iloc[n])
            )
            title = f"{element_name(circuit, n)}: {title}"
            self.boxes.append(Box(*place, fill, ink, n + 1, text, title, is_marked))
        key = {"not measured on its own": BLANK, "measured; no design value": NO_DESIGN}
        self.key = {k: fill for k, fill in key.items() if any(b.fill == fill for b in self.boxes)}


def _short(value: float) -> str:
    return true_minus(f"{value:z.{2 if abs(value) < 9.995 else 1}f}")


def _designed(value: float | None) -> tuple[str, str, str, str, bool]:
    text, title = ("?", "unknown") if value is None else (_short(value), f"{value:g}")
    return _DESIGN, "#111", text, title, False


def _fitted(row: Any) -> tuple[str, str, str, str, bool]:
    if row.status != SINGLY:
        return BLANK, "#111", "", STATUS_WORDS[row.status], bool(row.off_design)
    text, title = _short(row.value), plus_minus(row.value, row.sd)
    if np.isnan(row.distance):
        return NO_DESIGN, "#111", text, title, False
    fill, is_dark = SCALE.paint(np.array(row.distance))
    title += f", designed as {row.design:.3g} ± {row.design_sd:.3g}"
    return str(fill), "#fff" if is_dark else "#111", text, title, bool(row.off_design)


def _columns(circuit: Circuit, modes: int) -> np.ndarray:
    """Each coupler as early as it can be, and the phases just before the next one on their mode."""
    layers, before = np.zeros((2, len(circuit)), int)
    depth, waiting = np.zeros(modes, int), [list[int]() for _ in range(modes)]

    def settle(mode: int, layer: int) -> None:
        phases, waiting[mode] = waiting[mode], []
        layers[phases], before[phases] = layer, np.arange(len(phases), 0, -1)

    for n, row in enumerate(circuit.elements):
        top = row.mode - 1
        if row.element == COUPLER:
            layers[n] = depth[top : top + 2].max()
            depth[top : top + 2] = layers[n] + 1
            settle(top, layers[n])
            settle(top + 1, layers[n])
        else:
            waiting[top].append(n)
    for mode in range(modes):
        settle(mode, depth.max())
    room = np.zeros(layers.max() + 1, int)
    np.maximum.at(room, layers, before)
    return np.cumsum(room + 1)[layers] - 1 - before
