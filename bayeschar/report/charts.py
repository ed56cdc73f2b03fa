"""The charts of the report."""

from collections.abc import Mapping

import numpy as np
from markupsafe import Markup

from bayeschar.display.colours import BLUE, CYCLE, VERMILION
from bayeschar.display.fits import Z_95, Curve, Fits
from bayeschar.display.intervals import Forest, density
from bayeschar.report.svg import Drawing, Panel, padded
from bayeschar.result.notation import concise, ratio_text

HALF_WIDTH = 420
_FAR = 3.0


def forest_chart(forest: Forest, colours: Mapping[str, str]) -> Markup:
    rows, reach = len(forest.labels), forest.reach
    pitch = max(5 * len(forest.methods) + 7, 16)
    drawing = Drawing(HALF_WIDTH, 56 + pitch * rows, "Each method's 95 % interval for each entry")
    panel = Panel(drawing, 158, 18, 362, 18 + pitch * rows, (-reach, reach), (-rows + 0.5, 0.5))
    drawing.text(148, 12, "recommended", "end", "faint")
    drawing.text(HALF_WIDTH - 4, 12, "unit", "end", "faint")
    for row, label in enumerate(forest.labels):
        level = float(panel.y(-row))
        if row % 2 == 0:
            drawing.path(f"M0 {level - pitch / 2:.1f}h{HALF_WIDTH}v{pitch}H0z", "stripe")
        value = concise(forest.centre.value[row], forest.centre.sd[row]).replace("-", "−")
        drawing.text(4, level + 4, label, "start", "strong")
        drawing.text(148, level + 4, value, "end")
        drawing.text(HALF_WIDTH - 4, level + 4, ratio_text(forest.unit[row]), "end", "faint")
    panel.line([0, 0], panel.y_limits, "guide")
    for place, (method, q) in enumerate(forest.scaled().items()):
        y = -np.arange(rows) - (place - (len(forest.methods) - 1) / 2) * 5 / pitch
        beyond = np.abs(q.value) > reach
        panel.bars(q.lower, q.upper, y, colours[method])
        panel.dots(q.value[~beyond], y[~beyond], "mark", colours[method])
        for value, height in zip(q.value[beyond], panel.y(y[beyond]), strict=True):
            back = -6 * np.sign(value)
            tip = f"M{panel.x(value) + back:.1f} {height - 3:.1f}l{-back:g} 3l{back:g} 3"
            drawing.path(tip, "line", colours[method])
    drawing.path(f"M{panel.left} {panel.bottom}H{panel.right}", "axis")
    panel.x_axis("distance from the recommended (units)")
    return drawing.markup()


def density_chart(
    draws: Mapping[str, np.ndarray], label: str, colours: Mapping[str, str]
) -> Markup | None:
    curves = {method: curve for method, d in draws.items() if (curve := density(d)) is not None}
    if not curves:
        return None
    drawing = Drawing(HALF_WIDTH, 170, f"The distribution of {label} by each method")
    limits = padded(*(np.quantile(draws[method], [0.002, 0.998]) for method in curves))
    panel = Panel(drawing, 24, 6, HALF_WIDTH - 24, 132, limits, (0, 1.05))
    for method, (points, height) in curves.items():
        inside = (points > limits[0]) & (points < limits[1])
        panel.line(points[inside], height[inside] / height.max(), colour=colours[method])
    panel.frame()
    panel.x_axis(label)
    panel.y_axis("density (peak = 1)", [])
    return drawing.markup()


def visibility_chart(fits: Fits) -> Markup:
    shown = fits.informative
    predicted, observed, z = fits.predicted[shown], fits.observed[shown], fits.z[shown]
    drawing = Drawing(HALF_WIDTH, 320, "Measured against predicted visibilities")
    limits = padded(predicted, observed)
    top = Panel(drawing, 56, 8, HALF_WIDTH - 16, 200, limits, limits)
    known = bool(np.isfinite(z).all())
    miss = z if known else observed - predicted
    reach = 1.15 * np.abs(miss).max(initial=_FAR if known else 1e-3)
    bottom = Panel(drawing, 56, 212, HALF_WIDTH - 16, 284, limits, (-reach, reach))
    top.line(limits, limits, "guide")
    if known:
        bottom.band(limits, -Z_95, Z_95)
    bottom.line(limits, 0, "guide")
    far = np.abs(z) > _FAR
    for panel, values in ((top, observed), (bottom, miss)):
        panel.dots(predicted[~far], values[~far], "mark" if len(z) < 100 else "dot", BLUE)
        panel.dots(predicted[far], values[far], "mark", VERMILION)
        panel.frame()
    top.y_axis("measured visibility")
    bottom.y_axis("miss (sd)" if known else "miss")
    bottom.x_axis("predicted visibility")
    return drawing.markup()


def scan_chart(curve: Curve) -> Markup:
    drawing = Drawing(280, 200, f"Scan of {curve.title}, with its prediction and residuals")
    delays = padded(curve.delay_ps, margin=0.03)
    heights = padded(curve.measured, curve.lower, curve.upper, curve.line[1])
    top = Panel(drawing, 54, 32, 268, 128, delays, heights)
    reach = 1.1 * np.abs(curve.residual[~curve.outliers]).max(initial=_FAR)
    bottom = Panel(drawing, 54, 134, 268, 166, delays, (-reach, reach))
    drawing.text(161, 12, curve.title, kind="strong")
    drawing.text(161, 25, curve.note, kind="faint")
    top.band(curve.delay_ps, curve.lower, curve.upper)
    top.line(*curve.line, colour=BLUE)
    bottom.band(delays, -Z_95, Z_95)
    for panel, values in ((top, curve.measured), (bottom, curve.residual)):
        panel.dots(curve.delay_ps[~curve.outliers], values[~curve.outliers])
        panel.dots(curve.delay_ps[curve.outliers], values[curve.outliers], "mark", VERMILION)
        panel.frame()
    top.y_axis(curve.unit)
    mark = int(reach * 0.8)
    bottom.y_axis("sd", [(-mark, f"−{mark}"), (mark, str(mark))])
    bottom.x_axis("delay (ps)")
    return drawing.markup()


def spectra_chart(curves: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Markup:
    drawing = Drawing(HALF_WIDTH, 170, "The photons' spectra")
    limits = padded(*(wavelength for wavelength, _ in curves.values()), margin=0)
    panel = Panel(drawing, 46, 6, HALF_WIDTH - 20, 132, limits, (0, 1.05))
    for place, (wavelength, intensity) in enumerate(curves.values()):
        step = -(-len(wavelength) // 300)
        panel.line(wavelength[::step], intensity[::step], colour=CYCLE[place % len(CYCLE)])
    panel.frame()
    panel.x_axis("wavelength (nm)")
    panel.y_axis("intensity (peak = 1)")
    return drawing.markup()
