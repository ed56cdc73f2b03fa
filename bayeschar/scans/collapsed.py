"""From an experiment's scans to one likelihood of V for each."""

from dataclasses import dataclass, replace

import numpy as np

from bayeschar.experiment import Experiment
from bayeschar.messages import Notice
from bayeschar.scans.curves import SLOPE, ZERO, refine
from bayeschar.scans.likelihood import KNOTS, Grid, Likelihood
from bayeschar.scans.points import Points
from bayeschar.scans.scan_fit import ScanFit
from bayeschar.scans.search import first_guess, sweeps
from bayeschar.scans.shapes import Shape
from bayeschar.scans.table import Quadrature, tabulate


@dataclass(frozen=True, eq=False)
class Collapsed:
    likelihood: Likelihood
    shape_response: np.ndarray
    fits: tuple[ScanFit, ...]
    noise: dict[str, float | str]
    notices: tuple[Notice, ...]


def collapse(experiment: Experiment) -> Collapsed:
    """Reduce each scan, and then the calibration scan if there is one, to its likelihood of V."""
    scans = list(experiment.scans)
    overlaps = [experiment.overlap(scan.ports.inputs) for scan in scans]
    if experiment.calibration.scan is not None:
        scans.append(experiment.calibration.scan)
        overlaps.append(experiment.overlap(experiment.calibration.inputs))
    if not scans:
        none, table = np.zeros(0), np.zeros((0, KNOTS))
        likelihood = Likelihood(Grid.around(none, none, none), table, table)
        return Collapsed(likelihood, np.zeros((0, 0)), (), {}, ())
    curves = first_guess(Points(scans), overlaps).with_prior(SLOPE, 0, 0)
    shape = Shape.of("spectrum", overlaps) if experiment.spectra else curves.shape.freed()
    curves = replace(curves, shape=shape)
    curves = refine(curves)
    quadratures = []
    for row, sweep in enumerate(sweeps(curves)):
        zeros = sweep.zeros
        if sweep.strength.max() > 50:
            sd = np.sqrt(curves.covariance[row, ZERO, ZERO])
            zeros = curves.values[row, ZERO] + sd * np.linspace(-4.5, 4.5, 7)
        quadratures.append(Quadrature(zeros, 0 * zeros))
    chi2 = curves.points.total((curves.counts - curves.mean) ** 2 / curves.mean)
    fits = (ScanFit(s, chi2[i], s.counts.size - 3, curves, i, 1.0) for i, s in enumerate(scans))
    return Collapsed(tabulate(curves, quadratures), np.zeros((len(scans), 0)), tuple(fits), {}, ())
