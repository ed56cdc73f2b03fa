"""Exact probabilities of click patterns, for pair sources and threshold detectors.

A source emits n pairs with probability (1 − λ) λⁿ. Summed over all photon numbers, the chance that
a chosen set of detectors stays silent is a determinant (MacMahon's master theorem), and
inclusion–exclusion turns those into the chance of each pattern. No photon number is cut off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from bayeschar.optics import Spectrum
from bayeschar.optics.matrices import dagger


class Photons:
    """The sources' photons: their overlaps ⟨j|k⟩ at any delays, with |⟨j|k⟩|² = γ |G(τ)|²."""

    def __init__(self, spectra: Sequence[Spectrum], gamma: float) -> None:
        from scipy.interpolate import PchipInterpolator

        low, high = min(s.omega[0] for s in spectra), max(s.omega[-1] for s in spectra)
        omega = np.linspace(low, high, 4096)
        amplitudes = np.nan_to_num(
            [PchipInterpolator(s.omega, s.amplitude, extrapolate=False)(omega) for s in spectra]
        )
        self._amplitudes = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True)
        self._detuning = (omega - omega.mean()) * 1e-12  # rad/ps
        self._shared = np.sqrt(gamma)

    def overlaps(self, delays_ps: np.ndarray) -> np.ndarray:
        """The Gram matrix (m, m) of photons with these delays (m,)."""
        states = self._amplitudes * np.exp(1j * np.outer(delays_ps, self._detuning))
        return self._shared * states.conj() @ states.T + (1 - self._shared) * np.eye(len(states))


@dataclass(frozen=True, eq=False)
class Apparatus:
    """Sources, device and detectors.

    `transfer` (m, m) includes every loss on the way to a click. `emission` (m,) is each source's λ,
    `herald_efficiency` (m,) its herald's, and `dark` each detector's chance of a dark count in a
    pulse. Patterns of up to `most_clicks` heralds and as many outputs are covered.
    """

    transfer: np.ndarray
    emission: np.ndarray
    herald_efficiency: np.ndarray
    dark: float
    most_clicks: int

    @cached_property
    def patterns(self) -> list[tuple[int, ...]]:
        """The sets of zero-based ports that index both axes of `probabilities`."""
        ports = range(len(self.transfer))
        return [c for size in range(self.most_clicks + 1) for c in combinations(ports, size)]

    @cached_property
    def masks(self) -> np.ndarray:
        return np.array([sum(1 << port for port in p) for p in self.patterns], np.uint64)

    def probabilities(self, overlaps: np.ndarray) -> np.ndarray:
        """The chance in one pulse of exactly these ``[heralds, outputs]``."""
        sizes = np.bitwise_count(self.masks).astype(int)
        no_dark = (1 - self.dark) ** (len(self.transfer) - sizes)
        is_subset = (self.masks[:, None] & self.masks) == self.masks
        signs = is_subset * (-1.0) ** (sizes[:, None] - sizes) * no_dark
        return (signs @ self._silent_elsewhere(overlaps) @ signs.T).clip(0)

    def _silent_elsewhere(self, overlaps: np.ndarray) -> np.ndarray:
        """The chance that no photon reaches a detector outside ``[heralds, outputs]``."""
        modes = len(self.transfer)
        silent = (self.masks[:, None] >> np.arange(modes, dtype=np.uint64)) & np.uint64(1) == 0
        escape = (
            np.eye(modes) - (dagger(self.transfer) * silent[:, None]) @ self.transfer * overlaps
        )
        heralded = self.emission * self.herald_efficiency
        unheralded = np.eye(modes) - (self.emission - heralded)[:, None] * escape
        # Freeing k heralds changes k rows, and so multiplies the determinant by a k×k minor.
        update = np.eye(modes) - heralded[:, None] * escape @ np.linalg.inv(unheralded)
        minors = [np.ones((len(escape), 1))]
        for size in range(1, self.most_clicks + 1):
            freed = np.array([p for p in self.patterns if len(p) == size])
            minors.append(np.linalg.det(update[:, freed[:, :, None], freed[:, None, :]]).real)
        determinant = np.linalg.det(unheralded).real * np.concatenate(minors, axis=1).T
        return np.prod(1 - self.emission) / determinant
