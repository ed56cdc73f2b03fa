"""How precisely a scan that has not been taken yet would give its visibility."""

from functools import cache

import numpy as np

from bayeschar.optics import Overlap, Spectrum
from bayeschar.optics.ports import port_indices

_DEEPEST = 0.99  # beyond it the Poisson variance vanishes, but backgrounds do not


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

    This is the Cramér–Rao bound for Poisson counts with an unknown scale, for a sweep over two dip
    widths on either side.
    """
    return np.interp(visibility, *_variance_table())


def classical_rate(singles: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """Relative far-delay coincidence rates of `ports` (n, 4), port efficiencies included."""
    j, j2, i, i2 = port_indices(ports)
    return singles[i, j] * singles[i2, j2] + singles[i, j2] * singles[i2, j]
