"""Whether the draws are enough, by ArviZ's rank-normalised R-hat and effective sample sizes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

RHAT, ESS = 1.01, 400
"""The targets of Vehtari et al., arXiv:1903.08008."""
DRIFT = 0.28
"""In sd. Two chains whose means are so far apart have about that R-hat."""
FIXED = 1e-9
"""A quantity that varies by less is the same in all draws."""
_MARGIN, _GROWTH = 1.15, (1.25, 3)  # the shortfall is itself noisy, and each test takes time
_TAILS = (0.05, 0.95)
_SUSPECTS, _BATCHES = 3, 20  # for each sign of trouble; parts of a chain whose means are compared
_WORST_RHAT = 1e6  # stands for infinity, which JSON lacks


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and drift, and the least of the bulk and tail sample sizes."""

    rhat: float
    ess: float
    drift: float = 0.0

    @classmethod
    def of(cls, draws: np.ndarray, is_late: np.ndarray | None = None) -> "Convergence":
        """For `draws` of shape (chain, draw, quantities). Fixed and undefined ones do not count.

        If each half of a chain is a row of branches, a drift that they all share would not show in
        R-hat. So their early draws are compared with the rest, which `is_late` (chain, draw) marks.
        """
        with np.errstate(invalid="ignore"):
            varying = np.ptp(draws, (0, 1)) > FIXED * np.abs(draws[0, 0]).clip(1)
        if not varying.any():
            return cls(np.inf, 0.0)
        chains, drift = draws.transpose(2, 0, 1)[varying], 0.0
        suspects = chains[_worst(chains)]
        with np.errstate(all="ignore"):
            rhat = array_stats.rhat(suspects)
            bulk = array_stats.ess(suspects, method="bulk")
            tail = array_stats.ess(suspects, method="tail", prob=_TAILS)
        if is_late is not None:
            change = chains[:, is_late].mean(1) - chains[:, ~is_late].mean(1)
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


def ranks(values: np.ndarray) -> np.ndarray:
    """From 0 to 1, along the last axis. Ties, as at a bound, must not be ranked by their place."""
    found, count = np.empty(values.shape), values.shape[-1]
    shuffle = np.random.default_rng(0).permutation(count)
    order = shuffle[np.argsort(values.take(shuffle, -1))]
    np.put_along_axis(found, order, (np.arange(count) + 0.5) / count, -1)
    return found


def _worst(chains: np.ndarray) -> np.ndarray:
    """The quantities of `chains` (quantity, chain, draw) on which the full tests are worth making.

    Their means over halves or batches of a chain scatter most, in the bulk or in a tail.
    """
    even = ranks(chains.reshape(len(chains), -1)).reshape(chains.shape).astype(np.float32)
    found = []
    for sign in (even, abs(even - 0.5), even < _TAILS[0], even > _TAILS[1]):
        for parts in (2, min(_BATCHES, chains.shape[2])):
            batches = sign[..., : chains.shape[2] // parts * parts].reshape(
                *even.shape[:2], parts, -1
            )
            found.append(np.argsort(-batches.mean(-1).var((1, 2)))[:_SUSPECTS])
    return np.unique(found)


def quantities_in(draws: xr.Dataset) -> np.ndarray:
    """Every number of labelled `draws`, as (chain, draw, quantities)."""
    shape = draws.sizes["chain"], draws.sizes["draw"], -1
    return np.concatenate([v.values.reshape(shape) for v in draws.values() if v.size], -1)
