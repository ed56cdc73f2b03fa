"""Appendix B: fitting a coincidence curve, and the starting guesses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeschar.experiment import Scan
from bayeschar.optics import Overlap
from bayeschar.paper.least_squares import Solution, fit_on_grid, share_shape
from bayeschar.paper.rates import TINY, DipShape, Gaussian

STEPS_PER_WIDTH = 6  # of the delay zero's grid, to a dip's FWHM
CLEAR_DIP = 36.0  # a fall in χ² that noise does not give, wherever the dip is put
_NOISE_BUMP = 12.0  # a fall in χ² that noise can give; such a fit's error is doubled
_ACCIDENTAL_SDS = 3  # counts within this of the accidentals may be no coincidences at all
_MOST_STEPS = 256  # to each side of the starting guess; bounds the memory of a very long scan
_CLEAREST = 5  # scans that set the typical width; more would only add faint ones
_WIDTHS_TRIED = 10  # for the typical width, from 1.5 steps of delay to half the scan
_NARROWEST = 1 / 500  # of the scan's span; the grid of zeros could not cover it with less
_FIRST_WIDTHS = np.log(2) / 2, 7  # log step and count; they reach 2.8 times the typical width
_NODES = 5  # of each finer grid of zeros or widths: the best so far, and two to each side
_ZOOMS = 8, 16, 32, 1  # of the grid after each pass; they find the zero to 1e-9 of the width


class Guess(NamedTuple):
    """Starting values: the far-delay rate (1/s), the visibility, and the delay of the dip."""

    scale: float
    visibility: float
    delay_zero_ps: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit:
    """A `scan` fitted by ``scale · (1 − visibility · shape(τ − delay_zero_ps))``, in counts/s.

    `gain` is how far the dip lowers the weighted sum of squares below that of a flat line.
    `free_width` says whether the width of `shape` was fitted too.
    """

    scan: Scan
    shape: DipShape
    scale: float
    visibility: float
    delay_zero_ps: float
    gain: float
    free_width: bool

    def rate(self, delay_ps: float | np.ndarray) -> np.ndarray:
        """The fitted coincidences per second, without accidentals."""
        return self.scale * (1 - self.visibility * self.shape(delay_ps - self.delay_zero_ps))

    @cached_property
    def expected(self) -> np.ndarray:
        """The fitted raw counts at the scan's points."""
        return self.rate(self.scan.delay_ps) * self.scan.duration_s + self.scan.accidentals

    @property
    def dof(self) -> int:
        return len(self.scan.counts) - 3 - self.free_width

    @cached_property
    def chi2(self) -> float:
        """Pearson's χ², which is near `dof` if shot noise is all the noise."""
        return float(np.sum((self.scan.counts - self.expected) ** 2 / np.maximum(self.expected, 1)))

    @cached_property
    def empty(self) -> bool:
        """Whether the scan has too few counts above its accidentals to say anything."""
        background = self.scan.accidentals.sum()
        net = self.scan.counts.sum() - background
        return bool(self.scale <= 0 or net < max(_ACCIDENTAL_SDS * np.sqrt(background), TINY))

    @cached_property
    def visibility_sd(self) -> float:
        """A first-order error, at most 1. It needs no resampling, so no choice rests on a seed."""
        if self.empty:
            return 1.0
        dip = self.shape(self.scan.delay_ps - self.delay_zero_ps)
        weights = (self.scale * self.scan.duration_s) ** 2 / np.maximum(self.expected, 1)
        information = weights.sum() * (weights @ (dip - weights @ dip / weights.sum()) ** 2)
        dispersion = max(self.chi2 / self.dof, 1)
        variance = dispersion * weights @ (1 - self.visibility * dip) ** 2
        if self.gain < _NOISE_BUMP * dispersion:
            variance *= 4  # the fit is free to settle on the largest bump of the noise
        return float(np.sqrt(variance / information)) if variance < information else 1.0


def starting_guess(scan: Scan) -> Guess:
    """Appendix B's guesses: the mean of the two ends, and the point farthest from the mean."""
    rate = (scan.counts - scan.accidentals) / scan.duration_s
    far = float(rate[0] + rate[-1]) / 2
    extreme = np.abs(rate - rate.mean()).argmax()
    visibility = float(1 - rate[extreme] / far) if far > 0 else 0.0
    return Guess(far, visibility, float(scan.delay_ps[extreme]))


def fit_scan(scan: Scan, overlap: Overlap | None = None) -> CurveFit:
    """Appendix B: fit the scale, the delay zero and the visibility, with weights 1 / counts.

    `overlap` is the dip shape that the spectra give; without it the dip is a Gaussian of free
    width. The visibility is the paper's shape parameter: Algorithms 3 and 4 turn it into γ or a
    phase. The search for the zero spreads out from `starting_guess` over the whole scan.
    """
    if overlap is None:
        return fit_gaussians([scan])[0]
    return _fit_together([scan], overlap, free_width=False)[0]


def fit_gaussians(scans: Sequence[Scan], fwhm_ps: float | None = None) -> list[CurveFit]:
    """Appendix B without spectra: fit the scans of one input pair by Gaussians of one width.

    The width starts from `fwhm_ps`, or from a rough fit, and stays there if the dips are faint.
    """
    typical = Gaussian(fwhm_ps or typical_width(scans))
    fits = _fit_together(scans, typical, free_width=True)
    if sum(fit.gain / max(fit.chi2 / fit.dof, 1) for fit in fits) > 2 * CLEAR_DIP:
        return fits
    return _fit_together(scans, typical, free_width=False)


def typical_width(scans: Sequence[Scan]) -> float:
    """A rough FWHM (ps), from the scans that are farthest from flat."""
    clearest = sorted(scans, key=_unevenness)[-_CLEAREST:]
    span = max(np.ptp(scan.delay_ps) for scan in clearest)
    spacing = min(np.median(np.diff(np.unique(scan.delay_ps))) for scan in clearest)
    narrowest = np.clip(1.5 * spacing, span * _NARROWEST, span / 4)

    def gain(width: float) -> float:
        shape = Gaussian(width)
        return sum(_fit(scan, [shape], zero_grid(scan, shape)).gain.item() for scan in clearest)

    return max(np.geomspace(narrowest, span / 2, _WIDTHS_TRIED).tolist(), key=gain)


def zero_grid(scan: Scan, shape: DipShape) -> np.ndarray:
    """Delay zeros to try: even steps from the starting guess to both ends of the scan."""
    start, first, last = starting_guess(scan).delay_zero_ps, scan.delay_ps[0], scan.delay_ps[-1]
    step = min(shape.fwhm_ps, last - first) / STEPS_PER_WIDTH
    before, after = (min(round(d / step), _MOST_STEPS) for d in (start - first, last - start))
    return start + step * np.arange(-before, after + 1)


def gaussians_around(shape: DipShape, log_step: float, count: int = _NODES) -> list[DipShape]:
    """`count` Gaussians whose widths differ by factors of exp(`log_step`)."""
    return [Gaussian(shape.fwhm_ps * np.exp(log_step * (k - count // 2))) for k in range(count)]


def _unevenness(scan: Scan) -> float:
    net = scan.counts - scan.accidentals
    flat = scan.duration_s * net.sum() / scan.duration_s.sum()
    return float(np.sum((net - flat) ** 2 / np.maximum(flat + scan.accidentals, 1)) - len(net))


def _fit(scan: Scan, shapes: list[DipShape], zeros: np.ndarray) -> Solution:
    return fit_on_grid(scan, scan.counts[None], shapes, zeros)


def _fit_together(scans: Sequence[Scan], shape: DipShape, *, free_width: bool) -> list[CurveFit]:
    grids = [zero_grid(scan, shape) for scan in scans]
    log_step, count = _FIRST_WIDTHS
    for zoom in _ZOOMS:
        shapes = gaussians_around(shape, log_step, count) if free_width else [shape]
        best, index = share_shape([_fit(s, shapes, g) for s, g in zip(scans, grids, strict=True)])
        if free_width:
            shape = Gaussian(shapes[0].fwhm_ps * float(np.exp(log_step * index.item())))
        grids = [
            found.zero + (grid[1] - grid[0]) / zoom * (np.arange(_NODES) - _NODES // 2)
            for found, grid in zip(best, grids, strict=True)
        ]
        log_step, count = log_step / zoom, _NODES
    return [
        CurveFit(
            scan=scan,
            shape=shape,
            scale=found.scale.item(),
            visibility=found.visibility.item(),
            delay_zero_ps=found.zero.item(),
            gain=found.gain.item(),
            free_width=free_width,
        )
        for scan, found in zip(scans, best, strict=True)
    ]
