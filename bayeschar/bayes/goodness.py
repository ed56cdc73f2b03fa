"""Whether a best fit fits: its χ², and the degrees of freedom that the fit leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bayeschar.bayes.model.bench import Observation

MISFIT = 1e-4
"""The p-value of χ² below which a model does not fit."""
PROBE = 0.01
"""A step in sd, over which a prediction is linear."""
_LEAST_FREEDOM = 0.05  # a row that the fit absorbs whole would otherwise seem to miss by far
_NEARLY_AS_BAD, _MOST_NAMED = (
    0.8,
    6,
)  # as a share of the worst miss; more rows would name no culprit


@dataclass(frozen=True, eq=False)
class Goodness:
    """Over the rows of all `observations`: `rows`, each one's χ², and its `leverage`.

    A row's leverage is the share of its own error that the fit follows.
    """

    observations: Sequence[Observation]
    rows: np.ndarray
    leverage: np.ndarray

    @classmethod
    def probed(cls, found: Sequence[tuple[Observation, np.ndarray, np.ndarray]]) -> "Goodness":
        """From predictions and further variances at a peak, and then a `PROBE` along each axis."""
        chi2, leverage = [], []
        for observation, predicted, further in found:
            variance = np.sum((predicted[1:] - predicted[0]) ** 2, 0) / PROBE**2
            information = observation.measurement.information(predicted[0])
            leverage.append(variance * information * observation.noise_weight(further[0]))
            chi2.append(observation.chi2(predicted[0], further[0]))
        return cls([each[0] for each in found], np.concatenate(chi2), np.concatenate(leverage))

    @property
    def chi2(self) -> float:
        return float(self.rows.sum())

    @property
    def dof(self) -> float:
        informative = np.concatenate([o.measurement.informative for o in self.observations])
        return float((1 - self.leverage).clip(0) @ informative)

    @property
    def inflation(self) -> float:
        """The factor on all variances that would make it fit."""
        return self.chi2 / max(self.dof, 1)

    @property
    def fits(self) -> bool:
        return bool(chdtrc(max(self.dof, 1), max(self.chi2, 0)) > MISFIT)

    @property
    def misses(self) -> np.ndarray:
        """By how many sd each row misses what the others predict."""
        return np.sqrt(self.rows.clip(0) / (1 - self.leverage).clip(_LEAST_FREEDOM))

    def worst_rows(self) -> np.ndarray:
        """The worst row, and those nearly as bad, since a loop of phases shares the blame."""
        misses = self.misses
        return np.argsort(-misses)[
            : min(np.sum(misses >= _NEARLY_AS_BAD * misses.max()), _MOST_NAMED)
        ]

    def worst(self) -> list[tuple[str, float]]:
        """Those rows in words, with their misses."""
        rows = [(o.measurement, row) for o in self.observations for row in range(len(o.cells))]
        return [(rows[n][0].describe(rows[n][1]), float(self.misses[n])) for n in self.worst_rows()]
