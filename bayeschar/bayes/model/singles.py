"""The singles as a measurement: their repetitions, pooled into one count for each entry."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from bayeschar.experiment import Singles
from bayeschar.experiment.likelihood import Measurement, Slopes, Unknown
from bayeschar.optics.matrices import balance

SIGNIFICANCE = 1e-3
"""The p-value below which the repetitions scatter by more than their model allows."""
_LEAST_NET_COUNT = 0.3  # stands in for none, so that every entry has a modulus
DARK_SD = 3.0
"""An entry whose light is within this many sd of nothing may be a zero."""
MOST_STRAY_LIGHT = 0.03
"""The share of an input's light on each detector that any lab would notice."""
_UNEVEN_BACKGROUND = 2.0  # the most over the least, since the ports' losses differ
# In logarithms, around the first guesses. Only a chip in separate parts leaves an output's open.
_EFFICIENCY_SDS = {"output_efficiency": 0.3, "input_efficiency": 1.0}
_MOST_FLICKER = 10.0  # beyond this the singles are worth nothing
_MOST_SWEEPS, _SETTLED = 50, 1e-9  # proportional fitting of a full table is exact at once


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledSingles(Measurement):
    """Eq. 10: ``counts ~ Poisson(exposure · power + dark)``, all of shape (n, k).

    `exposure` holds durations, source strengths and first guesses of the port efficiencies, so that
    `power`, the estimate of |T|², is balanced. Where the repetitions scatter by a relative
    `flicker` beyond Poisson, they and the `duration` are scaled down to what they are worth.
    `load` is the rate at which each entry was counted, over the `brightest_rate` (per second).
    """

    name = "singles"
    exposure: np.ndarray
    dark: np.ndarray
    power: np.ndarray
    duration: np.ndarray
    load: np.ndarray
    brightest_rate: float
    flicker: float

    @property
    def efficiency(self) -> np.ndarray:
        """Counts a second for a `power` of 1: an output's factor times an input's."""
        return self.exposure / self.duration

    @property
    def counts(self) -> np.ndarray:
        return self.observed.reshape(self.power.shape)

    def significance(self, power: np.ndarray) -> np.ndarray:
        """The counts that `power` (..., n, k) would give, in sd of those that were counted."""
        return self.exposure * power / np.sqrt(self.counts + 1)

    @cached_property
    def is_dark(self) -> np.ndarray:
        return self.significance(self.power) < DARK_SD

    @cached_property
    def may_be_background(self) -> np.ndarray:
        """The entries that are dark, or would be if the dimmest showed only stray light."""
        background = _UNEVEN_BACKGROUND * min(self.power.min(), MOST_STRAY_LIGHT)
        return self.significance(self.power - background) < DARK_SD

    @property
    def has_zeros(self) -> bool:
        """Whether more entries may be background than chance would give, which is one a column."""
        return bool(self.may_be_background.sum() > max(self.power.shape))

    def rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> "PooledSingles":
        """The singles, had their ports been mixed up as `move` mixes up a matrix."""
        names = ("exposure", "dark", "power", "duration", "load")
        moved: dict[str, Any] = {name: move(getattr(self, name)) for name in names}
        counts = move(self.counts).ravel()
        return replace(self, observed=counts, sd=np.sqrt(counts + 1), **moved)

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        sides = zip(_EFFICIENCY_SDS.items(), np.indices(self.power.shape), strict=True)
        return {
            name: Unknown(sd=sd, positive=True, response=np.eye(at.max() + 1)[at.ravel()])
            for (name, sd), at in sides
        }

    def expected(self, power: Any) -> Any:
        """The expected counts (..., n·k) for the detected `power` (..., n·k)."""
        return power * self.exposure.ravel() + self.dark.ravel()

    def predict(self, factors: np.ndarray, **unknowns: np.ndarray) -> np.ndarray:
        return self.expected(_efficiency(unknowns) * abs(factors[..., 0]) ** 2)

    def slopes(self, factors: np.ndarray, **unknowns: np.ndarray) -> Slopes:
        gain = self.exposure.ravel() * _efficiency(unknowns)
        signal = gain * abs(factors[..., 0]) ** 2
        rates = {name: signal / value for name, value in unknowns.items()}
        return self.predict(factors, **unknowns), 2 * gain[..., None] * factors, rates

    def log_likelihood(
        self, predicted: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        ratio = observed / (predicted + 1e-100)
        return observed - predicted - xlogy(observed, ratio), ratio - 1

    def log_peak(self, observed: np.ndarray) -> np.ndarray:
        return xlogy(observed, observed) - observed - gammaln(observed + 1)

    def draw(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(predicted.clip(0)).astype(float)

    def information(self, predicted: np.ndarray) -> np.ndarray:
        return 1 / (predicted + 1e-100)

    def stiffness(
        self, factors: np.ndarray, predicted: np.ndarray, **unknowns: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        # Counts have no slope at a zero, yet they hold it there, to within their noise.
        gain, dark = self.exposure.ravel() * _efficiency(unknowns), self.dark.ravel()
        is_dark = self.is_dark.ravel()
        surplus = -self.log_likelihood(predicted, self.observed)[1].clip(max=0)
        along = np.ones_like(factors)
        return [
            (along, 4 * gain * np.sqrt(dark) / (predicted + np.sqrt(dark) + 1e-100)),
            (1j * along, 2 * gain * surplus * is_dark),
        ]

    @property
    def informative(self) -> np.ndarray:
        return self.observed > 0

    def describe(self, row: int) -> str:
        return "the singles of input {1} → output {0}".format(*self.entries[row, 0])


def _efficiency(unknowns: dict[str, np.ndarray]) -> np.ndarray:
    return unknowns["output_efficiency"] * unknowns["input_efficiency"]


def pool_singles(singles: Singles) -> PooledSingles:
    """Sum over repetitions, with the source strength of each as a nuisance."""
    singles = singles.as_counts
    exposure, flicker = singles.duration_s, 0.0
    # Detectors get an efficiency for each repetition only if the sources do not explain the counts.
    for varying in ((1,), (1, 2)):
        exposure, expected, dof = _fit_repetitions(singles, varying)
        if dof < 1 or chdtrc(dof, _pearson(singles.counts, expected, 0.0)) > SIGNIFICANCE:
            break
    else:
        flicker = _flicker(singles.counts, expected, dof)
    total = expected.sum(0)
    worth = 1 / (1 + flicker**2 * (expected**2).sum(0) / np.where(total > 0, total, 1))
    arrays = singles.counts, exposure, singles.dark_counts, singles.duration_s
    counts, exposure, dark, duration = (worth * array.sum(0) for array in arrays)
    rate = expected / np.where(singles.duration_s > 0, singles.duration_s, 1)
    rates = np.maximum(counts - dark, _LEAST_NET_COUNT) / exposure
    # Noise in the dark entries must not decide how the parts of a chip share their ports' losses.
    floored = np.maximum(rates, np.sqrt(dark + 1) / exposure)
    power = balance(np.sqrt(floored)) ** 2 * rates / floored
    ports = np.meshgrid(singles.block.outputs, singles.block.inputs, indexing="ij")
    return PooledSingles(
        entries=np.stack(ports, -1).reshape(-1, 1, 2),
        observed=counts.ravel(),
        sd=np.sqrt(counts.ravel() + 1),
        exposure=exposure * rates / power,
        dark=dark,
        power=power,
        duration=duration,
        load=(rate * expected).sum(0) / np.where(total > 0, total, 1) / rate.max(),
        brightest_rate=float(rate.max()),
        flicker=flicker,
    )


def _fit_repetitions(
    singles: Singles, varying: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Exposures, expected counts and degrees of freedom, by proportional fitting.

    `varying` lists the axes along which a repetition's unknown factor is constant.
    """
    net = (singles.counts - singles.dark_counts).clip(0)
    exposure = singles.duration_s.copy()
    for _ in range(_MOST_SWEEPS):
        rates = net.sum(0) / exposure.sum(0)
        for axis in varying:
            seen, fitted = (a.sum(axis, keepdims=True) for a in (net, exposure * rates))
            change = (seen + 1e-9) / (fitted + 1e-9)
            exposure *= change
        if np.abs(change - 1).max() < _SETTLED:
            break
    expected = exposure * rates + singles.dark_counts
    lit = expected > 1
    parameters = lit.any(0).sum() + sum(lit.any(a).sum() - lit.any((0, a)).sum() for a in varying)
    overlap = (len(varying) - 1) * (len(net) - 1)
    return exposure, expected, float(lit.sum() - parameters + overlap)


def _pearson(counts: np.ndarray, expected: np.ndarray, flicker: float) -> float:
    lit = expected > 1
    mean = expected[lit]
    return float(np.sum((counts[lit] - mean) ** 2 / (mean + (flicker * mean) ** 2)))


def _flicker(counts: np.ndarray, expected: np.ndarray, dof: float) -> float:
    from scipy.optimize import brentq

    def excess(flicker: float) -> float:
        return _pearson(counts, expected, flicker) - dof

    if excess(_MOST_FLICKER) > 0:
        return _MOST_FLICKER
    return float(brentq(excess, 0, _MOST_FLICKER))
