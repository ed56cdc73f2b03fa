"""From an experiment's scans to one likelihood of V for each."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bayeschar.base.messages import Notice
from bayeschar.experiment import Experiment
from bayeschar.optics.matrices import roughly_balanced
from bayeschar.scans.analysis import analyse
from bayeschar.scans.likelihood import KNOTS, Grid, Likelihood
from bayeschar.scans.notices import CALIBRATION, noise_summary, scan_notices
from bayeschar.scans.scan_fit import ScanFit

_CLEAR_SD = 8.0  # of the deepest dip that a scan could show; its phases may halve it
_DEEP = 0.1  # of the level that the brightest entries would give


@dataclass(frozen=True, eq=False)
class ScanLikelihoods:
    """What S scans say of their V in ``C(τ) = C(∞) (1 − V |G(τ − τ₀)|²) + accidentals``.

    Attributes
    ----------
    likelihood
        Of each scan's V, with its scale, drift and delay zero integrated out.
    shape_response
        Errors that the scans share, shape (S, K): with z standard normal, the likelihood is to be
        taken at ``V · (1 + shape_response @ z)``. K is 0 where they are negligible.
    fits
        Each scan's curve.
    noise, notices
        The shape and the noise that were found, as figures for JSON and as warnings.
    """

    likelihood: Likelihood
    shape_response: np.ndarray
    fits: tuple[ScanFit, ...]
    noise: dict[str, float | str]
    notices: tuple[Notice, ...]


def collapse(experiment: Experiment) -> ScanLikelihoods:
    """Reduce each scan, and then the calibration scan if there is one, to its likelihood of V."""
    if "scans" not in experiment.findings:
        experiment.findings["scans"] = _collapsed(experiment)
    return experiment.findings["scans"]


def _collapsed(experiment: Experiment) -> ScanLikelihoods:
    scans = list(experiment.scans)
    overlaps = [experiment.overlap(scan.ports.inputs) for scan in scans]
    pairs: list[Hashable] = [scan.ports.inputs for scan in scans]
    names = ["scan ({}, {} → {}, {})".format(*scan.ports) for scan in scans]
    if experiment.calibration.scan is not None:
        scans.append(experiment.calibration.scan)
        overlaps.append(experiment.overlap(experiment.calibration.inputs))
        pairs.append(CALIBRATION)
        names.append(CALIBRATION)
    if not scans:
        none, table = np.zeros(0), np.zeros((0, KNOTS))
        likelihood = Likelihood(Grid.around(none, none, none), table, table)
        return ScanLikelihoods(likelihood, np.zeros((0, 0)), (), {}, ())
    found = analyse(scans, overlaps, pairs, names)
    notices = scan_notices(found, _expects_dip(experiment, found.likelihood.sd))
    return ScanLikelihoods(
        found.likelihood, found.shared_errors, found.fits, noise_summary(found), notices
    )


def _expects_dip(experiment: Experiment, sd: np.ndarray) -> bool:
    """Whether the singles allow a clear dip or peak in some scan, which needs two lit paths."""
    if not experiment.scans:
        return False
    size = np.sqrt(roughly_balanced(experiment.singles.rates)).ravel()
    factors = size[experiment.block.entries([scan.ports for scan in experiment.scans])]
    a, b = factors[:, 0] * factors[:, 1], factors[:, 2] * factors[:, 3]
    depth, level = 2 * a * b, a**2 + b**2
    # The second test is for scans that should be bright, and are empty.
    return bool(
        np.any((depth > _CLEAR_SD * sd[: len(a)] * level) | (depth > _DEEP * size.max() ** 4))
    )
