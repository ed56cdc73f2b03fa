"""The phases of a matrix from the fringes' phases, by least squares round the circle."""

from collections.abc import Sequence

import numpy as np

from bayeschar.fringes.sweep_fit import Phasors
from bayeschar.optics import Block
from bayeschar.optics.matrices import dagger

_ROUNDS = 30  # of alternating means; the first is exact where no loop of inputs is closed
_USUAL_SCATTER = 0.05  # rad between real sweeps, which limits the weight of a precise one
_USUAL_OVERLAP = 0.06  # of the columns of a real chip
_DECISIVE = 20.0  # in χ², for giving a sweep another direction than the rest


class PhaseNetwork:
    """`sweeps` as links between the columns of `block`. Each has a `weight` (S, n) by output."""

    def __init__(self, sweeps: Sequence[Phasors], block: Block) -> None:
        self.shape = block.shape
        self.links = np.searchsorted(block.inputs, [sweep.inputs for sweep in sweeps])
        self.rows = [np.searchsorted(block.outputs, sweep.outputs) for sweep in sweeps]
        self.weight = self.spread(
            [1 / (_USUAL_SCATTER**2 + (s.clarity + 1e-9) ** -2) for s in sweeps]
        )
        self.contrast = self.spread([sweep.contrast for sweep in sweeps])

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

    def directions(self, is_open: np.ndarray, moduli: np.ndarray) -> np.ndarray:
        """The sweeps to reverse, of those whose direction `is_open` (S,).

        They all run one way, unless loops of inputs or unitarity decisively say otherwise.
        """

        def misfit(flipped: np.ndarray) -> np.ndarray:
            contrast = np.where(flipped[..., None], self.contrast.conj(), self.contrast)
            unit = self.solve(contrast)
            a, b = (unit.swapaxes(-1, -2)[..., ends, :] for ends in self.links.T)
            agreement = abs(np.sum(self.weight * _unit(contrast).conj() * b * a.conj(), -1))
            chi2 = 2 * np.sum(self.weight.sum(1) - agreement, -1)
            if self.shape[0] == self.shape[1] == len(self._tree()) + 1:
                excess = dagger(moduli * unit) @ (moduli * unit) - np.eye(len(moduli))
                chi2 += np.sum(abs(excess) ** 2, (-2, -1)) / _USUAL_OVERLAP**2
            return chi2

        # One heater may run the other way, and with it all the sweeps of its input.
        of_input = self.links[:, 1] == np.arange(self.shape[1])[:, None]
        moves = np.r_[[is_open], of_input & is_open, np.diag(is_open)[is_open]]
        flipped = np.zeros_like(is_open)
        for _ in range(is_open.sum()):
            now, *others = misfit(np.r_[[flipped], flipped ^ moves])
            if min(others) > now - _DECISIVE:
                break
            flipped = flipped ^ moves[np.argmin(others)]
        return flipped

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
