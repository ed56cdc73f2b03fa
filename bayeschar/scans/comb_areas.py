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
# In areas: what a central peak of another shape, and its neighbours' tails, add to a valley.
_OWN_SHAPE, _OVERLAP = 0.1, 0.2
_CLEAR = 5.0  # sd, which chance does not reach in a thousand valleys


class Areas(NamedTuple):
    """`ratio` and `ratio_sd` hold, for each kind of peak, its mean area over a far peak's.

    `kinds` has the kind of each peak, and `areas` its own area over a far peak's. `background` is
    in one bin and in the file's counts. `scatter` is that of the far peaks beyond their shot noise.
    `uneven_floor` is the most by which a valley clearly misses the flat background and the tails,
    over a far peak's area, and `uneven_at` its place in periods from the first peak.
    `ripple` is the amplitude of a clear oscillation in the valleys, in the same measure.
    `hump` is the part of the central area that clearly does not stand above the valleys beside it.
    """

    ratio: np.ndarray
    ratio_sd: np.ndarray
    kinds: np.ndarray
    areas: np.ndarray
    background: float
    scatter: float
    uneven_floor: float
    uneven_at: float
    ripple: float
    hump: float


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
    ratio_sd = np.hypot(ratio_sd, ratio * scatter * np.sqrt(share + share[FAR]))
    hump = _hump(comb.cells, kinds, ratio[CENTRE], ratio_sd[CENTRE])

    # Each peak has the tails of its own area, which blinking sets apart from that of its kind.
    own = np.pad(surplus * (kinds != CENTRE), _TAIL_PERIODS) * scale * far
    tail = _tail(*values[_KINDS + 1 : _KINDS + 5])
    expected = expected + sliding_window_view(own, len(tail)) @ tail
    floor = _valley_misses(comb.cells, expected) / (scale * far)
    # What the model misses beside the central peak, it may as well miss under it.
    beside = abs(floor[2 * centre : 2 * centre + 2]).max()
    trend = ratio[CENTRE] * _trend(comb.cores, kinds == FAR, centre) / (scale * far)
    spikes = comb.spikes[centre, IS_CORE].sum() / (scale * far)
    ratio_sd[CENTRE] = np.linalg.norm([ratio_sd[CENTRE], beside, trend / 2, spikes / 2])
    return Areas(
        uneven_floor=float(abs(floor).max()),
        uneven_at=float(abs(floor).argmax() / 2 - 0.25),
        ripple=_ripple(comb.cells, expected) / (scale * far),
        hump=hump,
        ratio=ratio,
        ratio_sd=ratio_sd,
        kinds=kinds,
        areas=ratio[kinds] + surplus,
        background=float(values[_KINDS] * scale * comb.one_count / comb.bins_in_a_period),
        scatter=scatter,
    )


def _valley_misses(cells: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Before and after each peak in turn: the miss, in counts under a core; 0 if within noise."""
    used = np.isfinite(cells) & ~IS_CORE
    seen, due = (np.where(used, c, 0).reshape(-1, CELLS // 2).sum(1) for c in (cells, expected))
    is_clear = 2 * abs(np.sqrt(seen.clip(0) + 1) - np.sqrt(due.clip(0) + 1)) > _CLEAR
    return 2 * (seen - due) * is_clear


def _ripple(cells: np.ndarray, expected: np.ndarray) -> float:
    """The strongest oscillation in the valleys, in counts under a core; 0 if within noise.

    It is another comb or a pickup, and the period that was found may then be the wrong one.
    """
    weight = (np.isfinite(cells) & ~IS_CORE) / (expected.clip(0) + 1)
    sums = abs(np.fft.rfft(np.ravel(np.nan_to_num(cells - expected) * weight), 4 * cells.size))
    strongest = sums[2 * 4 * len(cells) :].max()  # slower ones show in the valleys' sums
    is_clear = strongest > _CLEAR * np.sqrt(weight.sum())
    return float(is_clear * 2 * strongest / weight.sum() * IS_CORE.sum())


def _hump(cells: np.ndarray, kinds: np.ndarray, ratio: float, sd: float) -> float:
    """By how much `ratio` exceeds that of the peaks' heights over their own valleys.

    A smooth background leaves those heights alone, whereas the fit takes it for tails.
    """
    cores = cells[:, IS_CORE].sum(1)
    valleys = np.ma.masked_invalid(cells[:, ~IS_CORE]).mean(1).filled(np.nan) * IS_CORE.sum()
    far = np.nanmean((cores - valleys)[kinds == FAR])
    own, variance = np.array([cores - valleys, cores + valleys])[:, kinds == CENTRE][:, 0]
    noise = max(np.sqrt(variance) / far, sd)
    allowed = _OWN_SHAPE * max(ratio, 1) + _OVERLAP * max(1 - ratio, 0) + 3 * noise
    return float(ratio - own / far) if ratio - own / far > allowed else 0.0


def _trend(cores: np.ndarray, is_far: np.ndarray, centre: int) -> float:
    """How far a clear slope of the far peaks would carry them by the centre, in counts."""
    away, far = abs(np.flatnonzero(is_far) - centre), cores[is_far]
    lever = away - away.mean()
    if abs(lever @ far) <= _CLEAR * np.sqrt(lever @ lever * far.mean()):
        return 0.0
    return float(lever @ far / (lever @ lever) * away.mean())


def _excess_scatter(cores: np.ndarray) -> float:
    variance, mean, dof = cores.var(ddof=1), max(cores.mean(), 1), len(cores) - 1
    return float(np.sqrt(variance - mean)) if chdtrc(dof, dof * variance / mean) < _BY_CHANCE else 0
