"""What goes on the page."""

from typing import Any

import numpy as np

from bayeschar.display import intervals, maps, words
from bayeschar.display.colours import CYCLE, method_colours
from bayeschar.display.fits import Fits
from bayeschar.display.spectra import spectrum_curves
from bayeschar.report import charts
from bayeschar.report.templates import render
from bayeschar.result import Result
from bayeschar.result.notation import SYMBOLS, plus_minus
from bayeschar.result.verdict import CROSS_CHECK

# These bound the page's size and the time to make it, whatever the device.
FOREST_ROWS = 16
MOST_SCANS = 36
WORST_SCANS = 18
POINTS_A_SCAN = 120
WORST_ROWS = 8


def report_html(result: Result) -> str:
    """The whole report, as the text of one HTML file."""
    return render(
        "report.html",
        **opening(result),
        **_comparison(result),
        **_fits(result),
        contents=words.contents(result.experiment),
        spectra=_spectra(result),
        command=words.command(result),
        python_call=words.python_call(result),
    )


def opening(result: Result) -> dict[str, Any]:
    """The verdict, the warnings and the matrix."""
    sd = words.entry_sd(result)
    return {
        "result": result,
        "gamma": result.quantity("gamma"),
        "gamma_text": words.gamma_text(result),
        "entry_sd": (np.nanmedian(sd), np.nanmax(sd)) if np.isfinite(sd).any() else None,
        "notices": words.ordered_notices(result),
        "matrix_maps": maps.matrix_maps(result),
        "spread_maps": maps.spread_maps(result)
        if result.experiment.modes > maps.MOST_LABELLED
        else [],
        "matrix_note": f"{words.matrix_meaning(result)} {words.conventions(result)}",
    }


def _comparison(result: Result) -> dict[str, Any]:
    colours, pairs = method_colours(result.estimates), result.comparison.pairs
    names = ("theta", "alpha")
    if np.isnan(result.quantity("theta").value).any():
        names = ("phase", "modulus")
    forests = [(name, intervals.forest(result, name, FOREST_ROWS)) for name in names]
    checked = pairs.get(CROSS_CHECK) or pairs.get(result.recommended)
    signs = [
        maps.sign_map(result, method)
        for method in dict.fromkeys([result.recommended, CROSS_CHECK])
        if method in result.estimates and result.estimate(method).draws is not None
    ]
    grids = [maps.ratio_map(checked, name) for name in names] if checked else []
    return {
        "colours": colours,
        "methods": [
            {
                "name": method,
                "gamma": words.gamma_text(result, method),
                "entry_sd": float(np.median(words.entry_sd(result, method))),
                "ratios": pairs[method].median_ratios if method in pairs else None,
            }
            for method in result.estimates
        ],
        "forests": [
            (SYMBOLS[name] + intervals.axis_unit(name), rows, charts.forest_chart(rows, colours))
            for name, rows in forests
            if rows.total and len(colours) > 1
        ],
        "densities": _densities(result, names[0], colours),
        "ratio_maps": [grid for grid in grids if np.isfinite(grid.values).any()],
        "sign_maps": [grid for grid in signs if np.isfinite(grid.values).any()],
    }


def _densities(result: Result, angle: str, colours: dict[str, str]) -> list[Any]:
    """Those of γ, and of the angle on which the methods differ most."""
    shown = {"mode matching γ": intervals.aligned_draws(result, "gamma", ())}
    worst = intervals.forest(result, angle, 1)
    for label, index in zip(worst.labels, worst.indices, strict=True):
        shown[f"{label} (rad)"] = intervals.aligned_draws(result, angle, index)
    drawn = (charts.density_chart(draws, label, colours) for label, draws in shown.items())
    return [chart for chart in drawn if chart]


def _fits(result: Result) -> dict[str, Any]:
    fits = Fits(result)
    rows = fits.worst_scans(MOST_SCANS if fits.scan_count <= MOST_SCANS else WORST_SCANS)
    miss = (fits.observed - fits.predicted)[fits.informative]
    return {
        "visibilities": charts.visibility_chart(fits) if miss.size else None,
        "rms_miss": float(np.sqrt(np.mean(miss**2))) if miss.size else None,
        "worst": [
            (
                fits.label(row),
                plus_minus(fits.observed[row], fits.observed_sd[row]).replace("-", "−"),
                plus_minus(fits.predicted[row], fits.predicted_sd[row]).replace("-", "−"),
                f"{fits.z[row]:+.1f}".replace("-", "−") if np.isfinite(fits.z[row]) else "–",
            )
            for row in fits.worst(WORST_ROWS)
        ],
        "scan_count": fits.scan_count,
        "scans": [charts.scan_chart(fits.curve(row, POINTS_A_SCAN)) for row in rows],
        "singles_map": maps.singles_residual_map(result),
    }


def _spectra(result: Result) -> dict[str, Any] | None:
    curves = spectrum_curves(result.experiment)
    if not curves:
        return None
    key = dict(zip(curves, CYCLE, strict=False)) if len(curves) <= len(CYCLE) else {}
    return {"chart": charts.spectra_chart(curves), "key": key}
