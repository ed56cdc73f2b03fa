"""One scan on its own, whose values need not be counts: the analysis behind `fit_dip`."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayeschar.data import Scan
from bayeschar.messages import Notice
from bayeschar.optics import Overlap
from bayeschar.scans.analysis import Analysis, analyse
from bayeschar.scans.curves import DEPTH, ZERO, Curves, Noise
from bayeschar.scans.findings import noise_notices, noise_summary
from bayeschar.scans.search import sweeps
from bayeschar.scans.selection import is_coarse
from bayeschar.scans.shapes import Shape

_MOST_COUNTS = 1e10
_QUIET = 0.6  # of the Poisson variance
_MEDIAN_OF_CHI2 = 0.455
_A_RIVAL = 0.025  # the probability that a 95 % interval may leave out on one side
_SD_OF_AN_INTERVAL = 1.96


class SingleScan:
    """The analysis of `scan`. Unless it is `raw`, its noise may be below Poisson.

    Such values are multiplied by `gain` until their scatter exceeds Poisson's, so that the noise
    model finds its size. Estimates are (value, sd), with the doubt about the shape in the sd.
    """

    def __init__(self, scan: Scan, overlap: Overlap | None, *, raw: bool) -> None:
        self.raw, self.gain = raw, 1.0 if raw else _gain(scan.counts)
        scaled = Scan(
            scan.ports,
            scan.delay_ps,
            scan.counts * self.gain,
            duration_s=scan.duration_s,
            accidentals=scan.accidentals * self.gain,
        )
        self.analysis: Analysis = analyse([scaled], [overlap], [0], prefer_plain=True)
        self.fit = self.analysis.fits[0]
        self.shows_dip = self.analysis.shows_dip([0])
        # A noise level estimated from few points widens every error bar, as in Student's t.
        dof = max(self.fit.dof, 3)
        self._widening = 1.0 if self.analysis.curves.noise == Noise() else (dof / (dof - 2)) ** 0.5

    @property
    def visibility(self) -> tuple[float, float]:
        return self._depth(float(self.analysis.likelihood.centre[0]))

    @property
    def free_visibility(self) -> tuple[float, float]:
        """Averaged over all the candidate shapes, rounded and corrected ones included."""
        odds = [candidate.probability for candidate in self.analysis.candidates]
        return self._depth(float(np.array(self._visibilities)[:, 0] @ odds))

    def _depth(self, value: float) -> tuple[float, float]:
        most = max(1.0, abs(value))  # a rival shape's V beyond ±1 is no reason for more doubt
        each = [(min(max(v, -most), most), variance) for v, variance in self._visibilities]
        sd = self._mixed(value, each)[1]
        # An rms distance may leave out a far rival, which a coarse scan has not ruled out.
        for candidate, (depth, variance) in zip(self.analysis.candidates, each, strict=True):
            if candidate.probability > _A_RIVAL and is_coarse(candidate.curves):
                sd = max(sd, float(abs(depth - value) + np.sqrt(variance)) / _SD_OF_AN_INTERVAL)
        if self.shows_dip or self.analysis.curves.shape.name == "spectrum":
            return value, sd
        return value, max(sd, _distance_of_hidden_dips(self.analysis.curves, value))

    @cached_property
    def _visibilities(self) -> list[tuple[float, float]]:
        """Each candidate's V and its variance: the chosen one's likelihood, moved and scaled."""
        likelihood, candidates = self.analysis.likelihood, self.analysis.candidates
        chosen, misfit, each = candidates[0].curves, self.analysis.misfit, []
        least = (misfit.depth_error * chosen.values[0, DEPTH]) ** 2 if misfit else 0.0
        for fit in (candidate.curves for candidate in candidates):
            value = likelihood.centre[0] + fit.values[0, DEPTH] - chosen.values[0, DEPTH]
            own = fit.covariance[0, DEPTH, DEPTH] / chosen.covariance[0, DEPTH, DEPTH]
            shape = fit.shape_system[2][0, DEPTH] @ fit.shape_posterior().root
            from_shape = self.analysis.settled.correlation * shape @ shape
            each.append((value, max(own * likelihood.sd[0] ** 2 + from_shape, least)))
        return each

    @property
    def centre_ps(self) -> tuple[float, float]:
        fits = [candidate.curves for candidate in self.analysis.candidates]
        variance = self.analysis.curves.covariance[0, ZERO, ZERO]
        return self._mixed(self.fit.delay_zero_ps, [(f.values[0, ZERO], variance) for f in fits])

    @property
    def width_ps(self) -> tuple[float, float]:
        each = []
        for rank, candidate in enumerate(self.analysis.candidates):
            fit = candidate.curves if rank else self.analysis.curves
            width, steps = fit.shape.fwhm_ps(0), []
            if fit.shape.free.any():
                steps = list(fit.shape_posterior().root.T / 10)
            changes = 10 * np.array([fit.shape.moved(step).fwhm_ps(0) - width for step in steps])
            each.append((width, changes @ changes))
        return self._mixed(each[0][0], each)

    @property
    def shape_probabilities(self) -> dict[str, float]:
        """By the shape's name, the chosen one first."""
        total: dict[str, float] = defaultdict(float)
        for candidate in self.analysis.candidates:
            total[candidate.curves.shape.name] += candidate.probability
        return dict(total)

    @property
    def noise(self) -> dict[str, float | str]:
        """As `ScanLikelihoods.noise`, in the units of the scan as given."""
        summary = noise_summary(self.analysis)
        for name in ("variance_ratio", "dispersion", "floor"):
            summary[name] = float(summary[name]) / self.gain
        if self.analysis.curves.noise == Noise():
            summary["variance_ratio"] = self.fit.chi2 / self.fit.dof / self.gain
        return summary

    @property
    def notices(self) -> list[Notice]:
        found = noise_notices(self.analysis, ["the scan"])
        ratio = float(self.noise["variance_ratio"])
        if self.gain > 1:
            found = [notice for notice in found if notice.code != "excess_noise"]
        if 0 < ratio < _QUIET and (self.gain > 1 or self.fit.p_value > 0.999):
            advice = "The error bars follow the scatter. Were the values averaged or rescaled?"
            if self.gain == 1:
                advice = "The error bars stay those of Poisson counts. Were the values smoothed?"
            message = f"The values scatter with only {ratio:.2g} times the Poisson variance."
            found.append(Notice("sub_poisson", message, advice))
        shape, (chosen, *others) = self.analysis.curves.shape, self.analysis.candidates
        could_be_pure = shape.is_pure or any(
            other.curves.shape.is_pure and other.probability > chosen.probability
            for other in others
        )
        if shape.name != "spectrum" and not could_be_pure and not self.analysis.misfit:
            message = f"No pure shape fits the dip. The curve is an altered {shape.name}."
            found.append(Notice("unusual_shape", message, "Look at the plot's residuals."))
        return found

    def _mixed(self, value: float, each: list[tuple[float, float]]) -> tuple[float, float]:
        """The value, and its rms distance from the candidates' (mean, variance)."""
        means, variances = np.array(each).T
        odds = [candidate.probability for candidate in self.analysis.candidates]
        return value, self._widening * float(np.sqrt((variances + (means - value) ** 2) @ odds))


def _distance_of_hidden_dips(curves: Curves, depth: float) -> float:
    """The rms distance from `depth` of the dips, down to two steps wide, that noise can hide."""
    step = float(np.median(np.diff(np.unique(curves.points.delay))))
    log_odds, squares = [], []
    for width in np.geomspace(min(2 * step, curves.shape.width), curves.shape.width, 4):
        (sweep,) = sweeps(replace(curves, shape=Shape.of("gaussian", [None], width)))
        inside = (curves.points.first <= sweep.zeros) & (sweep.zeros <= curves.points.last)
        variance = sweep.depth**2 / np.maximum(sweep.strength, 1e-300)
        log_odds.append(sweep.log_odds[inside] - np.log(inside.sum()))
        squares.append(((sweep.depth - depth) ** 2 + variance)[inside])
    return float(np.sqrt(softmax(np.concatenate(log_odds)) @ np.concatenate(squares)))


def _gain(values: np.ndarray) -> float:
    """Second differences measure the scatter without a fit, since the curve is smooth."""
    level = (values[:-2] + 4 * values[1:-1] + values[2:]) / 6
    if not level.any():
        return 1.0
    ratio = np.median(np.diff(values, 2)[level > 0] ** 2 / 6 / level[level > 0]) / _MEDIAN_OF_CHI2
    if ratio > _QUIET:
        return 1.0
    return max(1.0, 4 / max(ratio, 4 * values.max() / _MOST_COUNTS))
