"""How many pairs of photons met each delay setting.

Events carry no clock, and need none. A pair's two heralds fire before its photons interfere, so
their count is the exposure, whatever the dwell time and the pump did. That holds only if the list
has them all, whatever their outputs: coincidences divided by coincidences would erase the dip.
"""

import numpy as np
from scipy.special import chdtrc

from bayeschar.base.messages import Notice
from bayeschar.scattershot.selection import Selection

_ADVICE = "List every heralded event, also those with one output or none."
_LEAST_LISTED = 0.8  # of the lost photons that the singles predict, which ignores interference
_FALSE_ALARM = 1e-3  # a false alarm only costs precision, but it also prints a warning


def exposures(selection: Selection) -> tuple[dict[tuple[int, int], np.ndarray], str, list[Notice]]:
    """Each swept pair's relative exposure by setting, what it was taken from, and warnings."""
    pairs = selection.swept_pairs
    nothing = np.zeros(len(selection.settings))
    singles = sum((outcomes.total for outcomes in selection.one_herald), nothing)
    paired = sum((outcomes.total for outcomes in pairs.values()), nothing)
    unpaired = paired - sum(outcomes.two.sum(1) for outcomes in pairs.values())
    from_tags = selection.tally.duration_s is not None
    if from_tags or not (
        _lacks_lost_photons(selection)
        or (_differs(paired, singles) and not _differs(unpaired, singles))
    ):
        return {pair: o.total for pair, o in pairs.items()}, "two-herald events", []

    found = "Some events with two heralds and fewer than two outputs seem to be left out"
    if np.all((singles > 0) | (paired == 0)):
        message = (
            f"{found}, so exposure is taken from the one-herald events. That follows the dwell "
            "time, but only half of any change in the sources' brightness."
        )
        exposure, source = singles, "one-herald events"
    else:
        message = (
            f"{found}, and not every setting has one-herald events, so all settings are taken to "
            "have had the same exposure."
        )
        exposure, source = np.ones(len(selection.settings)), "nothing: assumed equal"
    return dict.fromkeys(pairs, exposure), source, [Notice("exposure_assumed", message, _ADVICE)]


def _lacks_lost_photons(selection: Selection) -> bool:
    """Whether far fewer pairs miss a coincidence than the losses of single photons predict."""
    reach = [outcomes.share(outcomes.one) for outcomes in selection.one_herald]
    detected = [1 - outcomes.share(outcomes.none) for outcomes in selection.one_herald]
    expected = found = 0.0
    for (a, b), outcomes in selection.swept_pairs.items():
        coincidence = detected[a] * detected[b] - reach[a] @ reach[b]
        expected += outcomes.total.sum() * (1 - coincidence)
        found += outcomes.total.sum() - outcomes.two.sum()
    return found == 0 or found < _LEAST_LISTED * expected - 4 * np.sqrt(expected)


def _differs(counts: np.ndarray, reference: np.ndarray) -> bool:
    """Whether the ratio of two Poisson counts changes with the setting."""
    total = counts + reference
    share = counts.sum() / total.sum()
    if not 0 < share < 1:
        return False
    seen = total > 0
    chi2 = np.sum((counts - share * total)[seen] ** 2 / (share * (1 - share) * total[seen]))
    return bool(chdtrc(seen.sum() - 1, chi2) < _FALSE_ALARM)
