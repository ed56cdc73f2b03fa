"""When a phase has a sign, and when a posterior leaves it open: one rule for every use."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayeschar.base.messages import Notice, listing
from bayeschar.estimate import complex_array
from bayeschar.experiment import Experiment

if TYPE_CHECKING:  # the search needs this module, and must not wait for xarray
    import xarray as xr

DOUBT = 0.01
"""The least probability of the other sign that is worth a warning, or a scan."""
_CLEAR_SD = 2.5  # a Gaussian around 0, folded, has its mean at only 1.3 sd
_FAR_SINE = 0.3  # this far from the real axis, a wrong sign matters however broad the phase is
_SD_WITHOUT_DRAWS = 0.02  # rad; the usual error of a phase
_ROUNDING = 1e-6  # the phases that the gauge fixes are 0 to within this
_SOLE_MODE = 0.95  # a mode with this share holds the reported intervals


class OpenSign(NamedTuple):
    """The phase of `entry`, the lab's (output, input), and whether each draw's is `positive`."""

    entry: tuple[int, int]
    positive: np.ndarray


def has_sign(phases: np.ndarray) -> np.ndarray:
    """Where `phases` (draws, n, k), in rad, do not merely straddle 0 or π; shape (n, k)."""
    off_axis = np.abs(np.sin(phases))
    sd = off_axis.std(0) if len(phases) > 1 else _SD_WITHOUT_DRAWS
    return (off_axis.mean(0) > _CLEAR_SD * sd + _ROUNDING) | (np.median(off_axis, 0) > _FAR_SINE)


def open_signs(experiment: Experiment, draws: xr.Dataset) -> list[OpenSign]:
    """The signs that a posterior's `draws` leave open, the most doubtful first."""
    phases = np.angle(complex_array(draws, "transfer")).reshape(-1, *experiment.block.shape)
    share = (phases > 0).mean(0)
    doubt = np.minimum(share, 1 - share) * has_sign(phases) * (experiment.singles.rates > 0)
    # The tail of a phase near the real axis crosses it too, but has no sign of its own there.
    for i, j in np.argwhere(doubt >= DOUBT):
        rarer = phases[(phases[:, i, j] > 0) != (share[i, j] > 0.5), i, j]
        doubt[i, j] *= has_sign(rarer)
    found = sorted(np.argwhere(doubt >= DOUBT), key=lambda index: -doubt[tuple(index)])
    return [OpenSign(experiment.block.entry(i, j), phases[:, i, j] > 0) for i, j in found]


def ambiguity_notices(
    method: str, experiment: Experiment, draws: xr.Dataset, mode_shares: np.ndarray
) -> list[Notice]:
    """`ambiguous_sign` with its entries, or else `several_modes`, or nothing."""
    advice = "Its intervals span the alternatives. `bayeschar plan` lists the scans that decide."
    if signs := open_signs(experiment, draws):
        named = [f"θ[{i},{j}] (P(θ > 0) = {positive.mean():.2f})" for (i, j), positive in signs]
        message = f"{method} leaves open the sign of {listing(named, 8)}."
        return [Notice("ambiguous_sign", message, advice, method)]
    if mode_shares.max() < _SOLE_MODE:
        odds = listing([f"{share:.2f}" for share in sorted(mode_shares)[::-1] if share >= DOUBT])
        message = f"{method} finds several devices that fit, with probabilities {odds}."
        return [Notice("several_modes", message, advice, method)]
    return []
