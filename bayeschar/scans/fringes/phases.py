"""The phases of a matrix from the fringes' phases, by least squares round the circle."""

from collections.abc import Sequence

import numpy as np

from bayeschar.optics import Block
from bayeschar.optics.matrices import balance, dagger
from bayeschar.scans.fringes.sweep_fit import Phasors

_ROUNDS = 30  # of alternating means; the first is exact where no loop of inputs is closed
_USUAL_SCATTER = 0.05  # rad between real sweeps, which limits the weight of a precise one
_USUAL_OVERLAP = 0.06  # of the columns of a real chip
_DECISIVE = 20.0  # in χ², for giving a sweep another direction than the rest
_NO_GAIN, _BEAM = 1e-3, 32  # in χ²; the sets of directions that are followed at once


class PhaseNetwork:
    """`sweeps` as links between the columns of `block`. Each has a `weight` (S, n) by output."""

    def __init__(self, sweeps: Sequence[Phasors], block: Block) -> None:
        self.shape, self._is_whole = block.shape, block.is_whole
        self.links = np.searchsorted(block.inputs, [sweep.inputs for sweep in sweeps])
        self.rows = [np.searchsorted(block.outputs, sweep.outputs) for sweep in sweeps]
        self.weight = self.spread(
            [1 / (_USUAL_SCATTER**2 + (s.clarity + 1e-9) ** -2) for s in sweeps]
        )
        self.contrast = self.spread([sweep.contrast for sweep in sweeps])
        self.turns = np.array([sweep.turns for sweep in sweeps])

    def spread(self, by_sweep: Sequence[np.ndarray]) -> np.ndarray:
        """Each sweep's values (..., its outputs), as (..., S, n) with zeros where it has none."""
        lead = by_sweep[0].shape[:-1]
        table = np.zeros((*lead, len(self.rows), self.shape[0]), by_sweep[0].dtype)
        for n, (rows, values) in enumerate(zip(self.rows, by_sweep, strict=True)):
            table[..., n, rows] = values
        return table

    def solve(self, contrast: np.ndarray) -> np.ndarray:
        """exp(iθ) (..., n, k), up to the ports' phases, for `contrast` (..., S, n)."""
        pulls = self.weight * _unit(contrast)
        unit = np.ones((*contrast.shape[:-2], self.shape[1], self.shape[0]), complex)
        for link, known, new in self._tree():
            turn = _unit(pulls[..., link, :])
            is_forward = self.links[link, 0] == known
            unit[..., new, :] = unit[..., known, :] * (turn if is_forward else turn.conj())
        (first, second), ends = self.links.T, np.eye(self.shape[1])[self.links.T].swapaxes(1, 2)
        for _ in range(_ROUNDS):
            a, b = unit[..., first, :], unit[..., second, :]
            aligned = pulls * _unit(np.sum(pulls.conj() * b * a.conj(), -1, keepdims=True))
            # Half a step, since all the columns move at once.
            total = ends[0] @ (b * aligned.conj() + self.weight * a)
            unit = _unit(total + ends[1] @ (a * aligned + self.weight * b))
        return unit.swapaxes(-1, -2)

    @property
    def reaches_every_entry(self) -> bool:
        ends = np.eye(self.shape[1])[self.links].sum(1)
        return len(self._tree()) == self.shape[1] - 1 and bool((ends.T @ (self.weight > 0)).all())

    def misfit(self, flipped: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The χ² (...,) of loops and unitarity, with some sweeps `flipped` (..., S).

        `rates` (n, k) are the singles.
        """
        contrast = np.where(flipped[..., None], self.contrast.conj(), self.contrast)
        unit = self.solve(contrast)
        a, b = (unit.swapaxes(-1, -2)[..., ends, :] for ends in self.links.T)
        agreement = abs(np.sum(self.weight * _unit(contrast).conj() * b * a.conj(), -1))
        chi2 = 2 * np.sum(self.weight.sum(1) - agreement, -1)
        if self._is_whole and len(self._tree()) == self.shape[1] - 1:
            matrix = balance(np.sqrt(rates + 1e-9 * rates.max())) * unit
            excess = dagger(matrix) @ matrix - np.eye(len(rates))
            chi2 += np.sum(abs(excess) ** 2, (-2, -1)) / _USUAL_OVERLAP**2
        return chi2

    def directions(
        self, is_open: np.ndarray, rates: np.ndarray, decisive: float = _DECISIVE
    ) -> np.ndarray:
        """The sweeps to reverse, of those whose direction `is_open` (S,).

        They all run one way, unless that costs `decisive` in χ². One that turns has no such way.
        """
        # One heater may run the other way, and with it all the sweeps of its input.
        of_input = self.links[:, 1] == np.arange(self.shape[1])[:, None]
        moves = np.r_[[is_open], of_input & is_open, np.diag(is_open)[is_open]]
        prices = np.where((moves & ~self.turns).any(1), decisive, _NO_GAIN)
        best, least = np.zeros_like(is_open), np.inf
        for flipped, cost in self._starts(is_open, rates, decisive):
            for _ in range(is_open.sum()):
                now, *others = self.misfit(np.r_[[flipped], flipped ^ moves], rates)
                if (gain := now - min(others + prices)) <= 0:
                    break
                flipped, cost = flipped ^ moves[np.argmin(others + prices)], cost - gain
            if cost < least - _NO_GAIN:
                best, least = flipped, cost
        return best

    def _starts(
        self, is_open: np.ndarray, rates: np.ndarray, decisive: float
    ) -> list[tuple[np.ndarray, float]]:
        """Directions, with their costs: as given, and the best that grows along the tree.

        Single moves cannot undo many reversals, so a beam settles one input after another.
        """
        prices = np.where(is_open, np.where(self.turns, _NO_GAIN, decisive), np.inf)
        pulls, tree = self.weight * _unit(self.contrast), self._tree()
        moduli = balance(np.sqrt(rates + 1e-9 * rates.max())).T
        unit, flipped = np.ones((1, *moduli.shape), complex), np.zeros((1, len(pulls)), bool)
        cost, reached = np.zeros(1), [tree[0][1]]
        for link, known, new in tree:
            turn = _unit(pulls[link]) if self.links[link, 0] == known else _unit(pulls[link].conj())
            unit, flipped = np.r_[unit, unit], np.r_[flipped, flipped]
            unit[:, new] = unit[:, known] * np.repeat([turn, turn.conj()], len(cost), 0)
            flipped[len(cost) :, link], cost = True, np.r_[cost, cost + prices[link]]
            closed = np.isin(self.links, reached).any(1) & (self.links == new).any(1)
            for other in np.setdiff1d(np.flatnonzero(closed), link):
                a, b = unit[:, self.links[other]].swapaxes(0, 1)
                agreement = abs(b * a.conj() @ np.c_[pulls[other].conj(), pulls[other]])
                chi2 = 2 * (self.weight[other].sum() - agreement) + [0, prices[other]]
                flipped[:, other], cost = chi2.argmin(1), cost + chi2.min(1)
            if self._is_whole:
                overlaps = (moduli * unit)[:, reached] @ (moduli * unit)[:, new, :, None].conj()
                cost = cost + 2 * np.sum(abs(overlaps) ** 2, (1, 2)) / _USUAL_OVERLAP**2
            kept = np.argsort(cost, kind="stable")[:_BEAM]
            unit, flipped, cost, reached = unit[kept], flipped[kept], cost[kept], [*reached, new]
        starts = np.unique([np.zeros_like(is_open), flipped[0]], axis=0)
        return [(s, float(self.misfit(s, rates) + prices[s].sum())) for s in starts]

    def _tree(self) -> list[tuple[int, int, int]]:
        """(link, known column, new column), along the strongest links from the strongest."""
        order = np.argsort(-np.log1p(self.weight).sum(1), kind="stable")
        reached, steps = {int(self.links[order[0], 0])}, []
        while crossing := [n for n in order if len(reached & set(self.links[n].tolist())) == 1]:
            known, new = sorted(
                self.links[crossing[0]].tolist(), key=lambda end: end not in reached
            )
            reached.add(new)
            steps.append((crossing[0], known, new))
        return steps


def _unit(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values))
