"""The likely mistakes in the data: records that were mixed up, and scans that are wrong.

Each is a rival to the data as given, and must beat them in evidence. Far-delay levels are left out
of that contest, because a slip changes which of them are comparable.
"""

from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bayeschar.bayes.engine.search import Mode
from bayeschar.bayes.engine.search.modes import refine
from bayeschar.bayes.engine.search.phases import PhaseFit
from bayeschar.bayes.engine.search.rough import RoughSolutions
from bayeschar.bayes.mixups import DECISIVE_LOG_ODDS, Kind, Rival, Swap, mixups
from bayeschar.bayes.model.data import Data
from bayeschar.bayes.model.families import LOSSY, UNITARY, Family
from bayeschar.bayes.model.fringes import size_misfit
from bayeschar.bayes.plausibility import excesses
from bayeschar.scans.fringes import Fringes
from bayeschar.scans.fringes.phases import PhaseNetwork

_SWAP_ENTRIES, _SWAPS = 600, (4, 24)  # so many swaps get a rough fit, in about the same time
_PLAIN_A_ROUGH = 8  # so many more get the plain fit of the sweeps' phases, which is faster
_SLACK = 10.0  # in χ²; a swap that fits roughly worse than the data as given is not followed up
_FINALISTS = 3  # of those, so many get a full one
_ROUGH_DEPARTURE, _ROUGH_GAMMA_SD = 0.03, 0.05  # of a rough fit with sweeps
_MOST_WRONG, _SCANS_A_WRONG_ONE = 2, 100  # more wrong scans than this are no slip, but a misfit
_MISS_SD = 3.5  # of a scan from a robust fit, beyond which it may be wrong
_SOLUTIONS = 4  # robust fits whose misses are tried
_RIVAL = 4.0  # in log evidence; an explanation this near the best has its scans left out too


class _Candidate(NamedTuple):
    """A `rival` whose `chi2` is so much above that of the data, and the log odds that it needs."""

    rival: Rival
    chi2: float
    bar: float


class Slips:
    """The slips that would explain `data` better than the best `mode` of a lossy device does."""

    def __init__(self, data: Data, mode: Mode, seed: int) -> None:
        self._data, self._mode, self._seed = replace(data, uses_levels=False), mode, seed
        self._count = int(np.clip(_SWAP_ENTRIES // data.block.size, *_SWAPS))
        self._size_misfit = cache(size_misfit)

    def swap(self, is_suspect: bool = True) -> Swap | None:
        """The best relabelling, if it is decisive.

        Each stage costs more than the last, and gets only the best of its rivals. Unless the data
        `is_suspect`, a rival must already beat them in a rough fit.
        """
        data, rng = self._data, np.random.default_rng(self._seed)
        sizes = [self._size_misfit(s, data.singles, data.block) for s in data.fringes.phasors]
        suspects = sorted(np.argsort(sizes)[::-1][: self._count].tolist())
        likely = [found for kind in mixups(data, suspects) for found in self._by_moduli(kind)]
        if data.fringes.phasors:
            likely, given = _best(likely, _PLAIN_A_ROUGH * self._count), _plain_misfit(data)
            ranked = [c._replace(chi2=c.chi2 + _plain_misfit(c.rival.data) - given) for c in likely]
            kept = {id(candidate.rival) for candidate in _best(ranked, self._count)}
            likely = [candidate for candidate in likely if id(candidate.rival) in kept]
        if not (likely := _best(likely, self._count)):
            return None
        given = self._rough_misfit(data, rng)
        likely = [
            # A rough fit has the visibilities' misses already, but not the fringes' sizes.
            _Candidate(rival, self._rough_misfit(rival.data, rng) - given + self._sizes(rival), bar)
            for rival, _, bar in likely
        ]
        finalists = _best([c for c in likely if is_suspect or min(c.chi2, c.bar) < 0], _FINALISTS)
        margins = {c.rival.swap: self._log_odds(c.rival.data, rng) - c.bar for c in finalists}
        return max((s for s in margins if margins[s] > 0), key=margins.__getitem__, default=None)

    def wrong_rows(self) -> list[int]:
        """The two-photon measurements without which the rest fits decisively better."""
        data, rough = self._data, RoughSolutions(self._data, robust=True)
        states = rough.best_of_all(np.random.default_rng(self._seed), _SOLUTIONS)
        most, rows = _MOST_WRONG + len(data.ports) // _SCANS_A_WRONG_ONE, data.on_device.sum()
        rivals: dict[tuple[int, ...], list[int]] = {}
        if not self._mode.goodness.fits:
            worst = [int(row) for row in self._mode.goodness.worst_rows() if row < len(data.ports)]
            rivals = {(row,): [] for row in worst if data.on_device[row]}
        for number, misses in enumerate(rough.misses(states)):
            worst = np.argsort(-misses)[: min(most, np.sum(misses > _MISS_SD))].tolist()
            for wrong in {tuple(sorted(worst[:n])) for n in (1, _MOST_WRONG, most) if worst}:
                rivals.setdefault(wrong, []).append(number)
        odds = {}
        for wrong in sorted(rival for rival in rivals if len(rival) < rows):
            starts = states[rivals[wrong]]
            mode = self._refined(data.without(wrong), rough.transfer(starts), starts[:, -1])
            # A wrong visibility is anywhere from −1 to 1, and any one row is seldom the wrong one.
            anywhere = np.log(np.sqrt(2 * np.pi) * data.sd[list(wrong)] / 2 / rows).sum()
            if mode.goodness.fits:
                odds[wrong] = mode.log_evidence + anywhere - self._as_given
        best = max(odds.values(), default=0.0)
        if best <= DECISIVE_LOG_ODDS:
            return []
        winner = set(max(odds, key=odds.__getitem__))
        near = [set(wrong) for wrong, found in odds.items() if found > best - _RIVAL]
        return sorted(winner.union(*(wrong for wrong in near if not wrong > winner)))

    @cached_property
    def _as_given(self) -> float:
        nothing = np.zeros((0, *self._data.block.shape))
        return self._refined(self._data, nothing, np.zeros(0)).log_evidence

    @cached_property
    def _as_given_in_any_family(self) -> float:
        nothing = np.zeros((0, *self._data.block.shape))
        unitary = self._refined(self._data, nothing, np.zeros(0), UNITARY)
        return max(self._as_given, unitary.log_evidence)

    def _refined(
        self, data: Data, transfer: np.ndarray, gamma: np.ndarray, family: Family = LOSSY
    ) -> Mode:
        """The best mode, from these starts and from that of the data as given."""
        transfer = np.r_[transfer, self._mode.transfer[None]]
        return refine(data, family, transfer, np.r_[gamma, self._mode.values["gamma"]])[0]

    def _by_moduli(self, kind: Kind) -> list[_Candidate]:
        """With the χ² of what the singles alone predict: the sizes of fringes and of dips."""
        data, bar = self._data, kind.log_odds + np.log(max(len(kind.rivals), 1))
        return [
            _Candidate(rival, self._sizes(rival) + deeper, bar)
            for rival in kind.rivals
            for is_same in [rival.data.singles is data.singles]
            for deeper in [0.0 if is_same else _too_deep(rival.data) - self._depth]
        ]

    @cached_property
    def _depth(self) -> float:
        return _too_deep(self._data)

    def _sizes(self, rival: Rival) -> float:
        data, other = self._data, rival.data
        return sum(
            self._size_misfit(theirs, other.singles, data.block)
            - self._size_misfit(ours, data.singles, data.block)
            for ours, theirs in zip(data.fringes.phasors, other.fringes.phasors, strict=True)
            if ours is not theirs or other.singles is not data.singles
        )

    def _rough_misfit(self, data: Data, rng: np.random.Generator) -> float:
        """A χ². Sweeps may close no loop, so that only unitarity can test them."""
        rough = RoughSolutions(data)
        if not data.fringes.phasors:
            return 2 * rough.misfit(rng)
        gamma = float(self._mode.values["gamma"]), _ROUGH_GAMMA_SD
        fit = PhaseFit(data, rough.loops, _ROUGH_DEPARTURE, gamma)
        return 2 * float(fit.solve(rough.beam(rng), rng)[1].min())

    def _log_odds(self, rival: Data, rng: np.random.Generator) -> float:
        rough = RoughSolutions(rival)
        states = rough.best_of_all(rng, _SOLUTIONS)
        starts = rough.transfer(states), states[:, -1]
        best, given = self._refined(rival, *starts), self._as_given
        if rival.fringes.phasors:  # they are precise enough to tell slight loss from none
            unitary = self._refined(rival, best.transfer[None], starts[1][:1], UNITARY)
            best = max(best, unitary, key=lambda mode: mode.log_evidence)
            given = self._as_given_in_any_family
        explains = best.goodness.fits and not excesses(rival, best.values)
        return best.log_evidence - given if explains else -np.inf


def _best(candidates: list[_Candidate], count: int) -> list[_Candidate]:
    near = [candidate for candidate in candidates if candidate.chi2 < _SLACK]
    return sorted(near, key=lambda candidate: candidate.chi2)[:count]


def _plain_misfit(data: Data) -> float:
    network = PhaseNetwork(data.fringes.phasors, data.block)
    return float(network.misfit(np.zeros_like(network.turns), data.singles.power))


def _too_deep(data: Data) -> float:
    """The χ² of the visibilities that are larger than the singles allow."""
    if not data.on_device.any():
        return 0.0
    data = replace(data, fringes=Fringes())
    excess = (abs(data.observed) - data.largest_visibility).clip(0) / RoughSolutions(data).sd
    return float(excess**2 @ data.on_device)
