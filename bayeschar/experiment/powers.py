"""The noise of singles that are powers, judged from their repetitions."""

from typing import NamedTuple

import numpy as np

ASSUMED_ERROR = 0.01
"""The relative error of a power that was read once: that of a steady laser and a plain meter."""
_RELATIVE = np.geomspace(1e-4, 0.5, 30)
_FLOORS = np.geomspace(1e-5, 0.1, 20)  # of the largest power
_ASSUMED_FLOOR = 1e-4
_LEAST_SCATTER = 1e-9  # repetitions that agree better are copies
_LEAST_LEFT = 0.01  # of a reading's variance, even if its input has no other bright output
_ROUNDS = 3  # the noise weighs the readings that give the source's strength, which gives the noise


class PowerNoise(NamedTuple):
    """A reading of the power P has the variance (`relative` · P)² + `floor`²."""

    relative: float
    floor: float
    is_assumed: bool

    def variance(self, power: np.ndarray) -> np.ndarray:
        return (self.relative * power) ** 2 + self.floor**2

    def of_a_typical(self, powers: np.ndarray) -> float:
        """The relative error of a reading of the mean of these `powers`."""
        typical = powers.mean() / powers.max()
        return float(np.sqrt(self.variance(typical)) / typical)


def power_noise(net: np.ndarray, seen: np.ndarray) -> PowerNoise:
    """For readings `net` (repetitions, n, k) of at most 1, of which a mask were `seen`.

    Each input's source may have another strength in each repetition.
    """
    mean = np.sum(net * seen, 0) / seen.sum(0)
    dof = seen.sum() - mean.size - seen.any(1).sum() + mean.shape[1]
    variances = (_RELATIVE[:, None, None] * mean.ravel()) ** 2 + _FLOORS[:, None] ** 2
    noise = PowerNoise(0.0, 1.0, False)
    for _ in range(_ROUNDS):
        pull = seen * mean / noise.variance(mean)
        strength = np.sum(pull * net, 1) / (np.sum(pull * mean, 1) + 1e-300)
        squares = np.sum(seen * (net - strength[:, None] * mean) ** 2, 0)
        if dof < 1 or squares.max() < _LEAST_SCATTER**2:
            return PowerNoise(ASSUMED_ERROR, max(_ASSUMED_FLOOR, -float(mean.min())), True)
        share = np.sum(pull * mean, 0) / (np.sum(pull * mean, (0, 1)) + 1e-300)
        squares = squares / (1 - share).clip(_LEAST_LEFT)  # the strength has taken up that share
        freedom = (seen.sum(0) - 1).ravel()
        cost = np.sum(squares.ravel() / variances + freedom * np.log(variances), -1)
        relative, floor = np.unravel_index(cost.argmin(), cost.shape)
        noise = PowerNoise(float(_RELATIVE[relative]), float(_FLOORS[floor]), False)
    return noise
