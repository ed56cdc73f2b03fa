"""Signs and whole modes that a posterior leaves open."""

import numpy as np
import xarray as xr

from bayeschar.bayes.data import Data
from bayeschar.estimate import complex_array
from bayeschar.messages import Notice, listing

DOUBT = 0.01
"""The least probability of the other sign that is worth a warning."""


def ambiguity_notices(
    method: str, data: Data, draws: xr.Dataset, mode_shares: np.ndarray
) -> list[Notice]:
    """`ambiguous_sign` with its entries, or else `several_modes`, or nothing."""
    phase = np.angle(complex_array(draws, "transfer")).reshape(-1, data.modes, data.modes)
    positive = (phase > 0).mean(0)
    off_axis = np.abs(np.sin(phase))
    # A phase whose error bar merely straddles 0 or π has no sign to speak of.
    is_split = (off_axis.mean(0) > 2.5 * off_axis.std(0)) | (np.median(off_axis, 0) > 0.3)
    has_phase = (data.experiment.singles.rates > 0) & (off_axis.max(0) > 1e-6)
    doubt = np.minimum(positive, 1 - positive) * is_split * has_phase
    entries = sorted(np.argwhere(doubt >= DOUBT).tolist(), key=lambda entry: -doubt[tuple(entry)])
    advice = "Its intervals span the alternatives. `bayeschar plan` lists the scans that decide."
    if entries:
        named = [f"θ[{i + 1},{j + 1}] (P(θ > 0) = {positive[i, j]:.2f})" for i, j in entries]
        message = f"{method} leaves open the sign of {listing(named, 8)}."
        return [Notice("ambiguous_sign", message, advice, method)]
    if mode_shares.max() < 0.95:
        odds = listing([f"{share:.2f}" for share in sorted(mode_shares)[::-1] if share >= DOUBT])
        message = f"{method} finds several devices that fit, with probabilities {odds}."
        return [Notice("several_modes", message, advice, method)]
    return []
