"""Finding the comb of a pulsed start-stop histogram: its period, and which peak is central.

Each period is cut into cells. Its middle half is the peak's core, and the rest is valley.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, median_filter

CELLS = 48
PHASE = (np.arange(CELLS) + 0.5) / CELLS - 0.5
CORE_REACH = 0.25  # periods; wide enough for a detector's echoes, and a central peak of any shape
IS_CORE = abs(PHASE) < CORE_REACH
MIN_PEAKS = 5  # the central one, its neighbours, and two far ones
MIN_BINS_IN_A_PERIOD = 8  # so that a peak in one bin stays within its core

_PADDING = 8  # a spectrum this much finer places the outermost peaks within 1/32 of a period
_FUNDAMENTAL = 0.75  # of the strongest line; narrow peaks have overtones that are as strong
_CLEAR_COMB = 7.0  # sd; noise reaches about 5 at the best of all periods
_WEAK_PEAK = 0.3  # of the median; a HOM histogram lowers its neighbours to 0.5 at most
_LEAST_SHARPNESS = 0.08  # Gaussian peaks with an sd of a fifth of the period
_CLEARLY_WORSE = 14.0  # in χ²; equal peaks single one out in under 1 % of histograms
_BUNCHING_PERIODS = (1.5, 5.0, 20.0)  # how long a blinking source may stay bright
_PEAKS_FOR_AN_ENVELOPE = 9  # with fewer, it could explain the central peak away
_RIVAL = 0.1  # of the root of an area: a peak that is a fifth off the rest could be the central one
_MAD = 1.4826  # a normal distribution's sd, in medians of the absolute deviation
_SUSPECTS = 6  # the peaks that stand out most are tried as the centre, with their neighbours
_WIDEST_REACH, _LEAST_REACH = 1 / 3, 3  # of the weight that aligns the grid: in periods, in bins
_NEWTON_STEPS = 4  # suffice from a start within 1/32 of a period
_RESCALED_Z = 4  # sd by which whole numbers must be rougher than raw counts to be rescaled ones
_SPIKED_VALLEY = 20  # times the median roughness, which shot noise does not reach
_BEYOND_CHANCE = 6.0  # sd, which noise does not reach in a million cells
_WIDEST_SPIKE = 2  # cells, beside those over which one bin spreads
_NARROW = 0.25  # of a peak's height: what a running median takes off one that looks like a spike


class Comb(NamedTuple):
    """Peaks at ``first + k * period``. `cells` is (peaks, CELLS), and NaN beyond the histogram.

    `cells` are in units of `one_count`, which gives them the variance of Poisson counts.
    `spikes` are what was taken out of each cell.
    """

    first: float
    period: float
    bins_in_a_period: float
    cells: np.ndarray
    one_count: float
    spikes: np.ndarray

    @property
    def cores(self) -> np.ndarray:
        return self.cells[:, IS_CORE].sum(1)

    @property
    def profile(self) -> np.ndarray:
        """The mean period, without the highest peak, which may dwarf the others."""
        return np.nanmean(np.delete(self.cells, self.cores.argmax(), 0), 0)

    @property
    def sharpness(self) -> tuple[float, float]:
        """Second harmonic over first, and its sd: 1 for narrow peaks, 0 for a sinusoid."""
        first, second = (self.profile @ np.exp(2j * np.pi * n * PHASE) for n in (1, 2))
        noise = np.sqrt(self.profile.sum() / 2 / (len(self.cells) - 1))
        return float((second * first.conj() ** 2).real / abs(first) ** 3), noise / abs(first)

    def peak_at(self, time: float, within: float = 0.5) -> int | None:
        """The number of the peak within so many periods of `time`, be it outside the histogram."""
        place = (time - self.first) / self.period
        return round(place) if np.isfinite(place) and abs(place - round(place)) <= within else None


def find_comb(time: np.ndarray, counts: np.ndarray) -> Comb | None:
    """The comb in even bins at the rising `time`, or None if they hold none."""
    used = _measured_bins(counts)
    time, counts = time[used], counts[used]
    if len(counts) < (MIN_PEAKS - 0.5) * MIN_BINS_IN_A_PERIOD:
        return None
    # Each part has a peak. Nothing taller than the lesser of those may pull the grid to itself.
    clipped = counts.clip(max=sorted(map(np.max, np.array_split(counts, MIN_PEAKS)))[1])
    if not (grid := _rough_grid(clipped)):
        return None
    reach = _WIDEST_REACH
    for _ in range(2):  # the second time within the peaks' own width, which shuts out background
        if not (grid := _aligned(clipped, *grid, reach)):
            return None
        comb = _cut(time, counts, *grid)
        if len(comb.cells) < MIN_PEAKS or not _has_peaks(comb):
            return None
        width = (comb.profile - comb.profile.min()).mean() / np.ptp(comb.profile)
        reach = min(max(2 * width, _LEAST_REACH / comb.bins_in_a_period), reach)
    sharpness, sd = comb.sharpness
    return comb if sharpness > max(_LEAST_SHARPNESS, 2 * sd) else None


def _measured_bins(counts: np.ndarray) -> slice:
    """Instruments pad a histogram with zeros, in runs longer than any between its peaks."""
    lit = np.flatnonzero(counts)
    if len(lit) < MIN_PEAKS - 1:
        return slice(0)
    gap = np.diff(lit).max()
    return slice(
        lit[0] if lit[0] > gap else 0, lit[-1] + 1 if len(counts) - lit[-1] > gap else None
    )


def _rough_grid(counts: np.ndarray) -> tuple[float, float] | None:
    """The place of one peak and the period, in bins, from the spectrum's lowest strong line."""
    level = np.sqrt(counts)
    size = next_fast_len(_PADDING * len(counts), real=True)
    spectrum = rfft(level - level.mean(), size)
    height = abs(spectrum)
    lines = np.arange(int((MIN_PEAKS - 1) * size / len(counts)), size // MIN_BINS_IN_A_PERIOD + 2)
    lines = lines[(height[lines] > height[lines - 1]) & (height[lines] >= height[lines + 1])]
    if not lines.size:
        return None
    line = lines[height[lines] >= _FUNDAMENTAL * height[lines].max()][0]
    return -np.angle(spectrum[line]) / (2 * np.pi) * size / line, size / line


def _aligned(
    counts: np.ndarray, origin: float, period: float, reach: float
) -> tuple[float, float] | None:
    """The grid moved onto the peaks, by Newton's steps with a weight that ignores a flat floor."""
    for _ in range(_NEWTON_STEPS):
        place = (np.arange(len(counts)) - origin) / period
        peak = np.rint(place)
        middle = origin + peak * period
        is_whole = np.minimum(middle, len(counts) - 1 - middle) > reach * period
        used = is_whole & (abs(place - peak) < reach)
        angle, design = np.pi * (place - peak)[used] / reach, np.vander(peak[used], 2)
        stiffness = design.T * (counts[used] * np.cos(angle) * np.pi / reach) @ design
        if not np.linalg.eigvalsh(stiffness)[0] > 1e-12 * abs(stiffness).max():
            return None
        stretch, shift = np.linalg.solve(stiffness, counts[used] * np.sin(angle) @ design)
        if abs(stretch * peak[used] + shift).max() > 0.5:
            return None
        origin, period = origin + shift * period, period * (1 + stretch)
    return origin, period


def _cut(time: np.ndarray, counts: np.ndarray, origin: float, period: float) -> Comb:
    """Every period whose core is whole. A bin on the border of two cells is shared by them."""
    borders, margin = np.arange(len(counts) + 1) - 0.5, CORE_REACH * period
    first = origin + period * np.ceil((borders[0] + margin - origin) / period)
    peaks = np.arange(first, borders[-1] - margin, period)
    edges = peaks[:, None] + period * np.linspace(-0.5, 0.5, CELLS + 1)
    cells = np.diff(np.interp(edges, borders, np.r_[0, counts.cumsum()], np.nan, np.nan))
    one_count = _size_of_a_count(counts, (np.arange(len(counts)) - first) / period)
    step = (time[-1] - time[0]) / (len(time) - 1)
    cells, spikes = cells / one_count, _spikes(cells / one_count, period)
    return Comb(time[0] + first * step, period * step, period, cells - spikes, one_count, spikes)


def _spikes(cells: np.ndarray, bins_in_a_period: float) -> np.ndarray:
    """Counts far narrower than what the other periods have at that phase, as from crosstalk."""
    reach = _WIDEST_SPIKE + int(np.ceil(CELLS / bins_in_a_period))
    typical = np.nanmedian(cells, 0)
    filled, floor = np.where(np.isnan(cells), typical, cells), typical.min()
    smooth = median_filter(filled.ravel(), 2 * reach + 1, mode="mirror").reshape(cells.shape)
    excess = filled - smooth
    own = np.median(excess, 0)
    is_narrow = own > np.maximum(_NARROW * (typical - floor), 2 * np.sqrt(typical / len(cells)))
    is_clear = 2 * (np.sqrt(filled.clip(0)) - np.sqrt(smooth.clip(0) + 1)) > _BEYOND_CHANCE
    tips = is_clear & (excess > smooth - floor) & ~maximum_filter1d(is_narrow, reach, mode="wrap")
    return excess * maximum_filter1d(tips.ravel(), 3).reshape(cells.shape) * np.isfinite(cells)


def _size_of_a_count(counts: np.ndarray, place: np.ndarray) -> float:
    """Variance over mean, from the roughness of the valleys; 1 for counts that may be raw."""
    deep = abs(place % 1 - 0.5) < CORE_REACH / 2
    # Fourth differences, whose variance is 70 times a bin's, leave little of the peaks' tails.
    rough = np.diff(counts, 4)[deep[2:-2]] ** 2 / 70
    level = counts[2:-2][deep[2:-2]]
    size = 0.0
    if level.any():
        valley = np.floor(place[2:-2][deep[2:-2]] - np.floor(place[0])).astype(int)
        sums = np.array([np.bincount(valley, rough), np.bincount(valley, level)])
        sums = sums[:, sums[1] > 0]
        each = sums[0] / sums[1]
        size = np.divide(*sums[:, each <= _SPIKED_VALLEY * np.median(each)].sum(1))
    if (counts == counts.round()).all():
        step = float(np.gcd.reduce(counts.clip(max=2**53).astype(np.int64)))
        # The estimate has a relative sd of about 2 / √(lit bins).
        return size if size / step > 1 + 2 * _RESCALED_Z / np.sqrt(1 + np.sum(level > 0)) else step
    # Normalized counts are at least as noisy as their smallest step.
    return max(size, np.diff(np.unique(counts)).min(initial=counts.max()))


def _has_peaks(comb: Comb) -> bool:
    """Whether nearly every core stands above its valley, and the typical one far above noise."""
    valleys = np.nan_to_num(comb.cells[:, ~IS_CORE]).sum(1)
    valleys *= (~IS_CORE).sum() / np.isfinite(comb.cells[:, ~IS_CORE]).sum(1).clip(1)
    weak, typical = np.quantile(comb.cores - valleys, [0.25, 0.5])
    noise = np.sqrt(np.median(comb.cores + valleys) / len(valleys))
    return bool(typical > _CLEAR_COMB * noise and weak > _WEAK_PEAK * typical)


def possible_centres(comb: Comb) -> list[int]:
    """The peaks that the heights allow to be the central one."""
    height = 2 * np.sqrt(comb.cores + 3 / 8)  # Anscombe's transform, of variance 1
    usual = median_filter(height, _PEAKS_FOR_AN_ENVELOPE, mode="mirror")
    odd = np.argsort(-abs(height - usual))[:_SUSPECTS]
    suspects = {*odd, *(odd - 1), *(odd + 1), comb.peak_at(0)} & set(range(len(height)))
    misfits = {int(peak): _misfit(height, peak) for peak in suspects if peak is not None}
    least, dof = min(misfits.values())
    limit = least + _CLEARLY_WORSE * max(least / dof, 1)
    possible = [peak for peak, (misfit, _) in misfits.items() if misfit < limit]
    return sorted({*possible, *_rivals(height, possible[0])})


def _rivals(height: np.ndarray, centre: int) -> list[int]:
    """Other peaks that stand out alone. An interferometer's have a twin across the centre."""
    others = np.flatnonzero(abs(np.arange(len(height)) - centre) > 1)
    rest = height[others]
    usual = median_filter(rest, 3, mode="mirror")
    noise = max(_MAD * np.median(abs(np.diff(rest))) / np.sqrt(2), 1)
    least = np.maximum(_BEYOND_CHANCE * noise, _RIVAL * usual)
    twin = np.pad(height, len(height), constant_values=np.inf)[2 * centre - others + len(height)]
    is_odd = np.minimum.reduce([abs(rest - x) for x in (usual, np.median(rest), twin)]) > least
    return others[is_odd].tolist()


def _misfit(height: np.ndarray, centre: int) -> tuple[float, int]:
    """χ² and its dof, if this peak and its pair of neighbours may differ from a smooth rest."""
    k = np.arange(len(height)) - centre
    terms = [np.ones(len(k)), k == 0, (abs(k) == 1) & (0 < centre < len(k) - 1)]
    designs = [terms]
    if len(k) >= _PEAKS_FOR_AN_ENVELOPE:
        designs = [[*terms, k, np.exp(-abs(k) / periods)] for periods in _BUNCHING_PERIODS]
    fits = (x @ np.linalg.lstsq(x, height)[0] for x in map(np.column_stack, designs))
    return min(float(np.sum((height - fit) ** 2)) for fit in fits), len(k) - len(designs[0])
