"""report.html, one page that needs no network, script or other file; and a notebook's displays."""

import re
from functools import cache
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from bayeschar.base.notation import SYMBOLS, plus_minus, ratio_text, true_minus
from bayeschar.estimate import statements
from bayeschar.experiment import Experiment
from bayeschar.experiment.circuit import Circuit
from bayeschar.plots.pictures import circuit, fits, maps
from bayeschar.plots.pictures.fringes import Sweeps
from bayeschar.plots.pictures.intervals import Intervals
from bayeschar.plots.report import circuit_words, methods, series_words, words
from bayeschar.plots.report.svg import svg
from bayeschar.result.comparison.verdict import CROSS_CHECK
from bayeschar.result.elements import elements_frame
from bayeschar.result.lookup import quantities_of
from bayeschar.result.result import Result

# These bound the page's size and the time to make it, whatever the device.
_LIMITS = {
    "LABELLED_COLUMNS": 12,
    "FOREST_ROWS": 16,
    "MOST_SCANS": 36,
    "WORST_SCANS": 18,
    "POINTS_A_SCAN": 120,
    "POINTS_A_SPECTRUM": 300,
    "MOST_SWEEPS": 12,
    "POINTS_A_SWEEP": 60,
    "WORST_ROWS": 8,
}


def report_html(result: Result) -> str:
    """The whole report, as the text of one HTML file."""
    opening = _opening(result)
    bordered = result.estimate().convention.gauge.is_border
    names = ("theta", "alpha") if bordered else ("phase", "modulus")
    pairs = opening["comparison"].pairs
    checked = pairs.get(CROSS_CHECK) or pairs.get(result.recommended)
    ratios = [maps.width_ratios(checked, name) for name in names if checked]
    signs = [
        maps.signs(quantities_of(result, method))
        for method in dict.fromkeys([result.recommended, CROSS_CHECK])
        if method in result.estimates and result.estimate(method).draws is not None
    ]
    return template("report.html").render(
        opening,
        compared=[Intervals(result, name) for name in names],
        gammas=Intervals(result, "gamma"),
        ratio_maps=[grid for grid in ratios if grid.longest_text],
        sign_maps=[grid for grid in signs if grid.longest_text],
        fits=fits.Fits(result),
        sweeps=Sweeps(result),
        methods=(series_words if result.series else methods).paragraph(result),
        spectra=fits.spectra(result.experiment, _LIMITS["POINTS_A_SPECTRUM"]),
    )


def result_html(result: Result) -> str:
    return template("result.html").render(_opening(result))


def experiment_html(experiment: Experiment) -> str:
    return template("experiment.html").render(experiment=experiment)


def circuit_html(design: Circuit) -> str:
    return template("circuit.html").render(design=design)


def _opening(result: Result) -> dict[str, Any]:
    """What it takes to show the verdict, the matrix and the warnings."""
    best, sd = quantities_of(result), words.entry_sd(result)
    entry_sd = (np.nanmedian(sd), np.nanmax(sd)) if np.isfinite(sd).any() else None
    return {"result": result, "comparison": result.comparison, "best": best, "entry_sd": entry_sd}


def _shown(item: Any) -> str:
    """Any entry of the options, checks or diagnostics, for a table cell."""
    if isinstance(item, bool):
        return "yes" if item else "no"
    if item is None or isinstance(item, jinja2.Undefined) or item != item:
        return "–"
    if isinstance(item, float):
        return true_minus(f"{item:,.0f}" if abs(item) >= 1000 else f"{item:.3g}")
    if isinstance(item, dict):
        return "; ".join(f"{key}: {_shown(value)}" for key, value in item.items()) or "–"
    if isinstance(item, list | tuple):
        return ", ".join(map(_shown, item)) or "–"
    return str(item)


def _commands_as_code(advice: str) -> Markup:
    """Other backticks stay, since they may be a user's."""
    return Markup(re.sub(r"`(bayeschar [^`]+)`", r"<code>\1</code>", str(escape(advice))))


@cache
def template(name: str) -> jinja2.Template:
    """It escapes everything, so that users' text stays text."""
    loader = jinja2.PackageLoader(__name__, ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters |= {"shown": _shown, "ratio": ratio_text, "minus": true_minus}
    pages.filters |= {"commands_as_code": _commands_as_code}
    pages.globals |= _LIMITS | {"maps": maps, "words": words, "statements": statements, "svg": svg}
    pages.globals |= {"circuit": circuit, "circuit_words": circuit_words}
    pages.globals |= {"elements_frame": elements_frame, "series_words": series_words}
    pages.globals |= {"SYMBOLS": SYMBOLS, "plus_minus": plus_minus}
    return pages.get_template(name)
