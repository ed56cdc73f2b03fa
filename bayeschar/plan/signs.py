"""Phases whose sign the data leave open, and the scans that would settle them."""

from dataclasses import dataclass

import numpy as np

from bayeschar.estimate import Estimate, complex_array
from bayeschar.optics import visibility

_LEAST_DOUBT = 0.02
# One Gaussian that merely straddles 0 or π, cut in two there, gives 2.7.
_LEAST_SEPARATION = 4.0
_MOST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class OpenSign:
    """An entry (output, input), from 1, whose phase has two distinct values in a posterior."""

    estimate: Estimate
    entry: tuple[int, int]
    positive: np.ndarray  # for each draw, flattened
    stake: float  # the variance of the entry that comes from its sign

    def contrast(self, ports: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """By how many standard deviations each scan's visibility tells the two signs apart."""
        draws = self.estimate.draws
        assert draws is not None
        transfer = complex_array(draws, "transfer")
        transfer, gamma = transfer.reshape(-1, *transfer.shape[2:]), draws.gamma.values.ravel()
        output, input_ = self.entry
        # Where whole rows or columns flip together, scans that avoid the entry can serve too.
        near = np.flatnonzero((ports[:, :2] == input_).any(1) | (ports[:, 2:] == output).any(1))
        means, variances = [], []
        for side in map(np.flatnonzero, (self.positive, ~self.positive)):
            some = side[:: len(side) // _MOST_DRAWS + 1]
            depths = visibility(transfer[some], ports[near], gamma[some, None])
            means.append(depths.mean(0))
            variances.append(depths.var(0))
        contrast = np.zeros(len(ports))
        contrast[near] = np.abs(means[0] - means[1]) / np.sqrt(np.maximum(*variances) + noise[near])
        return contrast


def open_signs(estimate: Estimate) -> list[OpenSign]:
    """The ambiguous signs of a posterior, with the most at stake first."""
    assert estimate.draws is not None
    imaginary = complex_array(estimate.draws, "transfer").imag
    imaginary = imaginary.reshape(-1, *imaginary.shape[2:])
    shares = (imaginary > 0).mean(0)
    found = []
    for i, j in np.argwhere(np.minimum(shares, 1 - shares) >= _LEAST_DOUBT).tolist():
        values, share = imaginary[:, i, j], shares[i, j]
        above, below = values[values > 0], values[values <= 0]
        gap = above.mean() - below.mean()
        width = np.sqrt(share * above.var() + (1 - share) * below.var())
        # The tail of one mode can cross zero too, but then it stays close to zero.
        if gap > _LEAST_SEPARATION * width and min(above.mean(), -below.mean()) > gap / 5:
            stake = share * (1 - share) * gap**2
            found.append(OpenSign(estimate, (i + 1, j + 1), values > 0, stake))
    return sorted(found, key=lambda sign: -sign.stake)
