"""What a pulsed start-stop histogram says: its period, and its central peak over a far one."""

from typing import NamedTuple

import numpy as np

from bayeschar.messages import InputError, Notice
from bayeschar.scans.comb import (
    CORE_REACH,
    MIN_BINS_IN_A_PERIOD,
    MIN_PEAKS,
    Comb,
    find_comb,
    possible_centres,
)
from bayeschar.scans.comb_areas import CENTRE, NEAR, Areas, fit_areas

_UNEVEN, _UNEVEN_SD = 0.02, 4.0  # a difference among side peaks that matters, and is no chance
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
        """The central peak's area over a far peak's, and its sd."""
        return float(self.areas.ratio[CENTRE]), float(self.areas.ratio_sd[CENTRE])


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
    if areas.scatter > _NO_TYPICAL_PEAK:
        raise InputError(
            f"{name}: its far peaks differ by {areas.scatter:.0%}, so none can serve as the "
            "reference. Clusters of peaks, as from pairs of pulses, are not analysed. If the peaks "
            "fall off with time, record again at a lower count rate."
        )
    return CombFit(comb, peak, areas, notices + _unevenness(areas))


def _central_peak(comb: Comb, name: str, stated: float | None) -> tuple[int, tuple[Notice, ...]]:
    possible, peaks = possible_centres(comb), len(comb.cells)
    at_zero = comb.peak_at(0, CORE_REACH)
    advice = "Give the time at which both photons come from one pulse with --centre."
    if stated is not None:
        peak = comb.peak_at(stated, CORE_REACH)
        if peak is None or not 0 <= peak < peaks:
            raise InputError(
                f"{name} has no whole peak at {stated:g}. Its {peaks} peaks start at "
                f"{comb.first:.6g} and are {comb.period:.6g} apart. Correct --centre."
            )
        if peak in possible or len(possible) > 1:
            return peak, ()
        other = comb.first + possible[0] * comb.period
        doubt, advice = f"The heights point to the peak at {other:.6g}.", "Check --centre."
    elif len(possible) == 1 and 0 < possible[0] < peaks - 1:
        return possible[0], ()
    elif len(possible) == 1 and at_zero != possible[0] + (1 if possible[0] else -1):
        peak = possible[0]
        doubt = "The peak that stands out is the outermost, so the central one may lie beyond it."
    elif at_zero is not None and at_zero in possible:
        peak = at_zero
        doubt = "The central peak cannot be told by its height, so the one at time 0 is taken."
    else:
        raise InputError(
            f"{name} is a comb with a period of {comb.period:.6g}, but its central peak cannot be "
            f"told by its height, or is cut off. {advice}"
        )
    return peak, (Notice("uncertain_centre", doubt, advice),)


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
