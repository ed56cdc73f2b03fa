"""One scan on its own, whose values need not be counts: the estimates that `fit_dip` reports."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayeschar.experiment import Scan
from bayeschar.optics import Overlap
from bayeschar.scans.analysis import Analysis, analyse
from bayeschar.scans.curves import DEPTH, POISSON, ZERO, Curves
from bayeschar.scans.notices import QUIET, noise_summary, scan_notices
from bayeschar.scans.points import TINY
from bayeschar.scans.search import search_dips
from bayeschar.scans.selection import is_coarse
from bayeschar.scans.shapes import DipShape

_MEDIAN_OF_CHI2 = 0.455  # with one degree of freedom
_EXCESS, _MOST_COUNTS = 4, 1e10  # quiet values are scaled up to this variance ratio, or this size
_FEWEST_LEVELS, _FEW_COUNTS = 4, 60  # between these, values show the step of one count
_OFF_STEP, _ROUNDED = 0.1, 0.15  # in counts: what rounding may move one, and its median roughness
_DIMMEST = 0.01  # of the highest mean: keeps a deep dip's floor from ruling the dispersion
_A_RIVAL, _SD_OF_AN_INTERVAL = 0.025, 1.96  # what a 95 % interval leaves out on one side; its reach
_HIDDEN_WIDTHS = 4  # that are tried where no dip is seen
_WIDTH_STEP = 0.1  # in sd of the shape's parameters: small enough for the width to be linear
_ON_SCATTER = ("excess_noise", "sub_poisson")


class SingleScan:
    """The analysis of `scan`. Unless it is `raw`, the size of one count is found from its values.

    Estimates are (value, sd), with the doubt about the shape in the sd. `brightness_sd` is a
    further error of V. `step` is the value of one count, if all values are small multiples of it.
    """

    def __init__(
        self,
        scan: Scan,
        overlap: Overlap | None,
        *,
        raw: bool,
        brightness_sd: float = 0.0,
        unit: tuple[str, float] = ("ps", 1.0),
    ) -> None:
        self.step = None if raw else _step_of_few_counts(scan.counts)
        if raw or self.step:
            analysis = replace(_analyse(scan, overlap, self.step or 1.0), one_count=1.0)
        else:
            analysis = _analyse(scan, overlap, _below_one_count(scan.counts))
        self.notices = scan_notices(replace(analysis, unit=unit))
        if not (raw or self.step) and noise_summary(analysis)["flicker"]:
            # With no known scale, shot noise passes for flicker, which makes the floor too quiet.
            analysis = replace(_analyse(scan, overlap, _dispersion(analysis)), unit=unit)
            self.notices = (
                *(notice for notice in self.notices if notice.code in _ON_SCATTER),
                *(notice for notice in scan_notices(analysis) if notice.code not in _ON_SCATTER),
            )
        self.analysis, self.fit, self.noise = analysis, analysis.fits[0], noise_summary(analysis)
        self.shows_dip = analysis.shows_dip([0])
        self._brightness_sd, self._depths = brightness_sd, _depths(analysis)
        self._odds = np.array([candidate.probability for candidate in analysis.candidates])
        # The V of the curve that is drawn, which may lie beyond ±1.
        self.fitted_depth = float(analysis.likelihood.centre[0]) if self.shows_dip else 0.0

    @property
    def visibility(self) -> tuple[float, float]:
        return self._with_sd(float(self.analysis.likelihood.centre[0]))

    @property
    def free_visibility(self) -> tuple[float, float]:
        """Averaged over all the candidate shapes, rounded and corrected ones included."""
        return self._with_sd(float(self._depths[0] @ self._odds))

    def _with_sd(self, value: float) -> tuple[float, float]:
        most = max(1.0, abs(value))  # a rival shape's V beyond ±1 is no reason for more doubt
        depths, variances = self._depths[0].clip(-most, most), self._depths[1]
        sd = self._rms_distance(value, depths, variances)
        # An rms distance may leave out a far rival, which a coarse scan has not ruled out.
        rivals = [odds > _A_RIVAL and is_coarse(fit) for fit, odds in self.analysis.candidates]
        reach = (abs(depths - value) + np.sqrt(variances))[rivals].max(initial=0)
        sd = max(sd, reach / _SD_OF_AN_INTERVAL)
        if not self.shows_dip and self.analysis.curves.shape.name != "spectrum":
            sd = max(sd, _distance_of_hidden_dips(self.analysis.curves, value))
        return float(np.clip(value, -1, 1)), float(np.hypot(sd, self._brightness_sd))

    @property
    def centre_ps(self) -> tuple[float, float]:
        zeros = np.array([fit.zero[0] for fit, _ in self.analysis.candidates])
        centre, variance = self.fit.delay_zero_ps, self.analysis.curves.variances[0, ZERO]
        return centre, self._rms_distance(centre, zeros, variance)

    @property
    def width_ps(self) -> tuple[float, float]:
        fits = [self.analysis.curves, *(fit for fit, _ in self.analysis.candidates[1:])]
        widths, variances = np.array([fit.shape.fwhm_ps for fit in fits]), np.zeros(len(fits))
        for k, fit in enumerate(fits):
            for step in _WIDTH_STEP * fit.shape_posterior().root.T:
                variances[k] += ((fit.shape.moved(step).fwhm_ps - widths[k]) / _WIDTH_STEP) ** 2
        return float(widths[0]), self._rms_distance(widths[0], widths, variances)

    @property
    def shape_probabilities(self) -> dict[str, float]:
        """By the shape's name, the chosen one first."""
        total: dict[str, float] = defaultdict(float)
        for fit, probability in self.analysis.candidates:
            total[fit.shape.name] += probability
        return dict(total)

    def differs_from(self, other: "SingleScan") -> bool:
        """Whether the two disagree on there being a dip, on its place, or on V by an sd."""
        if self.shows_dip != other.shows_dip:
            return True
        moved = abs(self.fit.delay_zero_ps - other.fit.delay_zero_ps)
        has_moved = self.shows_dip and moved > self.analysis.curves.shape.fwhm_ps / 2
        (new, new_sd), (old, old_sd) = self.visibility, other.visibility
        return has_moved or abs(new - old) > min(old_sd, new_sd)

    def _rms_distance(self, value: float, means: np.ndarray, variances: np.ndarray) -> float:
        """From the mixture of the candidate shapes."""
        # A noise level estimated from few points widens every error bar, as in Student's t,
        # whose variance is finite from 3 degrees of freedom on.
        dof = max(self.fit.dof, 3)
        widening = 1.0 if self.analysis.curves.noise == POISSON else dof / (dof - 2)
        return float(np.sqrt(widening * (variances + (means - value) ** 2) @ self._odds))


def _analyse(scan: Scan, overlap: Overlap | None, one_count: float) -> Analysis:
    """With this value as one count. The durations follow, so that the rates stay as they are."""
    counts, duration, accidentals = (
        np.array([scan.counts, scan.duration_s, scan.accidentals]) / one_count
    )
    scan = Scan(scan.ports, scan.delay_ps, counts, duration_s=duration, accidentals=accidentals)
    return replace(analyse([scan], [overlap], [0], ["the scan"], alone=True), one_count=one_count)


def _depths(analysis: Analysis) -> np.ndarray:
    """Each candidate's V and variance, (2, C): the chosen one's likelihood, moved and scaled."""
    likelihood, chosen, each = analysis.likelihood, analysis.candidates[0].curves, []
    # Shoulders that a correction follows leave as much doubt about the baseline as ones it misses.
    corrected = abs(chosen.dip - chosen.shape.uncorrected(chosen.offset, 0)).max() / 2
    least = (
        max(analysis.misfit.depth_error if analysis.misfit else 0, corrected) * chosen.depth
    ) ** 2
    for fit, _ in analysis.candidates:
        variance = likelihood.sd**2 * fit.variances[:, DEPTH] / chosen.variances[:, DEPTH]
        variance += analysis.fit.correlation * fit.depth_variance_from_shape
        each.append([likelihood.centre + fit.depth - chosen.depth, np.maximum(variance, least)])
    return np.hstack(each)


def _distance_of_hidden_dips(curves: Curves, depth: float) -> float:
    """The rms distance from `depth` of the dips, down to two steps wide, that noise can hide."""
    step = float(np.median(np.diff(np.unique(curves.points.delay))))
    log_odds, squares = [], []
    for width in np.geomspace(
        min(2 * step, curves.shape.width), curves.shape.width, _HIDDEN_WIDTHS
    ):
        (found,) = search_dips(replace(curves, shape=DipShape.of("gaussian", [None], width)))
        inside = (curves.points.first <= found.zeros) & (found.zeros <= curves.points.last)
        variance = found.depth**2 / np.maximum(found.z2, TINY)
        log_odds.append(found.log_odds[inside] - np.log(inside.sum()))
        squares.append(((found.depth - depth) ** 2 + variance)[inside])
    return float(np.sqrt(softmax(np.concatenate(log_odds)) @ np.concatenate(squares)))


def _roughness(values: np.ndarray) -> float:
    """The median χ² of second differences, which a smooth curve leaves to the noise."""
    level = (values[:-2] + 4 * values[1:-1] + values[2:]) / 6
    return float(np.median(np.diff(values, 2)[level > 0] ** 2 / 6 / level[level > 0]))


def _below_one_count(values: np.ndarray) -> float:
    """A unit in which the values scatter more than counts, so that the noise model sizes them."""
    if not values.any() or (ratio := _roughness(values) / _MEDIAN_OF_CHI2) > QUIET:
        return 1.0
    return min(1.0, max(ratio / _EXCESS, values.max() / _MOST_COUNTS))


def _step_of_few_counts(values: np.ndarray) -> float | None:
    """What a few counts a point were divided by. Their scatter alone would misjudge the zeros."""
    levels = np.unique(values)
    if len(levels) < _FEWEST_LEVELS or (step := np.diff(levels).min()) < levels[-1] / _FEW_COUNTS:
        return None
    step = levels[-1] / np.round(levels[-1] / step)
    counts = values / step
    # Rounded values are multiples too, but scatter far less than counts.
    is_counted = abs(counts - counts.round()).max() < _OFF_STEP and _roughness(counts) > _ROUNDED
    return float(step) if is_counted else None


def _dispersion(analysis: Analysis) -> float:
    """The value of one count, if all the scatter were shot noise."""
    (fit,) = analysis.fits
    mean = fit.expected(analysis.likelihood.centre[0])
    squares = (fit.scan.counts - mean) ** 2 / np.maximum(mean, _DIMMEST * mean.max())
    return float(squares[~fit.outliers].sum() / fit.dof * analysis.one_count)
