"""What the residuals show beyond Poisson noise: excess scatter, outliers, and drift."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import expit

from bayeschar.scans.curves import BEND, CUSHION, SLOPE, Curves, Noise, refine

OUTLIER_Z = 4.0
GAIN_TO_REPORT = 5.5  # a log-likelihood ratio that chance reaches about once in 1,000 runs
# The log-likelihood that a term must gain before it is used.
_PRICE_OF_SCATTER = np.array([1.3, 1.3, 3.0])  # dispersion, flicker, floor
_DISPERSION, _FLICKER = 0, 1
_CAUTION = 1.0  # log odds in favour of dispersion, the safer of the two
_PRICE_OF_DRIFT = {SLOPE: 1.0, BEND: 3.0}
_PRICE_OF_COMMON_DRIFT = 3.5
_OPEN_DRIFT = 0.3
_DRIFT_SIZES = np.r_[0, np.geomspace(1e-7, 0.5, 60)]


@dataclass(frozen=True, eq=False)
class Settled:
    """`curves` that agree with their own noise model, and the evidence for that model.

    `chi2` and `dof` (S,) are against the pooled noise. A scan far noisier than that has its
    variance multiplied by its `inflation`. Gains are log-likelihood ratios against Poisson noise
    and against a level baseline. See `correlation` for the last field.
    """

    curves: Curves
    chi2: np.ndarray
    dof: np.ndarray
    inflation: np.ndarray
    scatter_gain: float
    drift_gain: float
    correlation: float = 1.0

    @property
    def is_noisy(self) -> bool:
        """Whether the counts miss the curves by more than Poisson noise, well beyond chance."""
        misfits = bool((self.inflation > 1).any())
        return self.scatter_gain > GAIN_TO_REPORT or self.correlation > 1 or misfits


def settle(curves: Curves) -> Settled:
    """Fit the curves and estimate the noise in turn, until neither changes."""
    for _ in range(12):
        before = curves = refine(curves)
        curves = with_outliers(curves)
        if curves is not before:
            curves = refine(curves)
        residuals = _Residuals(curves)
        noise, scatter_gain = residuals.pooled_noise()
        chi2, dof = residuals.chi2(noise)
        inflation = np.where(chi2 / dof > _unusual_ratio(dof), chi2 / dof, 1.0)
        curves = reweighted(curves, noise, inflation)
        curves, slope_gain = _with_drift(curves, SLOPE)
        curves, bend_gain = _with_drift(curves, BEND)
        if _is_steady(before, curves):
            break
    return Settled(refine(curves), chi2, dof, inflation, scatter_gain, max(slope_gain, bend_gain))


def _is_steady(before: Curves, after: Curves) -> bool:
    return (
        np.array_equal(before.outliers, after.outliers)
        and np.allclose(before.weight, after.weight, rtol=0.05, atol=0)
        and np.allclose(before.shift, after.shift, rtol=0.1, atol=0.1)
        and np.allclose(before.prior_sd, after.prior_sd, rtol=0.4, atol=0)
    )


def _leverage(curves: Curves) -> np.ndarray:
    """The variance of each fitted mean, as a share of its point's."""
    jacobian, row = curves.jacobian, curves.points.row
    spread = sum(
        jacobian[i] * np.einsum("nj,jn->n", curves.covariance[row, i], jacobian) for i in range(5)
    )
    return spread * curves.weight / curves.mean


def with_outliers(curves: Curves) -> Curves:
    """Flag the lone points that the others do not predict. Unchanged curves are returned as is."""
    leverage, points = _leverage(curves), curves.points
    share = np.where(curves.outliers, 1 + leverage, np.maximum(1 - leverage, 0.05))
    z2 = 2 * curves.weight * curves.half_deviance / share
    flagged = np.zeros_like(curves.outliers)
    for index in np.flatnonzero(z2 > OUTLIER_Z**2):
        here = points.slices[points.row[index]]
        around = np.r_[max(index - 3, here.start) : index, index + 1 : min(index + 4, here.stop)]
        # Where the neighbours or the whole scan miss too, the curve or the noise is at fault.
        nearby = np.sort(z2[around])[(around.size - 1) // 2] / 2
        usual = np.median(z2[here][:: 1 + (here.stop - here.start) // 200]) / 0.7
        nearby *= not curves.outliers[index]
        flagged[index] = z2[index] > OUTLIER_Z**2 * max(nearby, usual)
    return curves if np.array_equal(flagged, curves.outliers) else replace(curves, outliers=flagged)


def charged_costs(curves: Curves) -> np.ndarray:
    """Each scan's cost with a charge for every outlier, to compare fits that flag other points."""
    return curves.costs + OUTLIER_Z**2 / 2 * curves.points.total(curves.outliers)


def reweighted(curves: Curves, noise: Noise, inflation: np.ndarray) -> Curves:
    """With the weights of this noise, and each scan's variance multiplied by its `inflation`."""
    signal = curves.signal.clip(0)
    mean = signal + curves.points.accidentals + CUSHION
    shift = noise.floor / noise.dispersion * curves.baseline
    variance = noise.variance(mean, signal, curves.baseline) * inflation[curves.points.row]
    return replace(curves, noise=noise, weight=(mean + shift) / variance, shift=shift)


def _unusual_ratio(dof: np.ndarray) -> np.ndarray:
    """The χ²/dof that chance exceeds once in 100,000 scans (Wilson and Hilferty)."""
    return (1 - 2 / (9 * dof) + 4.3 * np.sqrt(2 / (9 * dof))) ** 3


class _Residuals:
    """Squared residuals, whose mean is the variance times the share that the fit leaves."""

    def __init__(self, curves: Curves) -> None:
        self.points, self.start = curves.points, curves.noise
        self.signal, self.baseline = curves.signal.clip(0), curves.baseline
        self.mean = self.signal + curves.points.accidentals
        self.left = np.clip(1 - _leverage(curves), 1e-3, 1) * ~curves.outliers
        self.square = (curves.points.counts - self.mean) ** 2 * ~curves.outliers

    def chi2(self, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
        """Pearson's statistic and its degrees of freedom, matched to χ² at low counts too."""
        variance = noise.variance(self.mean, self.signal, self.baseline)
        total, soft = self.points.total, variance + CUSHION
        mean = total(self.left * variance / soft)
        spread = total(self.left * variance * (2 * variance + 1) / soft**2) + 1e-300
        dof = np.maximum(2 * mean**2 / spread, 1.0)
        return total(self.square / soft) * 2 * mean / spread, dof

    def pooled_noise(self) -> tuple[Noise, float]:
        """The noise of all scans but the few that are far worse than the rest."""
        noise, gain = self._best_noise(self.left > 0)
        chi2, dof = self.chi2(noise)
        lit = dof > 2
        if lit.sum() < 3:
            return noise, gain
        limit = _unusual_ratio(dof)
        odd = (chi2 / dof > limit * np.median((chi2 / dof)[lit])) & (
            self.chi2(Noise())[0] / dof > limit
        )
        if not odd.any():
            return noise, gain
        return self._best_noise((self.left > 0) & ~odd[self.points.row])

    def _best_noise(self, used: np.ndarray) -> tuple[Noise, float]:
        """Regress the squares on each subset of the three terms; keep those that pay their way."""
        mean, share = self.mean[used], self.left[used]
        square = self.square[used] / share
        terms = np.stack([mean, self.signal[used] ** 2, self.baseline[used]])

        def weights(variance: np.ndarray) -> np.ndarray:
            return share / ((variance + CUSHION) * (2 * (variance + CUSHION) + 1))

        def quasi_likelihood(variance: np.ndarray) -> float:
            twice = 2 * (variance + CUSHION)
            return -float(share @ ((square + CUSHION) * np.log1p(1 / twice) + np.log1p(twice) / 2))

        score = terms @ (weights(mean) * (square - mean))
        if (score < 1.2 * np.sqrt(terms**2 @ weights(mean)) + 1e-300).all():
            return Noise(), 0.0
        poisson = quasi_likelihood(mean)
        start = self.start.variance(mean, self.signal[used], self.baseline[used])
        subsets = [list(c) for size in (1, 2, 3) for c in combinations(range(3), size)]
        sizes, gains = np.zeros((len(subsets), 3)), np.zeros(len(subsets))
        for n, subset in enumerate(subsets):
            chosen, variance = terms[subset], start
            for _ in range(4):
                weighted = chosen * weights(variance)
                normal = weighted @ chosen.T
                normal += np.diag(1e-9 * normal.diagonal() + 1e-300)
                sizes[n, subset] = np.linalg.solve(normal, weighted @ (square - mean)).clip(0)
                variance = mean + sizes[n] @ terms
            gains[n] = quasi_likelihood(variance) - poisson
        net = np.nan_to_num(gains, nan=-np.inf) - [_PRICE_OF_SCATTER[s].sum() for s in subsets]
        if net.max() <= 0:
            return Noise(), 0.0
        best = sizes[net.argmax()]
        if subsets[net.argmax()] == [_FLICKER]:
            # Few scans barely tell flicker from dispersion, and it leaves a dip's floor too quiet.
            share_of_rival = expit(net[_DISPERSION] - net[_FLICKER] + _CAUTION)
            best = best + share_of_rival * (sizes[_DISPERSION] - best)
        noise = Noise(1 + float(best[0]), float(np.sqrt(best[1])), float(best[2]))
        return noise, float(gains[net.argmax()])


def _with_drift(curves: Curves, term: int) -> tuple[Curves, float]:
    """Give one drift term the normal prior under which the scans are most likely."""
    opened = curves.with_prior(term, 0.0, _OPEN_DRIFT)
    shrunk = opened.covariance[:, term, term]
    variance = 1 / np.maximum(1 / shrunk - _OPEN_DRIFT**-2, 1e-6)
    estimate = (opened.values + opened.step[0])[:, term] * variance / shrunk

    total = variance + _DRIFT_SIZES[:, None] ** 2
    common = (estimate / total).sum(1) / (1 / total).sum(1)
    means = np.stack([0 * common, common.clip(-0.5, 0.5) * (len(estimate) >= 3)])
    gain = -((estimate - means[..., None]) ** 2 / total + np.log(total)).sum(-1) / 2
    gain -= gain[0, 0]
    price = _PRICE_OF_DRIFT[term] * (_DRIFT_SIZES > 0) + [[0], [_PRICE_OF_COMMON_DRIFT]]
    best = np.unravel_index((gain - price).argmax(), gain.shape)
    mean, size = means[best], _DRIFT_SIZES[best[1]]

    departure = abs(estimate - mean)
    z = departure / np.sqrt(variance + size**2)
    sd = np.where(z > 4.5, np.minimum(departure, 0.5), size)
    return curves.with_prior(term, mean, sd), float(
        max(gain[best], z.max() ** 2 / 2 * (z.max() > 4.5))
    )
