"""What the search says before any sampling: the modes, the fit, and whether the chip is unitary."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, ndtri

from bayeschar.bayes.data import Data
from bayeschar.bayes.families import LOSSY, UNITARY, Family
from bayeschar.bayes.search import Mode, Search
from bayeschar.bayes.search.modes import refine
from bayeschar.data import ExperimentData

DECISIVE_LOG_ODDS = 10.0
"""For transposed singles. Chance gives such odds against sound data once in 20,000 times."""


@dataclass(frozen=True)
class Unitarity:
    """The probability of `lossy` against `unitary`, from even odds, and the departure's size."""

    probability_lossy: float
    departure: float
    lower: float
    upper: float


class BestFits:
    """The modes of one experiment, for each family of devices.

    If not even a lossy device fits, the visibilities contradict each other. `contradiction` is then
    the failed fit, and every model infers a further error on all of them.
    """

    def __init__(self, experiment: ExperimentData, seed: int) -> None:
        self.data, self.seed = Data.of(experiment), seed
        self._search = Search(self.data, seed)
        best = self.modes(LOSSY)[0].goodness
        self.contradiction = None if best.fits else best
        if self.contradiction and not self.data.noisy.all():
            self.data = self.data.with_noise_everywhere()
            self._search = Search(self.data, seed)

    def modes(self, family: Family) -> list[Mode]:
        return self._search.modes(family)

    def inflated(self, family: Family, inflation: float) -> tuple[Data, list[Mode]]:
        """The data with all their variances multiplied by `inflation`, and the modes of those."""
        data, modes = replace(self.data, inflation=inflation), self.modes(family)
        transfer = np.array([mode.transfer for mode in modes])
        return data, refine(data, family, transfer, np.array([m.values["gamma"] for m in modes]))

    @cached_property
    def unitarity(self) -> Unitarity:
        unitary, lossy = (
            logsumexp([mode.log_evidence for mode in self.modes(family)])
            for family in (UNITARY, LOSSY)
        )
        best = self.modes(LOSSY)[0]
        size, factor = float(best.values["departure"]), np.exp(ndtri(0.975) * best.departure_log_sd)
        return Unitarity(float(expit(lossy - unitary)), size, size / factor, size * factor)

    @cached_property
    def looks_transposed(self) -> bool:
        """Whether the singles suit the visibilities far better with inputs and outputs swapped.

        A lossy device and uneven γ can absorb that mistake, and would then be confidently wrong.
        """
        looks_unitary = self.unitarity.probability_lossy < 0.5 and self.contradiction is None
        if looks_unitary or len(self.data.block.outputs) != len(self.data.block.inputs):
            return False
        swapped = Search(replace(self.data, singles=self.data.singles.transposed()), self.seed)
        gain = swapped.modes(LOSSY)[0].log_evidence - self.modes(LOSSY)[0].log_evidence
        return gain > DECISIVE_LOG_ODDS
