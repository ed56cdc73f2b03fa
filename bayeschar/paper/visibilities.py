"""One visibility V for each measurement: a scan's by Appendix B, or a bare one as it is given."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from bayeschar.base.messages import Progress
from bayeschar.experiment import Experiment
from bayeschar.optics import Ports
from bayeschar.paper.curves import CurveFit, fit_gaussians, fit_scan, typical_width

LEAST_ASSUMED_SD = 0.02  # of a V without a stated error; about what a careful lab reaches
_LEAST_SD = 1e-12  # keeps a weight finite


class Visibilities(NamedTuple):
    """The scans, then the calibration scan if it is used, then the bare visibilities.

    Attributes
    ----------
    fits, same_width
        The fits of the scans, and the groups of them that share a dip shape.
    places, rows
        Each measurement's block as rows and columns of the matrix, and each block's measurements.
    assumed, peak
        Where `sd` is assumed, and the overlap at zero delay, by which a bare V has been divided.
    """

    fits: list[CurveFit]
    same_width: list[list[int]]
    kind: np.ndarray
    ports: list[Ports]
    places: list[Ports]
    rows: dict[Ports, list[int]]
    value: np.ndarray
    sd: np.ndarray
    assumed: np.ndarray
    peak: np.ndarray

    @property
    def calibration(self) -> CurveFit | None:
        return self.fits[-1] if "calibration" in self.kind else None

    def by_block(self, values: np.ndarray) -> dict[Ports, np.ndarray]:
        """`values` (measurements, ...) for each block; repeats are averaged by their precision."""
        blocks = {places: values[rows[0]] for places, rows in self.rows.items()}
        repeated = {places: rows for places, rows in self.rows.items() if len(rows) > 1}
        return blocks | {p: np.average(values[r], 0, self.sd[r] ** -2) for p, r in repeated.items()}


def measure(
    experiment: Experiment, gaussian: bool, calibrate: bool, progress: Progress
) -> Visibilities:
    """Fit every scan, to a Gaussian or to the dip shape that the spectra give."""
    scans, bare = list(experiment.scans), experiment.visibilities
    pairs, kinds = [scan.ports.inputs for scan in scans], ["scan"] * len(scans)
    if calibrate and experiment.calibration.scan is not None:
        scans.append(experiment.calibration.scan)
        pairs.append(experiment.calibration.inputs)
        kinds.append("calibration")
    groups = defaultdict(list)
    for row, pair in enumerate(pairs):
        groups[pair if gaussian else (row, row)].append(row)
    width = typical_width(scans) if gaussian and scans else None
    fitted: dict[int, CurveFit] = {}
    for group in groups.values():
        if gaussian:
            fitted.update(zip(group, fit_gaussians([scans[r] for r in group], width), strict=True))
        else:
            fitted[group[0]] = fit_scan(scans[group[0]], experiment.overlap(pairs[group[0]]))
        progress("Fitting the scans", len(fitted) / len(scans))
    fits = [fitted[row] for row in range(len(scans))]

    kind = np.array(kinds + ["visibility"] * len(bare))
    ports = [scan.ports for scan in scans] + [v.ports for v in bare]
    places = [Ports(*row) for row in experiment.block.places(ports).tolist()]
    rows: dict[Ports, list[int]] = {}
    for row in np.flatnonzero(kind != "calibration").tolist():
        rows.setdefault(places[row], []).append(row)
    overlap_of = cache(experiment.overlap)
    overlaps = [None if gaussian else overlap_of(v.ports.inputs) for v in bare]
    peak = np.array([1.0] * len(fits) + [overlap.peak if overlap else 1.0 for overlap in overlaps])
    value = [0.0 if fit.empty else fit.visibility for fit in fits] + [v.value for v in bare]
    sd = [fit.visibility_sd for fit in fits] + [v.sigma or LEAST_ASSUMED_SD for v in bare]
    assumed = np.array([False] * len(fits) + [v.sigma is None for v in bare])
    scaled = value / peak, np.maximum(sd, _LEAST_SD) / peak
    return Visibilities(fits, [*groups.values()], kind, ports, places, rows, *scaled, assumed, peak)
