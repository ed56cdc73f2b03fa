"""What the search says before any sampling: the modes, the fit, and whether the chip is unitary."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, ndtri

from bayeschar.bayes.averaging import Benches, average
from bayeschar.bayes.data import Data
from bayeschar.bayes.families import LOSSY, UNITARY, Family
from bayeschar.bayes.search import Mode, Search
from bayeschar.bayes.search.modes import refine
from bayeschar.data import ExperimentData

DECISIVE_LOG_ODDS = 10.0
"""For transposed singles. Chance gives such odds against sound data once in 20,000 times."""
_BENCH_STREAM = 20  # of random numbers, apart from the search's


@dataclass(frozen=True)
class Unitarity:
    """The probability of `lossy` against `unitary`, from even odds, and the departure's size."""

    probability_lossy: float
    departure: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Fit:
    """The `modes` of one family of devices for `data`, and what they say of the bench."""

    data: Data
    family: Family
    modes: list[Mode]
    seed: int

    @cached_property
    def benches(self) -> Benches | None:
        rng = np.random.default_rng([self.seed, _BENCH_STREAM])
        return average(self.data, self.family, self.modes, rng) if self.data.flaws else None

    @property
    def log_evidence(self) -> float:
        if self.benches is None:
            return float(logsumexp([mode.log_evidence for mode in self.modes]))
        return self.benches.log_evidence

    def inflated(self, inflation: float) -> "Fit":
        """The same, with all the variances of the data multiplied by `inflation`."""
        data, transfer = replace(self.data, inflation=inflation), [m.transfer for m in self.modes]
        gamma = np.array([mode.values["gamma"] for mode in self.modes])
        return replace(self, data=data, modes=refine(data, self.family, np.array(transfer), gamma))


class BestFits:
    """The modes of one experiment, for each family of devices.

    If not even a lossy device fits, the visibilities contradict each other. `contradiction` is then
    the failed fit, and every model infers a further error on all of them.
    """

    def __init__(self, experiment: ExperimentData, seed: int, ideal_bench: bool = True) -> None:
        self.seed = seed
        self._search_in(replace(Data.of(experiment), ideal_bench=ideal_bench))
        best = self.modes(LOSSY)[0].goodness
        self.contradiction = None if best.fits else best
        if self.contradiction and not self.data.noisy.all():
            self._search_in(self.data.with_noise_everywhere())

    def _search_in(self, data: Data) -> None:
        self.data, self._search = data, Search(data, self.seed)
        ideal = replace(data, ideal_bench=True)
        self._ideal_search = self._search if data.ideal_bench else Search(ideal, self.seed)
        self._fits: dict[Family, Fit] = {}

    def modes(self, family: Family) -> list[Mode]:
        return self.fit(family).modes

    def fit(self, family: Family) -> Fit:
        if family not in self._fits:
            search = self._search if family.is_constrained else self._ideal_search
            self._fits[family] = Fit(search.data, family, search.modes(family), self.seed)
        return self._fits[family]

    @cached_property
    def benches(self) -> Benches | None:
        """The posterior of the bench, whether the chip is unitary or not."""
        found = [self.fit(family).benches for family in (UNITARY, LOSSY)]
        return Benches.pooled([b for b in found if b is not None]) if self.data.flaws else None

    @cached_property
    def unitarity(self) -> Unitarity:
        unitary, lossy = self.fit(UNITARY), self.fit(LOSSY)
        probability = float(expit(lossy.log_evidence - unitary.log_evidence))
        if lossy.benches is not None:
            return Unitarity(probability, *lossy.benches.quantiles("departure", [0.5, 0.025, 0.975]).tolist())
        size, log_sd = float(lossy.modes[0].values["departure"]), lossy.modes[0].log_sds["departure"]
        factor = np.exp(ndtri(0.975) * log_sd)
        return Unitarity(probability, size, size / factor, size * factor)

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
