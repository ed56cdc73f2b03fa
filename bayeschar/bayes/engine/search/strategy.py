"""Which starts each family gets, and when to stop looking."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayeschar.bayes.engine.search.modes import Mode, distinct, refine
from bayeschar.bayes.engine.search.rough import RoughSolutions
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import FAMILIES, LOOSE, UNITARY, Family

_MOST_ROUNDS = 8  # fewer, if a round gains under 1 in log evidence
_PHASES_IN_A_MISFIT, _ROUNDS_IN_A_MISFIT = 600, (3, 6)  # small devices can afford to persist
_PHASES_REFINED, _REFINED = 600, (2, 24)  # the full fits then take about as long at any size
_TIGHTEST = 2e-3  # the least departure from unitarity that a rough fit can follow
_BORROWED = 2  # the best solutions that a family takes from another's starts
_BEAM_STREAM, _NEAR_UNITARY_STREAM = 10, 11  # of random numbers; each family has its own too


class Search:
    """The modes of each family of devices for one set of data. Families share what they find.

    Rough solutions come from a beam search on the visibilities and from random phases. Rounds of
    restarts, fresh and near the best so far, go on until one brings nothing better, and for longer
    while χ² shows that even the best does not fit.
    """

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self._seed, self._rough = data, seed, RoughSolutions(data)
        self._modes: dict[Family, list[Mode]] = {}
        shot_noise = float(np.sqrt(data.modes * np.mean(1 / data.singles.exposure)))
        self._tight = max(shot_noise, _TIGHTEST)

    def modes(self, family: Family) -> list[Mode]:
        """The modes that matter, best first."""
        if family not in self._modes:
            self._modes[family] = self._find(family)
        return self._modes[family]

    def _find(self, family: Family) -> list[Mode]:
        rough, rng = self._rough, self._rng(list(FAMILIES).index(family.name))
        found = self._refine(family, self._first_solutions(family, rng))
        patience = np.clip(_PHASES_IN_A_MISFIT // self.data.block.size, *_ROUNDS_IN_A_MISFIT)
        rivals = np.zeros(0)
        for attempt in range(1, _MOST_ROUNDS + 1):
            best, known = found[0], self._states(found)
            starts = rough.shaken(known, rng)
            if attempt > 1 or not best.goodness.fits:
                fresh = rough.beam(rng)
                if family.is_constrained:
                    # A second line of descent, which a deep but false best mode cannot capture.
                    rivals = (
                        np.r_[fresh, rivals[:1], rough.shaken(rivals, rng)]
                        if len(rivals)
                        else fresh
                    )
                    rivals = rough.solve(rough.projected(rivals), LOOSE, rng)
                    starts = np.r_[starts, rivals, rough.solve(rough.projected(starts), LOOSE, rng)]
                starts = np.r_[starts, fresh]
            departure = max(float(best.values["departure"]), self._tight)
            solved = rough.solve(
                np.r_[known[:1], starts], departure if family.is_constrained else np.inf, rng
            )
            if len(new := rough.new(np.r_[known, solved], len(known))):
                sound = [mode for mode in found if mode.goodness.fits]  # the others may yet improve
                found = distinct(self.data, found + self._refine(family, [new], sound))
            stalled = found[0].log_evidence < best.log_evidence + 1
            if stalled and (found[0].goodness.fits or attempt >= patience):
                break
        return found

    def _first_solutions(self, family: Family, rng: np.random.Generator) -> list[np.ndarray]:
        rough = self._rough
        if not family.is_constrained:
            return [self._unconstrained, rough.solve(self._near_unitary[:_BORROWED], np.inf, rng)]
        if family.is_exact:
            starts = np.r_[self._near_unitary[: rough.count // 2], rough.random(rng)]
            return [rough.solve(starts, self._tight, rng)]
        unitary = self._states(self.modes(UNITARY))
        return [self._near_unitary, unitary, self._unconstrained[:_BORROWED]]

    @cached_property
    def _unconstrained(self) -> np.ndarray:
        rng = self._rng(_BEAM_STREAM)
        return self._rough.solve(self._rough.beam(rng), np.inf, rng)

    @cached_property
    def _near_unitary(self) -> np.ndarray:
        rough, rng = self._rough, self._rng(_NEAR_UNITARY_STREAM)
        starts = np.r_[self._unconstrained[: rough.count // 2], rough.random(rng)]
        return rough.solve(rough.projected(starts), LOOSE, rng)

    def _rng(self, stream: int) -> np.random.Generator:
        # One stream for each stage, so that a family's result does not depend on which others ran.
        return np.random.default_rng([self._seed, stream])

    def _states(self, modes: list[Mode]) -> np.ndarray:
        return np.array([np.r_[np.angle(m.transfer).ravel(), m.values["gamma"]] for m in modes])

    def _refine(
        self, family: Family, solutions: list[np.ndarray], known: Sequence[Mode] = ()
    ) -> list[Mode]:
        """The modes from the first few of each list of `solutions`."""
        ranks = np.concatenate([np.arange(len(states)) for states in solutions])
        states = self._rough.new(np.concatenate(solutions)[np.argsort(ranks, kind="stable")])
        states = states[: int(np.clip(_PHASES_REFINED // self.data.block.size, *_REFINED))]
        return refine(self.data, family, self._rough.transfer(states), states[:, -1], known)
