"""Exact probabilities of click patterns, for pair sources and threshold detectors.

A source emits n pairs with probability (1 − λ) λⁿ. Summed over all photon numbers, the chance that
a chosen set of detectors stays silent is a determinant (MacMahon's master theorem), and
inclusion–exclusion turns those into the chance of each pattern. No photon number is cut off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayeschar.optics import Spectrum
from bayeschar.optics.matrices import dagger

_FREQUENCIES = 4096  # overlaps then repeat only after hundreds of dip widths


class Photons:
    """The sources' photons: their overlaps ⟨j|k⟩ at any delays, with |⟨j|k⟩|² = γ |G(τ)|²."""

    def __init__(self, spectra: Sequence[Spectrum], gamma: float) -> None:
        low, high = min(s.omega[0] for s in spectra), max(s.omega[-1] for s in spectra)
        omega = np.linspace(low, high, _FREQUENCIES)
        amplitudes = np.nan_to_num(
            [PchipInterpolator(s.omega, s.amplitude, extrapolate=False)(omega) for s in spectra]
        )
        self._amplitudes = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
        self._detuning = (omega - omega.mean()) * 1e-12  # rad/ps
        self._shared = np.sqrt(gamma)

    def overlaps(self, delays_ps: np.ndarray) -> np.ndarray:
        """The Gram matrix (k, k) of photons with these delays (k,)."""
        states = self._amplitudes * np.exp(1j * np.outer(delays_ps, self._detuning))
        return self._shared * states.conj() @ states.T + (1 - self._shared) * np.eye(len(states))


@cache
def click_patterns(ports: int, most_clicks: int) -> tuple[tuple[int, ...], ...]:
    """The sets of zero-based ports that index an axis of `Apparatus.probabilities`."""
    return tuple(c for size in range(most_clicks + 1) for c in combinations(range(ports), size))


@dataclass(frozen=True, eq=False)
class Apparatus:
    """Sources, device and detectors.

    `transfer` (n, k) includes every loss on the way to a click. `emission` (k,) is each source's λ,
    `herald_efficiency` (k,) its herald's, and `dark` each detector's chance of a dark count in a
    pulse. Patterns of up to `most_clicks` heralds and as many outputs are covered.
    """

    transfer: np.ndarray
    emission: np.ndarray
    herald_efficiency: np.ndarray
    dark: float
    most_clicks: int

    def masks(self, ports: int) -> np.ndarray:
        patterns = click_patterns(ports, self.most_clicks)
        return np.array([sum(1 << port for port in p) for p in patterns], np.uint64)

    def probabilities(self, overlaps: np.ndarray) -> np.ndarray:
        """The chance in one pulse of exactly these ``[heralds, outputs]``."""
        outputs, heralds = map(self._inclusion_exclusion, self.transfer.shape)
        return (heralds @ self._silent_elsewhere(overlaps) @ outputs.T).clip(0)

    def _inclusion_exclusion(self, ports: int) -> np.ndarray:
        masks = self.masks(ports)
        sizes = np.bitwise_count(masks).astype(int)
        is_subset = (masks[:, None] & masks) == masks
        return is_subset * (-1.0) ** (sizes[:, None] - sizes) * (1 - self.dark) ** (ports - sizes)

    def _silent_elsewhere(self, overlaps: np.ndarray) -> np.ndarray:
        """The chance that no photon reaches a detector outside ``[heralds, outputs]``."""
        (outputs, inputs), one = self.transfer.shape, np.eye(len(overlaps))
        silent = (self.masks(outputs)[:, None] >> np.arange(outputs, dtype=np.uint64)) % 2 == 0
        escape = one - (dagger(self.transfer) * silent[:, None]) @ self.transfer * overlaps
        heralded = self.emission * self.herald_efficiency
        unheralded = one - (self.emission - heralded)[:, None] * escape
        # Freeing k heralds changes k rows, and so multiplies the determinant by a k×k minor.
        update = one - heralded[:, None] * escape @ np.linalg.inv(unheralded)
        minors = [np.ones((len(escape), 1))]
        for size in range(1, min(self.most_clicks, inputs) + 1):
            freed = np.array(list(combinations(range(inputs), size)))
            minors.append(np.linalg.det(update[:, freed[:, :, None], freed[:, None, :]]).real)
        determinant = np.linalg.det(unheralded).real * np.concatenate(minors, axis=1).T
        return np.prod(1 - self.emission) / determinant
