"""One scan's fitted curve, for plots and predictive checks."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from bayeschar.experiment import Scan
from bayeschar.scans.curves import DRIFT, LOG_SCALE, Curves
from bayeschar.scans.points import TINY, trend_terms


@dataclass(frozen=True, eq=False)
class ScanFit:
    """The curve of one `scan` as a function of V. For each V, its scale is fitted to the counts.

    `chi2` on `dof` degrees of freedom tests the curve's shape at the scan's own best V, without
    the `outliers` and against the noise pooled over all scans.
    """

    scan: Scan
    chi2: float
    dof: float
    _curves: Curves = field(repr=False)
    _row: int = field(repr=False)
    _inflation: float = field(repr=False)

    @property
    def delay_zero_ps(self) -> float:
        return float(self._curves.zero[self._row])

    @property
    def outliers(self) -> np.ndarray:
        """Whether each point was left out."""
        return self._curves.outliers[self._here].copy()

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.dof, self.chi2))

    @property
    def far_rate(self) -> tuple[float, float]:
        """Coincidences a second at a large delay, without accidentals, and their relative sd."""
        log_scale = self._curves.values[self._row, LOG_SCALE]
        sd = np.sqrt(self._curves.variances[self._row, LOG_SCALE])
        return float(np.exp(log_scale) / self.scan.duration_s.mean()), float(sd)

    def expected(self, v: ArrayLike) -> np.ndarray:
        """Mean raw counts at the scan's N points: (..., N) for v scalar or (..., 1)."""
        signal = self._scale(v) * self._curves.baseline[self._here] * self._form(v)
        return np.maximum(signal + self.scan.accidentals, 0)

    def variance(self, v: ArrayLike) -> np.ndarray:
        """The variance of those counts, with any noise beyond Poisson."""
        mean = self.expected(v)
        baseline = self._curves.baseline[self._here]
        variance = self._curves.noise.variance(mean, mean - self.scan.accidentals, baseline)
        return np.maximum(self._inflation * variance, 1e-12)

    def rate(self, delay_ps: ArrayLike, v: ArrayLike) -> np.ndarray:
        """Raw counts per second, accidentals included, at any delays."""
        curves, scan, delay = self._curves, self.scan, np.asarray(delay_ps, float)
        trend = trend_terms(delay, scan.delay_ps[0], scan.delay_ps[-1])
        drift = 1 + np.tensordot(curves.values[self._row, DRIFT], trend, 1)
        level = (curves.baseline[self._here] / curves.drift[self._here] / scan.duration_s)[0]
        dip = curves.shape.curve(delay - self.delay_zero_ps, self._row)
        background = np.interp(delay, scan.delay_ps, scan.accidentals / scan.duration_s)
        scale = self._scale(v) if np.ndim(v) else self._scale(v)[0]
        return np.maximum(scale * level * drift * (1 - np.asarray(v) * dip) + background, 0)

    @property
    def _here(self) -> slice:
        return self._curves.points.slices[self._row]

    def _form(self, v: ArrayLike) -> np.ndarray:
        return 1 - np.asarray(v) * self._curves.dip[self._here]

    def _scale(self, v: ArrayLike) -> np.ndarray:
        weight = self._curves.used_weight[self._here]
        net = max(weight @ (self.scan.counts - self.scan.accidentals), 0)
        total = self._form(v) @ (weight * self._curves.baseline[self._here])
        return np.asarray(net / np.maximum(total, TINY))[..., None]
