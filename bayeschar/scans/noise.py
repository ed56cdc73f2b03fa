"""Fitting the curves together with their noise: outliers, scatter, drift and slow flicker.

A *gain* is the rise in log-likelihood that a term brings. It is used only if that beats its
*price*, so that clean counts keep their Poisson precision.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayeschar.scans.curves import BEND, POISSON, SLOPE, Curves, refine
from bayeschar.scans.outliers import refine_without_outliers
from bayeschar.scans.scatter import Scatter, largest_chi2

GAIN_TO_REPORT = 5.5  # which chance reaches about once in 1,000 runs
_MOST_ROUNDS = 12  # ends a cycle, as when one point is flagged and cleared in turn
_SAME_WEIGHT, _SAME_SHIFT, _SAME_PRIOR = 0.05, 0.1, 0.4  # changes that barely move an error bar

_PRICE_OF_DRIFT = {SLOPE: 1.0, BEND: 3.0}  # a bend is rarer, and competes with the dip's depth
_PRICE_OF_COMMON_DRIFT, _SCANS_FOR_COMMON_DRIFT = 3.5, 3  # for a mean drift other than 0
_OPEN_DRIFT, _MOST_DRIFT = 0.3, 0.5  # of the baseline: a prior sd that binds no scan, and a limit
_DRIFT_SDS = np.r_[0, np.geomspace(1e-7, _MOST_DRIFT, 60)]  # the widths of prior that are tried
_OWN_DRIFT_Z = 4.5  # sd: a scan this far from the others' drift gets a prior of its own

_CORRELATED_Z, _DOF_FOR_CORRELATION = 3, 8  # sd of Durbin and Watson's test, and the least it needs
_LEAST_DOF_LEFT = 0.7  # as a share: bounds the correction for what a fit takes from slow noise
_CORRELATION_ROUNDS = 10  # that correction depends on its own result


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """`curves` that agree with their own noise model, and the evidence for that model.

    `chi2` and `dof` (S,) are against the pooled noise. A scan far noisier than that has its
    variance multiplied by its `inflation`, and all have it multiplied by `correlation`. The gains
    are against Poisson noise and against a level baseline.
    """

    curves: Curves
    chi2: np.ndarray
    dof: np.ndarray
    inflation: np.ndarray
    scatter_gain: float
    drift_gain: float
    correlation: float = 1.0

    @property
    def noisy_scans(self) -> np.ndarray:
        return self.inflation > 1

    @property
    def is_noisy(self) -> bool:
        """Whether the counts miss the curves by more than Poisson noise, well beyond chance."""
        return self.scatter_gain > GAIN_TO_REPORT or self.correlation > 1 or any(self.noisy_scans)


def fit_noise(curves: Curves) -> NoiseFit:
    """Fit the curves and estimate the noise in turn, until neither changes."""
    for _ in range(_MOST_ROUNDS):
        before, curves = curves, refine_without_outliers(curves)
        scatter = Scatter(curves)
        noise, scatter_gain = scatter.pooled_noise()
        chi2, dof = scatter.chi2(noise)
        inflation = np.where(chi2 > largest_chi2(dof), chi2 / dof, 1.0)
        curves, slope_gain = _with_drift(curves.with_noise(noise, inflation), SLOPE)
        curves, bend_gain = _with_drift(curves, BEND)
        if (
            np.array_equal(before.outliers, curves.outliers)
            and np.allclose(before.weight, curves.weight, rtol=_SAME_WEIGHT, atol=0)
            and np.allclose(before.shift, curves.shift, rtol=_SAME_SHIFT, atol=_SAME_SHIFT)
            and np.allclose(before.prior_sd, curves.prior_sd, rtol=_SAME_PRIOR, atol=0)
        ):
            break
    return NoiseFit(refine(curves), chi2, dof, inflation, scatter_gain, max(slope_gain, bend_gain))


def _with_drift(curves: Curves, term: int) -> tuple[Curves, float]:
    """Give one drift term the normal prior under which the scans are most likely; and its gain."""
    # What each scan alone says: one step under an open prior, which is then divided out.
    opened = curves.with_prior(term, 0.0, _OPEN_DRIFT)
    shrunk = opened.variances[:, term]
    variance = 1 / np.maximum(1 / shrunk - _OPEN_DRIFT**-2, 1e-6)
    estimate = (opened.values + opened.step[0])[:, term] * variance / shrunk

    # The gain of each prior, as [mean 0 or the scans' common mean, sd].
    total = variance + _DRIFT_SDS[:, None] ** 2
    common = ((estimate / total).sum(1) / (1 / total).sum(1)).clip(-_MOST_DRIFT, _MOST_DRIFT)
    means = np.stack([0 * common, common * (len(estimate) >= _SCANS_FOR_COMMON_DRIFT)])
    gain = -((estimate - means[..., None]) ** 2 / total + np.log(total)).sum(-1) / 2
    gain -= gain[0, 0]
    price = _PRICE_OF_DRIFT[term] * (_DRIFT_SDS > 0) + [[0], [_PRICE_OF_COMMON_DRIFT]]
    best = np.unravel_index((gain - price).argmax(), gain.shape)
    mean, common_sd = means[best], _DRIFT_SDS[best[1]]

    departure = abs(estimate - mean)
    z = departure / np.sqrt(variance + common_sd**2)
    sd = np.where(z > _OWN_DRIFT_Z, np.minimum(departure, _MOST_DRIFT), common_sd)
    own_gain = z[z > _OWN_DRIFT_Z].max(initial=0) ** 2 / 2
    return curves.with_prior(term, mean, sd), float(max(gain[best], own_gain))


def allow_for_correlation(fit: NoiseFit) -> NoiseFit:
    """Widen the errors for noise that neighbouring points share, which does not average out.

    The factor is pooled over the scans, but a noisy scan has its own.
    """
    curves, points, noisy = fit.curves, fit.curves.points, fit.noisy_scans
    if curves.noise == POISSON and not noisy.any():
        return fit
    z = (curves.counts - curves.mean) * np.sqrt(curves.used_weight / curves.mean)
    kept = ~curves.outliers
    paired = kept & np.roll(kept, 1)
    paired[points.starts] = False
    fitted = (1 - curves.variances * curves.precision).sum(1)
    jumps = paired * (z - np.roll(z, 1)) ** 2
    sums = np.vstack([fitted, points.total(np.array([z * z, kept, jumps, paired]))])
    # Noise cannot cost more than making one point of all those in the dip.
    most = np.maximum(2 * curves.shape.widths_ps / (points.last - points.first) * points.sizes, 1)
    common = _correlation_factor(*sums[:, ~noisy].sum(1), most=float(np.median(most)))
    factor = np.full(len(points), common)
    for row in np.flatnonzero(noisy):
        factor[row] = max(_correlation_factor(*sums[:, row], most=most[row]), common)
    if (factor == 1).all():
        return fit
    curves = refine(replace(curves, weight=curves.weight / factor[points.row]))
    return replace(fit, curves=curves, correlation=common)


def _correlation_factor(
    fitted: float, squares: float, count: float, jumps: float, pairs: float, *, most: float
) -> float:
    """The variance of a smooth term under first-order autoregression, over that under white noise.

    It is 1 unless Durbin and Watson's test rejects white noise. The `fitted` parameters leave the
    `jumps` between neighbours alone, but take more than their share from the sum of `squares`.
    """
    dof = count - fitted
    if dof < _DOF_FOR_CORRELATION or min(pairs, jumps) <= 0:
        return 1.0
    white, local = squares / dof, jumps / pairs / 2
    if 1 - local / white < _CORRELATED_Z / np.sqrt(count):
        return 1.0
    variance = white
    for _ in range(_CORRELATION_ROUNDS):
        factor = min(2 * variance / local - 1, most)  # (1 + ρ) / (1 − ρ)
        variance = squares / max(count - fitted * factor, _LEAST_DOF_LEFT * dof)
    return float(max(variance * factor / white, 1.0))
