"""Choosing the dip's shape by Bayesian evidence, and what the doubt about it does to V."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayeschar.scans.curves import DEPTH, ZERO, Curves, refine
from bayeschar.scans.outliers import outlier_costs, refine_without_outliers
from bayeschar.scans.points import TINY
from bayeschar.scans.shapes import FAMILIES, DipShape

_CORRECTIONS = (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3)  # of the depth: the sizes that are tried
_LEAST_CORRECTION = 0.01  # stays in the running until the data exclude it
# In log evidence: what it takes to doubt a measured spectrum, and to prefer a fussier shape.
_PRICE_OF_STRETCH, _PRICE_OF_DOUBT, _PRICE_OF_FREEDOM = 6.0, 4.0, 1.5
_HOPELESS_STRETCH = 0.7  # in log width: a spectrum that is off by a factor of 2 is not tried as is
_NEGLIGIBLE_ODDS = 1e-3  # against the best shape: such a shape adds nothing to an error bar
_CUSTOM = {"gaussian": 3}  # labs quote a Gaussian fit unless another shape is clearly likelier
_POINTED = ("triangle", "exponential")
_UNSEEN_TIP = 0.08  # of the depth: as much as can hide between 8 points a width
_POINTS_OF_A_FINE_SCAN = 5  # a width: with fewer, pointed and round shapes fit alike
_OTHER_WIDTHS = (0.8, 1.15)  # starts that move a triangle's feet past a point
_LONG_ODDS = 20.0  # to claim a tip that no point shows, or to drop a stretched spectrum
_WEIGHT_OF_A_CUSP = 4.0  # one family reaches that deep, against several that are round
# Chance puts the true shape at odds of 1 to 20 in some scans, which in a coarse one is 5 sd in V.
_CAUTION_WHEN_COARSE = 0.5  # the power of the odds that is used
_END_OF_A_RING = 1.6  # in widths: where a ringing dip is back from its first overshoot
_SLACK_OF_A_ZERO = 0.1  # in widths: more than a change of shape moves it
_CHANCE_OF_AN_IMPOSSIBLE_DEPTH = 0.003  # wrong accidentals can put |V| over 1
_FALSE_ALARMS = 1e-3  # of an impossible depth, in an experiment whose every scan has |V| = 1
_BEYOND_DOUBT = 0.5  # so far over 1, the shape in use gives no visibility, whatever others do
_STEPS_TO_THE_BOUND = 4  # the width and the baseline must have time to follow


class Candidate(NamedTuple):
    """The best fit with one shape, and that shape's posterior probability."""

    curves: Curves
    probability: float = 1.0


def choose_shape(curves: Curves, *, prefer_plain: bool = False) -> list[Candidate]:
    """The shapes that the scans allow. The first is the one to use, by default the likeliest.

    A measured spectrum stands unless the scans reject it. It is then stretched, and competes with
    the families. With `prefer_plain`, the likeliest shape in its pure form comes first, as long as
    it misses the points by less than their noise.
    """
    overlaps, fits = curves.shape.overlaps, []
    if overlaps[0] is not None:
        fit, is_enough = _from_spectrum(curves)
        if is_enough:
            return [Candidate(fit)]
        fits = [fit]
    width = float(np.median(curves.shape.widths_ps))
    # The zeros that the scans lend each other were found with one shape, and would favour it.
    prior_sd = curves.prior_sd
    slack = np.maximum(prior_sd[:, ZERO], _SLACK_OF_A_ZERO * curves.shape.widths_ps)
    curves = curves.with_prior(ZERO, curves.prior_mean[:, ZERO], slack)
    fits = [_fitted(curves, fit.shape) for fit in fits]
    fits += [_family_fit(curves, family, width) for family in FAMILIES]
    plain = len(fits)
    ranked = sorted(fits, key=_log_evidence, reverse=True)
    leaders = [fit for fit in ranked if fit.shape.is_pure][:2]
    for fit in leaders if ranked[0].shape.is_pure else [*leaders, ranked[0]]:
        fits += _freer_fits(fit)
    evidence = np.array([_log_evidence(fit) for fit in fits])
    evidence[plain:] -= _PRICE_OF_FREEDOM
    odds = np.exp(evidence - evidence.max())
    standing = odds * _favour(fits, plain)
    first = int(standing.argmax())
    if prefer_plain:
        pure = _likeliest_pure(fits, standing)
        first = pure if _cost(fits[pure]) < 2 * _cost(fits[first]) else first
    odds[[fit.shape.family == "exponential" for fit in fits]] *= _WEIGHT_OF_A_CUSP
    if any(fit.shape.family == "triangle" and has_unseen_tip(fit) for fit in fits):
        odds **= _CAUTION_WHEN_COARSE
    order = [first, *(i for i in np.argsort(-odds) if odds[i] > _NEGLIGIBLE_ODDS and i != first)]
    odds /= odds[order].sum()
    return [Candidate(replace(fits[i], prior_sd=prior_sd), float(odds[i])) for i in order]


def _favour(fits: list[Curves], plain: int) -> np.ndarray:
    """Factors on the odds that decide which shape is used, but not how wide its errors are.

    A guess is not used while one of the first `plain` fits does nearly as well without one.
    """
    cost = np.array([_cost(fit) for fit in fits])
    is_guess = np.array([_is_guess(fit) for fit in fits])
    modest = cost[:plain][~is_guess[:plain]].min()
    is_needless = is_guess & (modest < cost[is_guess].min(initial=np.inf) + np.log(_LONG_ODDS))
    return ~is_needless * np.where([fit.shape.name == "spectrum" for fit in fits], _LONG_ODDS, 1)


def _is_guess(curves: Curves) -> bool:
    """Whether V rests on a tip between the points, or on a baseline beyond an overshoot."""
    if curves.shape.family == "ringing":
        return bool(abs(curves.offset).max() < _END_OF_A_RING * curves.shape.width)
    return curves.shape.name in _POINTED and has_unseen_tip(curves)


def _likeliest_pure(fits: list[Curves], odds: np.ndarray) -> int:
    """The best pure fit of the name that is likeliest in all its forms."""
    names = np.array([fit.shape.name for fit in fits])
    by_name = [odds[names == name].sum() * _CUSTOM.get(name, 1) for name in names]
    pure = [i for i, fit in enumerate(fits) if fit.shape.is_pure]
    return max(pure, key=lambda i: (by_name[i], odds[i]))


def has_unseen_tip(curves: Curves) -> bool:
    """Whether the clear dips reach well beyond the points nearest their centres."""
    seen = curves.points.largest(curves.dip * ~curves.outliers) / curves.shape.peaks
    strength = curves.depth**2 / curves.variances[:, DEPTH]
    return bool(np.average(1 - seen, weights=strength + TINY) > _UNSEEN_TIP)


def _from_spectrum(curves: Curves) -> tuple[Curves, bool]:
    """The fit with the measured spectra, stretched if need be, and whether they stand as stated."""
    stated = DipShape.of("spectrum", curves.shape.overlaps)
    width = float(np.median(curves.shape.widths_ps / stated.widths_ps))
    as_stated = _fitted(curves, stated) if abs(np.log(width)) < _HOPELESS_STRETCH else None
    if as_stated is not None and _is_adequate(as_stated):
        return as_stated, True
    stretched = _fitted(curves, DipShape.of("spectrum", stated.overlaps, width).freed())
    if as_stated is None or _best_correction(stretched)[1] > _PRICE_OF_DOUBT:
        return stretched, False
    is_enough = _cost(as_stated) < _cost(stretched) + _PRICE_OF_STRETCH
    return as_stated if is_enough else stretched, is_enough


def shape_errors(curves: Curves, candidates: list[Candidate]) -> np.ndarray:
    """Relative errors of V (S, K), one column for each independent standard normal.

    Their second moment is that of the mixture of all candidates about the chosen shape.
    """
    columns, row = [], curves.points.row
    for rank, candidate in enumerate(candidates):
        fit = candidate.curves if rank else curves
        changes = [fit.shape_posterior().root.T @ fit.shape_derivatives]  # of |G|²
        if rank:
            changes.append(fit.shape.curve(curves.offset, row) - curves.dip)
        cross = curves.project(curves.baseline * np.vstack(changes))
        response = np.einsum("si,sik->sk", curves.covariance[:, DEPTH], cross)
        columns.append(np.sqrt(candidate.probability) * response)
    return np.hstack(columns)


def is_coarse(curves: Curves) -> bool:
    """Whether the scans have few points within the dip's full width at half depth."""
    return bool(np.sum(curves.dip > 0.5) < _POINTS_OF_A_FINE_SCAN * len(curves.points))


def _family_fit(curves: Curves, family: str, width: float) -> Curves:
    """In a coarse scan, a triangle has a best fit for each choice of the points inside its feet."""

    def from_width(factor: float) -> Curves:
        return _fitted(curves, DipShape.of(family, curves.shape.overlaps, factor * width).freed())

    fit = from_width(1.0)
    if family == "triangle" and is_coarse(fit):
        return min([fit, *map(from_width, _OTHER_WIDTHS)], key=_cost)
    return fit


def _fitted(curves: Curves, shape: DipShape) -> Curves:
    """Points are outliers only under some shape, so each shape flags its own."""
    return refine_without_outliers(replace(curves, shape=shape))


def _cost(curves: Curves) -> float:
    return curves.cost + float(outlier_costs(curves).sum())


def _log_evidence(curves: Curves) -> float:
    # A flat top with soft edges is a Gaussian, and must fit better to take its name.
    price = _PRICE_OF_FREEDOM * (curves.shape.family == "flat-top")
    sd = np.sqrt(curves.variances[:, DEPTH] + curves.depth_variance_from_shape)
    possible = max(ndtr(((1 - abs(curves.depth)) / sd).min()), _CHANCE_OF_AN_IMPOSSIBLE_DEPTH)
    return curves.shape_posterior().log_occam - _cost(curves) - price + float(np.log(possible))


def _is_adequate(curves: Curves) -> bool:
    """Score tests of a fixed shape, against a stretch and against corrections."""
    stretched = replace(curves, shape=curves.shape.freed())
    is_wide_enough = stretched.shape_posterior().gain < _PRICE_OF_STRETCH / 2
    return is_wide_enough and _best_correction(stretched)[1] < _PRICE_OF_DOUBT


def _best_correction(curves: Curves) -> tuple[float, float]:
    """The size of corrections that the residuals favour, and the log evidence that it gains."""
    soft = bool(curves.shape.free[1])
    opened = replace(curves, shape=curves.shape.freed(soft=soft, correction=1.0))
    evidence = []
    for size in (1e-12, *_CORRECTIONS):  # the first stands for none
        posterior = opened.shape_posterior(curves.shape.freed(soft=soft, correction=size).prior_sd)
        evidence.append(posterior.gain + posterior.log_occam)
    best = int(np.argmax(evidence[1:]))
    return _CORRECTIONS[best], evidence[best + 1] - evidence[0]


def _freer_fits(plain: Curves) -> list[Curves]:
    """The same shape softened, if it is not yet, and then with corrections."""
    rounded = plain.shape.freed(soft=True)
    fits = [_fitted(plain, rounded)] if rounded.free[1] != plain.shape.free[1] else []
    base = fits[0] if fits else plain
    size, gain = _best_correction(base)
    size = size if gain > _PRICE_OF_FREEDOM else max(size, _LEAST_CORRECTION)
    return [*fits, _fitted(base, base.shape.freed(soft=True, correction=size))]


def impossible_depths(curves: Curves, candidates: list[Candidate]) -> np.ndarray:
    """Whether each scan fits far worse with |V| held at 1, under every shape: (S,).

    V's error bar cannot tell: with little baseline it is wide, but only towards larger |V|.
    """
    threshold = ndtri(_FALSE_ALARMS / len(curves.points)) ** 2 / 2
    excess = (abs(curves.depth) - 1).clip(0)
    impossible = excess**2 / curves.variances[:, DEPTH] / 2 > threshold / 2
    for row in np.flatnonzero(impossible).tolist():
        fits = [refine(replace(curves, shape=c.shape, values=c.values)) for c, _ in candidates]
        best = min(fit.cost for fit in fits)
        fits = fits[:1] if excess[row] > _BEYOND_DOUBT else fits
        impossible[row] = all(_bounded(fit, row).cost > best + threshold for fit in fits)
    return impossible


def _bounded(curves: Curves, row: int) -> Curves:
    """The best fit in which this scan's V lies within ±1."""
    depth = curves.depth[row]
    if abs(depth) <= 1:
        return curves
    mean, sd = curves.prior_mean[:, DEPTH].copy(), curves.prior_sd[:, DEPTH].copy()
    for held in np.geomspace(depth, np.sign(depth), _STEPS_TO_THE_BOUND + 1)[1:]:
        mean[row], sd[row] = held, 0.0
        curves = refine(curves.with_prior(DEPTH, mean, sd))
    return curves
