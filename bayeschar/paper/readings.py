"""From an experiment's scans, bare visibilities and calibration to fitted V and γ."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschar.data import ExperimentData
from bayeschar.messages import Progress
from bayeschar.optics import Ports
from bayeschar.optics.photons import splitter_visibility
from bayeschar.paper.calibration import can_calibrate, estimate_gamma, estimate_reflectivity
from bayeschar.paper.curves import CurveFit, fit_gaussians, fit_scan, typical_gaussian

LEAST_ASSUMED_SD = 0.02  # of a visibility that comes without its error


@dataclass(frozen=True, eq=False)
class Readings:
    """One V for each measurement: the scans, the calibration scan if it is used, the visibilities.

    `groups` lists the fits that share a width. `assumed_sd` is the error of the bare visibilities
    that state none.
    """

    experiment: ExperimentData
    gaussian: bool
    fits: list[CurveFit]
    groups: list[list[int]]
    assumed_sd: float = LEAST_ASSUMED_SD

    @property
    def calibration(self) -> CurveFit | None:
        return self.fits[-1] if len(self.fits) > len(self.experiment.scans) else None

    @cached_property
    def kind(self) -> np.ndarray:
        scans, bare = len(self.experiment.scans), len(self.experiment.visibilities)
        counts = scans, len(self.fits) - scans, bare
        return np.repeat(["scan", "calibration", "visibility"], counts)

    @cached_property
    def ports(self) -> list[Ports]:
        return [f.scan.ports for f in self.fits] + [v.ports for v in self.experiment.visibilities]

    @cached_property
    def places(self) -> list[Ports]:
        """`ports` as rows and columns of the matrix. The calibration keeps the splitter's."""
        places = self.experiment.block.places(self.ports)
        places[self.kind == "calibration"] = 1, 2, 1, 2
        return [Ports(*row) for row in places.tolist()]

    @cached_property
    def value(self) -> np.ndarray:
        fitted = [0.0 if fit.empty else fit.visibility for fit in self.fits]
        return np.array(fitted + [v.value for v in self.experiment.visibilities]) / self._peaks

    @cached_property
    def sd(self) -> np.ndarray:
        stated = [v.sigma or self.assumed_sd for v in self.experiment.visibilities]
        return np.maximum([fit.visibility_sd for fit in self.fits] + stated, 1e-12) / self._peaks

    @cached_property
    def assumed(self) -> np.ndarray:
        """Which measurements have `assumed_sd` for their error."""
        bare = [v.sigma is None for v in self.experiment.visibilities]
        return np.array([False] * len(self.fits) + bare)

    @cached_property
    def rows(self) -> dict[Ports, list[int]]:
        """The measurements of each block of the device."""
        rows = defaultdict(list)
        for row in np.flatnonzero(self.kind != "calibration").tolist():
            rows[self.places[row]].append(row)
        return dict(rows)

    def by_ports(self, values: np.ndarray) -> dict[Ports, np.ndarray]:
        """`values` (measurements, ...) for each block; repeats are averaged by their precision."""
        return {
            ports: values[rows[0]]
            if len(rows) == 1
            else np.average(values[rows], axis=0, weights=self.sd[rows] ** -2)
            for ports, rows in self.rows.items()
        }

    def block_sd(self) -> np.ndarray:
        """The errors of `by_ports`, in its order."""
        precision = (self.sd**-2).tolist()
        return np.array([sum(precision[r] for r in rows) for rows in self.rows.values()]) ** -0.5

    @cached_property
    def _peaks(self) -> np.ndarray:
        """A bare visibility includes the spectra's overlap at zero delay; a fitted V does not."""
        overlaps = (
            None if self.gaussian else self.experiment.overlap(v.ports.inputs)
            for v in self.experiment.visibilities
        )
        return np.array([1.0] * len(self.fits) + [o.peak if o else 1.0 for o in overlaps])


def take_readings(
    experiment: ExperimentData, *, gaussian: bool, calibrate: bool, progress: Progress
) -> Readings:
    """Fit every scan, to its spectra's dip shape unless there are none or `gaussian` is set."""
    scans, pairs = list(experiment.scans), [scan.ports.inputs for scan in experiment.scans]
    if calibrate and experiment.calibration.scan is not None:
        scans.append(experiment.calibration.scan)
        pairs.append(experiment.calibration.inputs)
    gaussian = gaussian or not experiment.spectra
    sharing = defaultdict(list)
    for row, pair in enumerate(pairs):
        sharing[pair if gaussian else (row, row)].append(row)
    typical = typical_gaussian(scans) if gaussian and scans else None
    fits: dict[int, CurveFit] = {}
    for rows in sharing.values():
        if typical is None:
            fits[rows[0]] = fit_scan(scans[rows[0]], experiment.overlap(pairs[rows[0]]))
        else:
            fits.update(zip(rows, fit_gaussians([scans[r] for r in rows], typical), strict=True))
        progress("Fitting the scans", len(fits) / len(scans))
    ordered = [fits[row] for row in range(len(scans))]
    return Readings(experiment, gaussian, ordered, list(sharing.values()))


@dataclass(frozen=True)
class Matching:
    """γ, its rough error, and its `source`: "calibration", "stated" or "assumed"."""

    gamma: float
    sd: float
    source: str
    reflectivity: float


def find_matching(readings: Readings, *, calibrate: bool) -> Matching:
    """γ from the calibration scan if that shows a dip, else as stated, else 1."""
    calibration, fit = readings.experiment.calibration, readings.calibration
    reflectivity = calibration.reflectivity or 0.5
    if calibration.singles is not None:
        reflectivity = estimate_reflectivity(calibration.singles)
    if fit is not None and not fit.empty and can_calibrate(fit.visibility, fit.visibility_sd):
        gamma = float(estimate_gamma(fit.visibility, reflectivity))
        sd = fit.visibility_sd / float(splitter_visibility(reflectivity))
        return Matching(gamma, sd, "calibration", reflectivity)
    if calibrate and calibration.gamma is not None:
        return Matching(calibration.gamma, calibration.gamma_sd or 0.0, "stated", reflectivity)
    return Matching(1.0, 0.0, "assumed", reflectivity)
