"""The report of a programmable chip's calibration."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeschar.base.notation import plus_minus, true_minus
from bayeschar.base.version import __version__
from bayeschar.bayes.heaters.floorplan import Floorplan
from bayeschar.experiment.elements import COUPLER, PHASE
from bayeschar.experiment.heated_circuit import MIXER
from bayeschar.plots.pictures.chart import Mark, Panel
from bayeschar.plots.pictures.circuit import MARGIN, NO_DESIGN, Box
from bayeschar.plots.pictures.colours import BLANK, BLUE, GREY, INK
from bayeschar.plots.report import template
from bayeschar.result.heaters.calibration import ChipCalibration
from bayeschar.result.heaters.tables import DEAD, MEASURED, UNSEEN, own_phase

_MOST_POINTS, _MOST_LAWS, _STRONGEST = 1500, 36, 8
_FILLS = {MEASURED: NO_DESIGN, DEAD: "#f6c3a0", UNSEEN: BLANK, MIXER: "#e8f0f9"}
_PITCH, _HEIGHT, _WIDTH, _STEP = 34, 18, 32, 36  # pixels
_PER = {"current_mA": "mA²", "voltage_V": "V²", "power_mW": "mW", "drive": "drive²"}


def calibration_html(calibration: ChipCalibration, whole: bool = True) -> str:
    """The page; or, if not `whole`, its opening for a notebook."""
    heaters = calibration.heaters()
    parts = {"calibration": calibration, "whole": whole, "version": __version__}
    parts |= {"verdict": verdict(calibration), "test": _test(calibration)}
    parts |= {"statuses": heaters.status.value_counts().to_dict()}
    if whole and calibration.passed:
        pairs = calibration.crosstalk().dropna()
        strongest = pairs.sort_values("share", key=abs, ascending=False)[:_STRONGEST]
        parts |= {"heaters": heater_rows(calibration), "laws": list(_laws(calibration, heaters))}
        parts |= {"crosstalk": len(pairs) and _crosstalk(pairs), "fills": _FILLS}
        parts |= {"strongest": list(strongest.itertuples()), "margin": MARGIN, "pitch": _PITCH}
        parts |= {"boxes": list(_boxes(calibration, heaters))}
    return template("heaters.html").render(parts)


def verdict(calibration: ChipCalibration) -> str:
    test, widening = calibration.held_out, calibration.posterior.widening
    widened = f" All intervals were then widened by {widening - 1:.0%}." * (widening > 1.005)
    return (
        f"On {test['rows']:,} rows that were held out, the predicted shares miss by a total "
        f"variation distance of {test['tvd']:.2%}, against {test['tvd_without_model']:.0%} without "
        f"a model. Their 95 % intervals held {test['coverage']:.1%} of the readings.{widened}"
    )


def heater_rows(calibration: ChipCalibration) -> list[list[str]]:
    """The headings, and a row for each heater."""

    def shown(value: float, sd: float) -> str:
        return "–" if np.isnan(value) else true_minus(plus_minus(value, sd))

    heaters, per = calibration.heaters(), _PER[calibration.experiment.settings.unit]
    # Drives in a converter's steps have slopes of a millionth.
    thousands = int(np.fmax(-np.log10(heaters.slope.abs().max()) / 3 + 2 / 3, 0))
    scale, unit = 1000.0**-thousands, f"1e-{3 * thousands} " * bool(thousands) + f"rad/{per}"
    rows = [["heater", "status", f"slope, {unit}", "nonlinearity, %", "offset, rad"]]
    for row in heaters.itertuples():
        bend = shown(100 * row.nonlinearity, 100 * row.nonlinearity_sd)
        slope = shown(row.slope / scale, row.slope_sd / scale)
        rows.append([row.heater, row.status, slope, bend, shown(row.offset, row.offset_sd)])
    return rows


def _test(calibration: ChipCalibration) -> list[Panel]:
    predicted, observed = (calibration.held_out[k].ravel() for k in ("predicted", "observed"))
    some = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(observed)))
    x, y, ends = (
        predicted[some[:_MOST_POINTS]],
        observed[some[:_MOST_POINTS]],
        [0, np.nanmax(predicted)],
    )
    same, level = Mark("line", ends, ends, GREY), Mark("line", ends, [0, 0], GREY)
    return [
        Panel([same, Mark("dots", x, y, BLUE, ".")], y_label="measured share"),
        Panel([level, Mark("dots", x, y - x, BLUE, ".")], "predicted share", "miss"),
    ]


def _laws(calibration: ChipCalibration, heaters: pd.DataFrame) -> Iterator[Panel]:
    unit = calibration.experiment.settings.unit.replace("_", ", ")
    for row in heaters[heaters.status == MEASURED][:_MOST_LAWS].itertuples():
        drives = np.linspace(row.lowest_drive, row.highest_drive, 25)
        phase = own_phase(calibration.posterior, row.Index, drives)
        line = row.slope * drives ** (1 if calibration.posterior.chip.takes_power else 2)
        band = Mark("band", drives, [phase.lower, phase.upper], BLUE)
        marks = [band, Mark("line", drives, line, GREY), Mark("line", drives, phase.value, BLUE)]
        yield Panel(marks, unit, "phase, rad", row.heater)


def _crosstalk(pairs: pd.DataFrame) -> Panel:
    some = pairs.sample(min(len(pairs), _MOST_POINTS), random_state=0)
    mean = pairs.groupby(pairs.distance.round())[["distance", "share"]].mean()
    dots = Mark("dots", some.distance.values, 100 * some.share.values, BLUE, ".")
    law = Mark("line", mean.distance.values, 100 * mean.share.values, INK)
    return Panel([dots, law], "distance, in waveguides or columns", "crosstalk, %")


def _boxes(calibration: ChipCalibration, heaters: pd.DataFrame) -> Iterator[Box]:
    plan: Floorplan = calibration.posterior.chip.plan
    status, couplers = dict(heaters[["heater", "status"]].values), calibration.couplers()
    for kind in (PHASE, COUPLER, MIXER):
        for n, (row, column) in enumerate(zip(plan.of_kind(kind), plan.columns[kind], strict=True)):
            fill, text = (
                _FILLS[status.get(row.heater, UNSEEN if kind == PHASE else MIXER)],
                row.heater,
            )
            title = f"{row.heater}: {status[row.heater]}" if row.heater else kind
            if kind == COUPLER:
                found = couplers.iloc[n]
                fill, title = _FILLS[found.status], found.status
                if found.status == MEASURED:
                    text = f"{found.reflectivity:.3f}"
                    title = plus_minus(found.reflectivity, found.reflectivity_sd)
            x = MARGIN + _STEP * (2 * column + (kind != PHASE))
            y, height = (
                MARGIN + _PITCH * (row.mode - 1) - _HEIGHT / 2,
                _PITCH * (len(row.modes) - 1),
            )
            yield Box(x, y, _WIDTH, height + _HEIGHT, fill, INK, n, text[:5], title, False)
