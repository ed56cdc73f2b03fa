"""The whole analysis of a set of scans: shape, delay zeros, noise, and the likelihoods of V."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeschar.data import Scan
from bayeschar.optics import Overlap
from bayeschar.scans.bounds import impossible_depths
from bayeschar.scans.correlation import allow_for_correlation
from bayeschar.scans.curves import Curves
from bayeschar.scans.likelihood import Likelihood
from bayeschar.scans.misfit import Misfit, find_misfit
from bayeschar.scans.noise import Settled, settle
from bayeschar.scans.points import Points
from bayeschar.scans.quadrature import quadratures
from bayeschar.scans.rescue import rescue
from bayeschar.scans.scan_fit import ScanFit
from bayeschar.scans.search import first_guess
from bayeschar.scans.selection import Candidate, choose_shape, shape_errors
from bayeschar.scans.shapes import Shape
from bayeschar.scans.table import tabulate
from bayeschar.scans.zeros import Zeros, share_zeros

_ODDS_OF_A_DIP = 3.0  # the log Bayes factor from which a dip counts as seen


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything found in S scans. `shared_errors` (S, K) are relative errors of V.

    `misfit` is None unless no shape fits, and `impossible` (S,) marks the scans that need |V| > 1.
    """

    settled: Settled
    zeros: Zeros
    candidates: list[Candidate]
    likelihood: Likelihood
    shared_errors: np.ndarray
    misfit: Misfit | None
    impossible: np.ndarray

    @property
    def curves(self) -> Curves:
        return self.settled.curves

    @property
    def fits(self) -> tuple[ScanFit, ...]:
        s = self.settled
        return tuple(
            ScanFit(scan, float(s.chi2[i]), float(s.dof[i]), s.curves, i, float(s.inflation[i]))
            for i, scan in enumerate(s.curves.points.scans)
        )

    def shows_dip(self, rows: Sequence[int]) -> bool:
        """Whether these scans, whole groups of them, show any dip or peak."""
        has_odd_shape = self.misfit is not None and bool(np.isin(self.misfit.rows, rows).any())
        return has_odd_shape or self.zeros.log_odds_of_a_dip(rows) > _ODDS_OF_A_DIP


def analyse(
    scans: Sequence[Scan],
    overlaps: Sequence[Overlap | None],
    pairs: Sequence[Hashable],
    *,
    prefer_plain: bool = False,
) -> Analysis:
    """Fit scans with these dip shapes (all None: unknown). Equal `pairs` share a delay zero.

    `prefer_plain` is that of `choose_shape`.
    """
    guess = first_guess(Points(scans), overlaps)
    settled = rescue(settle(guess))
    curves, zeros = share_zeros(settled, pairs)
    # Beats pass for so much noise that no single dip stands out of it.
    if zeros.log_odds_of_a_dip(range(len(scans))) > _ODDS_OF_A_DIP or find_misfit(settled):
        settled, candidates = _settle_shape(curves, prefer_plain)
        if settled.curves.shape.free.any() or guess.shape.free.any():
            curves, zeros = share_zeros(settled, pairs)
            settled, candidates = _settle_shape(curves, prefer_plain)
        if prefer_plain and settled.is_noisy:
            # A pure shape is not worth blaming its misfit on a steady source.
            altered = _settle_shape(settled.curves, prefer_plain=False)
            settled, candidates = (settled, candidates) if altered[0].is_noisy else altered
    else:
        span = float(np.median(curves.points.last - curves.points.first))
        usual = ("spectrum", 1.0) if overlaps[0] else ("gaussian", span / 5)
        curves = replace(curves, shape=Shape.of(usual[0], overlaps, usual[1]))
        curves, zeros = share_zeros(replace(settled, curves=curves), pairs)
        settled, candidates = settle(curves), [Candidate(curves)]
    settled = allow_for_correlation(settled)
    nodes, zero_errors = quadratures(settled.curves, zeros)
    likelihood = tabulate(settled.curves, nodes)
    misfit = find_misfit(settled)
    errors = np.hstack([shape_errors(settled.curves, candidates), zero_errors])
    if misfit:
        errors = np.c_[errors, np.full(len(scans), misfit.depth_error)]
    impossible = impossible_depths(settled.curves, candidates)
    errors = _principal(errors, likelihood)
    return Analysis(settled, zeros, candidates, likelihood, errors, misfit, impossible)


def _settle_shape(curves: Curves, prefer_plain: bool) -> tuple[Settled, list[Candidate]]:
    """A wrong shape passes for noise, which blunts the choice: repeat while the noise falls."""
    for _ in range(4):
        candidates = choose_shape(curves, prefer_plain=prefer_plain)
        settled = settle(candidates[0].curves)
        sharpened = np.mean(settled.curves.weight / curves.weight) > 1.15
        drifted = ((settled.curves.prior_sd > 0) != (curves.prior_sd > 0)).mean(0).max() > 0.5
        curves = settled.curves
        if not sharpened and not (drifted and curves.shape.free.any()):
            break
    return settled, candidates


def _principal(errors: np.ndarray, likelihood: Likelihood) -> np.ndarray:
    """The few combinations of the errors that matter beside the scans' own."""
    errors = errors / np.maximum(1, 2 * np.linalg.norm(errors, axis=1, keepdims=True))
    in_sd = errors * (np.hypot(likelihood.centre, likelihood.sd) / likelihood.sd)[:, None]
    _, sizes, axes = np.linalg.svd(in_sd, full_matrices=False)
    return errors @ axes[sizes > 0.15].T
