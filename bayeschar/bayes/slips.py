"""The likely mistakes in the data: ports that were swapped, and scans that are wrong.

Each is a rival to the data as given, and must beat them in evidence. Far-delay levels are left out
of that contest, because a slip changes which of them are comparable.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from bayeschar.bayes.data import Data
from bayeschar.bayes.families import LOSSY
from bayeschar.bayes.search import Mode
from bayeschar.bayes.search.modes import refine
from bayeschar.bayes.search.rough import RoughSolutions

DECISIVE_LOG_ODDS = 10.0
"""Chance gives such odds against sound data once in 20,000 times."""
_SWAP_ENTRIES, _SWAPS = 600, (4, 24)  # so many swaps get a rough fit, in about the same time
_SLACK = 10.0  # in χ²; a swap that fits roughly worse than the data as given is not followed up
_FINALISTS = 2  # of those, so many get a full one
_MOST_WRONG, _SCANS_A_WRONG_ONE = 2, 100  # more wrong scans than this are no slip, but a misfit
_MISS_SD = 3.5  # of a scan from a robust fit, beyond which it may be wrong
_SOLUTIONS = 4  # robust fits whose misses are tried
_RIVAL = 4.0  # in log evidence; an explanation this near the best has its scans left out too


@dataclass(frozen=True)
class Swap:
    """Two `ports` of the "output" or "input" `side`. For the side "transposed", all of them."""

    side: str
    ports: tuple[int, ...] = ()


class Slips:
    """The slips that would explain `data` better than the best `mode` of a lossy device does."""

    def __init__(self, data: Data, mode: Mode, seed: int) -> None:
        self._data, self._mode, self._seed = replace(data, uses_levels=False), mode, seed

    def swap(self) -> Swap | None:
        """The best relabelling of the singles, if it is decisive."""
        data, rng = self._data, np.random.default_rng(self._seed)
        rivals = {}
        for axis, side in enumerate(("output", "input")):
            for pair in combinations(range(data.block.shape[axis]), 2):
                order = np.arange(data.block.shape[axis])
                order[list(pair)] = pair[::-1]
                swapped = data.singles.rearranged(partial(np.take, indices=order, axis=axis))
                ports = tuple(data.block.coords[side][list(pair)].tolist())
                rivals[Swap(side, ports)] = replace(data, singles=swapped)
        count, limit = int(np.clip(_SWAP_ENTRIES // data.block.size, *_SWAPS)), _too_deep(data)
        depths = {swap: _too_deep(rival) for swap, rival in rivals.items()}
        likely = [s for s in sorted(rivals, key=depths.__getitem__) if depths[s] < limit + _SLACK]
        misfits = {swap: RoughSolutions(rivals[swap]).misfit(rng) for swap in likely[:count]}
        limit = RoughSolutions(data).misfit(rng) + _SLACK / 2
        likely = [s for s in sorted(misfits, key=misfits.__getitem__) if misfits[s] < limit]
        odds = {
            s: self._log_odds(rivals[s], rng) - np.log(len(rivals)) for s in likely[:_FINALISTS]
        }
        if len(set(data.block.shape)) == 1:
            transposed = replace(data, singles=data.singles.rearranged(np.transpose))
            if _too_deep(transposed) < _too_deep(data) + _SLACK:
                odds[Swap("transposed")] = self._log_odds(transposed, rng)
        return max(
            (s for s in odds if odds[s] > DECISIVE_LOG_ODDS), key=odds.__getitem__, default=None
        )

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

    def _refined(self, data: Data, transfer: np.ndarray, gamma: np.ndarray) -> Mode:
        """The best lossy mode, from these starts and from that of the data as given."""
        transfer = np.r_[transfer, self._mode.transfer[None]]
        return refine(data, LOSSY, transfer, np.r_[gamma, self._mode.values["gamma"]])[0]

    def _log_odds(self, rival: Data, rng: np.random.Generator) -> float:
        rough = RoughSolutions(rival)
        states = rough.best_of_all(rng, _SOLUTIONS)
        best = self._refined(rival, rough.transfer(states), states[:, -1])
        return best.log_evidence - self._as_given if best.goodness.fits else -np.inf


def _too_deep(data: Data) -> float:
    """The χ² of the visibilities that are larger than the singles allow."""
    excess = (abs(data.observed) - data.largest_visibility).clip(0) / RoughSolutions(data).sd
    return float(excess**2 @ data.on_device)
