"""Where to start, and when to stop looking."""

from functools import cached_property

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.bayes.search.beam import beam_phases
from bayeschar.bayes.search.modes import Mode, distinct, refine
from bayeschar.bayes.search.phases import PhaseFit
from bayeschar.optics.matrices import nearest_unitary

FAMILIES = ("free", "unitary", "lossy")
LOOSE = 0.06
"""A departure from unitarity that guides the phases without trapping them."""
MOST_ROUNDS = 8


class Search:
    """The modes of each family of devices for one set of data. Families share what they find.

    Rough solutions come from a beam search on the visibilities and from random phases. Rounds of
    restarts, fresh and near the best so far, go on until one brings nothing better, and for longer
    while χ² shows that even the best does not fit.
    """

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self._seed = data, seed
        self._modes: dict[str, list[Mode]] = {}
        self._starts = int(np.clip(1600 // data.modes**2, 4, 64))
        self._refined = int(np.clip(600 // data.modes**2, 2, 24))

    def modes(self, family: str) -> list[Mode]:
        """The modes that matter, best first."""
        if family not in self._modes:
            self._modes[family] = self._find(family)
        return self._modes[family]

    def _find(self, family: str) -> list[Mode]:
        rng = self._rng(FAMILIES.index(family))
        if family == "free":
            rough = [self._unconstrained, self._solve(self._near_unitary[:2], np.inf, rng)]
        elif family == "unitary":
            starts = np.r_[self._near_unitary[: self._starts // 2], self._random(rng)]
            rough = [self._solve(starts, self._tight, rng)]
        else:
            unitary = self._states(self.modes("unitary"))
            rough = [self._near_unitary, unitary, self._unconstrained[:2]]
        found = self._refine(family, rough)
        for attempt in range(MOST_ROUNDS):
            best = found[0]
            departure = {"free": np.inf, "unitary": self._tight}.get(
                family, max(float(best.values["departure"]), self._tight)
            )
            starts = self._shaken(self._states(found), rng)
            if attempt or not best.fits:
                starts = np.r_[starts, self._beam(rng)]
                if family != "free":
                    starts = np.r_[starts, self._solve(self._projected(starts), LOOSE, rng)]
            new = self._unseen(self._solve(starts, departure, rng, found), found)
            if len(new):
                found = distinct(found + self._refine(family, [new]))
            stalled = found[0].log_evidence < best.log_evidence + 1
            if stalled and (found[0].fits or attempt >= 2):
                break
        return found

    def _rng(self, stream: int) -> np.random.Generator:
        # One stream for each stage, so that a family's result does not depend on which others ran.
        return np.random.default_rng([self._seed, stream])

    @cached_property
    def _unconstrained(self) -> np.ndarray:
        rng = self._rng(10)
        return self._solve(self._beam(rng), np.inf, rng)

    @cached_property
    def _near_unitary(self) -> np.ndarray:
        rng = self._rng(11)
        starts = self._projected(self._unconstrained[: self._starts // 2])
        if self.data.modes <= 8:  # beyond that, random phases lead nowhere
            starts = np.r_[starts, self._projected(self._random(rng))]
        return self._solve(starts, LOOSE, rng)

    @cached_property
    def _tight(self) -> float:
        """The departure from unitarity that the singles' shot noise alone would give."""
        singles = self.data.singles
        return max(float(np.sqrt(self.data.modes * np.mean(1 / singles.exposure))), 2e-3)

    @cached_property
    def _sd(self) -> np.ndarray:
        """Errors for rough fits, which leave out the moduli's noise and the offsets of γ."""
        data, singles = self.data, self.data.singles
        relative = (singles.counts + singles.dark + 1) / (singles.exposure * singles.power) ** 2
        variance = data.swing**2 * (1 - data.swing**2) * relative.ravel()[data.entries].sum(1) / 4
        variance += (0.01 * data.swing) ** 2 + 0.04**2 * data.noisy + 0.002**2
        return np.sqrt(data.sd**2 + variance)

    @cached_property
    def _gamma(self) -> tuple[float, float]:
        data = self.data
        if data.stated_gamma:
            return data.stated_gamma[0], data.stated_gamma[1] + 0.02
        for row in np.flatnonzero(~data.on_device):
            mean, sd = np.array([data.observed[row], data.sd[row]]) / data.splitter[0]
            return float(np.clip(mean, 0.05, 1)), float(sd) + 0.02
        least = np.max((abs(data.observed) - 2 * self._sd) / data.swing).clip(0.1, 1)
        return (1 + least) / 2, (1 - least) / 2 + 0.05

    def _beam(self, rng: np.random.Generator) -> np.ndarray:
        mean, sd = self._gamma
        gammas = [mean] if sd < 0.06 else np.unique((mean + sd * np.r_[-0.8, 0, 0.8]).clip(0.1, 1))
        starts = []
        for gamma in gammas:
            phases = beam_phases(self.data, gamma, self._sd, 96, rng)[: self._starts]
            starts.append(np.c_[phases, np.full(len(phases), gamma)])
        return np.concatenate(starts)

    def _random(self, rng: np.random.Generator) -> np.ndarray:
        count = self._starts // 2 if self.data.modes <= 8 else 0
        phases = rng.uniform(-np.pi, np.pi, (count, self.data.modes**2))
        return np.c_[phases, np.full(count, min(self._gamma[0], 1))]

    def _shaken(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Starts near `states`: jolted, or with part of the matrix mirrored or drawn afresh."""
        modes = self.data.modes
        shaken = states[np.minimum(rng.geometric(0.5, self._starts // 2), len(states)) - 1]
        for state in shaken:
            phases = state[:-1].reshape(modes, modes)
            phases = phases.T if rng.random() < 0.5 else phases
            row, column = rng.integers(modes, size=2) * (rng.random() < 0.4)
            phases -= phases[row] + phases[:, column, None] - phases[row, column]
            rows = rng.permutation(modes)[: rng.integers(1, modes // 2 + 1)]
            kind = rng.integers(3)
            if kind == 0:
                phases[rows] *= -1
            elif kind == 1:
                phases[rows] = rng.uniform(-np.pi, np.pi, (len(rows), modes))
            phases += rng.normal(0, 0.5 if kind == 2 else 0.1, phases.shape)
        return shaken

    def _projected(self, states: np.ndarray) -> np.ndarray:
        """`states` after a few alternating projections on the unitaries and on the moduli."""
        moduli = np.sqrt(self.data.singles.power)
        phases = states[:, :-1].reshape(-1, *moduli.shape)
        for _ in range(2 * self.data.modes):
            phases = np.angle(nearest_unitary(moduli * np.exp(1j * phases)))
        return np.c_[phases.reshape(len(states), -1), states[:, -1]]

    def _solve(
        self,
        starts: np.ndarray,
        departure: float,
        rng: np.random.Generator,
        rivals: list[Mode] | None = None,
    ) -> np.ndarray:
        """Distinct rough solutions that could rival the best, best first."""
        fit = PhaseFit(self.data, self._sd, departure, self._gamma)
        states, cost = fit.solve(np.r_[self._states(rivals or [])[:1], starts], rng)
        reach = 25 * max(1, 2 * cost.min() / len(self._sd))
        order = np.argsort(cost)
        order = order[cost[order] < cost.min() + reach]
        return self._without_repeats(states[order], 0)

    def _unseen(self, states: np.ndarray, found: list[Mode]) -> np.ndarray:
        return self._without_repeats(np.r_[self._states(found), states], len(found))

    def _without_repeats(self, states: np.ndarray, skip: int) -> np.ndarray:
        singles, modes = self.data.singles, self.data.modes
        unit = self.data.gauge.fix(np.exp(1j * states[:, :-1]).reshape(-1, modes, modes))
        unit = unit[:, singles.exposure * singles.power > 4]
        kept = list(range(skip))
        for n in range(skip, len(states)):
            gaps = [abs(unit[kept] - u).max(1, initial=0) for u in (unit[n], unit[n].conj())]
            if np.min(gaps, initial=1) > 0.12:
                kept.append(n)
        return states[kept[skip:]]

    def _states(self, modes: list[Mode]) -> np.ndarray:
        rows = [np.r_[np.angle(mode.transfer).ravel(), mode.values["gamma"]] for mode in modes]
        return np.reshape(rows, (len(modes), self.data.modes**2 + 1))

    def _refine(self, family: str, rough: list[np.ndarray]) -> list[Mode]:
        ranks = np.concatenate([np.arange(len(states)) for states in rough])
        states = np.concatenate(rough)[np.argsort(ranks, kind="stable")]
        states = self._without_repeats(states, 0)[: self._refined]
        moduli = np.sqrt(self.data.singles.power)
        transfer = moduli * np.exp(1j * states[:, :-1]).reshape(-1, *moduli.shape)
        return refine(self.data, family, transfer, states[:, -1])
