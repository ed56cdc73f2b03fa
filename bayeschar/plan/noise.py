"""How precisely a scan that has not been taken yet would give its visibility."""

from collections.abc import Iterable
from functools import cache

import numpy as np
import xarray as xr

from bayeschar.experiment import Singles
from bayeschar.optics import Overlap, Ports, Spectrum, coincidence_probability

_DEEPEST = 0.99  # beyond it the Poisson variance vanishes, but backgrounds do not
_USUAL_COUNTS = 1e4  # in an average scan, where no measured one gives the scale


@cache
def _variance_table() -> tuple[np.ndarray, np.ndarray]:
    shape = Overlap(Spectrum.flat_top())
    dip = shape(2 * shape.fwhm_ps * np.linspace(-1, 1, 41))
    depths = np.linspace(-1, _DEEPEST, 200)
    curve = 1 - depths[:, None] * dip
    information = (dip**2 / curve).mean(1) - dip.mean() ** 2 / curve.mean(1)
    return depths, 1 / information


def unit_variance(visibility: np.ndarray | float) -> np.ndarray:
    """The variance of V, times the counts that the whole scan would have without interference.

    This is the Cramér–Rao bound for Poisson counts with an unknown scale, for a scan over two dip
    widths on either side.
    """
    return np.interp(visibility, *_variance_table())


def classical_rate(singles: Singles, ports: Iterable[Iterable[int]]) -> np.ndarray:
    """Relative far-delay coincidence rates of `ports`, port efficiencies included."""
    return coincidence_probability(np.sqrt(singles.rates), singles.block.places(ports), 0.0)


def fitted_ports(fit: xr.Dataset) -> np.ndarray:
    """The four ports of each row of a posterior's table `fit`."""
    return np.column_stack([fit[name] for name in Ports._fields])


def expected_noise(
    fit: xr.Dataset, singles: Singles, rate: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of V, and the relative brightness, of scans with this classical `rate` and V.

    Both are scaled to the measured scans in a posterior's table `fit`, and so to their lab time.
    """
    has_scans = "scan" in fit.kind.values
    used = fit.kind.values == ("scan" if has_scans else "visibility")
    measured = classical_rate(singles, fitted_ports(fit)[used])
    if not has_scans and (far := fit.get("far_counts")) is not None and far.sum() > 0:
        # The next ones are taken to be counted at two delays too, for as long as these were.
        counted = np.isfinite(far.values[used])
        level = rate * far.values[used][counted].sum() / measured[counted].sum()
        left, times = 1 - depth.clip(max=_DEEPEST), float(fit.time_ratio.median())
        return left * (1 / times + left) / level, rate / measured.mean()
    variance = fit.observed_sd.values[used] ** 2
    constants = (variance * measured / unit_variance(fit.predicted.values[used]))[measured > 0]
    if not len(constants):
        return unit_variance(depth) * rate.mean() / rate / _USUAL_COUNTS, rate / rate.mean()
    noise = np.median(constants) * unit_variance(depth) / rate
    # Errors of bare visibilities are often systematic, and then brightness does not help.
    return noise if has_scans else np.maximum(noise, variance.min()), rate / measured.mean()
