"""The whole analysis of a set of scans: shape, delay zeros, noise, and the likelihoods of V."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeschar.experiment import Scan
from bayeschar.optics import Overlap
from bayeschar.scans.curves import Curves
from bayeschar.scans.likelihood import Likelihood
from bayeschar.scans.misfit import Misfit, find_misfit
from bayeschar.scans.noise import NoiseFit, allow_for_correlation, fit_noise
from bayeschar.scans.outliers import restart_misled_scans
from bayeschar.scans.points import Points
from bayeschar.scans.scan_fit import ScanFit
from bayeschar.scans.search import first_guess, usual_shape
from bayeschar.scans.selection import Candidate, choose_shape, shape_errors
from bayeschar.scans.table import tabulate
from bayeschar.scans.zeros import Zeros, share_zeros

_MOST_ROUNDS = 4  # of choosing a shape and fitting its noise
_SHARPER = 1.15  # a rise in the points' weights that can change the choice of shape
_MOST_SHARED_ERROR = 0.5  # relative: beyond it, V could change its sign
_LEAST_SHARED_ERROR = 0.15  # in the scans' own sd: less widens an error bar by about 1 %


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything found in S scans, which warnings call by their `names`.

    `shared_errors` (S, K) are relative errors of V, and `misfit` is None unless no shape fits.
    `alone` marks a dip that is reported by itself, and `one_count` is the value that was fitted as
    one count. Warnings give places in the `unit` of this name and size in ps.
    """

    fit: NoiseFit
    zeros: Zeros
    candidates: list[Candidate]
    likelihood: Likelihood
    shared_errors: np.ndarray
    misfit: Misfit | None
    names: Sequence[str]
    alone: bool
    one_count: float = 1.0
    unit: tuple[str, float] = ("ps", 1.0)

    @property
    def curves(self) -> Curves:
        return self.fit.curves

    @property
    def fits(self) -> tuple[ScanFit, ...]:
        fit = self.fit
        return tuple(
            ScanFit(scan, float(fit.chi2[i]), float(fit.dof[i]), fit.curves, i, fit.inflation[i])
            for i, scan in enumerate(fit.curves.points.scans)
        )

    def shows_dip(self, rows: Sequence[int]) -> bool:
        """Whether these scans, whole groups of them, show any dip or peak."""
        has_odd_shape = self.misfit is not None and bool(np.isin(self.misfit.rows, rows).any())
        return has_odd_shape or self.zeros.show_dip(rows)


def analyse(
    scans: Sequence[Scan],
    overlaps: Sequence[Overlap | None],
    pairs: Sequence[Hashable],
    names: Sequence[str],
    *,
    alone: bool = False,
) -> Analysis:
    """Fit scans with these dip shapes (all None: unknown). Equal `pairs` share a delay zero.

    A dip that stands `alone` gets a pure shape if one will do, to compare with published values.
    """
    points = Points(scans)
    guess = first_guess(points, overlaps)
    fit = fit_noise(guess)
    if restarted := restart_misled_scans(fit.curves, fit.noisy_scans):
        fit = fit_noise(restarted)
    curves, zeros = share_zeros(fit.curves, fit.noisy_scans, pairs)
    # Beats pass for so much noise that no single dip stands out of it.
    if zeros.show_dip(range(len(scans))) or find_misfit(fit):
        fit, candidates = _fit_shape(curves, prefer_plain=alone)
        if fit.curves.shape.free.any() or guess.shape.free.any():
            curves, zeros = share_zeros(fit.curves, fit.noisy_scans, pairs)
            fit, candidates = _fit_shape(curves, prefer_plain=alone)
        if alone and fit.is_noisy:
            # A pure shape is not worth blaming its misfit on a steady source.
            altered = _fit_shape(fit.curves, prefer_plain=False)
            fit, candidates = (fit, candidates) if altered[0].is_noisy else altered
    else:
        shape = usual_shape(overlaps, float(np.median(points.last - points.first)))
        curves, zeros = share_zeros(replace(curves, shape=shape), fit.noisy_scans, pairs)
        fit, candidates = fit_noise(curves), [Candidate(curves)]
    fit = allow_for_correlation(fit)
    likelihood, zero_errors = tabulate(fit.curves, zeros)
    errors = np.hstack([shape_errors(fit.curves, candidates), zero_errors])
    if misfit := find_misfit(fit):
        errors = np.c_[errors, np.full(len(scans), misfit.depth_error)]
    errors = _principal(errors, likelihood)
    return Analysis(fit, zeros, candidates, likelihood, errors, misfit, names, alone)


def _fit_shape(curves: Curves, *, prefer_plain: bool) -> tuple[NoiseFit, list[Candidate]]:
    """A wrong shape passes for noise, which blunts the choice: repeat while the noise falls."""
    for _ in range(_MOST_ROUNDS):
        candidates = choose_shape(curves, prefer_plain=prefer_plain)
        fit = fit_noise(candidates[0].curves)
        is_sharper = np.mean(fit.curves.weight / curves.weight) > _SHARPER
        has_new_drift = ((fit.curves.prior_sd > 0) != (curves.prior_sd > 0)).mean(0).max() > 0.5
        curves = fit.curves
        if not is_sharper and not (has_new_drift and curves.shape.free.any()):
            break
    return fit, candidates


def _principal(errors: np.ndarray, likelihood: Likelihood) -> np.ndarray:
    """The few combinations of the errors that matter beside the scans' own."""
    errors = errors / np.maximum(1, np.linalg.norm(errors, axis=1) / _MOST_SHARED_ERROR)[:, None]
    in_sd = errors * (np.hypot(likelihood.centre, likelihood.sd) / likelihood.sd)[:, None]
    _, sizes, axes = np.linalg.svd(in_sd, full_matrices=False)
    return errors @ axes[sizes > _LEAST_SHARED_ERROR].T
