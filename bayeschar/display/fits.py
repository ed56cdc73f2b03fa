"""Each two-photon measurement beside what an estimate predicts for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayeschar.optics import Ports
from bayeschar.result import Result
from bayeschar.result.predict import fitted_visibilities

if TYPE_CHECKING:
    from bayeschar.scans import ScanLikelihoods

Z_95 = 1.96


@dataclass(frozen=True)
class Curve:
    """One scan, in counts a second (or a point), against the delay from its fitted zero.

    `lower` and `upper` bound 95 % of the counts that the estimate predicts at each point.
    """

    title: str
    note: str
    unit: str
    delay_ps: np.ndarray
    measured: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    residual: np.ndarray
    outliers: np.ndarray
    line: tuple[np.ndarray, np.ndarray]


class Fits:
    """Visibilities, measured and predicted: of the scans, the calibration, then the bare ones."""

    def __init__(self, result: Result, method: str | None = None) -> None:
        self.experiment, self.estimate = result.experiment, result.estimate(method)
        calibration = [] if (scan := self.experiment.calibration.scan) is None else [scan]
        self.ports: list[Ports] = [scan.ports for scan in (*self.experiment.scans, *calibration)]
        self.ports += [bare.ports for bare in self.experiment.visibilities]
        self.scan_count = len(self.experiment.scans) + len(calibration)
        self.calibration_row = self.scan_count - 1 if calibration else None
        table = self.estimate.tables.get("fit") if self.estimate.bayesian else None
        names = ("observed", "observed_sd", "predicted", "predicted_sd", "z")
        columns = self._worked_out() if table is None else [table[name].values for name in names]
        if len(columns[0]) < len(self.ports):  # the posterior left out a flat calibration scan
            row, both = self.scan_count - 1, zip(columns, self._worked_out(), strict=True)
            columns = [np.insert(fitted, row, worked_out[row]) for fitted, worked_out in both]
        self.observed, self.observed_sd, self.predicted, self.predicted_sd, self.z = columns

    def label(self, row: int) -> str:
        return "calibration" if row == self.calibration_row else str(self.ports[row])

    @property
    def informative(self) -> np.ndarray:
        """Which rows have a measured visibility worth drawing; an empty scan has none."""
        return ~(self.observed_sd > 0.5) & np.isfinite(self.observed + self.predicted)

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

    def curve(self, row: int, most_points: int = 2000) -> Curve:
        """The scan of this row, with neighbouring points pooled if there are too many."""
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
        spread = np.sqrt(variance + leeway**2)
        smooth = np.linspace(delay[0], delay[-1], 121)
        return Curve(
            title=self.label(row),
            note=f"V = {v:.3f}, measured {self.observed[row]:.3f}".replace("-", "−"),
            unit="counts" if (scan.duration_s == 1).all() else "counts / s",
            delay_ps=timed_delay / time,
            measured=counts / time,
            lower=(expected - Z_95 * spread).clip(0) / time,
            upper=(expected + Z_95 * spread) / time,
            residual=(counts - expected) / np.where(spread > 0, spread, np.inf),
            outliers=outliers > 0,
            line=(smooth, fit.rate(smooth + fit.delay_zero_ps, v)),
        )

    @cached_property
    def _scans(self) -> "ScanLikelihoods":
        from bayeschar.scans import collapse

        return collapse(self.experiment)

    def _worked_out(self) -> list[np.ndarray]:
        """The columns of a posterior's table of fits, for an estimate that has none."""
        observed, sd = np.full((2, len(self.ports)), np.nan)
        if self.scan_count:
            likelihood = self._scans.likelihood
            observed[: self.scan_count], sd[: self.scan_count] = likelihood.centre, likelihood.sd
        for row, bare in enumerate(self.experiment.visibilities, self.scan_count):
            overlap = self.experiment.overlap(bare.ports.inputs)
            peak = 1.0 if overlap is None else overlap.peak
            observed[row], sd[row] = bare.value / peak, (bare.sigma or np.nan) / peak
        predicted, predicted_sd, _, _ = fitted_visibilities(self.estimate, self.ports)
        if (splitter := self.calibration_row) is not None:  # it is not the device
            predicted[splitter], predicted_sd[splitter] = observed[splitter], 0
        z = (observed - predicted) / np.hypot(sd, np.nan_to_num(predicted_sd))
        return [observed, sd, predicted, predicted_sd, z]
