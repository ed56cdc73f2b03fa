"""Whether the draws are enough: rank-normalised R-hat and effective sample size, from ArviZ."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri

RHAT, ESS = 1.01, 400
"""The targets of Vehtari et al., arXiv:1903.08008."""
_MARGIN, _GROWTH = 1.2, (1.4, 3)  # the shortfall is itself noisy, and each test takes time


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat, and the least of the bulk and tail sample sizes."""

    rhat: float
    ess: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Convergence":
        """For `draws` of shape (chain, draw, quantities). Fixed and undefined ones do not count."""
        with np.errstate(invalid="ignore"):
            varying = np.ptp(draws, (0, 1)) > 1e-9 * np.abs(draws[0, 0]).clip(1)
        if not varying.any():
            return cls(np.inf, 0.0)
        chains = np.ascontiguousarray(np.moveaxis(draws[..., varying], -1, 0))
        with np.errstate(all="ignore"):
            # ArviZ's "rank" and "bulk" methods, with the costly ranks taken once for all.
            middle = np.median(chains, (1, 2), keepdims=True)
            scores = _normal_scores(np.stack([chains, abs(chains - middle)]))
            rhat = np.nan_to_num(array_stats.rhat(scores, method="split"), nan=np.inf).max()
            bulk = array_stats.ess(scores[0], method="mean")
            tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
        return cls(float(rhat), float(np.nan_to_num(np.minimum(bulk, tail)).min()))

    @property
    def is_enough(self) -> bool:
        return self.rhat < RHAT and self.ess > ESS

    @property
    def shortfall(self) -> float:
        """By roughly what factor the chains must grow."""
        return max((self.rhat - 1) / (RHAT - 1), ESS / max(self.ess, 1))

    def longer(self, iterations: int) -> int:
        """The length to try next, after this many `iterations`."""
        return int(iterations * np.clip(_MARGIN * self.shortfall, *_GROWTH))


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Blom's normal score of each draw's mean rank among all of `chains` (..., chain, draw)."""
    count = chains.shape[-2] * chains.shape[-1]
    table = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(chains.shape)
    for draws, out in zip(chains.reshape(-1, count), scores.reshape(-1, count), strict=True):
        _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
        out[:] = table[2 * np.cumsum(ties) - ties - 1][which]
    return scores
