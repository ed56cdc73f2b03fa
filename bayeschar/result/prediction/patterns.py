"""The chances of a lab's watched patterns, as its own sources and detectors would show them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bayeschar.estimate import Estimate
from bayeschar.experiment import Experiment
from bayeschar.experiment.patterns import PatternCounts
from bayeschar.optics.clicks import Clicks
from bayeschar.optics.matrices import sinkhorn_factors
from bayeschar.result.prediction.many_photons import chosen_draws, overlaps_of, places_in
from bayeschar.result.prediction.photons import devices_of

DISTINGUISHABLE = "distinguishable photons"
_FLOOR = 1e-6  # of a group's chances; so that one stray event cannot rule a model out
_LOWER_GAMMAS = np.linspace(0.9, 0, 10)
_SWAPS_COST = 2e9  # multiplications, beyond which a hint is not worth waiting for


class Predicted:
    """For the value and then some draws, the chances (1 + draws, R) of the rows of `counts`.

    The photons are `quantum`, with the measured overlaps or with `gamma`, or else `apart`. Each
    output has the efficiency that the singles show.
    """

    def __init__(
        self,
        estimate: Estimate,
        experiment: Experiment,
        counts: PatternCounts,
        gamma: float | None,
    ) -> None:
        self.block = block = experiment.block
        self.inputs = list(dict.fromkeys(counts.inputs))
        self.groups = np.array([*map({p: n for n, p in enumerate(self.inputs)}.get, counts.inputs)])
        self.outputs, self._exposure = places_in(block.outputs, counts.outputs), counts.exposure
        self._columns = places_in(block.inputs, self.inputs)
        self._rows = [np.flatnonzero(self.groups == n) for n in range(len(self.inputs))]
        self._clicks = [
            Clicks([self.outputs[n] for n in r], len(block.outputs)) for r in self._rows
        ]
        self._cost = sum(c.cost(len(p)) for c, p in zip(self._clicks, self.inputs, strict=True))

        devices = devices_of(estimate, block)
        some = chosen_draws(len(devices), 4 * self._cost, len(self.outputs))
        rates = experiment.singles.rates + _FLOOR * experiment.singles.rates.mean()
        factors = sinkhorn_factors(abs(devices[some]) ** 2 + 1e-12, rates.sum(1), rates.sum(0))
        efficiency = factors[..., :1] / factors[..., :1].max(1, keepdims=True)
        self._value, self.efficiency = devices[0], efficiency[0, :, 0]
        seen = devices[some] * np.sqrt(efficiency)
        overlaps = [overlaps_of(estimate, experiment, p, gamma)[some] for p in self.inputs]
        self._overlaps = [each[:1] for each in overlaps]
        flaws = _surplus(estimate, some) if gamma is None else None
        self.quantum = self._chances(seen, overlaps, flaws)
        apart = [np.broadcast_to(np.eye(len(each[0])), each.shape) for each in overlaps]
        self.apart = self._chances(seen, apart, flaws)

    def alternatives(self) -> Iterator[tuple[list[str], np.ndarray]]:
        """Common slips in words, and the chances (slips, R) that each gives."""
        block, root = self.block, np.sqrt(self.efficiency)[:, None]
        value = self._value * root
        for share in _LOWER_GAMMAS:
            lower = [np.where(np.eye(s.shape[-1]), 1, s * np.sqrt(share)) for s in self._overlaps]
            words = f"photons that are only {share:.0%} as indistinguishable"
            yield [words if share else DISTINGUISHABLE], self._chances(value[None], lower)
        slips = {}
        if block.inputs == block.outputs:
            slips["the transposed matrix"] = self._value.T * root
        if self._cost * (len(block.outputs) ** 2 + len(block.inputs) ** 2) < _SWAPS_COST:
            for axis, side in enumerate(("outputs", "inputs")):
                ports = getattr(block, side)
                for a, b in combinations(range(len(ports)), 2):
                    order = np.arange(len(ports))
                    order[[a, b]] = b, a
                    slips[f"{side} {ports[a]} and {ports[b]} swapped"] = value.take(order, axis)
        if slips:
            yield list(slips), self._chances(np.array([*slips.values()]), self._overlaps)

    def _chances(
        self, devices: np.ndarray, overlaps: list[np.ndarray], flaws: np.ndarray | None = None
    ) -> np.ndarray:
        chances = np.zeros((len(devices), len(self.outputs)))
        for group in zip(self._rows, self._clicks, self._columns, overlaps, strict=True):
            rows, clicks, columns, overlap = group
            found = clicks.probabilities(devices[..., columns], overlap)
            if flaws is not None:
                found += clicks.unwanted(devices[..., columns], overlap, *flaws)
            found = found * self._exposure[rows] + 1e-300
            chances[:, rows] = found / found.sum(1, keepdims=True) + _FLOOR / len(rows)
        return chances


def _surplus(estimate: Estimate, some: np.ndarray) -> np.ndarray | None:
    """The bench's g²(0) and accidentals, (2, len(some)); their medians stand for the value."""
    draws, names = estimate.draws, ("bench_g2", "bench_accidentals")
    if draws is None or not any(name in draws for name in names):
        return None
    sizes = np.array([draws.get(name, 0 * draws.gamma).values.ravel() for name in names])
    return np.c_[np.median(sizes, 1), sizes][:, some]
