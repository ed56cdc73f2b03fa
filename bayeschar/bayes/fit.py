"""One family of devices, fitted to the data: its modes, and its posterior of the bench."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayeschar.bayes.engine.evidence import FlawSizes, average
from bayeschar.bayes.engine.search import Mode
from bayeschar.bayes.engine.search.joint import JointFit
from bayeschar.bayes.engine.search.modes import distinct, refine
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import AVERAGED, Family
from bayeschar.bayes.model.flaws import FLAW_RANKS
from bayeschar.bayes.model.singles import DARK_SD
from bayeschar.bayes.model.sizes import LogNormalSize, Size
from bayeschar.bayes.model.unseen import CHIP
from bayeschar.bayes.priors import LOSSY_SHARE
from bayeschar.estimate import Devices

Ranked = dict[str, Mapping[str, Size | LogNormalSize]]

DEPARTURE_RANK = "departure_rank"
_BENCH_STREAM = 20  # of random numbers, apart from the search's


@dataclass(frozen=True, eq=False)
class Fit:
    """The `modes` of one family of devices for `data`, and what they say of the bench.

    If a model's own density has `corrected` the posterior of the bench, that is the one in force.
    """

    data: Data
    family: Family
    modes: list[Mode]
    seed: int
    corrected: FlawSizes | None = field(default=None, kw_only=True)

    @cached_property
    def joint(self) -> JointFit:
        return JointFit(self.data, self.family)

    @cached_property
    def benches(self) -> FlawSizes | None:
        return self.corrected or self._averaged()

    def _averaged(self) -> FlawSizes | None:
        return self.over_sizes() if self.data.flaws else None

    def over_sizes(self) -> FlawSizes:
        """The posterior of the flaws' sizes and of the scales."""
        return average(self.joint, self.modes, np.random.default_rng([self.seed, _BENCH_STREAM]))

    @cached_property
    def fitted_data(self) -> Data:
        """`data`, with the significance that the modes give each entry on a typical bench."""
        data, singles = self.data, self.data.observation_of(self.data.singles)
        variance = singles.further_variance(self.benches.typical(data)) if self.benches else 0.0
        worth = singles.noise_weight(variance).reshape(data.block.shape) / data.inflation
        light = data.singles.significance(np.array([abs(m.transfer) ** 2 for m in self.modes]))
        light = np.minimum(light, data.light) * np.sqrt(worth)
        # Few counts leave every entry dark. A zero must also explain them better than Haar measure
        # does, under which a power has the density m near 0.
        power_sd = 1 / (data.singles.significance(np.ones(worth.shape)) * np.sqrt(worth))
        log_odds = -(light[0] ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * data.modes * power_sd)
        zeros = (light[0] < DARK_SD) & (log_odds > 0)
        zeros = zeros if zeros.sum() >= data.modes else None
        return replace(data, fitted_light=light.min(0), zeros=zeros)

    @property
    def ranked(self) -> Ranked:
        """The sizes that may be exactly 0, with their priors, by the variable of their ranks."""
        flaws = {flaw.variable: flaw.prior for flaw in self.data.flaws}
        return {FLAW_RANKS: flaws} if flaws else {}

    @property
    def log_evidence(self) -> float:
        if self.benches is None:
            return float(logsumexp([mode.log_evidence for mode in self.modes]))
        return self.benches.log_evidence

    def inflated(self, inflation: float) -> "Fit":
        """The same, with all the variances of the data multiplied by `inflation`."""
        return self._refitted(replace(self.data, inflation=inflation))

    def with_priors(self, priors: Mapping[str, tuple[float, ...]]) -> "Fit":
        is_same = priors == self.data.changed_priors
        return self if is_same else self._refitted(replace(self.data, changed_priors=priors))

    def _refitted(self, data: Data) -> "Fit":
        transfer = np.array([mode.transfer for mode in self.modes])
        gamma = np.array([mode.values["gamma"] for mode in self.modes])
        return replace(self, data=data, modes=refine(data, self.family, transfer, gamma))

    @property
    def has_loose_signs(self) -> bool:
        """Unitarity ties the signs of a whole chip together, so that single ones cannot flip."""
        return not (self.family.is_constrained and self.data.block.is_whole)

    @property
    def knows_side(self) -> bool:
        """Whether it says which of U and U* the device is."""
        return self.data.knows_side

    def reported(
        self,
        gamma: np.ndarray,
        transfer: np.ndarray,
        values: dict[str, np.ndarray],
        rng: np.random.Generator | None,
    ) -> Devices:
        """`Family.reported`, for draws with these `values` of a model's other variables."""
        chip = values.pop(CHIP, transfer)
        return self.family.reported(self.data, gamma, chip, values.get("departure", 0.0), rng)


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedFit(Fit):
    """A chip that is `unitary` or `lossy`. Its departure is then one more size of a bench."""

    unitary: Fit
    lossy: Fit

    @classmethod
    def of(cls, unitary: Fit, lossy: Fit) -> "AveragedFit":
        modes = distinct(lossy.data, unitary.modes + lossy.modes)
        return cls(lossy.data, AVERAGED, modes, lossy.seed, unitary=unitary, lossy=lossy)

    @property
    def ranked(self) -> Ranked:
        departure = LogNormalSize(1 - LOSSY_SHARE, *self.data.prior("departure"))
        return super().ranked | {DEPARTURE_RANK: {"departure": departure}}

    def _averaged(self) -> FlawSizes:
        unitary, lossy = (fit.benches or fit.over_sizes() for fit in (self.unitary, self.lossy))
        sizes = unitary.sizes | {"departure": 0 * unitary.weights}
        return FlawSizes.pooled([replace(unitary, sizes=sizes), lossy])

    def inflated(self, inflation: float) -> "AveragedFit":
        return self.of(self.unitary.inflated(inflation), self.lossy.inflated(inflation))
