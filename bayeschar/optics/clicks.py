"""Which threshold detectors click when several partly distinguishable photons cross a device.

With H_i[j, k] = T*_ij T_ik and the photons' overlaps S, the chance that no photon is detected
outside a set A of outputs is perm(S ∘ (1 − Σ H_i)), summed over the i outside A (Shchesnovich,
Phys. Rev. A 91, 013844 (2015)). Inclusion and exclusion over the subsets of a pattern gives the
chance that just that pattern clicks.

The libraries for permanents take one matrix a call, which is too slow for the millions that
intervals need. Glynn's formula is linear in each row, so here all subsets share its sums.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from scipy import sparse

Pattern = tuple[int, ...]
_CHUNK = 2**19  # complex numbers worked on at once, which bounds the memory


class Clicks:
    """The `patterns`, each a rising tuple of the zero-based rows that click, among `rows` rows."""

    def __init__(self, patterns: Sequence[Pattern], rows: int) -> None:
        self.patterns, self.rows = patterns, rows
        numbers: dict[Pattern, int] = {}
        terms = [
            ((-1.0) ** (len(pattern) - size), n, numbers.setdefault(subset, len(numbers)))
            for n, pattern in enumerate(patterns)
            for size in range(len(pattern) + 1)
            for subset in combinations(pattern, size)
        ]
        signs, *places = zip(*terms, strict=True)
        self._signs, self._members = sparse.csr_array((signs, places)), members(list(numbers), rows)

    def cost(self, photons: int) -> int:
        """The multiplications for one device."""
        return self._members.shape[0] * 2 ** (photons - 1) * photons

    def probabilities(self, columns: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        """(B, patterns), for the lit `columns` (B, rows, n) and `overlaps` (B, n, n) or (n, n)."""
        count, _, photons = columns.shape
        deltas = np.array([(1.0, *signs) for signs in product((1, -1), repeat=photons - 1)])
        weights = deltas.prod(1) / len(deltas)
        overlaps = np.broadcast_to(overlaps, (count, photons, photons))
        # If every photon must click, lost ones drop out, and would only cost digits.
        may_lose = min(map(len, self.patterns)) < photons
        found, step = [], max(_CHUNK // self.cost(photons), 1)
        for start in range(0, count, step):
            some, overlap = columns[start : start + step], overlaps[start : start + step]
            seen = overlap[:, None] * some.conj()[..., None] * some[..., None, :]
            sums = np.einsum("dj,bijk->ikbd", deltas, seen)
            lost = (deltas.T[:, None] - sums.sum(0)) * may_lose
            terms = np.ones((self._members.shape[0], len(some) * len(deltas)), complex)
            for k in range(photons):
                terms *= self._members @ sums[:, k].reshape(self.rows, -1) + lost[k].ravel()
            found.append(self._signs @ (terms.real.reshape(-1, len(some), len(deltas)) @ weights))
        return np.concatenate(found, 1).T.clip(0, 1)

    def unwanted(
        self, columns: np.ndarray, overlaps: np.ndarray, g2: np.ndarray, accidentals: np.ndarray
    ) -> np.ndarray:
        """What a bench adds to patterns of n clicks: one photon is lost, and a stray one clicks.

        `g2` and `accidentals` (B,) are as in `photons.unwanted_share`, which is this for n = 2.
        """
        power, photons, patterns = abs(columns) ** 2, columns.shape[-1], np.array(self.patterns)
        rests = np.stack([np.delete(patterns, n, 1) for n in range(photons)], 1)
        distinct, which = np.unique(rests.reshape(-1, photons - 1), axis=0, return_inverse=True)
        fewer, total = Clicks(list(map(tuple, distinct.tolist())), self.rows), 0
        for lost in range(photons):
            kept = np.delete(np.arange(photons), lost)
            rest = fewer.probabilities(columns[..., kept], overlaps[:, kept[:, None], kept])
            stray = g2[:, None] / 2 * power[..., kept].sum(-1)
            stray += accidentals[:, None] / 4 * power.sum(-1)
            total += np.sum(stray[:, patterns] * rest[:, which.reshape(patterns.shape)], -1)
        return np.asarray(total)


def members(patterns: Sequence[Pattern], rows: int) -> sparse.csr_array:
    """1 where a pattern holds a row, shape (patterns, rows)."""
    held = np.array([row for pattern in patterns for row in pattern], int)
    ends = np.cumsum([0, *map(len, patterns)])
    return sparse.csr_array((np.ones(len(held)), held, ends), (len(patterns), rows))


def overlap_matrix(indistinguishability: np.ndarray, photons: int) -> np.ndarray:
    """S (..., n, n), from |⟨ψ_j|ψ_k⟩|² (..., pairs) of the pairs j < k, with real overlaps.

    Noisy pairs may fit no n states at once. The negative eigenvalues are then set to 0.
    """
    overlaps = np.ones((*indistinguishability.shape[:-1], photons, photons))
    first, second = np.triu_indices(photons, 1)
    overlaps[..., first, second] = overlaps[..., second, first] = np.sqrt(indistinguishability)
    sizes, axes = np.linalg.eigh(overlaps)
    states = axes * np.sqrt(sizes.clip(0))[..., None, :]
    states /= np.linalg.norm(states, axis=-1, keepdims=True)
    return states @ states.swapaxes(-1, -2)
