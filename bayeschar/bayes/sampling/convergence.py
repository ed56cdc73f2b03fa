"""Whether the draws are enough: rank-normalised R-hat and effective sample size, from ArviZ."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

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
            rhat = np.nan_to_num(array_stats.rhat(chains), nan=np.inf).max()
            bulk = array_stats.ess(chains, method="bulk")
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
