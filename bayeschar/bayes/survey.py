"""What the search says before any sampling: the modes, the fit, and whether the chip is unitary."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp

from bayeschar.bayes.data import Data
from bayeschar.bayes.search import Mode, Search
from bayeschar.bayes.search.modes import refine
from bayeschar.data import ExperimentData
from bayeschar.optics.matrices import dagger, nearest_unitary

DECISIVE_LOG_ODDS = 10.0


@dataclass(frozen=True)
class Unitarity:
    """The probability of `lossy` against `unitary`, from even odds, and the departure's size."""

    probability_lossy: float
    departure: float
    lower: float
    upper: float


class Survey:
    """The modes of one experiment, for each family of devices.

    If not even a lossy device fits, the visibilities contradict each other. `contradiction` is then
    the failed fit, and every model infers a further error on all of them.
    """

    def __init__(self, experiment: ExperimentData, seed: int) -> None:
        self.data, self.seed = Data.of(experiment), seed
        self._search = Search(self.data, seed)
        best = self._search.modes("lossy")[0]
        self.contradiction = None if best.fits else best
        if self.contradiction and not self.data.noisy.all():
            self.data = self.data.with_noise_everywhere()
            self._search = Search(self.data, seed)

    def best(self, family: str) -> Mode:
        return self._search.modes(family)[0]

    def setting(self, family: str) -> tuple[Data, list[Mode]]:
        """The data for a model of this family, and its modes.

        Where the family cannot fit, errors are inflated until it does, which widens its posterior.
        """
        data, modes = self.data, self._search.modes(family)
        if not modes[0].fits:
            data = replace(data, inflation=modes[0].chi2 / max(modes[0].dof, 1))
            transfer = np.array([mode.transfer for mode in modes])
            modes = refine(data, family, transfer, np.array([m.values["gamma"] for m in modes]))
        modes = [_facing(mode, modes[0]) for mode in modes]
        return replace(data, reference=_chart_centre(modes)), modes

    @cached_property
    def unitarity(self) -> Unitarity:
        unitary, lossy = (
            logsumexp([mode.log_evidence for mode in self._search.modes(family)])
            for family in ("unitary", "lossy")
        )
        best = self.best("lossy")
        size, factor = float(best.values["departure"]), np.exp(1.96 * best.departure_log_sd)
        return Unitarity(float(expit(lossy - unitary)), size, size / factor, size * factor)

    @cached_property
    def looks_transposed(self) -> bool:
        """Whether the singles suit the visibilities far better with inputs and outputs swapped.

        A lossy device and uneven γ can absorb that mistake, and would then be confidently wrong.
        """
        if self.unitarity.probability_lossy < 0.5 and self.contradiction is None:
            return False
        swapped = Search(replace(self.data, singles=self.data.singles.transposed()), self.seed)
        gain = swapped.modes("lossy")[0].log_evidence - self.best("lossy").log_evidence
        return gain > DECISIVE_LOG_ODDS


def _chart_centre(modes: list[Mode]) -> np.ndarray:
    """A unitary between the modes, such that none lies near the edge of its Cayley chart."""
    centre = nearest_unitary(modes[0].transfer * 0.2 + sum(m.transfer for m in modes[:4]))
    # The edge is an eigenvalue of −1, which exchanging two ports gives. A common phase moves it.
    eigenvalues = np.linalg.eigvals(dagger(centre) @ [m.transfer for m in modes]).ravel()
    turns = np.exp(1j * np.pi / 8 * np.arange(-4, 5))
    return centre * turns[np.abs(eigenvalues + turns[:, None]).min(1).argmax()]


def _facing(mode: Mode, other: Mode) -> Mode:
    """`mode` or its mirror image, whichever is nearer to `other`."""
    if np.sum(mode.transfer.imag * other.transfer.imag) >= 0:
        return mode
    return replace(mode, transfer=mode.transfer.conj())
