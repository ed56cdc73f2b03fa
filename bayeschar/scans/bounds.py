"""Scans that two-photon interference cannot explain: it gives no V beyond ±1."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayeschar.scans.curves import DEPTH, Curves, refine
from bayeschar.scans.selection import Candidate

_FALSE_ALARMS = 1e-3  # in an experiment whose every scan has |V| = 1
_BEYOND_DOUBT = 0.5  # so far over 1, the shape in use gives no visibility, whatever others do
_STEPS_TO_THE_BOUND = 4  # the width and the baseline must have time to follow


def impossible_depths(curves: Curves, candidates: list[Candidate]) -> np.ndarray:
    """Whether each scan fits far worse with |V| held at 1, under every shape: (S,).

    V's error bar cannot tell: with little baseline it is wide, but only towards larger |V|.
    """
    threshold = ndtri(_FALSE_ALARMS / len(curves.points)) ** 2 / 2
    excess = (abs(curves.values[:, DEPTH]) - 1).clip(0)
    impossible = excess**2 / curves.covariance[:, DEPTH, DEPTH] / 2 > threshold / 2
    for row in np.flatnonzero(impossible).tolist():
        fits = [
            refine(replace(curves, shape=fit.shape, values=fit.values))
            for fit in (candidate.curves for candidate in candidates)
        ]
        best = min(fit.cost for fit in fits)
        fits = fits[:1] if excess[row] > _BEYOND_DOUBT else fits
        impossible[row] = all(_bounded(fit, row).cost > best + threshold for fit in fits)
    return impossible


def _bounded(curves: Curves, row: int) -> Curves:
    """The best fit in which this scan's V lies within ±1."""
    depth = curves.values[row, DEPTH]
    if abs(depth) <= 1:
        return curves
    mean, sd = curves.prior_mean[:, DEPTH].copy(), curves.prior_sd[:, DEPTH].copy()
    for held in np.geomspace(depth, np.sign(depth), _STEPS_TO_THE_BOUND + 1)[1:]:
        mean[row], sd[row] = held, 0.0
        curves = refine(curves.with_prior(DEPTH, mean, sd))
    return curves
