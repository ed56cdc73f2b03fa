"""Whether the draws are enough: rank-normalised R-hat and effective sample size.

The definitions are those of Vehtari et al., arXiv:1903.08008, and the tests hold the numbers to
ArviZ's. ArviZ takes one quantity at a time, which for a large device costs as much as the sampling.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayeschar.threads import each

RHAT, ESS = 1.01, 400
"""The targets of that paper."""
_MARGIN, _GROWTH = 1.15, (1.25, 3)  # the shortfall is itself noisy, and each test takes time
_CHUNK_DRAWS = 60_000  # of all the quantities that are taken together, which then fit the cache
_TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat, and the least of the bulk and tail sample sizes."""

    rhat: float
    ess: float

    @classmethod
    def of(cls, draws: np.ndarray, branch: int = 0) -> "Convergence":
        """For `draws` of shape (chain, draw, quantities). Fixed and undefined ones do not count.

        If each half of a chain is a row of branches, each `branch` draws long, a drift that they
        all share would not show. R-hat then also compares their early draws with their late ones.
        """
        with np.errstate(invalid="ignore"):
            varying = np.ptp(draws, (0, 1)) > 1e-9 * np.abs(draws[0, 0]).clip(1)
        if not varying.any():
            return cls(np.inf, 0.0)
        half = draws.shape[1] // 2
        halves = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1)[varying]
        count = halves[0].size
        table = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4)).astype(np.float32)
        chunks = np.array_split(halves, min(len(halves), 1 + halves.size // _CHUNK_DRAWS))
        with np.errstate(all="ignore"):
            rhat, ess = np.concatenate(each(lambda c: _measures(c, table, branch), chunks), 1)
        return cls(float(np.nan_to_num(rhat, nan=np.inf).max()), float(np.nan_to_num(ess).min()))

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


def _measures(chains: np.ndarray, table: np.ndarray, branch: int) -> np.ndarray:
    """R-hat and sample size (2, Q) of split `chains` (Q, chain, draw)."""
    flat = chains.reshape(len(chains), -1)
    order = np.argsort(flat)
    ordered, last = np.take_along_axis(flat, order, 1), flat.shape[1] - 1
    scores = _normal_scores(ordered, order, table).reshape(chains.shape)
    distance = abs(ordered - (ordered[:, [last // 2]] + ordered[:, [(last + 1) // 2]]) / 2)
    outwards = np.argsort(distance, kind="stable")  # which only has to merge two sorted runs
    distance, order = (np.take_along_axis(array, outwards, 1) for array in (distance, order))
    folded = _normal_scores(distance, order, table).reshape(chains.shape)
    tails = [chains <= ordered[:, int(share * last), None, None] for share in _TAILS]
    sizes = [_sample_size(series.astype(np.float32)) for series in (scores, *tails)]
    rhats = [_rhat(scores), _rhat(folded)]
    if half := branch // 2:
        by_time = scores.reshape(len(scores), -1, branch)
        drift = by_time[..., :half].mean((1, 2)) - by_time[..., -half:].mean((1, 2))
        rhats.append(np.hypot(1, drift / 2))
    return np.array([np.max(rhats, 0), np.min(sizes, 0)])


def _normal_scores(ordered: np.ndarray, order: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Blom's score of each draw's mean rank. `order` gives the places of the `ordered` draws."""
    is_new = np.ones(ordered.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=is_new.size)
    scores, rows = np.empty(ordered.size, table.dtype), np.arange(0, order.size, order.shape[1])
    by_rank = table[2 * (starts % order.shape[1]) + ties - 1].repeat(ties)
    scores[(order + rows[:, None]).ravel()] = by_rank
    return scores


def _rhat(chains: np.ndarray) -> np.ndarray:
    within, between = chains.var(2, ddof=1).mean(1), chains.mean(2).var(1, ddof=1)
    return np.sqrt((between / within).astype(float) + 1 - 1 / chains.shape[2])


def _sample_size(chains: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the sums of two autocorrelations."""
    means, length, count = chains.mean(2, keepdims=True), chains.shape[2], chains[0].size
    spectrum = fft.rfft(chains - means, padded := 2 * fft.next_fast_len(length, real=True))
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), padded) / length
    total = covariance[:, :1] + means.var(1, ddof=1)
    lags = 2 * max((length - 1) // 2, 1)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance[:, :lags]) / total
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    pairs[:, -1] = 0
    pairs = np.minimum.accumulate(pairs, 1).clip(0)
    next_even = rho[np.arange(len(rho)), 2 * (pairs > 0).sum(1)].clip(0)
    time = np.maximum(2 * pairs.sum(1) - 1 + next_even, 1 / np.log10(count))
    return np.where(total[:, 0] > 0, count / time, count)
