"""The measurements, beside what an estimate predicts for them."""

from functools import cached_property

import numpy as np

from bayeschar.base.messages import listing
from bayeschar.base.notation import true_minus
from bayeschar.experiment import Experiment
from bayeschar.optics import Ports
from bayeschar.optics.spectra import SPEED_OF_LIGHT
from bayeschar.plots.pictures.chart import FAR_SD, Z_95, Mark, Panel, points, residuals
from bayeschar.plots.pictures.colours import BLUE, CYCLE, DASHES, GREY, VERMILION
from bayeschar.result.prediction.photons import fitted_visibilities
from bayeschar.result.result import Result
from bayeschar.scans import ScanLikelihoods, collapse

_COLUMNS = ["observed", "observed_sd", "predicted", "predicted_sd", "z"]
_VAGUEST_SD = 0.5  # a visibility with a wider bar, as of an empty scan, says nothing
_DARK = 1e-3  # of a spectrum's peak; the wings below it are cropped


class Fits:
    """Each two-photon measurement's visibility, measured and predicted. The scans come first."""

    def __init__(self, result: Result, method: str | None = None) -> None:
        self.experiment, self.estimate = result.experiment, result.estimate(method)
        splitter = self.experiment.calibration.scan
        self.ports = [scan.ports for scan in self.experiment.scans]
        kinds = ["scan"] * len(self.ports) + ["calibration"] * (splitter is not None)
        self.scan_count = len(kinds)
        self.ports += [m.ports for m in (splitter, *self.experiment.visibilities) if m is not None]
        self.kinds = np.array(kinds + ["visibility"] * len(self.experiment.visibilities), str)

        columns = np.full((len(_COLUMNS), len(self.ports)), np.nan)
        if self.estimate.bayesian and (table := self.estimate.tables.get("fit")):
            places: dict[tuple, list[int]] = {}
            for row, (kind, ports) in enumerate(zip(self.kinds, self.ports, strict=True)):
                places.setdefault((kind, *ports), []).append(row)
            labels = zip(*(table[name].values for name in ("kind", *Ports._fields)), strict=True)
            rows = [places[label].pop(0) for label in labels]
            columns[:, rows] = table[_COLUMNS].to_dataarray().values
        # The paper's estimate has no such table, and a posterior leaves out what it cannot use.
        if (missing := np.isnan(columns).all(0)).any():
            columns = np.where(missing, self._worked_out(), columns)
        self.observed, self.observed_sd, self.predicted, self.predicted_sd, self.z = columns
        self.informative = ~(self.observed_sd > _VAGUEST_SD) & np.isfinite(columns[0] + columns[2])

    def label(self, row: int) -> str:
        return "calibration" if self.kinds[row] == "calibration" else str(self.ports[row])

    @property
    def rms_miss(self) -> float:
        return float(np.sqrt(np.mean((self.observed - self.predicted)[self.informative] ** 2)))

    def worst(self, most: int) -> list[int]:
        """The rows that are farthest from their predictions, worst first."""
        miss = np.abs(self.observed - self.predicted if np.isnan(self.z).any() else self.z)
        return [int(row) for row in np.argsort(-miss) if self.informative[row]][:most]

    def worst_scans(self, most: int) -> list[int]:
        """All the scans in order if there are at most `most`, else the worst in depth or shape."""
        if self.scan_count <= most:
            return list(range(self.scan_count))
        shape = [(fit.chi2 - fit.dof) / np.sqrt(2 * max(fit.dof, 1)) for fit in self._scans.fits]
        badness = np.fmax(np.abs(self.z[: self.scan_count]), shape)
        return np.argsort(-badness)[:most].tolist()

    def scan(self, row: int, most_points: int = 2000) -> list[Panel]:
        """A scan, its prediction and 95 % band, over its residuals. Surplus points are pooled."""
        fit = self._scans.fits[row]
        scan, v, sd = fit.scan, self.predicted[row], np.nan_to_num(self.predicted_sd[row])
        delay = scan.delay_ps - fit.delay_zero_ps
        starts = np.arange(0, len(delay), -(-len(delay) // most_points))
        expected = fit.expected(v)
        columns = (scan.counts, expected, fit.variance(v), fit.expected(v + sd) - expected)
        counts, expected, variance, leeway, time, timed_delay, outliers = (
            np.add.reduceat(np.asarray(column, float), starts)
            for column in (*columns, scan.duration_s, scan.duration_s * delay, fit.outliers)
        )
        spread, x = np.sqrt(variance + leeway**2), timed_delay / time
        band = (expected + Z_95 * np.stack([-spread, spread])).clip(0) / time
        smooth = np.linspace(delay[0], delay[-1], 121)
        marks = [
            Mark("band", x, band, BLUE, label="95 % band"),
            Mark("line", smooth, fit.rate(smooth + fit.delay_zero_ps, v), BLUE, label="predicted"),
            *points(x, counts / time, outliers > 0),
        ]
        unit = "counts" if (scan.duration_s == 1).all() else "counts / s"
        title = true_minus(f"{self.label(row)}\nV = {v:.3f}, measured {self.observed[row]:.3f}")
        z = (counts - expected) / np.where(spread > 0, spread, np.inf)
        return [
            Panel(marks, y_label=unit, title=title),
            residuals(x, z, outliers > 0, "delay from the fitted zero (ps)"),
        ]

    def visibilities(self) -> list[Panel]:
        """Measured against predicted visibilities, over their misses: in sd, if all have one."""
        columns = (self.predicted, self.observed, self.observed_sd, self.z)
        x, y, sd, z = (column[self.informative] for column in columns)
        ends, far = [x.min(initial=0), x.max(initial=0)], np.abs(z) > FAR_SD
        x_label, in_sd = f"visibility predicted by {self.estimate.method}", np.isfinite(z).all()
        marks, misses = [Mark("line", ends, ends, GREY)], [Mark("line", ends, [0, 0], GREY)]
        misses += [Mark("band", ends, [[-Z_95], [Z_95]], BLUE)] if in_sd else []
        for rows, colour, marker in ((~far, BLUE, "o"), (far, VERMILION, "s")):
            label = f"{'beyond' if rows is far else 'within'} {FAR_SD:g} sd" if far.any() else ""
            marks.append(Mark("bars", x[rows], [(y - sd)[rows], (y + sd)[rows]], colour))
            marks.append(Mark("dots", x[rows], y[rows], colour, marker, label))
            misses.append(Mark("dots", x[rows], (z if in_sd else y - x)[rows], colour, marker))
        return [
            Panel(marks, x_label, "measured visibility"),
            Panel(misses, x_label, "miss (sd)" if in_sd else "miss"),
        ]

    @cached_property
    def _scans(self) -> ScanLikelihoods:
        return collapse(self.experiment)

    def _worked_out(self) -> np.ndarray:
        """The columns of a posterior's table of fits, for an estimate that has none."""
        observed, sd = np.full((2, len(self.ports)), np.nan)
        if self.scan_count:
            likelihood = self._scans.likelihood
            observed[: self.scan_count], sd[: self.scan_count] = likelihood.centre, likelihood.sd
        for row, bare in enumerate(self.experiment.visibilities, self.scan_count):
            overlap = self.experiment.overlap(bare.ports.inputs)
            peak = 1.0 if overlap is None else overlap.peak
            observed[row], sd[row] = bare.value / peak, (bare.sigma or np.nan) / peak
        predicted, predicted_sd = observed.copy(), np.zeros_like(sd)
        rows = np.flatnonzero(self.kinds != "calibration")  # the splitter is not the device
        ports = [self.ports[row] for row in rows]
        found = fitted_visibilities(self.estimate, self.experiment.block, ports)
        predicted[rows], predicted_sd[rows] = found.value, found.sd
        z = (observed - predicted) / np.hypot(sd, np.nan_to_num(predicted_sd))
        return np.array([observed, sd, predicted, predicted_sd, z])


def spectra(experiment: Experiment, most_points: int = 100_000) -> Panel:
    """Each different spectrum as a spectrometer shows it: intensity per wavelength."""
    marks, inputs = [], experiment.block.inputs
    for place, spectrum in enumerate(dict.fromkeys(experiment.spectra)):
        ports = [str(j) for j, s in zip(inputs, experiment.spectra, strict=True) if s == spectrum]
        label = f"input{'s' * (len(ports) > 1)} {listing(ports)}"
        intensity = (spectrum.amplitude * spectrum.omega) ** 2
        lit = np.flatnonzero(intensity > _DARK * intensity.max())
        margin = len(lit) // 8 + 1
        shown = slice(max(lit[0] - margin, 0), lit[-1] + margin + 1, -(-len(lit) // most_points))
        nm = 2e9 * np.pi * SPEED_OF_LIGHT / spectrum.omega[shown]
        lap, turn = divmod(place, len(CYCLE))
        style = CYCLE[turn], DASHES[lap % len(DASHES)]
        label = "all inputs" if len(ports) == len(inputs) else label
        marks.append(Mark("line", nm, intensity[shown] / intensity.max(), *style, label))
    return Panel(marks, "wavelength (nm)", "intensity (peak = 1)", y_limits=(0, 1.05))
