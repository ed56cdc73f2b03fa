"""The areas of a comb's peaks, net of the background and of each other's tails.

A core is only summed, so its shape does not matter. The valleys give the flat background and the
tails, whose form runs from a power law through an exponential to a Gaussian.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares
from scipy.special import boxcox, chdtrc

from bayeschar.scans.comb import CELLS, CORE_REACH, IS_CORE, PHASE, Comb

_KINDS = 5
FAR, CENTRE, BEFORE, AFTER, NEAR = range(_KINDS)

_TAIL_PERIODS = 4  # what a tail has beyond these is as flat as the background
_OFFSETS = np.arange(_TAIL_PERIODS, -_TAIL_PERIODS - 1, -1)[:, None] + PHASE
# Mean, sd and bounds of what weak tails leave open.
_MEAN, _SD, _LOW, _HIGH = np.transpose(
    [
        (0.7, 1, -1.2, 4),  # the log of their fall in a quarter of a period
        (1, 0.6, 0, 3),  # their form: 0 for a power law, 2 for a Gaussian
        # Interference hollows out a central peak and spares its tails, and so do stray pulses.
        (0, 0.25, -1, 1),  # the central tail's excess height, in far tails
        (0, 0.15, -1, 1),  # and what it adds to the log of its fall
    ]
)
_FIRST_TAIL = 0.1  # the tails' height at the start of the fit, off its bound at 0
_EMPTY_VALLEY, _EMPTY_CORE = 0.1, 1  # the variance left to a sum in which no counts are expected
_BY_CHANCE = 0.01  # the p-value below which the far peaks differ by more than shot noise


class Areas(NamedTuple):
    """`ratio` and `ratio_sd` hold, for each kind of peak, its mean area over a far peak's.

    `kinds` has the kind of each peak, and `areas` its own area over a far peak's. `background` is
    in one bin and in the file's counts. `scatter` is that of the far peaks beyond their shot noise.
    """

    ratio: np.ndarray
    ratio_sd: np.ndarray
    kinds: np.ndarray
    areas: np.ndarray
    background: float
    scatter: float


def _kinds(peaks: int, centre: int) -> np.ndarray:
    """Also of the peaks beyond both ends. The far ones are the outer half, past any bunching."""
    k = np.arange(-_TAIL_PERIODS, peaks + _TAIL_PERIODS) - centre
    is_near = abs(k) <= max(centre, peaks - 1 - centre) / 2
    kinds = np.select([k == 0, k == -1, k == 1, is_near], [CENTRE, BEFORE, AFTER, NEAR], FAR)
    return np.where(np.isin(kinds, kinds[_TAIL_PERIODS:-_TAIL_PERIODS]), kinds, FAR)


def _tail(left: float, right: float, log_fall: float, form: float) -> np.ndarray:
    """The share of a peak's area in each cell of the periods around it, the last period first."""
    beyond = abs(_OFFSETS) / CORE_REACH
    tail = np.exp(-np.exp(log_fall) * boxcox(beyond.clip(1), form)) * (beyond > 1)
    tail *= np.where(_OFFSETS < 0, left, right) / CELLS
    return tail / (1 + tail.sum())


def _expected(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The cells of every period, with each core's own counts spread evenly over it.

    `values` are the areas of the five kinds of peak, the background, and the tails' parameters.
    """
    areas, (background, left, right, log_fall, form, excess, steeper) = np.split(values, [_KINDS])
    cells, cores = background / CELLS, areas[kinds]
    for heights, tail in (
        (areas[kinds] * (kinds != CENTRE), _tail(left, right, log_fall, form)),
        (
            (areas[CENTRE] + excess * areas[FAR]) * (kinds == CENTRE),
            _tail(left, right, log_fall + steeper, form),
        ),
    ):
        cells = cells + sliding_window_view(heights, len(tail)) @ tail
        cores = cores - heights * tail.sum()
    return cells + cores[_TAIL_PERIODS:-_TAIL_PERIODS, None] * IS_CORE / IS_CORE.sum()


def fit_areas(comb: Comb, centre: int) -> Areas:
    """The areas if the peak numbered `centre` is the central one."""
    all_kinds = _kinds(len(comb.cells), centre)
    kinds = all_kinds[_TAIL_PERIODS:-_TAIL_PERIODS]
    members, seen = (kinds == np.arange(_KINDS)[:, None]).astype(float), np.isfinite(comb.cells)
    merge = np.c_[IS_CORE, np.eye(CELLS)[:, ~IS_CORE]]
    has_data = members @ seen @ merge > 0
    is_valley = np.nonzero(has_data)[1] > 0
    scale = max(comb.cores[kinds == FAR].mean(), 1)

    def pooled(cells: np.ndarray) -> np.ndarray:
        return (members @ np.where(seen, cells, 0) @ merge)[has_data]

    def misses(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
        absent = values[:_KINDS] * ~members.any(1)
        data = (observed - scale * pooled(_expected(values, all_kinds))) / sd
        return np.r_[data, (values[-len(_MEAN) :] - _MEAN) / _SD, absent]

    observed = pooled(comb.cells)
    starts = members @ comb.cores / members.sum(1).clip(1) / scale
    values = np.r_[starts, CELLS * comb.profile.min() / scale / 2, _FIRST_TAIL, _FIRST_TAIL, _MEAN]
    bounds = np.r_[[-np.inf] * _KINDS, 0, 0, 0, _LOW], np.r_[[np.inf] * (_KINDS + 3), _HIGH]
    sd = np.sqrt(observed + _EMPTY_CORE)
    for _ in range(3):  # weights from the counts themselves would pull a low background down
        fit = least_squares(misses, values, bounds=bounds, args=(sd,), x_scale="jac", ftol=1e-5)
        values, expected = fit.x, scale * _expected(fit.x, all_kinds)
        variance = pooled(expected).clip(0) + np.where(is_valley, _EMPTY_VALLEY, _EMPTY_CORE)
        misfit = np.mean(((observed - pooled(expected)) ** 2 / variance)[is_valley])
        sd = np.sqrt(variance * np.where(is_valley, max(misfit, 1), 1))

    far = values[FAR]
    ratio = values[:_KINDS] / far
    slopes = (np.eye(_KINDS, len(values)) - np.outer(ratio, np.eye(len(values))[FAR])) / far
    ratio_sd = np.linalg.norm(slopes @ np.linalg.pinv(fit.jac), axis=1)
    surplus = (comb.cores - expected[:, IS_CORE].sum(1)) / (scale * far)
    scatter = _excess_scatter(comb.cores[kinds == FAR]) / (scale * far)
    share = 1 / members.sum(1).clip(1)
    return Areas(
        ratio=ratio,
        ratio_sd=np.hypot(ratio_sd, ratio * scatter * np.sqrt(share + share[FAR])),
        kinds=kinds,
        areas=ratio[kinds] + surplus,
        background=float(values[_KINDS] * scale * comb.one_count / comb.bins_in_a_period),
        scatter=scatter,
    )


def _excess_scatter(cores: np.ndarray) -> float:
    variance, mean, dof = cores.var(ddof=1), max(cores.mean(), 1), len(cores) - 1
    return float(np.sqrt(variance - mean)) if chdtrc(dof, dof * variance / mean) < _BY_CHANCE else 0
