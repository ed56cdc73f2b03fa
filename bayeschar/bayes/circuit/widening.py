"""Wider priors where the chip is far from its design.

A Gaussian prior that the data contradict would pull the element towards the design, and push the
error onto its neighbours. So the likelihood is taken as Gaussian in the angles, and the cheapest
explanation is sought: single faults, a larger scatter of all couplers or all phases, or a common
shift of the couplers, as another wavelength gives.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayeschar.bayes.model.chip import Chip, Priors
from bayeschar.experiment.elements import UNKNOWN_SD

FALSE_FAULTS = 0.02
"""The chance that some coupler of a chip within its tolerances is called a fault; or some phase."""
_COMMON_COST = 5.0  # in log evidence, of a larger scatter or a shift; chance seldom gains as much
_FACTORS = 1.5 ** np.arange(1, 12)  # on the stated sds
_FAULT_SD = {True: 0.5, False: 3.0}  # of a faulty coupler's R, and of a faulty phase: nearly flat
_ALIKE = 0.9  # elements whose misses correlate more than this cannot be told apart as culprits
_UNSEEN = 1e-3  # an element whose variance the data shrink by less cannot conflict with them
_SHIFTS = 2  # rounds; R is not linear in the angle


@dataclass(frozen=True, eq=False)
class Widening:
    """`priors` that the data agree with, and how they differ from the stated ones.

    Each of the `faults` lists free elements of which at least one is far off. `factors` multiply
    the sds of the couplers and of the phases, and `shift` is added to every R. `score` is the log
    evidence, less the `cost` of assuming all that.
    """

    priors: Priors
    faults: tuple[np.ndarray, ...] = ()
    factors: tuple[float, float] = (1.0, 1.0)
    shift: float = 0.0
    score: float = 0.0
    cost: float = 0.0

    @property
    def is_needed(self) -> bool:
        return bool(self.faults or self.shift or max(self.factors) > 1)


class Likelihood:
    """Gaussian in the angles, from their posterior's peak and `covariance` under `priors`.

    `errors` (N, F) are draws of how far flaws such as drift may have moved that peak.
    """

    def __init__(
        self,
        chip: Chip,
        priors: Priors,
        angles: np.ndarray,
        covariance: np.ndarray,
        errors: np.ndarray,
    ) -> None:
        self.chip, self._angles = chip, angles
        mean, sd = chip.in_angles(priors)
        # In units of the priors, where rounding cannot pass for information.
        shares, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
        seen = shares < 1 - _UNSEEN
        shares, axes = shares[seen].clip(1e-14), axes[:, seen]
        self._rows = (axes * np.sqrt(1 / shares - 1)).T / sd
        self._misses = (angles - mean) / sd @ axes / np.sqrt(1 / shares - 1)
        self.rank, moves = int(seen.sum()), errors / sd @ axes / np.sqrt(shares * (1 - shares))
        self._noise = np.eye(self.rank) + moves.T @ moves / len(moves)
        alike = np.where(chip.is_coupler, chip.is_coupler.sum(), np.sum(~chip.is_coupler))
        self._threshold = ndtri(FALSE_FAULTS / 2 / alike) ** 2

    def widening(self) -> Widening:
        best = self._with_faults((1.0, 1.0), 0.0)
        for _ in range(2):  # the couplers and the phases hardly depend on each other
            for kind in (0, 1):
                for factor in (1.0, *_FACTORS):
                    factors = (factor, best.factors[1]) if kind == 0 else (best.factors[0], factor)
                    shifts = {0.0, self._common_shift(factors)} if kind == 0 else {best.shift}
                    tried = [self._with_faults(factors, shift) for shift in sorted(shifts)]
                    best = max(best, *tried, key=lambda widening: widening.score)
            if not best.is_needed:
                break
        return best

    def _priors(self, factors: tuple[float, float], shift: float) -> Priors:
        (mean, sd), is_coupler = self.chip.stated, self.chip.is_coupler
        widest = np.maximum(sd, np.where(is_coupler, _FAULT_SD[True], UNKNOWN_SD))
        mean = np.where(is_coupler & (sd < UNKNOWN_SD), (mean + shift).clip(0, 1), mean)
        return Priors(mean, np.minimum(sd * np.where(is_coupler, *factors), widest))

    def _evidence(self, priors: Priors) -> tuple[float, np.ndarray, np.ndarray]:
        """Its logarithm, and its gradient (F,) and minus its curvature in the priors' means."""
        mean, sd = self.chip.in_angles(priors)
        misses = self._misses + self._rows @ (self._angles - mean)
        spread = (self._rows * sd**2) @ self._rows.T + self._noise
        solved = np.linalg.solve(spread, np.c_[misses, self._rows])
        evidence = -(misses @ solved[:, 0] + np.linalg.slogdet(spread)[1]) / 2
        return float(evidence), self._rows.T @ solved[:, 0], self._rows.T @ solved[:, 1:]

    def _common_shift(self, factors: tuple[float, float]) -> float:
        shift = 0.0
        for _ in range(_SHIFTS):
            _, pull, stiffness = self._evidence(priors := self._priors(factors, shift))
            moved = self._priors(factors, shift + 1e-3).mean
            rate = (self.chip.angles(moved) - self.chip.angles(priors.mean)) / 1e-3
            shift += rate @ pull / (rate @ stiffness @ rate + 1)
        return shift

    def _with_faults(self, factors: tuple[float, float], shift: float) -> Widening:
        """Free the element that misses most, until none misses by more than chance."""
        priors, faults = self._priors(factors, shift), list[np.ndarray]()
        evidence, pull, stiffness = self._evidence(priors)
        score = evidence - _COMMON_COST * (np.sum(np.greater(factors, 1)) + bool(shift))
        free_sd = np.where(self.chip.is_coupler, _FAULT_SD[True], _FAULT_SD[False])
        while True:
            own = np.diag(stiffness).clip(1e-100)
            is_open = (own * self.chip.in_angles(priors).sd ** 2 > _UNSEEN) & (priors.sd < free_sd)
            surplus = np.where(is_open, pull**2 / own, 0) - self._threshold
            if surplus[worst := surplus.argmax()] < 0:
                cost = max(evidence - score, len(faults))
                return Widening(priors, tuple(faults), factors, shift, score, cost)
            alike = is_open & (stiffness[worst] ** 2 > _ALIKE**2 * own * own[worst])
            faults.append(np.flatnonzero(alike))
            score += surplus[worst] / 2
            priors = priors._replace(sd=np.where(alike, free_sd, priors.sd))
            evidence, pull, stiffness = self._evidence(priors)
