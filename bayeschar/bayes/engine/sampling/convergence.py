"""Whether the draws are enough, by ArviZ's rank-normalised R-hat and effective sample sizes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

RHAT, ESS = 1.01, 400
"""The targets of Vehtari et al., arXiv:1903.08008."""
DRIFT = 0.28
"""In sd. Two chains whose means are so far apart have about that R-hat."""
_MARGIN, _GROWTH = 1.15, (1.25, 3)  # the shortfall is itself noisy, and each test takes time
_TAILS = (0.05, 0.95)
_WORST_RHAT = 1e6  # stands for infinity, which JSON lacks


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and drift, and the least of the bulk and tail sample sizes."""

    rhat: float
    ess: float
    drift: float = 0.0

    @classmethod
    def of(cls, draws: np.ndarray, branch: int = 0) -> "Convergence":
        """For `draws` of shape (chain, draw, quantities). Fixed and undefined ones do not count.

        If each half of a chain is a row of branches, each `branch` draws long, a drift that they
        all share would not show in R-hat. So their early draws are compared with their late ones.
        """
        with np.errstate(invalid="ignore"):
            varying = np.ptp(draws, (0, 1)) > 1e-9 * np.abs(draws[0, 0]).clip(1)
        if not varying.any():
            return cls(np.inf, 0.0)
        chains, drift = draws.transpose(2, 0, 1)[varying], 0.0
        with np.errstate(all="ignore"):
            rhat = array_stats.rhat(chains)
            bulk = array_stats.ess(chains, method="bulk")
            tail = array_stats.ess(chains, method="tail", prob=_TAILS)
        if half := branch // 2:
            by_time = chains.reshape(len(chains), -1, branch)
            change = by_time[..., :half].mean((1, 2)) - by_time[..., -half:].mean((1, 2))
            drift = float(np.max(abs(change) / chains.std((1, 2))))
        worst, least = np.nan_to_num(rhat, nan=np.inf).max(), np.nan_to_num([bulk, tail]).min()
        return cls(float(worst), float(least), drift)

    @property
    def diagnostics(self) -> dict[str, float]:
        return {"rhat": min(self.rhat, _WORST_RHAT), "ess": self.ess}

    @property
    def is_enough(self) -> bool:
        return self.shortfall < 1

    @property
    def shortfall(self) -> float:
        """By roughly what factor the chains must grow."""
        return max((self.rhat - 1) / (RHAT - 1), ESS / max(self.ess, 1), (self.drift / DRIFT) ** 2)

    def longer(self, iterations: int) -> int:
        """The length to try next, after this many `iterations`."""
        return int(iterations * np.clip(_MARGIN * self.shortfall, *_GROWTH))


def quantities_in(draws: xr.Dataset) -> np.ndarray:
    """Every number of labelled `draws`, as (chain, draw, quantities)."""
    shape = draws.sizes["chain"], draws.sizes["draw"], -1
    return np.concatenate([v.values.reshape(shape) for v in draws.values() if v.size], -1)
