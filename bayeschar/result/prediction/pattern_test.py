"""The statistics of `validate`: counts of patterns against replicas from the posterior.

The misfit is the deviance from the posterior's mean prediction. Each replica comes from one draw of
the device, and is fitted as the counts were. The counts took no part in the posterior, so under the
true model the p-value is uniform.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp

from bayeschar.experiment.patterns import PatternCounts
from bayeschar.result.prediction.many_photons import spaced
from bayeschar.result.prediction.patterns import DISTINGUISHABLE, Predicted
from bayeschar.result.prediction.tally import Tally, deviance

REJECTED = 0.01
"""The p-value below which the counts are said to disagree."""
_REPLICAS, _REPLICA_CELLS = (200, 4000), 4e6  # fewer for many patterns, which bounds the memory
_LEAST_SPREAD = 0.25  # half that of a large count; an event in a rare pattern is no 100 sd
_BETTER = 12.0  # in χ², by which a slip must beat the stated matrix to be named
_ENDS = [0.025, 0.975]


class PatternTest:
    """The fit of `read` to what is `predicted`, which leaves it `freedom` degrees of freedom."""

    def __init__(
        self,
        read: PatternCounts,
        predicted: Predicted,
        detector_sd: float,
        rng: np.random.Generator,
    ) -> None:
        self.read, self._predicted, self._rng, counts = read, predicted, rng, read.counts
        detectors = len(predicted.efficiency)
        self._tally = tally = Tally(predicted.outputs, predicted.groups, detectors, detector_sd)
        # The value comes first, and stands in only if there are no draws.
        self._draws, self._apart = (c[len(c) > 1 :] for c in (predicted.quantum, predicted.apart))
        self._chances = self._draws.mean(0)
        # A pattern counts for less if its prediction is less certain than its shot noise.
        self._weights = 1 / (1 + tally.totals(counts) * self._draws.var(0) / self._chances)
        fit = tally.fit(counts, self._chances, self._weights)
        self._log_efficiency = fit.log_efficiency
        self._misfit = float(deviance(counts, fit.expected[0], self._weights))
        self._expected = tally.expected(self._chances, fit.log_efficiency, counts)[0]
        self.freedom = len(counts) - len(predicted.inputs) - float(fit.used[0])
        self.tvd = float(tally.distance(counts, self._expected))
        efficiency = predicted.efficiency * np.exp(fit.log_efficiency[0])
        self.efficiency = efficiency / efficiency.max()
        self.replicas = int(np.clip(_REPLICA_CELLS / len(counts), *_REPLICAS))

    def against_replicas(self) -> tuple[float, pd.DataFrame]:
        """The p-value, and `Validation.table`."""
        read, expected = self.read, self._expected
        replicas, refitted, misfits = self._replicated(self._draws)
        p_value = (1 + np.sum(misfits >= self._misfit - 1e-9)) / (1 + self.replicas)
        lower, upper = (expected + np.quantile(replicas - refitted, _ENDS, 0)).clip(0)
        spread = np.sqrt(np.mean((_even(replicas) - _even(refitted)) ** 2, 0))
        table = {
            "inputs": map(spaced, read.inputs),
            "outputs": map(spaced, read.outputs),
            "counts": read.counts,
            "expected": expected,
            "lower": lower,
            "upper": upper,
            "distinguishable": self._tally.fit(read.counts, self._apart.mean(0)).expected[0],
            "z": (_even(read.counts) - _even(expected)) / spread.clip(_LEAST_SPREAD),
        }
        return float(p_value), pd.DataFrame(table)

    def shot_noise(self) -> dict[str, float]:
        """The total variation distance of counts from the mean prediction itself."""
        distances = self._tally.distance(*self._replicated(self._chances[None])[:2])
        lower, upper = np.quantile(distances, _ENDS).tolist()
        return {"mean": float(distances.mean()), "lower": lower, "upper": upper}

    def log_odds(self) -> float:
        """Against distinguishable photons, with the device and the detectors integrated out."""
        fits = (self._tally.fit(self.read.counts, kind) for kind in (self._draws, self._apart))
        quantum, apart = (logsumexp(fit.log_evidence) for fit in fits)
        return float(quantum - apart)

    def likeliest_slip(self) -> str:
        counts, weights, misfits = self.read.counts, self._weights, dict[str, float]()
        for names, chances in self._predicted.alternatives():
            found = deviance(counts, self._tally.fit(counts, chances, weights).expected, weights)
            misfits |= zip(names, found, strict=True)
        misfits[DISTINGUISHABLE] -= _BETTER / 2  # or chance would often favour some small γ
        best = min(misfits, key=misfits.__getitem__)
        fits = chdtrc(max(self.freedom, 1), misfits[best]) > REJECTED
        return best if fits and misfits[best] < self._misfit - _BETTER else ""

    def _replicated(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Counts from the chances `sources` in turn, and each set's expectation and misfit."""
        tally, counts, found = self._tally, self.read.counts, self._log_efficiency
        means = tally.expected(sources[np.arange(self.replicas) % len(sources)], found, counts)
        replicas = tally.drawn(means, counts, self._rng)
        # What the singles say of the detectors is a measurement too, so it is drawn anew.
        centre = self._rng.normal(found, tally.sd, (self.replicas, tally.detectors))
        again = tally.fit(replicas, self._chances, self._weights, centre)
        misfits = deviance(replicas, again.expected, self._weights)
        return replicas, tally.expected(self._chances, again.log_efficiency, replicas), misfits


def _even(counts: np.ndarray) -> np.ndarray:
    """Anscombe's root, which has the same noise for any count above a few."""
    return np.sqrt(counts + 3 / 8)
