"""One family of devices, fitted to the data: its modes, and its posterior of the bench."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayeschar.bayes.averaging import Benches, average
from bayeschar.bayes.data import Data
from bayeschar.bayes.families import Family
from bayeschar.bayes.search import Mode
from bayeschar.bayes.search.joint import JointFit
from bayeschar.bayes.search.modes import refine
from bayeschar.estimate import Devices

_BENCH_STREAM = 20  # of random numbers, apart from the search's


@dataclass(frozen=True, eq=False)
class Fit:
    """The `modes` of one family of devices for `data`, and what they say of the bench."""

    data: Data
    family: Family
    modes: list[Mode]
    seed: int

    @cached_property
    def joint(self) -> JointFit:
        return JointFit(self.data, self.family)

    @cached_property
    def benches(self) -> Benches | None:
        rng = np.random.default_rng([self.seed, _BENCH_STREAM])
        return average(self.joint, self.modes, rng) if self.data.flaws else None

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
        departure = values.get("departure", 0.0)
        return self.family.reported(self.data, gamma, transfer, departure, rng, *self._blur(values))

    def turn(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """By how much the flaws with these `values` may have turned a unitary matrix."""
        blur, lasting = self._blur(values)
        return np.hypot(blur, lasting / np.sqrt(2))

    def _blur(self, values: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        flaws = self.data.flaws
        blur = sum((flaw.blur * values[flaw.variable]) ** 2 for flaw in flaws)
        lasting = sum((flaw.lasting * values[flaw.variable]) ** 2 for flaw in flaws)
        return np.sqrt(blur), np.sqrt(lasting)
