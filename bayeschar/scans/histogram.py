"""What a pulsed start-stop histogram says: its period, and its central peak over a far one."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayeschar.base.messages import InputError, Notice, listing
from bayeschar.scans.comb import (
    CELLS,
    CORE_REACH,
    IS_CORE,
    MIN_BINS_IN_A_PERIOD,
    MIN_PEAKS,
    Comb,
    find_comb,
    possible_centres,
)
from bayeschar.scans.comb_areas import CENTRE, NEAR, Areas, fit_areas

_UNEVEN, _UNEVEN_SD = 0.02, 4.0  # a difference among side peaks that matters, and is no chance
_UNEVEN_FLOOR = 0.1  # of a peak's area: the tails of no peak miss their model by so much
_RIPPLE = 0.25  # in the same measure; an echo of a tenth of each peak stays below it
_FEW_CENTRES = 2
_NO_TYPICAL_PEAK = 0.3  # blinking and pile-up leave the far peaks more alike than this
_ABOVE_ANY_PEAK = 2.5  # times the floor; two-photon interference at most doubles a rate
_SHARPER_THAN_FRINGES, _SHARPER_SD = 0.5, 3  # the square of a sinusoid has a sharpness of 0.25
_NO_AREA = -0.3  # so far below the floor lies a dip, among spikes that line up by chance
_MISSING_PEAK = 0.6  # of a far one; no fringe pattern loses a single fringe


class CombFit(NamedTuple):
    """A comb, the number of its central peak, and the areas."""

    comb: Comb
    central_peak: int
    areas: Areas
    notices: tuple[Notice, ...]

    @property
    def centre(self) -> float:
        return float(self.comb.first + self.central_peak * self.comb.period)

    @property
    def ratio(self) -> tuple[float, float]:
        """The central peak's area over a far peak's, which is never negative, and its sd."""
        return max(float(self.areas.ratio[CENTRE]), 0.0), float(self.areas.ratio_sd[CENTRE])

    @property
    def upper_limit(self) -> float:
        """What the ratio is below with a probability of 95 %, under a flat prior from 0 up."""
        fitted, sd = self.areas.ratio[CENTRE], self.areas.ratio_sd[CENTRE]
        return float(fitted - sd * ndtri(0.05 * ndtr(fitted / sd)))


def fit_comb(
    time: np.ndarray, counts: np.ndarray, name: str, centre: float | None = None
) -> CombFit:
    """Analyse N counts in even bins at N rising times. `centre` is the central peak's time."""
    comb = find_comb(time, counts)
    if comb is None:
        raise InputError(
            f"{name} shows no comb of evenly spaced peaks. A pulsed histogram needs {MIN_PEAKS} "
            f"whole peaks, clear of the noise and of each other, and {MIN_BINS_IN_A_PERIOD} bins "
            "in a period. Record a wider range or more counts. For one dip, use `bayeschar dip`."
        )
    peak, notices = _central_peak(comb, name, centre)
    areas = fit_areas(comb, peak)
    _refuse_uneven_floor(comb, areas, name)
    if areas.scatter > _NO_TYPICAL_PEAK:
        raise InputError(
            f"{name}: its far peaks differ by {areas.scatter:.0%}, so none can serve as the "
            "reference. Clusters of peaks, as from pairs of pulses, are not analysed. If the peaks "
            "fall off with time, record again at a lower count rate."
        )
    return CombFit(comb, peak, areas, notices + _spikes(comb, peak) + _unevenness(areas))


def _central_peak(comb: Comb, name: str, stated: float | None) -> tuple[int, tuple[Notice, ...]]:
    """Time 0 is no evidence: a cable's delay moves any peak there."""
    possible, peaks = possible_centres(comb), len(comb.cells)
    times = listing([f"{comb.first + peak * comb.period:.4g}" for peak in possible])
    if stated is None:
        if len(possible) == 1 and 0 < possible[0] < peaks - 1:
            return possible[0], ()
        if (guess := fit_areas(comb, possible[0])).ripple > _RIPPLE:  # no centre would help
            _refuse_uneven_floor(comb, guess, name)
        # Where the heights are even, any peak may be the one, and a list would mislead.
        hint = f" The heights suggest {times}." if len(possible) <= _FEW_CENTRES else ""
        raise InputError(
            f"{name} is a comb with a period of {comb.period:.6g}, but its central peak cannot be "
            f"told by its height, or is cut off.{hint} Give the time at which both photons come "
            "from one pulse with --centre."
        )
    peak = comb.peak_at(stated, CORE_REACH)
    if peak is None or not 0 <= peak < peaks:
        raise InputError(
            f"{name} has no whole peak at {stated:g}. Its {peaks} peaks start at "
            f"{comb.first:.6g} and are {comb.period:.6g} apart. Correct --centre."
        )
    if peak in possible or len(possible) > 1:
        return peak, ()
    doubt = f"The heights point to the peak at {times}."
    return peak, (Notice("uncertain_centre", doubt, "Check --centre."),)


def _refuse_uneven_floor(comb: Comb, areas: Areas, name: str) -> None:
    """Every area rests on a flat background, and so does the period."""
    if areas.ripple > _RIPPLE:
        fault = "it oscillates, or holds a second comb"
    elif areas.hump:
        fault = "the central peak stands on a hump that the other peaks lack"
    elif areas.uneven_floor > _UNEVEN_FLOOR:
        fault = f"its level changes near {comb.first + areas.uneven_at * comb.period:.4g}"
    elif areas.ratio[CENTRE] < -_UNEVEN_SD * areas.ratio_sd[CENTRE]:
        fault = "at the centre it is lower than between the peaks"
    else:
        return
    raise InputError(
        f"{name}: the background is not flat, since {fault}. The peaks' areas cannot be told from "
        "it. Look for electrical pickup, crosstalk or dead time, and record again without it."
    )


def _spikes(comb: Comb, peak: int) -> tuple[Notice, ...]:
    cells = comb.spikes.ravel() != 0
    if not (starts := np.flatnonzero(np.diff(cells, prepend=False) & cells)).size:
        return ()
    tips = [start + comb.spikes.ravel()[start : start + CELLS // 4].argmax() for start in starts]
    times = listing([f"{comb.first + ((k + 0.5) / CELLS - 0.5) * comb.period:.4g}" for k in tips])
    message = f"Counts far narrower than the peaks, near {times}, were left out."
    if comb.spikes[peak, IS_CORE].any():
        message += " Some may belong to the central peak, and its error bar allows for that."
    return (Notice("outliers", message, "Look for crosstalk between the detectors."),)


def _unevenness(areas: Areas) -> tuple[Notice, ...]:
    near, sd = areas.ratio[NEAR], areas.ratio_sd[NEAR]
    if NEAR in areas.kinds and abs(near - 1) > max(_UNEVEN, _UNEVEN_SD * sd):
        message = (
            f"The nearer side peaks have {near:.3f} of a far peak's area. Against them, the "
            f"central peak has {areas.ratio[CENTRE] / near:.3g}."
        )
    elif areas.scatter > _UNEVEN:
        message = f"The far peaks differ by {areas.scatter:.0%} more than their shot noise."
    else:
        return ()
    advice = "The source may blink, or early stops may hide late ones. Look at the areas in --plot."
    return (Notice("uneven_peaks", message, advice),)


def refuse_comb(position: np.ndarray, counts: np.ndarray, name: str, unit: str) -> None:
    """Raise if what was given as one dip, in even rising steps, is a pulsed histogram."""
    if counts.min() < 0 or not (comb := find_comb(position, counts)):
        return
    (sharpness, sd), possible = comb.sharpness, possible_centres(comb)
    is_told = len(possible) == 1 and 0 < possible[0] < len(comb.cells) - 1
    ratio = fit_areas(comb, possible[0]).ratio[CENTRE] if is_told else np.nan
    if ratio < _NO_AREA:
        return
    is_tall = comb.profile.max() > _ABOVE_ANY_PEAK * np.quantile(comb.profile, 0.25)
    is_sharp = sharpness - _SHARPER_SD * sd > _SHARPER_THAN_FRINGES
    if sum([is_tall, is_sharp, ratio < _MISSING_PEAK]) < 2:  # a real scan may show any one alone
        return
    central = f"is {ratio:.2g} of a far one" if is_told else "cannot be told by its height"
    raise InputError(
        f"{name} is no single dip, but a comb of peaks {comb.period:.5g} {unit} apart, as in a "
        f"pulsed start-stop histogram. Its central peak {central}. Use `bayeschar histogram`."
    )
